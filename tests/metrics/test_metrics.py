import itertools

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from skimage.metrics import adapted_rand_error, variation_of_information
from sklearn.metrics import rand_score

from napari_activeedge import evaluate, metrics
from napari_activeedge.errors import InputError
from napari_activeedge.metrics import tables


def random_pair(seed, shape=(3, 8, 9)):
    rng = np.random.default_rng(seed)
    truth = rng.integers(0, rng.integers(3, 9), shape)
    noise = rng.integers(0, rng.integers(2, 12), shape)
    return np.where(rng.random(shape) < 0.6, truth // 2, noise), truth


@pytest.mark.parametrize("seed", range(8))
def test_vi_and_rand_match_scikit_image_and_scikit_learn(seed):
    segmentation, truth = random_pair(seed)
    result = metrics.evaluate(segmentation, truth)
    expected = variation_of_information(truth, segmentation, ignore_labels=[0])
    assert (result["false_splits"], result["false_merges"]) == pytest.approx(expected)
    assert result["vi"] == pytest.approx(expected.sum())

    precision, recall = result["precision"], result["recall"]
    error, *shares = adapted_rand_error(truth, segmentation)
    assert 1 - 2 * precision * recall / (precision + recall) == pytest.approx(error)
    assert sorted([precision, recall]) == pytest.approx(sorted(shares))
    labelled = truth > 0
    index = rand_score(truth[labelled], segmentation[labelled])
    assert result["rand_error"] == pytest.approx(1 - index)


def test_pair_measures_match_a_count_of_all_pairs():
    segmentation, truth = random_pair(0, (5, 8))
    voxels = list(zip(segmentation[truth > 0], truth[truth > 0], strict=True))
    joined, true = np.array(
        [(a[0] == b[0], a[1] == b[1]) for a, b in itertools.combinations(voxels, 2)]
    ).T
    table = metrics.overlaps(segmentation, truth)
    assert metrics.split_rand(table) == pytest.approx(
        ((true & ~joined).mean(), (joined & ~true).mean())
    )
    scores = metrics.evaluate(segmentation, truth)
    assert (scores["precision"], scores["recall"]) == pytest.approx(
        (true[joined].mean(), joined[true].mean())
    )


@pytest.mark.parametrize("seed", range(20))
def test_partition_distances_match_dense_computations(seed):
    table = metrics.overlaps(*random_pair(seed, (4, 6)))
    dense = table.toarray()
    matched = dense[linear_sum_assignment(dense, maximize=True)].sum()
    assert metrics.spd(table) == pytest.approx(1 - matched / dense.sum())
    assert metrics.apd(table) == pytest.approx(dense.max(axis=1).sum() / dense.sum())
    assert np.array_equal(table.toarray(), dense)


def test_splitting_costs_spd_but_not_apd():
    result = metrics.evaluate(np.array([[1, 2, 3, 3]]), np.array([[1, 1, 2, 2]]))
    assert (result["apd"], result["spd"]) == (1, 0.25)


def test_huge_and_negative_ids_change_nothing():
    segmentation, truth = random_pair(1)
    huge = segmentation.astype(np.uint64) + np.uint64(2**63)
    expected = metrics.evaluate(segmentation, truth)
    assert metrics.evaluate(huge, -truth) == pytest.approx(expected)


def test_slab_size_changes_nothing(monkeypatch):
    pair = random_pair(2)
    whole = metrics.overlaps(*pair).toarray()
    monkeypatch.setattr(tables, "_SLAB_VOXELS", 1)
    assert np.array_equal(metrics.overlaps(*pair).toarray(), whole)


def test_per_slice_is_the_weighted_mean_of_the_slices():
    segmentation, truth = random_pair(3, (4, 8, 9))
    truth[1] = 0
    pooled = metrics.evaluate(segmentation, truth, per_slice=True)
    each = [metrics.evaluate(segmentation[z], truth[z]) for z in (0, 2, 3)]
    weights = [np.count_nonzero(truth[z]) for z in (0, 2, 3)]
    for name in ("vi", "apd", "spd"):
        assert pooled[name] == pytest.approx(np.average([e[name] for e in each], weights=weights))


def test_merging_rows_equals_relabelling_the_volume():
    labels, truth = random_pair(4)
    bodies = np.random.default_rng(0).integers(0, 4, 20)
    merged = metrics.merge_rows(metrics.node_overlaps(labels, truth, 20), bodies)
    counts, expected = merged.toarray(), metrics.overlaps(bodies[labels], truth).toarray()
    assert np.array_equal(counts[counts.any(axis=1)], expected)


def test_majority_marks_unlabelled_nodes():
    labels, truth = np.array([[1, 1, 1, 2, 3, 3]]), np.array([[5, 9, 9, 0, 5, 9]])
    assert metrics.majority(metrics.node_overlaps(labels, truth, 5)).tolist() == [-1, 1, -1, 0, -1]


def test_worst_bodies_name_the_errors_and_add_up_to_vi():
    labels = np.array([[1, 1, 1, 1, 1, 1, 2, 3, 3, 4]])
    truth = np.array([[1, 1, 1, 2, 2, 2, 3, 3, 3, 4]])
    table = metrics.node_overlaps(labels, truth, 5)
    worst = metrics.worst_bodies(table)
    assert [error[:2] for error in worst] == [(1, "false merge"), (3, "false split")]
    assert sum(error.bits for error in worst) == pytest.approx(sum(metrics.split_vi(table)))


@pytest.mark.parametrize(
    ("segmentation", "truth", "message"),
    [
        (np.ones((2, 3), int), np.ones((3, 2), int), "shape"),
        (np.full((2, 2), 0.5), np.ones((2, 2), int), "whole numbers"),
        (np.ones((2, 2), int), np.zeros((2, 2), int), "not labelled"),
        (np.ones((0, 2), int), np.ones((0, 2), int), "not empty"),
    ],
)
def test_bad_input_is_refused(segmentation, truth, message):
    with pytest.raises(InputError, match=message):
        evaluate(segmentation, truth)
