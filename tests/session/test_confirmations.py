"""Answers to queries are evidence: they show at once, are confirmed, and can be overruled."""

import numpy as np
import pytest

from napari_activeedge import InputError, LearnSettings, MergeSettings, Session, metrics, simulate
from napari_activeedge.learning import parts
from napari_activeedge.session.simulation import SimulatedUser
from tests.pipeline.cases import SMALL, noisy
from tests.session.cases import assert_obeyed, standing, together

SAMPLE = noisy((32, 96, 96), seed=5)


def start(**keywords):
    return Session.create(SAMPLE.image, **{"autosave": False, "options": SMALL} | keywords)


def cells_of(session):
    prepared = session.engine.prepared
    overlaps = metrics.node_overlaps(prepared.labels, SAMPLE.truth, prepared.graph.n_nodes)
    return metrics.majority(overlaps)


def slip(session, joins=True):
    """Answer rightly up to a query about large sides that the preview has right, and err there.

    Returns that query and the bodies before it. The next query is a confirmation.
    """
    cells = cells_of(session)
    for _ in range(200):
        query, before = session.next_query(), session.engine.bodies
        true = bool(np.not_equal(*cells[list(query.nodes)]))
        if true == joins != together(session, *query.nodes) and not query.confirms:
            session.answer(not true)
            if session.engine.queries.upcoming(1)[0].confirms:
                return query, before
            session.undo()
        session.answer(true)
    raise AssertionError("no slip was followed by a confirmation")


def same_bodies(first, second):
    pairs = np.unique(np.column_stack([first, second]), axis=0)
    return len(pairs) == len(np.unique(first)) == len(np.unique(second))


@pytest.mark.parametrize("joins", [True, False])
def test_a_slip_shows_at_once_and_its_confirmation_takes_it_back(joins):
    session = start(learn=LearnSettings(batch=1000))
    wrong, before = slip(session, joins)
    assert together(session, *wrong.nodes) == joins
    after, check = session.engine.bodies, session.next_query()
    sides = before if joins else after
    assert check.confirms
    assert set(sides[list(check.nodes)]) == set(sides[list(wrong.nodes)])
    assert np.linalg.norm(np.subtract(check.position, wrong.position)) > 4

    assert "overrules" in session.answer(joins)
    assert same_bodies(session.engine.bodies, before)
    first, second = session.history()[-2:]
    assert (first.state, first.overruled_by) == ("overruled", second.number)
    assert (second.state, second.overruled_by) == ("in force", None)

    session.undo()
    assert same_bodies(session.engine.bodies, after)
    assert session.history()[-1].state == "in force"
    assert session.next_query() == check
    assert "overrules" in session.answer(joins)
    assert same_bodies(session.engine.bodies, before)


def test_a_third_answer_puts_the_first_back_in_force():
    session = start(learn=LearnSettings(batch=1000))
    wrong, _ = slip(session)
    session.next_query()
    session.answer(True)
    assert session.next_query().confirms
    session.answer(False)
    assert together(session, *wrong.nodes)
    # The second may stand too, if the other two were about one stray superpixel.
    assert [step.state for step in session.history()[-3::2]] == ["in force", "in force"]
    assert_obeyed(session)
    session.undo()
    assert [step.state for step in session.history()[-2:]] == ["overruled", "in force"]
    assert_obeyed(session)


def test_rounds_never_overrule_an_answer_and_a_skipped_confirmation_goes_elsewhere():
    session = start()
    wrong, _ = slip(session)
    skipped = session.next_query()
    session.answer(None)
    assert session.next_query() not in (wrong, skipped)
    for _ in range(3):
        session.run_round()
        assert together(session, *wrong.nodes)


def test_a_round_that_began_before_the_confirmation_does_not_bring_the_slip_back():
    session = start(learn=LearnSettings(batch=1000))
    slip(session)
    job = session.engine.jobs.round().run()
    session.next_query()
    session.answer(True)
    assert not session.engine.jobs.finish(job)


@pytest.mark.parametrize("how", ["between", "click", "disagreement"])
def test_other_answers_bind_without_a_confirmation(how):
    wrong, _ = slip(start(learn=LearnSettings(batch=1000)))
    session = start(learn=LearnSettings("disagreement" if how == "disagreement" else "impact"))
    if how == "between":
        session.answer(False, between=wrong.superpixels)
    else:
        session.engine.queries.ask_about(wrong.nodes)
        session.answer(False)
    assert not session.next_query().confirms
    simulate(session, SAMPLE.truth, 40, error_rate=0.3 * (how == "disagreement"))
    assert together(session, *wrong.nodes)
    assert (len(session.engine.history.constraints.evidence) == 0) == (how == "disagreement")


def test_a_series_goes_on_after_reopening_and_its_verdicts_outlast_new_superpixels(tmp_path):
    with start(path=tmp_path / "a", learn=LearnSettings(batch=1000)) as session:
        _, before = slip(session)
        check = session.next_query()
    with Session.open(tmp_path / "a") as session:
        assert (session.next_query(), session.next_query().confirms) == (check, True)
        session.answer(True)
        assert same_bodies(session.engine.bodies, before)
        decided, following = standing(session), session.engine.queries.upcoming(5)
    with Session.open(tmp_path / "a") as session:
        assert (standing(session), session.engine.queries.upcoming(5)) == (decided, following)
        session.recompute(superpixels=np.array(session.engine.prepared.labels))
        assert session.history()[-3].state == "overruled"
        assert_obeyed(session)


def test_a_boundary_that_is_shown_again_is_shown_elsewhere():
    engine = start().engine
    first = engine.queries.ask_about(tuple(engine.graph.edges[engine.graph.areas.argmax()])).view
    points = [type(first)(first.prepared, first.nodes, n, {})().point for n in range(2)]
    assert np.linalg.norm(np.subtract(*points)) >= 16
    assert all(engine.prepared.labels[point] in first.nodes for point in points)


@pytest.mark.parametrize("large", [False, True])
def test_with_errors_confirmed_answers_end_far_better_than_binding_ones(monkeypatch, large):
    if large:
        monkeypatch.setattr(parts, "LARGE", 200)
        monkeypatch.setattr(parts, "PART", 300)
    cautious = MergeSettings(threshold=0.05)  # The usual first preview leaves nothing to mend.
    session = start(merge=cautious)
    assert (session.engine.predictions.behind is not None) == large
    curve = simulate(session, SAMPLE.truth, 150, error_rate=0.15, errors="sticky").curve
    assert_obeyed(session)
    binding, log = start(merge=cautious), session.engine.history.constraints
    for nodes, verdict in zip(log.nodes.tolist(), log.verdicts, strict=True):
        binding.engine.editor.answer_pair(tuple(nodes), bool(verdict))
    assert curve[-1].vi < curve[0].vi / 2
    assert curve[-1].vi < simulate(binding, SAMPLE.truth, 0).curve[-1].vi - 0.1


def test_a_careful_user_is_asked_for_few_confirmations():
    found = []
    for error_rate in (0, 0.2):
        session = start()
        simulate(session, SAMPLE.truth, 150, error_rate=error_rate, errors="sticky")
        decisions = session.engine.history.decisions
        overruled = sum(step.state == "overruled" for step in session.history())
        found.append((np.mean([d.grounds.confirms for d in decisions]), overruled))
        log, cells = session.engine.history.constraints, cells_of(session)
        wrong = np.mean(np.not_equal(*cells[log.nodes].T) != log.verdicts)
        assert abs(session.engine.predictions.plan.reliability.error_rate - wrong) < 0.07
    assert found[0][0] < found[1][0] / 2
    assert found[0][1] == 0 < found[1][1]


def test_the_outlook_falls_with_work_is_the_same_in_both_modes_and_ends_in_a_stop():
    session = start()
    assert session.outlook() is None
    simulate(session, SAMPLE.truth, 10)
    early = session.outlook()
    assert not early.can_stop
    session.next_query(guided=True)
    assert session.outlook().errors_left == pytest.approx(early.errors_left)
    report = simulate(session, SAMPLE.truth, 150)
    assert session.outlook().errors_left < early.errors_left / 2
    assert session.outlook().can_stop
    assert (
        report.curve[-1].vi > next(p.vi for p in report.curve if p.answers >= report.stop_at) - 0.03
    )


@pytest.mark.parametrize("errors", ["fresh", "sticky", "place"])
def test_simulated_errors_belong_to_what_they_are_said_to(errors):
    session = start()
    user, cells = SimulatedUser(0.3, errors, 0.3, 0), cells_of(session)
    by_boundary, by_place = {}, {}
    for query in session.engine.queries.upcoming(200) * 2:
        answer = user.answer(query, session.engine.prepared, cells)
        wrong = answer if answer is None else answer != np.not_equal(*cells[list(query.nodes)])
        by_boundary.setdefault(query.nodes, set()).add(wrong)
        by_place.setdefault(tuple(np.array(query.position) // 24), set()).add(wrong)
    assert set.union(*by_place.values()) == {True, False, None}
    assert (max(map(len, by_boundary.values())) == 1) == (errors != "fresh")
    assert (max(map(len, by_place.values())) == 1) == (errors == "place")
    with pytest.raises(InputError, match="between 0 and 1"):
        simulate(session, SAMPLE.truth, 1, unsure_rate=2)


def test_a_worker_measures_the_changed_bodies_before_the_answer(monkeypatch):
    with start() as session:
        query, queries = session.next_query(), session.engine.queries
        queries.plan_ahead()()
        monkeypatch.delattr("napari_activeedge.questions.candidates.Anatomy.of")
        before = session.engine.bodies
        session.answer(bool(together(session, *query.nodes)))
        assert not np.array_equal(session.engine.bodies, before)
        assert queries.current.nodes != query.nodes
