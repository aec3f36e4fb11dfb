"""Checking a result by a random sample, and the methods text that quotes it."""

import json

import numpy as np
import pytest

from napari_activeedge import InputError, Options, Session, __version__, simulate
from napari_activeedge.metrics.sampling import BoundarySample
from tests.session.cases import keeping, standing, tiles


@pytest.mark.parametrize("slips", [0, 0.05])
@pytest.mark.parametrize(("false", "missed"), [(0.2, 0.1), (0.02, 0.01), (0, 0)])
def test_the_intervals_hold_the_true_shares(false, missed, slips):
    random = np.random.default_rng(0)
    areas, drawn = random.lognormal(0, 1.5, 3000), random.random(3000) < 0.4
    membrane = random.random(3000)
    true = random.random(3000) < np.where(drawn, 1 - false, 4 * missed * membrane**3)
    shares = (
        areas[drawn & ~true].sum() / areas[drawn].sum(),
        areas[true & ~drawn].sum() / areas[true].sum(),
    )
    found = []
    for _ in range(40):
        sample, answers = BoundarySample.draw(areas, drawn, membrane, random), {}
        while left := sample.left(answers):
            for row in left:
                answers.setdefault(row, []).append(bool(true[row] != (random.random() < slips)))
        result = sample.accuracy(answers)
        found.append([result.false_border, result.missed_border])
    estimate, low, high = np.transpose(found, (2, 0, 1))
    assert (((low <= shares) & (shares <= high)).mean(axis=0) >= 0.875).all()
    np.testing.assert_allclose(estimate.mean(axis=0), shares, atol=0.015)
    assert (high - low).mean() < 0.2


def flawed(**keywords):
    """The first two cells are one body, and the third lies in two."""
    truth = tiles()[2]
    given = np.maximum(truth, 2) + (truth == 3) * (np.arange(36) >= 30)
    return keeping(given, **keywords)


@pytest.mark.parametrize("workers", [None, 0])
def test_a_check_changes_nothing_goes_on_after_reopening_and_notices_an_edit(tmp_path, workers):
    with flawed(path=tmp_path / "a", workers=workers) as session:
        before, decided = session.segmentation(), standing(session)
        assert session.accuracy() is None
        first = session.next_query(check=True)
        session.answer(None)
        second = session.next_query(check=True)
        with pytest.raises(InputError, match="at a time"):
            session.next_query(check=True, body=1)
    with Session.open(tmp_path / "a") as session:
        assert session.next_query(check=True) == second != first
        simulate(session, tiles()[2], 0, check=True)
        np.testing.assert_array_equal(session.segmentation(), before)
        assert standing(session) == decided
        found = session.accuracy()
        assert (found.unsure, found.outdated) == (1, False)
        for estimate in (found.false_border, found.missed_border):
            assert 0.25 < estimate.low < 0.5 < estimate.high < 0.75
        session.merge(5, 6)
        assert session.accuracy().outdated
        simulate(session, tiles()[2], 0, check=True)
        assert (session.accuracy().false_border.share, session.accuracy().unsure) == (0, 0)


def test_a_few_answers_give_no_figure():
    session = flawed()
    for answer in (False, None, True):
        session.next_query(check=True)
        session.answer(answer)
    assert session.accuracy() is None


def check(session, bodies=True):
    """Answer the rest of a check from the truth, and give its queries."""
    asked = []
    while query := session.next_query(check=bodies):
        first, second = np.subtract(query.nodes, 1) % 6 // 2
        session.answer(bool(first != second))
        asked.append(query)
    return asked


@pytest.mark.parametrize("bodies", ["done", [3]])
def test_a_check_of_some_bodies_is_about_them_alone_and_outlasts_edits_elsewhere(bodies):
    session = flawed()
    session.mark_done(5)
    chosen = session.engine.bodies[5]
    for query in check(session, bodies if bodies == "done" else [int(chosen)]):
        assert chosen in session.engine.bodies[list(query.nodes)]
    found = session.accuracy()
    assert found.missed_border.share == 0 < found.false_border.low
    assert "of 1 chosen body" in str(found)
    session.split([2], [3])
    assert session.accuracy() == found
    session.mark_done(5, False)
    session.merge(5, 6)
    assert session.accuracy().outdated


def test_a_check_goes_on_after_not_a_cell(tmp_path):
    with flawed(path=tmp_path / "a") as session:
        session.next_query(check=True)
        session.answer(None)
        marked = session.next_query(check=True).nodes[0]
        left = len(session.engine.queries.posed.places)
        session.mark_not_cell([marked])
        following = session.next_query(check=True)
        assert left - 7 <= len(session.engine.queries.posed.places) < left
    with Session.open(tmp_path / "a") as session:
        asked = check(session)
        assert asked[0] == following
        assert not any(marked in query.nodes for query in asked)
        assert len({answer.sample for answer in session.engine.history.decisions[::2]}) == 1
        assert not session.accuracy().outdated


def test_the_methods_say_what_was_done(tmp_path, monkeypatch):
    monkeypatch.setenv("ACTIVEEDGE_AUTHOR", "ana")
    session = flawed(options=Options(voxel_size=(8, 8, 8), unit="nm"), autosave=False)
    session.answer(None, between=(1, 2))
    session.merge(5, 6)
    simulate(session, tiles()[2], 0, check=True)
    for name in ("a.txt", "a.json"):
        session.export(tmp_path / name, "methods")
    record = json.loads((tmp_path / "a.json").read_text(encoding="utf-8"))
    assert (record["version"], record["authors"], record["bodies"]) == (__version__, ["ana"], 2)
    assert record["decisions"].keys() == {"answer", "merge", "check"}
    assert record["decisions"]["check"] > record["check"]["answers"]  # Errors are asked again.
    assert record["check"]["false_border"]["share"] == 0
    for words in ("12 × 24 × 36 voxels of 8 × 8 × 8 nm", "1 merge", str(session.accuracy())):
        assert words in record["text"]
    text = (tmp_path / "a.txt").read_text(encoding="utf-8")
    assert text.startswith(record["text"])
    assert "Small sample learning" in record["cite"][0]
    assert json.loads(text[text.index("{") :]) == record
