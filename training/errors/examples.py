"""Labelled candidates, from the previews that a user meets in the course of the work."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from napari_activeedge import LearnSettings, metrics
from napari_activeedge.agglomeration import Constraints, MergeSettings, name_bodies
from napari_activeedge.learning import Learner, RoundTask
from napari_activeedge.learning.knowledge import Examples
from napari_activeedge.learning.prior import geometry
from napari_activeedge.learning.sizes import change_in_vi
from napari_activeedge.learning.supervised.threshold import Labelled
from napari_activeedge.questions import Candidates, Opinions, Ranking, Said
from napari_activeedge.questions.candidates import Model
from napari_activeedge.questions.errors import CandidateSums, describe
from napari_activeedge.questions.scopes import cost_in_bits

from ..prior.bodies import change_by_merging

_METHODS = {"volume": "blended", "sections": "sections", "plane": "standard"}
#: The examples that are drawn from one preview: candidates, and superpixels that may be strays.
_CANDIDATES, _SUPERPIXELS = 2500, 500
#: The most answers before a later preview, and the most changes that are made without asking.
_ANSWERS, _BLIND_CHANGES = 80, 30


def previews(volume: Labelled, model: Model, seed: int) -> Iterator[tuple[Opinions, np.ndarray]]:
    """The first preview, one after some right answers, and that one with likely errors reversed.

    The last changes are made whatever the truth is. So the model learns to judge by the image,
    and does not trust a merge or a split because an answer has made it.
    """
    graph, overlaps = volume
    cells, random = metrics.majority(overlaps), np.random.default_rng(seed)
    learner = Learner(graph, LearnSettings(seed=seed))
    merge = MergeSettings(_METHODS[geometry(graph)])

    def best(known: Opinions, bodies: np.ndarray, count: int) -> tuple[Ranking, np.ndarray]:
        ranking = Ranking(Candidates.of(known, bodies, bodies > 0, model=model), Said())
        gains = ranking.chance * cost_in_bits(ranking.table, graph.sizes)
        rows = ranking.distinct(gains, 0, 10 * count)[: min(count, graph.n_nodes // 20)]
        return ranking, rows

    first = learner.run_round(RoundTask(Constraints(), merge))
    yield (known := Opinions(graph, first.scores, first.propagated)), first.bodies

    ranking, rows = best(known, first.bodies, int(random.integers(10, _ANSWERS)))
    pairs = np.array([q.nodes for q in ranking.questions(rows, ranking.chance)], int).reshape(-1, 2)
    pairs = pairs[(cells[pairs] >= 0).all(axis=1)]
    same = np.equal(*cells[pairs].T)
    later = learner.run_round(RoundTask(Constraints(pairs[same], pairs[~same]), merge))
    yield (known := Opinions(graph, later.scores, later.propagated)), later.bodies

    ranking, rows = best(known, later.bodies, _BLIND_CHANGES)
    table, bodies = ranking.table, later.bodies.astype(np.int64)
    for row in rows[random.random(len(rows)) < 0.5].tolist():
        target = table.targets[row]
        label = bodies[table.trees.nodes[target]] if target >= 0 else bodies.max() + 1
        bodies[table.trees.branch(table.tops[row])] = label
    yield known, name_bodies(graph, bodies)


def examples(
    known: Opinions, bodies: np.ndarray, overlaps: csr_array, model: Model, seed: int
) -> Examples:
    """A sample of a preview's candidates and superpixels. The costly and doubtful count most.

    An example is true if its two sides should be apart.
    """
    met: list[np.ndarray] = []

    def recording(known: Opinions, sums: CandidateSums) -> np.ndarray:
        met.append(describe(known, sums))
        return model(known, sums)

    table = Candidates.of(known, bodies, bodies > 0, model=recording)
    random = np.random.default_rng(seed)
    of_cuts, of_strays, of_joins = met
    sizes = known.graph.sizes
    piece, rest, target = table.sides(sizes)
    weights = change_in_vi(piece, np.where(table.apart, target, rest)) ** 0.33
    rows, weights = _drawn(weights, table.log_odds, _CANDIDATES, random)
    samples = np.concatenate([of_cuts[table.tops[~table.apart]], of_joins])[rows]
    alone = sizes[table.trees.nodes] ** 0.33 * np.isfinite(table.anatomy.stray)
    nodes, of_nodes = _drawn(alone, table.anatomy.stray, _SUPERPIXELS, random)
    return Examples(
        np.concatenate([samples, of_strays[nodes]]),
        np.append(
            are_errors(table, rows, overlaps) != table.apart[rows],
            _are_strays(table, overlaps)[nodes],
        ),
        np.append(weights, of_nodes),
        np.zeros(len(rows) + len(nodes), int),
    )


def _drawn(
    weights: np.ndarray, log_odds: np.ndarray, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw about ``count`` rows, fewer of those unlikely to be errors, with importance weights."""
    wanted = weights * np.exp(np.clip(log_odds + 2, -6, 0) / 2)
    chances = np.minimum(1, count * wanted / max(wanted.sum(), 1e-12))
    rows = np.flatnonzero(random.random(len(chances)) < chances)
    return rows, weights[rows] / chances[rows] * len(rows) / max(wanted.sum(), 1e-12) / 4


def are_errors(table: Candidates, rows: np.ndarray, overlaps: csr_array) -> np.ndarray:
    """Whether each step of a row's change lowers the VI, and its link lies between two cells."""
    trees, tops, apart = table.trees, table.tops[rows], table.apart[rows]
    by_position = csr_array(overlaps, dtype=float)[trees.nodes]

    def held_by(tops: np.ndarray) -> csr_array:
        tops, inverse = np.unique(tops, return_inverse=True)
        starts = np.append(0, np.cumsum(trees.members[tops]))
        members = np.arange(starts[-1]) + np.repeat(tops - starts[:-1], trees.members[tops])
        shape = len(tops), len(trees.nodes)
        return (csr_array((np.ones(len(members)), members, starts), shape) @ by_position)[inverse]

    piece, cells = held_by(tops), metrics.majority(overlaps)[trees.nodes]
    leaves = change_by_merging(piece, held_by(trees.roots[tops]) - piece) > 0
    leaves &= cells[tops] != cells[trees.parents[tops]]
    belongs = change_by_merging(piece, held_by(table.targets[rows] * apart)) < 0
    return (leaves | (trees.back[tops] == 0)) & (belongs | ~apart)


def _are_strays(table: Candidates, overlaps: csr_array) -> np.ndarray:
    """Whether each superpixel's cell holds under half of it and its neighbours in the body."""
    trees, cells = table.trees, metrics.majority(overlaps)[table.trees.nodes]
    first, second = table.neighbours.nonzero()
    weights = table.known.graph.sizes[trees.nodes[second]] * (
        trees.roots[first] == trees.roots[second]
    )
    weights = weights * (cells[second] >= 0) * np.where(cells[first] == cells[second], -1, 1)
    return (np.bincount(first, weights, len(cells)) > table.known.graph.sizes[trees.nodes]) | (
        cells < 0
    )
