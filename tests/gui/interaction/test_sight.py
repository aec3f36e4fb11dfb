"""An answer counts only for a query that the user can have seen, over the right image."""

import numpy as np
from qtpy.QtCore import QEvent, Qt
from qtpy.QtGui import QKeyEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_activeedge.gui.canvas.lazy_labels import Mark
from napari_activeedge.session import Session
from tests.gui.user import LEFT, PLAIN, tiles

IMAGE, SUPERPIXELS, TRUTH = tiles()


def top_image(user):
    images = [layer for layer in user.viewer.layers if type(layer).__name__ == "Image"]
    return np.asarray([layer for layer in images if layer.visible][-1].data)


def test_a_query_that_is_out_of_sight_is_not_answered(user):
    user.start(IMAGE, SUPERPIXELS)
    viewer, card, canvas = user.viewer, user.panel.train_step.card, user.controller.canvas
    ways = [
        lambda: viewer.add_image(~IMAGE, name="other"),
        lambda: setattr(viewer.layers["other"], "visible", True),
        lambda: setattr(canvas.image_layer, "visible", False),
        lambda: user.push(viewer.window._qt_viewer.viewerButtons.ndisplayButton),
        lambda: setattr(canvas.image_layer, "data", ~IMAGE),
        lambda: setattr(canvas.image_layer, "translate", (0, 30, 0)),
    ]
    user.panel._arrangement.unfold()
    for answers, way in enumerate(ways):
        way()
        user.wait()
        assert card.back.isVisible()
        assert not canvas.overlay_layer.visible
        user.key("Q")
        assert user.engine.answers == answers
        assert viewer.dims.ndisplay == 2
        assert canvas.overlay_layer.visible
        assert {Mark.FIRST, Mark.SECOND} <= set(user.overlay().ravel())
        np.testing.assert_array_equal(top_image(user), IMAGE)
        user.key("N")
        assert user.engine.answers == answers + 1


def test_a_project_opens_over_its_own_image(user, tmp_path):
    Session.create(IMAGE, superpixels=SUPERPIXELS, path=tmp_path / "a.activeedge").close()
    user.viewer.add_image(~IMAGE)
    user.file(user.panel.image_step.open, tmp_path / "a.activeedge")
    np.testing.assert_array_equal(top_image(user), IMAGE)
    user.key("Q")
    assert user.engine.answers == 1


def test_a_burst_of_presses_a_held_key_and_a_stray_click(user):
    user.start(IMAGE, SUPERPIXELS)
    asked = user.query
    QTest.mouseClick(user.canvas, LEFT, pos=user.canvas.rect().center() * 0.7)
    user.wait()
    assert (user.query, user.query.mode) == (asked, "train")

    for _ in range(3):  # no frame is drawn in between
        QTest.keyClick(user.canvas, Qt.Key.Key_Q)
    assert user.engine.answers == 1
    user.wait()
    held = QKeyEvent(QEvent.Type.KeyPress, Qt.Key.Key_Q, PLAIN, "q", True)
    QApplication.sendEvent(user.canvas, held)
    user.wait()
    assert user.engine.answers == 1

    user.panel.presenter.sight._glance.setInterval(3_600_000)
    for _ in range(15):
        QTest.keyClick(user.canvas, Qt.Key.Key_Q)
        user.qtbot.waitUntil(lambda: not user.panel.presenter.sight.awaits_frame, timeout=120_000)
    assert user.engine.answers == 2
