"""From bodies to a paper in the real window: points, the check, exports and a second person."""

import csv

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog, QInputDialog, QPushButton

from napari_activeedge import Session
from napari_activeedge.gui.canvas.lazy_labels import FAINT, RIM, Mark
from napari_activeedge.gui.widgets.body_table import CABLE
from tests.gui.user import LEFT, SHIFT, tiles


def cell(model, label, column):
    row = [model.data(model.index(row, 0)) for row in range(model.rowCount())].index(str(label))
    return model.data(model.index(row, column))


def test_points_come_from_clicks_layers_and_files_and_one_body_is_exported(proofreader, tmp_path):
    user, page = proofreader, proofreader.panel.proofread_step
    page.points.section.expand(False)
    page.buttons["synapse"].click()
    for place in ((8, 28), (8, 36), (80, 80), (80, 50)):
        user.click(place)
    assert user.overlay()[8, 26] == RIM + Mark.FIRST != user.overlay()[8, 38]
    user.click((82, 80), SHIFT)
    user.viewer.add_vectors([[(1, 20, 28), (0, 0, 8)]])
    page.points.from_layer.click()
    user.wait()
    (tmp_path / "seeds.csv").write_text("x;y;z\n8;8;0\n40;8;0\n")
    user.monkeypatch.setattr(
        QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "seeds.csv"), "")
    )
    page.points.files["seeds"].click()
    user.wait()
    user.push(page.buttons["select"])
    user.click((8, 8))
    user.finish()
    pre, post = user.preview[0, 8, [8, 40]]
    assert page.points.summary.text().startswith("2 seeds and 2 synapses.")
    assert page.points.connections.item(0).text() == f"{pre} → {post}: 2 synapses"
    model = page.table.bodies
    assert (cell(model, pre, 13), cell(model, post, 12), cell(model, post, CABLE)) == ("2", "2", "")
    assert float(cell(model, pre, CABLE)) > 30

    user.step("export")
    user.panel.export_step.which.value = "selected"
    user.file(user.panel.export_step.buttons["bodies"], tmp_path / "a.csv")
    with open(tmp_path / "a.csv") as file:
        assert [row["body"] for row in csv.DictReader(file)] == [str(pre)]


def test_the_check_hides_the_bodies_and_a_region_comes_back_with_a_conflict(proofreader, tmp_path):
    user, page = proofreader, proofreader.panel.proofread_step
    user.monkeypatch.setattr("napari_activeedge.metrics.sampling.QUERIES", (2, 1, 1))
    user.monkeypatch.setenv("ACTIVEEDGE_AUTHOR", "")
    page.buttons["check"].click()
    user.wait()
    assert page.card.context.text().startswith("Checking a sample of all bodies")
    marks = user.controller.canvas.overlay_layer.data.table
    assert set(np.flatnonzero(marks)) == set(user.query.nodes)
    assert FAINT not in user.overlay()
    user.key("K", SHIFT)
    assert "afresh" in user.message
    while user.query:
        user.answer(tiles()[2], 1)
    user.finish()
    assert "0.0% (95% interval 0.0% to" in page.accuracy.text()
    assert page.accuracy.isVisible()

    user.step("export")
    user.panel.export_step.more.expand(animate=False)
    user.wait()
    sharing, part = user.panel.export_step.sharing, tmp_path / "part.activeedge"
    sharing.name.value = "ana"
    QTest.keyClick(sharing.name.native, Qt.Key.Key_Return)
    user.monkeypatch.setattr(QInputDialog, "getText", lambda *_, **__: ("y=0:32, x=16:96", True))
    user.file(sharing.hand_out, part)
    assert user.message.startswith("Saved")
    user.engine.editor.answer_pair((2, 3), True)
    with Session.open(part) as session:
        session.merge((0, 8, 8), (0, 8, 24))
    user.monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(part)], ""))
    user.file(sharing.merge, tmp_path / "both.activeedge")
    user.finish()
    assert user.message.startswith("Merged 1 decision, with 1 conflict.")
    assert "(ana, " in page.buttons["conflicts"].toolTip()
    QTest.mouseClick(page.buttons["conflicts"], LEFT)
    user.wait()
    user.key("Q")
    assert page.card.title.text() == "No conflict is left"
    assert user.preview[0, 8, 24] != user.preview[0, 8, 40]


def test_a_page_that_is_too_long_scrolls_and_squeezes_nothing(proofreader):
    user, page = proofreader, proofreader.panel.proofread_step

    def squeezed(part):
        user.qtbot.wait(50)
        shown = filter(QPushButton.isVisible, part.findChildren(QPushButton))
        return [each.text() for each in shown if each.height() < each.sizeHint().height()]

    user.push(page.buttons["ask"])
    assert squeezed(page.card) == []
    user.push(page.buttons["select"])
    user.push(page.points.section.toggleButton())
    assert squeezed(page.points) == []
    assert page.verticalScrollBar().maximum() > 0
