"""The channels whose statistics describe regions and boundaries."""

from collections.abc import Sequence

import numpy as np

from .._work import Progress, map_threads, silent
from ..graph import relative_spacing
from .filters import centre, eigenvalues, filter_spacing, hessian, reach, smooth
from .tiles import Box, box_shape, mirrored, tiles, whole

# Further scales, gradients and the Laplacian did not help the forest, and each channel costs
# memory for every boundary. Saved models depend on these values: see FEATURE_VERSION.
_SMOOTH, _RIDGE = 1.0, 1.6
_BLACK = 16  # a little below the darkest tissue of a corrected image

#: No channel's value depends on a voxel further away than this.
CHANNEL_HALO = max(reach(_RIDGE, (1.0, 1.0, 1.0), 1))


def make_channels(
    image: np.ndarray,
    *,
    membrane: np.ndarray | None = None,
    mito: np.ndarray | None = None,
    extra: Sequence[np.ndarray] = (),
    smoothed_too: bool = True,
    with_relief: bool = False,
    voxel_size: Sequence[float] | None = None,
    per_slice: bool = False,
    membranes: str = "dark",
    progress: Progress = silent,
) -> dict[str, np.ndarray]:
    """The image, two filters of it and any probabilities, as named uint8 volumes (z, y, x).

    The image is inverted, if need be, so that membranes are bright. The channel ``membrane`` is
    their probability if given, else the smoothed image; ``smoothed_too`` keeps that beside a
    probability. Responses have a fixed scale, so a block gives the same values as the whole volume.
    Sections over twice as thick as a pixel is wide are filtered one by one.
    """
    flat = per_slice or relative_spacing(voxel_size)[0] > 2 or len(image) == 1
    spacing = filter_spacing(voxel_size, flat)
    bright = image if membranes == "bright" else ~image
    smoothed, ridges = np.empty(image.shape, np.uint8), np.empty(image.shape, np.uint8)
    relief = np.empty(image.shape if with_relief else 0, np.uint8)

    def filter_tile(box: Box) -> None:
        block = mirrored(bright, box, reach(_RIDGE, spacing, 1)).astype(np.float32)
        inner = centre(block, box_shape(box), reach(_SMOOTH, spacing))
        smoothed[box] = smooth(inner, _SMOOTH, spacing) + 0.5
        level = smooth(block, _RIDGE, spacing)
        curvature = eigenvalues(hessian(level, spacing))[-1]
        ridges[box] = np.clip(48 - 12 * curvature, 0, 255)
        if with_relief:
            relief[box] = _relief(curvature, centre(level, box_shape(box)))

    largest = (1, 256, 512) if flat else (32, 32, 128)  # small enough to stay in the cache
    map_threads(filter_tile, tiles(whole(image.shape), largest), progress, "Filtering the image")

    channels = {"membrane": smoothed if membrane is None else membrane}
    channels |= {"image": bright, "ridge": ridges}
    if membrane is not None and smoothed_too:
        channels["smooth"] = smoothed
    if with_relief:
        channels["relief"] = relief
    if mito is not None:
        channels["mito"] = mito
    return channels | {f"extra{i + 1}": channel for i, channel in enumerate(extra)}


def _relief(curvature: np.ndarray, level: np.ndarray) -> np.ndarray:
    """A ridge against the brightness around it, in which a faint wall shows like a bright one."""
    share = -curvature / np.maximum(level - _BLACK, _BLACK)
    return np.clip(64 + 48 * np.arcsinh(100 * share), 0, 255)
