"""The steps as docks of their own, and how a dock keeps still and speaks up."""

import numpy as np
import tifffile
from qtpy.QtCore import QEvent, QPoint
from qtpy.QtWidgets import QApplication

from yarntrack.gui.canvas import marks
from yarntrack.gui.messages import tell


def test_two_docks_stand_side_by_side_on_one_project(user, tracked_project, sample):
    user.open(tracked_project)
    annotate, review = user.dock("Annotate"), user.dock("Review")
    user.bench.parentWidget().title.close_button.click()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    user.bench = review
    assert annotate.isVisible() and review.isVisible()
    user.go(33)
    track, annotations = sample.truth[30], user.work.annotations
    user.click(track.centres[33])
    assert (user.session.chosen, user.work.annotations) == (30, annotations)

    user.press("New yarn")
    assert "Click here" in review.saved.text()
    user.click(track.centres[33])
    assert len(user.work.annotations) == len(annotations) + 1
    assert "out of date" in review.step.status.text()
    user.key("Ctrl+Z")  # both docks have this key
    assert user.work.annotations is annotations

    user.press("Next: Initialise")
    assert review.active.dock.step.title == "Initialise"
    assert len(review.active.dock.steps) == 1
    user.press("Next: Track")
    user.press("Track the yarns")
    assert user.session.document.history.past[-1].label == "track the yarns"

    second = user.viewer.add_image(sample.scan[:9, :50, :60])
    user.wait()
    assert review.active.dock.step.image is second
    assert user.viewer.dims.nsteps == (9, 50, 60)


def test_a_lone_dock_leads_to_the_scan(user):
    user.viewer.window.remove_dock_widget(user.bench)
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    user.viewer.window.add_plugin_dock_widget("napari-yarntrack", "Track")
    user.wait()
    user.press("Open a scan or a project…")
    assert user.button("Open a scan…").isEnabled()


def test_controls_keep_still_and_messages_are_whole(user, tracked_project):
    user.open(tracked_project)
    long = "A message of many words, none of which may be lost. " * 5

    def places():
        user.wait()
        shown = [a.button for a in user.bench.step.commands if a.button.isVisible()]
        return [button.mapTo(user.window, QPoint()).y() for button in shown]

    for title in ("Annotate", "Initialise", "Track", "Review"):
        user.tab(title)
        before = places()
        user.go(25)
        user.bench.step.status.setText("A hint that wraps. " * 6)
        assert places() == before, title
        tell(long)
        assert places() == before, title
        said = user.bench.notice.said
        assert said.text() == long
        assert said.visibleRegion().boundingRect().height() >= said.heightForWidth(said.width())
        user.press("OK")
        assert not user.bench.notice.isVisible()


def test_yellow_means_one_thing():
    styles = [style for style in vars(marks).values() if isinstance(style, marks.Style)]
    assert [style for style in styles if style.colour == marks.YELLOW] == [marks.PLACED]


def test_a_second_scan_takes_the_place_of_the_first(
    user, tracked_project, sample, tmp_path, answer
):
    tifffile.imwrite(tmp_path / "short.tif", sample.scan[:21, :60, :80])
    user.open(tracked_project).go(90)
    for _ in ("on", "off"):  # a hidden layer holds the sliders open too
        user.view("Yarn numbers")
    user.tab("Scan")
    answer("existing_file", tmp_path / "short.tif")
    user.press("Open a scan…")
    for _ in ("as a new layer", "as a project"):
        assert [
            layer.name
            for layer in user.viewer.layers
            if layer.ndim == 3 and not layer.name.startswith("Yarn ")
        ] == ["short"]
        assert user.viewer.dims.nsteps == (21, 60, 80)
        assert not user.viewer.layers["Yarn centres"].shown.any()
        if user.bench.step.title == "Scan":
            user.press("Start annotating")

    # Following the hints on so short a scan gives a yarn its three slices.
    for _ in range(3):
        user.click((30, 30))
    assert np.unique(user.work.annotations.yarn).size == 1
    assert user.work.annotations.slices.tolist() == [2, 10, 18]
    user.go(12)
    for _ in range(3):
        user.click((15, 60))
    assert user.work.annotations.slices.tolist()[3:] == [12, 20, 4]

    user.open(tracked_project).view("Yarn numbers")
    assert user.viewer.dims.nsteps == sample.scan.shape
    layers = user.viewer.layers
    assert layers.index("Yarn numbers") > layers.index(user.stage.image)
