"""A chunk is read wherever it is, and the user learns of those that are not there."""

import bz2
import gzip
import lzma

import imagecodecs
import numpy as np
import pytest
import tensorstore
import zarr

from napari_activeedge import InputError, Session, open_volume, write_volume
from napari_activeedge.io import check_chunks
from tests.io.stores import n5_dataset

IDS = np.random.default_rng(0).integers(1, 9, (16, 32, 32), np.uint8)


def chunk_files(store):
    return sorted(path for path in store.rglob("[0-9c]*") if path.is_file())


@pytest.mark.parametrize(
    ("suffix", "pack", "dtype"),
    [
        (".gz", gzip.compress, np.uint8),
        (".gz", gzip.compress, np.uint64),
        (".br", imagecodecs.brotli_encode, np.uint8),
        (".zstd", imagecodecs.zstd_encode, np.uint8),
        (".xz", lzma.compress, np.uint8),
        (".bz2", bz2.compress, np.uint8),
    ],
)
def test_cloudvolumes_compressed_chunks_are_read(tmp_path, suffix, pack, dtype):
    values = np.tile(IDS[:4], (1, 5, 5)).astype(dtype)
    write_volume(store := tmp_path / "a.precomputed", values, origin=(3, 20, 10))
    _, *others = chunk_files(store)
    assert others
    for chunk in others:
        chunk.with_name(chunk.name + suffix).write_bytes(pack(chunk.read_bytes()))
        chunk.unlink()
    volume = open_volume(store)
    np.testing.assert_array_equal(volume.data[1:, 30:, 5:150], values[1:, 30:, 5:150])
    assert check_chunks(volume) == []
    others[0].with_name(others[0].name + suffix).write_bytes(b"cut short")
    with pytest.raises(InputError, match=others[0].name + suffix):
        volume.read()


@pytest.mark.parametrize(
    "layout",
    [
        {"zarr_format": 2, "chunks": (16, 16, 16)},
        {"chunks": (16, 16, 16)},
        {"chunks": (16, 16, 16), "chunk_key_encoding": {"name": "v2", "separator": "/"}},
        {"chunks": (8, 8, 8), "shards": (16, 16, 16)},
        None,
    ],
    ids=["zarr 2", "zarr 3", "other names", "shards", "n5"],
)
def test_the_share_of_absent_chunks_is_told_and_all_are_an_error(tmp_path, layout):
    store = tmp_path / ("a.zarr" if layout else "a.n5")
    if layout:
        zarr.create_array(store, data=IDS, **layout)
    else:
        n5_dataset(store, IDS)
    assert check_chunks(open_volume(store)) == []
    chunk_files(store)[0].unlink()
    (note,) = check_chunks(open_volume(store).load())
    assert note.startswith("25% of the chunks")
    assert check_chunks(open_volume(f"{store}[x=16:]")) == []
    with pytest.raises(InputError, match="has no chunks"):
        check_chunks(open_volume(store).crop(np.s_[:, :16, :16]))


def test_absent_chunks_are_found_in_the_shards_of_a_precomputed_volume(tmp_path):
    sharding = {"@type": "neuroglancer_uint64_sharded_v1", "hash": "murmurhash3_x86_128"}
    sharding |= {"preshift_bits": 0, "minishard_bits": 1, "shard_bits": 1}
    spec = {
        "driver": "neuroglancer_precomputed",
        "kvstore": {"driver": "file", "path": str(tmp_path)},
        "multiscale_metadata": {"type": "image", "data_type": "uint8", "num_channels": 1},
        "scale_metadata": {"size": [32, 32, 16], "chunk_size": [16] * 3, "sharding": sharding},
    }
    store = tensorstore.open(spec, create=True).result().T[0]
    store[:, 16:] = IDS[:, 16:]
    assert check_chunks(open_volume(tmp_path))[0].startswith("50% of the chunks")
    store[...] = IDS
    assert check_chunks(open_volume(tmp_path)) == []


@pytest.mark.parametrize("role", ["image", "superpixels"])
def test_a_session_logs_them(tmp_path, caplog, role):
    given = {"image": IDS, "superpixels": np.indices(IDS.shape)[2] // 8 + 1}
    zarr.create_array(store := tmp_path / "a.zarr", data=given[role], chunks=(16, 16, 16))
    chunk_files(store)[0].unlink()
    Session.create(**given | {role: store}, autosave=False)
    assert caplog.text.count("are absent (1 of 4)") == 1
