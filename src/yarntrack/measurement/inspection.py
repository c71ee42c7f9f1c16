"""One part's families of yarns, measured and searched for defects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from yarntrack.measurement import Weave
from yarntrack.measurement.defects import Finding, find_defects, is_woven

DEFECT_KINDS = ("missing", "broken", "waviness", "spacing")
LISTED = 20  # defects in a terminal


class Inspection:
    """`weaves` has one entry a family. `notes` are sentences for the user."""

    def __init__(self, weaves: Sequence[Weave], notes: Iterable[str] = ()) -> None:
        self.weaves, self.notes = tuple(weaves), list(notes)
        self.unit = weaves[0].unit
        self.searched = any(map(is_woven, weaves))
        self.defects: list[Finding] = []
        for weave in weaves:
            defects, remarks = find_defects(weave)
            self.defects += defects
            self.notes += remarks
            if weave.lattice and not weave.paths.undulates:
                self.notes.append(
                    f"No whole wave shows in the {weave.name}, so undulation is not measured."
                )

    def counts(self) -> dict[str, int]:
        """The number of defects of each kind."""
        found = Counter(str(defect.kind) for defect in self.defects)
        return {kind: found[kind] for kind in DEFECT_KINDS}

    def summary(self) -> dict[str, Any]:
        """Everything but the single yarns, ready for JSON."""
        return {
            "version": 1,
            "unit": self.unit,
            "families": {weave.name: weave.summary() for weave in self.weaves},
            "defects": [vars(defect) for defect in self.defects],
            "notes": self.notes,
        }

    def text(self) -> str:
        """The same for a terminal."""
        lines = []
        for weave in self.weaves:
            lines.append(f"{weave.name.capitalize()} (the median yarn's measurements):")
            lines += [f"  {name:<24}{value:.5g}" for name, value in weave.summary().items()]
        lines.append(
            f"Defects: {len(self.defects) or ('none' if self.searched else 'not searched for')}"
        )
        for defect in self.defects[:LISTED]:
            place = ", ".join(f"{a} {v:.0f}" for a, v in zip("zyx", defect.position, strict=True))
            family = f"{defect.family}, " if len(self.weaves) > 1 else ""
            lines.append(f"  {family}{defect.kind} at {place}: {defect.message}")
        if len(self.defects) > LISTED:
            lines.append(f"  and {len(self.defects) - LISTED} more")
        return "\n".join(lines + self.notes)
