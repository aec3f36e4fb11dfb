import threading

import numpy as np
import pytest

from napari_activeedge.gui.steps.slice_preview import LEVELS
from napari_activeedge.session import recomputing, scheduler
from tests.pipeline.cases import noisy

pytest.importorskip("torch")


@pytest.fixture
def sample():
    return noisy((192, 192), seed=3)


def start(user, image):
    user.viewer.add_image(image, name="em")
    user.push(user.panel.image_step.next)
    user.push(user.panel.superpixel_step.start)


def test_it_is_offered_trains_beside_the_answers_and_is_undone(
    user, sample, brief_training, monkeypatch
):
    monkeypatch.setattr(scheduler, "_NETWORK_AT", (3,))
    monkeypatch.setattr(scheduler, "_IN_PIECES", 0)
    gate, retrain = threading.Event(), recomputing.retrained

    def held(*args, **named):
        while not gate.wait(0.01):
            named["progress"]("Held", 0, 1)
        return retrain(*args, **named)

    monkeypatch.setattr(recomputing, "retrained", held)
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


def test_the_built_in_network_is_previewed_used_and_switched_off(user, sample):
    user.viewer.add_image(sample.image, name="em")
    user.push(user.panel.image_step.next)
    page = user.panel.superpixel_step
    assert "“Built-in network: off” (Image step)" in page.notes.text()
    previewed = page.outcome.text()
    user.push(page.previews["classes"])
    classes = (page.preview_layer.data - 1) // LEVELS + 1
    assert np.mean(classes[sample.classes == 1] == 1) > 0.8
    assert np.mean(classes[sample.classes == 2] == 2) > 0.6

    user.push(page.start)
    assert user.engine.prepared.recipe.pretrained
    assert previewed.startswith(f"{user.engine.graph.n_nodes - 1} superpixels")
    user.answer(sample.truth, 3)
    user.step("image")
    user.panel.image_step.corrections["pretrained"].value = False
    user.push(user.panel.image_step.next)
    user.push(page.start)
    assert (user.engine.prepared.recipe.predictor, user.engine.answers) == (None, 3)
