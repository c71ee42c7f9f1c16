"""Small parts from which the steps are built."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from magicgui.widgets import CheckBox, Container
from qtpy.QtCore import (
    QAbstractTableModel,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    Qt,
    Signal,
)
from qtpy.QtGui import QColor, QIcon, QKeySequence, QPainter, QPixmap, QShortcut
from qtpy.QtWidgets import (
    QAbstractButton,
    QCheckBox,
    QComboBox,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QPushButton,
    QSizePolicy,
    QTableView,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

from yarntrack.errors import YarnTrackError
from yarntrack.gui.canvas.marks import GREY
from yarntrack.gui.messages import notifying
from yarntrack.yarns import Ints

Widget = TypeVar("Widget", bound=QWidget)
Reason = Callable[[], str | None]  # why something cannot be done now, if it cannot


def tipped(widget: Widget, tip: str) -> Widget:
    widget.setToolTip(f"<qt>{tip}</qt>")  # rich text is wrapped
    return widget


class _Note(QLabel):
    """Wrapped text that takes the same room whatever it says, so that nothing below it moves."""

    def __init__(self, text: str, lines: int) -> None:
        super().__init__(text)
        self._lines = lines
        self._measured: tuple[object, ...] = ()
        self._heights: dict[int, int] = {}  # by width; one layout asks for each many times
        self.setAlignment(Qt.AlignmentFlag.AlignTop | Qt.AlignmentFlag.AlignLeft)

    def heightForWidth(self, width: int) -> int:
        line = self.fontMetrics().height()
        if (self.text(), line) != self._measured:
            self._measured, self._heights = (self.text(), line), {}
        if width not in self._heights:
            self._heights[width] = max(super().heightForWidth(width), self._lines * (line + 1))
        return self._heights[width]


def note(text: str = "", rich: bool = True, lines: int = 0) -> QLabel:
    label = _Note(text, lines)
    label.setWordWrap(True)
    label.setTextFormat(Qt.TextFormat.RichText if rich else Qt.TextFormat.PlainText)
    label.setMinimumWidth(50)
    return label


def choice(tip: str, *items: str) -> QComboBox:
    box = tipped(QComboBox(), tip)
    box.addItems(items)
    return narrow(box)


def narrow(box: QComboBox) -> QComboBox:
    """Let a long item not widen the dock."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return box


def form(*fields: Any) -> Container:
    """Labelled magicgui fields, set closely enough for a laptop."""
    box: Container = Container(widgets=fields)
    box.margins = (0, 0, 0, 0)
    box.native.layout().setSpacing(2)
    # Napari's style undoes the widths by which magicgui lines up the fields, and enlarges text.
    labelled = (field.label for field in fields if not isinstance(field, CheckBox))
    widest = max(map(box.native.fontMetrics().horizontalAdvance, labelled))
    box.native.setStyleSheet(f"QLabel {{ min-width: {round(1.25 * widest)}px; }}")
    return box


def row(*parts: QWidget | str, wide: QWidget | None = None) -> QWidget:
    """Side by side. Spare room goes to `wide`, or else to all but the labels."""
    return _box(QHBoxLayout(), parts, wide)


def column(*parts: QWidget | str, wide: QWidget | None = None) -> QWidget:
    return _box(QVBoxLayout(), parts, wide)


def _box(layout: Any, parts: tuple[QWidget | str, ...], wide: QWidget | None = None) -> QWidget:
    box = QWidget()
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for part in parts:
        if isinstance(part, str):
            layout.addWidget(QLabel(part))
        else:
            layout.addWidget(part, int(wide in (None, part)))
    box.setLayout(layout)
    return box


def glyph(character: str, colour: str) -> QIcon:
    """An icon in a colour of its own, which shows in either theme."""
    picture = QPixmap(32, 32)
    picture.fill(Qt.GlobalColor.transparent)
    painter = QPainter(picture)
    font = painter.font()
    font.setPixelSize(32)
    painter.setFont(font)
    painter.setPen(QColor(colour))
    painter.drawText(picture.rect(), Qt.AlignmentFlag.AlignCenter, character)
    painter.end()
    return QIcon(picture)


def folded(title: str, tip: str, *parts: QWidget) -> QCollapsible:
    box = QCollapsible(title, expandedIcon=glyph("▼", GREY), collapsedIcon=glyph("►", GREY))
    box.setDuration(0)
    if layout := box.layout():
        layout.setContentsMargins(0, 0, 0, 0)
    tipped(box.toggleButton(), tip)
    box.addWidget(column(*parts))
    box.collapse(animate=False)
    return box


def count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


class Action:
    """A button, perhaps with a key, that says why when it cannot be used."""

    def __init__(
        self,
        parent: QWidget,
        text: str,
        tip: str,
        run: Callable[[], object],
        key: str | None = None,
        blocked: Reason = lambda: None,
        checkbox: bool = False,
    ) -> None:
        self.text, self.tip, self.key, self._run, self.blocked = text, tip, key, run, blocked
        self.button: QAbstractButton = (QCheckBox if checkbox else QPushButton)(text)
        self.button.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # the space bar stays napari's
        self.button.clicked.connect(lambda *_: self.trigger())
        self._shown: tuple[str | None, str] | None = None
        self.shortcut = None if key is None else QShortcut(QKeySequence(key), parent)
        if self.shortcut is not None:
            self.shortcut.activated.connect(self._on_key)

    @property
    def key_name(self) -> str:
        return QKeySequence(self.key or "").toString(QKeySequence.SequenceFormat.NativeText)

    def _on_key(self) -> None:
        if self.button.isCheckable() and not self.blocked():
            self.button.toggle()
        self.trigger()

    def trigger(self) -> None:
        with notifying():
            if reason := self.blocked():
                raise YarnTrackError(reason)
            self._run()

    def refresh(self) -> None:
        reason = self.blocked()
        if (reason, self.tip) == self._shown:
            return
        self._shown = reason, self.tip
        self.button.setEnabled(reason is None)
        key = f" Key: {self.key_name}." if self.key else ""
        tipped(self.button, (f"<b>{reason}</b><br>" if reason else "") + self.tip + key)


class _Rows(QAbstractTableModel):
    def __init__(self, tips: Mapping[str, str], parent: QWidget) -> None:
        super().__init__(parent)
        self.titles, self.tips = list(tips), list(tips.values())
        self.columns: list[Any] = []
        self.formats: list[Callable[[Any], str]] = []
        self.order = np.empty(0, int)

    def rowCount(self, parent: Any = None) -> int:
        return len(self.order)

    def columnCount(self, parent: Any = None) -> int:
        return len(self.titles)

    def headerData(self, section: int, orientation: Any, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        roles = {Qt.ItemDataRole.DisplayRole: self.titles, Qt.ItemDataRole.ToolTipRole: self.tips}
        return roles[role][section] if role in roles else None  # type: ignore[index]

    def data(self, index: Any, role: int = 0) -> Any:
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self.columns[index.column()][self.order[index.row()]]
        return "-" if value != value else self.formats[index.column()](value)

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        """By no column (-1) is the order in which the rows were given. Unknowns come last."""
        self.beginResetModel()
        self.order = np.arange(len(self.columns[0]) if self.columns else 0)
        if column >= 0 and self.columns:
            values = np.asarray(self.columns[column])
            self.order = np.argsort(values, kind="stable")
            if order == Qt.SortOrder.DescendingOrder:
                known = int((values == values).sum())
                self.order[:known] = self.order[:known][::-1].copy()
        self.endResetModel()


class TableView(QTableView):
    """Sortable columns of arrays. Row numbers in its interface are those of the arrays."""

    picked = Signal(int)

    def __init__(self, tip: str, columns: Mapping[str, str]) -> None:
        super().__init__()
        self.rows = _Rows(columns, self)
        self.setModel(self.rows)
        tipped(self, tip)
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setMinimumHeight(70)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        header = self.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)
        self.clicked.connect(self._pick)

    def fill(self, *columns: tuple[Any, Callable[[Any], str]]) -> None:
        scrolled, header = self.verticalScrollBar().value(), self.horizontalHeader()
        self.rows.columns, self.rows.formats = [c[0] for c in columns], [c[1] for c in columns]
        self.rows.sort(header.sortIndicatorSection(), header.sortIndicatorOrder())
        self.verticalScrollBar().setValue(scrolled)

    @property
    def selected(self) -> list[int]:
        return [int(self.rows.order[at.row()]) for at in self.selectionModel().selectedRows()]

    def select(self, rows: Ints) -> None:
        if set(self.selected) == set(rows.tolist()):
            return
        self.clearSelection()
        places = np.flatnonzero(np.isin(self.rows.order, rows))
        if len(places) == 1:
            self.selectRow(int(places[0]))
            return
        chosen, last = QItemSelection(), self.rows.columnCount() - 1
        for run in filter(len, np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)):
            chosen.select(self.rows.index(int(run[0]), 0), self.rows.index(int(run[-1]), last))
        self.selectionModel().select(chosen, QItemSelectionModel.SelectionFlag.Select)

    def step(self, by: int) -> None:
        """Pick the next or the previous row as they are sorted."""
        now = self.currentIndex().row()
        at = (now + by if now >= 0 else min(by, 0)) % self.rows.rowCount()
        self.selectRow(at)
        self._pick(self.rows.index(at, 0))

    def keyPressEvent(self, event: Any) -> None:
        by = {Qt.Key.Key_Down: 1, Qt.Key.Key_Up: -1}.get(event.key())
        if by and self.rows.rowCount():
            self.step(by)
        else:
            event.ignore()  # left and right go on to napari, and change the slice

    def _pick(self, index: QModelIndex) -> None:
        with notifying():
            self.picked.emit(int(self.rows.order[index.row()]))
