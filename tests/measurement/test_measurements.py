from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from yarntrack.errors import YarnTrackError
from yarntrack.measurement import Weave
from yarntrack.measurement.inspection import Inspection
from yarntrack.report.measurements import weave_section
from yarntrack.simulation import simulate
from yarntrack.yarns import Family, Orientation, Track, Tracks


def family_of(paths, firsts=None, radii=(3.0, 5.0)):
    firsts = firsts or [0] * len(paths)
    pairs = enumerate(zip(firsts, paths, strict=True))
    tracks = Tracks.of(Track(i, first, path, np.ones(len(path))) for i, (first, path) in pairs)
    return Family(tracks, Orientation(), np.array(radii))


def test_a_sine_wave_has_its_textbook_values():
    z = np.arange(801)
    path = np.column_stack([50 + 4 * np.sin(2 * np.pi * z / 100), np.full(801, 30)])
    row = Weave(family_of([path]), (801, 99, 99), (50, 200, 100)).table()
    slope = 0.8 * 2 * np.pi / 5 * np.cos(np.linspace(0, 2 * np.pi, 1000, endpoint=False))
    stretch = np.hypot(1, slope).mean()
    expected = {
        "length_mm": 40 * stretch,
        "crimp_percent": 100 * (stretch - 1),
        "amplitude_mm": 0.8,
        "wavelength_mm": 5,
        "misalignment_deg": np.degrees(np.arctan(abs(slope))).mean(),
    }
    steepest = np.degrees(np.arctan(slope.max()))
    assert row["max_misalignment_deg"][0] == pytest.approx(steepest, rel=0.02)
    assert {name: row[name][0] for name in expected} == pytest.approx(expected, rel=0.015)


def test_the_curve_of_a_part_is_not_crimp():
    z = np.arange(1000)
    wave = 3 * np.sin(2 * np.pi * z / 80)
    flat, curved = (
        Weave(family_of([np.column_stack([wave + bow, 0 * z])]), (1000, 99, 99)).table()
        for bow in (0, 60 * (z / 500 - 1) ** 2)
    )
    assert curved["crimp_percent"] == pytest.approx(flat["crimp_percent"], rel=0.05)
    assert curved["amplitude_voxels"] == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize("name", ["root", "airfoil", "steep", "coupon"])
def test_paths_agree_with_the_simulation(name):
    sample = simulate(name, seed=7)
    preset, weave = sample.preset, Weave(sample.warp, sample.preset.shape)
    steps = [np.diff(track.position, axis=0) for track in sample.truth]
    length = np.array([np.linalg.norm(step, axis=1).sum() for step in steps])
    chord = np.array([np.linalg.norm(step.sum(axis=0)) for step in steps])
    expected = {
        "crimp_percent": np.median(100 * (length / chord - 1)),
        "amplitude_voxels": preset.crimp,
        "wavelength_voxels": preset.period,
        "layer_spacing_voxels": preset.pitch[0],
        "column_spacing_voxels": preset.pitch[1],
    }
    summary, table = weave.summary(), weave.table()
    assert {name: summary[name] for name in expected} == pytest.approx(expected, rel=0.05)
    assert table["length_voxels"] == pytest.approx(length, rel=0.01)
    assert (table["column"] * preset.layers + table["layer"] == table["yarn"]).all()
    cut = sample.truth.last < preset.shape[0] - 10
    assert set(table["end"][cut]) <= {"surface"}
    assert set(table["end"][sample.truth.last == preset.shape[0] - 1]) == {"border"}


def test_less_than_a_wave_gives_no_wavelength(sample):
    inspection = Inspection([Weave(sample.warp, sample.scan.shape)])
    assert "wavelength_voxels" not in inspection.weaves[0].summary()
    assert "No whole wave" in inspection.text()


def true_size(sample, weave):
    """Height and width at each sample, in voxels and square to the path."""
    samples = weave.samples
    column, layer = np.divmod(weave.tracks.yarn[samples.owner], sample.preset.layers)
    at = (np.rint(samples.slice).astype(int), column, layer)
    in_slice = 2 * np.array([sample.weave.ry[at], sample.weave.rx[at]])
    return in_slice / np.hypot(1, weave.paths.slope @ weave.axes.T).T


@pytest.mark.parametrize(("guess", "grey"), [(0.75, lambda v: v), (1.3, lambda v: 9.0 - v / 7.0)])
def test_sections_come_from_the_image_whatever_the_guess_and_grey_range(woven, guess, grey):
    weave = Weave(replace(woven.warp, radii=woven.warp.radii * guess), woven.scan.shape)
    weave.measure_sections(grey(woven.scan))
    for name, true in zip(("height", "width"), true_size(woven, weave), strict=True):
        assert np.nanmedian(weave.sections[name] / true) == pytest.approx(1, abs=0.05)
        known = np.isfinite(weave.sections[name])
        assert np.corrcoef(weave.sections[name][known], true[known])[0, 1] > 0.7


def test_a_turned_scan_measures_the_same(woven):
    angle = np.radians(30)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    scan = ndimage.rotate(woven.scan[:120], 30, axes=(1, 2), order=1, cval=60)
    middles = [(np.array(each.shape[1:]) - 1) / 2 for each in (woven.scan, scan)]
    tracks = Tracks.of(track.between(0, 119) for track in woven.truth)
    moved = replace(tracks, centres=(tracks.centres - middles[0]) @ turn.T + middles[1])
    metric = np.diag(1 / woven.warp.radii) @ turn.T
    plain = Weave(replace(woven.warp, tracks=tracks), (120, 110, 160))
    turned = Weave(replace(woven.warp, tracks=moved), scan.shape, metric=metric)
    plain.measure_sections(woven.scan)
    turned.measure_sections(scan)
    assert turned.summary() == pytest.approx(plain.summary(), rel=0.04)


def test_maps_show_where_things_are(woven):
    stretched = woven.truth.centres * np.where(woven.truth.centres[:, 1:] > 83, (1.15, 1), 1)
    tracks = replace(woven.truth, centres=stretched)
    family = Family(tracks, Orientation(2, (10, 20, 30)), woven.warp.radii)
    found = Weave(family, (290, 130, 160)).maps()["layer_spacing"]
    assert (found.axes, found.extent) == ((2, 1), ((29.5, 319.5), (19.5, 179.5)))
    half = found.values.shape[1] // 2
    assert np.nanmean(found.values[:, : half - 1]) == pytest.approx(13, rel=0.03)
    assert np.nanmean(found.values[:, half + 2 :]) == pytest.approx(13 * 1.15, rel=0.03)


@pytest.mark.parametrize(
    "shifts", [np.random.default_rng(3).uniform(0, 22, 8), np.arange(9) % 3 * 7.3]
)
def test_plies_that_slide_over_each_other_keep_their_layers(shifts):
    z = np.arange(200)[:, None]
    places = [(10 * ply, 22 * i + shift) for ply, shift in enumerate(shifts) for i in range(9)]
    paths = [np.add(place, 20) + np.sin(z / 10) * (2, 0) for place in places]
    table = Weave(family_of(paths, radii=(3, 9)), (200, 130, 260)).table()
    assert np.median(table["column_spacing_voxels"]) == pytest.approx(22, rel=0.02)
    assert np.nanmedian(table["layer_spacing_voxels"]) == pytest.approx(10, rel=0.05)
    assert (table["layer"] == table["yarn"] // 9).all()


def test_loose_fibres_have_no_lattice_and_no_defects():
    rng = np.random.default_rng(1)
    z = np.arange(50)[:, None]
    paths = [rng.uniform(20, 180, 2) + z * rng.normal(0, 0.2, 2) for _ in range(600)]
    family = family_of(paths, rng.integers(0, 70, 600).tolist(), (2.5, 2.5))
    inspection = Inspection([Weave(family, (120, 200, 200))])
    table = inspection.weaves[0].table()
    assert (inspection.defects, set(table["column"])) == ([], {-1})
    assert "No regular columns" in inspection.notes[0]
    assert np.mean(table["end"] == "inside") > 0.5


@pytest.mark.filterwarnings("error")
@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.integers(0, 30), st.integers(1, 60)), min_size=1, max_size=7),
    st.booleans(),
)
def test_any_few_tracks_can_be_measured_and_shown(lives, in_line):
    rng = np.random.default_rng(len(lives))
    paths = [np.full((n, 2), (8.0 * i, 20)) for i, (_, n) in enumerate(lives)]
    paths = paths if in_line else [path + rng.normal(size=path.shape).cumsum(0) for path in paths]
    weave = Weave(family_of(paths, [first for first, _ in lives]), (90, 60, 40))
    weave.measure_sections(rng.integers(0, 2 - in_line, (90, 60, 40)))
    assert (weave.table()["length_voxels"] >= weave.tracks.lengths - 1.001).all()
    assert "Length (voxels)" in weave_section(Inspection([weave]))


def test_no_tracks_is_said_plainly():
    with pytest.raises(YarnTrackError, match="no tracks"):
        Weave(family_of([]), (9, 9, 9))


def test_strayed_tracks_do_not_renumber_the_columns():
    sample = simulate("root", 7)
    pieces = [sample.truth[sample.preset.yarn(17, layer)].between(450, 599) for layer in (6, 7)]
    strays = [replace(t, yarn=900 + t.yarn, centres=t.centres + np.array([0, 4.0])) for t in pieces]
    family = replace(sample.warp, tracks=sample.truth.replaced(strays))
    table = Weave(family, sample.preset.shape).table()
    assert np.mean(table["column"] * 14 + table["layer"] == table["yarn"]) > 0.98


def test_a_centroid_that_jumps_sideways_adds_no_crimp():
    z = np.arange(600)
    wave, jumps = 6 * np.sin(2 * np.pi * z / 150), 4.0 * (z % 75 < 15)
    smooth, squeezed = (
        Weave(family_of([np.column_stack([wave, x])], radii=(6, 30)), (600, 99, 99)).table()
        for x in (0 * z, jumps)
    )
    assert squeezed["crimp_percent"] == pytest.approx(smooth["crimp_percent"], rel=0.03)


def test_slanting_columns_are_spaced_square_to_their_yarns():
    drift = np.arange(100)[:, None] * (0, 0.6)
    paths = [drift + np.array([20 + 10 * y, 20 + 25 * x]) for y, x in np.ndindex(4, 5)]
    summary = Weave(family_of(paths, radii=(3, 9)), (100, 70, 220)).summary()
    assert summary["column_spacing_voxels"] == pytest.approx(25 / np.hypot(1, 0.6), rel=0.01)
