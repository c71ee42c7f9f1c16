"""What is no weave is warned of or refused, and a sound run is not."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import yarntrack
from yarntrack.workflow.judging import judge


@pytest.fixture
def run(command, tmp_path):
    def track(scan, *options):
        tifffile.imwrite(tmp_path / "scan.tif", scan, photometric="minisblack")
        return command("track", tmp_path / "scan.tif", "-o", tmp_path / "out", *options)

    return track


def doubted(done):
    warned = any(line.startswith("Warning:") for line in done.err.splitlines())
    return warned or (done.status != 0 and "no yarns running" in done.err)


def radiographs(scan):
    block = scan[:, :, 100:200].astype(np.float32)
    turned = (ndimage.rotate(block, a, (1, 2), False, order=0) for a in np.arange(0, 180, 3))
    return np.stack([np.exp(-one.mean(axis=1) / 2e4) for one in turned])


@pytest.mark.parametrize("kind", ["foam", "noise", "radiographs", "scrambled"])
def test_what_is_no_weave_is_never_passed_in_silence(kind, run, foam, closeup):
    scans = {
        "foam": lambda: foam,
        "noise": lambda: np.random.default_rng(0).integers(0, 255, (60, 90, 90), np.uint8),
        "radiographs": lambda: radiographs(closeup.scan),
        "scrambled": lambda: closeup.scan[:60].reshape(60, 300, 100),
    }
    assert doubted(run(scans[kind]()))


def test_the_wrong_axis_is_told_the_right_one(run, rods):
    scan, _ = rods(lambda distance, rod: 1.0 * (distance < 6), (110, 150, 180))
    done = run(np.moveaxis(scan, 0, 2))
    assert doubted(done)
    assert "--axis 2" in done.err


def test_slices_along_the_layers_are_told_an_axis_of_the_weave(run, closeup):
    done = run(closeup.scan, "--axis", 1)
    assert doubted(done)
    assert "--axis 0" in done.err or "--axis 2" in done.err


def test_a_sound_run_has_no_warning_until_tracks_are_lost_or_astray(run, closeup, tmp_path):
    done = run(closeup.scan)
    assert (done.status, doubted(done)) == (0, False)
    project = yarntrack.Project.open(tmp_path / "out")
    tracks = project.tracks()
    assert "explain only" in judge(project, tracks.replaced(without=tracks.yarn[::2]))[0].cause
    tracks.centres[:, 0] += 11
    assert "second reading" in judge(project, tracks)[0].cause


def test_one_image_gives_centres_and_noise_gives_none_in_silence(command, closeup, tmp_path):
    def detect(name, image):
        Image.fromarray(image.astype(np.uint8)).save(tmp_path / f"{name}.png")
        to = tmp_path / f"{name}.csv"
        return command("detect", tmp_path / f"{name}.png", "-o", tmp_path / name, "--to", to)

    done = detect("tows", closeup.scan[70] >> 8)
    assert (done.status, doubted(done)) == (0, False)
    y, x = np.loadtxt(tmp_path / "tows.csv", delimiter=",", skiprows=1)[:, 2:4].astype(int).T
    assert len(y) >= 8
    assert np.mean(closeup.families[closeup.labels[70, y, x]] == 0) > 0.9
    assert (tmp_path / "tows" / "overlay.png").exists()
    assert doubted(detect("noise", np.random.default_rng(0).integers(0, 255, (200, 200))))
