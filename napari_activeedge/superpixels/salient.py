"""Unsupervised superpixels: the salient watershed and region merging of Navlakha 2013."""

from numbers import Integral

import numpy as np
from scipy import ndimage
from skimage.morphology import local_minima
from skimage.segmentation import watershed

from .._work import Progress, map_threads, silent
from ..agglomeration import merge_by_appearance
from ..errors import InputError
from ..graph import Graph, build_graph
from .salient_edges import MR8_NAMES, denoise, mr8, salient_edges, to_levels

_BINS = 32
#: Intensity, then each texture response with the paper's α = 1/8.
_WEIGHTS = np.array([1, *[1 / len(MR8_NAMES)] * len(MR8_NAMES)])
#: Histograms a quarter of the range apart have a similarity of 1/e.
_EMD_SCALE = 4.0
#: The size term falls to 1/e at this share of the mean superpixel. Counted in single pixels, it
#: would vanish at once, and specks would use up the count while whole cells merge.
_SMALL_SHARE = 1 / 14
_PIXELS_PER_SUPERPIXEL = 500


def salient_superpixels(
    image: np.ndarray,
    count: int | None = None,
    similarity: float | None = None,
    progress: Progress = silent,
) -> np.ndarray:
    """Divide each slice of a uint8 image along its salient edges, and merge regions that are alike.

    Merging stops at ``count`` superpixels in a slice, or when no two neighbours have ``similarity``
    (from 0 to 2; two large regions with equal histograms have 1). With neither, there is one
    superpixel for 500 pixels. The labels run from 1, and no superpixel spans two slices.
    """
    _check_image(image)
    if count is None and similarity is None:
        count = max(1, image[0].size // _PIXELS_PER_SUPERPIXEL)
    labels = np.empty(image.shape, np.uint32)
    small = _SMALL_SHARE * (image[0].size / count if count else _PIXELS_PER_SUPERPIXEL)

    def divide(z: int) -> int:
        denoised, texture = _appearance(image[z])
        regions = salient_watershed(salient_edges(denoised, texture))
        graph = _describe(regions, denoised, texture)
        bodies = merge_by_appearance(
            graph, _EMD_SCALE * _WEIGHTS, count=count, similarity=similarity, size_scale=small
        )
        labels[z] = np.unique(bodies, return_inverse=True)[1][regions]
        return int(labels[z].max())

    counts = map_threads(divide, range(len(image)), progress, "Finding salient superpixels")
    labels[1:] += np.cumsum(counts[:-1], dtype=np.uint32)[:, np.newaxis, np.newaxis]
    return labels


def appearance_clusters(
    image: np.ndarray, labels: np.ndarray, k: int = 13, seed: int = 0, progress: Progress = silent
) -> np.ndarray:
    """Group superpixels by k-means on their histograms of intensity and texture.

    ``labels`` are dense, and have the shape of the uint8 ``image`` (z, y, x). The result holds
    each label's cluster, from 1 (the darkest) to at most ``k``, and 0 for the background, so
    ``clusters[labels]`` is the coloured picture.
    """
    from sklearn.cluster import KMeans

    _check_image(image)
    if labels.shape != image.shape or labels.dtype != np.uint32 or labels.max() > labels.size:
        raise InputError("The superpixels must be dense uint32 labels of the image's shape.")
    if not (isinstance(k, Integral) and k >= 1):
        raise InputError(f"The number of clusters must be a whole number from 1, not {k!r}.")

    def count_slice(z: int) -> tuple[np.ndarray, np.ndarray]:
        nodes, local = np.unique(labels[z], return_inverse=True)
        graph = _describe(local.astype(np.uint32) + 1, *_appearance(image[z]))
        return nodes, graph.regions.histograms[1:]

    histograms = np.zeros((int(labels.max()) + 1, len(_WEIGHTS), _BINS), np.float32)
    for nodes, counts in map_threads(count_slice, range(len(image)), progress, "Measuring texture"):
        histograms[nodes] += counts.reshape(len(nodes), -1, _BINS)
    present = 1 + np.flatnonzero(histograms[1:, 0].any(axis=1))
    clusters = np.zeros(len(histograms), np.uint32)
    if not len(present):
        return clusters
    # Between cumulative histograms, as under EMD, neighbouring bins count as nearly the same.
    cumulative = histograms[present].cumsum(axis=2)
    cumulative *= np.sqrt(_WEIGHTS)[:, np.newaxis] / cumulative[..., -1:]
    vectors = cumulative.reshape(len(present), -1)
    means = KMeans(min(k, len(np.unique(vectors, axis=0))), random_state=seed).fit(vectors)
    darkest_first = np.argsort(-means.cluster_centers_[:, :_BINS].sum(axis=1))
    clusters[present] = 1 + np.argsort(darkest_first)[means.labels_]
    return clusters


def salient_watershed(edges: np.ndarray) -> np.ndarray:
    """The basins, from 1, of the height exp(−2 × distance to the nearest of ``edges``)."""
    if not edges.any():
        return np.ones(edges.shape, np.uint32)
    # A watershed sees only the order of heights. The exponent has the same order, and unlike the
    # exponential it does not round to zero far from the edges.
    height = -ndimage.distance_transform_edt(~edges)
    seeds, _ = ndimage.label(local_minima(height), np.ones((3, 3)))
    return watershed(height, seeds).astype(np.uint32)


def _appearance(section: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    denoised = denoise(section)
    return denoised, np.stack([to_levels(response) for response in mr8(denoised)])


def _describe(regions: np.ndarray, denoised: np.ndarray, texture: np.ndarray) -> Graph:
    planes = zip(("intensity", *MR8_NAMES), (to_levels(denoised), *texture), strict=True)
    channels = {name: plane[np.newaxis] for name, plane in planes}
    return build_graph(regions[np.newaxis], channels, bins=_BINS)


def _check_image(image: np.ndarray) -> None:
    if image.ndim != 3 or image.dtype != np.uint8 or image.size == 0:
        raise InputError("The image must be a non-empty uint8 array with the axes z, y, x.")
