"""Files dropped on the workbench, and tables dropped on the canvas that napari cannot read."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari import Viewer
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QWidget

from yarntrack.gui.canvas.private import drop_area
from yarntrack.gui.messages import notifying

NAPARI_HEADERS = b"index,axis-0", b"index,shape-type"


class Drops(QObject):
    def __init__(self, workbench: QWidget, viewer: Viewer, take: Callable[[Path], None]) -> None:
        super().__init__(workbench)
        self._workbench, self._take = workbench, take
        workbench.setAcceptDrops(True)
        workbench.installEventFilter(self)
        drop_area(viewer).installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() not in (QEvent.Type.DragEnter, QEvent.Type.Drop):
            return False
        paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
        if len(paths) != 1 or not (watched is self._workbench or _is_foreign_table(paths[0])):
            return False
        event.acceptProposedAction()
        if event.type() == QEvent.Type.Drop:
            with notifying():
                self._take(paths[0])
        return True


def _is_foreign_table(path: Path) -> bool:
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        with suppress(OSError), path.open("rb") as file:
            return not file.read(32).startswith(NAPARI_HEADERS)
    return False
