"""What is believed of a boundary before any answer, and how the answers come to outweigh that.

The prior is a set of boosted trees, trained on synthetic tissue alone by ``benchmarks.prior``. The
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
from .doubts import change_in_vi
from .knowledge import Examples

#: The channels that every graph starts with. The prior reads their features, and those of shape.
CHANNELS = ("membrane", "image", "ridge")
PRIOR_FEATURES = 96

_SAY = 0.5  # of the prior's log odds: on real tissue it is less often right than it expects
_HALF_LIFE = 150  # the answers at which its say has halved
_GAIN = 4.5  # from a correction of the probability to one of the log odds
_TREES, _EXAMPLES_PER_TREE = 32, 1200
#: Queries are the hardest boundaries. Ordinary ones, on which the prior stands, make up for that.
_ORDINARY, _ORDINARY_WEIGHT = 200, 0.3
_FROM_GIVEN_BODIES = 1000


def geometry(graph: Graph) -> str:
    """Which of the priors suits a graph."""
    if not graph.faces[:, 0].any():
        return "plane"
    flat = np.ptp(graph.regions.boxes[1:, ::3], axis=1).max() <= 1
    return "sections" if flat or graph.spacing[0] >= 3 else "volume"


@cache
def _trees(name: str) -> Forest:
    with files(__package__).joinpath("prior.npz").open("rb") as file, np.load(file) as arrays:
        own = {key.partition("/")[2]: arrays[key] for key in arrays if key.startswith(f"{name}/")}
    return Forest.from_arrays(own)


def say_of_prior(answers: int) -> float:
    """From 1 before any answer, down to 0."""
    share = 1 / (1 + (answers / _HALF_LIFE) ** 2)
    return share if share > 0.05 else 0.0


def caution_for(odds: np.ndarray, areas: np.ndarray) -> float:
    """Where hardly any boundary is plainly false, the superpixels are whole cells already."""
    plainly_false = np.average(odds < logit(0.2), weights=areas)
    return 3.5 * float(np.clip((0.16 - plainly_false) / 0.08, 0, 1))


@dataclass(frozen=True, eq=False)
class Prior:
    """The prior, as it applies to one graph."""

    trees: Forest
    totals: np.ndarray  #: the sum of their leaves, for each boundary
    caution: float  #: added to those, unless the answers say otherwise
    ordinary: np.ndarray  #: features of boundaries, between superpixels and between bodies

    @classmethod
    def of(
        cls, graph: Graph, features: np.ndarray, seed: int, trees: Forest | None = None
    ) -> "Prior":
        known = graph.channels[: len(CHANNELS)] == CHANNELS
        terms = [(1.0, trees or _trees(geometry(graph)))] if known else []
        trees = Forest.added(terms, 0.0, features.shape[1])
        totals = trees.totals(features)[:, 1]
        odds = _log_odds(trees, totals)
        caution = caution_for(odds, graph.areas)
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
        odds, shift = _SAY * self.odds[boundaries], _SAY * self.caution
        for _ in range(20):  # Newton's method, with a Gaussian belief around ``caution``
            chance = expit(odds + shift)
            slope = (true - chance).sum() - 2 * (shift - _SAY * self.caution)
            shift += (step := min(max(slope / (chance @ (1 - chance) + 2), -1), 1))
            if abs(step) < 1e-12:
                break
        return max(float(shift), 0.0) / _SAY

    def scores(self, shift: float) -> np.ndarray:
        return expit(_SAY * (self.odds + shift)).astype(np.float32)

    def corrected(self, examples: Examples | None, shift: float, say: float, seed: int) -> Forest:
        """A forest that has learnt from the examples, in which the prior keeps ``say``."""
        weight = _SAY * say
        terms = [(weight, self.trees)] if say else []
        if examples is not None and len(examples.true):
            samples, true, weights = examples
            errors = true - expit(weight * (self.on(samples).odds + shift))
            ordinary = self.ordinary if say else self.ordinary[:0]
            corrections = fit_corrections(
                np.concatenate([samples, ordinary]),
                np.concatenate([errors, np.zeros(len(ordinary))]),
                np.concatenate([weights, np.full(len(ordinary), _ORDINARY_WEIGHT * say)]),
                trees=_TREES,
                most=max(_EXAMPLES_PER_TREE, len(true) // 4),  # keeps a round short
                seed=seed,
            )
            terms.append((_GAIN, corrections))
        return Forest.added(terms, weight * shift, self.trees.n_features)

    def predict(self, corrected: Forest, say: float, features: np.ndarray) -> np.ndarray:
        """The scores of a forest that was `corrected` with ``say``, walking its new trees only."""
        new = replace(corrected, roots=corrected.roots[len(self.trees.roots) if say else 0 :])
        totals = new.totals(features)[:, 1] + _SAY * say * self.totals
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
