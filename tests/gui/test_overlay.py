"""Results lie on their source in napari, whichever reader opened which."""

import numpy as np
import pytest
import tifffile
from qtpy.QtWidgets import QFileDialog, QInputDialog, QMessageBox

from napari_activeedge import open_volume, write_volume
from napari_activeedge.gui.calibration import watch
from napari_activeedge.gui.widgets.dialogs import save_path
from tests.gui.user import tiles

IMAGE, SUPERPIXELS, TRUTH = tiles()
PLACE = {"voxel_size": (8, 4, 4), "unit": "nm"}


def drop(viewer, path):
    return viewer.open(path, plugin="napari" if path.suffix == ".tif" else "napari-activeedge")


@pytest.mark.parametrize("names", [("em.tif", "cells.h5"), ("em.ome.zarr", "cells.tif")])
def test_a_tiff_and_another_format_overlay_without_the_panel(make_napari_viewer, tmp_path, names):
    viewer, (source, result) = make_napari_viewer(), (tmp_path / name for name in names)
    write_volume(source, IMAGE, **PLACE)
    write_volume(result, open_volume(f"{source}[z=2:6,x=32:]").overlay(TRUTH[2:6, :, 32:]))
    (image,), (labels,) = drop(viewer, source), drop(viewer, result)
    assert tuple(image.data_to_world((3, 5, 39))) == (24, 20, 156)
    assert tuple(labels.data_to_world((1, 5, 7))) == (24, 20, 156)
    assert image.units == labels.units


@pytest.mark.parametrize("panel_first", [True, False])
def test_a_tiff_is_still_in_view_once_it_is_placed(make_napari_viewer, tmp_path, panel_first):
    viewer = make_napari_viewer()
    write_volume(tmp_path / "em.tif", IMAGE, **PLACE, origin=(160, 0, 40))
    if panel_first:
        watch(viewer)
    (layer,) = drop(viewer, tmp_path / "em.tif")
    watch(viewer)
    assert viewer.dims.current_step[0] == 3
    np.testing.assert_array_equal(layer._slice.image.raw, IMAGE[3])
    assert viewer.scene.camera.center[1:] == pytest.approx((190, 230))


def test_the_panel_takes_a_tiffs_place_and_segments_a_folder(user, tmp_path):
    (folder := tmp_path / "in").mkdir()
    write_volume(folder / "em.tif", IMAGE, **PLACE, origin=(16, 0, 40))
    (folder / "bad.tif").write_bytes(b"no picture")
    drop(user.viewer, folder / "em.tif")
    assert user.panel.image_step.summary.text().endswith("of 8 × 4 × 4 nm (z, y, x)")
    user.push(user.panel.image_step.next)
    user.panel.projects.start()
    user.wait()
    user.answer(TRUTH, 12)
    user.step("export")
    page = user.panel.export_step
    assert not page.buttons["into_image"].isVisible()
    user.file(page.buttons["labels"], tmp_path / "cells.h5")
    user.file(page.buttons["save_model"], folder / "em.tif")
    assert "would change the input" in user.message
    user.monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(folder))
    user.file(page.buttons["folder"], tmp_path / "out" / "{name}.h5")
    assert user.message.startswith("1 written, 0 finished earlier, 1 failed. bad.tif: ")
    for name in ("cells.h5", "out/em.h5"):
        result = open_volume(tmp_path / name)
        assert (result.voxel_size, result.unit, result.origin) == ((8, 4, 4), "nm", (16, 0, 40))


def test_a_result_goes_into_the_images_labels_and_comes_back_as_a_layer(user, tmp_path):
    write_volume(path := tmp_path / "em.ome.zarr", IMAGE, **PLACE)
    drop(user.viewer, path)
    user.viewer.add_labels(SUPERPIXELS, name="superpixels", scale=(8, 4, 4), units="nm")
    user.push(user.panel.image_step.next)
    user.step("export")
    user.monkeypatch.setattr(QInputDialog, "getText", lambda *_, **__: ("cells", True))
    user.push(user.panel.export_step.buttons["into_image"])
    _, labels = drop(user.viewer, path)
    assert type(labels).__name__ == "Labels"
    np.testing.assert_array_equal(labels.data, user.preview)


def test_a_hyperstack_is_scaled_along_its_slices(user, tmp_path):
    noted = {"axes": "ZCYX", "spacing": 8, "unit": "nm"}
    stack = np.stack([IMAGE, ~IMAGE], axis=1)
    tifffile.imwrite(
        tmp_path / "a.tif", stack, imagej=True, resolution=(0.25, 0.25), metadata=noted
    )
    (layer,) = drop(user.viewer, tmp_path / "a.tif")
    assert tuple(layer.scale) == (8, 1, 4, 4)
    assert user.panel.image_step.selection().image.voxel_size == (8, 4, 4)


def test_a_name_that_gains_its_suffix_replaces_nothing_unasked(qapp, tmp_path, monkeypatch):
    (tmp_path / "raw.tif").touch()
    chosen = str(tmp_path / "raw"), "TIFF (*.tif)"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: chosen)
    for answer, expected in (("No", None), ("Yes", str(tmp_path / "raw.tif"))):
        button = getattr(QMessageBox.StandardButton, answer)
        monkeypatch.setattr(QMessageBox, "question", lambda *_, button=button: button)
        assert save_path(None, "Save", "a", {".tif": "TIFF"}) == expected
