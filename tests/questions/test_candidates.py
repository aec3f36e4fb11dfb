"""The trees and the table of candidates, against sums that are taken one by one."""

import numpy as np
import pytest

from napari_activeedge.agglomeration import components
from napari_activeedge.graph import build_graph
from napari_activeedge.questions import AnatomyCache, Candidates, Opinions, count_open_ends
from napari_activeedge.questions.measures import Contact
from tests.graph.volumes import random_volume


def random_table(seed, **keywords):
    """Bodies of all sizes, of which some lie in parts that do not touch, and one is left out."""
    labels, channels = random_volume(seed, (6, 30, 30), regions=80)
    graph, random = build_graph(labels, channels), np.random.default_rng(seed)
    scores = random.random(graph.n_edges).astype(np.float32)
    bodies = components(graph.n_nodes, graph.edges[scores < 0.1]) % 12
    bodies[0] = 0
    known = Opinions(graph, scores, scores)
    return Candidates.of(known, bodies, bodies > 0, **keywords), random


def sides_of(table, row):
    """The nodes of a row's piece, of the rest of its body, and of its target."""
    trees, top, target = table.trees, table.tops[row], table.targets[row]
    piece = set(trees.branch(top))
    rest = set(np.flatnonzero(table.bodies == table.bodies[trees.nodes[top]])) - piece
    return piece, rest, set(trees.branch(target)) if target >= 0 else set()


def between(pairs, one, other):
    return np.array([(a in one and b in other) or (b in one and a in other) for a, b in pairs])


@pytest.mark.parametrize("seed", range(4))
def test_each_body_is_one_tree_whose_branches_hold_at_most_half(seed):
    table, _ = random_table(seed)
    trees, sizes = table.trees, table.known.graph.sizes
    for top, node in enumerate(trees.nodes):
        body = np.flatnonzero(table.bodies == table.bodies[node])
        if trees.back[top]:
            assert set(trees.branch(top)) < set(trees.branch(trees.parents[top])) <= set(body)
            assert 2 * sizes[trees.branch(top)].sum() <= sizes[body].sum()
        else:
            assert sorted(trees.branch(top)) == body.tolist()


@pytest.mark.parametrize("seed", range(4))
def test_sums_over_sides_and_over_the_pairs_between_them(seed):
    table, random = random_table(seed)
    sizes = table.known.graph.sizes
    pairs = np.array([random.choice(len(sizes), 2, replace=False) for _ in range(300)])
    values, ends = random.integers(-9, 9, len(pairs)), table.trees.positions(pairs)
    totals, (parted, united) = np.transpose(table.sides(sizes)), table.crossing(pairs, values)
    assert table.apart.any()
    for row in range(len(table.tops)):
        piece, rest, target = sides = sides_of(table, row)
        assert totals[row].tolist() == [sizes[list(side)].sum() for side in sides]
        assert parted[row] == values @ between(pairs, piece, rest)
        assert united[row] == values @ between(pairs, piece, target)
        about = between(pairs, piece, target or rest)
        np.testing.assert_array_equal(table.about(row, *ends.T), about)
        assert table.about(row, *table.contacts[row])


def test_the_model_sees_the_whole_contact_of_every_two_bodies_that_touch():
    seen = []

    def model(known, evidence):
        seen.append(Contact.view(evidence.contact).area)
        return np.zeros(len(evidence.piece))

    table, _ = random_table(0, model=model)
    graph, (of_cuts, _, of_joins) = table.known.graph, seen
    areas, joins = np.append(of_cuts[table.tops[~table.apart]], of_joins), set()
    for row, area in enumerate(areas):
        piece, rest, target = sides_of(table, row)
        assert area == graph.areas @ between(graph.edges, piece, target or rest)
        if not rest and area:
            joins.add(frozenset(table.bodies[[min(piece), min(target)]]))
    touching = table.bodies[graph.edges[graph.apart(table.bodies) & graph.within(table.bodies > 0)]]
    assert joins == set(map(frozenset, touching))


@pytest.mark.parametrize("seed", range(3))
def test_the_odds_do_not_depend_on_the_scope_or_on_an_earlier_table(seed):
    def odds(table):
        nodes = np.append(table.trees.nodes, 0)
        return dict(
            zip(
                zip(nodes[table.tops], nodes[table.targets], strict=True),
                table.log_odds,
                strict=True,
            )
        )

    earlier, _ = random_table(seed)
    known, bodies = earlier.known, earlier.bodies.copy()
    bodies[earlier.trees.branch(earlier.tops[0])] = 5
    whole = odds(Candidates.of(known, bodies, bodies > 0))
    filled, stale = AnatomyCache(), AnatomyCache()
    Candidates.of(known, earlier.bodies, earlier.bodies > 0, cache=filled)
    Candidates.of(known._replace(scores=1 - known.scores), bodies, bodies > 0, cache=stale)
    for cache in (None, filled, stale):
        own = odds(Candidates.of(known, bodies, bodies == 5, around=True, cache=cache))
        assert 5 < len(own) < len(whole)
        assert own == pytest.approx({key: whole[key] for key in own}, abs=1e-6)


def test_only_the_bodies_that_have_changed_are_measured_again():
    def counting(known, sums):
        measured.append(len(sums.piece) if np.ndim(sums.kinds) == 0 else 0)
        return np.zeros(len(sums.piece))

    (table, _), cache, measured = random_table(0), AnatomyCache(), []
    bodies, top = table.bodies.copy(), table.tops[0]
    Candidates.of(table.known, bodies, bodies > 0, cache=cache, model=counting)
    measured.clear()
    bodies[table.trees.branch(top)] = bodies.max() + 1
    Candidates.of(table.known, bodies, bodies > 0, cache=cache, model=counting)
    assert max(measured) == table.trees.members[table.trees.roots[top]]


def test_neurites_that_stop_inside_the_volume_are_open_ends_and_a_loose_head_is_an_orphan():
    cells = np.ones((40, 200, 240), np.uint32)
    cells[10:30, 20:40] = 2  # a dendrite from face to face,
    cells[14:26, 40:140, 110:122] = 2  # with a spine
    cells[14:26, 100:112, :100] = 3  # an axon that stops
    cells[5:35, 150:180, 170:200] = 4  # a head with no neck
    cubes = np.tensordot((10_000, 100, 1), np.indices(cells.shape) // 10, 1)
    names, labels = np.unique(cubes * 8 + cells, return_inverse=True)
    labels = labels.reshape(cells.shape).astype(np.uint32) + 1
    graph = build_graph(labels, {"membrane": np.zeros(labels.shape, np.uint8)})
    ends, orphans = count_open_ends(graph, np.append(0, names % 8))
    assert ends[1:].tolist() == [0, 1, 1, 0]
    assert orphans[1:].tolist() == [False, False, False, True]
