"""Review: find where the tracks go wrong, and mend them."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from skimage.measure import points_in_poly

from yarntrack.evaluation.matching import SliceMatch
from yarntrack.fabric import FIRST, SWEEP_OF
from yarntrack.gui import dialogs, figures, importing
from yarntrack.gui.canvas import colourings, marks, views
from yarntrack.gui.canvas.colourings import CONFIDENCE, FAMILY, HITS, PERCENT, VALIDITY, YARN
from yarntrack.gui.canvas.crossings import Crossings, crossings_of
from yarntrack.gui.canvas.marks import Marks, Style
from yarntrack.gui.canvas.mouse import BOX, LASSO, Click
from yarntrack.gui.docks.fixes import Fixes
from yarntrack.gui.docks.step import DONE, STALE, STALE_TRACKS, TO_DO, Step, warning
from yarntrack.gui.docks.track import tracked_marks
from yarntrack.gui.docks.widgets import choice, count, note, row
from yarntrack.gui.docks.yarn_list import YarnList
from yarntrack.gui.session import Offer, Session
from yarntrack.gui.three_d import show_in_3d
from yarntrack.project.assembly import Assembly
from yarntrack.project.document import Document
from yarntrack.project.edits import centres, fixing
from yarntrack.project.work import Work
from yarntrack.workflow.assessment import Assessment
from yarntrack.yarns import NO_ID, Floats, Points, Tracks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CUT_STEP = 250  # slices; a cut spans three such blocks, so that a long scan is not read whole


def _cuts(
    document: Document, work: Work, outside: Assembly | None, yarn: int, name: str, block: int
) -> figures.Lengthwise | None:
    """In the stack of the yarn's own sweep or, for a binder, of the first."""
    if work.curves is None or yarn not in work.curves:
        return None
    curve = work.curves[yarn]
    along = work.along(max(curve.sweep, FIRST))
    points = Points(np.full(len(curve.path), yarn), curve.path).to_stack(along.orientation)
    span = (block - 1) * CUT_STEP, (block + 2) * CUT_STEP
    stack, tracks = document.view(along.sweep).stack, along.tracks or Tracks.of()
    cuts = views.lengthwise(stack, tracks, points, *span, along.radii)
    return figures.Lengthwise(name, along.sweep, cuts, crossings_of(along, outside))


def _on_slice(tracks: Tracks | None, z: int, hidden: tuple[int, ...], *others: Crossings) -> Points:
    frame = (tracks or Tracks.of()).on_slice(z)
    own = Points.on_one_slice(z, frame.centres, frame.yarn)
    every = Points.joined(own, *(other.on_slice(z) for other in others))
    return every[~np.isin(every.yarn, (NO_ID, *hidden))]


def _likely_misses(work: Work, z: int) -> tuple[int, Floats]:
    frame = (work.tracks or Tracks.of()).on_slice(z)
    return z, centres.likely_misses(work, z, frame.centres.astype(float))


class Review(Step):
    title = "Review"
    purpose = "Find the yarns that went wrong, and mend them."
    mouse_help = "<b>Click</b> choose · <b>drag</b> pin · <b>Shift+click</b> pin the chosen yarn ·"

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._error = -1  # the row of the error last gone to
        self._handles = lru_cache(1)(_on_slice)  # asked for by several buttons on every slice
        self.colouring = choice(
            "What the colours mean. Hits and misses: on reference slices, true positives (TP), "
            "false positives (FP) and false negatives (FN). Validity percentage: each yarn's "
            "score over its whole length.",
            *(HITS, VALIDITY, PERCENT, CONFIDENCE, YARN, FAMILY),
        )
        self.colouring.activated.connect(self._on_colouring)
        self.scores = note(lines=2)
        add, tip = self.action, "Go to a false positive or negative, slice after slice."
        previous = add("Previous error", tip, lambda: self._visit(-1), "A", self._no_errors)
        following = add("Next error", tip, lambda: self._visit(1), "D", self._no_errors)
        worst = add(
            "Next yarn", "Go down the table.", lambda: self.table.step(1), "W", self._unlisted
        )
        self.fixes = Fixes(self, lambda: self.lists.kind)
        self.checked = add(
            "Checked",
            "Tick the chosen yarns as looked at. A tick lapses if its track changes.",
            self._check,
            "K",
            self.fixes.none_targeted,
            checkbox=True,
        )
        tip, here = "Then drag around yarns to choose them.", (self.no_tracks, self.off_slice)
        box = add("Box", tip, lambda: self.arm(BOX), "R", *here)
        lasso = add("Lasso", tip, lambda: self.arm(LASSO), "L", *here)
        every = add(
            "All listed",
            "Choose every yarn that passes the table's filters, to delete or tick them at once.",
            lambda: session.select(self.lists.listed.tolist()),
            None,
            self._unlisted,
        )
        some_3d = add(
            "Chosen in 3D",
            "Show the chosen yarns in 3D.",
            lambda: show_in_3d(session, session.targets),
            None,
            self.fixes.none_targeted,
        )
        all_3d = add(
            "All in 3D",
            "Show every family in 3D, as lines or (see View) as solids. A click chooses a yarn.",
            lambda: show_in_3d(session),
            None,
            self.no_tracks,
        )
        self.complete = add(
            "Every yarn is marked on this slice",
            "Any track here with no reference point then counts as false.",
            self._mark_complete,
            None,
            self.off_slice,
            lambda: None if self._match(session.stage.z) else "Go to a slice of this table first.",
            checkbox=True,
        )
        reference = add(
            "Import a reference…",
            "Score the tracks against true centres from a table, ImageJ ROIs or labels.",
            self._import,
            None,
            self.busy,
        )
        self.misses = add(
            "Likely misses",
            "Ring the gaps in the lattice on this slice. Add the yarn, or right-click to dismiss.",
            session.changed.emit,
            None,
            checkbox=True,
        )
        self.lists = YarnList(session, row(reference, self.misses), self.complete)
        self.table = self.lists.yarns
        self.table.picked.connect(self._go_to_trouble)
        self.lists.slices.picked.connect(self._go_to_slice)
        self.lay_out(
            row(self.colouring, some_3d, all_3d, wide=self.colouring),
            self.scores,
            row(previous, following, worst, self.checked),
            self.fixes.widget,
            row("Choose", box, lasso, every, self.next_button("Measure", self.no_tracks)),
            self.lists,
            stretchy=self.lists,
        )

    @property
    def _listed(self) -> Assessment | None:
        return self.lists.assessment

    def state(self) -> str:
        if self.session.work.has_stale_tracks:
            return STALE
        listed = self._listed
        sound = listed is not None and (listed.evaluation.valid_share == 1 or listed.checked.all())
        return DONE if sound else TO_DO

    def reset(self) -> None:
        self._error, self.armed = -1, None
        self.lists.show_assessment(None)

    def describe(self) -> str:
        session, work, assessment = self.session, self.session.work, self.session.assessment
        self.lists.show_assessment(assessment)
        self.colouring.setCurrentText(session.colouring)
        self.scores.setText(self._slice_scores())
        self.checked.setChecked(self._all_checked())
        self.complete.setChecked(session.stage.z in work.complete_slices)
        self.fixes.refresh()
        if work.curves is None or assessment is None:
            return self.no_tracks() or "Scoring the tracks…"
        if self.armed in (BOX, LASSO):
            return "<b>Drag around the yarns to choose</b>, or press the button again to leave it."
        if prompt := self.fixes.prompt():
            return prompt
        yarns, share = assessment.evaluation.yarns, assessment.evaluation.valid_share
        verdict = "With no reference, check the least confident first."
        if len(yarns):
            verdict = f"{share:.1%} of {count(len(yarns), 'reference yarn')} stay valid."
        total, ticked = len(assessment.yarn), int(assessment.checked.sum())
        tally = [count(len(work.curves), "yarn"), f"{ticked:,} checked"]
        tally[1] += f" ({100 * ticked // max(total, 1)}%)"
        if len(self.lists.rows) < total:
            tally.append(f"{len(self.lists.rows):,} listed")
        if len(session.targets) > 1:
            tally.append(f"{len(session.targets):,} chosen")
        stale = warning(STALE_TRACKS) if work.has_stale_tracks else ""
        return f"{stale}{', '.join(tally)}. {verdict}"

    def _all_checked(self) -> bool:
        listed, targets = self._listed, list(self.session.targets)
        return bool(listed and targets and np.isin(targets, listed.yarn[listed.checked]).all())

    def _check(self) -> None:
        session = self.session
        session.do(fixing.check(session.work, session.targets, not self._all_checked()))

    def _import(self) -> None:
        if path := dialogs.existing_file(self, "Import a reference"):
            importing.take(self.session, Offer(path.name, path), "reference")

    def _misses(self, z: int) -> Points:
        session = self.session
        if not self.misses.isChecked() or session.work.model is None or session.stream is not None:
            return Points()
        at, places = session.derived(_likely_misses, session.work, z, or_last=True) or (-1, ())
        return Points.on_one_slice(z, places, [NO_ID] * len(places)) if at == z else Points()

    def _mark_complete(self) -> None:
        work, z = self.session.work, self.session.stage.z
        self.session.do(centres.vouch(work, [z], z not in work.complete_slices))

    def _match(self, z: int) -> SliceMatch | None:
        assessment = self.session.assessment
        if assessment is None or self.session.stream is not None:
            return None
        return assessment.evaluation.matches.get(z)

    def _slice_scores(self) -> str:
        stage = self.session.stage
        match, title = self._match(stage.z), f"Slice {stage.number(stage.z)}"
        if match is None:  # with no number, or the dock would be laid out again on every slice
            return "This slice has no reference points."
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
        mode = self.session.colouring
        return VALIDITY if mode == HITS and self._match(z) is None else mode

    def legend(self) -> list[Style]:
        fixes = [marks.PINNED, marks.CHOSEN, *[marks.AFFECTED] * bool(self.session.affected)]
        session, mode = self.session, self._mode(self.session.stage.z)
        own = [k for k in session.kinds if SWEEP_OF.get(k) == session.work.sweep and mode == FAMILY]
        misses = [marks.LIKELY_MISS] * self.misses.isChecked()
        return [*colourings.LEGENDS[mode], *map(marks.of_family, own), *fixes, *misses]

    def marks(self, z: int) -> list[Marks]:
        session, here = self.session, self._yarns_on(z)
        pins = np.concatenate([self.fixes.pins(z).centres, self.fixes.pending(z)])
        affected, chosen = (
            here[np.isin(here.yarn, [*ids])] for ids in (session.affected, session.targets)
        )
        # A yarn that lies in the slice has many points on it: it is traced, and ringed at one.
        ids, first, counts = np.unique(chosen.yarn, return_index=True, return_counts=True)
        lying = chosen[np.isin(chosen.yarn, ids[counts > 1])]
        rings = [
            chosen.centres[first[(counts == 1) & (ids != session.chosen)]],
            self.fixes.spot(z).centres,
        ]
        return [
            *session.visible(self._coloured(z)),
            Marks(marks.CHOSEN_IN_PLANE, lying.centres),
            Marks(marks.LIKELY_MISS, self._misses(z).centres),
            Marks(marks.PINNED, pins),
            Marks(marks.AFFECTED, affected.centres[np.unique(affected.yarn, return_index=True)[1]]),
            Marks(marks.CHOSEN, np.concatenate(rings)),
        ]

    def _coloured(self, z: int) -> list[Marks]:
        mode, assessment, tracks = self._mode(z), self.session.assessment, self.session.work.tracks
        if mode == VALIDITY or assessment is None or tracks is None or self.session.stream:
            return tracked_marks(self.session, z)
        if mode == HITS and (match := self._match(z)) is not None:
            return colourings.by_match(match)
        if mode == CONFIDENCE:
            return colourings.by_validity(tracks.on_slice(z), None)
        if mode == FAMILY:
            return colourings.by_family(tracks.on_slice(z), self.session.families)
        if mode == YARN:
            return colourings.by_yarn(tracks.on_slice(z))
        return colourings.by_percent(tracks.on_slice(z), assessment.evaluation)

    def _on_colouring(self) -> None:
        session = self.session
        session.colouring = self.colouring.currentText()
        if session.colouring == PERCENT and self._listed is not None and session.stage.across:
            session.stage.go_to(self._listed.evaluation.start_slice)
        session.changed.emit()

    def _yarns_on(self, z: int) -> Points:
        session = self.session
        if session.stream is not None:
            return Points()
        return self._handles(session.work.tracks, z, tuple(session.hidden), *session.crossings)

    def handles(self, z: int) -> Points:
        misses = self._misses(z)
        return Points.joined(self._yarns_on(z), misses) if len(misses) else self._yarns_on(z)

    def click(self, click: Click) -> None:
        on_yarn = click.hit is None or click.hit.yarn[0] != NO_ID
        self.fixes.click(click if on_yarn else replace(click, hit=None))

    def drop(self, hit: Points, click: Click) -> None:
        if hit.yarn[0] != NO_ID:
            self.fixes.drop(hit, click)

    def remove(self, hit: Points) -> None:
        if hit.yarn[0] == NO_ID:
            self.session.do(centres.dismiss(self.session.work, hit))
        else:
            self.fixes.unpin(hit)

    def encircle(self, z: int, outline: Floats) -> None:
        here = self._yarns_on(z)
        self.session.select(here.yarn[points_in_poly(here.centres, outline)].tolist())

    def _go_to_trouble(self, row: int) -> None:
        if (listed := self._listed) is not None:
            several = self.lists.listed[self.table.selected].tolist()
            row = int(self.lists.rows[row])
            self._show(int(listed.yarn[row]), listed.trouble[row], others=several)

    def _go_to_slice(self, row: int) -> None:
        if self._listed is not None:
            self.session.colouring = HITS
            self.session.stage.go_to(self._listed.evaluation.slices[row])
            self.session.changed.emit()

    def _show(self, yarn: int, place: Floats, others: list[int] | None = None) -> None:
        """Go to a place of the stack on the slices as they are, whichever way the yarn runs."""
        session = self.session
        present = yarn != NO_ID and yarn in (session.work.curves or ())
        z, session.spot = round(float(place[0])), place[1:]
        session.selected = frozenset(others or ())
        # Ctrl+click on a chosen row takes that yarn out.
        session.chosen = yarn if present and (not others or yarn in others) else None
        if not (session.stage.in_3d and present):
            session.stage.go_to(z, place[1:], close_up=True)
        elif session.alone_in_3d is not None:
            show_in_3d(session, session.targets)
        session.changed.emit()

    def _unlisted(self) -> str | None:
        return self.no_tracks() or (None if len(self.lists.rows) else "No yarn passes the filters.")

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
        self.session.colouring = HITS
        self._show(int(errors.yarn[at]), errors.position[at])

    def plotted(self) -> tuple[Any, ...]:
        session, work, cuts = self.session, self.session.work, None
        if self._listed is None or work.curves is None or session.stream is not None:
            return ()
        if (curve := session.chosen_curve) is not None and work.model is not None:
            along = work.along(max(curve.sweep, FIRST)).orientation
            ends = np.sort(along.to_stack(curve.path[[0, -1]])[:, 0])
            spot = session.stage.in_view[1] if session.spot is None else session.spot
            seen = along.to_stack(work.orientation.to_scan(np.append(session.stage.z, spot)))[0]
            middle = np.clip(seen, *ends) if np.ptp(ends) > 2 * CUT_STEP else ends.mean()
            which = curve.yarn, session.name(curve.yarn), int(middle) // CUT_STEP
            inputs = session.document, work, session.outside, *which
            cuts = session.derived(_cuts, *inputs, or_last=True)
        return self._listed, cuts, session.look.hidden

    def plot(self, figure: Figure) -> None:
        assessment, cut, hidden = self.plotted()
        if cut is not None:
            cut = replace(cut, others=tuple(c for c in cut.others if c.kinds.isdisjoint(hidden)))
        figures.review(figure, assessment, self.session.work, cut)

    def plot_clicked(self, name: str, x: float, y: float) -> None:
        stage, cut = self.session.stage, self.plotted()[1]
        z = round(x) - stage.number(0)
        if name in (figures.CUT, figures.OTHER_CUT) and cut is not None:
            along = self.session.work.along(cut.sweep).orientation
            places = along.to_scan(cut.cuts.places)
            place = stage.orientation.to_stack(places[np.abs(places[:, along.axis] - x).argmin()])
            self._show(
                cut.cuts.track.yarn, np.append(z if name == figures.CUT else place[0], place[1:])
            )
        elif name == figures.VALID and self._listed is not None:
            slices = self._listed.evaluation.slices
            stage.go_to(slices[np.abs(slices - z).argmin()])
        else:
            stage.go_to(z)
