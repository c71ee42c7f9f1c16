"""What the 3D view shows: every family as lines, or as solids once those are made."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from yarntrack.gui.canvas import colourings, marks, solid_view, views
from yarntrack.gui.jobs import raise_if_stopped, same
from yarntrack.gui.messages import tell
from yarntrack.gui.session import Session
from yarntrack.project.document import Document
from yarntrack.workflow.solid_block import SolidBlock, solid_block
from yarntrack.yarns import Floats, Tracks


def _block(
    document: Document, around: Floats, also: Path | None, *_changes: Any
) -> tuple[Floats, SolidBlock]:
    document.settle()
    try:
        return around, solid_block(
            document.project, around, raise_if_stopped, [also] if also else []
        )
    finally:
        raise_if_stopped()  # an edit may have changed the files while they were read


class ThreeD:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._drawn: tuple[Any, ...] = ()  # what the view was drawn from
        self._solids: solid_view.SolidView | None = None

    def draw(self) -> None:
        session, stage, work = self._session, self._session.stage, self._session.work
        if not (stage.in_3d and stage.has_image and work.curves):
            self._drawn, self._solids = (), None
            session.alone_in_3d = session.solid_around = None
            session.making_solids = False
            stage.show_lines(None)
            stage.show_solids(None)
            return
        block, assessment = self._block(), session.assessment
        how = session.alone_in_3d, session.targets, session.colouring, session.look
        if same(inputs := (work.curves, block, assessment, *how, *session.crossings), self._drawn):
            return
        self._drawn, evaluation = inputs, assessment.evaluation if assessment else None
        if block is None:
            self._solids = None
            stage.show_solids(None)
            stage.show_lines(self._lines(work.tracks or Tracks.of(), evaluation))
            return
        before = self._solids
        self._solids = solid_view.coloured(
            block, work, session.colouring, evaluation, session.targets, session.look.hidden
        )
        stage.show_lines(None)
        stage.show_solids(self._solids)
        if before is not None and (before.block.corner == block.corner).all():
            return
        stage.frame(np.array([block.corner, block.last]))
        if block.is_part:
            spans = (f"{a} {b} to {c}" for a, b, c in zip("zyx", block.corner, block.last))  # noqa: B905
            tell(
                f"Of so large a scan, one part is solid: {', '.join(spans)}. For another, go there "
                "on the slices. For all the yarns as lines, untick 'Solid yarns in 3D' under View."
            )

    def _block(self) -> SolidBlock | None:
        """After an edit, the block of before stays until the new one is made."""
        session, around = self._session, self._session.solid_around
        if around is None or not session.solid or session.work.model is None:
            session.making_solids = False
            return None
        inputs = session.document, around, session.other_folder, session.work.curves
        made = session.derived(_block, *inputs, or_last=True)
        session.making_solids = session.is_deriving(_block)
        return made[1] if made and np.array_equal(made[0], around) else None

    def _lines(self, tracks: Tracks, evaluation: Any) -> views.Lines | None:
        session, only, chosen = self._session, self._session.alone_in_3d, self._session.chosen
        curves = [c for c in session.work.curves or () if c.yarn in (only or session.targets)]
        curves = [curve for curve in curves if curve.yarn not in tracks]
        if only is not None:
            tracks = Tracks.of(tracks[yarn] for yarn in only if yarn in tracks)
        lines, rows = views.segments(tracks, session.stage.orientation, chosen)
        colours = colourings.along(session.colouring, tracks, rows, evaluation, session.families)
        parts = [(lines, views.owners(tracks, rows)[0], colours)]
        lines, yarn = views.curve_segments(curves)  # these are drawn even if others are left out
        parts.append((lines, yarn, marks.by_family(session.families(yarn))))
        for other in session.crossings if only is None else ():
            lines, yarn = other.segments
            rest = ~np.isin(yarn, [curve.yarn for curve in curves])
            shade = np.tile(marks.rgba(other.style.colour), (rest.sum(), 1))
            parts.append((lines[rest], yarn[rest], shade))
        lines, yarn, colours = map(np.concatenate, zip(*parts, strict=True))
        if only is None:
            colours[yarn == chosen] = marks.rgba(marks.CHOSEN.colour)
            shown = ~np.isin(yarn, session.hidden)
            lines, yarn, colours = lines[shown], yarn[shown], colours[shown]
        width = 0.7 * float(session.work.radii.min()) * session.look.size
        return views.Lines(lines, yarn, colours, width) if len(lines) else None


def show_in_3d(session: Session, yarns: frozenset[int] | None = None) -> None:
    """Turn to 3D, with these yarns or all. Solids are made around the chosen or the middle one."""
    stage, curves = session.stage, session.work.curves
    if not curves:
        return
    z, centre = stage.in_view
    middle = stage.orientation.to_scan(np.append(z, centre))
    some = [*curves] if session.chosen_curve is None else [session.chosen_curve]
    places = np.concatenate([curve.path[:: len(some) // 100 + 1] for curve in some])
    around, old = places[np.linalg.norm(places - middle, axis=1).argmin()], session.solid_around
    stage.enter_3d()
    session.alone_in_3d = yarns
    if old is None or not np.array_equal(old, around) or yarns is not None:
        session.solid_around = around if yarns is None else None
    session.changed.emit()
    stage.frame_yarns()
