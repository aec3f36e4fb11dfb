import numpy as np
import pytest

from napari_activeedge.agglomeration import Constraints
from napari_activeedge.agglomeration.methods.exact import exact_multicut
from napari_activeedge.agglomeration.methods.multicut import multicut
from napari_activeedge.errors import InputError
from napari_activeedge.graph import build_graph


def graph_of(labels):
    labels = np.array(labels, np.uint32, ndmin=3)
    return build_graph(labels, {"membrane": np.zeros(labels.shape, np.uint8)})


def random_case(seed, nodes, voxels, answers):
    """A graph of scattered labels, its scores, and answers drawn from a hidden partition."""
    rng = np.random.default_rng(seed)
    row = np.concatenate([rng.integers(1, nodes + 1, voxels), rng.permutation(nodes) + 1])
    graph = graph_of(row)
    hidden = rng.integers(0, 3, nodes + 1)
    pairs = rng.integers(1, nodes + 1, (answers, 2))
    same = hidden[pairs[:, 0]] == hidden[pairs[:, 1]]
    return graph, rng.uniform(0.02, 0.98, graph.n_edges), Constraints(pairs[same], pairs[~same])


def separated(partitions, pairs):
    return partitions[..., pairs[:, 0]] != partitions[..., pairs[:, 1]]


def honours(partitions, constraints):
    together = ~separated(partitions, constraints.same).any(axis=-1)
    return together & separated(partitions, constraints.different).all(axis=-1)


def cost(partitions, graph, scores, bias):
    prices = np.log((1 - scores) / scores) + np.log(bias / (1 - bias))
    return separated(partitions, graph.edges) @ prices


def every_partition(count):
    partitions = [[0]]
    for _ in range(count):
        partitions = [[*p, part] for p in partitions for part in range(1, max(p) + 2)]
    return np.array(partitions)


def test_exact_multicut_matches_brute_force_also_where_the_heuristic_does_not():
    candidates, improved = every_partition(8), 0
    for seed in range(150):
        graph, scores, constraints = random_case(seed, 8, 5 + seed % 40, seed % 4)
        bias = (0.4, 0.5, 0.6)[seed % 3]
        least = cost(candidates[honours(candidates, constraints)], graph, scores, bias).min()
        partition, proved = exact_multicut(graph, scores, bias, constraints)
        assert proved
        assert honours(partition, constraints)
        assert cost(partition, graph, scores, bias) == pytest.approx(least, abs=1e-5)
        quick = multicut(graph, scores, bias, constraints)
        improved += cost(quick, graph, scores, bias) > least + 1e-5
    assert improved > 0


@pytest.mark.parametrize("bias", [0, 0.5, 1])
def test_answers_hold_against_any_scores(bias):
    for seed in range(20):
        graph, scores, constraints = random_case(seed, 60, 150, 40)
        partition = multicut(graph, np.round(scores), bias, constraints)
        assert honours(partition, constraints)
        assert partition[0] not in partition[1:]


def test_a_weak_gap_in_a_membrane_is_closed_unless_the_bias_is_high():
    graph = graph_of([[1, 2], [3, 4]])
    scores = np.array([0.4, 0.01, 0.01, 0.9])  # 1-2, 1-3, 2-4, 3-4
    parts = multicut(graph, scores, 0.5, Constraints())
    assert parts[1] == parts[3] != parts[2] == parts[4]
    assert len(set(multicut(graph, scores, 0.8, Constraints())[1:])) == 1


def test_out_of_time_the_result_is_valid_but_not_proved():
    graph, scores, constraints = random_case(0, 60, 400, 10)
    partition, proved = exact_multicut(graph, scores, 0.5, constraints, time_limit=1e-9)
    assert not proved
    assert honours(partition, constraints)
    quick = multicut(graph, scores, 0.5, constraints)
    assert cost(partition, graph, scores, 0.5) <= cost(quick, graph, scores, 0.5)


def test_a_graph_without_boundaries():
    graph = graph_of([1, 0, 2])
    assert len(set(multicut(graph, [], 0.5, Constraints()))) == 3
    partition, proved = exact_multicut(graph, [], 0.5, Constraints(same=[[1, 2]]))
    assert proved
    assert partition[1] == partition[2] != partition[0]


@pytest.mark.parametrize("scores", [[0.5], [0.5, np.nan]])
def test_bad_scores_are_refused(scores):
    with pytest.raises(InputError, match="finite score"):
        multicut(graph_of([1, 2, 3]), scores, 0.5, Constraints())
