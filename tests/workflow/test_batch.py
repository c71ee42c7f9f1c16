"""Batches on real dask processes, all started here and on loopback."""

import json
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import openpyxl
import pandas as pd
import pytest
import tifffile
from distributed import Client

from yarntrack.cli import main
from yarntrack.errors import YarnTrackError
from yarntrack.project import Project
from yarntrack.simulation import Defect, simulate
from yarntrack.workflow.batch import Part, cluster, run_batch
from yarntrack.workflow.batch.ledger import Ledger
from yarntrack.workflow.batch.part import Recipe, is_finished, process

ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def write_part(path, seed, defects=()):
    path.parent.mkdir(exist_ok=True)
    tifffile.imwrite(path, simulate("small", seed, defects).scan)
    return path


def until(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


@pytest.fixture
def scheduler(tmp_path):
    """A scheduler's address, a client on it, and its two workers' processes by name."""
    with ExitStack() as stack:

        def start(program, *options):
            words = [sys.executable, "-m", f"distributed.cli.{program}", *ON_LOOPBACK, *options]
            started = subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.DEVNULL)
            stack.callback(started.wait)
            stack.callback(started.kill)
            return started

        file = tmp_path / "scheduler.json"
        start("dask_scheduler", "--port", "0", "--scheduler-file", file)
        options = ("--scheduler-file", file, "--no-nanny", "--nthreads", "1")
        workers = {name: start("dask_worker", *options, "--name", name) for name in "ab"}
        address = json.loads(until(lambda: file.exists() and file.read_text()))["address"]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield address, client, workers


def test_a_killed_worker_and_a_bad_scan_stop_nothing(tracked, scheduler, tmp_path):
    address, client, workers = scheduler
    scans = [write_part(tmp_path / "=sound.tif", 5)]
    scans.append(write_part(tmp_path / "007.tif", 6, [Defect("missing", 4, 2)]))
    scans.append(tmp_path / "cut & short.tif")
    scans[2].write_bytes(scans[0].read_bytes()[:5000])
    out, killed = tmp_path / "parts", []

    def kill_one_at_work(stage, share):
        if not killed and stage.startswith("Tracking"):
            until(lambda: len(list(out.glob("*/computed/model.json"))) == 2)
            killed.append(all(client.processing().values()))
            workers["a"].kill()

    batch = run_batch(tracked[0].folder, scans, out, scheduler=address, progress=kill_one_at_work)
    assert killed == [True] and len(client.nthreads()) == 1
    assert [part.status for part in batch.parts] == ["done", "done", "failed"]
    table = pd.read_csv(batch.table, dtype={"part": str})
    assert table["part"].tolist() == ["'=sound", "007", "cut & short"]
    assert table["yarns"][:2].tolist() == [60, 59]
    assert table["missing"][:2].tolist() == [0, 1]
    assert table["layer_spacing_mm"][:2].tolist() == pytest.approx([13 * 0.14] * 2, rel=0.05)
    assert "cut & short.tif" in table["error"][2]
    cells = openpyxl.load_workbook(out / "parts.xlsx").active["A"][1:3]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=sound", "s"), ("007", "s")]
    page = (out / "parts.html").read_text(encoding="utf-8")
    assert 'href="%3Dsound/report.html"' in page and "cut &amp; short" in page

    written = (out / "007" / "report.html").stat().st_mtime_ns
    shutil.copy(scans[0], scans[2])
    again = run_batch(tracked[0].folder, scans[1:], out, scheduler=address)
    assert [part.status for part in again.parts] == ["skipped", "done"]
    assert (out / "007" / "report.html").stat().st_mtime_ns == written
    assert pd.read_csv(again.table)["yarns"].tolist() == [60, 59, 60]

    jobs = {"a": (1, 0), "b": (7, 2)}
    outcomes = dict(cluster.outcomes(divmod, jobs, address, None, lambda stage, share: None))
    assert "ZeroDivisionError" in outcomes["a"] and outcomes["b"] == (3, 1)


def test_the_command_starts_its_own_cluster_and_does_both_families(tracked, tmp_path, capsys):
    scans = [write_part(tmp_path / "monday" / "scan.tif", 5), tmp_path / "tuesday" / "scan.tif"]
    words = ["batch", tracked[1].folder, *scans, "-o", tmp_path / "parts", "--workers", 1]
    assert main(list(map(str, words))) == 1
    said = capsys.readouterr().out
    assert "monday-scan: done" in said and "tuesday-scan: failed" in said
    row = pd.read_csv(tmp_path / "parts" / "parts.csv").iloc[0]
    assert row["warp_yarns"] == 60
    assert row["weft_width_mm"] == pytest.approx(18 * 0.14, rel=0.1)


def test_a_part_is_redone_only_as_far_as_it_changed(tracked, tmp_path):
    recipe, scan = Recipe.of(tracked[0].folder, None), write_part(tmp_path / "a.tif", 5)
    scan.symlink_to(scan.rename(tmp_path / "3f9a1c"))  # as data version control leaves it
    part = process(recipe, Part("a", str(scan)), tmp_path)
    assert Project.open(tmp_path / "a").scan.path == scan
    assert is_finished(recipe, part, tmp_path)
    assert not is_finished(Recipe.of(tracked[0].folder, 141), part, tmp_path)

    project = Project.open(tmp_path / "a")
    project.save_tracks(project.tracks().replaced(without=project.tracks().yarn[:1]))
    assert not is_finished(recipe, part, tmp_path)
    part = process(recipe, part, tmp_path)
    assert part.figures["yarns"] == 59

    assert "resolution" in process(Recipe.of(tracked[0].folder, 70), part, tmp_path)
    write_part(scan, 6)
    assert not is_finished(recipe, part, tmp_path)
    scan.unlink()
    assert is_finished(recipe, part, tmp_path)


def test_a_folder_that_is_not_ours_to_use_is_refused(tracked, tmp_path):
    def run():
        run_batch(tracked[0].folder, [tmp_path / "a.tif"], tmp_path)

    with Ledger.opened(tmp_path, ""), pytest.raises(YarnTrackError, match="Another batch"):
        run()
    (tmp_path / "parts.xlsx").write_text("orders")
    with pytest.raises(YarnTrackError, match="would be overwritten"):
        run()
    for text, reason in (('{"version": 2}', "newer"), ("{", "damaged")):
        (tmp_path / "batch.json").write_text(text)
        with pytest.raises(YarnTrackError, match=reason):
            run()
    assert (tmp_path / "parts.xlsx").read_text() == "orders"


def test_a_scheduler_that_is_not_there(tracked, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:  # holds a port that nobody else can answer on
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(YarnTrackError, match="No dask scheduler answers"):
            run_batch(tracked[0].folder, [tmp_path / "a.tif"], tmp_path, scheduler=address)
