"""Imports point one way, down the layers of docs/architecture.md, and never in a circle."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import yarntrack

SOURCE = Path(yarntrack.__file__).parent
TOOLKITS = {"napari", "magicgui", "qtpy", "superqt", "vispy", "PySide6", "PyQt5", "PyQt6"}
# From the top. Those that share a line do not import each other.
LAYERS = [
    "__main__",
    "__init__ cli",
    "gui",
    "workflow",
    "report",
    "project",
    "io",
    "simulation",
    "evaluation measurement segmentation",
    "fitting",
    "tracking",
    "model",
    "part",
    "imaging",
    "settings fabric",
    "yarns",
    "errors _version",
]
DEPTH = {name: depth for depth, line in enumerate(LAYERS) for name in line.split()}
MODULES = {
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCE.rglob("*.py")
}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in MODULES.items()}


def imported_by(module):
    """The modules that it names anywhere, also inside functions and for types alone."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (name.name for name in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for name in node.names:
                whole = f"{node.module}.{name.name}"
                yield whole if whole in MODULES else node.module


def layer(module):
    return [*module.split("."), "__init__"][1]


GRAPH = {module: set(imported_by(module)) & set(MODULES) for module in MODULES}


def test_only_the_gui_imports_napari_or_qt():
    users = {layer(m) for m in MODULES for name in imported_by(m) if name.split(".")[0] in TOOLKITS}
    assert users == {"gui"}


def test_imports_point_one_way():
    assert {layer(module) for module in MODULES} == set(DEPTH)
    upward = [
        f"{module} imports {other}"
        for module, others in GRAPH.items()
        for other in others
        if layer(other) != layer(module) and DEPTH[layer(other)] <= DEPTH[layer(module)]
    ]
    assert not upward


def test_no_files_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(MODULES)


def test_no_name_serves_two_files_or_two_classes():
    names = [path.name for path in MODULES.values() if path.name != "__init__.py"]
    for tree in TREES.values():
        names += [n.name for n in tree.body if isinstance(n, ast.ClassDef) and n.name[0] != "_"]
    assert [name for name, count in Counter(names).items() if count > 1] == []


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
