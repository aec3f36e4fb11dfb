"""A project's inputs: linked if they have a file, and noticed when that has moved or changed."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any

from .._work import Progress
from ..errors import ActiveEdgeError, InputError
from ..io import Volume, as_volume, fingerprint, parse_spec
from ..pipeline import Options, Recipe, Scene, open_inputs, prepare
from .records import read_voxels
from .store import ProjectError, Store

#: Each input, and how its file is to be read.
ROLES = {
    "image": "image",
    "superpixels": "labels",
    "probabilities": "probabilities",
    "scribbles": "labels",
    "mask": "labels",
}

#: Up to this size an input is read once and held, both to prepare it and for its fingerprint.
_HELD_BYTES = 1 << 28


class InputMoved(ProjectError):
    """An input of a project is not where it was, or is not what it was.

    ``role`` is its key in ``relink``, and ``source`` is where it was sought.
    """

    def __init__(self, role: str, source: str, changed: bool) -> None:
        super().__init__(role, source, changed)
        self.role, self.source, self.changed = role, source, changed

    def __str__(self) -> str:
        if self.changed:
            return (
                f"The project's {self.role} file {self.source} has changed. Point the project to "
                "the original, or to this file again to go on with it as it is now."
            )
        return (
            f"The project's {self.role} file {self.source} is missing or unreadable. "
            "Point the project to where it is now."
        )


@dataclass(frozen=True, eq=False)
class Sources:
    """The inputs by role, and the fingerprints of those that have a file."""

    volumes: dict[str, Volume]
    fingerprints: dict[str, str]

    @property
    def signed(self) -> bool:
        """Whether the superpixels' ids may be negative."""
        return "superpixels" in self.volumes and self.volumes["superpixels"].dtype.kind != "u"

    def to_json(self) -> dict[str, Any]:
        return {
            role: {
                "source": volume.source,
                "fingerprint": self.fingerprints.get(role),
                "voxel_size": volume.voxel_size,
                "unit": volume.unit,
            }
            for role, volume in self.volumes.items()
        }


def check_roles(inputs: Mapping[str, Any], allowed: list[str]) -> None:
    if unknown := sorted(set(inputs) - set(allowed)):
        raise InputError(
            f"There is no input {unknown[0]!r} here. Choose from {', '.join(allowed)}."
        )


def prepare_sources(
    inputs: Mapping[str, Any],
    options: Options,
    recipe: Recipe | None,
    seed: int,
    progress: Progress,
) -> tuple[Scene, Sources]:
    """Open the inputs, and prepare their scene."""
    opened = open_inputs(**inputs, options=options)
    volumes = {role: volume for role in ROLES if (volume := getattr(opened, role)) is not None}
    held = {role: _held(volume) for role, volume in volumes.items()}
    scene = prepare(**held, options=options, recipe=recipe, seed=seed, progress=progress)
    if scribbles := held.get("scribbles"):
        # Strokes are the user's work, and their layer will be painted on: the project keeps a copy.
        strokes = scribbles.read().reshape(scribbles.shape).copy()
        volumes["scribbles"] = replace(scribbles, data=strokes, source=None)
    prints = {role: fingerprint(held[role]) for role, volume in volumes.items() if volume.source}
    return scene, Sources(volumes, prints)


def find_sources(
    store: Store, described: Mapping[str, Any], folder: str, relink: Mapping[str, Any]
) -> tuple[Sources, dict[str, Volume], set[str]]:
    """Find a project's inputs again. ``folder`` is where the project was when it linked them.

    Also returns the volumes as far as they are now held in memory, and the roles that the user
    has pointed to other voxels than before.
    """
    check_roles(relink, list(described))
    volumes: dict[str, Volume] = {}
    held, prints, changed = {}, {}, set()
    for role in filter(described.__contains__, ROLES):
        link, image = described[role], volumes.get("image")
        if role in relink:
            if relink[role] is None and role in ("superpixels", "mask"):
                continue
            volume = as_volume(relink[role], role=ROLES[role], like=image)
            held[role] = _held(volume)
            prints[role] = fingerprint(held[role])
            if prints[role] != link["fingerprint"]:
                changed.add(role)
        elif link["source"] is None:
            volume = held[role] = read_voxels(store, role)
        else:
            places = _places(str(link["source"]), Path(folder), store.path.parent)
            volume, held[role] = _search(role, places, link["fingerprint"])
            prints[role] = link["fingerprint"]
        sizes = link["voxel_size"] and tuple(map(float, link["voxel_size"]))
        scale: dict[str, Any] = {"voxel_size": sizes, "unit": link["unit"] and str(link["unit"])}
        volumes[role], held[role] = replace(volume, **scale), replace(held[role], **scale)
    return Sources(volumes, prints), held, changed


def _held(volume: Volume) -> Volume:
    return volume.load() if prod(volume.shape) * volume.dtype.itemsize <= _HELD_BYTES else volume


def _places(source: str, old_folder: Path, new_folder: Path) -> Iterator[str]:
    """Where an input may be: moved along with the project, where it was, or beside the project."""
    spec = parse_spec(source)
    paths = [spec.path, new_folder / spec.path.name]
    with suppress(ValueError):  # on another drive
        paths.insert(0, new_folder / os.path.relpath(spec.path, old_folder))
    for path in dict.fromkeys(map(os.path.normpath, paths)):
        yield str(replace(spec, path=Path(path)))


def _search(role: str, places: Iterator[str], wanted: str) -> tuple[Volume, Volume]:
    sought, other = [], None
    for place in places:
        sought.append(place)
        try:
            volume = as_volume(place, role=ROLES[role])
            held = _held(volume)
            if fingerprint(held) == wanted:
                return volume, held
        except ActiveEdgeError:
            continue
        other = other or place
    raise InputMoved(role, other or sought[0], changed=other is not None)
