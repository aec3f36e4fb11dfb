"""The salient edges of a section: those on which Canny and a Pb-style detector agree.

Texture is measured by MR8 (Varma and Zisserman): the strongest of six orientations of edges and of
bars at three scales, a Gaussian, and its Laplacian.
"""

import numpy as np
from scipy import fft, ndimage
from scipy.cluster.vq import kmeans, vq
from skimage.feature import canny
from skimage.restoration import denoise_nl_means

_SEARCH_RADIUS = 5
_DENOISING = 2.0  # in deviations of the noise
_CANNY_SIGMA = 1.5
_CANNY_QUANTILES = (0.2, 0.4)
_DISC_RADIUS = 5
_ORIENTATIONS = 8
_BRIGHTNESS_BINS = 8
_TEXTONS = 12
_TEXTON_SAMPLES = 10_000
#: The paper's 1/200 is for a trained, thinned Pb. Raw χ² distances exceed it by chance alone.
_PB_THRESHOLD = 0.25

MR8_NAMES = (*(f"{kind}{scale}" for scale in (1, 2, 4) for kind in ("edge", "bar")), "disc", "spot")
_SCALES = (1, 2, 4)
_ELONGATION = 3
_MR8_ORIENTATIONS = 6
_ROUND_SIGMA = 10
_REACH = 36


def denoise(section: np.ndarray) -> np.ndarray:
    """Non-local means with 3 × 3 patches, as strong as the section is noisy."""
    values = section.astype(np.float32)
    # This stencil cancels smooth structure and multiplies the deviation of white noise by 6.
    residual = ndimage.convolve(values, np.outer([1, -2, 1], [1, -2, 1]))
    noise = float(np.median(np.abs(residual))) / (6 * 0.6745)
    if noise == 0 or min(section.shape) < 2:
        return values
    return denoise_nl_means(values, 3, _SEARCH_RADIUS, _DENOISING * noise, sigma=noise)


def salient_edges(denoised: np.ndarray, texture: np.ndarray) -> np.ndarray:
    """Canny's edges where the boundary probability is high enough, as a mask."""
    low, high = _CANNY_QUANTILES
    thin = canny(denoised, _CANNY_SIGMA, low, high, use_quantiles=True, mode="nearest")
    return thin & (boundary_probability(denoised, texture) > _PB_THRESHOLD)


def boundary_probability(denoised: np.ndarray, texture: np.ndarray) -> np.ndarray:
    """Pb, from 0 to 1: how much two halves of a disc differ, at the orientation where most.

    Brightness and texture count equally, as there are no labels to fit their weights to.
    """
    span = max(float(np.ptp(denoised)), 1)
    brightness = ((denoised - denoised.min()) * (_BRIGHTNESS_BINS / (span * 1.001))).astype(int)
    gradients = half_disc_gradients(brightness) + half_disc_gradients(textons(texture))
    return gradients.max(axis=0) / 2


def textons(texture: np.ndarray) -> np.ndarray:
    """For each pixel the nearest of a few typical vectors of ``texture`` (response, y, x)."""
    vectors = texture.reshape(len(texture), -1).T.astype(np.float32)
    rng = np.random.default_rng(0)
    sample = vectors[rng.integers(len(vectors), size=_TEXTON_SAMPLES)]
    centres, _ = kmeans(sample, _TEXTONS, iter=1, thresh=0.05, rng=rng)
    return vq(vectors, centres)[0].reshape(texture.shape[1:])


def half_disc_gradients(bins: np.ndarray, radius: int = _DISC_RADIUS) -> np.ndarray:
    """The χ² distance, 0 to 1, between the histograms of ``bins`` in the halves of a disc.

    The result is (orientation, y, x). At orientation ``k`` one half holds the directions from
    ``k`` to ``k + 8`` sixteenths of a turn, counted from x towards y.
    """
    offsets = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).T
    offsets = offsets[offsets.any(axis=1) & ((offsets**2).sum(axis=1) <= radius**2)]
    turns = np.arctan2(*offsets.T) / np.pi * _ORIENTATIONS
    wedge_of = np.floor(turns + 1e-9).astype(int) % (2 * _ORIENTATIONS)
    height, width = bins.shape
    padded = np.pad(bins, radius, "symmetric")

    distances = np.zeros((_ORIENTATIONS, height, width), np.float32)
    for value in np.flatnonzero(np.bincount(bins.ravel())):
        member = (padded == value).view(np.int8)
        # Turning the disc moves one wedge from each half to the other, so a wedge and its
        # opposite are only ever needed as a difference.
        wedges = np.zeros((2, _ORIENTATIONS, height, width), np.int8)
        for (y, x), wedge in zip(offsets + radius, wedge_of, strict=True):
            wedges[divmod(wedge, _ORIENTATIONS)] += member[y : y + height, x : x + width]
        weight = 1 / np.maximum(wedges.sum(axis=(0, 1), dtype=np.int16), 1).astype(np.float32)
        excess = wedges[0] - wedges[1]
        difference = excess.sum(axis=0, dtype=np.int16)
        for orientation in range(_ORIENTATIONS):
            distances[orientation] += difference * difference * weight
            difference -= 2 * excess[orientation]
    return distances / len(offsets)


def mr8(section: np.ndarray) -> np.ndarray:
    """The responses named in `MR8_NAMES`, as float32 (8, y, x), in the section's grey levels."""
    padded = np.pad(section.astype(np.float32), _REACH, "symmetric")
    shape = [fft.next_fast_len(length, real=True) for length in padded.shape]
    spectrum = fft.rfft2(padded, shape)
    # Every filter is a derivative of a Gaussian, so its transform is known in closed form.
    fy = (2 * np.pi * fft.fftfreq(shape[0])).astype(np.float32)[:, np.newaxis]
    fx = (2 * np.pi * fft.rfftfreq(shape[1])).astype(np.float32)
    inner = tuple(slice(_REACH, _REACH + length) for length in section.shape)

    def respond(filtered: np.ndarray) -> np.ndarray:
        return fft.irfft2(filtered, shape)[inner]

    responses = np.zeros((len(MR8_NAMES), *section.shape), np.float32)
    for angle in np.arange(_MR8_ORIENTATIONS) * np.pi / _MR8_ORIENTATIONS:
        cos, sin = float(np.cos(angle)), float(np.sin(angle))
        across, along = cos * fx + sin * fy, cos * fy - sin * fx
        spread = across**2 + (_ELONGATION * along) ** 2
        for i, scale in enumerate(_SCALES):
            edge = spectrum * (_gaussian(spread, scale) * scale * across)
            for row, filtered in ((2 * i, 1j * edge), (2 * i + 1, edge * (scale * across))):
                np.maximum(responses[row], np.abs(respond(filtered)), out=responses[row])
    radial = fx**2 + fy**2
    disc = spectrum * _gaussian(radial, _ROUND_SIGMA)
    responses[-2], responses[-1] = respond(disc), respond(disc * (_ROUND_SIGMA**2 * radial))
    return responses


def _gaussian(squared_frequency: np.ndarray, sigma: float) -> np.ndarray:
    # The floor keeps the far tail clear of subnormal numbers, on which arithmetic crawls.
    return np.exp(np.maximum(-0.5 * sigma**2 * squared_frequency, -30))


def to_levels(response: np.ndarray) -> np.ndarray:
    """Stretch all but the extreme thousandths of a response over the range of uint8."""
    low, high = np.percentile(response, (0.1, 99.9))
    # Less than one grey level of range is rounding noise, and is not stretched.
    levels = (response - low) * (255 / max(high - low, 1))
    return np.clip(levels + 0.5, 0, 255).astype(np.uint8)
