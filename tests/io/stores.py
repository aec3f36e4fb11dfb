"""N5 and precomputed volumes, written byte by byte from their specifications."""

import gzip
import itertools
import json
import struct

import numpy as np


def n5_group(folder, **attributes):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "attributes.json").write_text(json.dumps(attributes))
    return folder


def n5_dataset(folder, array, side=16, **attributes):
    n5_group(
        folder,
        dimensions=array.shape[::-1],
        blockSize=[side] * array.ndim,
        dataType=array.dtype.name,
        compression={"type": "gzip", "level": 1},
        **attributes,
    )
    for corner in itertools.product(*(range(0, length, side) for length in array.shape)):
        block = array[tuple(slice(start, start + side) for start in corner)]
        file = folder.joinpath(*(str(start // side) for start in corner[::-1]))
        file.parent.mkdir(parents=True, exist_ok=True)
        values = block.astype(block.dtype.newbyteorder(">")).tobytes()
        header = struct.pack(f">HH{block.ndim}I", 0, block.ndim, *block.shape[::-1])
        file.write_bytes(header + gzip.compress(values))
    return folder


def precomputed(folder, array):
    """One raw chunk, of voxels of 40 × 5 × 4 nm that start at voxel (3, 20, 10)."""
    (folder / "4_5_40").mkdir(parents=True)
    size, offset = array.shape[::-1], (10, 20, 3)
    scale = {"key": "4_5_40", "size": size, "resolution": [4, 5, 40], "voxel_offset": offset}
    scale |= {"chunk_sizes": [size], "encoding": "raw"}
    info = {"type": "image", "data_type": array.dtype.name, "num_channels": 1, "scales": [scale]}
    (folder / "info").write_text(json.dumps(info))
    name = "_".join(f"{start}-{start + length}" for start, length in zip(offset, size, strict=True))
    np.ascontiguousarray(array).tofile(folder / "4_5_40" / name)
    return folder
