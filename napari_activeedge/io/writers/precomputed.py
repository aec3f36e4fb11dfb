"""Writing Neuroglancer's precomputed format."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._work import map_threads
from ...errors import InputError
from ..formats.folder import Folder, brief
from ..formats.foreign import optional
from ..formats.precomputed import MARK
from ..lazy import Box
from ..spec import Spec
from ..units import in_nanometres
from ..volume import Volume
from . import boxes, pieces, pyramid
from .folders import replacing_folder

_CHUNK = (64, 64, 64)
_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "float32")


class Segments(NamedTuple):
    """The bodies of a segmentation, for Neuroglancer's list and its 3-D view."""

    labels: list[int]
    names: list[str]
    voxels: list[int]
    #: A label, vertices (x, y, z) in nanometres, and triangles.
    meshes: Iterable[tuple[int, np.ndarray, np.ndarray]] | None


def write_precomputed(where: Spec, volume: Volume, segments: Segments | None = None) -> None:
    """Write a volume; labels get coarser scales too. The format has only nm and whole voxels."""
    path = where.path
    tensorstore = optional("tensorstore", f"Writing {path}")
    if volume.dtype.name not in _TYPES:
        raise InputError(
            f"Cannot write {volume.dtype.name} to {path}: the format holds {', '.join(_TYPES)}. "
            "Convert the values, or name another format."
        )
    steps = [np.array((1, *step))[-3:] for step in pyramid(volume)]
    folders = {} if segments is None else {"segment_properties": "segment_properties"}
    if segments and segments.meshes is not None:
        folders["mesh"] = "mesh"
    offset = volume.offset and volume.offset[::-1]
    info = {
        "@type": "neuroglancer_multiscale_volume",
        "type": "segmentation" if volume.is_labels else "image",
        "data_type": volume.dtype.name,
        "num_channels": volume.channels,
        "scales": [_scale(volume, level, step) for level, step in enumerate(steps)],
        **folders,
        MARK: {"unit": volume.unit, "offset": offset, "folders": folders},
    }
    with replacing_folder(where) as temporary:
        temporary.mkdir()
        (temporary / "info").write_text(json.dumps(info, indent=2))
        spec = {
            "driver": "neuroglancer_precomputed",
            "kvstore": Folder(temporary).kvstore,
            "store_data_equal_to_fill_value": True,  # CloudVolume refuses a missing chunk.
            "context": {"file_io_sync": False},  # The whole folder is synced at the end.
        }
        stores = [tensorstore.open(spec | {"scale_index": n}).result().T for n in range(len(steps))]
        for box, values in pieces(volume):
            target = stores[0].translate_to[0][:, *(slice(0, 1), *box)[-3:]]
            block = np.moveaxis(values.reshape(*target.shape[1:], -1), -1, 0)
            _put(target.translate_to[0], block.astype(volume.dtype.name, copy=False))
        for level in range(1, len(steps)):
            _shrink(stores[level - 1], stores[level], steps[level] // steps[level - 1])
        if segments:
            _write_segments(temporary, segments)


def _scale(volume: Volume, level: int, step: np.ndarray) -> dict[str, Any]:
    sizes = np.multiply(volume.voxel_size or (1.0,) * 3, in_nanometres(volume.unit)).tolist()
    sizes = np.array([*sizes[::-1], sizes[-1]][:3]) * step[::-1]
    start, stop = volume.corner // step, -(-np.add(volume.corner, volume.grid) // step)
    packed = volume.is_labels and volume.dtype.name in ("uint32", "uint64")
    return {
        "key": f"s{level}",
        "size": (stop - start)[::-1].tolist(),
        "resolution": [float(f"{size:.12g}") for size in sizes],
        "voxel_offset": start[::-1].tolist(),
        "chunk_sizes": [_CHUNK],
        "encoding": "compressed_segmentation" if packed else "raw",
    } | ({"compressed_segmentation_block_size": [8, 8, 8]} if packed else {})


def _shrink(finer: Any, coarser: Any, by: np.ndarray) -> None:
    """Fill a scale by picking voxels of the one before, as ids cannot be averaged."""
    first, corner = np.array(finer.origin[1:]), np.array(coarser.origin[1:])
    for box in boxes(coarser.shape[1:], (64, 128, 256)):
        picked = [
            ((np.arange(part.start, part.stop) + start) * step - low).clip(0)
            for part, start, step, low in zip(box, corner, by, first, strict=True)
        ]
        held = finer.translate_to[0][:, *(slice(int(p[0]), int(p[-1]) + 1) for p in picked)]
        values = held.read().result()[:, *np.ix_(*(p - p[0] for p in picked))]
        _put(coarser.translate_to[0][:, *box].translate_to[0], values)


def _write_segments(folder: Path, segments: Segments) -> None:
    properties = [
        {"id": "name", "type": "label", "values": segments.names},
        {"id": "voxels", "type": "number", "data_type": "float32", "values": segments.voxels},
    ]
    inline = {"ids": list(map(str, segments.labels)), "properties": properties}
    (folder / "segment_properties").mkdir()
    listing = {"@type": "neuroglancer_segment_properties", "inline": inline}
    (folder / "segment_properties" / "info").write_text(json.dumps(listing))
    if segments.meshes is None:
        return
    (folder := folder / "mesh").mkdir()
    (folder / "info").write_text(json.dumps({"@type": "neuroglancer_legacy_mesh"}))
    for label, vertices, faces in segments.meshes:
        (folder / f"{label}:0").write_text(json.dumps({"fragments": [f"{label}.mesh"]}))
        parts = np.array(len(vertices), "<u4"), vertices.astype("<f4"), faces.astype("<u4")
        (folder / f"{label}.mesh").write_bytes(b"".join(part.tobytes() for part in parts))


def _put(target: Any, values: np.ndarray) -> None:
    """Write chunk by chunk. After a failure, the rest would go on in the background."""

    def write(box: Box) -> None:
        try:
            target[box].write(values[box]).result()
        except ValueError as error:
            full = "No space left" in str(error)
            raise OSError("No space left on device" if full else brief(error)) from error

    map_threads(write, boxes(values.shape, (len(values), *_CHUNK)))
