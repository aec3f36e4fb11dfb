import threading

import numpy as np
import pytest

import napari_activeedge as ae
from napari_activeedge.session import recomputing, scheduler

pytest.importorskip("torch")


@pytest.fixture
def sample():
    return ae.synthetic((192, 192), seed=3)


def start(user, image):
    user.viewer.add_image(image, name="em")
    user.push(user.panel.image_step.next)
    user.push(user.panel.superpixel_step.start)


def test_it_is_offered_trains_beside_the_answers_and_is_undone(
    user, sample, brief_training, monkeypatch
):
    monkeypatch.setattr(scheduler, "_NETWORK_AT", (3,))
    gate, retrain = threading.Event(), recomputing.retrain

    def held(*args):
        while not gate.wait(0.01):
            args[-1]("Held", 0, 1)
        return retrain(*args)

    monkeypatch.setattr(recomputing, "retrain", held)
    start(user, sample.image)
    network, labels = user.panel.train_step.network, user.engine.prepared.labels
    assert network.offer.isHidden()
    user.answer(sample.truth, 3)
    user.settle()
    assert not network.offer.isHidden()

    user.push(network.button, wait=False)
    user.panel.controller.cancel()
    user.wait()
    assert user.engine.prepared.labels is labels

    user.push(network.button, wait=False)
    user.key("Q", wait=False)
    assert (user.engine.answers, network.button.isEnabled()) == (4, False)
    gate.set()
    user.wait()
    assert "Trained a network" in user.message
    assert user.panel.controller.canvas.labels is user.engine.prepared.labels is not labels
    assert user.query is not None
    user.key("U")
    np.testing.assert_array_equal(user.panel.controller.canvas.labels, labels)
    assert user.engine.answers == 4


def test_a_package_is_picked_in_the_first_step(user, sample, tmp_path):
    from tests.network.cases import tiny_network, write_package

    network = tiny_network(flat=True)
    user.panel.image_step.package.value = write_package(tmp_path / "a", network) / "bioimageio.yaml"
    start(user, sample.image)
    expected = network.predict(sample.image[None])[..., 0].astype(int)
    assert abs(user.engine.prepared.membrane - expected).max() <= 1
