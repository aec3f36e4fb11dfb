"""The channels whose statistics describe regions and boundaries."""

from collections.abc import Sequence

import numpy as np

from .._work import Progress, map_threads, silent
from ..graph import relative_spacing
from .filters import centre, eigenvalues, filter_spacing, hessian, reach, smooth
from .tiles import Box, extent, mirrored, tiles, whole

# Further scales, gradients and the Laplacian did not help the forest, and each channel costs
# memory for every boundary. Saved models depend on these values: see FEATURE_VERSION.
_SMOOTH, _RIDGE = 1.0, 1.6

#: No channel's value depends on a voxel further away than this.
CHANNEL_HALO = max(reach(_RIDGE, (1.0, 1.0, 1.0), 1))


def make_channels(
    image: np.ndarray,
    *,
    membrane: np.ndarray | None = None,
    mito: np.ndarray | None = None,
    extra: Sequence[np.ndarray] = (),
    voxel_size: Sequence[float] | None = None,
    per_slice: bool = False,
    membranes: str = "dark",
    progress: Progress = silent,
) -> dict[str, np.ndarray]:
    """The image, two filters of it and any probabilities, as named uint8 volumes (z, y, x).

    The image is turned so that membranes are bright. ``membrane`` is their probability if given,
    else the smoothed image. Responses have a fixed scale, so a block gives the same values as
    the whole volume. Sections over twice as thick as a pixel is wide are filtered one by one.
    """
    flat = per_slice or relative_spacing(voxel_size)[0] > 2 or len(image) == 1
    spacing = filter_spacing(voxel_size, flat)
    bright = image if membranes == "bright" else ~image
    smoothed, ridges = np.empty(image.shape, np.uint8), np.empty(image.shape, np.uint8)

    def filter_tile(box: Box) -> None:
        block = mirrored(bright, box, reach(_RIDGE, spacing, 1)).astype(np.float32)
        inner = centre(block, extent(box), reach(_SMOOTH, spacing))
        smoothed[box] = smooth(inner, _SMOOTH, spacing) + 0.5
        curvature = eigenvalues(hessian(smooth(block, _RIDGE, spacing), spacing))[-1]
        ridges[box] = np.clip(48 - 12 * curvature, 0, 255)

    largest = (1, 256, 512) if flat else (32, 32, 128)  # small enough to stay in the cache
    map_threads(filter_tile, tiles(whole(image.shape), largest), progress, "Filtering the image")

    channels = {"membrane": smoothed if membrane is None else membrane}
    channels |= {"image": bright, "ridge": ridges}
    if membrane is not None:
        channels["smooth"] = smoothed
    if mito is not None:
        channels["mito"] = mito
    return channels | {f"extra{i + 1}": channel for i, channel in enumerate(extra)}
