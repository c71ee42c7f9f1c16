"""What an inspector looks for: missing and broken yarns, and unusual waviness or spacing."""

from __future__ import annotations

from yarntrack.evaluation.defects.absences import broken_yarns, missing_yarns
from yarntrack.evaluation.defects.defect import Defect
from yarntrack.evaluation.defects.outliers import unusual_spacing, unusual_waviness
from yarntrack.evaluation.measurements import Weave

__all__ = ["Defect", "find_defects"]


def find_defects(weave: Weave) -> tuple[list[Defect], list[str]]:
    """The defects, the gravest kinds first, and sentences on what could not be judged."""
    if weave.lattice is None:
        return [], [
            f"No regular columns or layers show in the {weave.name}, so there is no spacing to "
            "measure and no pattern to find defects against."
        ]
    defects = missing_yarns(weave, weave.lattice) + broken_yarns(weave, weave.lattice)
    notes = []
    if len(defects) > max(12, 0.1 * len(weave.tracks)):
        notes.append(
            f"With {len(defects)} gaps and ends in the {weave.name}, the tracks are more likely in "
            "pieces than the yarns: review them before trusting these measurements."
        )
    wavy = unusual_waviness(weave)
    spaced = unusual_spacing(weave, weave.lattice, wavy)
    # A yarn has to bend to get out of line, which is not a second defect.
    displaced = {defect.yarns[0] for defect in spaced}
    wavy = [defect for defect in wavy if not displaced.issuperset(defect.yarns)]
    for kind, found in (("waviness", wavy), ("spacing", spaced)):
        if len(found) <= max(12, 0.05 * len(weave.tracks)):
            defects += found
        else:
            notes.append(
                f"The {kind} of the {weave.name} stands out in {len(found)} places, too many to be "
                "defects: see on the maps whether it is the design, or review the tracks."
            )
    return defects, notes
