"""A project's inputs: links to their files, and checks for files that have moved or changed."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._work import Progress
from ...errors import ActiveEdgeError, InputError, InputMoved
from ...io import Volume, as_volume, fingerprint, parse_spec
from ...io.lazy import Box, ComputedArray
from ...io.opening import open_verbatim
from ...network.packages import is_package_map
from ...network.pretrained import Weights
from ...pipeline import Inputs, Options, PreparedImage, Recipe, check_roles, prepare
from ...registry import ROLES
from .serialization import read_voxels
from .sqlite import Records


@dataclass(frozen=True, eq=False)
class LinkedInputs:
    """The inputs by role, and the fingerprints of those that have a file."""

    inputs: Inputs
    fingerprints: dict[str, str]
    #: Whether a store holds all that the work needs, so that the inputs are only named.
    in_blocks: bool = False

    @property
    def signed(self) -> bool:
        """Whether the superpixels' ids may be negative."""
        return "superpixels" in self.inputs and self.inputs["superpixels"].dtype.kind != "u"

    def shares(self, role: str, other: "LinkedInputs") -> bool:
        """Whether the other has the same voxels in this role, from the same place."""
        mine, theirs = self.inputs[role], other.inputs.get(role)
        if theirs is None or mine.source != theirs.source:
            return False
        if mine.source:
            return self.fingerprints.get(role) == other.fingerprints.get(role)
        return mine.data is theirs.data

    def folder(self, project_folder: Path) -> str:
        """The folder that links are relative to; "" without links, to keep the path private."""
        return str(project_folder) * any(volume.source for volume in self.inputs.values())

    def to_json(self) -> dict[str, Any]:
        return {
            role: {
                "source": volume.source,
                "fingerprint": self.fingerprints.get(role),
                "voxel_size": volume.voxel_size,
                "unit": volume.unit,
                "offset": volume.offset,
                "file": volume.file,
            }
            | ({"form": [volume.shape, volume.axes, volume.dtype.name]} if self.in_blocks else {})
            for role, volume in self.inputs.items()
        }


def prepare_linked(
    inputs: Inputs,
    options: Options,
    recipe: Recipe | None,
    seed: int,
    progress: Progress,
    unused: Iterable[str] = (),
    weights: Weights | None = None,
) -> tuple[PreparedImage, LinkedInputs]:
    """Prepare an image, and note what a project needs to find its inputs again."""
    held = inputs.map(Volume.load_if_small)
    prepared = prepare(held.without(unused), options, recipe, seed, progress, weights)
    for role, volume in held.items():
        if is_package_map(inputs[role]):  # The map is predicted once, and saved in the project.
            inputs = inputs.replace(**{role: volume})
        if ROLES[role].painted:  # Copy the strokes, as the user may paint on their layer again.
            strokes = volume.read().reshape(volume.shape).copy()
            inputs = inputs.replace(**{role: replace(volume, data=strokes, source=None)})
    prints = {role: fingerprint(held[role]) for role, volume in inputs.items() if volume.source}
    return prepared, LinkedInputs(inputs, prints)


def find_inputs(
    store: Records, described: Mapping[str, Any], folder: str, relink: Mapping[str, Any]
) -> tuple[LinkedInputs, Inputs, set[str]]:
    """Find a project's inputs again. ``folder`` is where the project was when it was saved.

    Also returns the same inputs with the small ones loaded, and the roles whose voxels have
    changed through ``relink``.
    """
    check_roles(relink, list(described))
    volumes: dict[str, Volume] = {}
    held, prints, changed = {}, {}, set()
    for role in filter(described.__contains__, ROLES):
        link, image = described[role], volumes.get("image")
        if role in relink:
            if relink[role] is None and ROLES[role].dispensable:
                continue
            volume = as_volume(relink[role], role=ROLES[role].kind, like=image)
            held[role] = volume.load_if_small()
            prints[role] = fingerprint(held[role])
            if prints[role] != link["fingerprint"]:
                changed.add(role)
        elif link["source"] is None:
            volume = held[role] = read_voxels(store, role)
        else:
            places = _places(str(link["source"]), Path(folder), store.path.parent)
            volume, held[role] = _search(role, places, link["fingerprint"])
            prints[role] = link["fingerprint"]
        volumes[role], held[role] = _as_linked(volume, link), _as_linked(held[role], link)
    return LinkedInputs(Inputs(volumes), prints), Inputs(held), changed


def restore_inputs(store: Records, record: Mapping[str, Any], now: LinkedInputs) -> LinkedInputs:
    """The inputs on the other side of a checkpoint. Those that both sides share stay as ``now``."""
    volumes, prints = {}, {}
    for role, link in record["links"].items():
        if role in record["shared"]:
            volumes[role], found = now.inputs.get(role), now
        else:
            try:
                found = find_inputs(store, {role: link}, record["folder"], {})[0]
            except InputMoved:
                if ROLES[role].dispensable:
                    continue
                raise
            volumes[role] = found.inputs[role]
        if role in found.fingerprints:
            prints[role] = found.fingerprints[role]
    return LinkedInputs(Inputs(volumes), prints, now.in_blocks)


def name_inputs(
    path: Path, described: Mapping[str, Any], folder: str, relink: Mapping[str, Any]
) -> LinkedInputs:
    """The inputs of a project in blocks, which works without them. Each is opened only if read."""
    check_roles(relink, list(described))
    volumes = {}
    for role in filter(described.__contains__, ROLES):
        link = described[role]
        if (source := relink.get(role) or link["source"]) and role not in relink:
            places = _places(str(source), Path(folder), path.parent)
            source = next((p for p in places if os.path.exists(parse_spec(p).path)), source)
        shape, axes, dtype = link["form"]
        named = str(source) if isinstance(source, str | os.PathLike) else None
        data = ComputedArray(shape, dtype, partial(_read_later, role, named, tuple(shape)))
        volumes[role] = _as_linked(Volume(data, str(axes), source=named), link)
    return LinkedInputs(Inputs(volumes), {}, in_blocks=True)


def _read_later(role: str, source: str | None, shape: tuple[int, ...], box: Box) -> np.ndarray:
    if source is None or (volume := as_volume(source, role=ROLES[role].kind)).shape != shape:
        raise InputError(
            f"The project's {role} has no file, or the file has changed. Open it again."
        )
    return np.asarray(volume.data[box])


def _as_linked(volume: Volume, link: Mapping[str, Any]) -> Volume:
    sizes = link["voxel_size"] and tuple(map(float, link["voxel_size"]))
    volume = replace(volume, voxel_size=sizes, unit=link["unit"] and str(link["unit"]))
    if offset := link.get("offset"):  # Without one, the file's own holds.
        z, y, x = map(float, offset)
        volume = replace(volume, offset=(z, y, x))
    return replace(volume, file=volume.file or (link.get("file") and str(link["file"])))


def _places(source: str, old_folder: Path, new_folder: Path) -> Iterator[str]:
    """Where an input may be: moved along with the project, where it was, or beside the project."""
    spec = parse_spec(source)
    if spec.url:
        yield source
        return
    paths = [spec.path, new_folder / spec.path.name]
    with suppress(ValueError):  # on another drive
        paths.insert(0, new_folder / os.path.relpath(spec.path, old_folder))
    for path in dict.fromkeys(map(os.path.normpath, paths)):
        yield str(replace(spec, path=Path(path)))


def _search(role: str, places: Iterator[str], wanted: str) -> tuple[Volume, Volume]:
    sought, other = [], None
    for place in places:
        sought.append(place)
        for opener in (as_volume, open_verbatim):
            with suppress(ActiveEdgeError):
                volume = opener(place, role=ROLES[role].kind)
                held = volume.load_if_small()
                if fingerprint(held) == wanted:
                    return volume, held
                other = other or place
    raise InputMoved(role, other or sought[0], changed=other is not None)
