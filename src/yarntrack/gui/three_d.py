"""What the 3D view shows: every family as lines, or as solids once those are made."""

from __future__ import annotations

from typing import Any

import numpy as np

from yarntrack.gui.canvas import colourings, marks, solid_view, views
from yarntrack.gui.jobs import raise_if_stopped, same
from yarntrack.gui.messages import tell
from yarntrack.gui.session import Session
from yarntrack.project.document import Document
from yarntrack.workflow.solid_block import SolidBlock, solid_block
from yarntrack.yarns import NO_ID, Floats, Tracks


def _block(document: Document, around: Floats, *_changes: Any) -> tuple[Floats, SolidBlock]:
    document.settle()
    try:
        return around, solid_block(document.project, around, raise_if_stopped)
    finally:
        raise_if_stopped()  # an edit may have changed the files while they were read


class ThreeD:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._drawn: tuple[Any, ...] = ()  # what the view was drawn from
        self._solids: solid_view.SolidView | None = None

    def draw(self) -> None:
        session, stage, tracks = self._session, self._session.stage, self._session.work.tracks
        if not (stage.in_3d and stage.has_image and tracks):
            self._drawn, self._solids = (), None
            session.alone_in_3d = session.solid_around = None
            session.making_solids = False
            stage.show_lines(None)
            stage.show_solids(None)
            return
        block, assessment = self._block(tracks), session.assessment
        how = session.alone_in_3d, session.targets, session.colouring, session.look.size
        if same(inputs := (tracks, block, session.crossings, assessment, *how), self._drawn):
            return
        self._drawn, evaluation = inputs, assessment.evaluation if assessment else None
        if block is None:
            self._solids = None
            stage.show_solids(None)
            stage.show_lines(self._lines(tracks, evaluation))
            return
        before, crossing = self._solids, session.others.crossing_name
        self._solids = solid_view.coloured(
            block, tracks, session.colouring, evaluation, session.targets, crossing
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

    def _block(self, tracks: Tracks) -> SolidBlock | None:
        """After an edit, the block of before stays until the new one is made."""
        session, around = self._session, self._session.solid_around
        if around is None or not session.solid or session.work.model is None:
            session.making_solids = False
            return None
        inputs = session.document, around, tracks, session.crossings
        made = session.derived(_block, *inputs, or_last=True)
        session.making_solids = session.is_deriving(_block)
        return made[1] if made and np.array_equal(made[0], around) else None

    def _lines(self, tracks: Tracks, evaluation: Any) -> views.Lines | None:
        session, only, chosen = self._session, self._session.alone_in_3d, self._session.chosen
        if only is not None:
            tracks = Tracks.of(tracks[yarn] for yarn in only if yarn in tracks)
        lines, rows = views.segments(tracks, session.stage.orientation, chosen)
        yarn = views.owners(tracks, rows)[0]
        colours = colourings.along(session.colouring, tracks, rows, evaluation)
        if only is None:
            colours[yarn == chosen] = marks.rgba(marks.CHOSEN.colour)
        for other in session.crossings if only is None else ():
            more = other.segments
            lines, yarn = np.concatenate([lines, more]), np.append(yarn, np.full(len(more), NO_ID))
            shade = np.tile(marks.rgba(other.style.colour), (len(more), 1))
            colours = np.concatenate([colours, shade])
        width = 0.7 * float(session.work.radii.min()) * session.look.size
        return views.Lines(lines, yarn, colours, width) if len(lines) else None


def show_in_3d(session: Session, yarns: frozenset[int] | None = None) -> None:
    """Turn to 3D, with these yarns or all. Solids are made around the chosen or the middle one."""
    stage, tracks = session.stage, session.work.tracks
    if not tracks:
        return
    z, centre = stage.in_view
    at = np.clip(z, tracks.first, tracks.last)
    places = np.column_stack([at, tracks.centres[tracks.offsets[:-1] + at - tracks.first]])
    apart = np.linalg.norm(places - (z, *centre), axis=1)
    apart[tracks.yarn == session.chosen] = -1
    around, old = stage.orientation.to_scan(places[apart.argmin()]), session.solid_around
    stage.enter_3d()
    session.alone_in_3d = yarns
    if old is None or not np.array_equal(old, around) or yarns is not None:
        session.solid_around = around if yarns is None else None
    session.changed.emit()
    stage.frame_yarns()
