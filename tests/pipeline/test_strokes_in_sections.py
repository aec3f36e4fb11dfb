"""In serial sections, strokes tune the built-in network, so that they help in other sections."""

import numpy as np
import pytest

import napari_activeedge as ae
from benchmarks.common import load, start
from benchmarks.network import aimed_strokes
from napari_activeedge.pipeline.sources import network
from tests.pipeline.cases import noisy

SAMPLE = noisy((4, 128, 128), seed=3)


def test_strokes_on_errors_improve_the_bodies_of_unpainted_sections(shared_data):
    data = load("snemi").crop(np.s_[20:32])
    strokes = aimed_strokes(data)
    unpainted, errors = ~strokes.any(axis=(1, 2)), []
    for scribbles in (None, strokes):
        with start(data, ae.LearnSettings(), scribbles=scribbles) as session:
            bodies, truth = session.segmentation()[unpainted], data.truth[unpainted]
            errors.append(ae.evaluate(bodies, truth, per_slice=True)["vi"])
    assert errors[1] < 0.85 * errors[0]


def test_traced_cells_tune_it_as_strokes_do(brief_training, monkeypatch):
    monkeypatch.setattr(network, "_LEAST_VOXELS", SAMPLE.image.size)
    traced = SAMPLE.truth * (np.arange(4) == 1)[:, None, None]
    options = ae.Options(voxel_size=(30, 6, 6))
    with ae.Session.create(SAMPLE.image, traced=traced, options=options) as session:
        assert session.engine.prepared.recipe.adapted


@pytest.mark.parametrize(
    ("wrong", "options", "voxels", "tuned"),
    [
        (True, {}, 0, True),
        (True, {"network": True}, 0, True),
        (False, {}, 0, False),
        (True, {}, 1, False),
        (True, {"network": False}, 0, False),
        (True, {"voxel_size": (6, 6, 6)}, 0, False),
    ],
)
def test_only_strokes_on_errors_in_enough_sections_tune_it(
    wrong, options, voxels, tuned, brief_training, monkeypatch
):
    monkeypatch.setattr(network, "_LEAST_VOXELS", SAMPLE.image.size + voxels)
    options = ae.Options(**{"voxel_size": (30, 6, 6)} | options)
    plain = ae.membrane_probabilities(SAMPLE.image, options=options)
    strokes = np.zeros_like(plain)
    strokes[1, 60] = (plain[1, 60] < 20) * (1 if wrong else 2)
    with ae.Session.create(SAMPLE.image, scribbles=strokes, options=options) as session:
        prepared = session.engine.prepared
        assert bool(prepared.recipe.adapted) == tuned
        assert (np.asarray(prepared.membrane)[strokes > 0].mean() > 127) == wrong
