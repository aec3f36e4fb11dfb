import numpy as np
import pytest

from napari_activeedge.errors import InputError
from napari_activeedge.graph import boundary_features, build_graph, feature_names
from napari_activeedge.pixels import CHANNEL_HALO, make_channels
from tests.graph.volumes import random_graph, random_volume


def test_features_do_not_depend_on_the_numbering():
    labels, channels = random_volume(0, (2, 9, 9), regions=60)  # many regions of equal size
    graph = build_graph(labels, channels)
    order = np.r_[0, np.random.default_rng(0).permutation(graph.n_nodes - 1) + 1].astype(np.uint32)
    other = build_graph(order[labels], channels)
    features = boundary_features(graph)
    assert np.isfinite(features).all()
    assert features.shape == (graph.n_edges, len(set(feature_names(graph))))
    assert np.array_equal(features, boundary_features(other, other.find(order[graph.edges])))


def test_named_features_are_what_numpy_measures():
    labels = np.broadcast_to(np.repeat(np.uint32([2, 1]), [30, 10]), (20, 20, 40))
    noise = np.random.default_rng(0).integers(0, 128, labels.shape)
    image = (noise + 128 * (labels == 1)).astype(np.uint8)
    graph = build_graph(labels, {"i": image})
    found = dict(zip(feature_names(graph), boundary_features(graph)[0], strict=True))
    small, large, boundary = image[..., 30:], image[..., :30], image[..., 29:31]
    for name, values in (("small", small), ("large", large), ("boundary", boundary)):
        assert found[f"i: {name} mean"] == pytest.approx(values.mean())
        assert found[f"i: {name} deviation"] == pytest.approx(values.std())
        for percent in (10, 90):
            expected = np.percentile(values, percent)
            assert found[f"i: {name} {percent}%"] == pytest.approx(expected, abs=3)
    assert found["i: difference of means"] == pytest.approx(small.mean() - large.mean())
    assert found["small size"] ** 8 == pytest.approx(small.size, rel=1e-5)
    assert found["share of small surface"] == 1
    assert found["share of faces across z"] == 0
    assert found["angle between centres"] == pytest.approx(-1)


def test_a_boundary_that_does_not_exist_is_refused():
    graph = random_graph(0)
    with pytest.raises(InputError, match="numbered"):
        boundary_features(graph, np.array([graph.n_edges]))


@pytest.mark.parametrize("voxel_size", [None, (40, 4, 4), (8, 10, 10)])
def test_channels_of_a_block_are_those_of_the_whole(voxel_size):
    image = np.random.default_rng(0).integers(0, 256, (40, 40, 30), np.uint8)
    whole = make_channels(image, voxel_size=voxel_size)
    block = make_channels(image[7:, 3:, :25], voxel_size=voxel_size)
    inner = np.s_[CHANNEL_HALO:, CHANNEL_HALO:, :-CHANNEL_HALO]
    for name, channel in whole.items():
        assert np.array_equal(block[name][inner], channel[7:, 3:, :25][inner])


def test_every_channel_is_high_on_a_membrane_of_either_polarity():
    image = np.full((1, 21, 21), 200, np.uint8)
    image[:, 10] = 40
    dark, bright = make_channels(image), make_channels(~image, membranes="bright")
    for name, channel in dark.items():
        assert channel[0, :, 5].argmax() == 10
        assert np.array_equal(channel, bright[name])
