import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import cdist

from napari_activeedge._work import limit_threads
from napari_activeedge.errors import InputError
from napari_activeedge.graph import build_graph
from napari_activeedge.graph._shape import Surroundings
from napari_activeedge.graph.shape_features import SHAPE_FEATURE_NAMES, shape_features


def measure(labels, membrane=None, **keywords):
    labels = np.array(labels, np.uint32, ndmin=3)
    membrane = np.zeros_like(labels) if membrane is None else membrane
    membrane = np.array(membrane, np.uint8, ndmin=3)
    graph = build_graph(labels, {"membrane": membrane}, **keywords)
    features = shape_features(graph, labels, membrane)
    assert features.dtype == np.float32
    assert np.isfinite(features).all()
    return graph, dict(zip(SHAPE_FEATURE_NAMES, features.T, strict=True))


def cells(seed, shape, count):
    rng = np.random.default_rng(seed)
    voxels = np.indices(shape).reshape(3, -1).T
    labels = cdist(voxels, rng.random((count, 3)) * shape).argmin(axis=1).reshape(shape) + 1
    return labels, rng.integers(0, 256, shape)


@pytest.mark.parametrize("seed", range(4))
def test_pass_and_gap_match_brute_force(seed):
    labels, membrane = cells(seed, (5, 6, 7), 6)
    membrane[ndimage.morphological_gradient(labels, 3) > 0] |= 128
    graph, features = measure(labels, membrane)
    for edge, nodes in enumerate(graph.edges):
        voxels = [np.argwhere(labels == node) for node in nodes]
        a, b = (membrane[labels == node] for node in nodes)
        distances = cdist(*voxels)
        lowest = np.maximum.outer(a, b)[distances == 1].min()
        assert features["pass_height"][edge] == pytest.approx(lowest / 255)
        assert features["gap"][edge] == pytest.approx(
            distances[a <= a.mean()][:, b <= b.mean()].min()
        )
        assert [features[f"{s}_size"][edge] for s in ("small", "large")] == sorted(map(len, voxels))


def test_the_decision_point_lies_between_the_cores_and_not_at_the_pass():
    _, features = measure([1, 1, 1, 1, 1, 2, 2, 2], [0, 0, 90, 90, 90, 100, 0, 0])
    assert (features["gap"], features["pass_offset"]) == (5, 1)


def test_angles_tell_a_continuation_from_a_junction():
    labels = np.zeros((9, 60, 60), int)
    labels[3:6, 29:32, :28] = 1
    labels[3:6, 29:32, 28:] = 2
    _, straight = measure(labels)
    labels[labels == 2] = 0
    labels[3:6, :, 28:31] = 2
    _, junction = measure(labels)
    for step in (2, 5):
        assert max(straight[f"{kind}_angle_{step}"] for kind in ("small", "large", "mutual")) < 10
        assert junction[f"small_angle_{step}"] < 10
        assert min(junction[f"{kind}_angle_{step}"] for kind in ("large", "mutual")) > 80


def test_the_smoothed_vector_field_matches_a_plain_computation():
    y, x = np.mgrid[:41, :41]
    mask = np.abs(np.hypot(y, x) - 28) < 1.4
    voxels = np.argwhere(mask)
    field = np.array(
        [np.linalg.eigh(np.cov(voxels[near].T))[1][:, -1] for near in cdist(voxels, voxels) <= 2.5]
    )
    for _ in range(3):
        signs = np.where(field @ field.T < 0, -1, 1)
        field = (signs * (cdist(voxels, voxels, "chebyshev") <= 1)) @ field
        field /= np.linalg.norm(field, axis=1, keepdims=True)
    start = np.array([14, 24])
    centre = voxels[np.abs(voxels - start).max(axis=1) <= 5].mean(axis=0)

    labels = mask[np.newaxis].astype(np.uint32)
    volume, out = Surroundings(labels, labels.astype(np.uint8), (1, 1, 1)), np.empty((1, 7))
    volume.orient(np.array([[0, *start]], np.int32), (1, 1, 1), 2.5, out)
    assert out[0, 1:3] == pytest.approx(centre)
    assert abs(out[0, 4:6] @ field[cdist([centre], voxels).argmin()]) == pytest.approx(1, abs=1e-5)


def test_other_decision_points_come_nearest_first():
    labels = np.array([[1] * 9, [2, 0, 3, 0, 0, 0, 0, 4, 4]])
    graph, features = measure(labels)
    edge = graph.find([[1, 3]])[0]
    distances = [features[f"large_other{rank}_distance"][edge] for rank in (1, 2, 3, 4)]
    assert distances == [2, 5, -1, -1]
    assert features["large_other2_small_size"][edge] == 2
    assert features["small_other1_distance"][edge] == -1


def test_lines_of_zero_and_voxel_size_are_respected():
    labels, membrane = np.reshape([1, 0, 0, 2], (4, 1, 1)), np.reshape([0, 51, 9, 0], (4, 1, 1))
    _, features = measure(labels, membrane, bridge=True, voxel_size=(20, 4, 4))
    assert (features["pass_height"], features["gap"]) == (pytest.approx(0.2), 15)


def test_threads_change_nothing():
    labels, membrane = cells(0, (12, 20, 20), 30)
    results = []
    for threads in (1, 3):
        with limit_threads(threads):
            results.append(np.array(list(measure(labels, membrane)[1].values())))
    assert np.array_equal(*results)


def test_no_boundaries_give_no_rows():
    assert len(measure([1, 1])[1]["gap"]) == 0


def test_other_superpixels_are_refused():
    graph, _ = measure(*cells(0, (6, 9, 9), 5))
    small = np.ones((2, 2, 2), np.uint32)
    with pytest.raises(InputError, match="other superpixels"):
        shape_features(graph, small, small.astype(np.uint8))
    with pytest.raises(InputError, match="uint8"):
        shape_features(graph, small, small)
