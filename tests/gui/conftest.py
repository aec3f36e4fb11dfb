import gc
import threading

import pytest


@pytest.fixture(autouse=True)
def _quick_garbage_collection():
    """napari collects garbage whenever layers change. Spare it all that is older than the test."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture
def user(make_napari_viewer, qtbot, monkeypatch):
    from tests.gui.user import User

    monkeypatch.setenv("NAPARI_ENSURE_PLUGIN_MAIN_THREAD", "1")
    monkeypatch.setattr("napari_activeedge.gui.interaction.sight.GLANCE", 0)
    made = User(make_napari_viewer(show=True), qtbot, monkeypatch)
    yield made
    vars(made).clear()  # napari's fixture checks that nothing holds on to the viewer


@pytest.fixture
def proofreader(user):
    """At the tiles, each cell one body, with the Select tool and the whole slice in view."""
    from tests.gui.user import tiles

    user.start(*tiles()[:2])
    user.panel.train_step.method.value = "mean"
    user.panel.train_step.threshold.setValue(0.3)
    user.wait()
    user.step("proofread")
    user.push(user.panel.proofread_step.buttons["select"])
    user.key("0")
    assert len(set(user.engine.bodies[1:])) == 9
    return user


@pytest.fixture
def gate(monkeypatch):
    """Holds every round in its worker while it is cleared."""
    from napari_activeedge.learning import Learner

    gate, run_round = threading.Event(), Learner.run_round

    def held(*args, progress, **keywords):
        while not gate.wait(0.01):
            progress("Held", 0, 1)
        return run_round(*args, progress=progress, **keywords)

    gate.set()
    monkeypatch.setattr(Learner, "run_round", held)
    return gate
