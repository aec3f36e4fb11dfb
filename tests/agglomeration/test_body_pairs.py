"""The second stage of agglomeration."""

import numpy as np
import pytest

from napari_activeedge.agglomeration import (
    CONTACT_FEATURES,
    BodyPairs,
    Constraints,
    name_bodies,
)
from napari_activeedge.agglomeration.body_pairs import merge_body_pairs
from napari_activeedge.graph import build_graph
from tests.graph.volumes import random_volume


@pytest.mark.parametrize("seed", range(3))
def test_a_contact_is_described_by_the_boundaries_in_it(seed):
    graph, random = (
        build_graph(*random_volume(seed, (6, 20, 20), regions=60)),
        np.random.default_rng(seed),
    )
    bodies = name_bodies(graph, np.append(0, random.integers(1, 9, graph.n_nodes - 1)))
    scores = random.random(graph.n_edges)
    pairs = BodyPairs.of(graph, scores, bodies)
    np.testing.assert_array_equal(pairs.rows >= 0, graph.apart(bodies))
    for ends, contact in zip(pairs.graph.edges, pairs.contacts, strict=True):
        own = (np.sort(pairs.bodies[graph.edges]) == ends).all(axis=1)
        opening = (1 - scores[own]) ** 4 * graph.areas[own]
        expected = {
            "mean score": np.average(scores[own], weights=graph.areas[own]),
            "open area": opening.sum(),
            "largest open area of two superpixels": opening.max(),
            "superpixel boundaries": own.sum(),
        }
        found = dict(zip(CONTACT_FEATURES, contact, strict=True))
        assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-4)


def merged(judge, different=()):
    """The bodies of two large superpixels with a speck between them."""
    labels = np.repeat([1, 2, 3], [30, 2, 40]).astype(np.uint32)[None, None]
    graph = build_graph(labels, {"membrane": np.zeros(labels.shape, np.uint8)})
    alone, apart = np.arange(4), Constraints(different=different).as_pairs(graph)
    bodies = merge_body_pairs(graph, np.zeros(2), alone, judge, 0.5, apart)
    return graph.apart(bodies).tolist()


def test_a_speck_joins_its_likelier_neighbour_and_does_not_bridge_two_cells():
    def judge(pairs):
        return np.array([0.1, 0.05] if pairs.graph.n_edges == 2 else [0.9])

    assert merged(judge) == [True, False]


def test_bodies_merge_up_to_the_threshold_and_never_against_a_decision():
    def always(score):
        return lambda pairs: np.full(pairs.graph.n_edges, score)

    assert merged(always(0.49)) == [False, False]
    assert merged(always(0.51)) == [True, True]
    assert sum(merged(always(0.0), different=[[1, 3]])) == 1
