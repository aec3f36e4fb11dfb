"""The preview from before any decision can be had again at any time."""

import numpy as np
import pytest

from napari_activeedge import Session
from napari_activeedge._work import silent
from napari_activeedge.learning import parts
from napari_activeedge.metrics import evaluate
from tests.session.cases import start, tiles


def first_preview(session):
    return session.engine.jobs.plan_first_bodies()(silent)[session.engine.prepared.labels]


@pytest.mark.parametrize("case", ["prior", "large graph", "given segmentation"])
def test_it_outlasts_edits_cuts_other_settings_and_reopening(case, tmp_path, monkeypatch):
    if case == "large graph":
        monkeypatch.setattr(parts, "LARGE", 50)
        monkeypatch.setattr(parts, "PART", 60)
    path, given = tmp_path / "a.activeedge", tiles()[1] // 2 + 1
    with start(path=path, segmentation=given if case == "given segmentation" else None) as session:
        first = session.segmentation()
        assert np.array_equal(first_preview(session), first)
        session.merge(1, 48)
        session.cut([(0, 6, 6)], [(5, 11, 11)])
        session.agglomerate(method="mean", threshold=0.0)
        assert evaluate(session.segmentation(), first)["vi"] > 0
    with Session.open(path) as session:
        assert evaluate(first_preview(session), first)["vi"] == 0
