"""Any yarn can be edited in every way, with one undo, and a new run repeats what was done."""

from dataclasses import replace

import numpy as np
import pytest

import yarntrack
from yarntrack import Points, Project
from yarntrack.fabric import CROSSING, FAMILIES, FIRST, NO_SWEEP, Curve, tracks_of
from yarntrack.project import merging
from yarntrack.project.document import Document
from yarntrack.project.edits import fixing
from yarntrack.project.loading import load
from yarntrack.project.work import Edit
from yarntrack.workflow import computing

WARP, WEFT, BINDER, OFFCUT = 3, 1003, 2001, 3000
ANY = pytest.mark.parametrize("yarn", [WARP, WEFT, BINDER, OFFCUT])


class Editor:
    def __init__(self, project):
        self.document = Document(project)
        self.first = self.work.curves

    work = property(lambda self: self.document.work)
    curves = property(lambda self: self.document.work.curves)

    def stack(self, sweep):
        return computing.stack(self.document.view(sweep))

    def do(self, edit, *words):
        stacks = [self.stack] * (edit in (fixing.pin, fixing.extend, fixing.add))
        self.document.do(edit(self.work, *stacks, *words))

    def saved(self):
        self.document.settle(table=True)
        return load(Project.open(self.document.view(FIRST).folder))

    def found_again(self):
        """The yarns after runs that find those of the start, under other ids."""
        work = self.saved()
        again = [curve.numbered(curve.yarn + 20) for curve in self.first]
        for along in (FIRST, CROSSING):
            work = work.along(along)
            own = [curve for curve in again if curve.followed_by == along]
            work = replace(work, curves=merging.with_tracks(work, tracks_of(own, work.orientation)))
        rest = [curve for curve in again if curve.followed_by == NO_SWEEP]
        binders, offcuts = ([c for c in rest if c.offcut == cut] for cut in (False, True))
        return merging.with_others(work.along(FIRST), binders, offcuts)


@pytest.fixture
def editor(bound_project):
    editor = Editor(bound_project)
    yield editor
    editor.document.close()


def shapes(curves):
    """Whatever their ids, and to the thousandth of a voxel that a person's tables hold."""
    paths = ((c.family, c.offcut, len(c.path), c.path[[0, len(c.path) // 2, -1]]) for c in curves)
    rows = [[FAMILIES.index(family), *rest, *places.ravel()] for family, *rest, places in paths]
    rows = np.array(rows, float)
    return Shapes(rows[np.argsort(rows @ np.sqrt(np.arange(2, 14)))])


class Shapes:
    def __init__(self, rows):
        self.rows = rows

    def __eq__(self, other):
        return len(self.rows) == len(other.rows) and np.allclose(self.rows, other.rows, 0, 2e-3)

    def __repr__(self):
        return np.array2string(self.rows, precision=2, suppress_small=True, max_line_width=200)


def holds(editor):
    """The edits are saved, outlive a run, leave nothing out of date, and can all be undone."""
    now, saved = shapes(editor.curves), editor.saved()
    assert shapes(saved.curves) == now == shapes(editor.found_again()) != shapes(editor.first)
    assert not saved.has_stale_tracks
    table = yarntrack.read_points(editor.document.project.folder / "tracks.csv")
    assert set(table.yarn) == {curve.yarn for curve in editor.curves if not curve.offcut}
    while editor.document.step(back=True):
        pass
    return shapes(editor.saved().curves) == shapes(editor.first)


def apart(curve, place):
    return np.linalg.norm(curve.path - place, axis=1).min()


@ANY
def test_delete(editor, yarn):
    editor.do(fixing.delete, yarn)
    assert set(editor.first.yarn) - set(editor.curves.yarn) == {yarn}
    assert holds(editor)


@ANY
@pytest.mark.parametrize("way", [1, -1])
def test_end(editor, yarn, way):
    path = editor.curves[yarn].path
    editor.do(fixing.end, yarn, path[30], way)
    assert editor.curves[yarn].path == pytest.approx(path[:31] if way > 0 else path[30:], abs=1e-3)
    assert holds(editor)


@ANY
def test_split_and_join(editor, yarn):
    old = editor.curves[yarn]
    editor.do(fixing.split, yarn, old.path[30])
    (new,) = set(editor.curves.yarn) - set(editor.first.yarn)
    assert len(editor.curves[yarn].path) == 31 and editor.curves[new].family == old.family
    assert shapes(editor.found_again()) == shapes(editor.curves)
    editor.do(fixing.end, new, old.path[36], -1)
    editor.do(fixing.join, new, yarn)
    whole = editor.curves[new]
    assert yarn not in editor.curves and whole.sweep == old.sweep
    assert whole.path[[0, -1]] == pytest.approx(old.path[[0, -1]], abs=1e-3)
    assert whole.confidence[33] < 0.5  # nothing was read across the gap
    assert shapes(editor.found_again()) == shapes(editor.curves)


@ANY
def test_pin(editor, yarn):
    old = editor.curves[yarn]
    place = old.path[50] + ((0, 0, 2) if yarn == BINDER else (0, 2, 0))
    editor.do(fixing.pin, yarn, place)
    new = editor.curves[yarn]
    assert apart(new, place) < 0.01 and (new.family, new.offcut) == (old.family, old.offcut)
    assert new.path[:5] == pytest.approx(old.path[:5], abs=1e-3)
    assert editor.saved().pins.position[-1] == pytest.approx(place, abs=1e-3)


@ANY
def test_extend(editor, yarn):
    old = editor.curves[yarn]
    editor.do(fixing.end, yarn, old.path[30], 1)
    editor.do(fixing.extend, yarn, old.path[40])
    new = editor.curves[yarn]
    assert apart(new, old.path[40]) < 0.01 and apart(new, old.path[0]) < 1
    assert len(new.path) == len(old.path) if yarn in (WARP, WEFT) else len(new.path) < 45


@pytest.mark.parametrize("yarn", [WARP, WEFT])
def test_a_deleted_track_is_added_from_one_place(editor, yarn):
    old = editor.curves[yarn]
    editor.do(fixing.delete, yarn)
    editor.do(fixing.add, old.family, old.path[45])
    new = editor.curves[int(editor.curves.yarn.max())]
    assert (new.family, new.sweep) == (old.family, old.sweep)
    assert np.median([apart(new, place) for place in old.path]) < 2
    assert yarn not in editor.work.deleted.yarn


def test_a_binder_is_drawn_place_by_place(editor):
    places = editor.curves[BINDER].path[20:80:6]
    editor.do(fixing.delete, BINDER)
    editor.do(fixing.add, "binder", places[0])
    new = int(editor.curves.yarn.max())
    for place in places[1:]:
        editor.do(fixing.extend, new, place)
    assert max(apart(editor.curves[new], place) for place in places) < 0.01
    assert holds(editor)


@pytest.mark.parametrize(
    ("yarn", "family", "sweep"),
    [(WARP, "binder", NO_SWEEP), (WARP, "bias1", FIRST), (WEFT, "warp", NO_SWEEP)],
)
def test_move(editor, yarn, family, sweep):
    editor.do(fixing.move, [yarn], family)
    editor.document.settle()
    project = editor.document.project
    assert (project.fabric()[yarn].family, project.fabric()[yarn].sweep) == (family, sweep)
    assert (yarn in project.tracks()) == (sweep == FIRST) and yarn not in project.weft().tracks()
    notes = yarntrack.measure(project, sections=False).notes
    assert any(f"Yarn {yarn} does not run" in note for note in notes) == (yarn == WEFT)
    assert holds(editor)


def test_a_binder_that_is_moved_back_is_a_track_again(editor):
    editor.do(fixing.move, [WARP], "binder")
    editor.do(fixing.move, [WARP], "warp")
    assert editor.work.tracks[WARP].position == pytest.approx(editor.first[WARP].path, abs=1e-3)


def test_edits_that_make_no_sense_are_refused(editor, refusal):
    work, path = editor.work, editor.curves[WARP].path
    assert "side by side" in refusal(fixing.join, work, WARP, WARP + 1)
    assert "between its ends" in refusal(fixing.split, work, WARP, path[-1])
    assert "beyond one of its ends" in refusal(fixing.extend, work, editor.stack, WARP, path[9])
    assert "no family 'sock'" in refusal(fixing.move, work, [WARP], "sock")
    assert "Yarn 77 has no track" in refusal(fixing.delete, work, 77)


def test_one_undo_goes_through_the_edits_of_both_sweeps(editor):
    document = editor.document
    editor.do(fixing.delete, BINDER)
    document.turn(CROSSING)
    document.do(Edit("", {"annotations": Points.on_one_slice(5, [(20, 30)])}))
    editor.do(fixing.delete, WARP)
    document.turn(FIRST)
    assert [bool(each.stale) for each in editor.saved().sweeps] == [False, True]
    document.step(back=True)
    assert WARP in editor.curves and editor.work.sweep == FIRST
    document.step(back=True)
    assert editor.work.sweep == CROSSING and not editor.work.annotations
    document.step(back=True)
    assert editor.curves is editor.first and not editor.saved().has_stale_tracks


def test_a_second_deletion_under_an_id_that_a_run_has_reused_holds_too(editor):
    editor.do(fixing.delete, WARP)
    curves = editor.curves.replaced([editor.curves[WARP + 1].numbered(WARP)], [WARP + 1])
    editor.document.do(Edit("", {"curves": curves}))
    editor.do(fixing.delete, WARP)
    assert shapes(editor.found_again()) == shapes(editor.curves)


@pytest.mark.parametrize(
    ("pinned", "above", "kept"), [(False, 0, False), (True, 0, True), (False, 9, True)]
)
def test_only_an_unpinned_track_within_a_binder_is_its_crown(bound_project, pinned, above, kept):
    track = bound_project.tracks()[WARP]
    if pinned:
        bound_project.save_points("pins", Points(np.array([WARP]), track.position[9:10]))
    flat = Curve(0, 1, "binder", track.position - (0, above, 0), track.confidence, (2.0, 14.0))
    bound_project.save_binders([flat])
    assert (WARP in yarntrack.read_points(bound_project.folder / "tracks.csv").yarn) == kept
