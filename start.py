#!/usr/bin/env python3
"""Set up Yarn Tracker in .venv beside this file, and run it. Needs only Python 3.11 or newer.

python start.py demo              or any other yarntrack command
python start.py test [ARGS]       the tests, on two cores; or pytest with ARGS
python start.py check             ruff, mypy and the tests
python start.py python ARGS       the environment's Python, as for the benchmarks
"""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
QT_PACKAGES = [
    *("libgl1", "libegl1", "libglib2.0-0", "libdbus-1-3", "libfontconfig1"),
    *("libxkbcommon-x11-0", "libxcb-cursor0", "libxcb-icccm4", "libxcb-keysyms1", "libxcb-shape0"),
]
XVFB_PACKAGES = ["xvfb", "xauth"]
# The tests open exports in ImageJ and CalculiX, and write the container of a Zeiss file with gsf.
PEER_PACKAGES = ["imagej", "calculix-ccx", "libgsf-bin"]
IN_PARALLEL = ["--numprocesses", "2", "--dist", "loadgroup"]


def call(*command: str | Path, cwd: Path | None = None) -> int:
    return subprocess.call([str(word) for word in command], cwd=cwd)


def set_up(development: bool) -> None:
    """Install the project, unless that was done from this same pyproject.toml and folder."""
    import tomllib

    project = (ROOT / "pyproject.toml").read_bytes()
    digest = hashlib.sha256(project + os.fsencode(ROOT)).hexdigest()
    stamp = ENVIRONMENT / ("installed-dev" if development else "installed")
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing into {ENVIRONMENT}; this takes a minute or two, once.", file=sys.stderr)
    if not PYTHON.exists():
        create_environment()
    wanted = ["--editable", ".[gui]"]
    if development:
        wanted += tomllib.loads(project.decode())["dependency-groups"]["dev"]
    pip = (PYTHON, "-m", "pip", "install", "--quiet")
    uv = (PYTHON, "-m", "uv", "pip", "install", "--quiet", "--compile-bytecode", "--python", PYTHON)
    # uv is much quicker, but only pip knows of a mirror or a proxy that is set in pip.conf.
    if (call(*pip, "uv") or call(*uv, *wanted, cwd=ROOT)) and call(*pip, *wanted, cwd=ROOT):
        sys.exit("The packages could not be installed: check the network, then run this again.")
    for done in (stamp, ENVIRONMENT / "installed"):
        done.write_text(digest)


def create_environment() -> None:
    try:
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    except (subprocess.CalledProcessError, SystemExit):
        PYTHON.unlink(missing_ok=True)
        sys.exit("This Python cannot make environments: on Debian, install python3-venv first.")


def missing(packages: list[str]) -> list[str]:
    """Those that Debian's package manager lacks. Other systems are taken to have them all."""
    if not shutil.which("dpkg-query"):
        return []
    fields = "${db:Status-Status} ${Package} ${Provides}\n"
    listing = subprocess.check_output(["dpkg-query", "--show", "--showformat", fields], text=True)
    present = {
        name.rstrip(",")
        for line in listing.splitlines()
        if line.startswith("installed ")
        for name in line.split()[1:]
    }
    return [package for package in packages if package not in present]


def install_system(packages: list[str]) -> None:
    """Install what Qt and the tests need on Linux, or say how to."""
    packages = missing(packages)
    if not packages:
        return
    install = ["apt-get", "install", "-y", "--no-install-recommends", *packages]
    if os.geteuid() == 0:
        call("apt-get", "update", "-qq")
        if call("env", "DEBIAN_FRONTEND=noninteractive", *install, "-qq") == 0:
            return
    line = f"sudo apt-get update && sudo {' '.join(install)}"
    sys.exit(f"Some system packages are missing. Run this, then try again:\n{line}")


def has_screen() -> bool:
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def test(arguments: list[str]) -> int:
    screen: tuple[str, ...] = ()
    if not has_screen():
        if not shutil.which("xvfb-run"):
            sys.exit("The tests open real windows and there is no screen: install xvfb-run.")
        screen = ("xvfb-run", "--auto-servernum", "--server-args=-screen 0 1600x1000x24")
    return call(*screen, PYTHON, "-m", "pytest", *(arguments or IN_PARALLEL), cwd=ROOT)


def check() -> int:
    tools = (("ruff", "check"), ("ruff", "format", "--check"), ("mypy",))
    failed = [call(PYTHON, "-m", *tool, cwd=ROOT) for tool in tools]
    return int(any([*failed, test([])]))


def main(words: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Yarn Tracker needs Python 3.11 or newer: run this file with one.")
    if not words:
        print(__doc__)
        return 0
    command, *arguments = words
    if command in ("test", "check"):
        install_system(QT_PACKAGES + PEER_PACKAGES + ([] if has_screen() else XVFB_PACKAGES))
    elif command in ("demo", "view") and has_screen() and "--no-gui" not in arguments:
        install_system(QT_PACKAGES)
    set_up(development=command in ("test", "check", "python"))
    if command == "test":
        return test(arguments)
    if command == "check":
        return check()
    return call(PYTHON, *(arguments if command == "python" else ["-m", "yarntrack", *words]))


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
