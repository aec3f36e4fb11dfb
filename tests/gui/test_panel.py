"""Opening, closing and reopening the panel, with nothing lost and nothing doubled."""

import numpy as np
import pytest
import tifffile
import zarr
from qtpy.QtWidgets import QDockWidget, QMenu

from napari_activeedge.gui.steps.superpixels import _GREYS_FROM
from napari_activeedge.gui.widget import ActiveEdgeWidget
from napari_activeedge.samples import synthetic
from napari_activeedge.session import Session
from tests.gui.user import tiles


def shown(user):
    return [layer.name for layer in user.viewer.layers if layer.visible]


def test_the_menu_gives_the_panel_that_is_open(user):
    user.start(*tiles()[:2])
    menu = user.viewer.window.plugins_menu
    entries = [a for m in (menu, *menu.findChildren(QMenu)) for a in m.actions()]
    next(entry for entry in entries if "ActiveEdge" in entry.text()).trigger()
    user.wait()
    assert user.window.findChildren(ActiveEdgeWidget) == [user.panel]
    docks = [dock for dock in user.window.findChildren(QDockWidget) if dock.isVisible()]
    assert sum("ActiveEdge" in dock.windowTitle() for dock in docks) == 1
    user.key("Q")
    assert user.engine.answers == 1


def test_continuing_doubles_nothing_and_keeps_the_contrast(user):
    image, superpixels, _ = tiles()
    with Session.create(~image, superpixels=superpixels) as other:
        other.answer(True)
    user.start(image, superpixels)
    user.viewer.layers["em"].contrast_limits = (20, 180)
    user.key("Q")
    user.close_panel()
    user.open_panel()
    banner = user.panel.recovery
    offers = [banner.offers.itemText(index) for index in range(banner.offers.count())]
    assert sorted(text.partition(":")[0] for text in offers) == ["8 × 96 × 96", "em"]
    banner.offers.setCurrentIndex(offers.index(max(offers)))
    user.push(banner.resume)
    assert shown(user) == ["em", "query"]
    assert sum(layer.name.startswith("segmentation") for layer in user.viewer.layers) == 1

    project = user.engine.project.path
    user.close_panel()
    user.viewer.layers.clear()
    user.open_panel()
    user.push(user.panel.recovery.later)
    assert not user.panel.recovery.isVisible()
    user.file(user.panel.image_step.open, project)
    np.testing.assert_array_equal(user.viewer.layers["image"].data, image)
    assert user.viewer.layers["image"].contrast_limits == [20, 180]

    user.step("superpixels")
    assert user.panel.superpixel_step.start.text() == "Make superpixels again"
    user.step("image")
    user.panel.image_step.pickers["image"].value = user.viewer.add_image(image[:4])
    user.step("superpixels")
    assert user.panel.superpixel_step.start.text() == "Make superpixels for a new project"


def test_each_stroke_is_saved_as_it_ends(user):
    image = tiles(0)[0]

    def paint(value, *line):
        user.push(user.panel.superpixel_step.scribbles.brushes[value])
        user.viewer.reset_view()
        user.drag(*line)
        return user.panel.superpixel_step.scribbles.layer.data.copy()

    def restart():
        user.close_panel()
        user.viewer.layers.clear()
        user.open_panel()

    user.viewer.add_image(image)
    user.push(user.panel.image_step.next)
    paint(1, (32, 4), (32, 28))
    strokes = paint(2, (4, 4), (28, 28))
    user.key("H")
    assert not user.panel.superpixel_step.preview_layer.visible
    user.key("H")
    assert user.panel.superpixel_step.preview_layer.visible
    restart()
    user.viewer.add_image(image)
    user.push(user.panel.image_step.next)
    np.testing.assert_array_equal(user.panel.superpixel_step.scribbles.layer.data, strokes)

    user.push(user.panel.superpixel_step.start)
    user.step("superpixels")
    more = paint(2, (68, 4), (92, 28))
    assert more.sum() > strokes.sum()
    project = user.engine.project.path
    crashed = project.read_bytes()
    user.close_panel()
    project.write_bytes(crashed)
    user.viewer.layers.clear()
    user.open_panel()
    user.push(user.panel.recovery.resume)
    np.testing.assert_array_equal(user.panel.superpixel_step.scribbles.layer.data, more)


@pytest.mark.parametrize("source", ["array", "tiff", "zarr"])
def test_a_time_series_gets_a_frame_picker(user, tmp_path, source):
    image, superpixels, _ = tiles()
    movie, page = np.stack([image // 4, image // 2, image]), user.panel.image_step
    if source == "array":
        user.viewer.add_image(movie)
    elif source == "tiff":
        tifffile.imwrite(tmp_path / "a.tif", movie, imagej=True, metadata={"axes": "TZYX"})
        user.viewer.open(tmp_path / "a.tif")
    else:
        zarr.create_array(tmp_path / "a.zarr", data=movie, dimension_names="tzyx")
        user.viewer.open(tmp_path / "a.zarr", plugin="napari-activeedge")
    user.viewer.add_labels(superpixels, name="superpixels")
    assert page.frame.native.isVisible()
    assert page.summary.text().startswith("One of 3 frames: 8 × 96 × 96")
    for frame in (2, 1)[: 1 + (source == "array")]:
        user.step("image")
        page.frame.value = frame
        user.push(page.next)
        np.testing.assert_array_equal(user.engine.inputs.image.read()[..., 0], movie[frame])
        np.testing.assert_array_equal(user.viewer.layers["image"].data, movie[frame])
        assert shown(user) == ["image", "query"]
        user.key("Q")
        assert user.engine.answers == 1


def test_padding_flicker_and_a_lost_section_are_shown_as_they_are_treated(user):
    image = synthetic((8, 96, 96), seed=1).image
    image[1::2] //= 2
    image = np.pad(image, ((0, 0), (0, 24), (0, 0)))
    image[4] = 0
    user.viewer.add_image(image)
    user.push(user.panel.image_step.next)
    page = user.panel.superpixel_step
    user.push(page.previews["corrected"])
    plane = page.preview_layer.data[user.viewer.dims.current_step[0]]
    assert (plane[100:] == _GREYS_FROM - 1).all()
    assert (plane[:90] >= _GREYS_FROM).all()
    assert page.notes.isVisible()

    user.push(page.start)
    tissue, corrected = (
        np.asarray(user.viewer.layers[n].data) for n in ("tissue", "corrected image")
    )
    assert tissue[3, :90].all()
    assert not tissue[4].any()
    assert not tissue[:, 100:].any()
    assert abs(corrected[2, :90].mean() - corrected[3, :90].mean()) < 15
    assert not user.preview[4].any()

    user.step("image")
    user.panel.image_step.corrections["find_tissue"].value = False
    user.step("superpixels")
    user.push(page.start)
    assert np.asarray(user.viewer.layers["tissue"].data).all()
