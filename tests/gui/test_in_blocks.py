"""The window on a volume that does not fit in memory."""

import numpy as np
import pytest
import tifffile

from napari_activeedge.gui.canvas.lazy_labels import RIM, Mark
from tests.gui.user import IN_PROCESS, SHIFT, tiles


@pytest.fixture
def too_large(monkeypatch):
    monkeypatch.setattr("napari_activeedge.pipeline.preparation.memory_limit", lambda: 10**5)
    monkeypatch.setattr("napari_activeedge.gui.steps.image.Blocks", IN_PROCESS)
    monkeypatch.setattr("napari_activeedge.io.chunked._COARSEST", 24)


def drawn(layer, ndim):
    """The slice that napari has been given to draw, and where it lies in the volume."""
    key = [int(at) for at in np.nan_to_num(layer._data_slice.point)]
    for axis in layer._slice_input.displayed:
        key[axis] = slice(layer.corner_pixels[0, axis], layer.corner_pixels[1, axis] + 1)
    assert (layer.data_level, len(key)) == (0, ndim)
    return layer._slice.image.raw, tuple(key)


@pytest.mark.parametrize("depth", [12, 0])
def test_it_is_prepared_in_blocks_and_queries_show_in_their_place(user, too_large, depth):
    image, superpixels, truth = tiles(depth)
    user.start(image, superpixels)
    canvas, prepared = user.controller.canvas, user.engine.prepared
    assert prepared.storage.on_disk
    assert len(canvas.image_layer.data) == len(canvas.preview_layer.data) == 3
    grey = np.asarray(prepared.image).reshape(image.shape)
    user.viewer.scene.camera.zoom *= 4
    for _ in range(3):
        user.answer(truth, 1)
        marks, key = drawn(canvas.overlay_layer, image.ndim)
        for node, mark in zip(user.query.nodes, (Mark.FIRST, Mark.SECOND), strict=True):
            assert set(superpixels[key][marks == RIM + mark]) == {node}
        picture, key = drawn(canvas.image_layer, image.ndim)
        np.testing.assert_array_equal(picture, grey[key])


def test_every_tool_works_and_the_project_can_be_saved_elsewhere(user, too_large, tmp_path):
    user.start(*tiles()[:2])
    user.panel.train_step.method.value = "mean"
    user.panel.train_step.threshold.setValue(0.3)
    user.step("proofread")
    step, engine = user.panel.proofread_step, user.engine
    user.push(step.buttons["select"])
    user.key("0")
    user.key("J")
    user.click((8, 8))
    user.click((8, 40))
    assert engine.bodies[1] == engine.bodies[3]
    user.push(step.buttons["paint"])
    user.drag((8, 68), (8, 76))
    assert engine.bodies[5] == engine.bodies[1] != engine.bodies[6]
    user.key("K", SHIFT)
    user.drag((84, 66), (90, 66))
    user.drag((84, 77), (90, 77))
    user.key("Return")
    assert engine.graph.n_nodes == 38
    user.finish()
    assert step.table.bodies.rowCount() == len(np.unique(engine.bodies)) - 1
    shown, key = drawn(user.controller.canvas.preview_layer, 3)
    user.file(user.panel.status.save_as, tmp_path / "a.activeedge")
    assert engine.prepared.storage.folder == tmp_path / "a.activeedge.store"
    user.step("export")
    user.file(user.panel.export_step.buttons["labels"], tmp_path / "a.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif")[key], shown)


def test_the_rest_of_a_large_graph_follows_by_itself(user, monkeypatch):
    monkeypatch.setattr("napari_activeedge.learning.parts.LARGE", 10)
    monkeypatch.setattr("napari_activeedge.learning.parts.PART", 30)
    image, superpixels, truth = tiles()
    user.start(image, superpixels)
    seen = []
    user.engine.events.round.connect(lambda: seen.append(user.engine.jobs.is_behind))
    user.answer(truth, 10)
    assert any(seen)
    assert not user.engine.jobs.is_behind
