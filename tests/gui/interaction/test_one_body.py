"""Finishing, splitting and adding to one body in the real window."""

import numpy as np
from qtpy.QtCore import QPoint
from qtpy.QtTest import QTest

from napari_activeedge.gui.canvas.layer_tools import body_palette, look_alike
from napari_activeedge.gui.canvas.lazy_labels import BLUE, ORANGE, OUTLINE, Mark
from tests.gui.user import LEFT, SHIFT, tiles

TRUTH = tiles()[2]


def proofread(user, given):
    """Open the tiles with these bodies, with the Select tool and the whole slice in view."""
    user.viewer.add_image(tiles()[0], name="em")
    user.viewer.add_labels(tiles()[1], name="superpixels")
    user.panel.image_step.pickers["segmentation"].value = user.viewer.add_labels(given)
    user.push(user.panel.image_step.next)
    user.push(user.panel.proofread_step.buttons["select"])
    user.key("0")
    return user.panel.proofread_step


def is_cell(user, cell):
    preview = user.preview
    return np.array_equal(preview == preview[cell == TRUTH][0], cell == TRUTH)


def test_two_bodies_are_finished_and_marked_as_done(user):
    given = TRUTH.copy()
    given[:, 16:32, 16:32], given[:, 80:, 80:] = 20, 21
    page = proofread(user, given)
    user.key("F", SHIFT)
    assert "Select a body" in user.message
    user.click((8, 8))
    user.click((70, 70), SHIFT)
    user.key("F", SHIFT)
    assert "W: same cell" in user.viewer.help
    assert page.buttons["finish"].isChecked()
    user.finish()
    assert page.card.context.text().startswith("Body 1: ")
    assert len(user.panel.views.solid.dots) == len(user.engine.queries.posed.places)
    first = user.query
    user.answer(TRUTH, 1)
    user.key("U")
    assert user.query == first
    for cell in (1, 9):
        while user.query:
            assert cell in user.engine.bodies[list(user.query.nodes)]
            user.answer(TRUTH, 1)
        assert is_cell(user, cell)
        user.push(page.card.done)
    assert set(user.engine.bodies[user.engine.done]) == {1, 9}
    assert user.panel.tools.name == "select"
    assert "same cell" not in user.viewer.help


def test_what_an_answer_would_move_is_shown_and_stays_while_scrolling(user):
    given = TRUTH.copy()
    given[:, :32, 16:32] = 20
    page = proofread(user, given)
    user.click((8, 8))
    user.key("F", SHIFT)
    overlay, before = user.controller.canvas.overlay.table, user.engine.bodies
    piece = np.flatnonzero(np.isin(overlay, (Mark.SECOND, Mark.SECOND_BODY)))
    blue = user.query.nodes[0]
    assert page.card.effect.text() == "W joins pale orange to blue."
    user.monkeypatch.setattr("napari_activeedge.gui.interaction.presenter._BEYOND", -99)
    user.viewer.dims.set_current_step(0, (user.viewer.dims.current_step[0] + 1) % 8)
    user.wait()
    assert user.panel.presenter.obstacle
    assert user.controller.canvas.overlay_layer.visible
    user.monkeypatch.setattr("napari_activeedge.gui.interaction.presenter._BEYOND", 3)
    user.push(page.card.back)
    user.key("W")
    assert len(piece) > 1
    expected, graph = before.copy(), user.engine.graph
    expected[piece] = before[blue]
    np.testing.assert_array_equal(graph.apart(user.engine.bodies), graph.apart(expected))


def test_a_split_is_marked_in_3d_and_its_join_is_found(user):
    page = proofread(user, np.where(TRUTH == 2, 1, TRUTH))
    places = {
        name: button.geometry() for name, button in page.buttons.items() if button.isVisible()
    }
    user.click((8, 8))
    user.key("9")
    user.key("K")
    solid = user.panel.views.solid
    for voxel in ((0, 8, 8), (0, 24, 56)):
        user.finish()
        y, x = solid.rendering.pixel(np.array(voxel))
        QTest.mouseClick(solid, LEFT, pos=QPoint(round(x), round(y)))
    user.finish()
    assert page.hint.text() == "\n".join(
        f"{side}: 8,192 voxels in slices 0–7." for side in ("Blue", "Orange")
    )
    assert [colour for _, colour in solid.dots] == [BLUE, ORANGE]
    assert len(np.unique(solid.solids.colours, axis=0)) == 2
    assert places == {name: page.buttons[name].geometry() for name in places}
    assert all(page.buttons[name].isVisible() for name in places)

    user.push(page.find_join)
    assert len(solid.line) > 2
    while user.query:
        user.answer(TRUTH, 1)
    assert page.card.title.text() == "The join is found"
    user.key("Escape")
    np.testing.assert_array_equal(user.preview > 0, TRUTH == 1)
    user.key("Escape")
    assert not page.buttons["isolate"].isChecked()


def test_pieces_are_shown_and_added_one_by_one_under_isolate(proofreader):
    user, layer = proofreader, proofreader.controller.canvas.preview_layer
    user.click((48, 48))
    user.key("9")
    assert layer.selected_label == user.preview[0, 48, 48]
    user.key("J")
    for y, x in ((8, 48), (88, 88)):
        user.hover((y, x))
        assert user.overlay()[y, x] == Mark.SECOND
        assert "8,192 voxels" in user.panel.proofread_step.hint.text()
        user.click((y, x))
    np.testing.assert_array_equal(user.preview > 0, np.isin(TRUTH, (2, 5, 9)))
    assert user.message.startswith("Merged body ")
    assert layer.selected_label == user.preview[0, 48, 48]

    user.key("K")
    user.key("0")
    user.click((48, 48))
    user.click((88, 88))
    user.key("Return")
    assert user.preview[0, 48, 48] > 0 == user.preview[0, 88, 88]


def test_bodies_of_one_colour_are_outlined_and_the_table_shows_whole_numbers(user):
    given = TRUTH.astype(np.uint32)
    given[TRUTH == 2], given[TRUTH == 9] = 62, 3_000_000
    user.panel.image_step.voxel_size.show_size((300, 60, 60), None)
    page = proofread(user, given)
    assert user.overlay()[8, 31] == OUTLINE != user.overlay()[31, 8]
    user.finish()
    table, model = page.table, page.table.bodies
    assert model.data(model.index(0, 6)) == "8,847,360,000"
    for row, column in np.ndindex(model.rowCount(), model.columnCount()):
        text = model.data(model.index(row, column))
        if not table.isColumnHidden(column):
            assert table.fontMetrics().horizontalAdvance(text) + 6 < table.columnWidth(column)


def test_labels_with_the_same_colour_look_alike():
    labels = np.arange(1, 200, dtype=np.uint32)
    colours = body_palette().map(labels)
    same = (colours[:, None] == colours).all(axis=2)
    alike = look_alike(*np.meshgrid(labels, labels))
    assert alike[same].all()
    assert alike.mean() < 0.2


def test_a_typed_voxel_size_stretches_the_views_and_projects_are_offered_again(user, tmp_path):
    step = user.panel.image_step
    assert not step.recent.isVisible()
    step.voxel_size.sides["x"].setText("6")
    step.voxel_size.sides["z"].setText("30")
    user.start(*tiles()[:2])
    assert user.engine.prepared.unit == "nm"
    for spacing in (user.controller.canvas.transform.spacing, user.viewer.layers["em"].scale):
        np.testing.assert_allclose(spacing, (30, 6, 6))
    user.answer(TRUTH, 1)

    user.step("image")
    step.voxel_size.sides["z"].setText("12,0")
    user.push(step.next)
    np.testing.assert_allclose(user.controller.canvas.transform.spacing, (12, 6, 6))
    assert (user.engine.answers, user.panel.presenter.obstacle) == (1, None)

    user.file(user.panel.status.save_as, tmp_path / "kept.activeedge")
    user.close_panel()
    user.open_panel()
    recent = user.panel.image_step.recent
    assert recent.itemText(1).startswith("kept")
    recent.activated.emit(1)
    user.wait()
    assert user.engine.project.path == tmp_path / "kept.activeedge"
