"""Contradictions and implications, against a slow reference."""

import networkx as nx
import numpy as np
import pytest

from napari_activeedge.session.editing.constraint_log import ConstraintLog
from napari_activeedge.session.editing.words import DIFFERENT, SAME

NODES = 9


def linked(rows):
    graph = nx.empty_graph(NODES)
    graph.add_edges_from((a, b) for a, b, verdict in rows if verdict == SAME)
    return graph


def consistent(rows):
    graph = linked(rows)
    return not any(nx.has_path(graph, a, b) for a, b, verdict in rows if verdict == DIFFERENT)


def resolve(rows):
    kept = []
    for row in reversed(rows):
        if consistent([row, *kept]):
            kept.insert(0, row)
    return kept


def answered(log, rows):
    points = np.array([[(0, 0, a), (0, 0, b)] for a, b, _ in rows], np.int32)
    verdicts = np.array([row[2] for row in rows], np.int8)
    return log.with_pairs(points, points[..., 2], verdicts)


def rows_of(constraints):
    rows = np.column_stack([constraints.nodes, constraints.verdicts])[constraints.standing]
    return list(map(tuple, rows.tolist()))


@pytest.mark.parametrize("seed", range(15))
def test_the_latest_wins_and_undo_restores(seed):
    random = np.random.default_rng(seed)
    constraints, history = ConstraintLog.empty(NODES), [[]]
    pairs = np.array([(a, b) for a in range(1, NODES) for b in range(1, a)])
    for _ in range(25):
        chosen = random.choice(pairs, random.choice([1, 1, 3]))
        rows = [(a, b, int(random.random() < 0.4)) for a, b in chosen.tolist()]
        before, constraints = constraints, answered(constraints, rows)
        assert rows_of(before) == history[-1]
        history.append(resolve(history[-1] + rows))
        assert rows_of(constraints) == history[-1]

    expected = [
        not all(consistent([*history[-1], (a, b, verdict)]) for verdict in (SAME, DIFFERENT))
        for a, b in pairs.tolist()
    ]
    assert constraints.implied(pairs).tolist() == expected
    for earlier in reversed(history[:-1]):
        constraints = constraints.withdrawn()
        assert rows_of(constraints) == earlier


def test_the_oldest_link_of_a_chain_gives_way():
    constraints = ConstraintLog.empty(NODES)
    for row in [(2, 3, SAME), (1, 2, SAME), (3, 4, SAME)]:
        constraints = answered(constraints, [row])
        assert not len(constraints.last_overruled)
    assert answered(constraints, [(1, 4, DIFFERENT)]).last_overruled.tolist() == [0]
