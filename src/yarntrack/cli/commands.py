"""One function a command, named as the command is. Results go to standard output."""

from __future__ import annotations

import json
import os
import sys
from argparse import Namespace
from dataclasses import asdict
from typing import TYPE_CHECKING

from yarntrack import workflow
from yarntrack.cli import summaries
from yarntrack.cli.terminal import Terminal
from yarntrack.errors import YarnTrackError
from yarntrack.io.points import write_points
from yarntrack.io.scans import open_scan
from yarntrack.io.scans.single_image import open_scan_or_image
from yarntrack.project import Project
from yarntrack.settings import Settings
from yarntrack.workflow import caveats
from yarntrack.workflow.inputs import prepare, saved_model, stack_slice
from yarntrack.workflow.judging import judge_image

if TYPE_CHECKING:
    from yarntrack.model import Model

_PASSED_ON = {
    *("annotations", "seeds", "reference", "complete", "axis", "region", "voxel_size", "avoid"),
    *Settings.model_fields,
}
_LEARNT = ("yarn_size", "patch_size", "neighbour_radius", "neighbour_count", "step_components")


def _prepared(options: Namespace, terminal: Terminal) -> tuple[Project, Model | None]:
    """The project that the options describe, and the saved model that they apply to it."""
    given = {name: value for name, value in vars(options).items() if value is not None}
    model = saved_model(given["model"]) if "model" in given else None
    if model is not None:
        for name in _LEARNT:
            if name in given:
                option = f"--{name.replace('_', '-')}"
                raise YarnTrackError(f"A saved model has its own {option}: leave out one of them.")
        if given.setdefault("method", model.method) != model.method:
            raise YarnTrackError(f"That model is for --method {model.method}: leave out --method.")
    source = options.source
    if not Project.is_project(source):
        opener = open_scan_or_image if options.command == "detect" else open_scan
        source = opener(
            source, **{key: given.get(key) for key in ("shape", "dtype", "offset", "dataset")}
        )
    passed = {name: given[name] for name in _PASSED_ON.intersection(given)}
    if given.get("all") and not {"axis", "annotations", "seeds", "reference"} & set(given):
        passed["axis"] = "auto"
    terminal.patient_in = workflow.TRACKING
    return prepare(source, given.get("output"), tell=terminal.note, **passed), model


def _opened(options: Namespace, terminal: Terminal) -> Project:
    """An existing project. It is written to, and so must be free, only if an option changes it."""
    project = Project.open(options.source)
    if any(getattr(options, name, None) is not None for name in _PASSED_ON):
        options.source = project.folder
        return _prepared(options, terminal)[0]
    return project


def _tell(project: Project, terminal: Terminal) -> None:
    for note in workflow.notes(project):
        terminal.note(note)
    for warning in caveats.warnings(project):
        terminal.note(str(warning))


def _summary(project: Project) -> str:
    tracked = project.as_tracked()
    return summaries.tracks(tracked, tracked.family().tracks)


def _run(
    project: Project, terminal: Terminal, model: Model | None = None, everything: bool = False
) -> None:
    evaluation = workflow.run(project, terminal, model, all_families=everything)
    _tell(project, terminal)
    terminal.result(_summary(project))
    terminal.result(summaries.scores(evaluation))
    terminal.result(f"Report: {project.folder / 'report.html'}")


def run(options: Namespace, terminal: Terminal) -> None:
    project, model = _prepared(options, terminal)
    _run(project, terminal, model, options.all)


def fit(options: Namespace, terminal: Terminal) -> None:
    project, _ = _prepared(options, terminal)
    with project.lock():
        model = workflow.fit(project, terminal)
    for note in workflow.notes(project):
        terminal.note(note)
    terminal.result(summaries.model(project, model))


def detect(options: Namespace, terminal: Terminal) -> None:
    if options.to and options.to.exists():
        raise YarnTrackError(f"{options.to} already exists: choose another name.")
    project, model = _prepared(options, terminal)
    project = project.as_tracked()
    z = None if options.slice is None else stack_slice(project, options.slice)
    with project.lock():
        if model is not None:
            project.save_model(workflow.adapted(project, model))
        workflow.ready_model(project, terminal)
        z = workflow.start_slice(project) if z is None else z
        found = workflow.detect(project, z, save=options.to is None)
        picture = workflow.write_overlay(project, z, found)
        if project.stack.shape[0] == 1:
            for warning in judge_image(project, workflow.ready_model(project)):
                terminal.note(str(warning))
    if options.to:
        write_points(options.to, project.files.to_scan(found.to_scan(project.orientation)))
    z += project.orientation.origin[project.axis]
    path = options.to or project.computed / "detected.csv"
    terminal.result(f"{len(found):,} centres on slice {z}: {path}")
    terminal.result(f"Overlay: {picture}")
    if not len(found):
        terminal.note("No spot looks enough like a yarn: lower --threshold, or give --yarn-size.")


def track(options: Namespace, terminal: Terminal) -> None:
    project, model = _prepared(options, terminal)
    with project.lock():
        if model is not None:
            project.save_model(workflow.adapted(project, model))
        workflow.track(project, terminal)
    _tell(project, terminal)
    terminal.result(_summary(project))


def evaluate(options: Namespace, terminal: Terminal) -> None:
    project = _opened(options, terminal)
    evaluation = workflow.evaluate(project)
    # A script still gets the warnings, which need no reference.
    if not options.json and not len(evaluation.counted) + len(evaluation.left_out):
        raise YarnTrackError(f"{project.folder} has nothing to score against: give --reference.")
    _tell(project, terminal)
    figures = evaluation.to_dict(project.orientation)
    if options.json:
        warnings = [asdict(warning) for warning in caveats.warnings(project)]
        terminal.result(json.dumps({"version": 1, **figures, "warnings": warnings}))
    else:
        if figures["slices"]:
            terminal.result(summaries.slice_table(figures["slices"]))
        terminal.result(summaries.scores(evaluation))


def report(options: Namespace, terminal: Terminal) -> None:
    terminal.result(f"Report: {workflow.write_report(_opened(options, terminal))}")


def study(options: Namespace, terminal: Terminal) -> None:
    from yarntrack.evaluation.study import annotation_study, teaching_study
    from yarntrack.report.study_plot import save_study

    project, _ = _prepared(options, terminal)
    with project.lock():
        annotations = project.points("annotations")
        trials = annotation_study(workflow.stack(project), annotations, project.settings, terminal)
        plot = save_study(trials, project.computed)
        taught = teaching_study(workflow.stack(project), annotations, project.settings, terminal)
    terminal.result(summaries.study(trials))
    if taught:
        terminal.result(summaries.teaching(taught))
    terminal.result(f"Plot: {plot}")


def measure(options: Namespace, terminal: Terminal) -> None:
    from yarntrack.measurement.fibres import by_family
    from yarntrack.workflow import measuring

    tex, density = by_family(options.tex), by_family(options.density)
    project = _opened(options, terminal)
    found = measuring.measure(
        project,
        sections=not options.no_sections,
        also=options.also,
        progress=terminal,
        tex=tex,
        density=density,
    )
    page = measuring.save_measurements(project, found)
    if options.json:
        for warning in found.warnings:
            terminal.note(warning)
        terminal.result(json.dumps(found.summary()))
    else:
        terminal.result(f"{found.text()}\nMeasurements: {page}")


def export(options: Namespace, terminal: Terminal) -> None:
    from yarntrack.workflow import exporting

    written = exporting.export(
        _opened(options, terminal),
        options.kind,
        options.file,
        tolerance=options.tolerance,
        element_size=options.element_size,
        region=options.box,
        thickness_along_z=options.thickness_along_z,
        also=options.also,
        overwrite=options.overwrite,
        progress=terminal,
    )
    sentence, *warnings = written.split("\nWarning: ")
    for warning in warnings:
        terminal.note(f"Warning: {warning}")
    terminal.result(sentence)


def batch(options: Namespace, terminal: Terminal) -> int:
    from yarntrack.workflow.batch import run_batch

    done = run_batch(
        options.model,
        options.scans,
        options.output,
        scheduler=options.scheduler,
        workers=options.workers,
        voxel_size=options.voxel_size,
        progress=terminal,
    )
    for part in done.parts:
        terminal.result(f"{part.name}: {part.status}" + (f". {part.error}" if part.error else ""))
        if part.warnings:
            terminal.note(f"Warning: {part.name}: {part.warnings}")
    terminal.result(f"Table: {done.table}")
    return int(bool(done.failed))


def _has_screen() -> bool:
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def _has_qt() -> bool:
    from importlib.util import find_spec

    return any(map(find_spec, ("PySide6", "PyQt6", "PyQt5")))


def _why_no_viewer() -> str:
    if not _has_screen():
        return "There is no screen for the viewer: open the project on a computer that has one."
    if not _has_qt():
        return "The viewer needs Qt, which is not installed: run 'pip install PySide6'."
    return ""


def view(options: Namespace, terminal: Terminal) -> None:
    if options.source and not options.source.exists():
        raise YarnTrackError(f"{options.source} does not exist: check its name and folder.")
    if reason := _why_no_viewer():
        raise YarnTrackError(reason)
    from yarntrack.gui import launch

    terminal.release()
    names = ("also", "shape", "dtype", "offset", "dataset", "axis", "region")
    launch(options.source, **{name: getattr(options, name) for name in names})


def demo(options: Namespace, terminal: Terminal) -> None:
    from yarntrack.workflow.demo import (
        bent_project,
        demo_scan,
        textile_project,
        warp_project,
        weft_project,
    )

    terminal.patient_in = workflow.TRACKING
    folder = demo_scan(options.output, terminal)
    terminal.result("Warp of a simulated scan")
    _run(warp_project(folder), terminal)
    terminal.result("\nWeft, avoiding the warp")
    _run(weft_project(folder), terminal)
    terminal.result("\nThe warp of a bent part, laid flat")
    _run(bent_project(folder, terminal), terminal)
    terminal.result("\nA compacted textile, with --all")
    _run(textile := textile_project(folder, terminal), terminal, everything=True)
    if options.no_gui:
        return
    if reason := _why_no_viewer():
        terminal.note(reason)
        return
    from yarntrack.gui import launch

    terminal.release()
    launch(textile.folder, in_3d=True)
