"""Fixtures for every area. The session's ones are shared, so tests must not change them."""

import pytest
from hypothesis import settings

from yarntrack.simulation import simulate

pytest_plugins = [
    f"tests.fixtures.{name}"
    for name in ("bent", "commands", "files", "models", "packed", "released", "weaves")
]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """One process runs a whole folder: its tests share fixtures, and the viewer's the keyboard."""
    for item in items:
        folder = item.path.relative_to(config.rootpath / "tests").parts[0]
        item.add_marker(pytest.mark.xdist_group(folder))


@pytest.fixture(scope="session")
def sample():
    """A simulated scan of 60 warp yarns on 101 slices, with its truth and tables of points."""
    small = simulate("small")
    small.scan.flags.writeable = False
    return small


@pytest.fixture(scope="session")
def sample_folder(sample, tmp_path_factory):
    """The same on disk: scan.tif, annotations.csv, seeds.csv, reference.csv and the weft's."""
    return sample.write(tmp_path_factory.mktemp("sample"))
