"""Neuroglancer's precomputed format out."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ..._work import map_threads
from ...errors import InputError
from ..formats.folder import Folder, brief
from ..formats.foreign import optional
from ..formats.precomputed import MARK
from ..lazy import Box
from ..units import in_nanometres
from ..volume import Volume
from . import boxes, pieces
from .folders import replacing_folder

_CHUNK = (64, 64, 64)
_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "float32")


def write_precomputed(path: Path, volume: Volume) -> None:
    """Write one scale. The format knows only nanometres, and offsets of whole voxels."""
    tensorstore = optional("tensorstore", f"Writing {path}")
    if volume.dtype.name not in _TYPES:
        raise InputError(
            f"Cannot write {volume.dtype.name} to {path}: the format holds {', '.join(_TYPES)}. "
            "Convert the values, or name another format."
        )
    sizes = np.multiply(volume.voxel_size or (1.0,) * 3, in_nanometres(volume.unit)).tolist()
    packed = volume.is_labels and volume.dtype.name in ("uint32", "uint64")
    scale = {
        "key": "s0",
        "size": volume.grid[::-1],
        "resolution": [float(f"{size:.12g}") for size in [*sizes[::-1], sizes[-1]][:3]],
        "voxel_offset": volume.corner[::-1],
        "chunk_sizes": [_CHUNK],
        "encoding": "compressed_segmentation" if packed else "raw",
    } | ({"compressed_segmentation_block_size": [8, 8, 8]} if packed else {})
    info = {
        "@type": "neuroglancer_multiscale_volume",
        "type": "segmentation" if volume.is_labels else "image",
        "data_type": volume.dtype.name,
        "num_channels": volume.channels,
        "scales": [scale],
        MARK: {"unit": volume.unit, "offset": volume.offset and volume.offset[::-1]},
    }
    with replacing_folder(path) as temporary:
        temporary.mkdir()
        (temporary / "info").write_text(json.dumps(info, indent=2))
        spec = {
            "driver": "neuroglancer_precomputed",
            "kvstore": Folder(temporary).kvstore,
            "store_data_equal_to_fill_value": True,  # CloudVolume refuses a missing chunk.
            "context": {"file_io_sync": False},  # The whole folder is synced at the end.
        }
        store = tensorstore.open(spec).result().translate_to[0].T
        for box, values in pieces(volume):
            target = store[:, *(slice(0, 1), *box)[-3:]]
            block = np.moveaxis(values.reshape(*target.shape[1:], -1), -1, 0)
            _put(target.translate_to[0], block.astype(volume.dtype.name, copy=False))


def _put(target: Any, values: np.ndarray) -> None:
    """Write chunk by chunk. After a failure, the rest would go on in the background."""

    def write(box: Box) -> None:
        try:
            target[box].write(values[box]).result()
        except ValueError as error:
            full = "No space left" in str(error)
            raise OSError("No space left on device" if full else brief(error)) from error

    map_threads(write, boxes(values.shape, (len(values), *_CHUNK)))
