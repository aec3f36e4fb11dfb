"""From an image alone, and from maps made elsewhere."""

import threading
import time

import dask.array
import numpy as np
import zarr
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from scipy import ndimage

from napari_activeedge.gui.canvas.lazy_labels import Mark
from napari_activeedge.gui.steps.slice_preview import LEVELS
from napari_activeedge.io import open_volume, read_labels
from napari_activeedge.metrics import evaluate
from napari_activeedge.samples import synthetic
from tests.gui.user import CTRL, IN_PROCESS, tiles


def test_from_a_raw_layer_through_strokes_and_answers_to_an_export(user, tmp_path):
    image, _, truth = tiles(0)
    image[33:63, 33:63] -= 90
    user.viewer.add_image(image)
    user.push(user.panel.image_step.next)
    page = user.panel.superpixel_step
    assert "superpixels in this slice" in page.outcome.text()

    user.viewer.reset_view()
    strokes = {
        1: [((32, 4), (32, 28)), ((68, 63), (92, 63))],
        2: [((4, 4), (28, 28)), ((68, 4), (92, 28))],
        3: [((36, 36), (60, 60))],
    }
    for value, lines in strokes.items():
        user.push(page.scribbles.brushes[value])
        page.scribbles.layer.brush_size = 1
        for line in lines:
            user.drag(*line)

    def predicted():
        return (page.preview_layer.data - 1) // LEVELS + 1

    assert [predicted()[at] for at in ((64, 16), (80, 80), (47, 49))] == [1, 2, 3]
    user.key("Z", CTRL)
    assert 3 not in predicted()
    user.key("Z", CTRL | Qt.KeyboardModifier.ShiftModifier)

    user.push(page.start)
    assert user.engine.prepared.recipe.predictor.classes == (1, 2, 3)
    user.answer(truth, 8)

    user.panel.train_step.context.setChecked(True)
    user.step("proofread")
    for tool in ("select", "mitochondria"):
        user.push(user.panel.proofread_step.buttons[tool])
    user.key("0")
    assert (user.overlay()[48, 48], user.overlay()[80, 80]) == (Mark.MITOCHONDRION, 0)
    user.click((48, 48))
    assert user.overlay()[48, 48] == 0

    user.step("export")
    buttons = user.panel.export_step.buttons
    user.file(buttons["labels"], tmp_path / "result.h5")
    exported = read_labels(open_volume(tmp_path / "result.h5", role="labels"))
    np.testing.assert_array_equal(exported[0], user.preview)
    assert evaluate(exported[0], truth)["vi"] < 0.5


def test_size_preview_mask_and_new_superpixels_keep_the_answers(user, tmp_path):
    sample = synthetic((3, 128, 128))
    mask = np.ones(sample.image.shape, np.uint8)
    mask[:, :20] = 0
    user.viewer.add_image(sample.image)
    user.viewer.add_labels(mask, name="mask")
    user.panel.image_step.slices.value = (True, False)
    user.push(user.panel.image_step.next)
    page = user.panel.superpixel_step

    def previewed():
        user.wait()
        return int(page.outcome.text().split()[0])

    default = previewed()
    QTest.keyClick(page.size_slider, Qt.Key.Key_PageDown)
    smaller = previewed()
    assert smaller > default
    user.push(page.start)
    labels = user.engine.prepared.labels
    assert len(np.unique(labels[1][labels[1] > 0])) == smaller
    assert not labels[:, :20].any()
    assert user.engine.prepared.separate_slices

    user.answer(sample.truth, 12)
    user.step("superpixels")
    page.method.value, page.count.value = "salient", 60
    assert previewed() <= 70
    user.push(page.start)
    assert user.engine.prepared.labels is not labels
    assert user.message.startswith(str(user.engine.reports.carried()))
    assert user.engine.answers == 12
    user.answer(sample.truth, 1)

    user.step("superpixels")
    page.appearance.setChecked(True)
    user.wait()
    layer = user.controller.canvas.superpixel_layer
    assert layer.visible
    assert 2 < len(np.unique(np.asarray(layer.data))) <= 14


def test_maps_in_separate_layers_and_one_that_is_low_on_membranes(user):
    sample = synthetic((128, 128))
    user.viewer.add_image(sample.image)
    user.viewer.add_image((sample.classes != 1).astype(np.float32), name="interior")
    mito = user.viewer.add_image((sample.classes == 3) * np.uint8(255), name="organelles")
    user.panel.image_step.pickers["mitochondria"].value = mito
    user.push(user.panel.image_step.next)
    page = user.panel.superpixel_step
    assert not page.scribbles.brushes[1].isVisible()
    user.push(page.start)
    assert "inverted" in user.message
    assert "--" not in user.message
    channels = user.engine.prepared.channels()
    np.testing.assert_array_equal(channels["mito"][0], mito.data)
    np.testing.assert_array_equal(channels["membrane"][0] == 255, sample.classes == 1)
    assert not mito.visible


def test_train_on_a_region_of_a_lazy_multiscale_volume_and_apply_to_all(user, tmp_path):
    image, _, truth = tiles(12)
    stored = zarr.create_array(tmp_path / "image.zarr", data=image, chunks=(4, 32, 32))
    lazy = dask.array.from_zarr(stored)
    user.viewer.add_image([lazy, lazy[::2, ::2, ::2]], translate=(0, 10, 20))
    user.viewer.add_labels(truth, name="truth", translate=(0, 10, 20), visible=False)
    region = user.panel.image_step.region
    region.enabled.setChecked(True)
    user.viewer.scene.camera.zoom *= 3
    user.push(region.from_view)
    assert 25 < region.value[2].start < 48 < region.value[2].stop < 70
    region.set_box([2, 20, 0], [10, 96, 80])
    user.push(user.panel.image_step.next)
    user.panel.superpixel_step.size_slider.setValue(8)
    user.push(user.panel.superpixel_step.start)
    assert user.preview.shape == (8, 76, 80)
    np.testing.assert_array_equal(user.controller.canvas.preview_layer.translate, [2, 30, 20])
    user.settle()
    assert "VI" in user.panel.train_step.score.text()
    user.answer(truth[2:10, 20:, :80], 3)
    user.key("W")

    user.step("export")
    user.monkeypatch.setattr("napari_activeedge.gui.steps.project_actions.Blocks", IN_PROCESS)
    apply, output = user.panel.export_step.buttons["apply"], tmp_path / "whole.ome.zarr"
    held = threading.Event()

    def hold(cluster, tasks, report):
        held.set()
        while True:  # until the report is answered with Cancelled
            report(0)
            time.sleep(0.01)

    with user.monkeypatch.context() as patch:
        patch.setattr("napari_activeedge.blockwise.cluster.Cluster.run", hold)
        user.file(apply, output, wait=False)
        user.qtbot.waitUntil(held.is_set, timeout=120_000)
        user.push(user.panel.status.cancel)
    assert user.preview.shape == (8, 76, 80)
    user.file(apply, output)
    assert (user.engine.project.path.name, user.engine.answers) == ("whole.activeedge", 4)
    assert user.panel.presenter.step == "proofread"
    assert user.preview.shape == (12, 96, 96)
    np.testing.assert_array_equal(user.preview, zarr.open_array(output / "0"))
    np.testing.assert_array_equal(user.controller.canvas.preview_layer.translate, [0, 10, 20])


def test_strokes_stay_with_their_voxels_when_the_region_moves_and_with_their_image(user):
    image = tiles(0)[0]
    user.viewer.add_image(image, name="membranes")
    first, strokes = user.panel.image_step, user.panel.superpixel_step.scribbles
    assert first.pickers["probabilities"].value is None
    first.region.enabled.setChecked(True)
    first.region.set_box([0, 0, 0], [1, 64, 64])
    user.push(first.next)
    user.push(strokes.brushes[1])
    user.click((32, 40))
    assert "they change nothing" in user.panel.superpixel_step.outcome.text()

    first.region.set_box([0, 20, 30], [1, 84, 94])
    assert strokes.read(first.selection())[12, 10] == 1
    user.push(strokes.brushes[2])
    assert (strokes.layer.data[12, 10], tuple(strokes.layer.translate)) == (1, (20, 30))
    first.pickers["image"].value = user.viewer.add_image(image[::-1])
    assert strokes.layer is None


def test_the_preview_of_a_binned_image_is_what_the_session_gets(user):
    coarse = ndimage.zoom(synthetic((80, 80), seed=2).image, 4, order=3)
    user.viewer.add_image(coarse)
    user.push(user.panel.image_step.next)
    step = user.panel.superpixel_step
    assert "half the resolution" in step.notes.text()
    assert step.preview_layer.data.shape == coarse.shape
    promised = step.outcome.text()
    user.push(step.start)
    assert promised.startswith(f"{user.engine.graph.n_nodes - 1} superpixels")
