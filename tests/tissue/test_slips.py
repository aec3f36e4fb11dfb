"""Large sections are binned for the search, and their shifts are still found to the pixel."""

import numpy as np
import pytest
from scipy import ndimage
from skimage.transform import downscale_local_mean

from napari_activeedge.tissue.appearance import SampledPlane, binned
from napari_activeedge.tissue.slips import Slip, _Section, find_slips


@pytest.mark.parametrize(("side", "step"), [(100, 1), (321, 2), (485, 3), (1283, 8)])
def test_a_bin_is_the_mean_of_its_pixels_and_known_only_if_all_are_tissue(side, step):
    rng = np.random.default_rng(side)
    image = rng.integers(256, size=(side, side + 7), dtype=np.uint8)
    tissue = rng.random(image.shape) > 0.01
    section = _Section(SampledPlane(image[None], tissue[None]))
    whole_bins = tuple(slice(length - length % step) for length in image.shape)
    means = downscale_local_mean(image[whole_bins], step)
    np.testing.assert_allclose(binned(image, section.step), means, rtol=1e-6)
    gaps = downscale_local_mean(~tissue[whole_bins], step)
    np.testing.assert_array_equal(section.known, gaps == 0)


@pytest.mark.parametrize("side", [321, 650])
def test_a_shift_between_large_sections_is_found_to_the_pixel(side):
    noise = np.random.default_rng(side).normal(size=(side + 40, side + 40))
    picture = np.where(ndimage.gaussian_filter(noise, 4) > 0, 200, 60).astype(np.uint8)
    tissue = np.ones((1, side, side), bool)
    corners = [(30, 0), (30, 0), (7, 37), (7, 37)]
    sections = [SampledPlane(picture[None, y : y + side, x : x + side], tissue) for y, x in corners]
    assert find_slips(sections) == (Slip(2, 23, -37),)
