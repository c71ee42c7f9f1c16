"""Files dropped on the workbench, and tables dropped on the canvas that napari cannot read."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QEvent, QObject

from yarntrack.gui.canvas.private import drop_area
from yarntrack.gui.importing import offer_file
from yarntrack.gui.messages import notifying, tell
from yarntrack.gui.scan_layers import project_folder
from yarntrack.io.scans import is_scan

if TYPE_CHECKING:
    from yarntrack.gui.docks.workbench import Workbench

NAPARI_HEADERS = b"index,axis-0", b"index,shape-type"


class Drops(QObject):
    def __init__(self, workbench: Workbench) -> None:
        super().__init__(workbench)
        self._workbench = workbench
        workbench.setAcceptDrops(True)
        workbench.installEventFilter(self)
        drop_area(workbench.viewer).installEventFilter(self)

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

    def _take(self, path: Path) -> None:
        bench = self._workbench
        # A volume dropped on a step that takes points is one of labels.
        labels = bench.session.is_open and bench.step in (bench.annotate, bench.initialise)
        if project_folder(path) or (is_scan(path) and not labels):
            bench.scan.open_path(path)
        else:
            offer_file(bench.session, path)
            if not bench.session.is_open:
                tell(f"{path.name} will be imported once a project is started.")


def _is_foreign_table(path: Path) -> bool:
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        with suppress(OSError), path.open("rb") as file:
            return not file.read(32).startswith(NAPARI_HEADERS)
    return False
