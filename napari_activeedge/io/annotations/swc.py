"""The SWC format: a line for each node, in micrometres unless a comment says otherwise."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...errors import InputError
from ..text import decode_text
from ..units import VOXEL, in_nanometres, length_unit
from ..volume import Volume
from .positions import voxel_sides
from .trees import Tree, edges_between

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
#: The unit follows "unit:" in our files, "units": in navis, and "positions and radii in" in SNT.
_UNIT = re.compile(r"(?i)(?:\bunits?\"?\s*[:=]|radii in)\s*(\[.*?\]\s*\w*|\"[^\"]*\"|.*)")
_OFFSET = re.compile(rf"^\s*OFFSET:?((?:[ \t,]+{_NUMBER}){{3}})", re.IGNORECASE | re.M)
#: Our own files list their bodies. Release 0.1 gave each one root, and did not name its first node.
_BODY = re.compile(r"^ body \d+(?: starts at node (\d+))?$", re.M)
_UNKNOWN = "unknown"


class Swc(NamedTuple):
    """A file whose positions are yet to be placed on an image."""

    name: str
    positions: np.ndarray  #: ``[n, 3]``, along z, y and x
    #: The unit that the file states; "" means the unnamed unit of the image's voxel size.
    unit: str | None
    edges: np.ndarray
    cells: np.ndarray  #: for each node, the number from 0 of its cell

    def trees(self, voxels: np.ndarray) -> Iterator[Tree]:
        """A tree for each cell, given the place of each node in the image."""
        order, counts = np.argsort(self.cells, kind="stable"), np.bincount(self.cells)
        within = np.argsort(order) - (counts.cumsum() - counts)[self.cells]
        first, second = self.cells[self.edges].T
        edges, owners = self.edges[first == second], first[first == second]
        ends = np.bincount(owners, minlength=len(counts)).cumsum()[:-1]
        edges_of = np.split(within[edges[np.argsort(owners, kind="stable")]], ends)
        for nodes, own in zip(np.split(order, counts.cumsum()[:-1]), edges_of, strict=True):
            if len(nodes):
                yield Tree(Path(self.name).stem, voxels[nodes], own, np.zeros(len(nodes)))


def read_swc(name: str, data: bytes, is_one_cell: bool) -> Swc:
    """Our files list their cells. Another file is one cell, or else has a cell for each root."""
    rows: list[list[float]] = []
    comments = []
    for number, line in enumerate(io.StringIO(decode_text(data, name), newline=None), 1):
        line, _, comment = line.rstrip().partition("#")
        comments += [comment] * bool(comment)
        if line.strip(' \t,;"') and (rows or re.search(r"\d", line)):  # or else it is a header
            rows.append(_numbers(line, f"Line {number} of {name}"))
    table, header = np.array(rows).reshape(-1, 7), "\n".join(comments)
    ids, positions = table[:, 0], table[:, 2:5]
    edges = edges_between(ids, table[np.isin(table[:, 6], ids) | (table[:, 6] > 0)][:, ::6], name)
    if offset := _OFFSET.search(header):
        positions = positions + [float(value) for value in re.findall(_NUMBER, offset[1])]
    unit, multiples = _stated_unit(header)
    cells, starts = np.zeros(len(ids), int), _BODY.findall(header)
    if starts and all(starts):
        cells = np.searchsorted(sorted(map(int, starts)), ids, "right")
    elif len(starts) > 1 or not (starts or is_one_cell):
        links = coo_array((np.ones(len(edges)), tuple(edges.T)), (len(ids),) * 2)
        cells = connected_components(links, directed=False)[1]
    return Swc(name, (positions * multiples)[:, ::-1], unit, edges, cells)


def _numbers(line: str, where: str) -> list[float]:
    cells = line.replace(";", " ").split()
    if len(cells) < 7:
        cells = line.replace(",", " ").split()
    try:
        values = [float(cell.strip(',"').replace(",", ".")) for cell in cells[:7]]
    except ValueError:
        values = []
    if len(values) < 7 or not abs(sum(values)) < np.inf:
        raise InputError(f"{where} is not seven numbers: id, type, x, y, z, radius, parent.")
    return values


def _stated_unit(header: str) -> tuple[str | None, list[float]]:
    """The unit that the comments name, and how many of it one step along x, y and z is."""
    for statement in _UNIT.findall(header):
        words = re.findall(r"[^\W\d_]+", re.sub(_NUMBER, " ", statement))
        if words == [_UNKNOWN]:
            return "", [1]
        if words and (unit := length_unit(words[0])):
            before = statement if statement.startswith("[") else statement.partition(words[0])[0]
            multiples = [float(value) for value in re.findall(_NUMBER, before)]
            return unit, multiples if len(multiples) in (1, 3) else [1]
    return None, [1]


def swc_lines(trees: list[tuple[int, Tree]], image: Volume) -> Iterator[str]:
    """The trees of labelled bodies as one file, from the image's origin."""
    scale = in_nanometres(image.unit) / 1e3 if image.unit else 1.0
    yield f"# unit: {'um' if image.unit else _UNKNOWN if image.voxel_size else VOXEL}\n"
    firsts = np.cumsum([1, *(len(tree.voxels) for _, tree in trees)]).tolist()
    for (label, _), first in zip(trees, firsts, strict=False):
        yield f"# body {label} starts at node {first}\n"
    yield "# id type x y z radius parent\n"
    start = (image.offset or 0) if image.voxel_size else image.corner
    for (_, tree), first in zip(trees, firsts, strict=False):
        places = (tree.voxels + start) * voxel_sides(image) * scale
        parents = np.full(len(places), -1)
        parents[tree.edges[:, 1]] = tree.edges[:, 0] + first
        for node, ((z, y, x), radius) in enumerate(zip(places, tree.radii * scale, strict=True)):
            yield f"{first + node} 0 {x:.9g} {y:.9g} {z:.9g} {radius:.6g} {parents[node]}\n"
