"""Imports point one way: gui and cli, then the steps, then io and report, then the core."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import yarntrack

SOURCE = Path(yarntrack.__file__).parent
TOOLKITS = {"napari", "magicgui", "qtpy", "superqt", "vispy", "PySide6", "PyQt5", "PyQt6"}
CORE = 1  # where a module that is not named below belongs
LAYERS = {
    **dict.fromkeys(("yarns", "errors", "_version"), 0),
    "io": 2,
    "report": 3,
    **dict.fromkeys(("workflow", "inputs", "inspection", "batch", "demo"), 4),
    "gui": 5,
    **dict.fromkeys(("cli", "__main__", "__init__"), 6),
}


def imports():
    """Each (module's file, its top-level name in the package, a dotted name that it imports)."""
    for path in SOURCE.rglob("*.py"):
        owner = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path, owner, (prefix + name.name).split(".")) for name in node.names)


def test_only_the_gui_imports_napari_or_qt():
    users = {owner for _, owner, name in imports() if name[0] in TOOLKITS}
    assert users == {"gui"}


def test_imports_point_one_way():
    upward = [
        f"{path.relative_to(SOURCE)} imports {'.'.join(name)}"
        for path, owner, name in imports()
        if name[0] == "yarntrack" and LAYERS.get(name[1], CORE) > LAYERS.get(owner, CORE)
    ]
    assert not upward


def loaded_by(code):
    script = f"import sys, atexit\natexit.register(lambda: print(*sys.modules))\n{code}"
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    return set(output.splitlines()[-1].split())


def test_help_loads_nothing_heavy():
    loaded = loaded_by("from yarntrack.cli import main; main(['--help'])")
    assert "yarntrack.cli" in loaded
    assert not loaded & {"numpy", "pydantic", "scipy", "numba", "pandas", "matplotlib", *TOOLKITS}


def test_the_public_api_loads_without_a_gui():
    loaded = loaded_by("from yarntrack import *")
    assert "yarntrack.workflow" in loaded
    assert not loaded & TOOLKITS


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="follow"):
        _ = yarntrack.follow
