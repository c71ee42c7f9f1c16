from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from tests.fixtures.drawn import line, tubes
from yarntrack.errors import YarnTrackError
from yarntrack.fabric import Curve, Fabric
from yarntrack.io.exports.spreadsheets import yarn_table
from yarntrack.measurement import Weave
from yarntrack.measurement.diving import curve_table
from yarntrack.measurement.fibres import by_family, fibre_areas
from yarntrack.measurement.filling import NO_AIR, Census
from yarntrack.measurement.inspection import Inspection
from yarntrack.measurement.solids import Solids
from yarntrack.report.measurements import weave_section
from yarntrack.yarns import Family, Orientation, Track, Tracks

X = np.array([0.0, 0.0, 1.0])


def warp_of(fabric):
    curves = [curve for curve in fabric.curves if curve.family == "warp"]
    z = np.arange(fabric.labels.shape[0])
    tracks = Tracks.of(
        Track(
            c.yarn,
            0,
            np.transpose([np.interp(z, c.path[:, 0], c.path[:, a]) for a in (1, 2)]),
            np.ones(len(z)),
        )
        for c in curves
    )
    family = Family(tracks, Orientation(), np.array(curves[0].radii))
    labels = np.array([curve.label for curve in curves])
    return Weave(family, fabric.labels.shape, fabric.voxel_size, name="warp", labels=labels)


def test_a_turned_section_has_its_own_width_height_and_twist():
    side = np.array([0, np.sin(0.35), np.cos(0.35)])
    yarn = ("warp", line((-9, 20.3, 25), (70, 20.3, 25)), side, 5, 14)
    fabric = tubes((30, 40, 100), yarn, voxel=(2.0, 1.0, 0.5), microns=10)
    row = Solids(fabric, fibres=fibre_areas(20, 2.0, ["warp"], "mm")).table(np.array([1]))
    area = np.pi * 0.05 * 0.14
    true = {"width_mm": 0.28, "height_mm": 0.1, "area_mm2": area, "twist_deg": np.degrees(0.35)}
    true |= {"fibre_fraction_percent": 1 / area, "contact_percent": 0, "contacts": 0}
    assert {name: values[0] for name, values in row.items()} == pytest.approx(true, rel=0.04)


@pytest.fixture(scope="module")
def bars():
    """A weft of 8 x 20 voxels that lies on two warps of 10 x 24, in the air."""
    labels = np.zeros((60, 40, 80), np.uint16)
    labels[:, 20:30, 10:34], labels[:, 20:30, 44:68], labels[20:40, 12:20] = 1, 2, 3
    paths = [line((0, 24.5, x), (59, 24.5, x)) for x in (21.5, 55.5)]
    paths.append(line((29.5, 15.5, 0), (29.5, 15.5, 79)))
    curves = tuple(
        Curve(7 + i, 1 + i, family, path, np.ones(len(path)), (5, 12))
        for i, (family, path) in enumerate(zip(("warp", "warp", "weft"), paths, strict=True))
    )
    return Fabric(curves, labels, tuple(slice(0, side) for side in labels.shape), 1)


def test_contacts_name_the_yarns_and_their_shared_area(bars):
    solids = Solids(bars)
    contacts = solids.contacts()
    assert (contacts["yarn"].tolist(), contacts["other_yarn"].tolist()) == ([7, 8], [9, 9])
    assert contacts["area_voxels2"] == pytest.approx(20 * 24, rel=0.1)
    assert solids.table(np.array([3, 1]))["contacts"].tolist() == [2, 1]


def test_an_unsure_stretch_is_left_empty(bars):
    first = bars.curves[0]
    unsure = replace(first, confidence=np.where(first.path[:, 0] > 30, 0.05, 1))
    weave = warp_of(bars)
    Solids(replace(bars, curves=(unsure, *bars.curves[1:]))).describe(weave)
    area, z, owner = weave.sections["area"], weave.samples.slice, weave.samples.owner
    assert np.isnan(area[(owner == 0) & (z > 30)]).all()
    assert area[(owner == 1) | (z < 20)] == pytest.approx(240, rel=0.01)


@pytest.mark.parametrize(("tracked", "labelled"), [(2.5, 4), (4, 2.5)])
def test_the_wave_is_measured_where_it_is_less_flattened(tracked, labelled):
    def wavy(amplitude):
        z = np.linspace(-5, 205, 800)
        path = np.column_stack([z, 12 + amplitude * np.sin(z / 10), np.full(800, 12.0)])
        return tubes((200, 24, 24), ("warp", path, X, 4, 7))

    weave, fabric = warp_of(wavy(tracked)), wavy(labelled)
    Solids(fabric).describe(weave)
    assert weave.table()["amplitude_voxels"] == pytest.approx(4, rel=0.05)


def layers(matrix, voids):
    """Two layers of bars between air, with a third of the part between the bars."""
    labels, greys = np.zeros((2, 40, 60, 108))
    for i, (y, x) in enumerate(np.ndindex(2, 5)):
        labels[:, 12 + 24 * y : 24 + 24 * y, 24 * x - 6 * (x > 0) : 24 * x + 18] = i + 1
    greys[:, 12:48] = matrix
    greys[labels > 0] = 1
    greys[10:30, 27:33, 20 : 20 + voids] = 0
    greys = ndimage.gaussian_filter(greys, 0.7)
    return labels.astype(np.uint16), greys + np.random.default_rng(0).normal(0, 0.05, greys.shape)


@pytest.mark.parametrize("thickness_axis", [0, 1, 2])
@pytest.mark.parametrize(
    ("matrix", "voids", "porosity"), [(0.7, 40, 100 * 4800 / 155520), (0.7, 0, 0), (0, 0, None)]
)
def test_shares_are_of_the_part_and_only_resin_has_a_porosity(
    matrix, voids, porosity, thickness_axis
):
    labels, greys = (np.moveaxis(each, 1, thickness_axis) for each in layers(matrix, voids))
    path, families = np.zeros((2, 3)), ["warp"] * 5 + ["weft"] * 5
    curves = tuple(Curve(i, i + 1, f, path, np.ones(2), (6, 12)) for i, f in enumerate(families))
    region = tuple(slice(0, side) for side in labels.shape)
    census = Census(Fabric(curves, labels, region, thickness_axis))
    for z in range(0, len(labels), 20):
        box = (slice(z, min(z + 20, len(labels))), *region[1:])
        census.count(box, labels[box])
    filling = census.filling(greys)
    assert filling.volume == 40 * 36 * 108
    assert filling.families == pytest.approx({"warp": 100 / 3, "weft": 100 / 3})
    assert filling.porosity == (None if porosity is None else pytest.approx(porosity, abs=0.3))


def test_a_binder_has_a_row_beside_the_warp():
    z = np.linspace(-10, 90, 2000)
    dive = np.column_stack([z, 30.3 + 20 * np.tanh((z - 40) / 6), np.full(len(z), 12.3)])
    warp = ("warp", line((-9, 30.4, 36), (90, 30.4, 36)), X, 5, 10)
    fabric = tubes((80, 60, 50), warp, ("binder", dive, X, 3, 7), microns=100)
    solids = Solids(
        fabric, np.ones((80, 60, 50)), fibre_areas({"binder": 1500}, 1.8, fabric.families, "mm")
    )
    solids.describe(weave := warp_of(fabric))
    found = Inspection([weave], (), solids, {"binder": curve_table(fabric, "binder")})
    rows = yarn_table(found).set_index("family")
    length = np.linalg.norm(np.diff(fabric.curves[1].path, axis=0), axis=1).sum() / 10
    true = {"length_mm": length, "width_mm": 1.4, "area_mm2": np.pi * 0.21, "yarn": 11, "label": 2}
    assert rows.loc["binder", list(true)].to_dict() == pytest.approx(true, rel=0.03)
    assert rows["column"].isna().tolist() == [False, True]
    assert rows["fibre_fraction_percent"].isna().tolist() == [True, False]
    assert NO_AIR in found.notes and "more fibre than can be packed" in found.notes[-1]
    assert "porosity_percent" not in found.part()
    assert "<h3>Binder</h3>" in weave_section(found)


@pytest.mark.parametrize(
    ("tex", "density", "unit", "cure"),
    [
        ("800", "", "mm", "give the density"),
        ("800", "1.8", "voxels", "--voxel-size"),
        ("800", "1800", "mm", "g/cm³"),
        ("wrap=800", "1.8", "mm", "choose from warp, weft"),
        ("800", "warp=1.8", "mm", "weft has a tex but no density"),
        ("-1", "1.8", "mm", "above 0"),
        ("nan", "1.8", "mm", "above 0"),
        ("12k", "1.8", "mm", "give a number"),
    ],
)
def test_a_wrong_tex_or_density_gets_its_cure(tex, density, unit, cure):
    with pytest.raises(YarnTrackError, match=cure):
        fibre_areas(by_family(tex), by_family(density), ["warp", "weft"], unit)
