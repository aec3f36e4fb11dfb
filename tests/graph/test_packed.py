"""A packed graph is the same graph."""

from dataclasses import replace

import numpy as np
import pytest

from napari_activeedge.agglomeration import MergeSettings, agglomerate, score_boundaries
from napari_activeedge.agglomeration._bodies import Bodies
from napari_activeedge.agglomeration._merge import merge_bodies
from napari_activeedge.agglomeration._scorers import ForestScorer
from napari_activeedge.errors import InputError
from napari_activeedge.forest import fit_forest
from napari_activeedge.graph import Graph, Statistics, boundary_features, contract, statistics
from napari_activeedge.graph._tables import Tables
from napari_activeedge.graph.packed import PackedStatistics
from tests.graph.volumes import assert_same_graph, random_graph


def pack(graph):
    return replace(graph, boundaries=PackedStatistics.of(graph.boundaries))


@pytest.mark.parametrize("rows", [0, 1, 300])
def test_values_of_every_length_come_back(rows):
    random = np.random.default_rng(rows)
    sums = random.integers(-(2**63), 2**63, (rows, 19)) >> random.integers(70, size=(rows, 19))
    bins = random.integers(2**32, size=(rows, 5)) >> random.integers(40, size=(rows, 5))
    places = (random.integers(9, size=(rows, width), dtype="i4") for width in (6, 3))
    table = Statistics(sums, bins.astype("u4"), *places)
    order = random.permutation(rows)
    for found, given in zip(PackedStatistics.of(table).take(order), table, strict=True):
        np.testing.assert_array_equal(found, given[order])
    np.testing.assert_array_equal(PackedStatistics.of(table).columns(10, 3), sums[:, 10:13])


@pytest.mark.parametrize("seed", range(3))
def test_it_is_described_merged_and_contracted_alike(seed, monkeypatch):
    monkeypatch.setattr(statistics, "_BATCH", 7)
    plain = random_graph(seed)
    graph = Graph.from_arrays(pack(plain).to_arrays())
    assert graph.boundaries.data.nbytes < plain.boundaries.sums.nbytes
    features = boundary_features(plain)
    np.testing.assert_array_equal(boundary_features(graph), features)
    forest = fit_forest(features, np.arange(len(features)) % 2, trees=9, depth=4)
    for method in ("blended", "standard", "mean"):
        scores = score_boundaries(plain, None if method == "mean" else forest)
        settings = MergeSettings(method, float(np.quantile(scores, 0.15)))
        bodies = agglomerate(plain, forest, settings)
        assert 2 < len(np.unique(bodies)) < plain.n_nodes
        np.testing.assert_array_equal(agglomerate(graph, forest, settings), bodies)
        assert_same_graph(contract(graph, bodies)[0], contract(plain, bodies)[0])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("delayed", [False, True])
def test_it_merges_in_the_same_order_until_one_body_is_left(seed, delayed):
    plain = random_graph(seed)
    features = boundary_features(plain)
    forest = fit_forest(features, np.arange(len(features)) % 2, trees=30, depth=8)
    same, none = plain.edges[::40].astype(np.int64), np.empty((0, 2), np.int64)
    joins = []
    for graph in (plain, pack(plain)):
        bodies = Bodies(Tables(graph, True), same, none)
        merge_bodies(bodies, ForestScorer(bodies.tables, forest), 1, delayed)
        joins.append(bodies.joins())
    assert np.bincount(bodies.wholes()).max() > 4  # boundaries of few parts, and of many
    np.testing.assert_array_equal(*joins)


def test_no_start_can_lead_outside_the_bytes():
    graph = pack(random_graph(0))
    rows = graph.boundaries
    for damage in (
        {"starts": rows.starts - 1},
        {"starts": rows.starts + 1000},
        {"data": rows.data[:-100]},
        {"widths": rows.widths + 1},
    ):
        with pytest.raises(InputError, match="damaged"):
            replace(graph, boundaries=rows._replace(**damage))
    # Bytes that say "more follows" for ever still end each value within its room.
    endless = rows._replace(data=np.full_like(rows.data, 255)).take(np.array([0]))
    assert (endless.sums == -1).all()
