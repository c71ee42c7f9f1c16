"""The set-up script's decisions. Its installing is exercised by running it, as CI does."""

import importlib.util
from pathlib import Path

import pytest

DPKG = "installed libgl1\ninstalled libglib2.0-0t64 libglib2.0-0 (= 2.80)\nconfig-files xvfb\n"


@pytest.fixture
def start(monkeypatch, tmp_path):
    """The script on a Debian that has few packages, with its commands noted and not run."""
    spec = importlib.util.spec_from_file_location("start", Path(__file__).parents[1] / "start.py")
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    script.calls = []
    script.call = lambda *words, cwd=None: script.calls.append(" ".join(map(str, words))) or 0
    script.ENVIRONMENT, script.PYTHON = tmp_path, tmp_path / "python"
    script.PYTHON.touch()
    script.has_screen = lambda: False
    monkeypatch.setattr("shutil.which", lambda name: name)
    monkeypatch.setattr("subprocess.check_output", lambda *words, text: DPKG)
    monkeypatch.setattr("os.geteuid", lambda: 0, raising=False)
    return script


def test_root_gets_the_packages_and_a_virtual_screen(start):
    assert start.main(["test", "-k", "gui"]) == 0
    (install,) = (call.split() for call in start.calls if "apt-get install" in call)
    assert {"xvfb", "libxcb-shape0", "imagej"} <= set(install)
    assert not {"libgl1", "libglib2.0-0"} & set(install)
    assert start.calls[-1].startswith("xvfb-run") and start.calls[-1].endswith("pytest -k gui")


def test_others_get_the_line_to_run(start, monkeypatch):
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    with pytest.raises(SystemExit, match=r"\nsudo apt-get update && sudo apt-get install .* xvfb"):
        start.main(["test"])
    assert not start.calls


def test_the_demo_without_a_screen_installs_once_and_no_system_package(start):
    start.main(["demo"])
    first = len(start.calls)
    start.main(["demo"])
    assert start.calls[first:] == [f"{start.PYTHON} -m yarntrack demo"]
    assert any(".[gui]" in call for call in start.calls)
    assert not any("apt-get" in call or " mypy " in call for call in start.calls)
