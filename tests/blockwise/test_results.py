"""Blocks give what the whole volume gives. These run in the test's own process."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from scipy.ndimage import maximum_filter
from skimage.measure import label

from napari_activeedge import (
    InputError,
    Options,
    SuperpixelSettings,
    evaluate,
    open_volume,
    segment,
    segment_blockwise,
    synthetic,
    train,
    write_volume,
)

BLOCK = (11, 40, 32)  # leaves a last block one voxel thin
NONE = {"threshold": 0}  # merges nothing


@pytest.fixture
def both(tmp_path):
    def run(image, model, block_shape=BLOCK, **keywords):
        output = tmp_path / "labels.ome.zarr"
        segment_blockwise(image, model, output, block_shape=block_shape, workers=0, **keywords)
        return np.asarray(open_volume(output).data), segment(image, model, **keywords)

    return run


FORMS = {
    "plain": lambda labels: labels,
    "huge ids": lambda labels: np.uint64(2**64 - 1) - labels.astype(np.uint64) * np.uint64(2**50),
    "floats": lambda labels: labels.astype(np.float32),
    "one id in several pieces": lambda labels: 1000 * (labels % 23) + 1,
    "lines of 0": lambda labels: labels * (labels == maximum_filter(labels, 2)),
    "ids restart": lambda labels: np.stack([label(plane, connectivity=1) for plane in labels]),
}


@pytest.mark.parametrize("form", FORMS)
def test_given_superpixels_give_exactly_the_labels_of_the_whole_volume(
    both, sample, superpixels, model, form
):
    given = {"superpixels": FORMS[form](superpixels)}
    blocks, whole = both(sample.image, model, **given)
    np.testing.assert_array_equal(blocks, whole)
    assert (
        3
        < len(np.unique(whole))
        < len(np.unique(segment(sample.image, model, **given, merge=NONE)))
    )


@pytest.mark.parametrize("method", ["delayed", "mean", "multicut"])
def test_every_method_agrees_under_a_mask(both, sample, superpixels, model, method):
    mask = np.ones(superpixels.shape, bool)
    mask[:, :43, :35] = False  # whole blocks are empty
    blocks, whole = both(
        sample.image, model, superpixels=superpixels, mask=mask, merge={"method": method}
    )
    np.testing.assert_array_equal(blocks, whole)
    np.testing.assert_array_equal(blocks > 0, mask)


def test_lazy_arrays_and_probabilities_agree_without_a_model(both, sample, superpixels):
    membrane = da.from_array((sample.classes == 1).astype(np.float32), chunks=16)
    image = da.from_array(sample.image.astype(np.uint16) * 257, chunks=25)
    blocks, whole = both(image, None, superpixels=superpixels, probabilities=membrane)
    np.testing.assert_array_equal(blocks, whole)
    assert 3 < len(np.unique(whole)) < superpixels.max()


def test_a_pixel_classifier_agrees_slice_by_slice(both, sample, superpixels):
    strokes = sample.classes * (np.random.default_rng(0).random(sample.classes.shape) < 0.01)
    given = {"superpixels": superpixels[:3], "options": Options(per_slice=True)}
    model = train(sample.image[:3], sample.truth[:3], scribbles=strokes[:3], **given, method="flat")
    blocks, whole = both(sample.image[:3], model, (2, 40, 40), **given)
    np.testing.assert_array_equal(blocks, whole)
    assert not np.intersect1d(blocks[0], blocks[1]).size


def test_superpixels_made_in_blocks_are_joined_across_the_faces(both, sample, model):
    blocks, whole = both(sample.image, model, merge=NONE)
    assert evaluate(blocks, whole)["vi"] < 0.1
    cut = whole + (np.indices(whole.shape)[1] >= BLOCK[1]) * whole.max()
    assert evaluate(cut, whole)["vi"] > 0.2  # what one unjoined face alone would cost


@pytest.mark.parametrize("method", ["watershed", "salient"])
def test_a_2d_image_with_a_count_of_superpixels(both, method):
    options = Options(superpixels=SuperpixelSettings(method, count=60))
    image = synthetic((128, 128)).image
    blocks, _ = both(image, None, (64, 128), options=options, merge=NONE)
    assert blocks.shape == image.shape
    assert blocks.min() > 0
    assert 45 <= len(np.unique(blocks)) <= 80


@pytest.mark.parametrize("name", ["out.ome.zarr", "out.h5:labels/bodies", "out.tif"])
def test_from_hdf5_to_any_output_with_its_voxel_size(tmp_path, sample, superpixels, model, name):
    source, output = tmp_path / "image.h5", f"{tmp_path}/{name}"
    write_volume(source, sample.image, voxel_size=(8, 8, 8), unit="nm")
    path = segment_blockwise(source, model, output, superpixels=superpixels, workers=0)
    result = open_volume(output)
    assert (result.voxel_size, result.unit) == ((8, 8, 8), "nm")
    np.testing.assert_array_equal(result.data, segment(source, model, superpixels=superpixels))
    assert set(tmp_path.iterdir()) == {source, path}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"block_shape": (8, 8)}, "three whole numbers"),
        ({"block_shape": (8, 0, 8)}, "three whole numbers"),
        ({"block_shape": 64}, "three whole numbers"),
        ({"workers": -1}, "number of workers"),
        ({"mask": np.zeros((20, 72, 65), bool)}, "0 everywhere"),
        ({"superpixels": np.ones((20, 72, 64), int)}, "shapes differ"),
    ],
)
def test_bad_settings_are_named(tmp_path, sample, model, keywords, message):
    with pytest.raises(InputError, match=message):
        segment_blockwise(sample.image, model, tmp_path / "out.zarr", **{"workers": 0} | keywords)
    assert not (tmp_path / "out.zarr").exists()


def test_shape_features_and_blocks_beyond_memory_are_refused(tmp_path, sample, model, monkeypatch):
    shaped = replace(model, recipe=replace(model.recipe, shape_features=True))
    with pytest.raises(InputError, match="Shape features"):
        segment_blockwise(sample.image, shaped, tmp_path / "out.zarr")
    monkeypatch.setenv("ACTIVEEDGE_MEMORY_GB", "0.5")
    with pytest.raises(InputError, match="fewer workers"):
        segment_blockwise(sample.image, model, tmp_path / "out.zarr", block_shape=BLOCK, workers=4)
    assert not any(tmp_path.iterdir())
