"""Writing OME-Zarr: a separate image, or a label image inside an existing image, its *host*."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._work import map_threads
from ...errors import InputError
from ..disk.atomic import atomic_path
from ..formats.folder import Folder
from ..formats.ngff import axes_of, multiscale, ome, scales_in, transform, zarr_attributes
from ..formats.precomputed import MARK
from ..lazy import Box, box_shape
from ..spec import Spec
from ..units import UNITS, unit_symbol
from ..volume import Volume
from . import boxes, pieces, pyramid
from .folders import check_replaceable, replacing_folder


@dataclass(frozen=True)
class _ImageLayout:
    """How an image is laid out. Each list but ``steps`` has an entry for each of ``letters``."""

    letters: str
    axes: list[dict[str, Any]]
    scale: np.ndarray
    translation: np.ndarray | None
    steps: list[np.ndarray]  #: The downsampling factors of each scale.
    version: str = "0.4"
    inside: bool = False  #: Whether the image lies in the ``labels`` of a host.
    system: str | None = None  #: From version 0.6, the name of the system that holds the axes.


def _own_layout(volume: Volume) -> _ImageLayout:
    space, lead = volume.axes.rstrip("c"), int("c" in volume.axes)
    named = {"unit": UNITS[unit][0]} if (unit := unit_symbol(volume.unit)) else {}
    axes = [{"name": "c", "type": "channel"}] * lead
    axes += [{"name": axis, "type": "space", **named} for axis in space]
    sizes, steps = np.array(volume.voxel_size or [1.0] * len(space)), pyramid(volume)
    shift = np.r_[[0.0] * lead, volume.origin] if volume.origin else None
    steps = [np.r_[[1] * lead, step].astype(int) for step in steps]
    return _ImageLayout("c" * lead + space, axes, np.r_[[1.0] * lead, sizes], shift, steps)


def host_of(path: Path) -> Path | None:
    """The OME-Zarr image in whose ``labels`` ``path`` would lie, if there is one."""
    if path.parent.name == "labels" and scales_in(Folder(path.parents[1])):
        return path.parents[1]
    return None


def check_host(host: Path) -> dict[str, int]:
    """Fail unless a result can be a label image of ``host``. Return the length of each axis."""
    import zarr

    image = multiscale(zarr_attributes(Folder(host))) or {}
    letters = axes_of(image)[1]
    if letters is None or not image["datasets"][0].get("coordinateTransformations"):
        fault = "is older than OME-Zarr 0.4, or has unknown axes"
    else:
        shape = zarr.open_array(host / image["datasets"][0]["path"], mode="r").shape
        if (lengths := dict(zip(letters, shape, strict=True))).get("t", 1) == 1:
            return lengths
        fault = "is a time series"
    raise InputError(f"Cannot add labels to {host}: it {fault}. Name an output of its own.")


def _hosted_layout(volume: Volume, host: Path) -> _ImageLayout:
    """The host's axes, version and number of scales, as the specification asks."""
    import zarr

    whole, group = check_host(host), zarr.open_group(host, mode="r")
    image = multiscale(group.attrs) or {}
    axes, letters, shape = axes_of(image)[0], "".join(whole), list(whole.values())
    scales = [transform(len(axes), entry, image) for entry in image["datasets"]]
    scale, shift = scales[0]
    if "c" in volume.axes or volume.dtype.kind not in "iu":
        raise InputError(f"Only integer labels without channels can be added to {host}.")
    if volume.grid != tuple(whole.get(axis, 1) for axis in "zyx"):
        start = np.zeros(len(axes)) if shift is None else shift
        offset = dict(zip("zyx", volume.offset or (np.nan,) * 3, strict=True))
        starts = (offset[a] * scale[i] if a in offset else start[i] for i, a in enumerate(letters))
        shift = np.fromiter(starts, float)
        first, lengths = np.rint((shift - start) / scale), _shape(volume, letters)
        sizes = [scale[letters.index(axis)] for axis in volume.axes if axis in letters]
        fine = len(sizes) == volume.ndim and np.allclose(volume.voxel_size or 1, sizes, atol=0)
        if not (fine and (first >= 0).all() and (first + lengths <= shape).all()):
            raise InputError(
                f"These labels are not a part of the finest scale of {host}: their voxel size or "
                "their origin does not fit. Name an output of their own."
            )
    spatial = np.array([letter in "zyx" for letter in letters])
    steps = [np.where(spatial, np.rint(s / scale).clip(1), 1).astype(int) for s, _ in scales]
    version = ome(group.attrs).get("version", "0.5") if group.metadata.zarr_format == 3 else "0.4"
    system = "physical" if "coordinateSystems" in image else None
    return _ImageLayout(letters, axes, scale, shift, steps, version, inside=True, system=system)


def _shape(volume: Volume, letters: str) -> np.ndarray:
    lengths = dict(zip(volume.axes, volume.shape, strict=True))
    return np.array([lengths.get(letter, 1) for letter in letters])


def _create(
    path: Path, volume: Volume, layout: _ImageLayout, chunks: Sequence[int] | None
) -> list[Any]:
    """Make the group, and return its empty arrays. ``chunks`` (z, y, x) are for the finest."""
    import zarr

    datasets = []
    for level, step in enumerate(layout.steps):
        moves: list[dict[str, Any]] = [{"type": "scale", "scale": (layout.scale * step).tolist()}]
        if layout.translation is not None:  # Every scale starts with the very same voxel.
            moves.append({"type": "translation", "translation": layout.translation.tolist()})
        if layout.system:  # A scale has one transformation, which says where it leads.
            one = moves[0] if len(moves) == 1 else {"type": "sequence", "transformations": moves}
            moves = [one | {"input": {"path": str(level)}, "output": {"name": layout.system}}]
        datasets.append({"path": str(level), "coordinateTransformations": moves})
    old = layout.version == "0.4"
    version = {"version": layout.version} if old else {}
    axes: dict[str, Any] = {"axes": layout.axes}
    if layout.system:
        axes = {"coordinateSystems": [{"name": layout.system, **axes}]}
    image = {**version, **axes, "datasets": datasets, "metadata": {"method": MARK}}
    if volume.is_labels and not layout.inside:
        image["name"] = "segmentation"  # webKnossos takes any other for a colour layer
    attributes: dict[str, Any] = {"multiscales": [image]}
    if volume.is_labels or layout.inside:
        source = {"source": {"image": "../../"}} if layout.inside else {}
        attributes["image-label"] = version | source
    if not old:
        attributes = {"ome": {"version": layout.version, **attributes}}
    group = zarr.create_group(
        path, zarr_format=2 if old else 3, overwrite=True, attributes=attributes
    )
    usual = (64, 128, 128) if volume.ndim == 3 else (1, 1024, 1024)
    names = [axis["name"] for axis in layout.axes]
    arrays = []
    for level, step in enumerate(layout.steps):
        shape = (-(-_shape(volume, layout.letters) // step)).tolist()
        edges = dict(zip("zyx", chunks if chunks and not level else usual, strict=True))
        sides = [min(edges.get(a, 1), n) for a, n in zip(layout.letters, shape, strict=True)]
        array = group.create_array(
            str(level),
            shape=shape,
            dtype=volume.dtype,
            chunks=tuple(sides),
            fill_value=0,
            chunk_key_encoding={"name": "v2", "separator": "/"} if old else None,
            dimension_names=None if old else names,
        )
        arrays.append(array)
    return arrays


def _put(array: Any, box: Box, values: np.ndarray) -> None:
    """Write chunk by chunk. After a failure, Zarr would go on with the rest in the background."""

    def write(part: Box) -> None:
        pairs = zip(box, part, strict=True)
        array[tuple(slice(b.start + p.start, b.start + p.stop) for b, p in pairs)] = values[part]

    map_threads(write, boxes(values.shape, array.chunks))


def _shrink(arrays: list[Any], steps: list[np.ndarray]) -> None:
    """Fill the coarser scales by picking voxels, as ids cannot be averaged."""
    for level, array in enumerate(arrays[1:], 1):
        source = level - 1 if not (steps[level] % steps[level - 1]).any() else 0
        by = (steps[level] // steps[source]).tolist()
        for box in boxes(array.shape, array.chunks):
            picked = (slice(s.start * n, s.stop * n, n) for s, n in zip(box, by, strict=True))
            array[box] = arrays[source][tuple(picked)]


def create_ome_zarr(path: Path, like: Volume, chunks: Sequence[int]) -> Any:
    """Start a yx or zyx image ``like`` a volume, and return its empty, writable array ``0``.

    Labels get coarser scales too, which `fill_pyramid` fills once the finest is written.
    """
    check_replaceable(path)
    return _create(path, like, _own_layout(like), chunks)[0]


def fill_pyramid(path: Path) -> None:
    """Fill the coarser scales of an image from its finest."""
    import zarr

    datasets = scales_in(Folder(path))
    arrays = [zarr.open_array(path / entry["path"], mode="r+") for entry in datasets]
    scales = [transform(arrays[0].ndim, entry)[0] for entry in datasets]
    _shrink(arrays, [np.rint(scale / scales[0]).astype(int) for scale in scales])


def write_ome_zarr(where: Spec, volume: Volume) -> None:
    """Write an image, or a label image if the output lies in the ``labels`` of one."""
    path, host = where.path, host_of(where.path)
    layout = _hosted_layout(volume, host) if host else _own_layout(volume)
    if host:
        _list_labels(path.parent, layout.version, [])
    with replacing_folder(where) as temporary:
        arrays = _create(temporary, volume, layout, None)
        for box, values in pieces(volume):
            spans = dict(zip(volume.axes, (*box, slice(0, volume.channels)), strict=False))
            place = tuple(spans.get(letter, slice(0, 1)) for letter in layout.letters)
            order = [volume.axes.index(a) for a in sorted(volume.axes, key=layout.letters.find)]
            _put(arrays[0], place, values.transpose(order).reshape(box_shape(place)))
        _shrink(arrays, layout.steps)
    if host:
        _list_labels(path.parent, layout.version, [path.name])


def _list_labels(folder: Path, version: str, added: list[str]) -> None:
    """Make the group ``labels`` if need be, and add names to its list."""
    attributes = zarr_attributes(Folder(folder))
    listed = {"labels": list(dict.fromkeys([*ome(attributes).get("labels", ()), *added]))}
    files: dict[str, Any] = {".zgroup": {"zarr_format": 2}, ".zattrs": attributes | listed}
    if version != "0.4":
        attributes["ome"] = attributes.get("ome", {"version": version}) | listed
        files = {"zarr.json": {"zarr_format": 3, "node_type": "group", "attributes": attributes}}
    for name, content in files.items():
        with atomic_path(folder / name) as temporary:
            folder.mkdir(exist_ok=True)
            temporary.write_text(json.dumps(content, indent=2))
