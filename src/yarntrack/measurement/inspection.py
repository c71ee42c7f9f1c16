"""One part's families of yarns, measured and searched for defects."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from yarntrack.measurement import Table, Weave
from yarntrack.measurement.bend import NOTE, Bend
from yarntrack.measurement.defects import Finding, find_defects, is_woven
from yarntrack.measurement.fibres import DENSEST_PACKING
from yarntrack.measurement.filling import NO_AIR
from yarntrack.measurement.weave import medians
from yarntrack.yarns import Floats

if TYPE_CHECKING:
    from yarntrack.measurement.solids import Solids

DEFECT_KINDS = ("missing", "broken", "waviness", "spacing")
LISTED = 20  # defects in a terminal


class Inspection:
    """`weaves` are the families tracked one point a slice, and `diving` has a table of each other.

    `unsure` are places where the tracks, and so the measurements, are in doubt: they say nothing
    of the part. `notes` are sentences for the user, and `warnings` reasons to doubt the whole.
    With a `bend`, the weaves and solids are of the flat part; tables and findings are of the real.
    """

    def __init__(
        self,
        weaves: Sequence[Weave],
        notes: Iterable[str] = (),
        solids: Solids | None = None,
        diving: Mapping[str, Table] | None = None,
        warnings: Iterable[str] = (),
        bend: Bend | None = None,
    ) -> None:
        self.warnings, self.bend = list(warnings), bend
        self.weaves, self.notes = tuple(weaves), [*notes, *[NOTE] * bool(bend), *self.warnings]
        self.solids, self.diving = solids, dict(diving or {})
        self.unit = weaves[0].unit
        self.searched = any(map(is_woven, weaves))
        self.defects: list[Finding] = []
        self.unsure: list[Finding] = []
        for weave in weaves:
            defects, unsure, remarks = find_defects(weave)
            self.defects += map(bend.finding, defects) if bend else defects
            self.unsure += map(bend.finding, unsure) if bend else unsure
            self.notes += remarks
            if weave.lattice and not weave.paths.undulates:
                self.notes.append(
                    f"No whole wave shows in the {weave.name}, so undulation is not measured."
                )
        if solids:
            self.notes += [NO_AIR] if solids.filling.porosity is None else []
            self.notes += [
                f"The {name} comes out at more fibre than can be packed: check its tex, its "
                "density and the voxel size."
                for name, figures in self.families.items()
                if figures.get("fibre_fraction_percent", 0) > DENSEST_PACKING
            ]

    @cached_property
    def tables(self) -> dict[str, Table]:
        """One row a yarn, for every family."""
        tables = {weave.name: weave.table() | {"label": weave.labels} for weave in self.weaves}
        tables |= self.diving
        if solids := self.solids:
            tables = {
                name: rows | solids.table(rows["label"]) | rows for name, rows in tables.items()
            }
        bend = self.bend
        return {name: bend.table(rows) for name, rows in tables.items()} if bend else tables

    @cached_property
    def families(self) -> dict[str, dict[str, float]]:
        """Each family's counts, its median yarn's measurements, and its share of the part."""
        figures = {weave.name: weave.summary() for weave in self.weaves}
        for name, table in self.tables.items():
            figures[name] = {"yarns": len(table["yarn"])} | figures.get(name, {})
            figures[name] |= medians(table, self.unit)
            if self.solids:
                figures[name]["volume_fraction_percent"] = self.solids.filling.families[name]
        return figures

    def part(self) -> dict[str, float]:
        """What is known of the part as a whole."""
        if not self.solids:
            return {}
        filling = self.solids.filling
        figures = {f"volume_{self.unit}3": filling.volume}
        figures["between_yarns_percent"] = filling.between_yarns
        if filling.porosity is not None:
            figures["porosity_percent"] = filling.porosity
        fibre = sum(
            each["volume_fraction_percent"] * each.get("fibre_fraction_percent", np.nan) / 100
            for each in self.families.values()
        )
        return figures | ({"fibre_fraction_percent": fibre} if np.isfinite(fibre) else {})

    def on_maps(self, finding: Finding) -> Floats:
        """Its (z, y, x) in the weaves' own coordinates."""
        position = np.array(finding.position)
        return self.bend.space.to_flat(position) if self.bend else position

    def counts(self) -> dict[str, int]:
        """The number of defects of each kind."""
        found = Counter(str(defect.kind) for defect in self.defects)
        return {kind: found[kind] for kind in DEFECT_KINDS}

    def summary(self) -> dict[str, Any]:
        """Everything but the single yarns, ready for JSON."""
        return {
            "version": 1,
            "unit": self.unit,
            "families": self.families,
            "part": self.part(),
            "defects": [vars(defect) for defect in self.defects],
            "unsure": [vars(place) for place in self.unsure],
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def text(self) -> str:
        """The same for a terminal."""
        lines, each = [], self.families.items()
        blocks = {f"{name.capitalize()} (the median yarn's measurements)": v for name, v in each}
        for title, figures in (blocks | {"The part": self.part()}).items():
            lines += [f"{title}:"] if figures else []
            lines += [f"  {name:<25}{value:.5g}" for name, value in figures.items()]
        lines.append(
            f"Defects: {len(self.defects) or ('none' if self.searched else 'not searched for')}"
        )
        lines += self._listed(self.defects, LISTED)
        if self.unsure:
            lines.append(f"Unsure places, where the tracks may be at fault: {len(self.unsure)}")
        return "\n".join(lines + self._listed(self.unsure, LISTED // 4) + self.notes)

    def _listed(self, findings: Sequence[Finding], most: int) -> list[str]:
        lines = []
        for found in findings[:most]:
            place = ", ".join(f"{a} {v:.0f}" for a, v in zip("zyx", found.position, strict=True))
            family = f"{found.family}, " if len(self.weaves) > 1 else ""
            lines.append(f"  {family}{found.kind} at {place}: {found.message}")
        return lines + [f"  and {len(findings) - most} more"] * (len(findings) > most)
