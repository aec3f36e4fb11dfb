"""Proofreading changes what it names, and nothing else until the user agrees."""

from dataclasses import replace

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from tests.gui.user import LEFT, SHIFT, tiles
from tests.pipeline.cases import noisy


def test_bodies_stay_put_and_learning_is_one_step_of_undo(user):
    image, truth, _ = noisy((192, 192), seed=2)
    user.viewer.add_image(image)
    user.push(user.panel.image_step.next)
    user.push(user.panel.superpixel_step.start)
    user.panel.train_step.threshold.setValue(0.05)
    user.wait()
    user.engine.editor.configure(learn=replace(user.engine.settings.learn, batch=3))
    user.step("proofread")
    for step, kept in (("export", True), ("train", False), ("proofread", True)):
        user.step(step)
        assert user.engine.settings.keep_bodies == kept
    engine, page = user.engine, user.panel.proofread_step
    first, ranking = engine.bodies, engine.predictions
    for _ in range(7):
        before, named = engine.bodies, list(user.query.nodes)
        user.answer(truth, 1)
        others = ~np.isin(before, before[named])
        np.testing.assert_array_equal(engine.bodies[others], before[others])
        assert not np.isin(engine.bodies[~others], before[others]).any()
    assert engine.predictions is not ranking

    engine.editor.configure(merge=replace(engine.settings.merge, threshold=0.6))  # much to learn
    kept = engine.bodies
    user.key("Escape")
    user.push(page.learn)
    assert page.hint.text().startswith("Learning would make")
    np.testing.assert_array_equal(engine.bodies, kept)
    moved = user.panel.tools.learnt.change.moved
    np.testing.assert_array_equal(np.flatnonzero(user.controller.canvas.overlay.table), moved)
    user.key("Return")
    np.testing.assert_array_equal(np.flatnonzero(engine.bodies != kept), moved)
    user.key("U")
    np.testing.assert_array_equal(engine.bodies, kept)
    user.step("train")
    np.testing.assert_array_equal(engine.bodies, kept)
    for _ in range(7):
        user.key("U")
    np.testing.assert_array_equal(engine.bodies, first)


def test_not_a_cell_the_table_and_its_keys(proofreader, tmp_path):
    user, page = proofreader, proofreader.panel.proofread_step
    user.key("N", SHIFT)
    user.click((8, 8), SHIFT)
    user.drag((88, 70), (88, 88))
    user.click((88, 70))
    expected = np.zeros((96, 96), bool)
    expected[:32, :32] = expected[80:, 80:] = True
    np.testing.assert_array_equal(user.preview[0] == 0, expected)
    user.key("Escape")
    assert user.panel.tools.name == "select"

    user.finish()
    table, model = page.table, page.table.bodies
    assert model.rowCount() == 9
    assert model.data(model.index(0, 6)) == "8,192"
    QTest.mouseClick(table.viewport(), LEFT, pos=table.visualRect(model.index(0, 0)).center())
    user.wait()
    assert QApplication.focusWidget() is table
    z = user.viewer.dims.current_step[0]
    QTest.keyClick(table, Qt.Key.Key_Right)
    assert user.viewer.dims.current_step[0] == z + 1

    user.step("export")
    for what, name in (("meshes", "a.obj"), ("contacts", "a.csv")):
        user.file(user.panel.export_step.buttons[what], tmp_path / name)
    assert (tmp_path / "a.obj").read_text().count("o body_") == 9
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 1 + 12


def test_a_given_segmentation_opens_as_it_is(user):
    image, _, truth = tiles()
    given = np.where(truth == 2, 1, truth * 10).astype(np.uint16)
    user.viewer.add_image(image)
    user.panel.image_step.pickers["segmentation"].value = user.viewer.add_labels(given)
    user.push(user.panel.image_step.next)
    assert user.panel.presenter.step == "proofread"
    np.testing.assert_array_equal(user.preview, given)
    user.step("train")
    assert user.panel.train_step.keep.isChecked()
    np.testing.assert_array_equal(user.preview, given)


def test_a_mitochondrion_that_is_corrected_during_a_round_gets_its_own(user, gate):
    image, superpixels, _ = tiles(0)
    user.viewer.add_image(255 - image, name="membrane")
    mitochondria = user.viewer.add_image((superpixels == 15) * np.uint8(255), name="predicted")
    user.panel.image_step.pickers["mitochondria"].value = mitochondria
    user.start(image, superpixels)
    user.panel.train_step.context.setChecked(True)
    user.step("proofread")
    for tool in ("select", "mitochondria"):
        user.push(user.panel.proofread_step.buttons[tool])
    user.key("0")
    gate.clear()
    user.controller.start_round()
    rounds = []
    user.engine.events.round.connect(lambda: rounds.append("round" in user.engine.jobs.due))
    with user.monkeypatch.context() as patch:
        patch.setattr(user, "wait", QApplication.processEvents)
        user.click((40, 40))
    assert user.message.endswith(f"body {user.engine.bodies[15]} as no mitochondrion.")
    gate.set()
    user.wait()
    assert rounds == [True, False]
