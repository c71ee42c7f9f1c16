"""The commands and their options. Those for the method come from `Settings`."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from yarntrack._version import __version__

PROJECT = "a folder that a run or the viewer saved to"


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"yarntrack: {message[0].upper()}{message[1:]}; see {self.prog} --help.\n")


def parser(words: Sequence[str]) -> Parser:
    """Only a command that is among `words` gets its options, which keeps --help quick."""
    top = Parser(
        prog="yarntrack",
        description="Follow every yarn through an X-ray CT scan of a woven composite.",
        epilog="New here? Try: yarntrack demo",
    )
    top.add_argument("--version", action="version", version=f"yarntrack {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str, *groups: Any) -> None:
        one = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        for group in groups if name in words else ():
            group(one)

    command("demo", "track every family of two simulated scans, and show the result", _demo)
    command("info", "say what would be opened, and its voxel size", _info, _opening)
    command("run", "fit, track, score and write the report", _inputs, _reference, _model, _all)
    command("view", "open a scan or a project in napari", _view, _scan)
    command("fit", "learn the model of the yarns", _inputs)
    command(
        "detect", "find the yarn centres on one slice, or in one image", _inputs, _model, _detect
    )
    command("track", "follow the yarns and write tracks.csv", _inputs, _model)
    command("evaluate", "score the tracks against a reference", _project, _reference, _json)
    command("report", "write report.html again", _project)
    command("measure", "measure the weave and flag defects", _project, _also, _measure, _json)
    command("export", "write the yarns for another program", _project, _also, _export)
    command("batch", "apply one model to many scans", _batch, _voxel_size)
    command("study", "plot the model's error against the amount of annotation", _inputs)
    return top


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in re.split(r"[,x]", text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give 140 or 140,70,70, not '{text}'") from None


def _slices(text: str) -> list[int] | str:
    try:
        return text if text == "all" else [int(part) for part in text.split(",") if part.strip()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give 'all' or 0,500,1000, not '{text}'") from None


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("give a path, not an empty word")
    return Path(text).expanduser()


def _file(to: Any, name: str, text: str, metavar: str = "FILE", **options: Any) -> None:
    to.add_argument(*name.split(), type=_path, metavar=metavar, help=text, **options)


def _project(one: Parser) -> None:
    _file(one, "source", PROJECT, "DIR")


def _json(one: Parser) -> None:
    one.add_argument("--json", action="store_true", help="print one JSON object, for scripts")


def _demo(one: Parser) -> None:
    one.add_argument("--no-gui", action="store_true", help="do not open napari")
    _file(one, "-o --output", "default: yarntrack-demo", "DIR", default=Path("yarntrack-demo"))


def _view(one: Parser) -> None:
    _file(one, "source", f"a scan, or {PROJECT}", "SCAN_OR_DIR", nargs="?")
    _file(one, "--with", "a project with the other family", "DIR", dest="also")


def _voxel_size(to: Any) -> None:
    text = "one side, or three as Z,Y,X; default: what the scan's file says"
    to.add_argument("--voxel-size", type=_numbers, metavar="MICRONS", help=text)


def _scan(one: Parser) -> Any:
    group = one.add_argument_group("the scan")
    add = group.add_argument
    add("--axis", type=int, choices=(0, 1, 2), help="the axis that the yarns run along; default 0")
    add("--region", metavar="Z0:Z1,Y0:Y1,X0:X1", help="work in this box only, as in 0:500,:,100:")
    _opening(group)
    return group


def _opening(to: Any) -> None:
    add = to.add_argument
    add("--shape", metavar="Z,Y,X", help="of a raw file, with the slowest axis first")
    add("--dtype", metavar="TYPE", help="of a raw file: uint16, float32, or '>u2' if big-endian")
    add("--offset", type=int, metavar="BYTES", help="of a raw file: the length of its header")
    add("--dataset", metavar="NAME", help="which volume of a file or folder that holds several")


def _info(one: Parser) -> None:
    _file(one, "source", "a scan's file, or a scanner's folder", "SCAN")
    _file(one, "--picture", "write the three middle cuts to this new PNG file")


def _inputs(one: Parser) -> None:
    from yarntrack.settings import Settings

    _file(one, "source", f"a scan, or {PROJECT}", "SCAN_OR_DIR")
    _file(one, "-o --output", "the project folder for a scan's results", "DIR")
    _file(one, "--annotations", "centres of a few yarns on a few slices, to learn from")
    _file(one, "--seeds", "centres to start from, whose ids are kept")
    _file(one, "--avoid", "the project of the other family, whose yarns are in the way", "DIR")
    _voxel_size(_scan(one))
    group = one.add_argument_group("the method", "What is not given is learnt from the data.")
    for name, field in Settings.model_json_schema()["properties"].items():
        text = field["description"].replace("%", "%%")
        group.add_argument(f"--{name.replace('_', '-')}", help=text, default=None, **_kind(field))


def _kind(field: dict[str, Any]) -> dict[str, Any]:
    """How argparse reads a field of this JSON schema."""
    field = field.get("anyOf", [field])[0]
    if "enum" in field:
        return {"choices": field["enum"]}
    if field["type"] == "boolean":
        return {"action": argparse.BooleanOptionalAction}
    if field["type"] == "array":
        return _kind(field["prefixItems"][0]) | {"nargs": 2, "metavar": ("HEIGHT", "WIDTH")}
    whole = field["type"] == "integer"
    return {"type": int if whole else float, "metavar": "N" if whole else "VALUE"}


def _model(one: Parser) -> None:
    _file(one, "--model", "apply the model of this project, and fit none", "DIR")


def _all(one: Parser) -> None:
    text = "find and track every family: warp, weft, binders, both directions of a braid"
    one.add_argument("--all", action="store_true", help=text)


def _reference(one: Parser) -> None:
    _file(one, "--reference", "true centres to score against; default: the annotations")
    text = "reference slices on which every yarn is marked: all, or a list such as 0,500"
    one.add_argument("--complete", type=_slices, metavar="SLICES", help=text)


def _detect(one: Parser) -> None:
    one.add_argument("--slice", type=int, metavar="N", help="default: the start slice")
    _file(one, "--to", "write the centres to this new CSV file, and do not start from them")


def _also(one: Parser) -> None:
    text = "another project on the same scan to include"
    _file(one, "--with", text, "DIR", dest="also", action="append", default=[])
    _voxel_size(one)


def _measure(one: Parser) -> None:
    text = "skip the sections, contacts and volumes, for which the scan is read"
    one.add_argument("--no-sections", action="store_true", help=text)
    text = "the yarns' grams a kilometre, for the fibre fraction: 800, or warp=800,weft=400"
    one.add_argument("--tex", metavar="G/KM", default="", help=text)
    text = "the fibres' density, likewise for all families or for each"
    one.add_argument("--density", metavar="G/CM3", default="", help=text)


def _export(one: Parser) -> None:
    from yarntrack.io.exports import KINDS

    _file(one, "file", "what to write; its suffix chooses the kind")
    one.add_argument("--kind", help=f"one of {', '.join(KINDS)}")
    text = "how far a thinned path may stray; in voxels if their size is unknown"
    one.add_argument("--tolerance", type=float, metavar="MM", help=text)
    text = "of a voxel mesh or of STL facets; default: a quarter or a sixth of a yarn's height"
    one.add_argument("--element-size", type=float, metavar="MM", help=text)
    text = "make a model of this box of the scan only, as in 0:200,:,100:300"
    # Under the name `region`, it would change the project's own.
    one.add_argument("--region", dest="box", metavar="Z0:Z1,Y0:Y1,X0:X1", help=text)
    text = "turn a model so that Z runs through the textile, as TexGen expects"
    one.add_argument("--thickness-along-z", action="store_true", help=text)
    one.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")


def _batch(one: Parser) -> None:
    _file(one, "model", "the project whose model and settings are applied", "MODEL_DIR")
    _file(one, "scans", "the scans of the parts", "SCAN", nargs="+")
    _file(one, "-o --output", "gets a project for each scan, and a table", "DIR", required=True)
    one.add_argument("--scheduler", metavar="ADDRESS", help="a dask cluster; default: a local one")
    one.add_argument("--workers", type=int, metavar="N", help="of the local cluster")
