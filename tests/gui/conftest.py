"""A real napari window, and a user who works it with the mouse and the keyboard."""

import atexit
import gc
import os
import shutil
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from qtpy.QtCore import QEvent, QMimeData, QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QDragEnterEvent, QDropEvent, QKeySequence, QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QApplication, QDialog, QScrollArea

from yarntrack import workflow
from yarntrack.project import Project
from yarntrack.workflow.inputs import prepare

LAPTOP = 1366, 700  # what a 768-pixel screen leaves beside a title bar and a task bar
LEFT, RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton
PLAIN, SHIFT = Qt.KeyboardModifier.NoModifier, Qt.KeyboardModifier.ShiftModifier


@pytest.fixture(scope="session")
def qapp_args():
    """Before Qt starts: on Linux without a screen, start a virtual one."""
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        if shutil.which("Xvfb") is None:
            pytest.fail("The viewer's tests need a screen or Xvfb: run them with 'start.py test'.")
        # It ends with its last client: stopped any sooner, it would take Qt down with it.
        command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1600x1000x24", "-terminate"]
        server = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        os.environ["DISPLAY"] = f":{int(server.stdout.readline())}"
        atexit.register(server.stdout.close)
    return ["yarntrack-tests"]


class User:
    """Places are (row, column) in the open project's stack, on the slice that is shown."""

    def __init__(self, viewer, told):
        from yarntrack.gui.canvas import private
        from yarntrack.gui.opening import workbench_of

        self.viewer, self.told = viewer, told
        self.window, self.canvas = private.main_window(viewer), private.canvas_widget(viewer)
        self.drop_area = private.drop_area(viewer)
        self.bench = workbench_of(viewer)
        self.session = self.bench.session
        viewer.window.resize(*LAPTOP)
        self.wait()

    work = property(lambda self: self.session.work)
    stage = property(lambda self: self.session.stage)
    z = property(lambda self: self.session.stage.z)
    status = property(lambda self: self.bench.step.status.text())
    said = property(lambda self: self.bench.notice.said.text())
    notice = property(lambda self: self.bench.notice.text.text())

    def until(self, condition, seconds=180):
        deadline = time.monotonic() + seconds
        QApplication.processEvents()
        while not condition():
            assert time.monotonic() < deadline, "It never happened."
            time.sleep(0.005)
            QApplication.processEvents()
        QApplication.processEvents()

    def wait(self):
        self.until(lambda: self.session.is_idle and not self.bench.plots.is_due)

    def open(self, path):
        from yarntrack.gui.opening import open_path

        open_path(self.bench, path)
        self.wait()
        return self

    def tab(self, title):
        bar = self.bench.tabs.tabBar()
        index = [bar.tabText(at) for at in range(bar.count())].index(title)
        QTest.mouseClick(bar, LEFT, PLAIN, bar.tabRect(index).center())
        self.wait()

    def dock(self, title):
        """Open one step as a dock of its own, from the Plugins menu."""
        (ours,) = [
            a for a in self.viewer.window.plugins_menu.actions() if a.text() == "Yarn Tracker"
        ]
        (action,) = [a for a in ours.menu().actions() if a.text() == title]
        action.trigger()
        self.wait()
        return self.bench.active.dock

    def view(self, text):
        """Press a button of the View menu."""
        self.press("View")
        self.press(text)
        self.bench.view.menu.hide()

    def button(self, text):
        buttons = self.window.findChildren(QAbstractButton)
        (found,) = [b for b in buttons if b.text() == text and b.isVisible()]
        return found

    def press(self, text, wait=True):
        button = self.button(text)
        assert button.isEnabled(), button.toolTip()
        QTest.mouseClick(button, LEFT, PLAIN, QPoint(8, button.height() // 2))
        if wait:
            self.wait()

    def key(self, keys, wait=True):
        self.window.activateWindow()
        self.until(self.window.isActiveWindow, 10)
        self.canvas.setFocus()
        QTest.keySequence(self.canvas, QKeySequence(keys))
        if wait:
            self.wait()

    def type(self, field, text):
        field.selectAll()
        QTest.keyClick(field, Qt.Key.Key_Delete)
        QTest.keyClicks(field, text)
        QTest.keyClick(field, Qt.Key.Key_Return)
        self.wait()

    def choose(self, box, text):
        steps = box.findText(text) - box.currentIndex()
        for _ in range(abs(steps)):
            QTest.keyClick(box, Qt.Key.Key_Down if steps > 0 else Qt.Key.Key_Up)
        assert box.currentText() == text
        self.wait()

    def choose_once(self, box, text):
        """Pick from a list that acts on its choice, and then shows its title again."""
        QTest.mouseClick(box, LEFT)
        view = box.view()
        view.setCurrentIndex(view.model().index(box.findText(text), 0))
        QTest.keyClick(view, Qt.Key.Key_Return)
        self.wait()

    def click_row(self, table, row):
        QTest.mouseClick(
            table.viewport(), LEFT, PLAIN, table.visualRect(table.model().index(row, 0)).center()
        )
        self.wait()

    def click_plot(self, label, x, y):
        plots = self.bench.plots.plots
        plots.draw()
        plot = next(plot for plot in plots.figure.axes if plot.get_label() == label)
        across, up = plot.transData.transform((x, y)) / plots.device_pixel_ratio
        QTest.mouseClick(plots, LEFT, PLAIN, QPoint(round(across), plots.height() - round(up)))
        self.wait()

    def go(self, z):
        self.stage.go_to(z)
        self.wait()

    def pixel(self, centre):
        """Where a place is on the canvas, worked out from the image layer and the camera alone."""
        QApplication.processEvents()
        camera, dims = self.viewer.scene.camera, self.viewer.dims
        if self.session.is_open:
            voxel = self.session.project.orientation.to_scan(np.array([self.z, *centre], float))
            image = self.stage.image
        else:
            voxel, image = np.array([0, *centre], float), self.bench.scan.image
        world = np.array(image.data_to_world(voxel))[np.array(dims.displayed) - dims.ndim]
        size = np.array([self.canvas.height(), self.canvas.width()])
        if (np.abs(world - camera.center[-2:]) * camera.zoom > size / 2 - 3).any():
            camera.center = tuple(world)
        y, x = (world - camera.center[-2:]) * camera.zoom + size / 2
        return QPoint(round(x), round(y))

    def click(self, centre, button=LEFT, shift=False, wait=True):
        QTest.mouseClick(self.canvas, button, SHIFT if shift else PLAIN, self.pixel(centre))
        if wait:
            self.wait()

    def right_click(self, centre):
        self.click(centre, RIGHT)

    def double_click(self, centre):
        at = self.pixel(centre)
        for kind in ("Press", "Release", "DblClick", "Release"):
            self._send(getattr(QEvent.Type, f"MouseButton{kind}"), at, LEFT, kind != "Release")
        self.wait()

    def _send(self, kind, at, button, down):
        held, where = LEFT if down else Qt.MouseButton.NoButton, self.canvas.mapToGlobal(at)
        event = QMouseEvent(kind, QPointF(at), QPointF(where), button, held, PLAIN)
        QApplication.sendEvent(self.canvas, event)

    def drag(self, start, end, wait=True, via=()):
        self.pixel(start)
        last, first = self.pixel(end), self.pixel(start)
        self._send(QEvent.Type.MouseButtonPress, first, LEFT, True)
        for at in (*(list(map(self.pixel, via)) or [(first + last) / 2]), last):
            QTest.qWait(15)
            self._send(QEvent.Type.MouseMove, at, Qt.MouseButton.NoButton, True)
        QTest.qWait(15)
        self._send(QEvent.Type.MouseButtonRelease, last, LEFT, False)
        if wait:
            self.wait()

    def drop(self, path, on=None):
        mime, action = QMimeData(), Qt.DropAction.CopyAction
        mime.setUrls([QUrl.fromLocalFile(str(path))])
        for kind, at in ((QDragEnterEvent, QPoint(9, 9)), (QDropEvent, QPointF(9, 9))):
            QApplication.sendEvent(on or self.drop_area, kind(at, action, mime, LEFT, PLAIN))
        QTest.qWait(5)
        self.wait()

    def shown(self, *styles):
        """The places at which the Points layer shows these styles, or anything."""
        from napari.utils.color import ColorValue

        self.until(lambda: not self.bench.active._rest.isActive())
        layer, zoom = self.stage.layer("marks"), self.viewer.scene.camera.zoom
        position = self.session.project.orientation.to_stack(layer.data)
        rows = np.isin(np.arange(len(position)), layer._view_indices)  # what is really drawn
        assert (position[rows, 0] == self.z).all()
        wanted = np.full(len(rows), not styles)
        for style in styles:
            ring = style.symbol == "ring"
            colours = layer.border_color if ring else layer.face_color
            symbols = np.array([str(symbol) for symbol in layer.symbol])
            wanted |= (
                np.isclose(colours, ColorValue(style.colour)).all(axis=1)
                & (symbols == ("disc" if ring else style.symbol))
                & np.isclose(
                    layer.size, max(style.size * self.stage.mark_size, style.pixels / zoom)
                )
            )
        return position[rows & wanted, 1:]

    def needs_scrolling(self):
        area = self.bench.tabs.currentWidget()
        assert isinstance(area, QScrollArea)
        return area.verticalScrollBar().maximum() > 0 or area.horizontalScrollBar().maximum() > 0

    def saved(self):
        """The project as another program would find it, once the autosave has had its turn."""
        self.until(lambda: self.session.document.is_saved, 20)
        return Project.open(self.session.project.folder)


def _unexpected_dialog(dialog):
    raise AssertionError(f"{dialog} would wait for an answer for ever.")


@pytest.fixture
def new_user(qtbot, monkeypatch, tmp_path):
    """Opens a window. Errors in Qt's slots fail the test, and so do error notifications."""
    import napari
    from napari.settings import get_settings
    from napari.utils.notifications import notification_manager

    monkeypatch.setattr("pathlib.Path.home", lambda: tmp_path)
    monkeypatch.setattr(type(get_settings()), "save", lambda *_, **__: None)
    monkeypatch.setattr(get_settings().application, "save_window_geometry", False)
    monkeypatch.setattr(get_settings().application, "save_window_state", False)
    monkeypatch.setattr(QDialog, "exec_", _unexpected_dialog, raising=False)
    monkeypatch.setattr("yarntrack.gui.dialogs.QFileDialog", None)
    told, errors, viewers = [], [], []

    def note(message):
        told.append(message)
        if "could not finish" in message:
            errors.append(message)
        return True

    from yarntrack.gui.docks.active_dock import ActiveDock

    hear = ActiveDock.hear
    monkeypatch.setattr(
        ActiveDock, "hear", lambda active, message: hear(active, message) and note(message)
    )
    monkeypatch.setattr(notification_manager, "dispatch", lambda popped: note(popped.message))

    def open_window():
        gc.freeze()  # napari collects garbage whenever a layer is removed, which is slow
        viewers.append(napari.Viewer())
        user = User(viewers[-1], told)
        user.errors = errors
        return user

    yield open_window
    for viewer in viewers:
        if hasattr(viewer.window, "_qt_window"):
            viewer.close()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.unfreeze()
    assert not errors


@pytest.fixture
def user(new_user):
    return new_user()


@pytest.fixture
def answer(monkeypatch):
    """Say what the user will pick in the next file dialog of a kind."""
    return lambda kind, path: monkeypatch.setattr(f"yarntrack.gui.dialogs.{kind}", lambda *_: path)


@pytest.fixture
def empty_project(sample_folder, tmp_path):
    return prepare(sample_folder / "scan.tif", tmp_path / "project").folder


@pytest.fixture(scope="session")
def _stages(sample_folder, tmp_path_factory):
    """One project as it is after fitting and after tracking, to be copied."""
    folder = tmp_path_factory.mktemp("stages")
    annotations = sample_folder / "annotations.csv"
    project = prepare(sample_folder / "scan.tif", folder / "tracked", annotations=annotations)
    workflow.fit(project)
    shutil.copytree(project.folder, folder / "fitted")
    for name in ("seeds", "reference"):
        project.import_points(name, sample_folder / f"{name}.csv")
    project.update(complete_slices=[0, 25, 50, 75, 100])
    workflow.track(project)
    return folder


@pytest.fixture
def fitted_project(_stages, tmp_path):
    return shutil.copytree(_stages / "fitted", tmp_path / "project")


@pytest.fixture
def tracked_project(_stages, tmp_path):
    return shutil.copytree(_stages / "tracked", tmp_path / "project")


class Gate:
    """Holds the real tracker back after a slice, so that a test can act during a run."""

    def __init__(self):
        self._opened, self._z = threading.Event(), None

    def hold_at(self, z):
        self._z = z
        self._opened.clear()

    def open(self):
        self._opened.set()

    def frames(self, frames):
        for frame in frames:
            yield frame
            if frame.z == self._z:
                assert self._opened.wait(120)


@pytest.fixture
def gate(monkeypatch):
    from yarntrack.tracking import Tracker

    held, frames = Gate(), Tracker.__iter__
    monkeypatch.setattr(Tracker, "__iter__", lambda tracker: held.frames(frames(tracker)))
    yield held
    held.open()
