"""Reading a user's ids, and numbering their connected pieces as the package's dense labels."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._work import spans
from ...errors import InputError
from ..lazy import Box, ComputedArray
from ..memory import check_memory
from ..volume import Volume

MOST_SUPERPIXELS = 50_000_000
_SPECK = 3  # voxels
_BYTES_PER_RUN, _RUNS_AT_ONCE = 64, 2**16
_SIDE = 512  # of the window that tells coloured labels from a picture


def read_labels(volume: Volume) -> np.ndarray:
    """The user's ids as an integer (z, y, x) array, which may be a view of the user's array."""
    if volume.channels > 1:
        raise InputError(f"{volume.name} has {volume.channels} channels, but labels have one.")
    return _integers(volume.read()[..., 0], volume.name)


def _integers(labels: np.ndarray, name: str) -> np.ndarray:
    if labels.dtype.kind in "iu":
        return labels
    if labels.dtype.kind == "b":
        return labels.astype(np.uint8)
    low, high = float(labels.min()), float(labels.max())
    if not np.isfinite([low, high]).all():
        raise InputError(f"{name} holds NaN or infinite values, which are no ids. Set them to 0.")
    if any((plane != np.rint(plane)).any() for plane in labels):
        raise InputError(
            f"{name} holds fractions, but labels are whole numbers. Is it an image or a "
            "probability map, or was it resized with interpolation?"
        )
    if max(-low, high) > (exact := 2 ** (np.finfo(labels.dtype).nmant + 1)):
        raise InputError(
            f"{name} holds ids above {exact:,} as {labels.dtype.name}, which cannot tell them "
            "apart. Save the labels as integers."
        )
    return labels.astype(np.uint32 if low >= 0 and high < 2**32 else np.int64)


def dense_labels(
    labels: np.ndarray, *, per_slice: bool = False, restarts: bool | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Number the connected pieces of a (z, y, x) array of ids from 1, keeping 0 as background.

    Voxels are connected by their faces. With ``per_slice`` or ``restarts``, no piece spans two
    slices; ``restarts=None`` asks `restarts_in_slices`. Pieces are ordered by id (by slice first,
    if split by slice) and then by their first voxel.

    Returns
    -------
    labels : uint32 array
    ids : uint64 array
        The id of each piece, ``ids[0]`` being 0. ``ids.astype(np.int64)`` restores negative ones.
    """
    if labels.ndim != 3 or not labels.size:
        raise InputError(f"Labels must be a (z, y, x) array that is not empty, not {labels.shape}.")
    labels = _integers(labels, "The array of labels")
    labels = np.ascontiguousarray(labels, labels.dtype.newbyteorder("="))
    per_slice = per_slice or (restarts_in_slices(labels) if restarts is None else restarts)
    starts = _run_starts(labels)
    lengths, ids = np.diff(starts, append=labels.size), labels.ravel()[starts]
    first_runs = _first_runs(labels.shape, starts, lengths, ids, per_slice)
    pieces = np.flatnonzero((first_runs == np.arange(len(starts))) & (ids != 0))
    _check_count(np.bincount(first_runs, lengths)[pieces])
    slices = [starts[pieces] // labels[0].size] if per_slice else []
    pieces = pieces[np.lexsort([ids[pieces].astype(np.uint64), *slices])]
    nodes = np.zeros(len(starts), np.uint32)
    nodes[pieces] = np.arange(1, len(pieces) + 1)
    dense = np.repeat(nodes[first_runs], lengths).reshape(labels.shape)
    return dense, np.insert(ids[pieces].astype(np.uint64), 0, 0)


def renumbered(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels from 1 without gaps, and the old label of each new one."""
    used = np.zeros(int(labels.max()) + 1, bool)
    used[0] = True
    used[labels] = True
    return (np.cumsum(used, dtype=np.uint32) - np.uint32(1))[labels], np.flatnonzero(used)


def _run_starts(labels: np.ndarray) -> np.ndarray:
    """The raster index of the first voxel of each run of one id along x."""
    first = np.ones(labels.shape, bool)
    np.not_equal(labels[..., 1:], labels[..., :-1], out=first[..., 1:])
    if (count := int(np.count_nonzero(first))) >= 2**32:
        raise InputError("The labels change too often to be superpixels. Is this the image?")
    check_memory(labels.shape, 4 + _BYTES_PER_RUN * count / labels.size, "The array of labels")
    return np.flatnonzero(first)


def _first_runs(
    shape: tuple[int, ...], starts: np.ndarray, lengths: np.ndarray, ids: np.ndarray, flat: bool
) -> np.ndarray:
    """For each run, the first run of its connected piece. If ``flat``, slices are not connected."""
    from bioimage_cpp.utils import UnionFind

    count, (depth, height, width) = len(starts), shape
    run_at, sets = np.repeat(np.arange(count, dtype=np.uint32), lengths), UnionFind(count)
    # Two runs share a face exactly if the first voxel of one lies beside the other.
    for part in spans(count, 1 + count // _RUNS_AT_ONCE):
        z, y = np.divmod(starts[part] // width, height)
        sides = [(-width, y > 0), (width, y < height - 1)]
        sides += [] if flat else [(-width * height, z > 0), (width * height, z < depth - 1)]
        for step, inside in sides:
            own = part.start + np.flatnonzero(inside)
            other = run_at[starts[own] + step]
            same = ids[own] == ids[other]
            sets.merge(np.column_stack([own[same].astype(np.uint64), other[same]]))
    roots, first = (
        sets.find(np.arange(count, dtype=np.uint64)).view(np.int64),
        np.full(count, count),
    )
    np.minimum.at(first, roots, np.arange(count))
    return first[roots]


def _check_count(sizes: np.ndarray) -> None:
    if len(sizes) > 1000 and sizes[sizes <= _SPECK].sum() > 0.1 * sizes.sum():
        raise InputError(
            f"The labels fall into {len(sizes):,} superpixels, most of them of a few voxels, so "
            "this looks like an image or a probability map. Give a label volume, or leave the "
            "superpixels out to have them computed."
        )
    if len(sizes) > MOST_SUPERPIXELS:
        raise InputError(
            f"There are {len(sizes):,} superpixels, and the limit is {MOST_SUPERPIXELS:,}. Use "
            "larger superpixels, or a region of the volume."
        )


def _slices(labels: np.ndarray | Volume, count: int, thickness: int) -> Iterator[np.ndarray]:
    """About ``count`` evenly spaced slabs, from an array or a lazy volume alike."""
    depth = labels.grid[0] if isinstance(labels, Volume) else len(labels)
    for z in range(0, depth - thickness + 1, max(1, depth // count)):
        box = (slice(z, z + thickness), slice(None), slice(None))
        yield read_labels(labels.crop(box)) if isinstance(labels, Volume) else labels[box]


def restarts_in_slices(labels: np.ndarray | Volume) -> bool:
    """Whether each slice was numbered on its own, so that ids in two slices are unrelated.

    The slices then use nearly every id up to their largest, and many ids do not overlap the same id
    in the next slice. The id of a 3-D region nearly always does.
    """
    shared = apart = 0
    for pair in _slices(labels, 4, 2):
        ids = [np.unique(plane[plane != 0]) for plane in pair]
        if any(len(used) < 0.9 * int(used.max(initial=0)) for used in ids):
            return False
        common = np.intersect1d(ids[0], ids[1])
        shared += len(common)
        apart += len(np.setdiff1d(common, pair[0][pair[0] == pair[1]]))
    return apart > max(2, 0.1 * shared)


def has_lines(labels: np.ndarray | Volume) -> bool:
    """Whether superpixels are separated by one-pixel lines of 0 more often than they touch."""
    bridged = touching = 0
    for (plane,) in _slices(labels, 8, 1):
        for rows in (plane, plane.T):
            left, middle, right = rows[:, :-2], rows[:, 1:-1], rows[:, 2:]
            across = (middle == 0) & (left != right) & (left != 0) & (right != 0)
            bridged += int(np.count_nonzero(across))
            touching += int(np.count_nonzero((left != middle) & (left != 0) & (middle != 0)))
    return bridged > touching


def unpack_colours(volume: Volume) -> Volume:
    """One id for each colour of 8-bit RGB or RGBA labels, as VAST and Dojo export them.

    Any other volume is returned as it is.
    """
    if volume.channels not in (3, 4) or volume.dtype != np.uint8:
        return volume
    middle = zip(volume.grid, (1, _SIDE, _SIDE), strict=True)
    window = volume.read(tuple(slice(max(n - s, 0) // 2, (n + s) // 2) for n, s in middle))
    if np.mean((window[:, :, 1:] == window[:, :, :-1]).all(axis=-1)) < 0.5:
        return volume  # A picture or a probability map changes at nearly every pixel.
    sample = volume.sample()
    # Programs differ on which end holds the lowest byte. The right order gives the smaller ids.
    order = (0, 1, 2) if sample[:, 0].max() > sample[:, 2].max() else (2, 1, 0)
    opacity = volume.channels == 3 or np.isin(sample[:, 3], (0, 255)).all()
    read = partial(_ids, volume.data, order if opacity else (*order, 3))
    note = (
        f"{volume.name} is in colour, and each colour is read as one id, with black as 0. "
        "To use one channel, add [c=0] to its name."
    )
    data = ComputedArray(volume.shape[:-1], np.uint32, read)
    return replace(volume, data=data, axes=volume.axes[:-1], notes=(*volume.notes, note))


def _ids(colours: np.ndarray, order: tuple[int, ...], box: Box) -> np.ndarray:
    values = np.asarray(colours[box])
    ids = np.zeros(values.shape[:-1], np.uint32)
    for byte, channel in enumerate(order):
        ids |= values[..., channel].astype(np.uint32) << 8 * byte
    return ids
