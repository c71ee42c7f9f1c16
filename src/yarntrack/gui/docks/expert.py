"""The form for the settings, made from the fields that also feed the command line."""

from __future__ import annotations

from typing import Any, Literal, get_args, get_origin

from magicgui.widgets import CheckBox, ComboBox, Container, LineEdit
from pydantic import ValidationError

from yarntrack.errors import YarnTrackError
from yarntrack.gui.messages import notifying
from yarntrack.gui.session import Session
from yarntrack.project.work import Edit, changed_settings
from yarntrack.settings import Settings

CHOSEN_ELSEWHERE = {"start_slice", "threshold"}  # on the Initialise tab


class ExpertForm:
    """A number left empty is learnt from the data."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._shown: Settings | None = None
        self.fields: dict[str, Any] = {}
        for name, field in Settings.model_fields.items():
            if name in CHOSEN_ELSEWHERE:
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
        self.container = Container(widgets=list(self.fields.values()))
        self.container.margins = (0, 0, 0, 0)
        self.container.native.layout().setSpacing(2)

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
        value, field, work = (
            self.fields[name].value,
            Settings.model_fields[name],
            self._session.work,
        )
        if isinstance(self.fields[name], LineEdit):
            words = value.replace("x", " ").replace(", ", " ").replace(",", ".").split()
            value = words if len(words) > 1 else words[0] if words else field.default
        with notifying():
            try:
                settings = changed_settings(work, **{name: value})
                if settings != work.settings:
                    self._session.do(
                        Edit(f"change the {field.title}".lower(), {"settings": settings})
                    )
            except ValidationError as error:
                pair = "tuple" in str(field.annotation)
                cure = "give two numbers, height then width" if pair else error.errors()[0]["msg"]
                raise YarnTrackError(f"{field.title} cannot be that: {cure.lower()}.") from error
            finally:
                self._shown = None
                self.refresh()
