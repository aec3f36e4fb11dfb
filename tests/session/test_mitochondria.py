"""Single mitochondria, their cells, and their exports."""

import csv

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from napari_activeedge import InputError, Options, Session
from napari_activeedge._work import silent
from napari_activeedge.session.results import mitochondria

SHAPE = (12, 48, 48)
#: Two cells side by side, of two superpixels each.
SUPERPIXELS = (np.indices(SHAPE)[2] // 12 + 1).astype(np.uint16)
CELLS = (SUPERPIXELS + 1) // 2


def start(mito, cells=CELLS, options=None, **keywords):
    maps = np.stack([np.zeros(SHAPE, np.uint8), mito.astype(np.uint8)], axis=-1)
    maps[:, :, 23:25, 0] = 255
    image = 200 - maps[..., 0] // 2 + np.random.default_rng(0).integers(0, 9, SHAPE, np.uint8)
    options = Options(membrane_channel=0, mito_channel=1, voxel_size=(4, 2, 2), **options or {})
    given = {"segmentation": cells, "probabilities": maps}
    return Session.create(image, **given, options=options, autosave=False, **keywords)


def three_and_a_speck():
    mito = np.zeros(SHAPE)
    mito[2:6, 4:10, 8:16] = mito[2:10, 30:34, 2:6] = 240
    mito[4:6, 20:24, 26:40] = 220
    mito[8, 40:42, 40:42] = 140
    return mito


@pytest.mark.parametrize("blocks", [{}, {"block_shape": (8, 32, 32), "workers": 0}])
def test_each_mitochondrion_is_counted_in_its_cell_and_exported(tmp_path, blocks):
    with start(three_and_a_speck(), **blocks) as session:
        session.export(tmp_path / "bodies.csv", "bodies")
        session.export(tmp_path / "all.tif", "mitochondria")
        session.export(tmp_path / "second.tif", "mitochondria", bodies=[2])
    with open(tmp_path / "bodies.csv", encoding="utf-8-sig") as file:
        rows = [(row["mitochondria"], row["mitochondria_volume"]) for row in csv.DictReader(file)]
    assert [tuple(map(float, row)) for row in rows] == [(2, (192 + 128) * 16), (1, 112 * 16)]
    labels = tifffile.imread(tmp_path / "all.tif")
    assert sorted(np.bincount(labels.ravel())[1:]) == [112, 128, 192]
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "second.tif"), labels * (CELLS == 2))


def test_a_membrane_parts_two_mitochondria_and_they_follow_a_merge():
    mito = np.zeros(SHAPE)
    mito[2:6, 4:10, 16:32] = 230
    with start(mito) as session:
        found = session.engine.reports.plan_mitochondria()(silent)
        assert sorted(found.cells(session.engine.bodies)) == [0, 1, 2]
        session.merge((0, 0, 0), (0, 0, 47))
        assert len(set(found.cells(session.engine.bodies)[1:])) == 1


@pytest.mark.parametrize("per_slice", [None, True])
def test_tiles_give_the_pieces_of_the_whole_volume(monkeypatch, per_slice):
    monkeypatch.setattr(mitochondria, "_TILE", (5, 11, 13))
    noise = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=SHAPE), 1.5)
    mito = np.clip(60 + 2500 * noise, 0, 255).astype(np.uint8)
    mito[:, :, 23:25] = 0
    with start(mito, options={"per_slice": per_slice}) as session:
        labels = np.asarray(session.engine.reports.plan_mitochondria()(silent).labels)
    neighbours = ndimage.generate_binary_structure(3, 1)
    neighbours[[0, 2]] &= not per_slice
    pieces, count = ndimage.label(mito > 127, neighbours)
    sure = ndimage.mean(mito, pieces, range(count + 1)) > 0.75 * 255
    expected = pieces * sure[pieces]
    assert 3 < sure.sum() < count
    pairs = np.unique([labels.ravel(), expected.ravel()], axis=1)
    assert pairs.shape[1] == labels.max() + 1 == sure.sum() + 1


def test_without_a_map_of_mitochondria_the_export_says_how_to_get_one(tmp_path):
    image = np.random.default_rng(0).integers(0, 255, SHAPE, np.uint8)
    session = Session.create(image, superpixels=SUPERPIXELS, autosave=False)
    with pytest.raises(InputError, match="no map of mitochondria"):
        session.export(tmp_path / "a.tif", "mitochondria")
