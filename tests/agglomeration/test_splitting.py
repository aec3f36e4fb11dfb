import numpy as np
import pytest

from napari_activeedge.agglomeration import Constraints
from napari_activeedge.agglomeration.contact_linkage import link_by_contact
from napari_activeedge.agglomeration.splitting import split_body
from napari_activeedge.errors import InputError
from napari_activeedge.graph import build_graph


def graph_of(labels, **keywords):
    labels = np.array(labels, np.uint32, ndmin=3)
    return build_graph(labels, {"membrane": np.zeros(labels.shape, np.uint8)}, **keywords)


def slow_linkage(graph, odds, apart):
    """Merge the best pair of parts, worked out from scratch each time."""
    parts, areas = np.arange(graph.n_nodes), graph.faces @ [1, 3, 3]
    while True:
        ends, sizes, found = np.sort(parts[graph.edges]), np.bincount(parts, graph.sizes), []
        for first, second in {tuple(pair) for pair in ends.tolist() if pair[0] != pair[1]}:
            between = (ends == (first, second)).all(axis=1)
            mean = np.average(odds[between], weights=areas[between])
            size = 1 / (1 / sizes[first] + 1 / sizes[second])
            if {first, second} != set(parts[apart]):
                signed = mean - 0.5
                found.append((signed * (areas[between].sum() / size**0.8) ** 0.2, first, second))
        if not found:
            return parts
        _, first, second = min(found)
        parts[parts == second] = first


@pytest.mark.parametrize("seed", range(6))
def test_linking_by_contact_matches_a_slow_reference(seed):
    random = np.random.default_rng(seed)
    seeds, grid = random.uniform(0, 12, (25, 3)), np.indices((12, 12, 12)).reshape(3, -1).T
    labels = np.linalg.norm(grid[:, None] - seeds, axis=2).argmin(axis=1).reshape(12, 12, 12) + 1
    graph = graph_of(labels, voxel_size=(3, 1, 1))
    odds, marked = random.normal(0, 1.5, graph.n_edges), np.arange(graph.n_nodes) > 0
    held, rows = Constraints(different=[[3, 9]]), np.arange(graph.n_edges)
    ours = link_by_contact(graph, marked, rows, odds, held).partition()
    slow = slow_linkage(graph, odds, [3, 9])[1:]
    np.testing.assert_array_equal(ours[:, None] == ours, slow[:, None] == slow)


def test_a_faint_wide_membrane_is_followed_though_lifting_out_a_mark_is_cheaper():
    nodes = np.arange(1, 401)
    graph, right = graph_of(nodes.reshape(20, 20)), (nodes - 1) % 20 >= 12
    scores = np.where(graph.apart(np.append(False, right)), 0.45, 0.2)
    assert split_body(graph, scores, nodes, [1], [218]).tolist() == nodes[right].tolist()


def test_without_a_membrane_the_sides_meet_at_a_neck():
    labels = np.arange(1, 92).reshape(7, 13)
    labels[[0, 1, 2, 4, 5, 6], 8] = 0
    labels[labels > 0] = np.arange(1, 86)
    graph = graph_of(labels)
    nodes, scores = np.arange(1, graph.n_nodes), np.full(graph.n_edges, 0.2)
    marks = labels[[0, 6], [0, 12]]
    side = set(split_body(graph, scores, nodes, marks[:1], marks[1:]).tolist())
    assert side - {labels[3, 8]} == set(labels[:, 9:].ravel().tolist())


def test_pairs_and_marks_stay_together():
    graph, scores = graph_of([1, 2, 3, 4, 5]), np.array([0.1, 0.9, 0.5, 0.2])
    nodes = [1, 2, 3, 4, 5]
    assert split_body(graph, scores, nodes, [1], [5]).tolist() == [3, 4, 5]
    assert split_body(graph, scores, nodes, [1], [5], [[2, 3]]).tolist() == [4, 5]
    assert split_body(graph, scores, nodes, [1, 4], [5]).tolist() == [5]
    with pytest.raises(InputError, match="hold the two sides together"):
        split_body(graph, scores, nodes, [1], [5], [[1, 3], [3, 5]])


def test_a_piece_that_touches_neither_side_goes_with_the_nearer():
    graph = graph_of([1, 0, 0, 0, 2, 3, 0, 0, 0, 4])
    assert split_body(graph, [0.5], [1, 2, 3, 4], [2], [3]).tolist() == [3, 4]
    assert split_body(graph, [0.5], [1, 2, 3, 4], [3], [2]).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("side_a", "side_b", "message"),
    [([1], [], "each of its two"), ([1], [3], "one body"), ([1], [1, 2], "both sides")],
)
def test_impossible_splits_are_refused(side_a, side_b, message):
    with pytest.raises(InputError, match=message):
        split_body(graph_of([1, 2, 3]), [0.5, 0.5], [1, 2], side_a, side_b)
