"""What the metadata of OME-Zarr means, wherever the store is."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..lazy import Stored
from ..metadata.attributes import axis_letters
from ..units import in_one_unit
from .folder import Folder


def zarr_attributes(folder: Folder) -> dict[str, Any]:
    """The attributes of a Zarr 2 or 3 group or array."""
    return folder.probe(".zattrs") or folder.probe("zarr.json").get("attributes", {})


def ome(attributes: Mapping[str, Any]) -> Mapping[str, Any]:
    """OME's keys, which from version 0.5 lie under one of their own."""
    return attributes.get("ome", attributes)


def multiscale(attributes: Mapping[str, Any]) -> dict[str, Any] | None:
    """The image that a group's attributes describe, if any."""
    images = ome(attributes).get("multiscales")
    return images[0] if images else None


def label_names(image: Folder) -> list[str]:
    """The paths of an image's label images, from the image."""
    return [f"labels/{name}" for name in ome(zarr_attributes(image / "labels")).get("labels", ())]


def axes_of(image: Mapping[str, Any]) -> tuple[list[dict[str, Any]], str | None]:
    """An image's axes, and their letters if all are known."""
    # Versions 0.1 and 0.2 always have five axes, and 0.3 only names them.
    axes = [a if isinstance(a, dict) else {"name": a} for a in image.get("axes", "tczyx")]
    names = (a["type"] if a.get("type") in ("channel", "time") else a["name"] for a in axes)
    return axes, axis_letters(names, len(axes))


def transform(count: int, *owners: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray | None]:
    """The scale and any translation that the owners' transformations come to, one after another."""
    factors, shift, shifted = np.ones(count), np.zeros(count), False
    for owner in owners:
        for step in owner.get("coordinateTransformations") or ():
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
        return Stored(array, dataset=name, is_labels=labels)
    factors, shift = transform(array.ndim, scale, image)
    space = {letter: i for i, letter in enumerate(letters) if letter in "zyx"}
    spacing, unit = in_one_unit({a: (factors[i], axes[i].get("unit")) for a, i in space.items()})
    offset = {} if shift is None else {a: shift[i] / (factors[i] or 1) for a, i in space.items()}
    return Stored(array, letters, None, spacing, unit, name, offset=offset, is_labels=labels)
