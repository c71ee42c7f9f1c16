"""Filling our layer just before napari slices it, which halves what a change of slice costs."""

from __future__ import annotations

from collections.abc import Callable

from napari import Viewer
from napari.layers import Layer
from napari.utils.events import EventEmitter


class SlicingHook:
    """Calls `moved` when a slider moves. Should napari have sliced first, it slices once more."""

    def __init__(self, viewer: Viewer, moved: Callable[[], None]) -> None:
        self._event, self._moved = viewer.dims.events.point, moved
        self._early = False
        self._unshown: Layer | None = None  # filled, and waiting for napari to slice it
        # Napari runs its own callbacks before a plugin's, and counts an emitter as its own.
        self._relay = EventEmitter(type_name="point")
        self._relay.connect(self._before)
        self._event.connect(self._relay, position="first")
        self._event.connect(self._after)

    def close(self) -> None:
        self._event.disconnect(self._relay)
        self._event.disconnect(self._after)

    def refresh(self, layer: Layer) -> None:
        """Show what was written into `layer`."""
        if self._early:
            self._unshown = layer
            layer.events.set_data.connect(self._sliced)
        else:
            layer.refresh(thumbnail=False, extent=False, highlight=False)

    def _before(self) -> None:
        self._early = True
        try:
            self._moved()
        finally:
            self._early = False

    def _sliced(self) -> None:
        self._unshown = None

    def _after(self) -> None:
        if self._unshown is not None:
            self.refresh(self._unshown)
