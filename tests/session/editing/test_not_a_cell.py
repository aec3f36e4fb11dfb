"""Superpixels that belong to no cell."""

import numpy as np
import pytest

from napari_activeedge import InputError, Session
from tests.session.cases import assert_obeyed, tiles, whole

SUPERPIXELS = tiles()[1]


def test_it_joins_nothing_is_not_asked_about_and_is_0_after_reopening(tmp_path):
    with whole(path=tmp_path / "a.activeedge") as session:
        session.answer(False, between=(1, 2))
        before = session.segmentation()
        assert "overrules" in session.mark_not_cell([2, 20])
        session.mark_done(5)
        session.undo()
        session.run_round()
    with Session.open(tmp_path / "a.activeedge") as session:
        np.testing.assert_array_equal(session.segmentation() == 0, np.isin(SUPERPIXELS, [2, 20]))
        for refused in (lambda: session.merge(2, 3), lambda: session.mark_done(2)):
            with pytest.raises(InputError, match="not a cell"):
                refused()
        asked = 0
        while query := session.next_query():
            assert not {2, 20} & set(query.superpixels)
            session.answer(False)
            asked += 1
        assert_obeyed(session)
        session.mark_not_cell([20], False)
        np.testing.assert_array_equal(session.segmentation() == 0, SUPERPIXELS == 2)
        for _ in range(asked + 2):
            session.undo()
        session.run_round()
        np.testing.assert_array_equal(session.segmentation() > 0, before > 0)


def test_it_is_carried_over_to_other_superpixels():
    session = whole()
    session.mark_not_cell([2])
    session.recompute(superpixels=2 * SUPERPIXELS + np.indices(SUPERPIXELS.shape)[0] // 3 % 2)
    np.testing.assert_array_equal(session.segmentation() == 0, SUPERPIXELS == 2)
