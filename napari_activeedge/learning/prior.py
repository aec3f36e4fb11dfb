"""The scores of boundaries before any answer, and the model once answers have corrected them.

A prior is a set of boosted trees for superpixel boundaries and, for the built-in network's maps of
a volume, a second set for pairs of bodies. ``training.prior`` fits them. The answers correct both,
and the result is one `Forest`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from ..agglomeration import BODY_PAIRS, CONTACT_FEATURES, BodyPairs, average_linkage
from ..forest import Forest
from ..graph import Graph
from ..weights import learnt_in_advance
from .corrections import Stage
from .knowledge import Examples, Taught
from .sizes import change_in_vi

#: The priors: for the built-in network's maps, for an image that it does not know, and for others.
NETWORK, WALLS, FILTERS = "network", "walls", "filters"
#: Each prior uses the features of shape, and of these channels. A graph gets the first prior whose
#: channels it starts with, so a recipe chooses its prior by its channels.
PRIORS = {
    NETWORK: ("membrane", "image", "ridge", "mito"),
    WALLS: ("membrane", "image", "ridge", "relief"),
    FILTERS: ("membrane", "image", "ridge"),
}

#: Sections are thick if they lie this many pixels apart.
THICK = 3

_DAMPING = 0.5  # of the prior's log odds: on real tissue it is less often right than it expects
#: The size of the random sample of ordinary boundaries, between superpixels and between bodies.
_ORDINARY = 600
#: The weight of that sample, in answers, in the first stage and in the second.
_ORDINARY_WEIGHTS = 1000, 300
#: The boundaries of a given segmentation that are learnt from, and each one's weight in answers.
_FROM_GIVEN_BODIES, _GIVEN_WEIGHT = 1000, 0.3
#: A boundary counts as clearly false below this score.
_CLEARLY_FALSE = 0.2
#: Caution is added to the log odds. It rises to its maximum as the clearly false share of all area
#: falls from the first value to the second. The network leaves fewer false boundaries than filters.
_MOST_CAUTION, _CAUTIOUS_SHARES, _CAUTIOUS_WITH_NETWORK = 1.75, (0.16, 0.08), (0.06, 0.02)
#: Caution starts from this with the network's maps of planes, which have no second stage.
#: That value lowers the VI of single sections of snemi-wide, ac4 and fibsem-small by 6 to 10%.
_LEAST_CAUTION_IN_PLANES = -0.4
#: How firmly `Prior.shift` is held at the caution: the precision of a Gaussian belief.
_SHIFT_PRECISION = 10


def geometry(graph: Graph) -> str:
    """The geometry that chooses a graph's trees: "plane", "sections" or "volume"."""
    if not graph.faces[:, 0].any():
        return "plane"
    flat = np.ptp(graph.regions.boxes[1:, ::3], axis=1).max() <= 1
    return "sections" if flat or graph.spacing[0] >= THICK else "volume"


def prior_for(channels: tuple[str, ...]) -> str | None:
    return next((name for name, read in PRIORS.items() if channels[: len(read)] == read), None)


def trees_for(graph: Graph) -> Forest | None:
    """The fitted trees that suit a graph, with those of the second stage as their companion."""
    name, kind = prior_for(graph.channels), geometry(graph)
    if name is None:
        return None
    trees = Forest.from_arrays(learnt_in_advance(f"priors/{name}/{kind}"))
    if name != NETWORK or kind == "plane":
        return trees
    second = Forest.from_arrays(learnt_in_advance(f"priors/{BODY_PAIRS}/{kind}"))
    return replace(trees, companions={BODY_PAIRS: second})


def caution_for(graph: Graph, odds: np.ndarray, areas: np.ndarray) -> float:
    """The caution: high if few boundaries are clearly false, as when superpixels are cells."""
    clearly_false = np.average(odds < _DAMPING * logit(_CLEARLY_FALSE), weights=areas)
    with_network = prior_for(graph.channels) == NETWORK
    start, full = _CAUTIOUS_WITH_NETWORK if with_network else _CAUTIOUS_SHARES
    least = _LEAST_CAUTION_IN_PLANES if with_network and geometry(graph) == "plane" else 0
    return float(np.interp(clearly_false, (full, start), (_MOST_CAUTION, least)))


@dataclass(frozen=True, eq=False)
class Prior:
    """The prior, as it applies to one graph."""

    first: Stage
    second: Stage | None
    totals: np.ndarray  #: the first stage's log odds for each boundary
    caution: float  #: added to the log odds of both, unless the answers speak against it

    @classmethod
    def of(
        cls, graph: Graph, features: np.ndarray, seed: int, trees: Forest | None = None
    ) -> "Prior":
        fitted, count = trees or trees_for(graph), features.shape[1]
        trees = Forest.added([(_DAMPING, fitted)] if fitted else [], 0.0, count)
        totals = trees.totals(features)[:, 1]
        caution = caution_for(graph, totals, graph.areas)
        scores, random = expit(totals + caution), np.random.default_rng(seed)
        pairs = BodyPairs.of(graph, scores, average_linkage(graph, scores, 0.5).partition())
        between = pairs.features(_prominent(pairs.graph, _ORDINARY, random))
        ordinary = features[_prominent(graph, _ORDINARY, random)]
        ordinary = np.concatenate([ordinary, between[:, len(CONTACT_FEATURES) :]])
        first, second = Stage(trees, ordinary, _ORDINARY_WEIGHTS[0] * bool(fitted)), None
        if fitted and BODY_PAIRS in fitted.companions:
            trees = replace(fitted.companions[BODY_PAIRS], n_features=between.shape[1])
            second = Stage(trees, between, _ORDINARY_WEIGHTS[1])
        return cls(first, second, totals, caution)

    def on(self, features: np.ndarray) -> "Prior":
        """This prior, for other boundaries of the volume."""
        return replace(self, totals=self.first.trees.totals(features)[:, 1])

    @cached_property
    def untaught(self) -> Forest:
        """The model before any answer."""
        return self.corrected(None, self.caution, 0)

    def shift(self, boundaries: np.ndarray, true: np.ndarray) -> float:
        """The offset of the log odds that best fits some answers, which may all be of one class.

        Answers never shift it towards merging: queries seek out false splits, so they overstate how
        common those are.
        """
        odds, shift = self.totals[boundaries], self.caution
        for _ in range(20):  # Newton's method, with a Gaussian belief around ``caution``
            chance = expit(odds + shift)
            slope = (true - chance).sum() - _SHIFT_PRECISION * (shift - self.caution)
            shift += (step := min(max(slope / (chance @ (1 - chance) + _SHIFT_PRECISION), -1), 1))
            if abs(step) < 1e-12:
                break
        return max(float(shift), min(self.caution, 0.0))

    def scores(self, shift: float) -> np.ndarray:
        return expit(self.totals + shift).astype(np.float32)

    def corrected(self, taught: Taught | None, shift: float, seed: int) -> Forest:
        """The model that has learnt from the examples, with ``shift`` added to its log odds."""
        if self.second is None:
            return self.first.corrected(taught and taught.for_one_stage(), shift, seed)
        forest = self.first.corrected(taught and taught.boundaries, shift, seed)
        second = self.second.corrected(taught and taught.body_pairs, shift / _DAMPING, seed)
        return replace(forest, companions={BODY_PAIRS: second})

    def predict(self, corrected: Forest, features: np.ndarray) -> np.ndarray:
        """The scores of a forest that `corrected` has made, mostly from its new trees alone."""
        if (new := self.first.new_trees(corrected)) is None:
            return corrected.predict(features)[:, 1]
        return corrected.chances(new.totals(features)[:, 1] + self.totals).astype(np.float32)


def examples_from(graph: Graph, features: np.ndarray, bodies: np.ndarray, seed: int) -> Taught:
    """Weak examples from a segmentation that the user gave, which is right more often than not."""
    rows = _prominent(graph, _FROM_GIVEN_BODIES, np.random.default_rng(seed))
    true = np.not_equal(*bodies[graph.edges[rows]].T)
    weights = np.full(len(rows), _GIVEN_WEIGHT)
    return Taught.of_boundaries(Examples(features[rows], true, weights, -1 - rows))


def _prominent(graph: Graph, count: int, random: np.random.Generator) -> np.ndarray:
    """Boundaries drawn at random, the larger their two sides the likelier."""
    if not graph.n_edges:
        return np.empty(0, np.intp)
    chances = np.sqrt(change_in_vi(*graph.sizes[graph.edges].T))
    return random.choice(graph.n_edges, count, p=chances / chances.sum())
