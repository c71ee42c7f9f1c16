from dataclasses import replace

import numpy as np
import pytest

from yarntrack import workflow
from yarntrack.io.exports.spreadsheets import defect_table
from yarntrack.measurement import Weave
from yarntrack.measurement.defects import find_defects
from yarntrack.measurement.inspection import Inspection
from yarntrack.report.measurements import weave_section
from yarntrack.simulation import PRESETS, Defect, simulate
from yarntrack.workflow import inputs
from yarntrack.workflow.measuring import measure
from yarntrack.yarns import Orientation, Tracks

PLANTED = [
    ("missing", Defect("missing", 3, 4)),
    ("broken", Defect("broken", 6, 5, 120, 150)),
    ("broken", Defect("broken", 9, 4, 200)),
    ("waviness", Defect("wavy", 12, 5, 80, 200, (0, 3), 50)),
    # It just touches the next yarn. Further, it would lie inside that one, as no yarn can.
    ("spacing", Defect("displaced", 15, 4, 100, 220, (4.9, 0))),
]


@pytest.fixture(scope="module")
def faulty():
    return simulate("demo", 4, [fault for _, fault in PLANTED])


def defects_in(sample, tracks=None):
    family = replace(sample.warp, tracks=tracks or sample.truth)
    return find_defects(Weave(family, sample.preset.shape))[0]


def is_at(defect, sample, fault):
    z, y, x = defect.position
    cell = (round(z), fault.column, fault.layer)
    last = fault.last or (fault.first if fault.kind == "broken" else np.inf)
    near = np.hypot(y - sample.weave.y[cell], x - sample.weave.x[cell]) < 4
    return near and fault.first - 10 <= z <= last + 10


def test_planted_defects_are_found_in_a_tracked_scan(faulty, tmp_path):
    folder = faulty.write(tmp_path / "scan")
    clicks = {name: folder / f"{name}.csv" for name in ("annotations", "seeds")}
    project = inputs.prepare(folder / "scan.tif", tmp_path / "run", **clicks)
    workflow.track(project)
    found = measure(project, sections=False).defects
    for kind, fault in PLANTED:
        assert any(d.kind == kind and is_at(d, faulty, fault) for d in found), (fault, found)
    assert len(found) <= len(PLANTED) + 1


def test_a_tracked_sound_scan_raises_nothing(tracked):
    assert measure(tracked[0], sections=False).defects == []


@pytest.mark.parametrize("name", ["root", "airfoil", "steep", "coupon"])
def test_trimmed_yarns_and_late_columns_are_not_defects(name):
    assert sum(len(defects_in(simulate(name, seed))) for seed in (21, 22, 23)) <= 1


def test_a_sound_weft_raises_next_to_nothing():
    sample = simulate("root", 21)
    assert len(find_defects(Weave(sample.weft, (460, 600, 300)))[0]) <= 2


def test_places_are_the_whole_scans_along_any_axis(faulty):
    plain = defects_in(faulty)
    assert [d.kind for d in plain] == [kind for kind, _ in PLANTED]
    family = replace(faulty.warp, orientation=Orientation(2, (10, 20, 30)))
    names = {plain[2].yarns[0]: "<b>=W9"}
    inspection = Inspection([Weave(family, faulty.preset.shape, (100, 100, 100), yarn_names=names)])
    moved = np.array([d.position for d in plain])[:, [1, 2, 0]] + (10, 20, 30)
    assert np.array([d.position for d in inspection.defects]) == pytest.approx(moved, abs=0.11)
    assert defect_table(inspection)["x_mm"].tolist() == pytest.approx(moved[:, 2] / 10)
    assert "3.1 mm" in inspection.defects[1].message
    page = weave_section(inspection)
    assert "&lt;b&gt;=W9" in page and "<b>=W9" not in page


@pytest.mark.parametrize(("column", "layer"), [(0, 3), (4, 0)])
def test_a_yarn_missing_on_the_outside(column, layer):
    fault = Defect("missing", column, layer)
    sample = simulate("coupon", 2, [fault])
    (found,) = defects_in(sample)
    assert found.kind == "missing" and is_at(found, sample, fault)


def test_a_missing_column_is_a_gap_in_the_spacing():
    sample = simulate("root", 2, [Defect("missing", 12, layer) for layer in range(14)])
    found = defects_in(sample)
    assert {d.kind for d in found} == {"spacing"} and len(found) <= 3
    assert "columns are" in found[0].message


def test_a_wrinkle_through_many_yarns_is_one_defect():
    wrinkle = [Defect("wavy", c, n, 250, 330, (4, 0), 40) for c in range(10, 16) for n in range(14)]
    (found,) = defects_in(simulate("root", 2, wrinkle))
    assert found.kind == "waviness" and len(found.yarns) > 50 and 250 < found.position[0] < 330


def test_a_taut_yarn_is_unusual_too():
    sample = simulate("steep", 2)
    track = sample.truth[sample.preset.yarn(10, 6)]
    ends = track.centres[:72].mean(axis=0), track.centres[-72:].mean(axis=0)
    taut = replace(track, centres=np.linspace(*ends, 400))
    found = defects_in(sample, sample.truth.replaced([taut]))
    assert [(d.kind, d.yarns) for d in found] == [("waviness", (track.yarn,))]


def test_a_gap_that_the_tracker_rode_over_is_a_break_but_blank_slices_are_not():
    sample = simulate(PRESETS["demo"], 2)

    def unseen(track):
        z = np.arange(track.first, track.last + 1)
        hidden = ((z >= 200) & (z < 230)) | ((track.yarn == 55) & (z >= 60) & (z < 90))
        return replace(track, confidence=np.where(hidden, 0.02, 0.95))

    (found,) = defects_in(sample, Tracks.of(map(unseen, sample.truth)))
    assert (found.kind, found.yarns, found.position[0]) == ("broken", (55,), 74)


def test_a_weave_without_regular_columns_is_still_searched(faulty):
    shifts = np.random.default_rng(0).uniform(-6, 6, (len(faulty.truth), 2))
    moved = (replace(t, centres=t.centres + s) for t, s in zip(faulty.truth, shifts, strict=True))
    tracks = Tracks.of(track for track in moved if len(track.centres) > 110)
    weave = Weave(replace(faulty.warp, tracks=tracks), faulty.preset.shape)
    found, _, (note,) = find_defects(weave)
    assert "missing yarns are not searched for" in note
    seen = {(defect.kind, defect.yarns[0]) for defect in found}
    assert {("broken", faulty.preset.yarn(9, 4)), ("waviness", faulty.preset.yarn(12, 5))} <= seen


def test_what_rests_on_an_unsure_track_is_no_defect(faulty):
    def findings(tracks):
        return find_defects(Weave(replace(faulty.warp, tracks=tracks), faulty.preset.shape))[:2]

    def lost(column, layer):
        track = faulty.truth[faulty.preset.yarn(column, layer)]
        return replace(track, confidence=np.where(track.position[:, 0] > 100, 0.05, 0.5))

    # The yarn that stops, the wavy one, and the neighbours of the missing and the displaced ones.
    tracks = faulty.truth.replaced([lost(9, 4), lost(12, 5), lost(3, 5), lost(15, 5)])
    defects, unsure = findings(tracks)
    assert [(d.kind, is_at(d, faulty, PLANTED[1][1])) for d in defects] == [("broken", True)]
    assert {place.kind for place in unsure} == {"unsure"}
    for _, fault in (PLANTED[0], *PLANTED[2:]):
        assert any(is_at(place, faulty, fault) for place in unsure), fault
    alone = [p for p in unsure if p.yarns == (faulty.preset.yarn(3, 5),)]
    assert [place.position[0] for place in alone] == [101]
    assert findings(faulty.truth)[1] == []


def test_a_neighbour_that_reads_faintly_for_a_moment_hides_no_displaced_yarn(faulty):
    track = faulty.truth[faulty.preset.yarn(15, 5)]
    dipped = replace(track, confidence=np.where(abs(track.position[:, 0] - 30) < 4, 0.2, 0.95))
    found = defects_in(faulty, faulty.truth.replaced([dipped]))
    assert [d.kind for d in found] == [kind for kind, _ in PLANTED]
