"""What to export, and the options that only models have."""

from __future__ import annotations

from typing import Any

from qtpy.QtWidgets import QCheckBox, QLineEdit

from yarntrack.errors import YarnTrackError
from yarntrack.gui.docks.widgets import choice, column, row, tipped
from yarntrack.io.exports import KINDS


class ExportForm:
    """`options` shows those fields that the chosen `kind` takes."""

    def __init__(self) -> None:
        self.kind = choice("What to export.", *(kind.title for kind in KINDS.values()))
        tip = "The side of an element or a facet, in millimetres or, failing a size, in voxels."
        self.element_size = tipped(QLineEdit(), tip)
        self.element_size.setPlaceholderText("automatic")
        tip = "The box of the scan to make a model of, along z, y and x, as in 0:200,:,100:300."
        self.region = tipped(QLineEdit(), tip)
        self.region.setPlaceholderText("all that was tracked")
        tip = "Turn the model so that Z runs through the textile, as TexGen expects."
        self.turned = tipped(QCheckBox("Thickness along Z"), tip)
        self._rows = {
            "element_size": row("Element size", self.element_size),
            "region": row("Region", self.region),
            "thickness_along_z": row(self.turned),
        }
        self.options = column(*self._rows.values())
        self.kind.currentIndexChanged.connect(lambda _: self._show())
        self._show()

    @property
    def name(self) -> str:
        return list(KINDS)[self.kind.currentIndex()]

    def _show(self) -> None:
        for option, widget in self._rows.items():
            widget.setHidden(option not in KINDS[self.name].options)

    def arguments(self) -> dict[str, Any]:
        """For `export`."""
        taken, size = KINDS[self.name].options, self.element_size.text().strip()
        given: dict[str, Any] = {"region": self.region.text().strip() or None}
        given["thickness_along_z"] = self.turned.isChecked()
        if size and "element_size" in taken:
            try:
                given["element_size"] = float(size.replace(",", "."))
            except ValueError:
                raise YarnTrackError(
                    f"The element size {size} is not a number: give one, or leave it empty."
                ) from None
        return {option: value for option, value in given.items() if option in taken}
