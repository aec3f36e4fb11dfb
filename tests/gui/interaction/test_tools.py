"""Each proofreading tool, driven by mouse and keys."""

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QLineEdit

from napari_activeedge.gui.canvas.lazy_labels import OUTLINE, Mark
from tests.gui.user import CTRL, LEFT, SHIFT, tiles


def body(user, y, x):
    """The body at a pixel, in the slice that napari has been given to draw."""
    return user.controller.canvas.preview_layer._slice.image.raw[y, x]


def test_merge_and_detach(proofreader):
    user, before = proofreader, proofreader.preview
    user.key("J")
    user.click((8, 8))
    assert user.overlay()[8, 8] == Mark.SELECTED
    user.click((24, 24))
    assert "already" in user.message
    user.key("Right")
    user.click((88, 88))
    assert body(user, 8, 8) == body(user, 88, 88) != body(user, 48, 48)

    user.key("J", SHIFT)
    user.click((40, 40))
    assert body(user, 40, 40) != body(user, 40, 56) == body(user, 56, 56)
    user.drag((40, 72), (50, 80))  # a drag pans
    assert user.engine.history.cursor == 2

    user.key("Z", CTRL)
    user.key("Z", CTRL)
    np.testing.assert_array_equal(user.preview, before)
    user.key("Z", CTRL | SHIFT)
    assert body(user, 8, 8) == body(user, 88, 88)


def test_split_is_shown_before_it_is_confirmed(proofreader):
    user, before = proofreader, proofreader.preview
    view = user.viewer.scene.camera.center
    user.key("K")
    user.drag((38, 38), (48, 38), (58, 38))
    user.key("Right")
    user.click((40, 56))
    user.click((56, 56))
    marks = user.overlay()
    assert [marks[y, x] for y in (44, 52) for x in (42, 52)] == [Mark.FIRST, Mark.SECOND] * 2
    assert user.viewer.scene.camera.center == view
    np.testing.assert_array_equal(user.preview, before)

    user.key("Z", CTRL)
    assert len(user.panel.tools.strokes) == 2
    user.key("Escape")
    assert not user.overlay().any()

    user.drag((38, 38), (58, 38))
    user.key("K")  # back to the first side, so that Shift draws the second
    user.drag((38, 58), (58, 58), modifiers=SHIFT)
    user.key("Return")
    assert body(user, 40, 40) == body(user, 56, 40) != body(user, 40, 56) == body(user, 56, 56)


@pytest.mark.parametrize("own_key", [False, True])
def test_cut_follows_the_membrane_and_leaves_the_input_alone(user, own_key):
    image, superpixels, _ = tiles(0)
    superpixels[superpixels == 3] = 2
    given = superpixels.copy()
    user.start(image, superpixels)
    user.step("proofread")
    user.key("K")
    user.key("0")
    if own_key:
        user.key("K", SHIFT)
        assert user.overlay()[8, 15] == OUTLINE != user.overlay()[8, 31]
    user.drag((4, 20), (12, 20))
    user.drag((4, 44), (12, 44))
    assert (user.overlay()[8, 27], user.overlay()[8, 36]) == (Mark.FIRST, Mark.SECOND)
    user.push(user.panel.proofread_step.confirm)
    assert body(user, 8, 27) != body(user, 8, 36)
    np.testing.assert_array_equal(user.viewer.layers["superpixels"].data, given)
    user.key("U")
    assert body(user, 8, 27) == body(user, 8, 36)


def test_done_hide_and_isolate(proofreader):
    user = proofreader
    user.key("8")
    assert "Select a body" in user.message
    user.click((48, 48))
    user.key("8")
    done = user.preview == body(user, 48, 48)
    user.key("H", SHIFT)
    np.testing.assert_array_equal(user.preview == 0, done)
    user.key("H", SHIFT)
    user.key("9")
    np.testing.assert_array_equal(user.preview != 0, done)
    user.key("9")

    user.step("train")
    assert not user.panel.train_step.threshold.isEnabled()
    keep = user.panel.train_step.keep
    QTest.mouseClick(keep, LEFT, pos=QPoint(8, keep.height() // 2))
    user.panel.train_step.threshold.setValue(1)
    user.wait()
    assert len(np.unique(user.preview)) == 2
    np.testing.assert_array_equal(user.preview == body(user, 48, 48), done)


def test_naparis_brush_becomes_an_edit_and_undo_takes_things_in_order(proofreader):
    user, layer = proofreader, proofreader.controller.canvas.preview_layer
    before = user.preview
    layer.selected_label, layer.brush_size = int(body(user, 8, 8)), 4
    user.key("P")
    user.drag((5, 40), (11, 40))
    assert user.engine.history.cursor == 1
    assert body(user, 14, 46) == body(user, 8, 8) != body(user, 8, 56)

    notes = user.viewer.add_labels(np.zeros_like(before), name="notes")
    user.key("P")
    user.drag((70, 70), (80, 80))
    user.key("J")
    user.click((88, 8))
    user.click((88, 40))
    states = []
    for _ in range(3):
        user.key("Z", CTRL)
        states.append((user.engine.history.cursor, bool(notes.data.any())))
    assert states == [(1, True), (1, False), (0, False)]
    np.testing.assert_array_equal(user.preview, before)


def test_an_undo_that_runs_out_of_memory_keeps_its_place(proofreader, monkeypatch):
    user = proofreader
    notes = user.viewer.add_labels(np.zeros_like(user.preview), name="notes")
    user.key("P")
    user.drag((70, 70), (80, 80))
    user.key("J")
    user.click((88, 8))
    user.click((88, 40))

    def exhausted():
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(user.engine.editor, "undo", exhausted)
        user.key("Z", CTRL)
    assert "memory" in user.message
    assert body(user, 88, 8) == body(user, 88, 40)

    user.key("Z", CTRL)
    assert body(user, 88, 8) != body(user, 88, 40)
    assert notes.data.any()


def test_table_truth_and_guided_queue(proofreader):
    user, page = proofreader, proofreader.panel.proofread_step
    truth = tiles()[2]
    user.viewer.add_labels(truth, name="truth", visible=False)
    user.key("J")
    user.click((8, 8))
    user.click((8, 40))
    user.settle()
    assert page.score.text().startswith("VI 0.22")
    assert page.worst.item(0).text().startswith(f"Body {body(user, 8, 8)}: false merge")

    user.finish()
    table, model = page.table, page.table.bodies
    header = table.horizontalHeader()
    cell = table.visualRect(model.index(0, 6)).center()
    assert model.data(model.index(0, 2)) == "8"
    QTest.mouseClick(header.viewport(), LEFT, pos=cell)
    assert model.data(model.index(7, 2)) == "8"
    user.viewer.scene.camera.center = (0, 900, 900)
    QTest.mouseClick(table.viewport(), LEFT, pos=cell)
    assert str(user.engine.bodies[user.panel.tools.selected]) == model.data(model.index(0, 0))
    assert max(user.viewer.scene.camera.center) < 96
    assert Mark.SELECTED in user.overlay()

    user.finish()
    table.edit(model.index(0, 5))
    editor = table.findChild(QLineEdit)
    QTest.keyClicks(editor, "quick jump 8")  # each of these is a key of ours elsewhere
    QTest.keyClick(editor, Qt.Key.Key_Return)
    user.finish()
    assert model.table.note.count("quick jump 8") == 1
    assert user.engine.history.cursor == 2

    user.push(page.buttons["ask"])
    assert user.query.mode == "guided"
    user.answer(truth, 3)
    user.controller.start_round()
    user.settle()
    assert user.engine.answers == 3
    assert user.engine.queries.outlook.what_is_left in page.estimate.text()
