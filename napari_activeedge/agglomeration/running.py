"""From a graph, a forest and the user's decisions to bodies."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..forest import Forest
from ..graph import Graph
from ..graph._tables import Tables
from ..registry import MERGE_METHODS
from ._bodies import Bodies
from ._merge import merge_bodies
from ._scorers import AppearanceScorer, AverageScorer, Excluding, ForestScorer, Scorer
from ._teacher import Teacher
from .body_pairs import BODY_PAIRS, FIRST_STAGE_MARGIN, BodyPairs, lowered, merge_body_pairs
from .constraints import Constraints, name_bodies
from .context import absorb_enclosed, absorb_mitochondria, find_mitochondria, find_sealed
from .problem import MergeProblem, check_forest
from .settings import MergeSettings

_NONE = Constraints()
_DELAYED = ("blended", "delayed")
#: The methods that a forest's second stage follows.
_AGGLOMERATING = (*_DELAYED, "sections", "standard")


def agglomerate(
    graph: Graph,
    forest: Forest | None,
    settings: MergeSettings,
    constraints: Constraints = _NONE,
    *,
    scores: np.ndarray | None = None,
    cautious: np.ndarray | None = None,
    overwrite: bool = False,
    notes: list[str] | None = None,
) -> np.ndarray:
    """Merge superpixels into bodies, and return the body of each node.

    Without a forest, the mean membrane value is the score. ``scores`` saves time where the
    forest's scores of the superpixel boundaries are at hand, and ``cautious`` where the bodies of
    the `first_stage` are. ``overwrite`` may merge in the graph's own memory, which invalidates its
    regions and those of any graph that was cut from it. The exact multicut adds a sentence to
    ``notes`` that says whether it proved the optimum.
    """
    constraints = constraints.as_pairs(graph)
    if forest is None:
        scores = None
    elif settings.method != "mean":
        check_forest(graph, forest)
    if scores is not None and np.shape(scores) != (graph.n_edges,):
        raise InputError("There must be one score for each boundary of the graph.")
    mitochondria = find_mitochondria(graph, constraints) if settings.context else None
    sealed = find_sealed(graph) if settings.enclosed else None
    _ = graph.sizes, graph.areas, graph.surfaces  # cached before `overwrite` changes their source

    told = [] if notes is None else notes
    problem = MergeProblem(
        graph, forest, settings, constraints, scores, mitochondria, overwrite, told
    )
    bodies: Bodies | np.ndarray
    if second := second_stage(forest, settings):
        if cautious is None:
            cautious = first_stage(graph, forest, settings, constraints, problem.scores)
        fixed, judge = problem.fixed_scores, partial(BodyPairs.scores, forest=second)
        bodies = merge_body_pairs(graph, fixed, cautious, judge, settings.threshold, constraints)
    else:
        bodies = MERGE_METHODS.load(settings.method).merge(problem)
    if not isinstance(bodies, Bodies):
        partition = name_bodies(graph, bodies)
        if mitochondria is None and sealed is None:
            return partition
        same = np.stack([partition, np.arange(graph.n_nodes)], axis=1)
        bodies = Bodies(Tables(graph, not overwrite), same, constraints.different)

    if mitochondria is not None:
        absorb_mitochondria(bodies, mitochondria)
    if sealed is not None:
        absorb_enclosed(bodies, sealed)
    return name_bodies(graph, bodies.partition())


def second_stage(forest: Forest | None, settings: MergeSettings) -> Forest | None:
    """The trees that judge pairs of bodies, if the forest has them and the method uses them."""
    uses = settings.method in _AGGLOMERATING
    return forest.companions.get(BODY_PAIRS) if forest and uses else None


def first_stage(
    graph: Graph,
    forest: Forest | None,
    settings: MergeSettings,
    constraints: Constraints,
    scores: np.ndarray,
) -> np.ndarray:
    """The cautious bodies that a second stage starts from. The ``constraints`` are pairs."""
    cautious = replace(settings, threshold=lowered(settings.threshold, FIRST_STAGE_MARGIN))
    mitochondria = find_mitochondria(graph, constraints) if settings.context else None
    problem = MergeProblem(
        graph, forest, cautious, constraints, scores, mitochondria, False, [], has_second_stage=True
    )
    bodies = MERGE_METHODS.load(settings.method).merge(problem)
    return name_bodies(graph, bodies.partition() if isinstance(bodies, Bodies) else bodies)


def average_linkage(
    graph: Graph, scores: np.ndarray, threshold: float, constraints: Constraints = _NONE
) -> Bodies:
    """Merge by the area-weighted mean of fixed ``scores``; an infinite one never dissolves."""
    constraints = constraints.as_pairs(graph)
    bodies = Bodies(Tables(graph, True, bare=True), constraints.same, constraints.different)
    merge_bodies(bodies, AverageScorer(bodies, scores, graph.areas), threshold, False)
    return bodies


def merge_by_appearance(
    graph: Graph,
    weights: Sequence[float] | np.ndarray,
    *,
    count: int | None = None,
    similarity: float | None = None,
    size_scale: float = 1.0,
) -> np.ndarray:
    """Merge the most similar neighbours until ``count`` remain or none reach ``similarity``.

    Similarity (Navlakha 2013) is exp(−smaller size ÷ ``size_scale``) + exp(−Σ weight · EMD), over
    the channels' histograms, with the earth mover's distance in units of the whole range.
    """
    factors = np.ascontiguousarray(weights, float)
    if factors.shape != (len(graph.channels),) or not size_scale > 0:
        raise InputError("Give one weight for each channel, and a size scale above 0.")
    bodies = Bodies(Tables(graph, True), _NONE.same, _NONE.different)
    most = max(int(np.count_nonzero(graph.sizes)) - (count or 0), 0)
    scorer = AppearanceScorer(bodies.tables, factors, size_scale)
    merge_bodies(bodies, scorer, -(similarity or 0), False, None, most)
    return name_bodies(graph, bodies.partition())


def collect_examples(
    graph: Graph,
    forest: Forest | None,
    overlaps: Any,
    settings: MergeSettings,
    *,
    exclude: np.ndarray | None = None,
    guided: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Agglomerate, and return the features and true labels of the pairs met, and the bodies.

    ``overlaps`` is the sparse table of nodes against true bodies. A label is 1 where the merge
    would lower the Rand index. Without a forest, the merge that raises it most comes first; with
    one, the forest decides (LASH), and every pair that is scored is an example. With ``guided``
    (GALA) the forest only sets the order: each pair that comes up is an example, and merges if
    that is right, whatever the threshold. The nodes that ``exclude`` marks never merge.
    """
    if overlaps.shape[0] != graph.n_nodes:
        raise InputError("The table of overlaps must have one row for each node of the graph.")
    bodies = Bodies(Tables(graph, True), _NONE.same, _NONE.different)
    policy = None
    if forest is not None:
        check_forest(graph, forest)
        policy = ForestScorer(bodies.tables, forest)
    teacher = Teacher(bodies.tables, overlaps, policy, guided)
    scorer: Scorer = teacher
    if exclude is not None:
        excluded = np.zeros(graph.n_nodes, np.uint8)
        excluded[exclude] = 1
        scorer = Excluding(teacher, excluded)
    threshold = 1.0 if guided else settings.threshold
    merge_bodies(bodies, scorer, threshold, settings.method in _DELAYED)
    return *teacher.examples(), name_bodies(graph, bodies.partition())
