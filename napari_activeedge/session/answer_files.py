"""Answers as CSV, out and in."""

from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io import read_table, whole_number
from ..pipeline import PreparedImage
from .editing.anchors import anchor_pairs, as_voxels, nodes_at, pair_of
from .editing.constraint_log import latest_wins, two_nodes
from .editing.decisions import Answer
from .editing.edits import Edit
from .editing.history import History
from .editing.stamps import Stamp
from .editing.steps import NOT_CARRIED
from .editing.words import DIFFERENT, SAME, UNSURE, counted

# Not "true" and "false", which spreadsheets translate.
_WORDS = {DIFFERENT: "different", SAME: "same", UNSURE: "unsure"}
_VERDICTS = {word: verdict for verdict, word in _WORDS.items()}
_VERDICTS |= {"true": DIFFERENT, "false": SAME, "not sure": UNSURE}
_STATES = ("standing", "overruled", "unused", NOT_CARRIED)
#: An import skips corrected rows, and those that might now name the wrong cell. Earlier releases
#: wrote "swallowed" for the latter.
_SKIPPED = ("overruled", NOT_CARRIED, "swallowed")
_IDS = ["superpixel_a", "superpixel_b"]
_POSITIONS = [f"{axis}_{side}" for side in "ab" for axis in "zyx"]
#: In the column ``counted_from``: positions count from the whole volume's origin, not a region's.
_SHARED = "origin"

HEADER = [*_IDS, "answer", *_POSITIONS, "tool", "state", "counted_from", *Stamp._fields]


def answer_rows(history: History, corner: tuple[int, ...]) -> list[list[Any]]:
    """A row for each answer, and for each pair that an edit has settled, oldest first.

    ``corner`` is the position of the image's first voxel.
    """
    log = history.constraints
    usable = two_nodes(log.nodes) & (log.verdicts != UNSURE)
    states = np.select([log.standing, usable, ~log.nodes.all(axis=1)], [0, 1, 3], 2)
    points = log.points.reshape(-1, 6) + np.tile(corner, 2)
    columns = history.ids[log.nodes], log.verdicts, points, history.row_kinds(), states
    rows = zip(*(column.tolist() for column in columns), history.row_stamps(), strict=True)
    return [
        [*pair, _WORDS[verdict], *voxels, tool, _STATES[state], _SHARED, *stamp]
        for pair, verdict, voxels, tool, state, stamp in rows
    ]


def read_answers(history: History, path: Path, corner: tuple[int, ...]) -> Edit | str:
    """Read a table's new answers as one decision. If there are none, return a sentence instead.

    A row's positions are preferred to its ids, as they are valid for any superpixels. They count
    from the origin if the row says so, and else from the image's first voxel, ``corner``.
    """
    prepared = history.prepared
    columns: dict[str, Callable[[str], Any]] = dict.fromkeys(_POSITIONS, int)
    # Ids are read as text: one that a spreadsheet has rounded does no harm beside its positions.
    columns |= dict.fromkeys([*_IDS, "state"], str) | {"answer": _verdict, "counted_from": _shared}
    columns |= {"id": str, "author": str, "time": _time}
    rows = read_table(path, columns, optional=columns.keys() - {"answer"})
    pairs, verdicts, stamps, outside = [], [], [], 0
    for number, row in enumerate(rows, 1):
        if row["state"].lower() in _SKIPPED:
            continue
        try:
            voxels = _voxels(prepared, row, corner)
        except ValueError as error:
            raise InputError(f"Answer {number} of {path} cannot be used: {error}") from error
        if voxels is None:
            outside += 1
        else:
            pairs.append(voxels)
            verdicts.append(row["answer"])
            stamps.append(Stamp(row["id"], row["author"], row["time"] or ""))
    if outside and not pairs:
        raise InputError(
            f"All the answers of {path} lie outside this image, which starts at {corner} and has "
            f"the shape {prepared.labels.shape}. Import them where they were given, or into the "
            "whole volume."
        )
    if not pairs:
        raise InputError(f"{path} holds no answers.")
    points, said = np.array(pairs, np.int32), np.array(verdicts, np.int8)
    nodes = nodes_at(prepared.labels, points)
    known = _known(history, points, said, stamps)
    outdated = _outdated(history, nodes, np.where(known, UNSURE, said), stamps)
    left_out = "".join(
        f"; {counted(int(which.sum()), 'row')} left out, as {why}"
        for which, why in ((known, "already here"), (outdated, "corrected here since"))
        if which.any()
    )
    if not len(new := np.flatnonzero(~known & ~outdated)):
        return f"{path.name} holds no new answer{left_out}."
    points, nodes, said = points[new], nodes[new], said[new]
    text = f"Imported {counted(len(new), 'answer')} from {path.name}{left_out}"
    if unused := int(np.count_nonzero(~two_nodes(nodes))):
        text += f"; {unused:,} of them do not separate two superpixels here"
    if outside:
        text += f"; {outside:,} more lie outside this image"
    local = any(not row["counted_from"] and row["y_a"] is not None for row in rows)
    if local and (any(corner) or 2 * unused > len(new)):
        text += (
            "; the table does not say where its positions count from, so they were counted from "
            "this image's first voxel"
        )
    origins = tuple(stamps[row] if stamps[row].id else Stamp.now() for row in new)
    return Edit(Answer(text, points, said, origins=origins))


def _known(
    history: History, points: np.ndarray, verdicts: np.ndarray, stamps: list[Stamp]
) -> np.ndarray:
    """Which rows the history has, whether or not they still stand.

    A row that an earlier release wrote has no id, so it is recognised by its voxels and verdict.
    """
    log, ids = history.constraints, {stamp.id for stamp in history.row_stamps()}
    said = Counter(zip(map(bytes, log.points), log.verdicts.tolist(), strict=True))
    known = np.zeros(len(stamps), bool)
    for row, key in enumerate(zip(map(bytes, points), verdicts.tolist(), strict=True)):
        known[row] = stamps[row].id in ids if stamps[row].id else said[key] > 0
        said[key] -= 1
    return known


def _outdated(
    history: History, nodes: np.ndarray, verdicts: np.ndarray, stamps: list[Stamp]
) -> np.ndarray:
    """Which rows go against a decision that was made here after them."""
    log, outdated = history.constraints, np.zeros(len(stamps), bool)
    rows = np.flatnonzero(two_nodes(nodes) & (verdicts != UNSURE) & [bool(s.time) for s in stamps])
    own = [stamp.time for stamp in compress(history.row_stamps(), log.standing)]
    order = np.argsort([*own, *(stamps[row].time for row in rows)], kind="stable")
    kept = np.empty(len(order), bool)
    kept[order] = latest_wins(
        np.concatenate([log.nodes[log.standing], nodes[rows]])[order],
        np.append(log.verdicts[log.standing], verdicts[rows])[order],
    )
    outdated[rows] = ~kept[len(own) :] & latest_wins(nodes[rows], verdicts[rows])
    return outdated


def _time(cell: str) -> str:
    """A time in the form of `Stamp.time`; "" if a spreadsheet has made it unreadable."""
    try:
        time = datetime.fromisoformat(cell)
    except ValueError:
        return ""
    time = time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    return time.isoformat(timespec="microseconds")


def _voxels(
    prepared: PreparedImage, row: dict[str, Any], corner: tuple[int, ...]
) -> np.ndarray | None:
    """The row's two voxels; None if they belong to another part of the volume."""
    start = corner if row["counted_from"] else (0, 0, 0)
    position = [row[name] for name in _POSITIONS]
    if prepared.labels.shape[0] == 1 and position[1] is not None:
        position[::3] = [start[0] if z is None else z for z in position[::3]]
    if None not in position:
        voxels = np.array([position[:3], position[3:]], float) - start
        if row["counted_from"] and ((voxels < 0) | (voxels >= prepared.labels.shape)).any():
            return None
        return as_voxels(prepared, voxels)
    if any(value is not None for value in position) or not all(row[name] for name in _IDS):
        raise InputError(
            f"Give all of {', '.join(_POSITIONS)}, or else {' and '.join(_IDS)} alone."
        )
    pair = pair_of(prepared, *(whole_number(row[name]) for name in _IDS))
    return anchor_pairs(prepared, np.array([pair]))[0]


def _shared(cell: str) -> bool:
    if cell.lower() != _SHARED:
        raise ValueError(f"expected {_SHARED}, or nothing")
    return True


def _verdict(cell: str) -> int:
    try:
        return _VERDICTS[" ".join(cell.lower().split())]
    except KeyError:
        raise ValueError("expected different, same or unsure") from None
