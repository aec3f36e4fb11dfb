"""The channels whose statistics describe regions and boundaries."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._work import Progress, map_threads, silent, spans, thread_count
from .building import relative_spacing

#: No channel's value depends on a voxel further away than this.
CHANNEL_HALO = 12

_VOXELS_PER_TASK = 2**23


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
    """The image, a small filter bank and any probabilities, as named uint8 volumes (z, y, x).

    Filter responses have a fixed scale, so a block gives the same values as the whole volume.
    ``membrane`` is high on membranes: the probability if given, else the smoothed image.
    Sections over twice as thick as a pixel is wide are filtered one by one.
    """
    spacing = np.array(relative_spacing(voxel_size))
    flat = per_slice or spacing[0] > 2 or len(image) == 1
    bright = image if membranes == "bright" else ~image
    names = ("smooth", "ridge", "blob")
    filtered = {name: np.empty(image.shape, np.uint8) for name in names}

    def filter_slab(part: slice) -> None:
        if flat:
            where: Any = part.start
            block, inner, steps = bright[where], slice(None), spacing[1:]
        else:
            where, low = part, max(part.start - CHANNEL_HALO, 0)
            block, steps = bright[low : part.stop + CHANNEL_HALO], spacing
            inner = slice(part.start - low, part.stop - low)
        for name, response in zip(names, _responses(block, steps), strict=True):
            np.clip(response[inner], 0, 255, out=filtered[name][where], casting="unsafe")

    slabs = max(thread_count(), image.size // _VOXELS_PER_TASK)
    slabs = len(image) if flat else min(slabs, 1 + len(image) // (2 * CHANNEL_HALO))
    map_threads(filter_slab, spans(len(image), slabs), progress, "Filtering the image")

    channels = {"membrane": filtered.pop("smooth") if membrane is None else membrane}
    channels |= {"image": bright} | filtered
    if mito is not None:
        channels["mito"] = mito
    return channels | {f"extra{i + 1}": channel for i, channel in enumerate(extra)}


def _responses(block: np.ndarray, spacing: np.ndarray) -> Any:
    from bioimage_cpp import filters

    values = block.astype(np.float32)

    def sigma(pixels: float) -> list[float]:
        return list(pixels / np.maximum(spacing, 1))

    yield filters.gaussian_smoothing(values, sigma(1.0)) + 0.5
    yield 64 - 12 * filters.hessian_of_gaussian_eigenvalues(values, sigma(1.6))[..., -1]
    yield 128 - 16 * filters.laplacian_of_gaussian(values, sigma(3.0))
