"""What the answers teach holds where nobody answered, and is what a saved model applies."""

import numpy as np
import pytest

import napari_activeedge as ae
from benchmarks.common import load, unseen_weights
from tests.pipeline.cases import SMALL, noisy


@pytest.mark.parametrize(
    ("name", "seen", "other", "error_rate", "share"),
    [
        # So small a part of the sections teaches little. benchmarks.teaching has a realistic one.
        ("snemi-wide", np.s_[:24, :350, :350], np.s_[:24, 350:, 500:], 0.1, 1.1),
        ("medulla", np.s_[125:], np.s_[:125], 0.0, 0.9),
    ],
)
def test_a_model_helps_elsewhere_or_does_little_harm(
    shared_data, name, seen, other, error_rate, share
):
    data = load(name)
    seen, other, options = data.crop(seen), data.crop(other), ae.Options(voxel_size=data.voxel_size)
    with unseen_weights(name):
        first = ae.Session.create(other.image, options=options, autosave=False).segmentation()
        session = ae.Session.create(seen.image, options=options, autosave=False)
        ae.simulate(session, seen.truth, 150, error_rate=error_rate, errors="sticky")
        taught = ae.segment(other.image, session.model(), options=options)
    before, after = (ae.evaluate(labels, other.truth)["vi"] for labels in (first, taught))
    assert after < share * before


def test_whole_cells_in_real_sections_stay_apart(shared_data):
    data = load("vnc/test").crop(np.s_[:2])
    given = {"superpixels": data.truth, "options": ae.Options(per_slice=True)}
    first = ae.Session.create(data.image, **given, autosave=False).segmentation()
    assert ae.evaluate(first, data.truth, per_slice=True)["vi"] < 0.05


@pytest.mark.parametrize("voxel_size", [(6, 6, 6), (30, 6, 6)])
def test_the_model_of_the_first_preview_gives_that_preview(voxel_size, tmp_path):
    image, options = noisy((24, 96, 96), seed=1).image, ae.Options(voxel_size=voxel_size)
    session = ae.Session.create(image, options=options, autosave=False)
    session.model().save(tmp_path / "a.model")
    assert "bodies" in ae.Model.load(tmp_path / "a.model").forest.companions
    applied = ae.segment(image, tmp_path / "a.model", options=options)
    assert ae.evaluate(applied, session.segmentation())["vi"] == 0


def test_a_model_has_learnt_from_answers_that_were_just_imported(tmp_path):
    image, truth, _ = noisy((256, 256), seed=1)
    answered, other = (ae.Session.create(image, options=SMALL, autosave=False) for _ in range(2))
    ae.simulate(answered, truth, 40)
    answered.export(tmp_path / "answers.csv", "answers")
    untaught = other.model().forest
    other.import_answers(tmp_path / "answers.csv")
    taught = other.model().forest
    assert not taught.equals(untaught)
    other.run_round()
    assert taught.equals(other.model().forest)
