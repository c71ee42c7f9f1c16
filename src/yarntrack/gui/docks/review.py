"""Review: find where the tracks go wrong, and mend them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from yarntrack.evaluation.matching import SliceMatch
from yarntrack.gui import figures
from yarntrack.gui.canvas import colourings, marks, views
from yarntrack.gui.canvas.marks import Marks, Style
from yarntrack.gui.canvas.mouse import Click
from yarntrack.gui.docks.fixes import Fixes
from yarntrack.gui.docks.step import DONE, STALE, STALE_TRACKS, TO_DO, Step, warning
from yarntrack.gui.docks.track import tracked_marks
from yarntrack.gui.docks.widgets import TableView, choice, count, note, row
from yarntrack.gui.session import Session
from yarntrack.project import Project
from yarntrack.workflow.assessment import Assessment
from yarntrack.yarns import NO_ID, Floats, Points, Tracks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from yarntrack.model import Model

HITS, VALIDITY, PERCENT, CONFIDENCE = (
    "Hits and misses",
    "Valid so far",
    "Validity percentage",
    "Confidence",
)
CUT_STEP = 250  # slices; a cut spans three such blocks, so that a long scan is not read whole
COLUMNS = {
    "Yarn": "The track's id.",
    "Valid": "The share of its reference points that the track passes through.",
    "Confidence": "How sure the tracker is, from 0 to 1, where it is least sure.",
    "Check at": "The slice where it first goes wrong or, failing that, is least sure.",
    "Length": "In slices.",
}


def _cuts(project: Project, tracks: Tracks, yarn: int, block: int, model: Model) -> views.Cuts:
    span = (block - 1) * CUT_STEP, (block + 2) * CUT_STEP
    return views.lengthwise(project.stack, tracks[yarn], *span, model.section.radii)


class Review(Step):
    title = "Review"
    purpose = "Find the yarns that went wrong, and mend them."
    mouse_help = "<b>Click</b> choose · <b>drag</b> pin · <b>Shift+click</b> pin the chosen yarn ·"

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._listed: Assessment | None = None
        self._marked: int | None = None  # the chosen yarn, as the table last heard of it
        self._error = -1  # the row of the error last gone to
        self.colouring = choice(
            "Hits and misses: on reference slices, true positives (TP), false positives (FP) and "
            "false negatives (FN). Validity percentage: each yarn's score over its whole length.",
            *(HITS, VALIDITY, PERCENT, CONFIDENCE),
        )
        self.colouring.activated.connect(self._on_colouring)
        self.scores = note()
        self.table = TableView(
            "Worst first. Click on a row to go to where that yarn needs checking, or on a heading "
            "to sort. Ctrl+click chooses several for the 3D view.",
            COLUMNS,
        )
        self.table.picked.connect(self._go_to_trouble)
        add, tip = self.action, "Go to a false positive or negative, slice after slice."
        previous = add("Previous error", tip, lambda: self._visit(-1), "A", self._no_errors)
        following = add("Next error", tip, lambda: self._visit(1), "D", self._no_errors)
        worst = add(
            "Next yarn", "Go down the table.", lambda: self.table.step(1), "W", self._unlisted
        )
        self.fixes = Fixes(self)
        some = add(
            "Chosen in 3D",
            "Show the yarns chosen in the table in 3D.",
            lambda: self._show_3d(self._chosen_yarns()),
            None,
            self.fixes.none_chosen,
        )
        every = add(
            "All in 3D",
            "Show all the yarns in 3D, thinned out if there are very many.",
            lambda: self._show_3d(None),
            None,
            self.no_tracks,
        )
        self.lay_out(
            row("Colour", self.colouring),
            self.scores,
            self.table,
            row(previous, following, worst),
            self.fixes.widget,
            row(some, every, self.next_button("Measure", self.no_tracks)),
            stretchy=self.table,
        )

    def state(self) -> str:
        if "tracks" in self.session.work.stale:
            return STALE
        sound = self._listed is not None and self._listed.evaluation.valid_share == 1
        return DONE if sound else TO_DO

    def reset(self) -> None:
        self._error = -1
        self.fixes.disarm()
        self._list(None)

    def describe(self) -> str:
        work, assessment = self.session.work, self.session.assessment
        self._list(assessment)
        self.scores.setText(self._slice_scores())
        if work.tracks is None or assessment is None:
            return self.no_tracks() or "Scoring the tracks…"
        if prompt := self.fixes.prompt():
            return prompt
        yarns, share = assessment.evaluation.yarns, assessment.evaluation.valid_share
        verdict = "With no reference, check the least confident first."
        if len(yarns):
            verdict = f"{share:.1%} of {count(len(yarns), 'reference yarn')} stay valid."
        stale = warning(STALE_TRACKS) if "tracks" in work.stale else ""
        return f"{stale}{count(len(work.tracks), 'track')}. {verdict}"

    def _list(self, assessment: Assessment | None) -> None:
        if assessment is not self._listed:
            self._listed = assessment
            self.table.fill(*(self._columns(assessment) if assessment else ()))
        if assessment is not None and self.session.chosen in assessment.yarn:
            row = int(np.flatnonzero(assessment.yarn == self.session.chosen)[0])
            if self.session.chosen != self._marked or not self.table.selected:
                self.table.select(row)
        self._marked = self.session.chosen

    def _columns(self, rows: Assessment) -> list[tuple[Any, Any]]:
        names = self.session.project.names
        return [
            (rows.yarn, lambda yarn: names.get(yarn, str(yarn))),
            (rows.percent, "{:.0f}%".format),
            (rows.confidence, "{:.2f}".format),
            (self.session.stage.number(rows.trouble), str),
            (rows.length, str),
        ]

    def _match(self, z: int) -> SliceMatch | None:
        assessment = self.session.assessment
        if assessment is None or self.session.stream is not None:
            return None
        return assessment.evaluation.matches.get(z)

    def _slice_scores(self) -> str:
        stage = self.session.stage
        match, title = self._match(stage.z), f"Slice {stage.number(stage.z)}"
        if match is None:
            return f"{title} has no reference points.<br>"
        counts = match.counts
        hits = f"{title}: <b>TP {counts.tp}, FN {counts.fn}"
        if counts.fp is None:
            return f"{hits}</b>, sensitivity {counts.sensitivity:.3f}<br>FP needs a complete slice."
        return (
            f"{hits}, FP {counts.fp}</b>, F1 {counts.f1:.3f}<br>sensitivity "
            f"{counts.sensitivity:.3f}, precision {counts.precision:.3f}, "
            f"accuracy {counts.accuracy:.3f}"
        ).replace("nan", "-")

    def _mode(self, z: int) -> str:
        mode = self.colouring.currentText()
        return VALIDITY if mode == HITS and self._match(z) is None else mode

    def legend(self) -> list[Style]:
        return {
            HITS: colourings.MATCH_LEGEND,
            VALIDITY: colourings.VALIDITY_LEGEND,
            PERCENT: colourings.PERCENT_LEGEND,
            CONFIDENCE: [Style("sure", marks.SKY), marks.DOUBTFUL],
        }[self._mode(self.session.stage.z)] + [marks.PINNED]

    def marks(self, z: int) -> list[Marks]:
        here, pins = self.handles(z), self.session.work.pins.on_slice(z)
        return [
            *self._coloured(z),
            Marks(marks.PINNED, np.concatenate([pins.centres, self.fixes.pending(z)])),
            Marks(marks.CHOSEN, here.centres[here.yarn == self.session.chosen]),
        ]

    def _coloured(self, z: int) -> list[Marks]:
        mode, assessment, tracks = self._mode(z), self.session.assessment, self.session.work.tracks
        if mode == VALIDITY or assessment is None or tracks is None or self.session.stream:
            return tracked_marks(self.session, z)
        if mode == HITS and (match := self._match(z)) is not None:
            return colourings.by_match(match)
        if mode == CONFIDENCE:
            return colourings.by_validity(tracks.on_slice(z), None)
        return colourings.by_percent(tracks.on_slice(z), assessment.evaluation)

    def _on_colouring(self) -> None:
        if self.colouring.currentText() == PERCENT and self._listed is not None:
            self.session.stage.go_to(self._listed.evaluation.start_slice)
        self.session.changed.emit()

    def handles(self, z: int) -> Points:
        tracks = self.session.work.tracks
        if tracks is None or self.session.stream is not None:
            return Points()
        frame = tracks.on_slice(z)
        return Points.on_one_slice(z, frame.centres, frame.yarn)

    def click(self, click: Click) -> None:
        self.fixes.click(click)

    def drop(self, hit: Points, click: Click) -> None:
        self.fixes.pin(int(hit.yarn[0]), click)

    def remove(self, hit: Points) -> None:
        self.fixes.unpin(hit)

    def _go_to_trouble(self, row: int) -> None:
        if self._listed is not None:
            self._show(int(self._listed.yarn[row]), int(self._listed.trouble[row]))

    def _show(self, yarn: int, z: int, centre: Floats | None = None) -> None:
        tracks = self.session.work.tracks
        present = tracks is not None and yarn != NO_ID and yarn in tracks
        if centre is None and tracks is not None and present:
            track = tracks[yarn]
            centre = track.centres[np.clip(z, track.first, track.last) - track.first]
        self.session.chosen = yarn if present else None
        if self.session.stage.in_3d and present:
            self._show_3d(self._chosen_yarns())
        else:
            self.session.stage.go_to(z, centre, close_up=True)
        self.session.changed.emit()

    def _unlisted(self) -> str | None:
        return None if self.table.rows.rowCount() else "Track the yarns first."

    def _no_errors(self) -> str | None:
        some = self._listed is not None and len(self._listed.errors)
        return None if some else "No reference slice has a false positive or negative."

    def _visit(self, by: int) -> None:
        if self._listed is None:
            return
        errors, z = self._listed.errors, self.session.stage.z
        slices = errors.slices
        if 0 <= self._error < len(errors) and slices[self._error] == z:
            self._error += by
        else:
            self._error = int(np.searchsorted(slices, z, "left" if by > 0 else "right")) - (by < 0)
        at = self._error = int(self._error % len(errors))
        self.colouring.setCurrentText(HITS)
        self._show(int(errors.yarn[at]), int(slices[at]), errors.centres[at])

    def _chosen_yarns(self) -> list[int]:
        listed = [] if self._listed is None else self._listed.yarn[self.table.selected].tolist()
        return listed if self.session.chosen is None else [*listed, self.session.chosen]

    def _show_3d(self, yarns: list[int] | None) -> None:
        session, tracks = self.session, self.session.work.tracks or Tracks.of()
        if yarns is not None:
            tracks = Tracks.of(tracks[yarn] for yarn in set(yarns) if yarn in tracks)
        lines, owners = views.segments(tracks, session.project.orientation)
        colours = marks.blend(owners * 0.618 % 1, marks.BLUE, marks.SKY, marks.GREEN)
        colours[tracks.yarn[owners.astype(int)] == session.chosen] = marks.blend(
            np.zeros(1), marks.PINK
        )
        if session.other is not None and yarns is None:
            family = session.other.family
            more, owners = views.segments(family.tracks, family.orientation)
            lines = np.concatenate([lines, more])
            shades = marks.blend(owners * 0.618 % 1, marks.YELLOW, marks.ORANGE)
            colours = np.concatenate([colours, shades])
        if len(lines):
            session.stage.show_3d(lines, colours, float(session.work.radii.min()) * 0.7)

    def plotted(self) -> tuple[Any, ...]:
        session, work, cuts = self.session, self.session.work, None
        if self._listed is None or work.tracks is None or session.stream is not None:
            return ()
        if (yarn := session.chosen) is not None and yarn in work.tracks and work.model is not None:
            track = work.tracks[yarn]
            z = int(np.clip(session.stage.z, track.first, track.last))
            middle = z if len(track.centres) > 2 * CUT_STEP else (track.first + track.last) // 2
            inputs = session.project, work.tracks, yarn, middle // CUT_STEP, work.model
            cuts = session.derived(_cuts, *inputs, or_last=True)
        return self._listed, cuts

    def plot(self, figure: Figure) -> None:
        assessment, cuts = self.plotted()
        name = cuts and self.session.name(cuts.track.yarn)
        figures.review(
            figure, assessment, cuts, name, self.session.work, self.session.stage.orientation
        )

    def plot_clicked(self, name: str, x: float, y: float) -> None:
        stage, cuts = self.session.stage, self.plotted()[1]
        z = round(x) - stage.number(0)
        if name == figures.CUT and cuts is not None:
            self._show(cuts.track.yarn, z)
        elif name == figures.VALID and self._listed is not None:
            slices = self._listed.evaluation.slices
            stage.go_to(slices[np.abs(slices - z).argmin()])
        else:
            stage.go_to(z)
