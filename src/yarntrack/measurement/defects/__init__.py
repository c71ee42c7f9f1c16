"""What an inspector looks for: missing and broken yarns, and unusual waviness or spacing."""

from __future__ import annotations

from yarntrack.measurement import Weave
from yarntrack.measurement.defects.absences import broken_yarns, missing_yarns
from yarntrack.measurement.defects.finding import Finding
from yarntrack.measurement.defects.outliers import unusual_spacing, unusual_waviness

__all__ = ["Finding", "find_defects", "is_woven"]

A_FEW = 12  # so many defects of a kind are believed, however few yarns there are


def is_woven(weave: Weave) -> bool:
    """Whether there is a pattern to find defects against. Loose fibres bend and end anywhere."""
    ending = (weave.ends == "inside").any(axis=0).mean()
    return weave.lattice is not None or bool(weave.paths.undulates and ending < 0.1)


def find_defects(weave: Weave) -> tuple[list[Finding], list[str]]:
    """The defects, the gravest kinds first, and sentences on what could not be judged."""
    lattice, name, count = weave.lattice, weave.name, len(weave.tracks)
    notes = []
    if lattice is None:
        skipped = "missing yarns" if is_woven(weave) else "defects"
        notes.append(
            f"No regular columns or layers show in the {name}, so spacing is not measured and "
            f"{skipped} are not searched for."
        )
    if not is_woven(weave):
        return [], notes
    defects = (missing_yarns(weave, lattice) if lattice else []) + broken_yarns(weave)
    if len(defects) > max(A_FEW, 0.1 * count):
        notes.append(
            f"With {len(defects)} gaps and ends in the {name}, the tracks are more likely in "
            "pieces than the yarns: review them before trusting these measurements."
        )
    wavy = unusual_waviness(weave)
    spaced = unusual_spacing(weave, lattice, wavy) if lattice else []
    # A yarn has to bend to get out of line, which is not a second defect.
    displaced = {defect.yarns[0] for defect in spaced}
    wavy = [defect for defect in wavy if not displaced.issuperset(defect.yarns)]
    for kind, found in (("waviness", wavy), ("spacing", spaced)):
        if len(found) <= max(A_FEW, 0.05 * count):
            defects += found
        else:
            notes.append(
                f"The {kind} of the {name} stands out in {len(found)} places, too many to be "
                "defects: see on the maps whether it is the design, or review the tracks."
            )
    return defects, notes
