"""Skeletons as SWC and as the NML of webKnossos and Knossos, in and out."""

import io
import os
import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...errors import InputError
from ..disk.atomic import atomic_path
from ..lazy import reading
from ..tables import VOXEL, decode_text, length_unit
from ..units import in_nanometres
from ..volume import Volume
from .positions import agreed_unit, checked_unit, nearest_voxels, to_voxels, voxel_sides

SKELETON_SUFFIXES = (".swc", ".nml")
_STATED_UNIT = re.compile(r"^\s*#.*?\bunits?\"?\s*[:=]\s*\"?(?:1 )?(\w+)", re.IGNORECASE | re.M)


class Tree(NamedTuple):
    """The skeleton of one cell."""

    name: str
    voxels: np.ndarray  #: ``[n, 3]``: the fractional index (z, y, x) of each node
    edges: (
        np.ndarray
    )  #: ``[m, 2]``. In one that is written, edge i leads from a parent to node i + 1.
    radii: np.ndarray  #: in the image's unit

    def lengths(self, sides: np.ndarray) -> np.ndarray:
        """Of the edges, for voxels with these sides."""
        return np.linalg.norm(np.subtract(*self.voxels[self.edges.T]) * sides, axis=1)


def is_tracing(source: object) -> bool:
    """Whether it names an SWC or NML file, or a folder or zip archive of such files."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source).expanduser()
    if path.suffix.lower() == ".zip" and zipfile.is_zipfile(path):
        with reading(path), zipfile.ZipFile(path) as archive:
            return any(map(_is_skeleton, archive.namelist()))
    return any(map(_is_skeleton, os.listdir(path) if os.path.isdir(path) else [path.name]))


def _is_skeleton(name: str) -> bool:
    return name.lower().endswith(SKELETON_SUFFIXES) and not Path(name).name.startswith(".")


def read_tracings(source: str | os.PathLike, image: Volume, unit: str | None = None) -> list[Tree]:
    """All the trees of a source. Their nodes may lie outside the image.

    SWC is in the ``unit`` that is given, or that a comment states, or else in the image's.
    """
    path, unit, trees = Path(source).expanduser(), checked_unit(unit), []
    with reading(path):
        path.stat()
        if not is_tracing(path):
            raise InputError(f"{path} is no SWC or NML file, nor a folder or zip archive of them.")
        for name, data in _files(path):
            read = _read_swc if name.lower().endswith(".swc") else _read_nml
            trees += read(name, data, image, unit)
    if not trees:
        raise InputError(f"{path} holds no tree.")
    return trees


def _files(path: Path) -> Iterator[tuple[str, bytes]]:
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            for name in sorted(filter(_is_skeleton, archive.namelist())):
                yield f"{path}/{name}", archive.read(name)
    else:
        for file in sorted(path.iterdir()) if path.is_dir() else [path]:
            if _is_skeleton(file.name):
                yield str(file), file.read_bytes()


def _read_swc(name: str, data: bytes, image: Volume, unit: str | None) -> list[Tree]:
    text, rows = decode_text(data, name), []
    for number, line in enumerate(io.StringIO(text, newline=None), 1):
        line = line.partition("#")[0]
        separator = r"[\s;]+" if len(re.split(r"[\s;]+", line.strip())) >= 7 else r"[\s,]+"
        if not (cells := [cell.strip(',"') for cell in re.split(separator, line) if cell]):
            continue
        try:
            rows.append([float(cell.replace(",", ".")) for cell in cells[:7]])
        except ValueError:
            if not rows and not re.search(r"\d", line):  # the names of the columns
                continue
            rows.append([])
        if len(rows[-1]) < 7 or not np.isfinite(rows[-1]).all():
            raise InputError(
                f"Line {number} of {name} is not seven numbers: id, type, x, y, z, radius, parent."
            )
    table = np.array(rows).reshape(-1, 7)
    stated = _STATED_UNIT.search(text)
    unit = agreed_unit(length_unit(stated[1]) if stated else None, unit, name)
    voxels = to_voxels(table[:, 4:1:-1], unit, image, name)
    edges = _as_rows(
        table[:, 0], table[np.isin(table[:, 6], table[:, 0]) | (table[:, 6] > 0)], name
    )
    links = coo_array((np.ones(len(edges)), tuple(edges.T)), (len(table),) * 2)
    count, tree_of = connected_components(links, directed=False)
    trees = []
    for own in (np.flatnonzero(tree_of == tree) for tree in range(count)):
        inner = np.searchsorted(own, edges[tree_of[edges[:, 0]] == tree_of[own[0]]])
        title = Path(name).stem + f" {table[own[0], 0]:.0f}" * (count > 1)
        trees.append(Tree(title, voxels[own], inner, np.zeros(len(own))))
    return trees


def _as_rows(ids: np.ndarray, links: np.ndarray, name: str) -> np.ndarray:
    """The first and last column of ``links``, which name nodes, as indices of their ``ids``."""
    row_of = {node: row for row, node in enumerate(ids.tolist())}
    if len(row_of) < len(ids):
        raise InputError(f"{name} gives two nodes the same id. Put each tree in a file of its own.")
    named = links[:, [0, -1]].ravel().tolist()
    if missing := set(named) - row_of.keys():
        raise InputError(f"{name} links to the node {min(missing):.0f}, which it does not have.")
    return np.array([row_of[node] for node in named], int).reshape(-1, 2)


def _read_nml(name: str, data: bytes, image: Volume, unit: str | None) -> list[Tree]:
    """Positions are voxels of the file's own scale, which may be another than the image's."""
    root, sides = ElementTree.fromstring(data.lstrip()), np.ones(3)
    scale = root.find("parameters/scale")
    if unit is None and scale is not None and image.voxel_size and image.unit:
        stated = np.array([float(scale.attrib[axis]) for axis in "zyx"])
        if (stated != 1).any():  # Ones stand for a size that was not known.
            sides, unit = stated, length_unit(scale.get("unit", "nm"))
            sides[0] *= image.ndim == 3
    trees = []
    for thing in root.iter("thing"):
        nodes = [[float(node.attrib[key]) for key in ("id", *"zyx")] for node in thing.iter("node")]
        links = [
            [float(edge.attrib[k]) for k in ("source", "target")] for edge in thing.iter("edge")
        ]
        if len(table := np.array(nodes).reshape(-1, 4)):
            if not np.isfinite(table).all():
                raise InputError(f"{name} has a node without a finite position. Remove it.")
            voxels = to_voxels(table[:, 1:] * sides, unit or VOXEL, image, name)
            edges = _as_rows(table[:, 0], np.array(links).reshape(-1, 2), name)
            title = thing.get("name") or f"tree {thing.get('id')}"
            trees.append(Tree(title, voxels, edges, np.zeros(len(table))))
    return trees


def write_skeletons(path: Path, trees: Iterable[tuple[int, Tree]], image: Volume) -> None:
    """Write the trees of labelled bodies to one file, whose name says in which form."""
    write = _swc if path.suffix.lower() == ".swc" else _nml
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.writelines(write(trees, image))


def _swc(trees: Iterable[tuple[int, Tree]], image: Volume) -> Iterator[str]:
    unit = image.unit or ("unknown" if image.voxel_size else VOXEL)
    yield f"# unit: {unit.replace('µ', 'u').replace('Å', 'angstrom')}\n"
    yield "# id type x y z radius parent\n"
    first = 1
    for label, tree in trees:
        yield f"# body {label}\n"
        places = (tree.voxels + (image.offset or 0)) * voxel_sides(image)
        parents = [-1, *(tree.edges[:, 0] + first).tolist()]
        for node, ((z, y, x), radius) in enumerate(zip(places, tree.radii, strict=True)):
            yield f"{first + node} 0 {x:.9g} {y:.9g} {z:.9g} {radius:.6g} {parents[node]}\n"
        first += len(places)


def _nml(trees: Iterable[tuple[int, Tree]], image: Volume) -> Iterator[str]:
    """Positions are whole voxels, and the scale and the radii nanometres."""
    add, nanometres = ElementTree.SubElement, in_nanometres(image.unit)
    root = ElementTree.Element("things")
    parameters = add(root, "parameters")
    add(parameters, "experiment", name=Path(image.file or "image").name.partition(".")[0])
    z, y, x = (f"{side:.9g}" for side in voxel_sides(image) * nanometres)
    add(parameters, "scale", x=x, y=y, z=z)
    first = 1
    for label, tree in trees:
        red, green, blue = np.random.default_rng(label).uniform(0.2, 1, 3).round(2)
        colour = {"color.r": str(red), "color.g": str(green), "color.b": str(blue), "color.a": "1"}
        thing = add(root, "thing", colour, id=str(label), name=tree.name)
        nodes, edges = add(thing, "nodes"), add(thing, "edges")
        places = (nearest_voxels(tree.voxels) + image.corner).astype(str).tolist()
        for node, ((z, y, x), radius) in enumerate(zip(places, tree.radii, strict=True), first):
            add(nodes, "node", id=str(node), radius=f"{radius * nanometres:.6g}", x=x, y=y, z=z)
        for source, target in (tree.edges + first).astype(str).tolist():
            add(edges, "edge", source=source, target=target)
        first += len(places)
    for name in ("branchpoints", "comments", "groups"):
        add(root, name)
    ElementTree.indent(root)
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield ElementTree.tostring(root, "unicode") + "\n"
