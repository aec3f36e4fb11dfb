"""Answering queries in the real window."""

from dataclasses import replace

import numpy as np
import tifffile
from qtpy.QtWidgets import QScrollArea

from napari_activeedge.gui.canvas.lazy_labels import RIM, Mark
from napari_activeedge.gui.keys import KEYS
from napari_activeedge.gui.widget import STEPS
from napari_activeedge.io import open_volume, read_labels
from napari_activeedge.metrics import evaluate
from napari_activeedge.session import recoverable
from tests.gui.user import CTRL, SHIFT, tiles


def test_answer_undo_reopen_and_export_on_real_data(user, shared_data, tmp_path):
    folder = shared_data / "fibsem-small"
    for name in ("image", "membrane", "superpixels", "truth"):
        user.viewer.open(folder / f"{name}.h5", plugin="napari-activeedge")
    truth = read_labels(open_volume(folder / "truth.h5", role="labels"))
    user.push(user.panel.image_step.next)
    sources = user.engine.inputs
    assert set(sources) == {"image", "probabilities", "superpixels"}
    assert all(volume.source for volume in sources.values())
    before = evaluate(user.preview, truth)["vi"]

    user.answer(truth, 60)
    after = evaluate(user.preview, truth)["vi"]
    assert after < 0.26 < 0.3 < before  # The superpixels allow 0.24.
    user.settle()
    assert user.panel.train_step.count.text() == "60 answers"
    assert f"VI {after:.2f}" in user.panel.train_step.score.text()
    assert len(user.panel.train_step.plot.curves[0].getData()[0]) == len(
        user.engine.queries.learner_errors
    )

    asked = user.query
    user.answer(truth, 1)
    user.key("U")
    assert (user.query, user.engine.answers) == (asked, 60)

    project, seen = tmp_path / "work.activeedge", user.preview
    user.file(user.panel.status.save_as, project)
    user.close_panel()
    user.viewer.layers.clear()
    user.viewer.open(project, plugin="napari-activeedge")
    user.open_panel()
    assert (user.query, user.engine.answers) == (asked, 60)
    np.testing.assert_array_equal(user.preview, seen)
    user.key("U", SHIFT)
    assert user.engine.answers == 61

    user.step("export")
    user.file(user.panel.export_step.buttons["labels"], tmp_path / "result.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "result.tif"), user.preview)


def test_a_query_is_framed_where_the_layers_lie_and_keys_beat_the_active_layer(user):
    image, superpixels, _ = tiles()
    scale, translate = np.array([2.0, 4.0, 4.0]), np.array([100.0, -50.0, 700.0])
    user.start(image, superpixels, scale=scale, translate=translate)
    canvas, shot = user.controller.canvas, user.panel.presenter.shot
    assert user.engine.prepared.voxel_size == (2, 4, 4)
    np.testing.assert_allclose(
        canvas.overlay_layer.extent.world, user.viewer.layers[0].extent.world
    )
    first_axis = shot.axis
    assert user.viewer.dims.point[first_axis] == (translate + scale * shot.centre)[first_axis]
    marks = user.overlay()
    nodes = user.engine.prepared.labels.take(shot.centre[first_axis], first_axis)
    for mark, node in zip((Mark.FIRST, Mark.SECOND), user.query.nodes, strict=True):
        assert set(nodes[(marks == mark) | (marks == mark + RIM)]) == {node}
    assert marks[tuple(np.delete(shot.centre, first_axis))] == 0  # the membrane is left bare

    user.key("H")
    assert not canvas.overlay_layer.visible
    user.key("H")
    assert canvas.overlay_layer.visible
    user.key("G")
    axis, shot = user.viewer.dims.order[0], user.panel.presenter.shot
    slider = user.viewer.window._qt_viewer.dims.slider_widgets[axis].slider
    assert axis == shot.axis != first_axis
    assert slider.value() == shot.centre[axis]
    assert {Mark.FIRST, Mark.SECOND} <= set(user.overlay().ravel())

    layers = [
        user.viewer.add_points(ndim=3),
        user.viewer.add_shapes(ndim=3),
        *user.viewer.layers[:2],
    ]
    for count, layer in enumerate(layers, 1):
        user.viewer.layers.selection.active = layer
        user.key("QN"[count % 2])
        assert user.engine.answers == count
    user.key("Z", CTRL)
    assert user.engine.answers == 3


def test_our_plain_keys_are_none_of_naparis():
    from napari.utils.shortcuts import default_shortcuts

    taken = {str(key) for keys in default_shortcuts.values() for key in keys}
    ours = {key for name, keys in KEYS.items() if name not in ("confirm", "cancel") for key in keys}
    assert "Shift+V" in taken
    assert not ours & taken


def test_any_boundary_can_be_clicked_and_the_controls_change_the_preview(user):
    image, superpixels, _ = tiles(0)
    user.start(image, superpixels)
    train = user.panel.train_step
    train.method.value = "mean"
    counts = []
    for threshold in (0.0, 1.0, 0.3):
        train.threshold.setValue(threshold)
        user.wait()
        counts.append(len(np.unique(user.controller.canvas.preview_layer._slice.image.raw)))
    assert counts == [36, 1, 9]

    user.key("Q")  # with the result on show, this only brings the query back
    assert (user.engine.answers, user.query.mode) == (0, "train")
    user.key("0")
    view = user.viewer.scene.camera.center
    user.click((8, 31))
    assert user.query.superpixels == (2, 3)
    user.key("W")
    assert user.preview[8, 8] == user.preview[8, 40]
    assert user.viewer.scene.camera.center == view

    user.click((8, 31))
    assert "same cell" in train.card.context.text()
    user.key("Q")
    assert "overrules" in user.message
    assert user.preview[8, 24] != user.preview[8, 40]

    train.method.value, train.goal.value = "multicut", "connections"
    train.enclosed.setChecked(True)
    user.wait()
    settings = user.engine.settings
    assert (settings.merge.method, settings.merge.enclosed) == ("multicut", True)
    assert settings.learn.goal == "connections"

    assert not train.stop.isVisible()
    user.monkeypatch.setattr(type(user.engine.queries), "can_stop", True)
    user.settle()
    assert train.stop.isVisible()


def test_answers_go_on_during_a_round_which_can_be_cancelled_or_closed(user, gate):
    user.start(*tiles()[:2])
    user.engine.editor.configure(learn=replace(user.engine.settings.learn, batch=3))
    user.wait()
    gate.clear()
    for _ in range(5):
        user.key("Q", wait=False)
    assert user.controller.rounds.busy
    assert user.engine.answers == 5
    shown = user.query
    gate.set()
    user.wait()
    assert user.query == shown
    apart = user.engine.bodies[user.engine.history.constraints.in_force().different]
    assert len(apart) == 5
    assert (apart[:, 0] != apart[:, 1]).all()

    gate.clear()
    user.key("U", wait=False)
    user.key("U", wait=False)
    user.key("U", wait=False)
    user.qtbot.waitUntil(user.panel.status.cancel.isVisible, timeout=120_000)
    user.push(user.panel.status.cancel)
    assert "paused" in user.message

    user.key("W", wait=False)
    assert user.controller.rounds.busy
    user.close_panel()
    assert not user.controller.rounds.busy
    assert [layer.name for layer in user.viewer.layers] == ["em", "superpixels", "segmentation"]
    assert [project["answers"] for project in recoverable()] == [3]


def test_meddling_with_layers_and_axes_mid_query_breaks_nothing(user):
    user.start(*tiles()[:2])
    viewer, canvas = user.viewer, user.controller.canvas

    def rename():
        for layer in viewer.layers:
            layer.name += " renamed"

    meddling = [
        rename,
        viewer.dims.roll,
        viewer.dims.transpose,
        lambda: setattr(viewer.dims, "ndisplay", 3),
        lambda: viewer.add_image(np.zeros((2, 8, 96, 96), np.uint8), visible=False),
        lambda: viewer.layers.remove(canvas.overlay_layer),
        viewer.layers.clear,
    ]
    for count, meddle in enumerate(meddling, 1):
        meddle()
        user.wait()
        if user.panel.presenter.obstacle:
            user.key("Q")  # only brings the query back
        user.key("Q")
        assert user.engine.answers == count
        assert {Mark.FIRST, Mark.SECOND} <= set(user.overlay().ravel())
        assert canvas.image_layer in viewer.layers
        assert canvas.overlay_layer in viewer.layers
    user.step("export")
    assert canvas.preview_layer in viewer.layers
    assert canvas.preview_layer.visible


def test_a_flat_boundary_between_thick_sections_is_shown_in_both(user):
    image, superpixels, _ = tiles(2)
    superpixels[1] += 100
    user.start(image, superpixels, scale=(10, 1, 1))
    while user.panel.presenter.shot.facing is None:
        user.key("N")
    titles = [view.title for view in user.panel.views.planes[:4]]
    assert titles == ["No section here", "Section 0", "Section 1", "No section here"]
    for view in user.panel.views.planes[1:3]:
        np.testing.assert_allclose(view.steps, user.viewer.scene.camera.zoom)
    centre = user.viewer.scene.camera.center
    for z, mark in enumerate((Mark.FIRST, Mark.SECOND)):
        assert user.viewer.dims.point[0] == 10 * z
        assert mark in user.overlay()
        assert {RIM + Mark.FIRST, RIM + Mark.SECOND} <= set(user.overlay().ravel())
        user.key("G")
        assert user.viewer.scene.camera.center == centre
    assert user.viewer.dims.point[0] == 0


def test_every_step_fits_a_small_screen(user):
    user.window.resize(1366, 740)
    user.start(*tiles()[:2])
    for step in STEPS:
        user.step(step)
        if step == "proofread":
            user.key("Escape")
        user.finish()
        page = user.panel.tabs.currentWidget()
        assert isinstance(page, QScrollArea)
        assert user.window.width() <= 1366
        assert user.window.height() <= 768
        assert page.widget().width() <= page.viewport().width(), step
        assert page.verticalScrollBar().maximum() == 0, step
        if step == "proofread":
            table = page.table
            assert table.viewport().height() >= 6 * table.rowHeight(0) > 0
