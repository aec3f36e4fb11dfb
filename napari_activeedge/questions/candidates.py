"""One table of the errors that some bodies may have, each with the model's odds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logit

from .._work import TooSlow, must_not_wait
from .ends import Ends, Gaps
from .errors import CUT, JOIN, MOVE, STRAY, CandidateSums, log_odds_of_error
from .measures import Contact, Opinions, contact_columns, piece_columns
from .trees import Trees, spread
from .tuning import DOUBTFUL_LINK, OPEN_BOUNDARY

Model = Callable[[Opinions, CandidateSums], np.ndarray]
_AT_ONCE = 10_000  # superpixels, which take about 0.15 s to measure


class Anatomy(NamedTuple):
    """The measures of some bodies that do not depend on other bodies, by position in `Trees`."""

    nodes: np.ndarray  #: ``nodes``, ``back`` and ``members`` are those of `Trees`
    back: np.ndarray
    members: np.ndarray
    pieces: np.ndarray  #: the sums for `Piece` of each branch
    near_end: np.ndarray  #: `Ends.nearness`
    cut: np.ndarray  #: the log odds that the branch is of another cell than the rest
    stray: np.ndarray  #: the log odds that the superpixel is of another cell than its neighbours

    @classmethod
    def of(cls, known: Opinions, bodies: np.ndarray, inside: np.ndarray, model: Model) -> "Anatomy":
        graph = known.graph
        rows = np.flatnonzero(graph.touching(inside))
        inner = np.equal(*bodies[graph.edges[rows].T])
        trees = Trees.of(known, bodies, inside, rows[inner])
        count, pairs = len(trees.nodes), trees.positions(graph.edges[rows])
        columns = contact_columns(known, rows)
        outer = spread(pairs[~inner] % (count + 1), (1, 1), count + 1) @ columns[~inner]
        pairs, columns = pairs[inner], columns[inner]
        ends = Ends.of(graph, trees.nodes, pairs)
        singles = piece_columns(graph, trees.nodes, ends.tips, Contact.view(outer[:count]))
        pieces = trees.over_branches(singles)

        def leaving(kind: int, piece: np.ndarray, contact: np.ndarray) -> np.ndarray:
            rest, near = pieces[trees.roots] - piece, np.zeros((count, 4))
            near[:, 0], near[:, 1] = ends.nearness, ends.nearness[trees.parents]
            return model(known, CandidateSums(kind, piece, rest, contact, near))

        cut = leaving(CUT, pieces, trees.across_links(pairs, columns))
        stray = leaving(STRAY, singles, spread(pairs, (1, 1), count) @ columns)
        cut[trees.back == 0] = stray[trees.members[trees.roots] == 1] = -np.inf
        return cls(trees.nodes, trees.back, trees.members, pieces, ends.nearness, cut, stray)

    def unchanged(self, bodies: np.ndarray, wanted: np.ndarray) -> "Anatomy":
        """The rows of the ``wanted`` bodies that still consist of the same nodes."""
        labels, roots = bodies[self.nodes], Trees(*self[:3]).roots
        mixed = np.bincount(roots, labels != labels[roots])[roots] > 0
        whole = np.bincount(bodies)[labels] == self.members[roots]
        rows = np.flatnonzero(whole & ~mixed & wanted[self.nodes])
        return Anatomy(*(column[rows] for column in self))


class AnatomyCache:
    """Saves measuring a body again while neither its nodes nor the scores have changed.

    The first result, which is a round's and covers the volume, is kept beside the latest two.
    """

    def __init__(self) -> None:
        self._held: list[tuple[Opinions, Anatomy]] = []

    def of(self, known: Opinions, bodies: np.ndarray, wanted: np.ndarray, model: Model) -> Anatomy:
        """`Anatomy.of`, with the bodies in the order of their roots, whatever was cached."""
        held = [entry for entry in self._held if entry[0].equals(known)]
        missing, parts = wanted.copy(), []
        for _, earlier in held:
            parts.append(earlier.unchanged(bodies, missing))
            missing[parts[-1].nodes] = False
        if must_not_wait.get() and np.count_nonzero(missing) > _AT_ONCE:
            raise TooSlow(partial(self.of, known, bodies, wanted, model))
        if missing.any():
            parts.append(Anatomy.of(known, bodies, missing, model))
        anatomy = parts[0]
        if len(parts) > 1:
            anatomy = Anatomy(*map(np.concatenate, zip(*parts, strict=True)))
            order = np.argsort(anatomy.nodes[Trees(*anatomy[:3]).roots], kind="stable")
            anatomy = Anatomy(*(column[order] for column in anatomy))
        self._held = [*held[:1], *held[1:][-1:], (known, anatomy)]
        return anatomy


@dataclass(frozen=True, eq=False)
class Candidates:
    """A row for each possible error: a branch, or a whole body, that belongs somewhere else.

    Attributes
    ----------
    bodies
        The label of each node of the graph; 0 for those that are left out.
    tops
        The position in ``trees`` at which each row's piece starts.
    targets
        The root of the body that the piece would join; -1 if it would stand alone.
    contacts
        A position in the piece and one on the other side, at their most open boundary.
    log_odds
        The model's log odds that the row is an error.
    """

    known: Opinions
    bodies: np.ndarray
    anatomy: Anatomy
    trees: Trees
    tops: np.ndarray
    targets: np.ndarray
    contacts: np.ndarray
    log_odds: np.ndarray

    @classmethod
    def of(
        cls,
        known: Opinions,
        bodies: np.ndarray,
        inside: np.ndarray,
        *,
        around: bool = False,
        cache: AnatomyCache | None = None,
        model: Model = log_odds_of_error,
    ) -> "Candidates":
        """The possible errors within and between the bodies that ``inside`` marks (at least one).

        With ``around``, also the errors between these bodies and their neighbours.
        """
        graph, gaps = known.graph, Gaps.of(known.graph, bodies, inside, around)
        rows = np.flatnonzero((graph.touching if around else graph.within)(inside))
        labels = bodies[graph.edges[rows]]
        rows = rows[(labels[:, 0] != labels[:, 1]) & labels.all(axis=1)]
        pairs = np.concatenate([graph.edges[rows], gaps.pairs])
        wanted = inside | (np.bincount(bodies[pairs].ravel(), None, bodies.max() + 1) > 0)[bodies]
        anatomy = (cache or AnatomyCache()).of(known, bodies, wanted, model)
        trees = Trees(*anatomy[:3])

        # Each pair counts in both directions. A gap is a contact with no area.
        pairs = trees.positions(np.concatenate([pairs, pairs[:, ::-1]]))
        columns = np.pad(contact_columns(known, rows), ((0, len(gaps.pairs)), (0, 4)))
        columns[len(rows) :, -2:] = np.column_stack([gaps.overlaps, gaps.overlaps * gaps.damage])
        columns = np.concatenate([columns, columns])
        weights = Contact.view(columns).open + columns[:, -2]
        columns[:, -4:-2] = anatomy.near_end[pairs] * weights[:, None]
        is_open = np.append(known.scores[rows] < OPEN_BOUNDARY, np.zeros(len(gaps.pairs), bool))
        order = np.argsort(-weights, kind="stable")
        contacts, tops = _offers(anatomy, trees, pairs[order], np.tile(is_open, 2)[order])
        targets = trees.roots[contacts[:, 1]]
        sums = trees.towards(pairs, columns, tops, targets)
        ends = sums[:, -4:]
        ends[:, :2] /= (Contact.view(sums).open + ends[:, 2] + 1e-3)[:, None]
        ends[:, 3] /= ends[:, 2] + 1e-3
        whole = trees.back[tops] == 0
        sides = anatomy.pieces[tops], anatomy.pieces[targets]
        link = np.where(whole, 0, anatomy.cut[tops])
        odds = model(known, CandidateSums(np.where(whole, JOIN, MOVE), *sides, sums, ends, link))

        cuts = np.flatnonzero((trees.back > 0) & inside[trees.nodes])
        return cls(
            known,
            bodies,
            anatomy,
            trees,
            np.append(cuts, tops),
            np.append(np.full(len(cuts), -1), targets),
            np.concatenate([np.column_stack([cuts, trees.parents[cuts]]), contacts]),
            np.append(anatomy.cut[cuts], odds),
        )

    @property
    def apart(self) -> np.ndarray:
        """For each row, whether its two sides are in different bodies now."""
        return self.targets >= 0

    @cached_property
    def alone(self) -> np.ndarray:
        """For each row, the product of the shares of each side that its contact superpixel fills.

        Near 1, there is no second place at which a wrong answer could be caught.
        """
        sizes = self.known.graph.sizes
        piece, rest, target = self.sides(sizes)
        shown = sizes[self.trees.nodes[self.contacts]].T
        return shown[0] / piece * shown[1] / np.where(self.apart, target, rest)

    @cached_property
    def neighbours(self) -> csr_array:
        """For two positions that touch, 1 + the number of their boundary."""
        graph, count = self.known.graph, len(self.trees.nodes)
        rows = np.flatnonzero(graph.within(self.trees.positions(np.arange(graph.n_nodes)) >= 0))
        first, second = self.trees.positions(graph.edges[rows]).T
        ends = np.append(first, second), np.append(second, first)
        return csr_array((np.tile(rows + 1, 2), ends), shape=(count, count))

    def sides(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sums of the nodes' values over each piece, the rest of its body, and its target."""
        sums = self.trees.over_branches(values[self.trees.nodes])
        piece = sums[self.tops]
        return piece, sums[self.trees.roots[self.tops]] - piece, sums[self.targets] * self.apart

    def crossing(self, pairs: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sums of the values of the node pairs that each row would part, and would unite."""
        trees, ends = self.trees, self.trees.positions(pairs)
        known, inner = (ends >= 0).all(axis=1), np.equal(*trees.roots[ends].T)
        parted = trees.across_links(ends[known & inner], values[known & inner])[self.tops]
        ends, values = ends[known & ~inner], values[known & ~inner]
        both = np.concatenate([ends, ends[:, ::-1]]), np.concatenate([values, values])
        return parted, trees.towards(*both, self.tops, self.targets)

    def about(self, rows: np.ndarray | int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Whether pairs of positions lie on the two sides of these rows. Arguments broadcast."""
        trees, tops, targets = self.trees, self.tops[rows], self.targets[rows]
        other = np.where(targets < 0, trees.roots[tops], targets)
        one, two = trees.holds(tops, first), trees.holds(tops, second)
        return (one != two) & trees.holds(other, np.where(one, second, first))


def _offers(
    anatomy: Anatomy, trees: Trees, pairs: np.ndarray, is_open: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pieces that might join another body, each with the first of ``pairs`` that leads there.

    The pieces are the smaller of each two bodies, and the doubtful branches with an open boundary.
    """
    roots, volume = trees.roots[pairs], anatomy.pieces[:, 0]
    ranks = np.lexsort((trees.nodes, volume)).argsort()
    whole = np.flatnonzero(np.less(*ranks[roots].T))
    found = [np.column_stack([whole, roots[whole, 0]])]

    # For each position, the nearest one at or above it whose link is doubtful, or else the root.
    above = np.where(anatomy.cut > logit(DOUBTFUL_LINK), np.arange(len(volume)), trees.parents)
    while not np.array_equal(further := above[above], above):
        above = further
    rows = np.flatnonzero(is_open)
    tops = above[pairs[rows, 0]]
    while len(rows):
        first = np.sort(np.unique(roots[rows, 1] << 32 | tops, return_index=True)[1])
        first = first[trees.back[tops[first]] > 0]
        found.append(np.column_stack([rows[first], tops[first]]))
        rows, tops = rows[first], above[trees.parents[tops[first]]]

    table = np.concatenate(found)
    rows, tops = table[np.argsort(table[:, 0], kind="stable")].T
    first = np.unique(roots[rows, 1] << 32 | tops, return_index=True)[1]
    return pairs[rows[first]], tops[first]
