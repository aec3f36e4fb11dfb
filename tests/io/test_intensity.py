import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_activeedge.errors import InputError
from napari_activeedge.io import (
    as_volume,
    intensity_range,
    probability_scale,
    to_uint8,
)
from tests.io import forms


def stretched(array):
    return to_uint8(array, intensity_range(as_volume(array)))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 240), st.integers(8, 255), st.sampled_from([40, 300]))
def test_every_type_and_range_gives_the_same_bytes(low, span, size):
    image = np.random.default_rng(low).integers(low, min(low + span, 255) + 1, (size, size))
    expected = stretched(image.astype(np.uint8))
    assert (expected.min(), expected.max()) == (0, 255)
    for copy in (
        (image * 257).astype(np.uint16),
        (image * 16 - 2000).astype(np.int16),
        (image - 128).astype(np.int8),
        (image / 255).astype(np.float32),
        image * 1e-9 - 3e-8,
        image << 40,
    ):
        np.testing.assert_array_equal(stretched(copy), expected)


def test_hot_pixels_and_padding_do_not_flatten_the_picture():
    image = np.random.default_rng(0).normal(30_000, 300, (200, 200)).astype(np.uint16)
    image[:50], image[70, :9] = 0, 65535
    assert stretched(image)[100:].std() > 15


def test_lazy_and_loaded_volumes_have_one_range(tmp_path):
    image = np.random.default_rng(0).normal(size=(30, 200, 200)).astype(np.float32)
    limits = intensity_range(as_volume(forms.hdf5(image.T, tmp_path), axes="xyz"))
    assert limits == intensity_range(as_volume(image)) == pytest.approx((-3.09, 3.09), abs=0.1)


def test_a_nearly_blank_volume_keeps_what_it_has():
    image = np.full((30, 200, 200), 7, np.uint8)
    assert not stretched(image).any()
    image[0, 0, 0] = 9
    assert stretched(image)[0, 0, 0] == 255


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_nan_is_refused_wherever_it_is(bad):
    image = np.random.default_rng(0).random((30, 200, 200), np.float32)
    image[0, 0, 1] = bad
    with pytest.raises(InputError, match="NaN or infinite"):
        stretched(image)


def test_probabilities_in_every_range():
    levels = np.arange(256).reshape(16, 16)
    for copy in (levels / 255, levels.astype("u1"), levels * 1.0, (levels * 257).astype("u2")):
        scale = probability_scale(as_volume(copy))
        np.testing.assert_array_equal(to_uint8(copy, (0.0, scale)), levels)
    assert probability_scale(as_volume(levels > 9)) == 1


@pytest.mark.parametrize(("low", "high"), [(-8, 8), (0, 6), (0, 1e6)])
def test_logits_and_distances_are_no_probabilities(low, high):
    with pytest.raises(InputError, match="does not hold probabilities"):
        probability_scale(as_volume(np.linspace(low, high, 100).reshape(10, 10)))
