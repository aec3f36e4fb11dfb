import numpy as np
import pytest
from scipy import ndimage

from napari_activeedge.pipeline.resampling import Resampling
from napari_activeedge.pixels.tiles import whole, within

VOLUME = np.random.default_rng(0).integers(0, 256, (6, 12, 10), np.uint8)


def test_shrinking_averages_and_growing_interpolates():
    half, double = Resampling(VOLUME.shape, (3, 12, 10)), Resampling(VOLUME.shape, (6, 24, 10))
    means = VOLUME.reshape(3, 2, 12, 10).mean(axis=1)
    assert np.abs(half.smooth(VOLUME, whole(half.target)) - means).max() <= 0.5
    zoomed = ndimage.zoom(VOLUME / 1, (1, 2, 1), order=1, grid_mode=True, mode="nearest")
    assert np.abs(double.smooth(VOLUME, whole(double.target)) - zoomed).max() <= 0.501
    np.testing.assert_array_equal(double.nearest(VOLUME, whole(double.target)), VOLUME.repeat(2, 1))


@pytest.mark.parametrize("seed", range(20))
def test_a_box_is_that_part_of_the_whole(seed):
    random = np.random.default_rng(seed)
    resampling = Resampling(VOLUME.shape, tuple(random.integers(1, 25, 3).tolist()))
    box = tuple(slice(*np.sort(random.choice(n + 1, 2, replace=False))) for n in resampling.target)
    everything = whole(resampling.target)
    for method in (resampling.smooth, resampling.nearest):
        expected = method(VOLUME[resampling.source_box(everything)], everything)
        found = method(VOLUME[resampling.source_box(box)], box)
        np.testing.assert_array_equal(found, expected[within(box, everything)])
