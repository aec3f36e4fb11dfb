"""What is on the screen during a question, and the tools that show and keep a result."""

import threading

import numpy as np
import pytest
import tifffile
from PIL import Image
from qtpy.QtWidgets import QFileDialog, QPushButton

from napari_activeedge import Session, synthetic
from napari_activeedge.gui.canvas.camera import arrows
from napari_activeedge.gui.canvas.lazy_labels import Mark
from napari_activeedge.gui.widgets.dialogs import verbatim
from napari_activeedge.questions import candidates
from napari_activeedge.session import editor
from tests.gui.user import SHIFT, tiles


def test_a_question_has_few_buttons_around_it_and_the_slice_has_most_room(proofreader):
    user, page = proofreader, proofreader.panel.proofread_step
    user.window.resize(1600, 700)
    user.push(page.buttons["ask"])
    assert user.query is not None
    assert sum(button.isVisible() for button in page.findChildren(QPushButton)) <= 13
    assert user.canvas.width() > 1.4 * user.panel.views.width() > 500
    user.key("Escape")
    assert page.table.isVisible()


def test_split_takes_out_the_superpixel_under_a_single_mark(proofreader):
    user = proofreader
    user.key("K")
    user.click((8, 8))
    user.key("Return")
    assert user.preview[0, 8, 8] != user.preview[0, 24, 24] == user.preview[0, 8, 24]


def test_undo_of_a_merge_goes_to_the_click(proofreader):
    user = proofreader
    user.key("J")
    user.click((8, 8))
    user.click((90, 70))
    user.push(user.panel.proofread_step.buttons["ask"])
    user.key("U")
    assert user.panel.presenter.place.centre[1:] == (90, 70)


def test_a_key_flips_between_the_first_preview_and_now(user):
    image, superpixels, truth = tiles()
    user.viewer.add_image(image, name="em")
    user.viewer.add_labels(superpixels, name="superpixels")
    user.panel.image_step.pickers["segmentation"].value = user.viewer.add_labels(truth)
    user.push(user.panel.image_step.next)
    user.key("Escape")
    user.key("0")
    user.key("J")
    user.click((8, 8))
    user.click((8, 40))
    now = user.preview
    user.key("B", SHIFT)
    assert np.unique(user.preview).tolist() == [0, 1, 2]
    assert "1 join and 0 splits" in user.message
    assert (user.overlay() == Mark.MOVED).sum() == pytest.approx(32**2, rel=0.15)
    user.click((72, 72))  # The bodies on show cannot be edited.
    user.key("B", SHIFT)
    np.testing.assert_array_equal(user.preview, now * (truth <= 2))
    user.key("U")
    assert user.panel.presenter.comparison is None


def test_large_bodies_are_measured_off_the_windows_thread(proofreader):
    user, threads, measure = proofreader, set(), candidates.Anatomy.of

    def watched(*arguments):
        threads.add(threading.current_thread())
        return measure(*arguments)

    user.monkeypatch.setattr(candidates, "_AT_ONCE", 0)
    user.monkeypatch.setattr(candidates.Anatomy, "of", watched)
    user.push(user.panel.proofread_step.buttons["ask"])
    for answers in range(1, 5):
        apart = np.not_equal(*user.engine.bodies[list(user.query.nodes)])
        user.key("W" if apart else "Q")
        assert user.engine.answers == answers
    user.key("Escape")
    user.key("0")
    user.key("J")
    user.click((8, 8))
    user.click((88, 88))
    user.push(user.panel.proofread_step.buttons["select"])
    user.click((8, 8))
    user.key("8")
    assert user.engine.done[1], user.message
    assert threads
    assert threading.main_thread() not in threads


def test_membranes_and_superpixels_show_while_the_rest_is_prepared(user, gate):
    shown = {}
    user.viewer.layers.events.inserted.connect(lambda e: shown.update({e.value.name: e.value}))
    user.viewer.add_image(synthetic((96, 96)).image, name="em")
    user.push(user.panel.image_step.next)
    gate.clear()
    user.push(user.panel.superpixel_step.start, wait=False)
    user.qtbot.waitUntil(lambda: "superpixels so far" in user.viewer.layers, timeout=120_000)
    assert not user.controller.is_open
    gate.set()
    user.wait()
    prepared = user.engine.prepared
    np.testing.assert_array_equal(shown["membranes so far"].data, prepared.membrane[0])
    np.testing.assert_array_equal(shown["superpixels so far"].data, prepared.labels[0])
    assert not any("so far" in layer.name for layer in user.viewer.layers)


def test_files_are_read_off_the_windows_thread(proofreader, tmp_path):
    user, threads, read = proofreader, [], editor.read_synapses

    def watched(*arguments):
        threads.append(threading.current_thread())
        return read(*arguments)

    user.monkeypatch.setattr(editor, "read_synapses", watched)
    table = tmp_path / "synapses.csv"
    table.write_text("pre_z,pre_y,pre_x,post_z,post_y,post_x\n1,8,8,1,8,40\n")
    points = user.panel.proofread_step.points
    points.section.expand(animate=False)
    user.settle()
    user.file(points.files["synapses"], table)
    assert len(user.engine.history.synapses) == len(threads) == 1, user.message
    assert threads[0] is not threading.main_thread()


def test_synapses_are_arrows_that_fade(proofreader):
    user = proofreader
    user.engine.editor.read_synapses([[[1, 8, 8], [1, 8, 40]]])()
    user.viewer.dims.set_point(0, 4)
    user.wait()
    layer = user.controller.canvas.arrow_layer
    assert layer.data.tolist() == [[[4, 8, 8], [0, 0, 32]]]
    assert 0 < layer.edge_color[0, 3] < 1
    synapse, sections = np.array([[[5, 0, 0], [6, 9, 9]]]), np.array([30.0, 6, 6])
    opacities = [arrows(synapse, 0, z, sections)[1][:, 3].sum() for z in range(5, 11)]
    assert opacities == [1, 1, 0.75, 0.5, 0.25, 0]


def test_an_image_is_opened_from_the_panel_and_a_half_typed_size_is_refused(user, tmp_path):
    tifffile.imwrite(tmp_path / "em.tif", tiles()[0])
    user.monkeypatch.setattr(
        QFileDialog, "getOpenFileNames", lambda *_: ([f"{tmp_path}/em.tif"], "")
    )
    step = user.panel.image_step
    user.push(step.open_image)
    assert step.selection().image.grid == (8, 96, 96)
    step.voxel_size.sides["x"].setText("4,6")
    assert "along z" in step.summary.text()
    assert not step.next.isEnabled()
    step.voxel_size.sides["z"].setText("45")
    assert step.selection().options.voxel_size == (45, 4.6, 4.6)


def test_mitochondria_get_a_layer_and_columns_and_a_picture_is_saved(user, tmp_path):
    image, superpixels, truth = tiles()
    mito = np.zeros_like(image)
    mito[2:6, 36:44, 36:46] = 250
    pickers = user.panel.image_step.pickers
    user.viewer.add_image(image, name="em")
    pickers["superpixels"].value = user.viewer.add_labels(superpixels)
    pickers["segmentation"].value = user.viewer.add_labels(truth)
    pickers["probabilities"].value = user.viewer.add_image(np.uint8(255) * (image < 100))
    pickers["mitochondria"].value = user.viewer.add_image(mito)
    user.push(user.panel.image_step.next)
    page = user.panel.proofread_step
    user.key("Escape")
    user.push(page.show_mitochondria)
    user.finish()
    user.finish()
    layer = user.controller.canvas.mitochondria_layer
    assert layer.visible
    np.testing.assert_array_equal(np.asarray(layer.data), mito > 0)
    assert layer.features["body"].tolist() == [0, 5]
    model = page.table.bodies
    rows = [[model.data(model.index(row, column)) for column in (0, 17, 18)] for row in range(9)]
    assert ["5", "1", "320"] in rows

    user.monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (f"{tmp_path}/a.png", ""))
    user.key("0")
    page.picture.choices.actions()[3].trigger()
    user.wait()
    assert Image.open(tmp_path / "a.png").size == (2400, 2530)


def test_what_is_decided_while_save_as_writes_is_in_the_new_file(proofreader, tmp_path):
    engine, path = proofreader.engine, tmp_path / "a.activeedge"
    begun = engine.project.plan_save_as(path)(lambda *_: None)
    engine.editor.merge(1, 36)
    engine.project.save_as(path, overwrite=True, begun=begun)
    expected = proofreader.engine.bodies
    proofreader.close_panel()
    with Session.open(path) as session:
        np.testing.assert_array_equal(session.engine.bodies, expected)


def test_recovery_counts_the_edits(proofreader):
    user = proofreader
    user.engine.editor.merge(1, 36)
    user.engine.editor.merge(1, 6)
    user.engine.editor.answer_pair((3, 9), True)
    user.close_panel()
    user.open_panel()
    assert "1 answer and 2 edits" in user.panel.recovery.text.text()


def test_markup_in_a_tooltip_stays_text():
    assert "&lt;img src=x&gt;" in verbatim("<img src=x>")
