"""The menu that says how the yarns are drawn, the same in every dock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractButton, QMenu, QPushButton, QWidget, QWidgetAction

from yarntrack.fabric import FAMILIES
from yarntrack.gui.docks.widgets import Action, Reason, column, row, tipped
from yarntrack.gui.result_layers import add_result_layers
from yarntrack.gui.session import Session
from yarntrack.workflow.assessment import OFFCUT

SIZE_STEP, SMALLEST, LARGEST = 2**0.5, 0.2, 6
SWITCHES = {
    "hollow": ("Hollow marks", "Draw rings, through which the image shows.", "O"),
    "outlines": ("Section outlines", "Outline each yarn's section on this slice.", "U"),
    "numbers": ("Yarn numbers", "Number the yarns nearest the middle of the view.", "I"),
    "solid": (
        "Solid yarns in 3D",
        "With 'All in 3D', draw the yarns' true outlines, not lines. Of a large scan, a part.",
        None,
    ),
    "plots": ("Plots", "Show the step's plots under the image.", None),
}


class ViewMenu:
    def __init__(self, session: Session, keys: QWidget) -> None:
        self._session = session
        self.commands: list[Action] = []

        def add(
            text: str,
            tip: str,
            run: Callable[[], object],
            key: str | None,
            blocked: Reason = lambda: None,
            checkbox: bool = False,
        ) -> QAbstractButton:
            self.commands.append(Action(keys, text, tip, run, key, blocked, checkbox))
            return self.commands[-1].button

        tip = "Change the size of the marks."
        sizes = row(
            add("Smaller", tip, partial(self._resize, 1 / SIZE_STEP), "["),
            add("Larger", tip, partial(self._resize, SIZE_STEP), "]"),
        )
        blocked = {"outlines": self._no_model}
        switches = [
            add(text, tip, partial(self._switch, name), key, blocked.get(name, lambda: None), True)
            for name, (text, tip, key) in SWITCHES.items()
        ]
        self._switches = dict(zip(SWITCHES, self.commands[2:], strict=True))
        self._kinds = {
            kind: add(
                kind.capitalize() + "s" * (kind in ("binder", OFFCUT)),
                "Untick to hide these yarns, on the slices and in 3D.",
                partial(self._hide, kind),
                None,
                checkbox=True,
            )
            for kind in (*FAMILIES, OFFCUT)
        }
        layers = add(
            "Result as napari layers",
            "Add the whole result as plain Points, Tracks and Labels layers, for other plugins.",
            self._add_layers,
            None,
            lambda: None if session.work.curves else "Track the yarns first.",
        )
        self.button = tipped(QPushButton("View"), "How the yarns are drawn.")
        self.button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.menu = QMenu(self.button)
        holder, body = (
            QWidgetAction(self.menu),
            column(sizes, *switches, *self._kinds.values(), layers),
        )
        body.setContentsMargins(8, 6, 8, 6)
        holder.setDefaultWidget(body)
        self.menu.addAction(holder)
        self.button.clicked.connect(
            lambda *_: self.menu.popup(self.button.mapToGlobal(self.button.rect().bottomLeft()))
        )

    def _no_model(self) -> str | None:
        return "Fit a model first." if self._session.work.model is None else None

    def _resize(self, factor: float) -> None:
        session = self._session
        if SMALLEST < (size := session.look.size * factor) < LARGEST:
            session.look = replace(session.look, size=size)
            session.changed.emit()

    def _switch(self, name: str) -> None:
        session = self._session
        switched: dict[str, Any] = {name: not self._is_on(name)}
        session.look = replace(session.look, **switched)
        session.changed.emit()
        if name == "solid" and session.is_open and session.stage.in_3d:
            session.stage.frame_yarns()

    def _hide(self, kind: str) -> None:
        session = self._session
        session.look = replace(session.look, hidden=session.look.hidden ^ {kind})
        session.changed.emit()

    def _is_on(self, name: str) -> bool:
        return self._session.solid if name == "solid" else getattr(self._session.look, name)

    def _add_layers(self) -> None:
        self.menu.hide()
        add_result_layers(self._session)

    def refresh(self) -> None:
        for name, action in self._switches.items():
            action.button.setChecked(self._is_on(name))
        kinds = self._session.kinds
        for kind, box in self._kinds.items():
            box.setChecked(kind not in self._session.look.hidden)
            box.setHidden(kind not in kinds)
        for action in self.commands:
            action.refresh()
