"""The merge loop against a plain reference that measures everything anew after each merge."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from napari_activeedge.agglomeration import (
    Constraints,
    MergeSettings,
    agglomerate,
    average_linkage,
    collect_examples,
    components,
    implied_answers,
    merge_by_appearance,
    name_bodies,
    score_boundaries,
)
from napari_activeedge.agglomeration._bodies import Bodies
from napari_activeedge.agglomeration._merge import merge_bodies
from napari_activeedge.agglomeration._scorers import ForestScorer, MeanScorer
from napari_activeedge.errors import InputError
from napari_activeedge.forest import Forest, fit_corrections, fit_forest
from napari_activeedge.graph import boundary_features, build_graph, contract
from napari_activeedge.graph._tables import Tables
from napari_activeedge.registry import MERGE_METHODS
from tests.graph.volumes import random_graph, random_volume


def random_forest(graph, seed):
    labels = np.random.default_rng(seed).integers(2, size=graph.n_edges)
    return fit_forest(boundary_features(graph), labels, trees=11, depth=4, seed=seed)


def random_constraints(graph, seed, count=8):
    """Pairs, touching or not, judged by a hidden partition so that they cannot contradict."""
    random = np.random.default_rng(seed)
    cell = random.integers(3, size=graph.n_nodes)
    touching = graph.edges[random.integers(graph.n_edges, size=count)]
    pairs = np.concatenate([touching, random.integers(1, graph.n_nodes, (count // 2, 2))])
    same = cell[pairs[:, 0]] == cell[pairs[:, 1]]
    return Constraints(pairs[same], pairs[~same])


def reference(graph, score, threshold, delayed=False, constraints=None, local=False, most=None):
    """The boundaries dissolved, in order, each named after its first part; and the bodies."""
    constraints = constraints or Constraints()
    body = components(graph.n_nodes, constraints.same)
    dissolved = []

    def survey():
        merged, rows = contract(graph, body)
        scores, found = score(merged, rows), {}
        apart = {frozenset(pair) for pair in body[constraints.different].tolist()}
        for row, pair in enumerate(merged.edges.tolist()):
            parts = np.flatnonzero(rows == row).tolist()
            state = (tuple(parts), None if local else tuple(sorted(merged.sizes[pair])))
            found[parts[0]] = (scores[row], state, pair, frozenset(pair) in apart)
        return found

    now, queue = survey(), {}
    while len(dissolved) != most:
        if not (queue and delayed):
            queue = {
                e: (s, state) for e, (s, state, _, no) in now.items() if s <= threshold and not no
            }
            if not queue:
                break
        edge = min(queue, key=lambda e: (queue[e][0], e))
        old_score, old_state = queue.pop(edge)
        new_score, state, (a, b), forbidden = now[edge]
        if forbidden:
            continue
        if state != old_state:
            if old_score <= new_score <= threshold:
                queue[edge] = new_score, state
            continue
        dissolved.append(edge)
        body[body == b] = a
        now = survey()
        # A fused boundary takes the best place of its parts.
        places = {e: [queue[p] for p in now[e][1][0] if p in queue] for e in now}
        queue = {e: min(found, key=lambda f: f[0]) for e, found in places.items() if found}
    return dissolved, name_bodies(graph, body)


def by_forest(forest):
    return lambda merged, rows: score_boundaries(merged, forest)


def by_mean(merged, rows):
    return merged.boundary_means("membrane")


def by_average(graph, scores):
    def score(merged, rows):
        totals = np.bincount(rows + 1, scores * graph.areas, merged.n_edges + 1)
        return totals[1:] / merged.areas

    return score


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize("trained", [False, True])
def test_merge_for_merge(seed, delayed, trained):
    graph = random_graph(seed)
    if seed % 2:
        graph = replace(graph, extras=np.random.default_rng(0).random((graph.n_edges, 9), "f4"))
    forest, constraints = random_forest(graph, seed), random_constraints(graph, seed, 2 * seed)
    bodies = Bodies(Tables(graph, True), constraints.same, constraints.different)
    forced = len(bodies.joins())
    scorer = ForestScorer(bodies.tables, forest) if trained else MeanScorer(bodies.tables, 0)
    merge_bodies(bodies, scorer, 0.53, delayed)
    score = by_forest(forest) if trained else by_mean
    order, expected = reference(graph, score, 0.53, delayed, constraints, local=not trained)
    assert len(order) > 5
    assert bodies.joins()[forced:, 0].tolist() == order
    settings = MergeSettings("delayed" if delayed else "standard", 0.53)
    for scores in (None, score_boundaries(graph, forest)):
        found = agglomerate(
            graph, forest if trained else None, settings, constraints, scores=scores
        )
        assert np.array_equal(found, expected)


def test_delaying_changes_the_order():
    graph = random_graph(0)
    score = by_forest(random_forest(graph, 0))
    assert reference(graph, score, 0.53, True)[0] != reference(graph, score, 0.53, False)[0]


def added_forest(graph, seed):
    """Enough trees, of unlike say, for the loop to give up on a score before the last one."""
    samples = boundary_features(graph)
    targets = np.random.default_rng(seed).normal(size=(2, graph.n_edges))
    each, share = np.arange(graph.n_edges), min(1, 40 / graph.n_edges)
    fitted = (
        fit_corrections(samples, own, np.ones(len(own)), each, trees=19, share=share, seed=seed)[0]
        for own in targets
    )
    return Forest.added(list(zip((0.5, 4.0), fitted, strict=True)), -0.1, samples.shape[1])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("make_forest", [random_forest, added_forest])
def test_blended_scores_are_halfway(seed, make_forest):
    graph = random_graph(seed)
    forest, constraints = make_forest(graph, seed), random_constraints(graph, seed, 4)
    parts = by_average(graph, score_boundaries(graph, forest))

    def blend(merged, rows):
        return (score_boundaries(merged, forest) + parts(merged, rows)) / 2

    found = agglomerate(graph, forest, MergeSettings("blended"), constraints)
    assert np.array_equal(found, reference(graph, blend, 0.5, True, constraints)[1])


@pytest.mark.parametrize("seed", range(3))
def test_average_and_single_linkage(seed):
    graph = random_graph(seed)
    scores = np.random.default_rng(seed).random(graph.n_edges)
    tree = average_linkage(graph, scores, 0.45)
    order, bodies = reference(graph, by_average(graph, scores), 0.45)
    assert tree.joins()[:, 0].tolist() == order
    assert np.array_equal(name_bodies(graph, tree.partition()), bodies)
    single = agglomerate(
        graph, random_forest(graph, 0), MergeSettings("linkage", 0.1), scores=scores
    )
    connected = components(graph.n_nodes, graph.edges[scores <= 0.1])
    assert np.array_equal(single, name_bodies(graph, connected))


def test_merging_by_appearance_follows_the_earth_movers_distance():
    graph, weights = random_graph(0), np.array([1, 0.125])

    def dissimilarity(merged, rows):
        shares = merged.regions.histograms.reshape(-1, 2, 16)[merged.edges].astype(float)
        below = shares.cumsum(axis=-1) / shares.sum(axis=-1, keepdims=True)
        distance = abs(below[:, 0] - below[:, 1]).mean(axis=-1) @ weights
        return -np.exp(-merged.sizes[merged.edges].min(axis=1) / 9) - np.exp(-distance)

    found = merge_by_appearance(graph, weights, count=7, size_scale=9)
    assert len(np.unique(found[1:])) == 7
    assert np.array_equal(found, reference(graph, dissimilarity, 0, most=graph.n_nodes - 8)[1])
    found = merge_by_appearance(graph, weights, similarity=0.9, size_scale=9)
    assert np.array_equal(found, reference(graph, dissimilarity, -0.9)[1])


@pytest.mark.parametrize("method", MERGE_METHODS)
@pytest.mark.parametrize("threshold", [0, 0.5, 1])
def test_every_method_obeys_the_user(method, threshold):
    for seed in range(3):
        labels, channels = random_volume(seed, regions=16)
        graph = build_graph(labels, channels | {"mito": channels["image"]})
        made = random_constraints(graph, seed)
        group = components(graph.n_nodes, made.same)
        done = np.flatnonzero(group == group[1])
        settings = MergeSettings(method, threshold, context=seed > 0, enclosed=seed > 1)
        before = graph.regions.sums.copy()
        bodies = agglomerate(graph, random_forest(graph, 0), settings, replace(made, done=(done,)))
        assert np.all(bodies[made.same[:, 0]] == bodies[made.same[:, 1]])
        assert np.all(bodies[made.different[:, 0]] != bodies[made.different[:, 1]])
        assert np.array_equal(np.flatnonzero(bodies == bodies[1]), done)
        assert np.flatnonzero(bodies == 0).tolist() == [0]
        assert np.array_equal(graph.regions.sums, before)


def test_a_large_graph_merges_in_place_as_in_a_copy():
    graph = random_graph(0, shape=(10, 20, 20), regions=900)
    forest, settings = random_forest(graph, 0), MergeSettings(threshold=0.52)
    copied = agglomerate(graph, forest, settings)
    assert 1 < len(np.unique(copied)) < graph.n_nodes / 4
    assert np.array_equal(agglomerate(graph, forest, settings, overwrite=True), copied)


@pytest.mark.parametrize("seed", range(5))
def test_components_are_scipys_and_are_named_after_their_largest_node(seed):
    graph = random_graph(seed)
    pairs = np.random.default_rng(seed).integers(1, graph.n_nodes, (6 * seed, 2))
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(graph.n_nodes,) * 2)
    group = components(graph.n_nodes, pairs)
    assert np.array_equal(group, connected_components(links, directed=False)[1])
    largest = [np.where(group == own, graph.sizes + 1, 0).argmax() for own in group]
    for partition in (group, -group, group.astype(np.int64) << 40):
        assert name_bodies(graph, partition).tolist() == largest
    with pytest.raises(InputError, match="not there"):
        components(3, np.array([[1, 3]]))
    with pytest.raises(InputError, match="each superpixel"):
        name_bodies(graph, group[1:])


def test_answers_imply_others():
    labels = np.uint32([[[1, 2, 2], [3, 3, 4], [5, 5, 4]]])
    graph = build_graph(labels, {"membrane": np.zeros_like(labels, np.uint8)})
    implied = implied_answers(graph, Constraints([(1, 2), (2, 3)], [(2, 4)]))
    found = dict(zip(map(tuple, graph.edges.tolist()), implied, strict=True))
    assert found == {(1, 2): 0, (1, 3): 0, (2, 3): 0, (2, 4): 1, (3, 4): 1, (3, 5): -1, (4, 5): -1}


@pytest.mark.parametrize("guided", [False, True])
def test_the_truth_leads_to_its_own_connected_bodies(guided):
    graph = random_graph(0)
    cell = np.random.default_rng(0).integers(3, size=graph.n_nodes)
    overlaps = sparse.csr_array((graph.sizes, (np.arange(graph.n_nodes), cell)))
    true = cell[graph.edges[:, 0]] != cell[graph.edges[:, 1]]
    forest = random_forest(graph, 0) if guided else None
    settings = MergeSettings("standard")
    samples, labels, bodies = collect_examples(graph, forest, overlaps, settings, guided=guided)
    assert np.array_equal(bodies, name_bodies(graph, components(graph.n_nodes, graph.edges[~true])))
    if guided:
        assert np.count_nonzero(labels == 0) == graph.n_nodes - len(np.unique(bodies))
    else:
        assert np.array_equal(samples[: graph.n_edges], boundary_features(graph))
        assert np.array_equal(labels[: graph.n_edges], true)


def test_bad_input_is_refused():
    graph, settings = random_graph(0), MergeSettings()
    for constraints, cause in (
        (Constraints([(1, 2), (2, 3)], [(1, 3)]), "both"),
        (Constraints([(0, 1)]), "background"),
        (Constraints(different=[(1, 10**6)]), "not there"),
    ):
        with pytest.raises(InputError, match=cause):
            agglomerate(graph, None, settings, constraints)
    with pytest.raises(InputError, match="needs 2 features"):
        agglomerate(graph, fit_forest(np.eye(2), [0, 1]), settings)
    with pytest.raises(InputError, match="between 0 and 1"):
        MergeSettings(threshold=np.nan)
    with pytest.raises(InputError, match="delayed"):
        MergeSettings("best")
