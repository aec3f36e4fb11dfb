import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import label

from napari_activeedge import metrics
from napari_activeedge._work import limit_threads
from napari_activeedge.errors import InputError
from napari_activeedge.superpixels import SuperpixelSettings
from napari_activeedge.superpixels import salient_edges as edges
from napari_activeedge.superpixels.salient import (
    appearance_clusters,
    salient_superpixels,
    salient_watershed,
)
from napari_activeedge.superpixels.salient_edges import MR8_NAMES, mr8


def tiles(seed=0, noise=12):
    """Four noisy squares of which the diagonal pairs look alike, and their labels."""
    truth = np.kron([[1, 2], [3, 4]], np.ones((48, 48), int)).astype(np.uint32)
    grey = np.array([0, 60, 190, 190, 60])[truth]
    noisy = grey + np.random.default_rng(seed).normal(0, noise, truth.shape)
    return noisy.clip(0, 255).astype(np.uint8), truth


def test_half_disc_gradients_match_histograms_counted_pixel_by_pixel():
    bins = np.random.default_rng(0).integers(0, 4, (9, 9))
    found = edges.half_disc_gradients(bins, radius=4)[:, 4, 4]
    y, x = np.mgrid[-4:5, -4:5]
    disc = (y**2 + x**2 <= 16) & ((y != 0) | (x != 0))
    for orientation in range(8):
        first = (np.degrees(np.arctan2(y, x)) - 22.5 * orientation + 1e-6) % 360 < 180
        g, h = (np.bincount(bins[disc & half], minlength=4) for half in (first, ~first))
        g, h = g / g.sum(), h / h.sum()
        assert found[orientation] == pytest.approx(((g - h) ** 2 / (g + h)).sum() / 2, rel=1e-4)


@pytest.mark.parametrize(("name", "order"), [("edge2", 1), ("bar2", 2)])
def test_mr8_matches_oriented_kernels_applied_directly(name, order):
    section = tiles()[0].astype(float)
    y, x = np.mgrid[-30:31, -30:31]
    responses = []
    for angle in np.arange(6) * np.pi / 6:
        across = (np.cos(angle) * x + np.sin(angle) * y) / 2
        along = (np.cos(angle) * y - np.sin(angle) * x) / 6
        gaussian = np.exp(-(across**2 + along**2) / 2)
        kernel = gaussian / gaussian.sum() * (across if order == 1 else across**2 - 1)
        responses.append(abs((kernel * section[10:71, 16:77]).sum()))
    assert mr8(section)[MR8_NAMES.index(name), 40, 46] == pytest.approx(max(responses), rel=1e-3)


def test_the_round_mr8_filters_match_scipy():
    section = tiles()[0].astype(float)
    disc, spot = mr8(section)[-2:]
    assert np.abs(disc - ndimage.gaussian_filter(section, 10)).max() < 0.2
    assert np.abs(spot + 100 * ndimage.gaussian_laplace(section, 10, truncate=6)).max() < 2


def test_denoising_calms_noise_and_keeps_edges():
    clean = tiles(noise=0)[0].astype(float)
    assert np.abs(edges.denoise(tiles()[0]) - clean).mean() < 4


def test_pb_keeps_a_true_edge_and_drops_faint_ones():
    denoised = edges.denoise(tiles()[0])
    texture = mr8(denoised)
    salient = edges.salient_edges(denoised, texture)
    assert salient[4:40, 46:50].any(axis=1).all()
    thin = edges.canny(denoised, 1.5, 0.2, 0.4, use_quantiles=True, mode="nearest")
    assert salient[:30, :30].sum() < thin[:30, :30].sum() / 2


def test_the_watershed_closes_a_gap_far_from_any_other_edge():
    wall = np.zeros((41, 1200), bool)
    wall[:18, 600] = wall[23:, 600] = True
    regions = salient_watershed(wall)
    assert regions.max() == 2
    assert len(np.unique(regions[:, :597])) == len(np.unique(regions[:, 604:])) == 1


def test_merging_to_a_count_recovers_two_discs():
    y, x = np.mgrid[:96, :96]
    truth = 1 + (np.hypot(y - 28, x - 30) < 17) + 2 * (np.hypot(y - 66, x - 64) < 20)
    grey = np.array([0, 130, 50, 210])[truth] + np.random.default_rng(0).normal(0, 10, truth.shape)
    labels = salient_superpixels(grey.clip(0, 255).astype(np.uint8)[np.newaxis], count=3)
    assert labels.max() == 3
    assert metrics.evaluate(labels[0], truth)["spd"] < 0.04


def test_stacks_go_slice_by_slice_on_any_number_of_threads():
    stack = np.stack([tiles(seed)[0] for seed in range(3)])
    labels = salient_superpixels(stack, count=20)
    for z in range(3):
        assert np.unique(labels[z]).tolist() == list(range(20 * z + 1, 20 * z + 21))
    assert label(labels, connectivity=1).max() == 60
    with limit_threads(1):
        assert np.array_equal(salient_superpixels(stack[2:], count=20)[0] + 40, labels[2])


def test_a_lower_similarity_merges_more():
    image = tiles()[0][np.newaxis]
    counts = [salient_superpixels(image, similarity=s).max() for s in (2, 1, 0.6, 0)]
    assert counts[0] > counts[1] > counts[2] > counts[3] == 1


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 30), (2, 30, 1), (1, 2, 2), (1, 30, 30)])
def test_tiny_and_constant_images(shape):
    constant = salient_superpixels(np.full(shape, 9, np.uint8), count=5)
    assert constant.max() == shape[0]
    noise = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    assert salient_superpixels(noise).min() == 1


def test_clusters_join_superpixels_that_look_alike():
    image, truth = (array[np.newaxis] for array in tiles())
    assert appearance_clusters(image, truth, k=2).tolist() == [0, 1, 2, 2, 1]
    assert appearance_clusters(image, truth * (truth > 2)).tolist() == [0, 0, 0, 2, 1]
    assert appearance_clusters(image, truth * 0).tolist() == [0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda image: salient_superpixels(image[0]), "axes"),
        (lambda image: SuperpixelSettings("salient", count=0), "count"),
        (lambda image: SuperpixelSettings("salient", similarity=np.nan), "similarity"),
        (lambda image: appearance_clusters(image, image), "uint32"),
        (lambda image: appearance_clusters(image, image.astype(np.uint32), k=0), "clusters"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(np.ones((1, 8, 8), np.uint8))
