"""The metadata of OME-Zarr: axes, scales, voxel size and origin."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...messages import Message, Option
from ..lazy import Stored
from ..units import in_one_unit, unit_symbol
from .attributes import axis_letters
from .folder import Folder


def zarr_attributes(folder: Folder) -> dict[str, Any]:
    """The attributes of a Zarr 2 or 3 group or array."""
    return folder.probe(".zattrs") or folder.probe("zarr.json").get("attributes", {})


def ome(attributes: Mapping[str, Any]) -> Mapping[str, Any]:
    """OME's keys, which from version 0.5 are nested under "ome"."""
    return attributes.get("ome", attributes)


def multiscale(attributes: Mapping[str, Any]) -> dict[str, Any] | None:
    """The image that a group's attributes describe, if any."""
    images = ome(attributes).get("multiscales")
    return images[0] if images else None


def scales_in(image: Folder) -> list[dict[str, Any]]:
    """The entries of an OME-Zarr image's scales, finest first; none for any other folder."""
    return (multiscale(zarr_attributes(image)) or {}).get("datasets", [])


def label_names(image: Folder) -> list[str]:
    """The paths of an image's label images, relative to the image."""
    return [f"labels/{name}" for name in ome(zarr_attributes(image / "labels")).get("labels", ())]


def axes_of(image: Mapping[str, Any]) -> tuple[list[dict[str, Any]], str | None]:
    """An image's axes, and their letters if all are known."""
    # Versions 0.1 and 0.2 have five axes, 0.3 has only names, and 0.6 has coordinate systems.
    listed = _physical_system(image)[0].get("axes") or image.get("axes", "tczyx")
    axes = [a if isinstance(a, dict) else {"name": a} for a in listed]
    names = [a["type"] if a.get("type") in ("channel", "time") else a["name"] for a in axes]
    if letters := axis_letters(names, len(axes)):
        return axes, letters
    # Any names are allowed. The order is then the format's own, with z, y and x last.
    space = [
        i for i, a in enumerate(axes) if a.get("type") == "space" or unit_symbol(a.get("unit"))
    ]
    placed = dict(zip(reversed(space), "xyz", strict=False))
    others = ("t" if a.get("type") == "time" or a["name"] == "t" else "c" for a in axes)
    return axes, axis_letters((placed.get(i, other) for i, other in enumerate(others)), len(axes))


def _physical_system(image: Mapping[str, Any]) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
    """The coordinate system that gives the voxel size, and the transformations into it.

    From version 0.6, the image's own transformations are alternatives that lead to other systems.
    """
    systems = {system["name"]: system for system in image.get("coordinateSystems", ())}
    if not systems:
        return {}, image

    def end(step: Mapping[str, Any], side: str) -> Any:
        named = step.get(side)
        return named.get("name") if isinstance(named, Mapping) else named

    first = (image["datasets"][0].get("coordinateTransformations") or [{}])[-1]
    own = systems.get(end(first, "output")) or next(iter(systems.values()))
    if not any(axis.get("unit") for axis in own["axes"]):
        for step in image.get("coordinateTransformations") or ():
            if end(step, "input") == own["name"] and end(step, "output") in systems:
                return systems[end(step, "output")], {"coordinateTransformations": [step]}
    return own, {}


def _steps(*owners: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """The transformations of a scale or an image, with nested sequences flattened."""
    for owner in owners:
        for step in _physical_system(owner)[1].get("coordinateTransformations") or ():
            if "transformations" in step:
                yield from _steps({"coordinateTransformations": step["transformations"]})
            else:
                yield step


def transform(count: int, *owners: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray | None]:
    """The scale and any translation that result from the owners' transformations in turn."""
    factors, shift, shifted = np.ones(count), np.zeros(count), False
    for step in _steps(*owners):
        factors = factors * step.get("scale", 1)
        shift = shift * step.get("scale", 1) + step.get("translation", 0)
        shifted |= "translation" in step
    return factors, shift if shifted else None


def describe_scale(
    array: Any, group: Mapping[str, Any], scale: Mapping[str, Any], name: str | None
) -> Stored:
    """``array``, which is one ``scale`` of the image that the attributes ``group`` describe."""
    image = multiscale(group) or {}
    axes, letters = axes_of(image)
    labels = "image-label" in ome(group)
    if letters is None or len(letters) != array.ndim:
        return Stored(array, dataset=name, notes=(_unread("axes"),), is_labels=labels)
    if not all(
        step.get("type") == "identity" or step.keys() & {"scale", "translation"}
        for step in _steps(scale, image)
    ):
        notes = (_unread("coordinate transformations"),)
        return Stored(array, letters, dataset=name, notes=notes, is_labels=labels)
    factors, shift = transform(array.ndim, scale, image)
    space = {letter: i for i, letter in enumerate(letters) if letter in "zyx"}
    spacing, unit = in_one_unit({a: (factors[i], axes[i].get("unit")) for a, i in space.items()})
    offset = {} if shift is None else {a: shift[i] / (factors[i] or 1) for a, i in space.items()}
    return Stored(array, letters, None, spacing, unit, name, offset, is_labels=labels)


def _unread(part: str) -> str:
    said = f"The {part} of this OME-Zarr are not understood, so its voxel size is unknown. "
    return Message(said, "Give it with ", Option("voxel_size"), ".")
