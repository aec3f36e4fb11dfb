"""Checking a result by a random sample, and the methods text that quotes it."""

import json

import numpy as np
import pytest

from napari_activeedge import InputError, Options, Session, __version__, simulate
from napari_activeedge.metrics.sampling import Sample
from tests.session.cases import keeping, standing, tiles


@pytest.mark.parametrize(("false", "missed"), [(0.2, 0.1), (0.02, 0.01), (0, 0)])
def test_the_intervals_hold_the_true_shares(false, missed):
    random = np.random.default_rng(0)
    areas, drawn = random.lognormal(0, 1.5, 3000), random.random(3000) < 0.4
    membrane = random.random(3000)
    true = random.random(3000) < np.where(drawn, 1 - false, 4 * missed * membrane**3)
    shares = (
        areas[drawn & ~true].sum() / areas[drawn].sum(),
        areas[true & ~drawn].sum() / areas[true].sum(),
    )
    found = []
    for _ in range(100):
        sample = Sample.draw(areas, drawn, membrane, random)
        result = sample.accuracy({row: true[row] for row in sample.boundaries.tolist()})
        found.append([result.false_border, result.missed_border])
    estimate, low, high = np.transpose(found, (2, 0, 1))
    assert (((low <= shares) & (shares <= high)).mean(axis=0) >= 0.9).all()
    np.testing.assert_allclose(estimate.mean(axis=0), shares, atol=0.01)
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
    assert record["decisions"] == {"answer": 1, "merge": 1, "check": record["check"]["answers"]}
    assert record["check"]["false_border"]["share"] == 0
    for words in ("12 × 24 × 36 voxels of 8 × 8 × 8 nm", "1 merge", str(session.accuracy())):
        assert words in record["text"]
    text = (tmp_path / "a.txt").read_text(encoding="utf-8")
    assert text.startswith(record["text"])
    assert "Small sample learning" in record["cite"][0]
    assert json.loads(text[text.index("{") :]) == record
