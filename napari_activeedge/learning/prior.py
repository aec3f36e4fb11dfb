"""What is believed of a boundary before any answer, and how the answers come to outweigh that.

A prior is a set of boosted trees, trained on synthetic tissue alone by ``benchmarks.prior``. The
answers train a forest on what it gets wrong, and the two add up to one `Forest`.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.resources import files

import numpy as np
from scipy.special import expit, logit

from ..agglomeration import average_linkage
from ..forest import Forest, fit_corrections
from ..graph import Graph, boundary_features, contract
from .evidence.places import THICK
from .knowledge import Examples
from .sides import change_in_vi

#: The files of the priors: for the shipped network's maps, for an image that it does not know, and
#: for all else.
NETWORK, WALLS, FILTERS = "prior-network.npz", "prior-walls.npz", "prior.npz"
#: Each reads the features of shape, and of these channels. A graph gets the first whose channels it
#: starts with.
PRIORS = {
    NETWORK: ("membrane", "image", "ridge", "mito"),
    WALLS: ("membrane", "image", "ridge", "relief"),
    FILTERS: ("membrane", "image", "ridge"),
}

_DAMPING = 0.5  # of the prior's log odds: on real tissue it is less often right than it expects
_HALF_LIFE = 150  # the answers at which its weight has halved
_LEAST_WEIGHT = 0.05  # below this it is dropped, which saves walking its trees
_GAIN = 4.5  # from a correction of the probability to one of the log odds
_TREES, _EXAMPLES_PER_TREE = 32, 1200
#: Queries are the hardest boundaries. Ordinary ones, labelled by the prior, make up for that.
_ORDINARY, _ORDINARY_WEIGHT = 200, 0.3
_FROM_GIVEN_BODIES = 1000
#: A boundary is plainly false below this score.
_PLAINLY_FALSE = 0.2
#: Caution, in log odds, rises to its most as the plainly false share of all area falls from the
#: first of a pair to the second. The network leaves fewer false boundaries than filters do.
_MOST_CAUTION, _CAUTIOUS_SHARES, _CAUTIOUS_WITH_NETWORK = 3.5, (0.16, 0.08), (0.06, 0.02)
#: How firmly `Prior.shift` is held at the caution: the precision of a Gaussian belief.
_SHIFT_PRECISION = 2


def geometry(graph: Graph) -> str:
    """Which of the priors suits a graph."""
    if not graph.faces[:, 0].any():
        return "plane"
    flat = np.ptp(graph.regions.boxes[1:, ::3], axis=1).max() <= 1
    return "sections" if flat or graph.spacing[0] >= THICK else "volume"


def trees_for(graph: Graph) -> Forest | None:
    return _trees(file, geometry(graph)) if (file := _file_for(graph)) else None


def _file_for(graph: Graph) -> str | None:
    suited = (file for file, read in PRIORS.items() if graph.channels[: len(read)] == read)
    return next(suited, None)


@cache
def _trees(name: str, kind: str) -> Forest:
    with files(__package__).joinpath(name).open("rb") as file, np.load(file) as arrays:
        own = {key.partition("/")[2]: arrays[key] for key in arrays if key.startswith(f"{kind}/")}
    return Forest.from_arrays(own)


def weight_of_prior(answers: int) -> float:
    """The weight of the prior in a score: 1 before any answer, falling to 0."""
    share = 1 / (1 + (answers / _HALF_LIFE) ** 2)
    return share if share > _LEAST_WEIGHT else 0.0


def caution_for(graph: Graph, odds: np.ndarray, areas: np.ndarray) -> float:
    """Where hardly any boundary is plainly false, the superpixels are whole cells already."""
    plainly_false = np.average(odds < logit(_PLAINLY_FALSE), weights=areas)
    start, full = _CAUTIOUS_WITH_NETWORK if _file_for(graph) == NETWORK else _CAUTIOUS_SHARES
    share = (start - plainly_false) / (start - full)
    return _MOST_CAUTION * float(np.clip(share, 0, 1))


@dataclass(frozen=True, eq=False)
class Prior:
    """The prior, as it applies to one graph."""

    trees: Forest
    totals: np.ndarray  #: the sum of their leaves, for each boundary
    caution: float  #: added to those, unless the answers speak against it
    ordinary: np.ndarray  #: features of boundaries, between superpixels and between bodies

    @classmethod
    def of(
        cls, graph: Graph, features: np.ndarray, seed: int, trees: Forest | None = None
    ) -> "Prior":
        trees = trees or trees_for(graph)
        terms = [(1.0, trees)] if trees else []
        trees = Forest.added(terms, 0.0, features.shape[1])
        totals = trees.totals(features)[:, 1]
        odds = _log_odds(trees, totals)
        caution = caution_for(graph, odds, graph.areas)
        bodies = contract(graph, average_linkage(graph, expit(odds + caution), 0.5).partition)[0]
        random = np.random.default_rng(seed)
        ordinary = features[_prominent(graph, _ORDINARY // 2, random)]
        between = boundary_features(bodies, _prominent(bodies, _ORDINARY // 2, random))
        return cls(trees, totals, caution, np.concatenate([ordinary, between]))

    def on(self, features: np.ndarray) -> "Prior":
        """The same for other boundaries of the volume."""
        return replace(self, totals=self.trees.totals(features)[:, 1])

    @cached_property
    def odds(self) -> np.ndarray:
        """Its log odds that each boundary is true."""
        return _log_odds(self.trees, self.totals)

    def shift(self, boundaries: np.ndarray, true: np.ndarray) -> float:
        """What to add to the log odds, given answers, which may be all of one kind.

        It never favours merging: queries seek out false splits, so they overstate how common
        those are.
        """
        odds, shift = _DAMPING * self.odds[boundaries], _DAMPING * self.caution
        for _ in range(20):  # Newton's method, with a Gaussian belief around ``caution``
            chance = expit(odds + shift)
            slope = (true - chance).sum() - _SHIFT_PRECISION * (shift - _DAMPING * self.caution)
            shift += (step := min(max(slope / (chance @ (1 - chance) + _SHIFT_PRECISION), -1), 1))
            if abs(step) < 1e-12:
                break
        return max(float(shift), 0.0) / _DAMPING

    def scores(self, shift: float) -> np.ndarray:
        return expit(_DAMPING * (self.odds + shift)).astype(np.float32)

    def corrected(
        self, examples: Examples | None, shift: float, prior_weight: float, seed: int
    ) -> Forest:
        """A forest that has learnt from the examples, added to the prior at ``prior_weight``."""
        weight = _DAMPING * prior_weight
        terms = [(weight, self.trees)] if prior_weight else []
        if examples is not None and len(examples.true):
            samples, true, weights = examples
            errors = true - expit(weight * (self.on(samples).odds + shift))
            ordinary = self.ordinary if prior_weight else self.ordinary[:0]
            corrections = fit_corrections(
                np.concatenate([samples, ordinary]),
                np.concatenate([errors, np.zeros(len(ordinary))]),
                np.concatenate([weights, np.full(len(ordinary), _ORDINARY_WEIGHT * prior_weight)]),
                trees=_TREES,
                most=max(_EXAMPLES_PER_TREE, len(true) // 4),  # keeps a round short
                seed=seed,
            )
            terms.append((_GAIN, corrections))
        return Forest.added(terms, weight * shift, self.trees.n_features)

    def predict(self, corrected: Forest, prior_weight: float, features: np.ndarray) -> np.ndarray:
        """The scores of a forest that `corrected` has made, walking its new trees only."""
        new = replace(
            corrected, roots=corrected.roots[len(self.trees.roots) if prior_weight else 0 :]
        )
        totals = new.totals(features)[:, 1] + _DAMPING * prior_weight * self.totals
        return corrected.chances(totals).astype(np.float32)


def examples_from(graph: Graph, features: np.ndarray, bodies: np.ndarray, seed: int) -> Examples:
    """Weak examples from a segmentation that the user gave, which is right more often than not."""
    rows = _prominent(graph, _FROM_GIVEN_BODIES, np.random.default_rng(seed))
    true = np.not_equal(*bodies[graph.edges[rows]].T)
    return Examples(features[rows], true, np.full(len(rows), _ORDINARY_WEIGHT))


def _log_odds(trees: Forest, totals: np.ndarray) -> np.ndarray:
    return logit(trees.chances(totals).astype(np.float32).astype(float).clip(1e-4, 1 - 1e-4))


def _prominent(graph: Graph, count: int, random: np.random.Generator) -> np.ndarray:
    """Boundaries drawn at random, the larger their two sides the likelier."""
    if not graph.n_edges:
        return np.empty(0, np.intp)
    chances = np.sqrt(change_in_vi(*graph.sizes[graph.edges].T))
    return random.choice(graph.n_edges, count, p=chances / chances.sum())
