import numpy as np
import pytest
import torch
from skimage.segmentation import find_boundaries
from sklearn.metrics import average_precision_score

import napari_activeedge as ae
from napari_activeedge.network import Lessons, Network, predictor
from napari_activeedge.network.training import train_network
from tests.network.cases import tiny_network


@pytest.mark.parametrize("flat", [True, False])
def test_a_tiny_network_beats_the_smoothed_image(flat):
    image, truth, _ = ae.synthetic((160, 160) if flat else (32, 48, 48), seed=1)
    membrane = tiny_network(flat).predict(image[None] if flat else image)
    filters = ae.Options(pretrained=False)
    learnt, smoothed = (
        average_precision_score(find_boundaries(truth).ravel(), values.ravel())
        for values in (membrane, ae.membrane_probabilities(image, options=filters))
    )
    assert learnt > smoothed + 0.05


@pytest.mark.parametrize("flat", [True, False])
def test_tiles_and_boxes_leave_no_seam(flat, monkeypatch):
    network = tiny_network(flat)
    image = ae.synthetic((2, 150, 131) if flat else (41, 70, 37), seed=2).image
    whole = network.predict(image).astype(int)
    monkeypatch.setitem(predictor._TILE, flat, 27)
    assert abs(network.predict(image) - whole).max() <= 1
    box = np.s_[1:2, 33:69, 5:30]
    assert abs(network.predict(image, box) - whole[box]).max() <= 1
    assert whole.std() > 30


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 3, 50), (2, 5, 3)])
@pytest.mark.parametrize("flat", [True, False])
def test_any_shape_is_predicted(shape, flat):
    assert tiny_network(flat).predict(np.zeros(shape, np.uint8)).shape == (*shape, 1)


def test_weights_are_plain_arrays_and_are_checked(flat_network):
    arrays, image = flat_network.to_arrays(), ae.synthetic((1, 40, 40)).image
    assert {array.dtype.kind for array in arrays.values()} == {"i", "f"}
    again = Network.from_arrays(arrays)
    np.testing.assert_array_equal(again.predict(image), flat_network.predict(image))
    for name, spoilt in [
        ("weights", arrays["weights"][:-1]),
        ("weights", arrays["weights"] * np.nan),
        ("design", np.array([1, 10**6, 8])),
    ]:
        with pytest.raises(ae.InputError, match="network"):
            Network.from_arrays(arrays | {name: spoilt}).predict(image)


def test_training_is_seeded_can_be_cancelled_and_leaves_pytorch_as_it_was(flat_network):
    image, truth, _ = ae.synthetic((1, 64, 64))
    lessons = Lessons.blank(image.shape, flat=True)
    with pytest.raises(ae.InputError, match="nothing to learn"):
        train_network(image, lessons)
    lessons.add_cells(truth, image < 0)
    before = torch.get_rng_state(), torch.get_num_threads()
    first, second, other = (
        train_network(image, lessons, start=flat_network, steps=3, seed=seed).weights
        for seed in (0, 0, 1)
    )
    assert (first == second).all()
    assert (first != other).any()

    def cancel(step, done, total):
        if done == 2:
            raise ae.Cancelled

    with pytest.raises(ae.Cancelled):
        train_network(image, lessons, progress=cancel)
    assert torch.equal(before[0], torch.get_rng_state())
    assert before[1] == torch.get_num_threads()
