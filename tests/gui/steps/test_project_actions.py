"""Nothing is lost: recovery, saving elsewhere, relinking, exports and imports."""

import shutil

import napari
import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_activeedge import ProjectError
from napari_activeedge.gui import launch
from napari_activeedge.io import open_volume, read_labels
from napari_activeedge.pipeline import Model, open_inputs
from napari_activeedge.session import Session, summarize_project
from napari_activeedge.session.project.sqlite import Store
from tests.gui.user import tiles


def test_work_is_offered_back_after_a_crash_with_its_layers_in_place(user):
    user.start(*tiles()[:2], translate=(5, 6, 7))
    for key in "QWQ":
        user.key(key)
    # What a crash leaves is the file as it is at this moment, never closed.
    autosave, seen = user.controller.engine.project.path, user.preview
    crashed = autosave.read_bytes()
    user.close_panel()
    autosave.write_bytes(crashed)
    user.viewer.layers.clear()

    user.open_panel()
    assert "3 answers" in user.panel.recovery.text.text()
    user.push(user.panel.recovery.resume)
    assert user.engine.answers == 3
    np.testing.assert_array_equal(user.preview, seen)
    assert all(tuple(layer.translate) == (5, 6, 7) for layer in user.viewer.layers)

    user.step("superpixels")
    user.push(user.panel.superpixel_step.start)
    assert (user.controller.engine.project.path, user.engine.answers) == (autosave, 3)


def test_a_full_disk_is_reported_and_the_work_can_be_saved_elsewhere(user, tmp_path):
    user.start(*tiles()[:2])

    def full(*_):
        raise ProjectError("The disk is full.")

    status = user.panel.status
    with user.monkeypatch.context() as patch:
        patch.setattr(Store, "write", full)
        user.key("Q")
        user.key("W")
        assert status.save_error.isVisible()
        assert "disk is full" in status.save_error.text()
        assert status.saved.text() == "Not saved"
    user.file(status.save_as, tmp_path / "elsewhere.activeedge")
    assert not status.save_error.isVisible()
    assert summarize_project(tmp_path / "elsewhere.activeedge")["answers"] == 2


def test_a_moved_input_is_asked_for_and_a_damaged_project_is_refused(user, tmp_path):
    image, superpixels, _ = tiles()
    tifffile.imwrite(tmp_path / "image.tif", image)
    project = tmp_path / "work.activeedge"
    with Session.create(tmp_path / "image.tif", superpixels=superpixels, path=project) as session:
        session.answer(True)
    shutil.move(tmp_path / "image.tif", tmp_path / "moved.tif")

    def choose_a_file():
        if box := QApplication.activeModalWidget():
            assert "image.tif" in box.text()
            next(button for button in box.buttons() if "file" in button.text()).click()

    clicker = QTimer(interval=20, timeout=choose_a_file)
    clicker.start()
    answers = iter([project, tmp_path / "moved.tif"])
    user.monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(next(answers)), ""))
    user.push(user.panel.image_step.open)
    clicker.stop()
    assert user.engine.answers == 1
    assert "moved.tif" in user.engine.inputs["image"].source

    (tmp_path / "bad.activeedge").write_text("not a project")
    user.window.activateWindow()
    user.step("image")
    user.file(user.panel.image_step.open, tmp_path / "bad.activeedge")
    assert "bad.activeedge" in user.message
    assert user.controller.engine.project.path == project


def test_a_layer_changed_since_it_was_read_is_stored_and_not_linked(user, tmp_path):
    for name, volume in zip(("image", "superpixels"), tiles(), strict=False):
        tifffile.imwrite(tmp_path / f"{name}.tif", volume)
    user.viewer.open(tmp_path / "image.tif")
    (layer,) = user.viewer.open(tmp_path / "superpixels.tif", layer_type="labels")
    layer.data[:, :4, :4] = 99
    user.push(user.panel.image_step.next)
    volumes = user.engine.inputs
    assert "image.tif" in volumes["image"].source
    assert volumes["superpixels"].source is None


def test_exports_imports_and_models(user, tmp_path):
    image, superpixels, truth = tiles()
    user.start(image, superpixels, scale=(8, 4, 4), units="nm")
    user.answer(truth, 8)
    user.key("W")
    user.key("Q")
    user.step("export")
    page = user.panel.export_step
    page.more.expand(animate=False)
    names = {"labels": "a.ome.zarr", "neuroproof": "b.h5", "save_model": "c.model"}
    names |= {what: f"{what}.csv" for what in ("bodies", "superpixels", "answers")}
    for what, name in names.items():
        user.file(page.buttons[what], tmp_path / name)
        assert user.message == f"Saved {tmp_path / name}"
        if what in ("labels", "neuroproof"):
            volume = open_volume(tmp_path / name, role="labels")
            np.testing.assert_array_equal(read_labels(volume), user.preview)
    volume = open_volume(tmp_path / "a.ome.zarr")
    assert (volume.voxel_size, volume.unit) == ((8, 4, 4), "nm")
    assert user.engine.jobs.unseen == 0  # the saved model has learned from the last answer
    user.file(page.buttons["labels"], tmp_path / "answers.csv" / "a.tif")
    assert user.panel.status.message.property("kind") == "problem"

    first = user.controller.engine.project.path
    overruled = sum(step.state == "overruled" for step in user.engine.reports.steps())
    user.step("image")
    user.file(user.panel.image_step.with_model, tmp_path / "c.model")
    assert str(first) in user.message
    assert user.engine.answers == 0
    assert user.engine.settings.forest is not None
    user.step("export")
    user.push(page.buttons["own_model"])
    assert user.engine.settings.forest is None
    user.file(page.buttons["import"], tmp_path / "answers.csv")
    assert user.engine.answers == 10 - overruled
    user.file(page.buttons["load_model"], tmp_path / "c.model")
    assert user.engine.settings.forest is not None

    user.monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(first)], ""))
    user.file(page.buttons["combine"], tmp_path / "d.model")
    assert Model.load(tmp_path / "d.model").forest is not None


@pytest.mark.parametrize("on_sample", [True, False])
def test_launch_goes_straight_to_a_query(user, tmp_path, on_sample):
    user.monkeypatch.setattr(napari, "Viewer", lambda **_: user.viewer)
    user.monkeypatch.setattr(napari, "run", user.wait)
    image, superpixels, _ = tiles()
    project = tmp_path / "new.activeedge"
    launch() if on_sample else launch(project, open_inputs(image, superpixels=superpixels))
    assert user.query is not None
    assert ("synthetic image" in user.viewer.layers) == on_sample
    assert project.exists() != on_sample
