"""After cuts, the graph is the one that the voxels give, and shares the tables of the uncut one."""

import tracemalloc
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from napari_activeedge.agglomeration import MergeSettings, agglomerate, score_boundaries
from napari_activeedge.agglomeration._bodies import Bodies
from napari_activeedge.agglomeration._merge import merge_bodies
from napari_activeedge.agglomeration._scorers import ForestScorer
from napari_activeedge.errors import InputError
from napari_activeedge.forest import fit_forest
from napari_activeedge.graph import (
    GRAPH_HALO,
    Graph,
    boundary_features,
    build_graph,
    contract,
    packed,
    patched,
    recount,
)
from napari_activeedge.graph._tables import Tables
from napari_activeedge.graph.packed import PackedStatistics
from napari_activeedge.graph.patched import PatchedStatistics
from tests.graph.volumes import assert_same_graph, random_volume


class State(NamedTuple):
    labels: np.ndarray
    channels: dict
    graph: Graph

    def reference(self):
        return build_graph(self.labels, self.channels, ids=np.arange(self.graph.n_nodes))

    def measured(self, labels, nodes):
        """The recount of some nodes, which cover the same voxels here and in ``labels``."""
        voxels = np.argwhere(np.isin(labels, nodes))
        origin = np.maximum(voxels.min(axis=0) - GRAPH_HALO, 0)
        box = tuple(map(slice, origin, voxels.max(axis=0) + 1 + GRAPH_HALO))
        ids = np.union1d(labels[box], [0, *nodes])
        channels = {name: channel[box] for name, channel in self.channels.items()}
        dense = np.searchsorted(ids, labels[box]).astype(np.uint32)
        return np.array(nodes), build_graph(dense, channels, ids=ids, origin=origin)

    def moved(self, labels, nodes, n_nodes):
        graph = recount(self.graph, [self.measured(labels, nodes)], n_nodes)
        return State(labels, self.channels, graph)

    def halved(self, node):
        labels, voxels = self.labels.copy(), np.flatnonzero(self.labels == node)
        labels.flat[voxels[len(voxels) // 2 :]] = self.graph.n_nodes
        return labels

    def cut(self, node):
        part = self.graph.n_nodes
        return self.moved(self.halved(node), [node, part], part + 1)

    def uncut(self, node):
        part = self.graph.n_nodes - 1
        return self.moved(
            np.where(self.labels == part, node, self.labels).astype("u4"), [node, part], part
        )


@pytest.fixture(params=["plain", "packed"])
def start(request):
    def state(labels, channels):
        graph = build_graph(labels, channels)
        if request.param == "packed":
            graph = replace(graph, boundaries=PackedStatistics.of(graph.boundaries))
        return State(labels, channels, graph)

    return state


def assert_exact(state):
    graph, reference = state.graph, state.reference()
    for name in ("keys", "sizes", "areas", "faces", "surfaces"):
        np.testing.assert_array_equal(getattr(graph, name), getattr(reference, name), name)
    np.testing.assert_array_equal(boundary_features(graph), boundary_features(reference))
    assert_same_graph(graph, reference)
    assert_same_graph(Graph.from_arrays(graph.to_arrays()), reference)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cached", [False, True])
def test_any_graph_can_be_cut_or_gone_back_to_and_none_changes(start, seed, cached):
    random = np.random.default_rng(seed)
    states = [(start(*random_volume(seed)), [])]
    for step in range(16):
        state, cuts = states[random.integers(len(states)) if step % 3 == 2 else -1]
        if cached:
            assert_exact(state)
        if cuts and random.random() < 0.3:
            states.append((state.uncut(cuts[-1]), cuts[:-1]))
        else:
            node = random.choice(np.unique(state.labels)[1:])
            states.append((state.cut(node), [*cuts, node]))
    for state, _ in states:
        assert_exact(state)


def test_several_cuts_are_recounted_at_once(start):
    first = start(*random_volume(0))
    node, part = int(first.graph.sizes.argmax()), first.graph.n_nodes
    last = first.cut(node).cut(part)
    recounts = [first.measured(last.labels, nodes) for nodes in ([node, part], [part, part + 1])]
    assert_exact(last._replace(graph=recount(first.graph, recounts, part + 2)))
    assert_exact(first._replace(graph=recount(first.graph, [], part)))


def test_the_only_superpixel_is_cut_and_put_together(start):
    whole = start(*random_volume(0, regions=1))
    assert_exact(whole)
    assert_exact(cut := whole.cut(1))
    assert_exact(cut.uncut(1))


@pytest.mark.parametrize("seed", range(3))
def test_it_is_merged_contracted_and_taken_apart_alike(start, seed, monkeypatch):
    for module in (packed, patched):
        monkeypatch.setattr(module, "MOST_UNPACKED", 5)
    first = start(*random_volume(seed))
    last = first.cut(3).cut(11).cut(3)
    graph, reference, features = last.graph, last.reference(), boundary_features(last.reference())
    forest = fit_forest(features, np.arange(len(features)) % 2, trees=9, depth=4)
    settings = MergeSettings(threshold=np.quantile(score_boundaries(reference, forest), 0.15))
    bodies = agglomerate(reference, forest, settings)
    assert 2 < len(np.unique(bodies)) < graph.n_nodes
    np.testing.assert_array_equal(agglomerate(graph, forest, settings), bodies)
    assert_same_graph(contract(graph, bodies)[0], contract(reference, bodies)[0])
    rows = np.arange(0, graph.n_edges, 2)
    part = graph.part(np.arange(graph.n_nodes), rows)
    np.testing.assert_array_equal(boundary_features(part), features[rows])

    joins, none = [], np.empty((0, 2), np.int64)
    for same in (graph, reference):
        merged = Bodies(Tables(same, True), none, none)
        merge_bodies(merged, ForestScorer(merged.tables, forest), 1, False)
        joins.append(merged.joins())
    np.testing.assert_array_equal(*joins)
    assert_exact(first)
    assert_exact(last)


def test_extras_stay_with_their_boundaries_and_a_new_one_gets_the_mean(start):
    state = start(*random_volume(0))
    extras = np.random.default_rng(0).random((state.graph.n_edges, 3), np.float32)
    after = state._replace(graph=replace(state.graph, extras=extras)).cut(3).graph
    rows = state.graph.find(after.edges)
    np.testing.assert_array_equal(after.extras[rows >= 0], extras[rows[rows >= 0]])
    np.testing.assert_allclose(after.extras[rows < 0] / extras.mean(axis=0), 1, rtol=1e-5)


def test_a_cut_and_the_features_of_its_parts_copy_no_statistics(start):
    labels = np.arange(1, 1 + 16**3, dtype=np.uint32).reshape(16, 16, 16).repeat(2, axis=2)
    noise = np.random.default_rng(0).integers(256, size=(8, *labels.shape), dtype=np.uint8)
    state = start(labels, dict(zip("abcdefgh", noise, strict=True)))
    before, part = state.graph, state.graph.n_nodes
    assert before.surfaces.any()
    measured = state.measured(state.halved(99), [99, part])
    tracemalloc.start()
    try:
        after = recount(before, [measured], part + 1)
        boundary_features(after, after.find(np.array([99, part])))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < before.regions.histograms.nbytes / 2
    assert after.boundaries.base is before.boundaries


def test_cutting_and_undoing_leaves_no_rows_behind(start):
    once = state = start(*random_volume(0)).cut(3)
    for _ in range(3):
        state = state.uncut(3).cut(3)
    assert state.graph.boundaries.patch.n_rows == once.graph.boundaries.patch.n_rows
    assert state.graph.regions.patch.n_rows == 2


@pytest.mark.parametrize("name", ["regions", "boundaries"])
def test_no_source_can_lead_outside_the_tables(start, name):
    graph = start(*random_volume(0)).cut(3).graph
    table = getattr(graph, name)
    narrow = deepcopy(table.patch)
    narrow.sums = narrow.sums[:, 1:].copy()
    for base, patch, sources in (
        (table.base, table.patch, np.full_like(table.sources, table.base.n_rows)),
        (table.base, table.patch, np.full_like(table.sources, ~table.patch.n_rows)),
        (table.base, table.patch, table.sources[1:]),
        (table.base, table.patch, table.sources.astype(np.int64)),
        (table.base, narrow, table.sources),
        (table.patch.take(slice(0)), table.patch, np.full_like(table.sources, -1)),
        (table, table.patch, table.sources),
    ):
        with pytest.raises(InputError, match="damaged"):
            replace(graph, **{name: PatchedStatistics(base, patch, sources)})
