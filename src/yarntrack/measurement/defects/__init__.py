"""What an inspector looks for: missing and broken yarns, and unusual waviness or spacing."""

from __future__ import annotations

import numpy as np

from yarntrack.measurement import Weave
from yarntrack.measurement.defects.absences import broken_yarns, missing_yarns
from yarntrack.measurement.defects.doubts import doubted, unsure_stretches, weighed
from yarntrack.measurement.defects.finding import Finding
from yarntrack.measurement.defects.outliers import unusual_spacing, unusual_waviness
from yarntrack.measurement.weave import UNSURE

__all__ = ["Finding", "find_defects", "is_woven"]

A_FEW = 12  # so many defects of a kind are believed, however few yarns there are
MOST_UNSURE = 0.2  # the share of a family's length beyond which no finding in it is believed


def is_woven(weave: Weave) -> bool:
    """Whether there is a pattern to find defects against. Loose fibres bend and end anywhere."""
    ending = (weave.ends == "inside").any(axis=0).mean()
    return weave.lattice is not None or bool(weave.paths.undulates and ending < 0.1)


def find_defects(weave: Weave) -> tuple[list[Finding], list[Finding], list[str]]:
    """The defects, the gravest kinds first; the unsure places; and sentences for the user."""
    lattice, name = weave.lattice, weave.name
    notes = []
    if lattice is None:
        skipped = "missing yarns" if is_woven(weave) else "defects"
        notes.append(
            f"No regular columns or layers show in the {name}, so spacing is not measured and "
            f"{skipped} are not searched for."
        )
    found = [weighed(weave, each) for each in _search(weave, notes)] if is_woven(weave) else []
    if (share := np.mean(weave.tracks.confidence < UNSURE)) > MOST_UNSURE:
        found = [doubted(each, f"Much of the {name} is unsure.") for each in found]
        notes.append(
            f"The tracker is unsure of {share:.0%} of the {name}: review the tracks before "
            "trusting these measurements."
        )
    named = {each.yarns[0] for each in found if each.yarns}
    found += [each for each in unsure_stretches(weave) if each.yarns[0] not in named]
    unsure = [each for each in found if each.kind == "unsure"]
    return [each for each in found if each.kind != "unsure"], unsure, notes


def _search(weave: Weave, notes: list[str]) -> list[Finding]:
    lattice, name, count = weave.lattice, weave.name, len(weave.tracks)
    defects = (missing_yarns(weave, lattice) if lattice else []) + broken_yarns(weave)
    if len(defects) > max(A_FEW, 0.1 * count):
        notes.append(
            f"With {len(defects)} gaps and ends in the {name}, the tracks are more likely in "
            "pieces than the yarns: review them before trusting these measurements."
        )
        defects = [doubted(each, "Many tracks are in pieces.") for each in defects]
    wavy = unusual_waviness(weave)
    spaced = unusual_spacing(weave, lattice, wavy) if lattice else []
    # A yarn has to bend to get out of line, which is not a second defect.
    displaced = {defect.yarns[0] for defect in spaced if defect.kind != "unsure"}
    wavy = [defect for defect in wavy if not displaced.issuperset(defect.yarns)]
    for kind, found in (("waviness", wavy), ("spacing", spaced)):
        if len(found) <= max(A_FEW, 0.05 * count):
            defects += found
        else:
            notes.append(
                f"The {kind} of the {name} stands out in {len(found)} places, too many to be "
                "defects: see on the maps whether it is the design, or review the tracks."
            )
    return defects
