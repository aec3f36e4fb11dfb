"""Going back to a decision, and the answer that a superpixel spans two cells."""

import numpy as np
from qtpy.QtTest import QTest

from tests.gui.user import LEFT, SHIFT, tiles


def listed(user, history, state=None):
    history.section.expand(animate=False)
    history.state.value = state
    user.settle()
    return history.model.steps


def click_on(user, history, row):
    middle = history.view.visualRect(history.model.index(row)).center()
    QTest.mouseClick(history.view.viewport(), LEFT, pos=middle)
    user.wait()


def is_in_view(user, voxel):
    return user.controller.canvas.shows_any(np.array([[*voxel, *np.add(voxel, 1)]]))


def test_the_history_goes_to_an_answer_which_can_then_be_changed(user):
    user.start(*tiles()[:2])
    engine, train = user.engine, user.panel.train_step
    skipped = user.query
    user.key("N")
    engine.editor.answer_pair((1, 2), True)
    engine.editor.answer_pair((35, 36), False)
    assert [step.number for step in listed(user, train.history)] == [3, 2, 1]
    assert not train.card.overruled.isVisible()

    click_on(user, train.history, 1)
    assert user.query.nodes == (1, 2)
    assert 'You answered "different cells"' in train.card.context.text()
    user.key("W")
    assert engine.bodies[1] == engine.bodies[2]
    assert "overrules" in user.message
    assert [step.number for step in listed(user, train.history, "overruled")] == [2]
    user.push(train.card.overruled)
    assert user.query.nodes == (1, 2)

    assert [step.number for step in listed(user, train.history, "not sure")] == [1]
    click_on(user, train.history, 0)
    assert user.query.nodes == skipped.nodes


def test_the_history_and_undo_go_to_the_place_of_an_edit(user):
    user.start(*tiles()[:2])
    engine, canvas = user.engine, user.controller.canvas
    engine.queries.mark_done(36, True)
    voxel = engine.history.decisions[-1].voxels[0]

    def look_away():
        user.panel.presenter.look_at(np.array([7, 2, 2]))
        user.viewer.scene.camera.zoom *= 8
        user.wait()
        assert not is_in_view(user, voxel)

    listed(user, user.panel.train_step.history)
    look_away()
    click_on(user, user.panel.train_step.history, 0)
    assert is_in_view(user, voxel)
    assert (user.panel.presenter.step, engine.done[user.panel.tools.selected]) == ("proofread", 1)

    user.step("train")
    look_away()
    user.key("U")
    assert not engine.done.any()
    assert is_in_view(user, voxel)
    assert canvas.preview_layer.visible
    user.key("Q")
    assert engine.answers == 0  # No query is on show there.


def test_a_superpixel_that_spans_two_cells_is_cut_along_their_membrane(user):
    image, superpixels, truth = tiles()
    superpixels[superpixels == 3] = 2
    user.start(image, superpixels)
    engine, card = user.engine, user.panel.train_step.card
    engine.queries.ask_about((1, 2))
    user.wait()
    user.key("K", SHIFT)
    assert card.title.text() == "Cut it here?"
    user.key("Escape")
    assert (user.query.nodes, engine.editor.can_undo) == ((1, 2), False)

    user.push(card.buttons["cut"])
    first = user.panel.tools.proposal
    user.key("K", SHIFT)
    assert (engine.prepared.labels[tuple(user.panel.tools.proposal.decision.voxels.T)] == 1).all()
    user.key("K", SHIFT)
    assert user.panel.tools.proposal is first
    user.key("Return")
    labels = engine.prepared.labels[superpixels == 2]
    cells = truth[superpixels == 2]
    assert max(np.mean((labels == 2) == (cells == cell)) for cell in (1, 2)) > 0.95
    assert user.panel.presenter.asking
    assert user.query is not None
