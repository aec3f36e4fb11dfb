"""Answers must teach the models about boundaries that nobody was asked about.

The prior is good on the synthetic sample, so a bound on the VI holds without any learning. These
tests teach a rule that the prior cannot know, or compare with the same round without answers.
"""

import numpy as np
import pytest

from napari_activeedge import LearnSettings, metrics
from napari_activeedge.agglomeration import Constraints, MergeSettings, implied_answers
from napari_activeedge.graph import boundary_features
from napari_activeedge.learning import Learner, RoundTask, train_on_answers
from tests.pipeline.cases import SMALL, noisy, prepare_volumes

MERGE = MergeSettings()


@pytest.fixture(scope="module")
def tissue():
    return labelled(noisy((680, 680), seed=1), options=SMALL)


def labelled(sample, **inputs):
    """A graph, and the true cell of each node."""
    prepared = prepare_volumes(sample.image, **inputs)
    overlaps = metrics.node_overlaps(prepared.labels, sample.truth[None], prepared.graph.n_nodes)
    return prepared.graph, metrics.majority(overlaps)


def separate_boundaries(graph, count, seed=0):
    """Boundaries that share no superpixel, so that no answers about them contradict each other."""
    used, chosen = set(), []
    for boundary in np.random.default_rng(seed).permutation(graph.n_edges):
        if used.isdisjoint(ends := graph.edges[boundary].tolist()):
            used.update(ends)
            chosen.append(boundary)
    assert len(chosen) >= count
    return np.array(chosen[:count])


def told(graph, asked, true):
    return Constraints(graph.edges[asked[~true[asked]]], graph.edges[asked[true[asked]]])


#: The share of other boundaries that each rule must get right. Long boundaries are more often true
#: in any tissue, so there the answers do not refute the prior, and it keeps half of its say.
RULES = {"long": 0.75, "pale": 0.85}


@pytest.fixture(scope="module", params=RULES)
def strange(request, tissue):
    """A round that was taught a rule which no tissue follows, and the boundaries not asked."""
    graph, _ = tissue
    values = graph.areas if request.param == "long" else -graph.boundary_means("membrane")
    true = values > np.median(values)
    answers = told(graph, separate_boundaries(graph, 300), true)
    outcome = Learner(graph, LearnSettings()).run_round(RoundTask(answers, MERGE))
    return true, answers, outcome, implied_answers(graph, answers) < 0, RULES[request.param]


def test_the_forest_learns_a_rule_that_the_prior_cannot_know(strange):
    true, _, outcome, unasked, least = strange
    assert np.mean((outcome.scores > 0.5) == true, where=unasked) > least


def test_propagation_learns_it_too(strange):
    true, _, outcome, unasked, _ = strange
    assert np.mean((outcome.propagated > 0.5) == true, where=unasked) > 0.75


def test_a_model_trained_on_the_answers_has_learnt_it(tissue, strange):
    (graph, _), (true, answers, _, unasked, least) = tissue, strange
    scores = train_on_answers([(graph, answers)], MERGE).predict(boundary_features(graph))[:, 1]
    assert np.mean((scores > 0.5) == true, where=unasked) > least


def test_true_answers_improve_the_scores_of_other_boundaries(tissue):
    graph, cells = tissue
    true, learner = graph.apart(cells), Learner(graph, LearnSettings())
    answers = told(graph, separate_boundaries(graph, 300), true)
    unasked = implied_answers(graph, answers) < 0
    before, after = (
        np.mean((learner.run_round(RoundTask(made, MERGE)).scores - true) ** 2, where=unasked)
        for made in (Constraints(), answers)
    )
    assert after < 0.95 * before
