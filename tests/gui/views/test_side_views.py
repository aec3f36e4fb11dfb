"""The planes and the 3D view beside the canvas, and what is drawn around a query."""

import numpy as np
from qtpy.QtCore import QPoint
from qtpy.QtGui import QColor
from qtpy.QtTest import QTest

from napari_activeedge.gui.canvas.layer_tools import body_palette
from napari_activeedge.gui.canvas.lazy_labels import FAINT, SAID_DIFFERENT, SAID_SAME, Mark
from tests.gui.user import LEFT, tiles


def has_both_colours(picture):
    blueness = picture[..., 2].astype(int) - picture[..., 0]
    return blueness.max() > 40 and blueness.min() < -40


def test_the_planes_are_linked_to_the_canvas_and_to_scale(user):
    image, superpixels, truth = tiles(24)
    user.start(image, superpixels, scale=(2, 1, 1))
    views, dims = user.panel.views, user.viewer.dims
    shot, (one, other, bare) = user.panel.presenter.shot, views.planes[:3]
    assert {shot.axis, one.pane.axis, other.pane.axis} == {0, 1, 2}
    assert [view.index for view in (one, other)] == [shot.centre[v.pane.axis] for v in (one, other)]
    side = other if other.pane.axis else one
    assert side.steps[0] == 2 * side.steps[1]
    assert has_both_colours(one.picture) or has_both_colours(other.picture)
    assert not has_both_colours(bare.picture)
    user.finish()
    assert has_both_colours(views.solid.rendering.picture)

    user.key("Right")
    assert bare.index == shot.centre[shot.axis] + 1
    goal = views.point - 2 * (np.arange(3) == shot.axis)
    QTest.mouseClick(one, LEFT, pos=one.pixel(goal).toPoint())
    user.wait()
    assert dims.current_step[shot.axis] == bare.index == goal[shot.axis]
    user.key("H")
    assert not has_both_colours(one.picture)

    user.answer(truth, 10)
    user.settle()
    assert FAINT in user.overlay()
    assert user.panel.train_step.news.text().startswith("The last round of learning made")
    user.step("export")
    assert not views.isVisible()
    assert user.viewer.window._qt_viewer.dockLayerList.isVisible()


def test_the_result_marks_what_was_answered(user):
    user.start(*tiles(0)[:2])
    user.key("0")
    for place, key in (((8, 31), "Q"), ((8, 15), "W")):
        user.click(place)
        user.key(key)
    marks = user.overlay()
    assert (marks[8, 31], marks[8, 15], marks[8, 63]) == (SAID_DIFFERENT, SAID_SAME, 0)


def test_3d_stands_beside_the_slice_and_a_click_goes_there(proofreader):
    user, page, solid = proofreader, proofreader.panel.proofread_step, proofreader.panel.views.solid
    user.click((48, 48))
    user.push(page.buttons["3d"])
    user.finish()
    assert user.viewer.dims.ndisplay == 2
    y, x = solid.rendering.pixel(np.array([0, 40, 55]))
    QTest.mouseClick(solid, LEFT, pos=QPoint(round(x), round(y)))
    user.wait()
    assert np.abs(user.panel.views.point - (0, 40, 55)).max() <= 2
    assert user.viewer.dims.current_step[0] == user.panel.views.point[0]

    user.push(page.buttons["ask"])
    assert {Mark.FIRST, Mark.SECOND} <= set(user.overlay().ravel())
    user.key("Q")
    assert user.engine.answers == 1

    for theme, darker in (("light", True), ("dark", False)):
        user.viewer.theme = theme
        user.wait()
        hint = page.estimate.palette().color(page.estimate.foregroundRole())
        assert hint.lightness() < 90 if darker else hint.lightness() > 160


def test_no_body_is_grey_or_yellow():
    colours = [QColor.fromRgbF(*rgba) for rgba in body_palette().map(np.arange(1, 500))]
    assert min(colour.saturationF() for colour in colours) > 0.5
    assert not any(30 < colour.hue() < 90 for colour in colours)
