import numpy as np
import pytest
from scipy import ndimage

from napari_activeedge.pixels import filters
from napari_activeedge.pixels.bank import FilterBank
from napari_activeedge.pixels.tiles import box_shape, mirrored, tiles, whole

SPACINGS = [(1.0, 1.0, 1.0), (2.5, 1.0, 1.0), (np.inf, 1.0, 1.5)]


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize("shape", [(9, 20, 700), (1, 3, 2)])
def test_smoothing_is_scipys(spacing, shape):
    image = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    block = mirrored(image, whole(shape), filters.reach(1.6, spacing))
    expected = ndimage.gaussian_filter(image.astype(float), 1.6 / np.array(spacing), truncate=2.5)
    np.testing.assert_allclose(filters.smooth(block, 1.6, spacing), expected, atol=1e-3)


@pytest.mark.parametrize("spacing", SPACINGS)
def test_curvatures_of_a_quadric_are_in_physical_units(spacing):
    axes = filters.filtered_axes(spacing)
    form = np.random.default_rng(1).normal(size=(len(axes),) * 2)
    form += form.T
    places = np.stack([np.indices((5, 5, 5))[a] * spacing[a] for a in axes], axis=-1)
    block = (np.einsum("...i,ij,...j", places, form, places) / 2).astype(np.float32)
    found = filters.eigenvalues(filters.hessian(block, spacing))
    for plane, value in zip(found, np.linalg.eigvalsh(form)[::-1], strict=True):
        np.testing.assert_allclose(plane, value, atol=1e-3)


@pytest.mark.parametrize("spacing", SPACINGS)
def test_the_gradient_is_numpys(spacing):
    block = np.random.default_rng(5).normal(size=(5, 8, 21)).astype(np.float32)
    for axis, found in zip(
        filters.filtered_axes(spacing), filters.gradient(block, spacing), strict=True
    ):
        expected = filters.centre(np.gradient(block, spacing[axis], axis=axis), found.shape)
        np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_eigenvalues_match_lapack_even_when_repeated():
    matrices = np.random.default_rng(2).normal(size=(500, 3, 3))
    matrices += matrices.transpose(0, 2, 1)
    matrices[:4] = [np.zeros((3, 3)), np.eye(3), np.diag([1, 1, -2]), np.diag([5, 0, 0])]
    parts = [
        matrices[:, i, j].astype(np.float32)
        for i, j in [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]
    ]
    expected = np.linalg.eigvalsh(matrices)[:, ::-1]
    np.testing.assert_allclose(np.transpose(filters.eigenvalues(parts)), expected, atol=5e-3)


@pytest.mark.parametrize("spacing", SPACINGS)
def test_a_tiles_features_are_those_of_the_whole(spacing):
    image = np.random.default_rng(3).integers(0, 256, (7, 30, 41), np.uint8)
    bank = FilterBank.default(spacing)
    everything = bank.features(image, whole(image.shape)).reshape(-1, *image.shape)
    assert np.isfinite(everything).all()
    for tile in tiles(whole(image.shape), (4, 30, 21)):
        part = bank.features(image, tile).reshape(-1, *box_shape(tile))
        np.testing.assert_array_equal(part, everything[:, *tile])


@pytest.mark.parametrize("spacing", SPACINGS)
def test_exposing_features_is_filtering_the_exposed_image(spacing):
    image = np.random.default_rng(4).integers(0, 100, (3, 9, 9), np.uint8)
    bank, box, ones = FilterBank.default(spacing), whole(image.shape), np.ones(image.size)
    exposed = bank.exposed(bank.features(image, box).T, 2 * ones, 133 * ones)
    np.testing.assert_allclose(exposed, bank.features(2 * image + 5, box).T, atol=1e-2)


def test_tiles_cover_each_voxel_once():
    covered = np.zeros((5, 129, 7), int)
    for tile in tiles(whole(covered.shape), (2, 128, 7)):
        assert np.all(np.less_equal(box_shape(tile), (2, 128, 7)))
        covered[tile] += 1
    assert np.all(covered == 1)
