from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from napari_activeedge import metrics
from napari_activeedge._work import limit_threads
from napari_activeedge.agglomeration import MergeSettings, agglomerate, score_boundaries
from napari_activeedge.errors import Cancelled, InputError
from napari_activeedge.forest import fit_forest
from napari_activeedge.graph import boundary_features, build_graph
from napari_activeedge.graph.shape_features import shape_features
from napari_activeedge.learning.supervised import trainer as training
from napari_activeedge.learning.supervised.rotations import rotated_copies
from napari_activeedge.learning.supervised.threshold import choose_threshold, halves
from napari_activeedge.learning.supervised.trainer import Trainer, train_on_truth


def tissue(seed, noise=40):
    """Labels, channels and truth of 150 superpixels in 12 cells with noisy membranes."""
    rng = np.random.default_rng(seed)
    shape = (1, 60, 90)
    seeds = rng.random((150, 3)) * shape
    labels = KDTree(seeds).query(np.indices(shape).reshape(3, -1).T)[1].reshape(shape)
    truth = KDTree(seeds[:12]).query(seeds)[1][labels] + 1
    wall = (truth != np.roll(truth, 1, 1)) | (truth != np.roll(truth, 1, 2))
    membrane = (60 + 130 * wall + rng.normal(0, noise, shape)).clip(0, 255).astype(np.uint8)
    return (labels + 1).astype(np.uint32), {"membrane": membrane}, truth


def labelled(labels, channels, truth, **keywords):
    graph = build_graph(labels, channels, **keywords)
    return graph, metrics.node_overlaps(labels, truth, graph.n_nodes)


def vi(volume, forest, merge):
    graph, table = volume
    return sum(metrics.split_vi(metrics.merge_rows(table, agglomerate(graph, forest, merge))))


@pytest.fixture
def fitted(monkeypatch):
    """The examples of each forest that is fitted, in order."""
    calls = []

    def spy(samples, true, **keywords):
        calls.append(np.column_stack([samples, true]))
        return fit_forest(samples, true, **keywords)

    monkeypatch.setattr(training, "fit_forest", spy)
    return calls


@pytest.mark.parametrize("classifier", training.CLASSIFIERS)
@pytest.mark.parametrize("method", training.TRAINING_METHODS)
def test_every_method_segments_another_volume(method, classifier):
    forest, merge = train_on_truth(
        *labelled(*tissue(0)), method=method, classifier=classifier, epochs=1
    )
    unseen = labelled(*tissue(1))
    assert sum(metrics.split_vi(unseen[1])) > 3
    assert vi(unseen, forest, merge) < 0.5
    assert forest.logistic == (classifier == "boosted")


def test_gala_accumulates_its_examples_and_lash_replaces_them(fitted):
    volume = labelled(*tissue(0, noise=120))
    Trainer("gala", epochs=2).train([volume], trees=3)
    assert len(fitted[0]) == volume[0].n_edges < len(fitted[1]) < len(fitted[2])
    assert np.array_equal(fitted[2][: len(fitted[1])], fitted[1])

    fitted.clear()
    Trainer("lash", epochs=1).train([volume], trees=3)
    greedy, on_policy = ({row.tobytes() for row in examples} for examples in fitted)
    assert len(greedy) > volume[0].n_edges
    assert greedy - on_policy
    assert on_policy - greedy


def test_unlabelled_superpixels_teach_nothing(fitted):
    labels, channels, truth = tissue(0)
    graph, table = labelled(labels, channels, truth * (labels > 40))
    Trainer("flat").train([(graph, table)], trees=1)
    assert len(fitted[0]) == np.count_nonzero(graph.edges.min(axis=1) > 40)


def test_with_context_a_mitochondrion_border_is_learnt_as_true():
    labels, channels, truth = tissue(0)
    channels["mito"] = (labels % 7 == 0).astype(np.uint8) * 255
    graph, table = labelled(labels, channels, truth)
    owners = metrics.majority(table)[graph.edges]
    inner = ((graph.edges % 7 == 0).sum(axis=1) == 1) & (owners[:, 0] == owners[:, 1])
    for context in (False, True):
        merge = MergeSettings(context=context)
        forest, used = train_on_truth(graph, table, merge=merge, threshold=0.3, epochs=1)
        assert used == replace(merge, threshold=0.3)
        assert (score_boundaries(graph, forest)[inner].mean() > 0.5) == context


def test_halves_share_no_superpixel_and_split_the_longest_axis():
    graph, table = labelled(*tissue(0))
    (first, first_table), (second, second_table) = halves(graph, table)
    assert not np.intersect1d(first.edges, second.edges).size
    assert np.array_equal((first_table + second_table).toarray(), table.toarray())
    assert first_table.sum() == pytest.approx(table.sum() / 2, rel=0.05)
    assert graph.regions.boxes[first.edges, 2].max() < 55


def test_the_threshold_follows_a_forest_whose_scores_are_shifted():
    forest = Trainer("flat").train([labelled(*tissue(0))], trees=10)
    held_out = labelled(*tissue(1))
    low, high = (
        choose_threshold(
            [(held_out, replace(forest, values=forest.values * np.float32(0.3) + shift))],
            MergeSettings(),
        )[0]
        for shift in np.float32([0.1, 0.5])
    )
    assert 0.1 < low < 0.4
    assert 0.5 < high < 0.8


def test_a_volume_too_small_to_halve_keeps_the_given_threshold():
    labels = np.array([[[1, 2, 3]]], np.uint32)
    volume = labelled(labels, {"membrane": labels.astype(np.uint8)}, np.array([[[1, 1, 2]]]))
    assert train_on_truth(*volume, merge=MergeSettings(threshold=0.37))[1].threshold == 0.37


def test_rotated_copies_are_the_other_seven_symmetries(fitted):
    labels, channels, truth = tissue(0)
    graph, table = labelled(labels, channels, truth, voxel_size=(1, 2, 1))
    graph = replace(graph, extras=shape_features(graph, labels, channels["membrane"]))
    copies = list(rotated_copies(graph, table, labels, channels))
    assert len({g.regions.boxes.tobytes() for g, _ in [(graph, table), *copies]}) == 8
    for copy, _ in copies:
        assert np.array_equal(copy.edges, graph.edges)
        assert np.array_equal(copy.extras[:, 0], graph.extras[:, 0])
        assert np.median(np.abs(copy.extras[:, 1] - graph.extras[:, 1])) == 0
        assert not np.array_equal(boundary_features(copy), boundary_features(graph))
    train_on_truth(graph, table, method="flat", augmented=iter(copies[:1]), threshold=0.5)
    assert len(fitted[0]) == 2 * graph.n_edges


def test_the_seed_decides_the_result_and_threads_do_not():
    volume = labelled(*tissue(0, noise=120))

    def scores(seed, threads):
        with limit_threads(threads):
            forest = Trainer("gala", epochs=1, seed=seed).train([volume], trees=5)
        return score_boundaries(volume[0], forest)

    assert np.array_equal(scores(1, 1), scores(1, 3))
    assert not np.array_equal(scores(1, 1), scores(2, 1))


def test_progress_can_cancel_the_choice_of_threshold():
    def cancel(step, done, total):
        if "threshold" in step:
            raise Cancelled

    with pytest.raises(Cancelled):
        train_on_truth(*labelled(*tissue(0)), progress=cancel)


@pytest.mark.parametrize("method", training.TRAINING_METHODS)
@pytest.mark.parametrize("body", [0, 1])
def test_a_truth_without_two_bodies_is_refused(method, body):
    labels, channels, truth = tissue(0)
    with pytest.raises(InputError, match="too few cells"):
        train_on_truth(*labelled(labels, channels, np.full_like(truth, body)), method=method)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "deep"}, "flat, lash"),
        ({"classifier": "svm"}, "boosted"),
        ({"epochs": 0}, "epo"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        train_on_truth(*labelled(*tissue(0)), **settings)
