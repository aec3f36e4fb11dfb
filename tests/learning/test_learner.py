import numpy as np
import pytest

from napari_activeedge import LearnSettings, metrics
from napari_activeedge.agglomeration import Constraints, MergeSettings, implied_answers
from napari_activeedge.graph import boundary_features, build_graph
from napari_activeedge.learning import Learner, RoundTask, should_stop, train_on_answers
from napari_activeedge.learning.sizes import change_in_vi
from napari_activeedge.registry import QUERY_RULES
from tests.pipeline.cases import SMALL, noisy, prepare_volumes

MERGE, RULE = MergeSettings(), LearnSettings("disagreement")
PAPERS_RULES = [name for name in QUERY_RULES if name != "impact"]


class Case:
    def __init__(self):
        self.sample = noisy((512, 512), seed=1, noise=27)
        prepared = prepare_volumes(self.sample.image, options=SMALL)
        self.graph = graph = prepared.graph
        self.overlaps = metrics.node_overlaps(
            prepared.labels, self.sample.truth[None], graph.n_nodes
        )
        self.cells = metrics.majority(self.overlaps)
        self.true = self.cells[graph.edges[:, 0]] != self.cells[graph.edges[:, 1]]

    def answers(self, asked, wrong=()):
        asked = np.asarray(asked, int)
        true = self.true[asked] ^ np.isin(asked, wrong)
        return Constraints(self.graph.edges[asked[~true]], self.graph.edges[asked[true]])

    def vi(self, bodies):
        return sum(metrics.split_vi(metrics.merge_rows(self.overlaps, bodies)))

    def ask(self, settings, rounds=4):
        learner, asked = Learner(self.graph, settings), []
        for _ in range(rounds):
            made = self.answers(asked)
            outcome = learner.run_round(RoundTask(made, MERGE))
            assert np.all(implied_answers(self.graph, made)[outcome.queries] < 0)
            assert len(set(outcome.queries)) == len(outcome.queries)
            asked += outcome.queries[:15].tolist()
        return asked, outcome


@pytest.fixture(scope="module")
def case():
    return Case()


def test_every_rule_learns_and_asks_in_its_own_way(case):
    alone, orders = case.vi(np.arange(case.graph.n_nodes)), set()
    best = case.vi(case.cells + 1)
    for strategy in PAPERS_RULES:
        asked, outcome = case.ask(LearnSettings(strategy))
        assert case.vi(outcome.bodies) < (alone + best) / 2, strategy
        orders.add(tuple(asked))
    assert len(orders) == len(PAPERS_RULES)


def test_the_seed_settles_everything(case):
    first, again, other = (case.ask(LearnSettings("random", seed=seed), 3)[0] for seed in (1, 1, 2))
    assert first == again != other


def test_disagreement_is_the_papers_formula(case):
    asked, outcome = case.ask(LearnSettings("disagreement"), 2)
    rank = 1 - (2 * outcome.scores - 1) * (2 * outcome.propagated - 1)
    unanswered = implied_answers(case.graph, case.answers(asked[:15])) < 0
    np.testing.assert_allclose(rank[outcome.queries[:20]], np.sort(rank[unanswered])[:-21:-1])


@pytest.mark.parametrize("first", ["kmeans", "degree"])
def test_the_first_set_holds_both_classes(case, first):
    learner = Learner(case.graph, LearnSettings("disagreement", first))
    outcome = learner.run_round(RoundTask(Constraints(), MERGE))
    assert set(case.true[outcome.queries[:30]]) == {False, True}


@pytest.mark.parametrize("given", [False, True])
def test_answers_of_one_class_lead_to_the_other(case, given):
    made = case.answers(np.flatnonzero(case.true == given)[:12])
    outcome = Learner(case.graph, LearnSettings("disagreement")).run_round(RoundTask(made, MERGE))
    assert np.mean(case.true[outcome.queries[:10]] != given) > 0.5
    scores = train_on_answers([(case.graph, made)], MERGE).predict(boundary_features(case.graph))
    assert np.mean((scores[:, 1] > 0.5) == case.true) > 0.8


def test_skipped_boundaries_are_not_asked(case):
    learner, made = Learner(case.graph, RULE), case.answers(range(0, 200, 5))
    skip = learner.run_round(RoundTask(made, MERGE)).queries[:20]
    assert not np.isin(learner.run_round(RoundTask(made, MERGE, skip)).queries, skip).any()


def worst_slip(case):
    """Sixty answers, and the one among them that would join the two largest superpixels."""
    asked = np.unique(case.ask(RULE)[0])
    stake = change_in_vi(*case.graph.sizes[case.graph.edges].T) * case.true * case.graph.areas
    return np.union1d(asked, [stake.argmax()]), stake.argmax()


def test_a_slip_binds_and_teaches(case):
    asked, slip = worst_slip(case)
    learner = Learner(case.graph, LearnSettings())
    unasked = learner.run_round(RoundTask(case.answers(asked[asked != slip]), MERGE))
    outcome = learner.run_round(RoundTask(case.answers(asked, [slip]), MERGE))
    assert not case.graph.apart(outcome.bodies)[slip]
    assert outcome.scores[slip] < unasked.scores[slip]
    assert outcome.propagated[slip] == 0


@pytest.mark.parametrize("labels", [[1, 1, 1], [1, 1, 2], [1, 2, 3], [0, 0, 0]])
@pytest.mark.parametrize("strategy", PAPERS_RULES)
def test_tiny_graphs_run_out_of_questions(labels, strategy):
    graph = build_graph(np.uint32([[labels]]), {"membrane": np.zeros((1, 1, 3), np.uint8)})
    learner = Learner(graph, LearnSettings(strategy))
    assert len(learner.run_round(RoundTask(Constraints(), MERGE)).queries) == graph.n_edges
    assert not len(
        learner.run_round(RoundTask(Constraints(graph.edges[:1], graph.edges[1:]), MERGE)).queries
    )


def test_stopping_comes_500_answers_after_a_flawless_round():
    wrong = np.zeros((600, 2), bool)
    wrong[::7, 0] = True
    assert not should_stop(wrong)
    wrong[40:50] = False
    assert should_stop(wrong[:550])
    assert not should_stop(wrong[:549])
    wrong[45, 1] = True
    assert not should_stop(wrong)
