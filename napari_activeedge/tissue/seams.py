"""Finding and mending the dark or bright lines where the tiles of a montage meet.

A seam would pass for a membrane. But it runs straight along a row or a column, through cells and
membranes alike, and no membrane does that for long.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..pixels.tiles import Box

#: The greatest width of a seam with its soft edges, and so the reach of mending.
WIDEST_SEAM = 16
_SHORTEST, _PIECE = 64, 12  # A line is judged piece by piece.
#: How far a line must stand out from the others, in deviations, to be a seam that most
#: sections have; and to be a seam in one section alone.
_IN_MOST, _IN_ONE = 5.0, 7.5
_SLENDER = 30  # In one section alone, a line must be this many times as long as it is wide.
_STEADY = 0.9  # the share of a seam's pieces that are darker, or brighter, than its sides
_POOLED = 16  # sections

#: A row for each line of pixels to mend, in order of ``z``. It lies at ``place`` along ``axis``
#: (0 for y, 1 for x), from ``start`` to ``stop``, between the sound lines ``before`` and ``after``.
#: The line gets a gain and an offset. A gain of 0 means that it is lost, and is interpolated.
SEAM_LINES = np.dtype(
    [(name, "<i4") for name in ("z", "axis", "place", "start", "stop", "before", "after")]
    + [("gain", "<f8"), ("offset", "<f8")]
)


class _Seam(NamedTuple):
    before: int  #: the last sound line on one side
    after: int  #: and the first on the other
    sign: int  #: -1 if it is dark


def find_seams(
    raw: np.ndarray, to_grey: Callable[[np.ndarray], np.ndarray], first: int, tile: Box
) -> np.ndarray:
    """The `SEAM_LINES` in a (y, x) tile of the ``raw`` sections from ``first`` on."""
    means = [(_column_means(grey.T), _column_means(grey)) for grey in map(to_grey, raw)]
    some = raw[:: -(-len(raw) // _POOLED)]
    common: list[list[_Seam]] = [[], []]
    for axis in range(2) if len(raw) > 1 else ():
        if suspects := _suspects(np.mean([pair[axis] for pair in means], axis=0), _IN_MOST):
            common[axis] = _confirmed(suspects, [_across(to_grey(s), axis) for s in some], [])
    lines = [np.empty(0, SEAM_LINES)]
    for z, pair in enumerate(means, first):
        suspects_by_axis = [_suspects(columns, _IN_ONE) for columns in pair]
        if not any((*suspects_by_axis, *common)):
            continue
        grey = to_grey(raw[z - first])
        for axis, suspects in enumerate(suspects_by_axis):
            plane = _across(grey, axis)
            for seam in _confirmed(suspects, [plane], common[axis]):
                lines.append(_measured(seam, plane, z, axis, tile))
                mend(grey, lines[-1], tile)  # or it would disturb the seams that cross it
    return np.concatenate(lines)


def lines_within(lines: np.ndarray, box: Box) -> np.ndarray:
    """The parts of `SEAM_LINES` that lie in a (y, x) box."""
    ends = np.array([(part.start, part.stop) for part in box])
    across, along, cut = ends[lines["axis"]], ends[1 - lines["axis"]], lines.copy()
    for end in ("start", "stop"):
        cut[end] = lines[end].clip(*along.T)
    return cut[(across[:, 0] <= lines["place"]) & (lines["place"] < across[:, 1])]


def mend(grey: np.ndarray, lines: np.ndarray, box: Box) -> None:
    """Mend one section's `SEAM_LINES` within a (y, x) box of it, in place."""
    for _, axis, place, start, stop, before, after, gain, offset in lines.tolist():
        across, along, plane = box[axis], box[1 - axis], _across(grey, axis)
        if not across.start <= place < across.stop:
            continue
        rows = slice(max(start - along.start, 0), max(stop - along.start, 0))
        line = plane[rows, place - across.start]
        if gain:
            line[...] = line * np.float32(gain) + np.float32(offset)
        else:
            sides = np.clip(np.subtract((before, after), across.start), 0, plane.shape[1] - 1)
            share = np.float32((place - before) / (after - before))
            filled = plane[rows, sides[0]] * (1 - share) + plane[rows, sides[1]] * share
            np.copyto(line, filled, where=np.isfinite(filled))


def _across(grey: np.ndarray, axis: int) -> np.ndarray:
    """A view in which the seams that lie at some place along ``axis`` are columns."""
    return grey if axis else grey.T


def _column_means(plane: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        means = plane.mean(axis=0, dtype=np.float64)
    if np.isfinite(means).all():
        return means
    known = np.isfinite(plane)
    return np.where(known, plane, 0).sum(axis=0, dtype=np.float64) / known.sum(axis=0).clip(1)


def _suspects(means: np.ndarray, least: float) -> list[_Seam]:
    """The narrow peaks and troughs among the columns' means, each with the whole of its slopes."""
    found = []
    for width in (WIDEST_SEAM, WIDEST_SEAM // 4):  # A thin seam stands out better from close by.
        profile = means - ndimage.median_filter(means, 2 * width + 1, mode="nearest")
        if len(varied := abs(profile[profile != 0])) < WIDEST_SEAM:
            continue
        deviation = 1.48 * float(np.median(varied))
        strong = np.flatnonzero(abs(profile) > least * deviation)
        for peak in strong[np.argsort(-abs(profile[strong]))].tolist():
            sign = int(np.sign(profile[peak]))
            before, after = (_foot(sign * profile, peak, step, deviation) for step in (-1, 1))
            if before >= 0 and after < len(profile) and after - before <= WIDEST_SEAM:
                found.append(_Seam(before, after, sign))
    return list(dict.fromkeys(found))


def _confirmed(suspects: list[_Seam], planes: list[np.ndarray], known: list[_Seam]) -> list[_Seam]:
    """The ``known`` seams, and the suspects that are further ones."""
    seams = list(known)
    for suspect in suspects:
        apart = all(suspect.before > seam.after or seam.before > suspect.after for seam in seams)
        if apart and _is_seam(suspect, planes):
            seams.append(suspect)
    return seams


def _foot(heights: np.ndarray, peak: int, step: int, deviation: float) -> int:
    """The first place beside a peak that is low, and where the slope has levelled out."""
    place, top = peak + step, heights[peak]
    while 0 <= place < len(heights):
        fall = heights[place] - heights[min(max(place + step, 0), len(heights) - 1)]
        if heights[place] < 0.4 * top and (fall < 0.05 * top or heights[place] < deviation / 2):
            break
        place += step
    # A soft edge goes on a little further than it can be told from the tissue.
    soft = 0 <= place < len(heights) and heights[place - step] < 0.4 * top
    return place + step * bool(soft)


def _tissue_rows(seam: _Seam, plane: np.ndarray) -> np.ndarray:
    """Where both sides of a seam show something. Padding is flat, or NaN."""
    sides = plane[:, [seam.before, seam.after]]
    with np.errstate(invalid="ignore"):
        varies = abs(np.diff(sides, axis=0, append=sides[-1:])) > 0
    near = ndimage.maximum_filter1d(varies, 5, axis=0) & np.isfinite(sides)
    return np.flatnonzero(near.all(axis=1))


def _is_seam(seam: _Seam, planes: Sequence[np.ndarray]) -> bool:
    """Whether a suspect stands out all along its length, from tissue that has a structure."""
    contrasts, sides = [], []
    shortest = max(_SHORTEST, _SLENDER * (seam.after - seam.before) // min(len(planes), 3))
    for plane in planes:
        if len(rows := _tissue_rows(seam, plane)) < shortest:
            continue
        strip = plane[rows[: len(rows) // _PIECE * _PIECE], seam.before : seam.after + 1]
        if not np.isfinite(strip).all():
            continue
        pieces = seam.sign * strip.reshape(-1, _PIECE, strip.shape[1]).mean(axis=1)
        middle = 1 + pieces[:, 1:-1].mean(axis=0).argmax()
        # With few sections to go by, a piece must stand out from each of its sides.
        beside = (np.mean if len(planes) > 2 else np.max)(pieces[:, [0, -1]], axis=1)
        contrasts.append(pieces[:, middle] - beside)
        sides.append(strip[:, [0, -1]].astype(float))
    if not contrasts or not has_texture(sides):
        return False
    found = np.concatenate(contrasts)
    return bool(np.mean(found > 0.1 * np.median(found)) >= _STEADY and np.median(found) > 0)


def has_texture(sides: list[np.ndarray]) -> bool:
    """Whether far pixels in these columns differ more than near ones, leaving out steps at walls.

    Tissue has texture. Between cells without any, as in a drawing, a straight line is their wall.
    """
    near, far = (np.concatenate([abs(s[lag:] - s[:-lag]) for s in sides]) for lag in (1, 8))
    step = 4.5 * np.median(near)
    near, far = near[near <= step], far[far <= step]
    if not far.size:
        return True
    by_chance = 5 / np.sqrt(far.size)  # about four deviations of the ratio, in pure noise
    return bool(np.square(far).mean() > (1 + max(by_chance, 0.2)) * np.square(near).mean())


def _measured(seam: _Seam, plane: np.ndarray, z: int, axis: int, tile: Box) -> np.ndarray:
    """The `SEAM_LINES` that give a seam the brightness and the contrast of its sides."""
    rows, lines = _tissue_rows(seam, plane), []
    sides = plane[rows][:, [seam.before, seam.after]].astype(float)
    first, start = tile[axis].start, tile[1 - axis].start
    for place in range(seam.before + 1, seam.after) if len(rows) >= _PIECE else ():
        share = (place - seam.before) / (seam.after - seam.before)
        line, weights = plane[rows, place].astype(float), np.array([1 - share, share])
        if not np.isfinite(line).all():
            continue
        wanted = sides.std(axis=0) @ weights
        # Saturation leaves one value in much of a line, and no gain undoes that.
        intact = max(np.mean(line == line.min()), np.mean(line == line.max())) < 0.25
        gain = wanted / line.std() if intact and line.std() > 0.15 * wanted else 0.0
        offset = sides.mean(axis=0) @ weights - gain * line.mean()
        ends = start + rows[0], start + rows[-1] + 1, first + seam.before, first + seam.after
        lines.append((z, axis, first + place, *ends, gain, offset))
    return np.array(lines, SEAM_LINES)
