"""OME-Zarr, Zarr, N5 and precomputed volumes at an address."""

from typing import Any

from ...errors import InputError
from ..lazy import Stored
from ..metadata.attributes import describe
from .folder import ChunkedArray, Folder
from .n5 import open_n5
from .ngff import describe_scale, multiscale, zarr_attributes
from .precomputed import open_precomputed


def open_remote(url: str, name: str | None) -> Stored:
    """The volume at ``url``, or the one at the path ``name`` below it."""
    root = Folder(url)
    folder = root / name
    attributes = zarr_attributes(folder)
    if image := multiscale(attributes):
        scale = image["datasets"][0]
        if array := _zarr_array(folder / scale["path"]):
            return describe_scale(array, attributes, scale, name)
    if array := _zarr_array(folder):
        group = zarr_attributes(folder.parent)
        for scale in (multiscale(group) or {}).get("datasets", ()):
            if scale["path"] == folder.name:
                return describe_scale(array, group, scale, name)
        names = folder.probe("zarr.json").get("dimension_names")
        return describe(array, {"axis_names": names, **attributes}, name)
    if root.probe("info"):
        return open_precomputed(root, name)
    if folder.probe("attributes.json") or (folder / "s0").probe("attributes.json"):
        return open_n5(root, name)
    folder.json("zarr.json")  # If the server refuses everything, that is the cause to name.
    raise InputError(
        f"There is no OME-Zarr, N5 or precomputed volume at {folder}. Give the address of the "
        "image or array itself. A file in any other format must be downloaded first."
    )


def remote_scales(url: str, name: str | None) -> list[str]:
    """The paths from ``url`` to the scales of an OME-Zarr image; none for anything else."""
    image = multiscale(zarr_attributes(Folder(url) / name)) or {}
    return [f"{name or ''}/{scale['path']}".lstrip("/") for scale in image.get("datasets", ())]


def _zarr_array(folder: Folder) -> Any:
    if folder.probe(".zarray"):
        return ChunkedArray(folder, "zarr", ".zarray")
    if folder.probe("zarr.json").get("node_type") == "array":
        return ChunkedArray(folder, "zarr3", "zarr.json")
    return None
