"""The first preview, its steadiness, and a segmentation that the user brings."""

import numpy as np
import pytest

import napari_activeedge as ae
from napari_activeedge.agglomeration import Constraints
from napari_activeedge.forest import Forest, fit_corrections
from napari_activeedge.graph import boundary_features, build_graph
from napari_activeedge.learning.knowledge import Examples, Taught
from napari_activeedge.learning.prior import NETWORK, PRIORS, Prior, trees_for
from napari_activeedge.learning.steadiness import hold_back


@pytest.fixture(scope="module")
def sample():
    return ae.synthetic((24, 96, 96), seed=5)


def test_the_first_preview_is_good_and_no_round_leaps(sample):
    with ae.Session.create(sample.image, autosave=False) as session:
        assert session.engine.predictions.forecast is None
        report = ae.simulate(session, sample.truth, 60)
        assert session.engine.predictions.forecast is not None
    curve = np.array([point.vi for point in report.curve])
    assert curve[0] < report.superpixels_vi / 2
    assert (curve - np.minimum.accumulate(curve)).max() < 0.15
    assert curve[-1] < curve[0]


def test_whole_cells_given_as_superpixels_stay_apart_and_can_be_trained_on(sample):
    with ae.Session.create(sample.image, superpixels=sample.truth, autosave=False) as session:
        assert max(point.vi for point in ae.simulate(session, sample.truth, 20).curve) < 0.1
    model = ae.train(sample.image, sample.truth, superpixels=sample.truth)
    image, truth, _ = ae.synthetic((24, 96, 96), seed=6)
    assert ae.evaluate(ae.segment(image, model, superpixels=truth), truth)["vi"] < 0.1


def test_answers_of_one_kind_move_the_scores(sample):
    with ae.Session.create(sample.image, autosave=False) as session:
        before = session.engine.predictions.scores
        for _ in range(20):
            session.next_query()
            session.answer(True)
        session.run_round()
        assert np.mean(session.engine.predictions.scores > before) > 0.9


def test_a_round_scores_as_its_whole_forest_does(sample):
    with ae.Session.create(sample.image, autosave=False) as session:
        features = boundary_features(session.engine.graph)
        prior = Prior.of(session.engine.graph, features, 0)
    examples = Examples(features[:50], np.arange(50) % 2 == 0, np.ones(50), np.arange(50))
    for taught in (None, Taught.of_boundaries(examples)):
        forest = prior.corrected(taught, 0.3, 0)
        expected = forest.predict(features)[:, 1]
        np.testing.assert_allclose(prior.predict(forest, features), expected, atol=1e-6)


def test_forests_add_up_in_log_odds():
    samples = np.random.default_rng(0).random((200, 1), np.float32).repeat(40, axis=1)
    targets = np.where(samples[:, 0] > 0.5, 1.0, -1.0)
    one = fit_corrections(samples, targets, np.ones(200), np.arange(200), trees=8, share=1, seed=0)[
        0
    ]
    own = one.totals(samples)[:, 1]
    assert np.mean(abs(own - targets) < 0.01) > 0.95
    chances = Forest.added([(2.0, one), (-0.5, one)], 0.25, 40).predict(samples)[:, 1]
    np.testing.assert_allclose(np.log(chances / (1 - chances)), 1.5 * own + 0.25, atol=1e-4)


def test_a_costly_change_waits_for_an_answer():
    labels = np.repeat([1, 2, 3, 4, 5], [2000, 2000, 2000, 2000, 1]).astype(np.uint32)[None, None]
    graph = build_graph(labels, {"membrane": np.zeros(labels.shape, np.uint8)})

    def shown(before, after):
        tables = np.array([[0, *before], [0, *after]], np.uint32)
        bodies = hold_back(graph, np.full(4, 0.4), Constraints(), *tables)
        return np.not_equal(*bodies[graph.edges].T).tolist()

    two, one = [1, 1, 3, 3, 5], [1, 1, 1, 1, 1]
    assert shown(two, one) == [False, True, False, False]  # the speck joins, the halves wait
    assert shown(one, two) == [False, False, False, True]
    assert shown(two, [1, 1, 1, 4, 4]) == [False, True, False, False]  # 3 does not change sides


def test_a_speck_that_clings_to_one_half_of_a_cell_does_not_cut_it_in_two():
    labels = np.repeat([1, 2], 60)[None, :].repeat(60, axis=0)
    labels[0, 60] = 3
    graph = build_graph(labels[None].astype(np.uint32), {"membrane": np.zeros((1, 60, 120), "u1")})
    assert graph.edges.tolist() == [[1, 2], [1, 3], [2, 3]]
    before, after = np.array([[0, 1, 1, 3], [0, 1, 2, 2]], np.uint32)
    scores = np.array([0.45, 0.5, 0.2])
    assert len(set(hold_back(graph, scores, Constraints(), before, after)[1:])) == 1
    bodies = hold_back(graph, scores, Constraints(different=[[1, 3]]), before, after)
    assert (bodies[1:] != bodies[1]).tolist() == [False, False, True]


def test_the_slider_comes_back_to_the_rounds_bodies_and_undo_lets_go_of_them(sample):
    with ae.Session.create(sample.image, autosave=False) as session:
        ae.simulate(session, sample.truth, 20)
        shown = session.segmentation()
        session.agglomerate(threshold=0.9)
        session.agglomerate(threshold=0.5)
        assert ae.evaluate(session.segmentation(), shown)["vi"] == 0
        session.undo()
        assert session.engine.state.forgetting_undone().history.predictions.apart is None


def test_a_segmentation_opens_unchanged_and_only_decisions_change_it(sample, tmp_path):
    sizes = np.bincount(sample.truth.ravel())
    given = np.where(sample.truth == sizes.argmax(), 0, sample.truth * 7)
    given[12:][given[12:] == 7 * sizes.argsort()[-2]] = 9999  # a false split
    with ae.Session.create(sample.image, segmentation=given, path=tmp_path / "a") as session:
        np.testing.assert_array_equal(session.segmentation(), given)
        assert session.engine.graph.n_nodes > 1.5 * len(np.unique(given))
        session.run_round()
    with ae.Session.open(tmp_path / "a") as session:
        session.next_query(guided=True)
        np.testing.assert_array_equal(session.segmentation(), given)
        truth = sample.truth * (given > 0)
        curve = ae.simulate(session, truth, 0, proofread=20).curve
        assert curve[-1].vi < 0.01 < curve[0].vi
        session.agglomerate(threshold=0.0)
        assert len(np.unique(session.segmentation())) > len(np.unique(given))


@pytest.mark.parametrize("depth", [1, 8])
def test_the_networks_maps_get_a_prior_that_reads_them_all(depth):
    labels = np.repeat([1, 2, 3], 4).astype(np.uint32) * np.ones((depth, 4, 1), np.uint32)
    labels[depth // 2 + 1 :] += 3
    graph = build_graph(labels, dict.fromkeys(PRIORS[NETWORK], np.zeros(labels.shape, np.uint8)))
    assert trees_for(graph).n_features == boundary_features(graph).shape[1]
