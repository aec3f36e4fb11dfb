"""Rounds on a graph that counts as large, because the limits are lowered."""

import numpy as np
import pytest

from napari_activeedge import MergeSettings, Session, evaluate, simulate
from napari_activeedge.agglomeration import Constraints, score_boundaries
from napari_activeedge.graph import boundary_features, build_graph, contract
from napari_activeedge.learning import parts
from napari_activeedge.learning.focus import in_space
from napari_activeedge.learning.parts import agglomerate_in_parts
from napari_activeedge.registry import MERGE_METHODS
from tests.graph.volumes import random_volume
from tests.pipeline.cases import SMALL, noisy
from tests.session.cases import assert_obeyed, plant

SAMPLE = noisy((400, 400), seed=1, noise=27)


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(parts, "LARGE", 500)
    monkeypatch.setattr(parts, "PART", 250)


def test_a_part_has_the_features_of_the_whole_also_after_merges():
    graph = build_graph(*random_volume(1, (6, 30, 30), regions=80))
    part = parts.Part.of(graph, in_space(graph, graph.n_edges // 2) == 0, Constraints(), [])
    assert 0 < part.graph.n_edges < graph.n_edges / 2
    np.testing.assert_array_equal(
        boundary_features(part.graph), boundary_features(graph)[part.boundaries]
    )
    own, names = np.arange(part.graph.n_nodes), np.arange(graph.n_nodes)
    first, second = part.graph.edges[0]
    own[second], names[part.nodes[second]] = first, part.nodes[first]
    small, whole = contract(part.graph, own)[0], contract(graph, names)[0]
    rows = whole.find(part.nodes[small.edges])
    np.testing.assert_array_equal(boundary_features(small), boundary_features(whole)[rows])


@pytest.mark.parametrize("method", [name for name in MERGE_METHODS if name != "exact"])
def test_merging_region_by_region_obeys_every_decision(monkeypatch, method):
    monkeypatch.setattr(parts, "PART", 60)
    graph = build_graph(*random_volume(2, (6, 30, 30), regions=80))
    for seed in range(8):
        random = np.random.default_rng(seed)
        cells, pairs = random.integers(4, size=graph.n_nodes), random.integers(1, 60, (25, 2))
        same = np.equal(*cells[pairs].T)
        decided, merge = Constraints(pairs[same], pairs[~same]), MergeSettings(method, 0.9)
        bodies = agglomerate_in_parts(graph, None, merge, decided, score_boundaries(graph, None))
        np.testing.assert_array_equal(np.equal(*bodies[pairs].T), same)
        assert len(np.unique(bodies)) < 30


def test_rounds_on_parts_end_as_well_as_those_on_the_whole(request):
    def run():
        with Session.create(SAMPLE.image, options=SMALL, autosave=False) as session:
            curve = simulate(session, SAMPLE.truth, 60).curve
            assert_obeyed(session)
            return curve[0].vi, curve[-1].vi, session.engine.predictions.behind

    first, last, behind = run()
    request.getfixturevalue("large")
    in_parts = run()
    assert behind is None
    assert not in_parts[2].any()
    assert in_parts[0] < first + 0.1
    assert in_parts[1] < min(last + 0.05, in_parts[0])


def test_the_rest_follows_a_round_and_an_export_is_the_preview(large, tmp_path):
    with Session.create(SAMPLE.image, options=SMALL, path=tmp_path / "a.activeedge") as session:
        engine = session.engine
        assert not engine.jobs.is_behind
        for _ in range(10):
            named = session.next_query().nodes
            session.answer(True)
        before, scores = engine.bodies, engine.predictions.scores
        session.run_round()
        behind = engine.predictions.behind > 0
        assert 0.5 < behind.mean() < 1
        assert not behind[list(named)].any()
        np.testing.assert_array_equal(engine.bodies[behind], before[behind])
        preview = session.segmentation()
    with Session.open(tmp_path / "a.activeedge") as session:
        engine, query = session.engine, session.next_query()
        np.testing.assert_array_equal(session.segmentation(), preview)
        job = engine.jobs.catch_up()
        job.hurry.set()
        engine.jobs.run(job)
        assert 0 < np.count_nonzero(engine.predictions.behind) < behind.sum()
        session.agglomerate()
        assert not engine.jobs.is_behind
        assert session.next_query() == query
        inside = behind[engine.graph.edges].all(axis=1)
        fresh = score_boundaries(engine.graph, engine.predictions.forest)
        np.testing.assert_array_equal(engine.predictions.scores[inside], fresh[inside])
        assert (fresh != scores)[inside].mean() > 0.9
        assert_obeyed(session)


def test_a_round_takes_only_a_piece_of_a_huge_body(large):
    with Session.create(SAMPLE.image, options=SMALL, autosave=False) as session:
        engine = session.engine
        plant(session, bodies=np.minimum(engine.bodies, 1))
        session.answer(False, between=tuple(engine.graph.ids[engine.graph.edges[0]].tolist()))
        session.run_round()
        behind, bodies = engine.predictions.behind > 0, engine.bodies
        assert 0.5 < behind.mean() < 1
        assert len(np.unique(bodies[behind])) == 1
        seam = engine.graph.touching(behind) & engine.graph.touching(~behind)
        assert not engine.graph.apart(bodies)[seam].any()
        assert session.next_query()


def test_the_largest_bodies_are_ranked_too_but_no_huge_one(monkeypatch):
    labels = np.arange(1, 41, dtype=np.uint32)[None, None]
    graph = build_graph(labels, {"membrane": np.zeros(labels.shape, np.uint8)})
    monkeypatch.setattr(parts, "LARGE", 12)
    bodies = np.repeat(np.arange(16), [1, 20, 3, 3, 3, 2, *[1] * 9, 0])
    assert set(bodies[parts.largest_bodies(graph, bodies)]) == {2, 3, 4, 5, 6}


def test_a_piece_rejoins_its_body_where_it_touches_the_rest():
    before = np.array([0, 1, 1, 1, 1, 2, 2, 3, 3], np.uint32)
    after = np.array([0, 1, 11, 11, 12, 11, 2, 12, 11])
    # Nodes 1 and 6 were left out, and 2 and 5 touch them. Nothing holds 4, nor joins 1 with 6.
    sewn = parts._sewn_on(before, after, np.array([2, 5]))
    assert sewn[:8].tolist() == [0, 1, 1, 1, 12, 2, 2, 12]
    assert sewn[8] in (1, 2)


def test_kept_bodies_stay_and_learning_from_them_reaches_all(large):
    merged = (SAMPLE.truth + 1) // 2
    with Session.create(
        SAMPLE.image, options=SMALL, segmentation=merged, autosave=False
    ) as session:
        engine, before = session.engine, session.segmentation()
        session.mark_done((5, 5))
        session.run_round()
        engine.jobs.run(engine.jobs.catch_up())
        np.testing.assert_array_equal(session.segmentation(), before)
        simulate(session, SAMPLE.truth, 0, proofread=20)
        assert (
            evaluate(session.segmentation(), SAMPLE.truth)["vi"]
            < evaluate(before, SAMPLE.truth)["vi"]
        )
        steps = []
        edit = engine.jobs.plan_learning()(lambda step, *_: steps.append(step))()
        assert "Updating the rest" in steps
        engine.editor.commit(edit)
        assert_obeyed(session)
