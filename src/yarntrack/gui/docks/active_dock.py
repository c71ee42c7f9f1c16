"""What the docks of one viewer have in common: the canvas, the mouse and the plots.

These serve the dock that was last used.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from npe2 import PluginManager
from qtpy.QtCore import QObject, QTimer

from yarntrack.gui import messages, tasks
from yarntrack.gui.canvas import colourings, marks, views
from yarntrack.gui.canvas.marks import Marks
from yarntrack.gui.canvas.mouse import Mouse
from yarntrack.gui.canvas.stage import Stage
from yarntrack.gui.docks.plot_dock import PlotDock
from yarntrack.gui.docks.step import Step
from yarntrack.gui.importing import offer_layer
from yarntrack.gui.scan_layers import is_volume
from yarntrack.gui.session import Session
from yarntrack.gui.three_d import ThreeD
from yarntrack.yarns import NO_ID, Points

PLUGIN, WORKBENCH = "napari-yarntrack", "Track yarns"
OWN_DOCKS = "Annotate", "Initialise", "Track", "Review"
MARKS_ACROSS = 50  # at least so many fit along a slice
CHANGES = "inserting", "removing", "renamed"
CAMERA_REST_MS, SLIDER_REST_MS = 150, 450  # before what is costly is drawn


def open_dock(viewer: Any, title: str) -> Any:
    """Add one of the manifest's docks."""
    plugins = PluginManager.instance()
    plugins.discover()
    (command,) = (
        w.command for w in plugins[PLUGIN].contributions.widgets or () if w.display_name == title
    )
    return docked(viewer, plugins.commands.get(command)(viewer), title)


def docked(viewer: Any, widget: Any, title: str) -> Any:
    """Name the dock as napari's menu would, so that the menu finds it."""
    viewer.window.add_dock_widget(widget, name=f"{title} (Yarn Tracker)")
    return widget


class Dock(Protocol):
    """What `ActiveDock` needs of a dock."""

    steps: list[Step]

    @property
    def step(self) -> Step: ...

    def isVisible(self) -> bool: ...

    def show_step(self, title: str) -> None: ...

    def on_layers(self, inserted: list[Any]) -> None: ...

    def refresh(self) -> None: ...


class ActiveDock(QObject):
    @classmethod
    def of(cls, session: Session) -> ActiveDock:
        return session.findChild(cls) or cls(session)

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.session, viewer = session, session.viewer
        self.docks: list[Dock] = []  # the one last used is last
        self.plots = PlotDock(session, lambda: self.dock.step)
        self._dragged: list[Marks] = []
        self._inserted: list[Any] = []
        self._three_d = ThreeD(session)
        self._outlined: int | None = None  # the slice whose outlines were last wanted
        self._refreshing = self._sliding = False
        self._mouse = Mouse(viewer, self._target, self._on_drag, self._on_pick)
        self._soon, self._rest = QTimer(self), QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._on_layers)
        self._rest.setSingleShot(True)
        self._rest.timeout.connect(self._draw)
        layers, camera = viewer.layers, viewer.scene.camera
        self._events: list[tuple[Any, Any]] = [
            *((layers.events[name], self._on_layer_list) for name in CHANGES),
            (layers.selection.events.active, self._on_layer_list),
            (layers.events.inserted, self._on_inserted),
            (viewer.events.theme, self._on_layer_list),
            (camera.events.zoom, self._on_camera),
            (camera.events.center, self._on_camera),
        ]
        for event, slot in self._events:
            event.connect(slot)
        session.changed.connect(self.refresh)
        session.moved.connect(self._on_moved)
        messages.listeners.append(self)

    @property
    def dock(self) -> Dock:
        return next((dock for dock in reversed(self.docks) if dock.isVisible()), self.docks[-1])

    def activate(self, dock: Dock) -> None:
        """Give the canvas, the mouse and the keys to this dock."""
        if self.docks[-1:] != [dock]:
            self.docks = [*(other for other in self.docks if other is not dock), dock]
            self.refresh()

    def leave(self, dock: Dock, window_stays: bool) -> None:
        self.docks.remove(dock)
        if self.docks:
            if window_stays:
                self.refresh()
            return
        for timer in (self._soon, self._rest, self.plots.rest):
            timer.stop()
        self._mouse.close()
        for event, slot in self._events:
            event.disconnect(slot)
        messages.listeners.remove(self)
        if self.session.is_open:
            stage = self.session.stage
            stage.draw([])
            stage.show_heat(None)
            stage.show_region(False)
            stage.show_outlines(None)
            stage.show_numbers(Points(), {})
        if window_stays:
            self.plots.remove()
        self.setParent(None)
        self.deleteLater()

    def show_step(self, title: str, own_dock: bool = False) -> Step:
        """Bring up a step: in a dock that has it, or else in a new one."""
        docks = [dock for dock in self.docks if title in (step.title for step in dock.steps)]
        if not docks:
            open_dock(self.session.viewer, title if own_dock and title in OWN_DOCKS else WORKBENCH)
            docks = self.docks
        dock = docks[-1]
        dock.show_step(title)
        self.activate(dock)
        return dock.step

    def hear(self, sentence: str) -> bool:
        """Show a message in full in the dock, if one can be seen."""
        if not self.dock.isVisible():
            return False
        self.session.said = [*self.session.said, sentence]
        self._soon.start(0)
        return True

    def forget(self) -> None:
        if self.session.said:
            self.session.said = []
            self._soon.start(0)

    def _on_inserted(self, event: Any) -> None:
        self._inserted.append(event.value)
        self._soon.start(0)

    def _on_layer_list(self) -> None:
        # Not now: napari is still in the middle of changing its layers.
        self._soon.start(0)

    def _on_layers(self) -> None:
        inserted = [layer for layer in self._inserted if layer in self.session.viewer.layers]
        self._inserted = []
        for layer in inserted:
            offer_layer(self.session, layer)
        scans = [layer for layer in inserted if is_volume(layer)]
        if self.session.is_open and scans and scans[-1] is not self.session.stage.image:
            self.show_step("Scan")  # or clicks on the new image would go to the old project
        for dock in list(self.docks):
            dock.on_layers(inserted)
        self.refresh()

    def _on_camera(self) -> None:
        """Some marks keep their size on screen, and numbers are drawn near the middle only."""
        session = self.session
        if session.is_open and (session.look.numbers or session.stage.zoom_matters):
            self._rest.start(CAMERA_REST_MS)

    def _target(self) -> tuple[Stage, Step] | None:
        if not (self.session.is_open and self.dock.isVisible()):
            return None
        stage, step = self.session.stage, self.dock.step
        usable = stage.has_the_mouse and stage.has_image and (step.mouse_help or stage.in_3d)
        return (stage, step) if usable else None

    def _on_drag(self, dragged: list[Marks]) -> None:
        self._dragged = dragged
        self._draw()

    def _on_pick(self, yarn: int | None) -> None:
        if yarn is not None:
            self.session.choose(yarn)

    def _on_moved(self) -> None:
        if not self._soon.isActive():  # a new layer moves the sliders before it is fully in
            self.refresh(plots_at_once=False)

    def refresh(self, plots_at_once: bool = True) -> None:
        """Make every control, the canvas and the plot show the present state."""
        if self._refreshing or not self.docks:  # drawing may add a layer, which moves the view
            return
        self._refreshing = True
        try:
            if self.session.is_open:  # first, as the docks tell how far it has got
                self._three_d.draw()
            for dock in self.docks:
                dock.refresh()
            self._draw()
            self.plots.refresh(at_once=plots_at_once)
        finally:
            self._refreshing = False

    def _draw(self) -> None:
        session, step = self.session, self.dock.step
        if not session.is_open:
            return
        stage, look, groups = session.stage, session.look, []
        largest = max(5, max(stage.shape[1:]) / MARKS_ACROSS)  # or a close-up's marks hide its tows
        stage.diameter = float(np.clip(1.3 * session.work.radii.min(), 2.5, largest))
        here = stage.inside and step.shows_project()
        if here:
            for other in session.crossings:
                near = other.on_slice(stage.z)
                groups.append(Marks(other.style, near.centres, near.yarn))
            groups += [*step.marks(stage.z), *self._dragged]
        elif stage.has_image and not (stage.across or stage.in_3d):
            groups = self._in_plane()
        stage.show_heat(step.heat(stage.z) if here else None)
        stage.show_outlines(
            self._outlines() if here and (look.outlines or step.previews()) else None
        )
        stage.draw(groups, look)
        stage.show_region(here)
        named = _named(groups, stage.z) if here and look.numbers else Points()
        stage.show_numbers(named, session.project.names if len(named) else {})

    def _outlines(self) -> Any:
        session, model = self.session, self.session.work.model
        if session.stage.z != self._outlined:
            self._outlined = session.stage.z
            self._rest.start(SLIDER_REST_MS)
            self._sliding = True
        self._sliding &= self._rest.isActive()
        if model is None or self._sliding:
            return None
        # While a person teaches the model or picks centres, it is what the model sees that counts.
        tracked = self.dock.step.title not in ("Annotate", "Initialise")
        tracks = session.work.tracks if tracked and session.stream is None else None
        return session.derived(tasks.outlines, session.project, session.stage.z, model, tracks)

    def _in_plane(self) -> list[Marks]:
        """The yarns that lie in a cut along them, as when napari's axes are rolled."""
        session, tracks = self.session, self.session.work.tracks
        if tracks is None or (cut := session.stage.cut) is None:
            return []
        side, at = cut
        rows, position = views.in_plane(tracks, side, at, float(session.work.radii[side]))
        evaluation = session.assessment.evaluation if session.assessment else None
        colours = colourings.along(session.colouring, tracks, rows, evaluation, session.families)
        groups = session.visible(
            [Marks(marks.IN_PLANE, position, views.owners(tracks, rows)[0], colours)]
        )
        for other in session.crossings:
            near = other.in_plane(side, at)
            groups.insert(0, Marks(other.style, near.position, near.yarn))
        chosen = [g.centres[np.isin(g.yarn, list(session.targets))] for g in groups]
        return [*groups, Marks(marks.CHOSEN_IN_PLANE, np.concatenate(chosen))]


def _named(groups: list[Marks], z: int) -> Points:
    """One point for each yarn that has a mark."""
    some = (g for g in groups if isinstance(g.yarn, np.ndarray))
    points = Points.joined(*(Points.on_one_slice(z, g.centres, g.yarn) for g in some))[::-1]
    points = points[np.unique(points.yarn, return_index=True)[1]]
    return points[points.yarn != NO_ID]
