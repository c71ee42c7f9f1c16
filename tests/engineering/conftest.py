"""Weaves measured on true paths, and one part that is really tracked."""

from dataclasses import replace

import numpy as np
import pytest

from yarntrack import workflow
from yarntrack.measurement import Weave
from yarntrack.measurement.inspection import Inspection
from yarntrack.simulation import PRESETS, simulate
from yarntrack.workflow import inputs

VOXEL = (200.0, 100.0, 150.0)  # microns; unequal, so that no two axes can be confused


@pytest.fixture(scope="session")
def woven():
    """Long enough for two waves of the warp."""
    return simulate(replace(PRESETS["small"], shape=(290, 110, 160), trimmed=0.2))


@pytest.fixture(scope="session")
def both(woven):
    """Warp and weft from their true paths, with sections from the image."""
    weaves = []
    for name, family in (("warp", woven.warp), ("weft", woven.weft)):
        stack = np.ascontiguousarray(woven.scan.transpose(family.orientation.order))
        weaves.append(Weave(family, stack.shape, VOXEL, name=name))
        weaves[-1].measure_sections(stack)
    return Inspection(weaves)


@pytest.fixture(scope="session")
def tracked(sample_folder, tmp_path_factory):
    """The projects of the small sample's warp and weft."""
    folder, scan = tmp_path_factory.mktemp("tracked é"), sample_folder / "scan.tif"
    tables = {name: sample_folder / f"{name}.csv" for name in ("annotations", "seeds")}
    warp = inputs.prepare(scan, folder / "warp", voxel_size=140, **tables)
    workflow.run(warp)
    annotations = sample_folder / "weft_annotations.csv"
    weft = inputs.prepare(scan, folder / "weft", axis=2, avoid=warp.folder, annotations=annotations)
    workflow.run(weft)
    return warp, weft
