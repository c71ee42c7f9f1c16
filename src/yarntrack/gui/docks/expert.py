"""The form for the settings, made from the fields that also feed the command line."""

from __future__ import annotations

import re
from typing import Any, Literal, get_args, get_origin

from magicgui.widgets import CheckBox, ComboBox, LineEdit
from pydantic import ValidationError

from yarntrack.errors import YarnTrackError
from yarntrack.gui.docks.widgets import form
from yarntrack.gui.messages import notifying
from yarntrack.gui.session import Session
from yarntrack.project.work import Edit, changed_settings
from yarntrack.settings import Settings

CHOSEN_ELSEWHERE = {"start_slice", "threshold", "only_seeds"}  # these have controls of their own


class ExpertForm:
    """A number left empty is learnt from the data."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._shown: Settings | None = None
        self.fields: dict[str, Any] = {}
        for name, field in Settings.model_fields.items():
            if name in CHOSEN_ELSEWHERE or name == "as_it_lies":  # that would move every point
                continue
            common: dict[str, Any] = {"label": field.title, "tooltip": field.description}
            widget: Any
            if get_origin(field.annotation) is Literal:
                widget = ComboBox(choices=get_args(field.annotation), **common)
            elif field.annotation is bool:
                widget = CheckBox(**common)
            else:
                widget = LineEdit(**common)
                widget.native.setPlaceholderText("automatic")
            done = widget.native.editingFinished if isinstance(widget, LineEdit) else widget.changed
            done.connect(lambda *_, name=name: self._take(name))
            self.fields[name] = widget
        self.container = form(*self.fields.values())

    def refresh(self) -> None:
        settings = self._session.work.settings
        if settings is self._shown:
            return
        self._shown = settings
        for name, widget in self.fields.items():
            value = getattr(settings, name)
            if isinstance(widget, LineEdit):
                numbers = value if isinstance(value, tuple) else () if value is None else (value,)
                value = " ".join(f"{number:.10g}" for number in numbers)
            with widget.changed.blocked():
                widget.value = value

    def _take(self, name: str) -> None:
        widget, field, work = self.fields[name], Settings.model_fields[name], self._session.work
        value, pair = widget.value, "tuple" in str(field.annotation)
        if isinstance(widget, LineEdit):
            words = _numbers_in(value, pair)
            value = words if len(words) > 1 else words[0] if words else field.default
        with notifying():
            try:
                settings = changed_settings(work, **{name: value})
            except ValidationError as error:  # what was typed stays, to be mended
                cure = "give two numbers, height then width" if pair else error.errors()[0]["msg"]
                raise YarnTrackError(
                    f"{field.title} cannot be '{widget.value}', and is not changed: {cure.lower()}."
                ) from error
            self._shown = None
            try:
                if settings != work.settings:
                    label = f"change the {field.title}".lower()
                    self._session.do(Edit(label, {"settings": settings}))
            finally:
                self.refresh()


def _numbers_in(text: str, pair: bool) -> list[str]:
    """A comma is a decimal mark, unless nothing else parts the two numbers of a `pair`."""
    words = re.sub(r"[xX\u00d7*;]|\bby\b|,\s", " ", text).split()
    if pair and len(words) == 1:
        return words[0].split(",")
    return [word.replace(",", ".") for word in words]
