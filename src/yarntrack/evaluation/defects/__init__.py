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
    wavy = unusual_waviness(weave)
    for kind, found in (
        ("waviness", wavy),
        ("spacing", unusual_spacing(weave, weave.lattice, wavy)),
    ):
        if len(found) <= max(12, 0.05 * len(weave.tracks)):
            defects += found
        else:
            notes.append(
                f"The {kind} of the {weave.name} stands out in {len(found)} places, too many to be "
                "defects: see on the maps whether it is the design, or review the tracks."
            )
    return defects, notes
