"""Clicks and drags on the canvas, turned into calls on the step that is showing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from napari import Viewer

from yarntrack.errors import YarnTrackError
from yarntrack.gui.canvas.marks import HELD, TRACED, Marks
from yarntrack.gui.canvas.private import double_click_to_zoom
from yarntrack.gui.canvas.stage import Stage
from yarntrack.gui.messages import notifying
from yarntrack.yarns import Floats, Points

LEFT, RIGHT = 1, 2
BOX, LASSO = "box", "lasso"
TRACE_DOTS = 120
DRAG_PIXELS = 5  # a hand that moves less than this meant to click
GRAB_PIXELS = 4  # marks smaller than this on screen are too small to pick up, so a drag pans


@dataclass(frozen=True)
class Click:
    z: int
    centre: Floats
    hit: Points | None  # the point under the cursor, or the one that was dragged here
    shift: bool = False


class Tool(Protocol):
    armed: str | None  # what the next click or drag is for, if not the usual

    def encircle(self, z: int, outline: Floats) -> None:
        """Take the (n, 2) corners of the BOX or LASSO that was drawn."""

    def handles(self, z: int) -> Points:
        """The points on this slice that can be picked up."""

    def click(self, click: Click) -> None: ...

    def drop(self, hit: Points, click: Click) -> None: ...

    def remove(self, hit: Points) -> None: ...


class Mouse:
    """Listens on the viewer and not on a layer, so it does not matter which layer is selected.

    Click to place or choose, drag a mark to move it, right-click to delete; other drags pan.
    """

    def __init__(
        self,
        viewer: Viewer,
        target: Callable[[], tuple[Stage, Tool] | None],
        dragged: Callable[[list[Marks]], None],
        picked: Callable[[int | None], None],
    ) -> None:
        self._viewer, self._target, self._dragged, self._picked = viewer, target, dragged, picked
        viewer.mouse_drag_callbacks.append(self._press)
        self._zooms = double_click_to_zoom in viewer.mouse_double_click_callbacks
        if self._zooms:
            viewer.mouse_double_click_callbacks.remove(double_click_to_zoom)
        viewer.mouse_double_click_callbacks.append(self._second_click)

    def close(self) -> None:
        self._viewer.mouse_drag_callbacks.remove(self._press)
        self._viewer.mouse_double_click_callbacks.remove(self._second_click)
        if self._zooms:
            self._viewer.mouse_double_click_callbacks.append(double_click_to_zoom)

    def _second_click(self, viewer: Viewer, event: Any) -> None:
        """Qt reports a quick click on the same spot as a double one: following a yarn does that."""
        if (target := self._target()) is not None and not target[0].in_3d:
            self._act(*target, self._click(*target, event), event.button)
        elif self._zooms:
            double_click_to_zoom(viewer, event)

    def _press(self, viewer: Viewer, event: Any) -> Iterator[None]:
        target = self._target()
        if target is None or "Alt" in event.modifiers or event.button not in (LEFT, RIGHT):
            return
        stage, tool = target
        if stage.in_3d:
            yield from self._pick(stage, event)
        elif tool.armed in (BOX, LASSO) and stage.inside and event.button == LEFT:
            yield from self._trace(stage, tool, event)
        else:
            yield from self._hold(stage, tool, event)

    def _pick(self, stage: Stage, event: Any) -> Iterator[None]:
        start, eye, ray = np.array(event.pos), event.position, event.view_direction
        yield
        while np.linalg.norm(event.pos - start) < DRAG_PIXELS:  # a drag turns the view
            if event.type != "mouse_move":
                self._picked(stage.yarn_on(eye, ray))
                return
            yield

    def _trace(self, stage: Stage, tool: Tool, event: Any) -> Iterator[None]:
        camera, path = self._viewer.scene.camera, [stage.to_stack(event.position)[1:]]
        pans, camera.mouse_pan = camera.mouse_pan, False
        try:
            yield
            while True:
                path.append(stage.to_stack(event.position)[1:])
                outline = np.array(path)
                if tool.armed == BOX:
                    (top, left), (bottom, right) = outline[[0, -1]]
                    outline = np.array([(top, left), (top, right), (bottom, right), (bottom, left)])
                if event.type != "mouse_move":
                    break
                self._dragged([Marks(TRACED, _dotted(outline))])
                yield
        finally:
            camera.mouse_pan = pans
        self._dragged([])
        if np.ptp(outline, axis=0).max() * stage.pixels_per_voxel >= DRAG_PIXELS:
            tool.armed = None
            with notifying():
                tool.encircle(stage.z, outline)
            stage.moved.emit()

    def _hold(self, stage: Stage, tool: Tool, event: Any) -> Iterator[None]:
        start, button, click = np.array(event.pos), event.button, self._click(stage, tool, event)
        large = stage.diameter * stage.pixels_per_voxel >= GRAB_PIXELS
        held = click.hit if button == LEFT and large else None
        camera, moved = self._viewer.scene.camera, False
        pans, camera.mouse_pan = camera.mouse_pan, camera.mouse_pan and held is None
        try:
            yield
            while True:
                moved |= bool(np.linalg.norm(event.pos - start) >= DRAG_PIXELS)
                if event.type != "mouse_move":
                    break
                if moved and held is not None:
                    self._dragged([Marks(HELD, stage.to_stack(event.position)[None, 1:])])
                yield
        finally:
            camera.mouse_pan = pans
        if not moved:
            self._act(stage, tool, click, button)
        elif held is not None:
            self._dragged([])
            end = Click(click.z, stage.to_stack(event.position)[1:], held, click.shift)
            with notifying():
                tool.drop(held, _checked(stage, end))

    @staticmethod
    def _click(stage: Stage, tool: Tool, event: Any) -> Click:
        centre, hit = stage.to_stack(event.position)[1:], None
        if stage.inside and len(handles := tool.handles(stage.z)):
            distance = np.linalg.norm(handles.centres - centre, axis=1)
            row = int(distance.argmin())
            if distance[row] <= max(0.6 * stage.diameter, 2 / stage.pixels_per_voxel):
                hit = handles[row : row + 1]
        return Click(stage.z, centre, hit, "Shift" in event.modifiers)

    @staticmethod
    def _act(stage: Stage, tool: Tool, click: Click, button: int) -> None:
        with notifying():
            if button == LEFT:
                tool.click(_checked(stage, click))
            elif button == RIGHT and click.hit is not None:
                tool.remove(click.hit)


def _dotted(corners: Floats) -> Floats:
    closed = np.concatenate([corners, corners[:1]])
    run = np.concatenate([[0], np.linalg.norm(np.diff(closed, axis=0), axis=1).cumsum()])
    dots = np.linspace(0, run[-1], TRACE_DOTS)
    return np.column_stack([np.interp(dots, run, side) for side in closed.T])


def _checked(stage: Stage, click: Click) -> Click:
    if not stage.across:
        raise YarnTrackError("This view is not across the yarns: press 'Show the slices' first.")
    position = np.array([click.z, *click.centre])
    if (position < -0.5).any() or (position >= np.array(stage.shape) - 0.5).any():
        raise YarnTrackError("That is outside the part of the scan being tracked: click inside it.")
    return click
