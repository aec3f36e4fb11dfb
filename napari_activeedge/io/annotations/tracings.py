"""Files, folders and archives of skeletons, in and out."""

import os
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..disk.atomic import atomic_path
from ..lazy import reading
from ..text import check_text_size
from ..volume import Volume
from .nml import nml_lines, read_nml
from .positions import agreed_unit, checked_unit, to_voxels, unit_that_fits
from .swc import Swc, read_swc, swc_lines
from .trees import Tree

SKELETON_SUFFIXES = (".swc", ".nml")
_ARCHIVES = (".zip", ".nmx")
_IN_KNOSSOS_ARCHIVE = "annotation.xml"


def is_tracing(source: object) -> bool:
    """Whether a source names an SWC or NML file, or a folder or an archive of such files."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source).expanduser()
    with reading(path):
        return any(_contents(path))


def _is_skeleton(name: str) -> bool:
    name = Path(name).name.lower()
    known = name.endswith(SKELETON_SUFFIXES) or name == _IN_KNOSSOS_ARCHIVE
    return known and not name.startswith(".")


def _contents(path: Path) -> Iterator[tuple[Path, list[zipfile.ZipInfo]]]:
    """Each file of a source that holds skeletons, with those members if it is an archive."""
    for file in sorted(path.iterdir()) if os.path.isdir(path) else [path]:
        if file.suffix.lower() in _ARCHIVES and zipfile.is_zipfile(file):
            with zipfile.ZipFile(file) as archive:
                members = [part for part in archive.infolist() if _is_skeleton(part.filename)]
            if members:
                yield file, sorted(members, key=lambda member: member.filename)
        elif _is_skeleton(file.name):
            yield file, []


def _files(path: Path) -> Iterator[tuple[str, bytes]]:
    """The name and the bytes of each skeleton file of a source."""
    contents = list(_contents(path))
    sizes = (sum(m.file_size for m in members) or f.stat().st_size for f, members in contents)
    check_text_size(sum(sizes), path)
    for file, members in contents:
        if not members:
            yield str(file), file.read_bytes()
            continue
        with zipfile.ZipFile(file) as archive:
            for member in members:
                with archive.open(member) as stream:  # The header may understate the size.
                    yield f"{file}/{member.filename}", stream.read(member.file_size)


def read_tracings(source: str | os.PathLike, image: Volume, unit: str | None = None) -> list[Tree]:
    """A tree for each cell of a source. Its nodes may lie outside the image.

    In a folder or an archive, each SWC file is one cell. In a file by itself, each root starts one.
    SWC is in the unit that it states, or in ``unit``, or else in the one that fits the image.
    """
    path, unit = Path(source).expanduser(), checked_unit(unit)
    trees: list[Tree] = []
    swcs: list[Swc] = []
    with reading(path):
        path.stat()
        if not is_tracing(path):
            raise InputError(f"{path} is no SWC or NML file, nor a folder or an archive of them.")
        for name, data in _files(path):
            if name.lower().endswith(".swc"):
                swcs.append(read_swc(name, data, is_one_cell=name != str(path)))
            else:
                trees += read_nml(name, data, image)
    unstated = [swc.positions for swc in swcs if swc.unit is None and len(swc.positions)]
    fitting = None
    if unstated and unit is None:
        fitting = unit_that_fits(np.concatenate(unstated), image, str(path), "nodes")
    for swc in swcs:
        own = agreed_unit(swc.unit, unit, swc.name) or (fitting if swc.unit is None else None)
        if len(swc.positions):
            trees += swc.trees(to_voxels(swc.positions, own, image, swc.name))
    if not trees:
        raise InputError(f"{path} holds no tree.")
    return trees


def write_skeletons(path: Path, trees: Iterable[tuple[int, Tree]], image: Volume) -> None:
    """Write the trees of labelled bodies to one file, whose suffix gives the format."""
    lines = (swc_lines if path.suffix.lower() == ".swc" else nml_lines)(list(trees), image)
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.writelines(lines)
