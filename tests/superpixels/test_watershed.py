from collections import defaultdict
from itertools import pairwise, product, starmap

import numpy as np
import pytest
from skimage.measure import label

from napari_activeedge import metrics, samples
from napari_activeedge._work import limit_threads, silent
from napari_activeedge.errors import InputError
from napari_activeedge.superpixels import (
    SuperpixelSettings,
    cut_superpixel,
    fit_superpixels,
    superpixel_reach,
)
from napari_activeedge.superpixels._basins import MASKED
from napari_activeedge.superpixels.watershed import _measure, flood


def make_superpixels(*arguments, **keywords):
    return fit_superpixels(*arguments, **keywords)[0]


@pytest.fixture(scope="module")
def sample():
    return samples.synthetic(shape=(32, 128, 128), seed=0)


def distance(a, b):
    return sum(metrics.split_vi(metrics.overlaps(a, b)))


def assert_dense_and_connected(labels):
    assert labels.dtype == np.uint32
    assert label(labels, connectivity=1).max() == labels.max() == len(np.unique(labels[labels > 0]))


def plain_basins(height):
    def lowest(voxel):
        near = [voxel]
        for axis, step in product(range(3), (-1, 1)):
            if 0 <= voxel[axis] + step < height.shape[axis]:
                near.append(tuple(v + step * (a == axis) for a, v in enumerate(voxel)))
        return min(near, key=lambda v: (height[v], v))

    basins = np.zeros(height.shape, int)
    for voxel in zip(*np.nonzero(height != MASKED), strict=True):
        end = voxel
        while lowest(end) != end:
            end = lowest(end)
        basins[voxel] = 1 + np.ravel_multi_index(end, height.shape)
    return basins


@pytest.mark.parametrize("seed", range(12))
def test_basins_are_those_of_steepest_descent(seed):
    random = np.random.default_rng(seed)
    height = random.integers(0, random.choice([2, 6, 60000]), random.integers(1, 9, 3), np.uint16)
    height.ravel()[1:][random.random(height.size - 1) < 0.15] = MASKED
    with limit_threads(1 + seed % 4):
        labels, _ = flood(height, size=0)
    np.testing.assert_array_equal(labels == 0, height == MASKED)
    assert distance(labels, plain_basins(height)) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_borders_are_added_up_over_strips_and_parts(seed):
    random = np.random.default_rng(seed)
    shape = 3, 19, random.choice([4, 1100])  # the wider planes fall into three strips
    labels = random.integers(0, 300, shape, np.uint32)
    height = random.integers(0, 60000, shape, np.uint16)
    expected = defaultdict(lambda: [0, 0])
    for axis in range(3):
        a, h = np.moveaxis(labels, axis, 0), np.moveaxis(height, axis, 0)
        sides = np.minimum(a[1:], a[:-1]), np.maximum(a[1:], a[:-1]), np.maximum(h[1:], h[:-1])
        for low, high, level in zip(*(side.ravel().tolist() for side in sides), strict=True):
            if 0 < low < high:
                expected[low << 32 | high][0] += 1
                expected[low << 32 | high][1] += level
    cuts = [0, *sorted(random.integers(0, 58, 3)), 57]
    _, ends, borders = _measure(labels, height, 299, [*starmap(slice, pairwise(cuts))], silent)
    assert [low << 32 | high for low, high in ends.tolist()] == sorted(expected)
    sums = [sums for _, sums in sorted(expected.items())]
    assert np.rint(borders * (1, 255 * 256)).tolist() == sums


def test_wide_planes_drain_as_narrow_ones_do():
    height = np.random.default_rng(0).permutation(3 * 18 * 1100).astype(np.uint16)
    height = height.reshape(3, 18, 1100)
    turned = flood(np.ascontiguousarray(height.T), size=0)[0].T
    assert distance(flood(height, size=0)[0], turned) == pytest.approx(0, abs=1e-9)


def test_the_faintest_border_gives_way_first():
    height = np.zeros((1, 12, 32), np.uint16)
    height[..., [8, 16, 24]] = 50000, 9000, 30000
    rooms = np.s_[0, 0, [4, 12, 20, 28]]
    assert flood(height, 0, count=3)[0][rooms].tolist() == [1, 2, 2, 3]
    assert flood(height, 0, count=2)[0][rooms].tolist() == [1, 2, 2, 2]


def test_superpixels_respect_the_cells_of_a_raw_image(sample):
    labels = make_superpixels(sample.image)
    assert_dense_and_connected(labels)
    inside = np.where(sample.classes == 1, 0, sample.truth)
    assert metrics.split_vi(metrics.overlaps(labels, inside))[1] < 0.1
    assert labels.max() < 10 * len(np.unique(sample.truth))


def test_a_larger_size_gives_fewer_superpixels_and_never_specks():
    noise = np.random.default_rng(0).integers(0, 256, (1, 150, 150), np.uint8)
    counts = []
    for size in (4, 16, 40):
        labels = make_superpixels(noise, None, SuperpixelSettings(size=size))
        assert np.bincount(labels.ravel())[1:].min() >= (size / 4) ** 2
        counts.append(labels.max())
    assert counts[0] > counts[1] > counts[2] > 1


def test_a_count_is_met_in_the_volume_or_in_each_slice(sample):
    assert make_superpixels(sample.image, None, SuperpixelSettings(count=77)).max() == 77
    labels = make_superpixels(sample.image[:3], None, SuperpixelSettings(count=20, per_slice=True))
    assert [np.unique(plane).tolist() for plane in labels] == np.arange(1, 61).reshape(
        3, 20
    ).tolist()


def test_thick_sections_are_taken_one_by_one(sample):
    labels = make_superpixels(sample.image[:3], voxel_size=(40, 4, 4))
    assert labels[0].max() < labels[1].min()
    np.testing.assert_array_equal(labels[:1], make_superpixels(sample.image[:1]))


def test_bright_membranes_and_threads_change_nothing(sample):
    with limit_threads(1):
        dark = make_superpixels(sample.image)
    with limit_threads(5):
        np.testing.assert_array_equal(make_superpixels(~sample.image, membranes="bright"), dark)


@pytest.mark.parametrize("per_slice", [False, True])
def test_the_mask_is_filled_and_nothing_else(sample, per_slice):
    image, mask = sample.image[:6], sample.truth[:6] % 3 > 0
    mask[2] = False
    labels = make_superpixels(image, None, SuperpixelSettings(per_slice=per_slice), mask=mask)
    np.testing.assert_array_equal(labels > 0, mask)
    assert_dense_and_connected(labels)


def test_a_block_with_its_halo_agrees_with_the_whole(sample):
    settings = SuperpixelSettings()
    halo = superpixel_reach(settings, None)[2]
    block = make_superpixels(sample.image[..., : 64 + halo])
    assert distance(block[..., :64], make_superpixels(sample.image)[..., :64]) < 0.1


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 9), (9, 1, 1), (5, 40, 40)])
def test_a_constant_image_is_one_superpixel(shape):
    assert np.all(make_superpixels(np.full(shape, 7, np.uint8)) == 1)


@pytest.mark.parametrize(
    "values",
    [{"size": 0}, {"size": np.nan}, {"count": 2.5}, {"method": "slic"}, {"per_slice": "no"}],
)
def test_bad_settings_are_named(values):
    with pytest.raises(InputError, match=next(iter(values))):
        SuperpixelSettings(**values)


def test_a_cut_follows_the_membrane_and_fills_the_superpixel():
    mask, membrane = np.ones((3, 12, 30), bool), np.zeros((3, 12, 30), np.uint8)
    membrane[..., 20] = 200
    mask[:, 9] = False  # what lies beyond holds no stroke
    seeds = np.zeros(mask.shape, np.uint8)
    seeds[1, 2, 1], seeds[0, 2, 23], seeds[1, 9, 5] = 1, 2, 2
    parts = cut_superpixel(mask, membrane, seeds)
    np.testing.assert_array_equal(parts > 0, mask)
    assert np.all(parts[..., :20][mask[..., :20]] == 1)
    assert np.all(parts[..., 21:][mask[..., 21:]] == 2)
    seeds[0] = 0
    with pytest.raises(InputError, match="each side"):
        cut_superpixel(mask, membrane, seeds)
