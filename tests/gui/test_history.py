"""Any sequence of edits can be undone, and survives saving and reopening."""

import shutil

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule, run_state_machine_as_test

from yarntrack.project import Project
from yarntrack.project.corrections import start_centres
from yarntrack.project.document import Document
from yarntrack.project.edits import annotating, centres, fixing
from yarntrack.project.loading import load
from yarntrack.project.work import TABLES, Edit, applied, changed_settings, made_ready
from yarntrack.yarns import NO_ID, Points

slices = st.sampled_from([0, 25, 35, 60])
places = st.tuples(st.floats(20, 90), st.floats(20, 140)).map(np.array)
picks = st.integers(0, 10_000)


def plain(work):
    """Everything in the work, as values that compare by content."""
    tables = {name: getattr(work, name) for name in TABLES}
    content = {
        name: (
            t.yarn.tolist(),
            t.position.tolist(),
            {k: v.tolist() for k, v in t.extra.items() if v.any()},
        )
        for name, t in tables.items()
    }
    tracks = work.curves and [
        (
            c.yarn,
            c.family,
            c.sweep,
            np.float32(c.path).tobytes(),
            np.float32(c.confidence).tobytes(),
        )
        for c in work.curves
    ]
    model = work.model and work.model.to_dict()
    return content, tracks, model, work.settings, work.complete_slices, work.stale


def one_of(points, pick):
    return points[pick % len(points) :][:1]


class Editing(RuleBasedStateMachine):
    def __init__(self, original, folder):
        super().__init__()
        shutil.rmtree(folder, ignore_errors=True)
        self.document = Document(Project.open(shutil.copytree(original, folder)))
        self.first = self.work
        self.states = [plain(self.work)]  # after each edit that has not been undone
        self.undone = []

    work = property(lambda self: self.document.work)

    def do(self, edit):
        self.document.do(edit)
        self.states.append(plain(self.work))
        self.undone.clear()
        work = self.work
        start = start_centres(work.detected, work.seeds, work.rejected, work.metric)
        for points in (work.annotations, work.pins, start):
            named = np.column_stack([points.yarn, points.slices])[points.yarn != NO_ID]
            assert len(np.unique(named, axis=0)) == len(named)

    @rule(z=slices, place=places)
    def annotate(self, z, place):
        self.do(annotating.place(self.work, z, place, annotating.yarn_at(self.work, z, place)))

    @rule(pick=picks)
    def remove_annotation(self, pick):
        self.do(annotating.remove(self.work, one_of(self.work.annotations, pick)))

    @rule(z=slices)
    def propose(self, z):
        self.do(
            annotating.propose(self.work, z, annotating.ghosts(self.work.annotations, z).expected)
        )

    @rule(z=slices)
    def accept(self, z):
        self.do(annotating.accept(self.work, z))

    @rule(table=st.sampled_from(["annotations", "reference"]), z=slices, place=places)
    def import_points(self, table, z, place):
        self.do(annotating.add_imported(self.work, table, Points.on_one_slice(z, [place], [12])))

    @rule(z=slices, found=st.lists(places, max_size=4))
    def detect(self, z, found):
        self.do(centres.detect(self.work, z, Points.on_one_slice(z, found), 0.4))

    @rule(z=slices, pick=st.none() | picks, place=st.none() | places)
    def change_centre(self, z, pick, place):
        here = Points.joined(*centres.on_slice(self.work, z))
        gone = one_of(here, pick) if pick is not None and len(here) else None
        if gone is not None or place is not None:
            self.do(centres.change(self.work, z, gone, place))

    @rule(z=slices, complete=st.booleans())
    def mark_complete(self, z, complete):
        self.do(centres.mark_complete(self.work, z, complete))

    @rule(z=slices)
    def move_start(self, z):
        if z != self.work.start_slice:
            self.do(centres.move_start(self.work, z))

    @rule(alpha=st.none() | st.floats(0.001, 1))
    def set_alpha(self, alpha):
        self.do(Edit("", {"settings": changed_settings(self.work, alpha=alpha)}))

    @rule(kept=st.booleans())
    def compute(self, kept):
        results = {
            name: getattr(self.first, name) if kept else None for name in ("model", "curves")
        }
        self.do(Edit("", results | {"stale": frozenset()}))

    @precondition(lambda self: self.work.tracks is not None)
    @rule(
        z=slices,
        pick=picks,
        place=places,
        how=st.sampled_from(["end", "delete", "check", "swap", "pin", "add", "split", "move"]),
    )
    def fix(self, z, pick, place, how):
        work, stack, place = self.work, self.document.project.stack, np.append(z, place)
        frame = work.tracks.on_slice(z)
        yarn, other = np.roll(frame.yarn, pick)[:2].tolist()
        if how == "end":
            self.do(fixing.end(work, yarn, place, 1 if pick % 2 else -1))
        elif how == "delete":
            self.do(fixing.delete(work, yarn))
        elif how == "check":
            self.do(fixing.check(work, [yarn, other], bool(pick % 3)))
        elif how == "swap":
            self.do(fixing.swap(work, yarn, other, place))
        elif how == "split":
            if work.tracks[yarn].first < z < work.tracks[yarn].last:
                self.do(fixing.split(work, yarn, place))
        elif how == "move":
            self.do(fixing.move(work, [yarn], "binder"))
        elif how == "add":
            self.do(made_ready(work, fixing.add(work, lambda sweep: stack, "warp", place)))
        else:
            self.do(made_ready(work, fixing.pin(work, lambda sweep: stack, yarn, place)))

    @precondition(lambda self: len(self.states) > 1)
    @rule()
    def undo(self):
        self.document.step(back=True)
        self.undone.append(self.states.pop())
        assert plain(self.work) == self.states[-1]

    @precondition(lambda self: self.undone)
    @rule()
    def redo(self):
        self.document.step(back=False)
        self.states.append(self.undone.pop())
        assert plain(self.work) == self.states[-1]

    @rule()
    def reopen(self):
        self.document.settle()
        assert plain(load(Project.open(self.document.project.folder), [])) == self.states[-1]

    def teardown(self):
        try:
            self.reopen()
            while len(self.states) > 1:
                self.undo()
            assert self.document.step(back=True) is None
            self.reopen()
        finally:
            self.document.close()


def test_edits_are_undone_and_saved_exactly(tracked_project, tmp_path):
    run_state_machine_as_test(
        lambda: Editing(tracked_project, tmp_path / "edited"),
        settings=settings(max_examples=25, stateful_step_count=16),
    )


def test_an_edit_made_ready_does_not_undo_what_was_done_meanwhile(tracked_project):
    work = load(Project.open(tracked_project), [])
    first, second = work.tracks.yarn[:2].tolist()
    ready = made_ready(work, fixing.delete(work, first))
    work = applied(applied(work, fixing.delete(work, second)), ready)
    assert first not in work.tracks
    assert second not in work.tracks
