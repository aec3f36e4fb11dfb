import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from skimage.measure import label
from skimage.segmentation import watershed

from napari_activeedge._work import limit_threads
from napari_activeedge.errors import InputError
from napari_activeedge.io import as_volume, dense_labels, has_lines, read_labels, restarts_in_slices
from napari_activeedge.samples import synthetic


@pytest.fixture(scope="module")
def sample():
    return synthetic((30, 96, 96))


def reference(labels, per_slice):
    if per_slice:
        pieces = np.stack([label(plane, connectivity=1) for plane in labels])
        pieces += (pieces > 0) * labels[0].size * np.arange(len(labels))[:, None, None]
    else:
        pieces = label(labels, connectivity=1)
    found = []
    for piece in np.unique(pieces[pieces > 0]):
        first = tuple(np.argwhere(pieces == piece)[0])
        found.append((first[0] if per_slice else 0, labels[first], first, piece))
    dense = np.zeros(labels.shape, int)
    for node, (*_, piece) in enumerate(sorted(found), 1):
        dense[pieces == piece] = node
    return dense


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    arrays(np.uint8, array_shapes(min_dims=3, max_dims=3, max_side=6), elements=st.integers(0, 3)),
    st.sampled_from(["u1", "i2", ">u4", "u8", "f4"]),
    st.booleans(),
)
def test_pieces_are_those_of_scikit_image(labels, dtype, per_slice):
    dense, ids = dense_labels(labels.astype(dtype), per_slice=per_slice)
    np.testing.assert_array_equal(dense, reference(labels, per_slice or restarts_in_slices(labels)))
    np.testing.assert_array_equal(ids[dense], labels)
    assert (dense.dtype, ids.dtype, len(ids)) == (np.uint32, np.uint64, dense.max() + 1)


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_huge_ids_stay_apart_on_any_number_of_threads(sample, threads):
    with limit_threads(threads):
        dense, ids = dense_labels(sample.truth + np.uint64(2**63))
    np.testing.assert_array_equal(dense, sample.truth)
    assert ids[1:].tolist() == [2**63 + i for i in range(1, len(ids))]


def test_negative_ids_can_be_restored():
    labels = np.array([[[-1, 0, 5, -7]]], np.int8)
    dense, ids = dense_labels(labels)
    np.testing.assert_array_equal(ids.astype(np.int64)[dense], labels)


def test_ids_that_restart_in_each_slice_are_not_joined(sample):
    restarting = np.stack([label(plane, connectivity=1) for plane in sample.truth])
    assert restarts_in_slices(restarting)
    assert restarts_in_slices(as_volume(restarting))
    assert dense_labels(restarting)[0].max() == restarting.max(axis=(1, 2)).sum()
    assert not restarts_in_slices(sample.truth)
    assert not restarts_in_slices(np.stack([restarting[0]] * 5))


def test_lines_of_zero_are_told_from_background(sample):
    plane = sample.truth[0].astype(int)
    seeds = plane * (sample.classes[0] != 1)
    assert has_lines(watershed(sample.classes[0] == 1, seeds, watershed_line=True)[None])
    plane[40, 40] = plane[:20] = 0
    assert not has_lines(plane[None])


def test_an_image_is_not_taken_for_labels(sample):
    with pytest.raises(InputError, match="looks like an image"):
        dense_labels(sample.image)


@pytest.mark.parametrize(
    ("value", "message"), [(0.5, "fractions"), (np.nan, "NaN"), (2.0**25, "cannot tell them apart")]
)
def test_floats_that_are_no_ids(value, message):
    with pytest.raises(InputError, match=message):
        read_labels(as_volume(np.array([[1, value], [1, 2]], np.float32), role="labels"))
