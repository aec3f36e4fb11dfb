"""Reading a ground truth: its unlabelled ids, membrane masks, and ids that restart in slices."""

from collections import Counter
from collections.abc import Iterable
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..io import Volume, read_labels, restarts_in_slices
from ..io.lazy import ComputedArray
from ..messages import Message, Option

_SAMPLED_SLICES = 6
_FEWEST_PROFILES = 4
_BY_CHANCE = 0.05  # the share of ids that unlinked slices may have in common
_HELD_VOXELS, _MIDDLE, _CORNER = 2**26, (16, 512, 512), (2, 256, 256)
#: Ids for classes, not cells: at most so many of them, each in at least so many pieces a slice.
_MOST_CLASSES, _PIECES_OF_A_CLASS = 6, 12


class Truth(NamedTuple):
    labels: Any  #: (z, y, x); 0 is "not labelled"
    per_slice: bool  #: whether its ids say nothing about which cells continue across slices
    notes: list[str]


def understand_truth(labels: np.ndarray, unlabelled: int | None = None) -> Truth:
    """Set what is not labelled to 0, turn a membrane mask into cells, and notice ids that restart.

    ``unlabelled`` is an id that means the same as 0. None looks for the usual ones.
    """
    marks, notes = _unlabelled_ids([labels], unlabelled)
    found = _as_cells(_without(labels, marks))
    return found._replace(notes=notes + found.notes)


def _unlabelled_ids(parts: Iterable[np.ndarray], stated: int | None) -> tuple[list[int], list[str]]:
    """The ids that mean "not labelled" in these parts of a truth, and a note if that is a guess."""
    if stated is not None:
        if not isinstance(stated, int | np.integer):
            raise InputError(Message(Option("unlabelled"), f" must be an id, not {stated!r}."))
        return [int(stated)] if stated else [], []
    sizes: Counter[int] = Counter()
    usual = {-1, 2**16 - 1, 2**31 - 1, 2**32 - 1}  # A conversion to a wider type keeps these.
    for part in parts:
        usual.add(int(np.iinfo(part.dtype).max) if part.dtype.kind in "iu" else -1)
        for plane in part:
            flat = plane.ravel()
            starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
            ids, runs = np.unique(flat[starts], return_inverse=True)
            voxels = np.bincount(runs, np.diff(starts, append=len(flat))).astype(int)
            sizes.update(dict(zip(ids.tolist(), voxels.tolist(), strict=True)))
    del sizes[0]
    if not sizes.keys() - usual:  # The truth is a mask, or one cell.
        return [], []
    marks = []
    for mark in sorted(usual & sizes.keys() & {-1, max(sizes)}):
        # An id that directly follows another is an ordinary cell, unless it is far the largest.
        others = max(size for label, size in sizes.items() if label != mark)
        if mark - 1 not in sizes or sizes[mark] > 2 * others:
            marks.append(mark)
    text = f'The truth\'s id {" and ".join(map(str, marks))} is taken for "not labelled", like 0. '
    return marks, [Message(text, "If it is a cell: ", Option("unlabelled", 0), ".")] * bool(marks)


def _without(labels: np.ndarray, marks: list[int]) -> np.ndarray:
    for mark in marks:
        labels = labels * (labels != mark)
    return labels


def _as_cells(labels: np.ndarray) -> Truth:
    sample = labels[:: max(1, len(labels) // _SAMPLED_SLICES)]
    values = np.unique(sample)
    if len(values) == 2 and (cells := _cell_value(sample, values)) is not None:
        inside = labels == cells
        pieces = ndimage.label(inside)[0]
        # In serial sections, membranes do not close up from one section to the next.
        leaks = len(labels) > 1 and np.bincount(pieces[inside]).max() > 0.5 * inside.sum()
        note = (
            f"The truth has only two values, so it is read as a membrane mask: each connected area "
            f"of {cells} is a cell{', in its own slice' * bool(leaks)}."
        )
        return Truth(_in_planes(inside)[0] if leaks else pieces, bool(leaks), [note])
    if _restarts(labels):
        note = "The truth's ids start afresh in each slice, so each slice is scored on its own."
        return Truth(labels, True, [note])
    if 1 < len(ids := values[values != 0]) <= _MOST_CLASSES:
        pieces = sum(_in_planes(sample == value)[1] for value in ids)
        if pieces >= _PIECES_OF_A_CLASS * len(ids) * len(sample):
            note = (
                f"The truth has only {len(ids)} ids, each in many pieces, so it looks like a map "
                "of classes and not of cells. It is used as it is: give each cell its own id."
            )
            return Truth(labels, False, [note])
    return Truth(labels, False, [])


def read_truth(volume: Volume, lazily: bool, unlabelled: int | None = None) -> Truth:
    """`understand_truth` for a volume. If ``lazily``, a large one is judged by its middle."""
    if not lazily or prod(volume.grid) <= _HELD_VOXELS:
        return understand_truth(read_labels(volume), unlabelled)
    middle = tuple(
        slice(max(n // 2 - h, 0), n // 2 + h) for n, h in zip(volume.grid, _MIDDLE, strict=True)
    )
    # What is not labelled mostly lies at the edges, so it is looked for in the corners as well.
    ends = [
        (slice(0, h), slice(max(n - h, 0), n)) for n, h in zip(volume.grid, _CORNER, strict=True)
    ]
    sample = read_labels(volume.crop(middle))
    corners = (read_labels(volume.crop(box)) for box in product(*ends))
    marks, notes = _unlabelled_ids([sample, *corners], unlabelled)
    sample = _without(sample, marks)
    if (found := _as_cells(sample)).labels is not sample:
        raise InputError(
            f"{volume.name} looks like a membrane mask, and is too large to be turned into cells. "
            "Give a truth in which each cell has its own id."
        )
    labels = ComputedArray(
        volume.grid, sample.dtype, lambda box: _without(read_labels(volume.crop(box)), marks)
    )
    return found._replace(labels=labels, notes=notes + found.notes)


def away_from_borders(
    truth: np.ndarray, border: int, per_slice: bool, spacing: tuple[float, ...] = (1, 1, 1)
) -> np.ndarray:
    """The truth (z, y, x) with 0 wherever another id is within ``border`` of the finest voxels."""
    if not isinstance(border, int | np.integer) or border < 0:
        raise InputError(f"The border must be a whole number of voxels from 0, not {border!r}.")
    steps = np.divide(spacing, min(spacing))
    flat = per_slice or steps[0] > border
    rim = np.zeros(truth.shape, bool)
    for axis in range(int(flat), 3) if border else ():
        before, after = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
        differs = truth[before] != truth[after]
        rim[before] |= differs
        rim[after] |= differs
    if border > 1:
        for part in rim[:, None] if flat else [rim]:
            if part.any():
                part[...] = ndimage.distance_transform_edt(~part, steps) <= border - 1
    return truth * ~rim


def _in_planes(mask: np.ndarray) -> tuple[np.ndarray, int]:
    structure = ndimage.generate_binary_structure(3, 1)
    structure[[0, 2]] = False
    return ndimage.label(mask, structure)


def _cell_value(sample: np.ndarray, values: np.ndarray) -> int | None:
    """The value of the cells, if the other forms thin lines that part them.

    One traced neuron also has two values, but the area around it is connected.
    """
    cells = max(values, key=lambda v: ndimage.binary_erosion(sample == v, np.ones((1, 3, 3))).sum())
    pieces, count = _in_planes(sample == cells)
    sizes = np.bincount(pieces.ravel())[1:]
    many = np.count_nonzero(sizes >= 9) >= _FEWEST_PROFILES * len(sample)
    parted = count and np.sort(sizes)[-len(sample) :].sum() < 0.7 * sizes.sum()
    return int(cells) if many and parted else None


def _restarts(labels: np.ndarray) -> bool:
    """Whether slices of coherent cells share no ids, or ids that mostly lie elsewhere."""
    starts = range(0, len(labels) - 1, max(1, len(labels) // _SAMPLED_SLICES))
    upper, lower = labels[list(starts)], labels[[z + 1 for z in starts]]
    if not upper.any() or np.mean(upper[..., 1:] == upper[..., :-1]) < 0.7 or upper[0].size < 256:
        return False
    shared = apart = profiles = 0
    for one, other in zip(upper, lower, strict=True):
        common = np.setdiff1d(np.intersect1d(one, other), [0])
        shared, apart = shared + len(common), apart + len(np.setdiff1d(common, one[one == other]))
        profiles += min(len(np.unique(plane[plane != 0])) for plane in (one, other))
    none_continue = profiles >= _FEWEST_PROFILES and shared <= _BY_CHANCE * profiles
    return none_continue or apart > max(2, 0.5 * shared) or restarts_in_slices(labels)


def unlinked_truth() -> InputError:
    """The error for a truth of separate slices, where bodies are to continue across them."""
    text = "The truth labels each slice on its own, so it cannot say which cells continue. Give "
    return InputError(Message(text, Option("per_slice", True), ", or a truth with 3-D ids."))
