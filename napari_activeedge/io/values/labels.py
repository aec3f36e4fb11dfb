"""Reading a user's ids, and numbering their connected pieces as the package's dense labels."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._work import map_threads, spans, thread_count
from ...errors import InputError
from ..lazy import Box, ComputedArray
from ..memory import check_memory
from ..volume import Volume
from . import _pieces

MOST_SUPERPIXELS = 50_000_000
_SPECK = 3  # voxels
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
    if labels.ndim != 3 or not labels.size or labels.shape[2] >= 2**31:
        raise InputError(f"Labels must be a (z, y, x) array that is not empty, not {labels.shape}.")
    labels = _integers(labels, "The array of labels")
    labels = np.ascontiguousarray(labels, labels.dtype.newbyteorder("="))
    per_slice = per_slice or (restarts_in_slices(labels) if restarts is None else restarts)
    depth, height, width = labels.shape
    first, runs, run_ids = _joined_runs(labels, per_slice)
    first_runs, sizes = _pieces.number_pieces(runs)
    ids = run_ids[first_runs].view(labels.dtype).astype(np.uint64)
    pieces = np.flatnonzero(ids)
    _check_count(sizes[pieces])
    keys = [ids[pieces]]
    if per_slice:
        keys.append(np.searchsorted(first[::height], first_runs[pieces], side="right"))
    pieces = pieces[np.lexsort(keys)]
    nodes = np.zeros(len(ids), np.uint32)
    nodes[pieces] = np.arange(1, len(pieces) + 1)
    dense = np.empty((depth * height, width), np.uint32)
    map_threads(
        lambda part: _pieces.paint(first[part.start :], runs, nodes, dense[part]),
        spans(len(dense), _threads(labels)),
    )
    return dense.reshape(labels.shape), np.concatenate([np.zeros(1, np.uint64), ids[pieces]])


def renumbered(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels from 1 without gaps, and the old label of each new one."""
    used = np.zeros(int(labels.max()) + 1, bool)
    used[0] = True
    used[labels] = True
    return (np.cumsum(used, dtype=np.uint32) - np.uint32(1))[labels], np.flatnonzero(used)


def _threads(labels: np.ndarray) -> int:
    return thread_count() if labels.size > 1 << 18 else 1


def _joined_runs(labels: np.ndarray, per_slice: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first run of each row, the runs united into pieces, and the id of each run."""
    depth, height, width = labels.shape
    rows = labels.view(f"u{labels.itemsize}").reshape(-1, width)
    counts = map_threads(lambda s: _pieces.count_runs(rows[s]), spans(len(rows), _threads(labels)))
    first = np.concatenate([[0], *counts]).cumsum()
    if first[-1] >= 2**32:
        raise InputError("The labels change too often to be superpixels. Is this the image?")
    check_memory(labels.shape, 4 + 20 * int(first[-1]) / labels.size, "The array of labels")
    runs, ids = np.empty(first[-1], _pieces.RUN), np.empty(first[-1], rows.dtype)

    def join(slab: slice) -> None:
        _pieces.join_runs(rows, first, runs, ids, height, slab.start, slab.stop)
        if not per_slice:
            _pieces.join_slices(first, runs, ids, height, slab.start + 1, slab.stop)

    slabs = spans(depth, _threads(labels))
    map_threads(join, slabs)
    for slab in () if per_slice else slabs[1:]:
        _pieces.join_slices(first, runs, ids, height, slab.start, slab.start + 1)
    return first, runs, ids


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
