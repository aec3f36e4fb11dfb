"""Answers as CSV, out and in."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io import read_table, whole_number
from ..pipeline import PreparedImage
from .editing.anchors import anchor_pairs, as_voxels, nodes_at, pair_of
from .editing.decisions import Answer
from .editing.history import History
from .editing.words import DIFFERENT, SAME, UNSURE, counted

# Not "true" and "false", which spreadsheets translate.
_WORDS = {DIFFERENT: "different", SAME: "same", UNSURE: "unsure"}
_VERDICTS = {word: verdict for verdict, word in _WORDS.items()}
_VERDICTS |= {"true": DIFFERENT, "false": SAME, "not sure": UNSURE}
_STATES = ("standing", "overruled", "unused", "swallowed")
#: An import leaves these out: the first were corrected, and the others would bind the wrong cell.
_SKIPPED = ("overruled", "swallowed")
_IDS = ["superpixel_a", "superpixel_b"]
_POSITIONS = [f"{axis}_{side}" for side in "ab" for axis in "zyx"]
#: In the column ``counted_from``: positions count from the zero of a volume and its regions.
_SHARED = "origin"

HEADER = [*_IDS, "answer", *_POSITIONS, "tool", "state", "counted_from"]


def answer_rows(history: History, corner: tuple[int, ...]) -> list[list[Any]]:
    """A row for each answer, and for each pair that an edit has settled, oldest first.

    ``corner`` is the position of the image's first voxel.
    """
    constraints = history.constraints
    usable = constraints.separating() & (constraints.verdicts != UNSURE)
    swallowed = ~constraints.nodes.all(axis=1)
    states = np.select([constraints.standing, usable, swallowed], [0, 1, 3], 2)
    ids, points = (
        history.ids[constraints.nodes],
        constraints.points.reshape(-1, 6) + np.tile(corner, 2),
    )
    columns = (
        array.tolist() for array in (ids, constraints.verdicts, points, history.row_kinds(), states)
    )
    return [
        [*pair, _WORDS[verdict], *voxels, tool, _STATES[state], _SHARED]
        for pair, verdict, voxels, tool, state in zip(*columns, strict=True)
    ]


def read_answers(prepared: PreparedImage, path: Path, corner: tuple[int, ...]) -> Answer:
    """The answers of a file as one decision.

    Positions count where a row has them, as they hold for any superpixels; otherwise ids do. They
    count from the origin where the row says so, and else from the image's first voxel, ``corner``.
    """
    columns: dict[str, Callable[[str], Any]] = dict.fromkeys(_POSITIONS, int)
    # Ids are read as text: one that a spreadsheet has rounded does no harm beside its positions.
    columns |= dict.fromkeys([*_IDS, "state"], str) | {"answer": _verdict, "counted_from": _shared}
    rows = read_table(path, columns, optional=columns.keys() - {"answer"})
    pairs, verdicts, outside = [], [], 0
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
    if outside and not pairs:
        raise InputError(
            f"All the answers of {path} lie outside this image, which starts at {corner} and has "
            f"the shape {prepared.labels.shape}. Import them where they were given, or into the "
            "whole volume."
        )
    if not pairs:
        raise InputError(f"{path} holds no answers.")
    text = f"Imported {counted(len(pairs), 'answer')} from {path.name}"
    points = np.array(pairs, np.int32)
    nodes = nodes_at(prepared.labels, points)
    if unused := int(((nodes[:, 0] == nodes[:, 1]) | ~nodes.all(axis=1)).sum()):
        text += f"; {unused:,} of them do not separate two superpixels here"
    if outside:
        text += f"; {outside:,} more lie outside this image"
    local = any(not row["counted_from"] and row["y_a"] is not None for row in rows)
    if local and (any(corner) or 2 * unused > len(pairs)):
        text += (
            "; the table does not say where its positions count from, so they were counted from "
            "this image's first voxel"
        )
    return Answer(text, points, np.array(verdicts, np.int8))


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
