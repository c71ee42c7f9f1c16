"""The dock under the canvas, which shows the plot of the present step."""

from __future__ import annotations

from typing import Any

from matplotlib import rc_context
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme
from qtpy.QtCore import QRect, QSize, QTimer
from qtpy.QtGui import QColor, QPainter

from yarntrack.gui.canvas.marks import VIOLET
from yarntrack.gui.docks.step import Step
from yarntrack.gui.figures import ALONG_THE_SCAN
from yarntrack.gui.jobs import same
from yarntrack.gui.messages import notifying


class Plots(FigureCanvasQTAgg):
    """The slice's cursor is painted over the finished figure, which is slow to draw again."""

    def __init__(self, pause_ms: int) -> None:
        super().__init__(Figure())
        self.step: Step | None = None
        self._drawn: tuple[Any, ...] = ()
        self._cursor = 0
        self._lines: list[QRect] = []  # where it is painted
        self._style: dict[Any, Any] = {}
        self._pause = QTimer(self)  # between building a figure and drawing it
        self._pause.setSingleShot(True)
        self._pause.setInterval(pause_ms)
        self._pause.timeout.connect(self.draw_idle)
        self.setMinimumSize(200, 150)
        self.setToolTip("Click on a plot along the scan to go there.")
        self.mpl_connect("button_press_event", self._on_click)

    def sizeHint(self) -> QSize:
        return QSize(600, 180)

    def show_cursor(self, z: int) -> None:
        if z != self._cursor:
            self._cursor = z
            self._place_cursor()

    def _place_cursor(self) -> None:
        before, self._lines, ratio = self._lines, [], self.device_pixel_ratio
        for plot in self.figure.axes:
            box, x = plot.bbox, plot.transData.transform((self._cursor, 0))[0]
            if plot.get_label() in ALONG_THE_SCAN and box.x0 <= x <= box.x1:
                low, high = (round(self.height() - y / ratio) for y in (box.y0, box.y1))
                self._lines.append(QRect(round(x / ratio), high, 1, low - high))
        for line in (*before, *self._lines):
            self.update(line)

    def show_step(self, step: Step, plotted: tuple[Any, ...], theme_name: str) -> None:
        if same((step, theme_name, *plotted), self._drawn):
            return
        self.step, self._drawn = step, (step, theme_name, *plotted)
        theme = get_theme(theme_name)
        ink, paper = theme.text.as_hex(), theme.background.as_hex()
        inked = ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color")
        self._style = dict.fromkeys(inked, ink)
        self._style |= {"axes.facecolor": paper, "font.size": 7.5, "axes.titlesize": 8}
        self._style |= {"axes.titley": 1.0}  # or every tick is measured to find it a place
        self._style |= {"text.parse_math": False}  # a yarn's name may hold dollar signs
        with rc_context(self._style):
            self.figure.clear()
            self.figure.set_facecolor(paper)
            step.plot(self.figure)
        self._pause.start()

    def draw(self) -> None:
        with rc_context(self._style):  # ticks are made while drawing
            super().draw()
        self._place_cursor()

    def paintEvent(self, event: Any) -> None:
        super().paintEvent(event)
        painter = QPainter(self)
        for line in self._lines:
            painter.fillRect(line, QColor(VIOLET))
        painter.end()

    def _on_click(self, event: Any) -> None:
        if self.step is not None and event.inaxes is not None and event.inaxes.get_label():
            with notifying():
                self.step.plot_clicked(event.inaxes.get_label(), event.xdata, event.ydata)
