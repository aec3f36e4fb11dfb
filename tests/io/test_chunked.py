import numpy as np
import pytest

from napari_activeedge import ProjectError
from napari_activeedge.io import chunked
from napari_activeedge.io.chunked import ChunkedVolume, Layout, Scale, write_block
from napari_activeedge.io.writers import boxes


def stored(folder, values, block_shape, flat=False):
    layout = Layout.of(values.shape, values.dtype.str, block_shape, flat)
    blocks = enumerate(boxes(values.shape[:3], block_shape))
    seals = np.array([write_block(folder, layout, n, values[box]) for n, box in blocks])
    return ChunkedVolume(folder, layout, seals)


@pytest.mark.parametrize(
    ("shape", "block_shape", "flat"),
    [
        ((70, 45, 81), (37, 45, 9), False),
        ((1, 230, 7), (1, 201, 7), True),
        ((9, 40, 99, 2), (5, 11, 99), True),
    ],
)
def test_any_box_and_point_of_any_scale_reads_as_in_memory(
    tmp_path, monkeypatch, shape, block_shape, flat
):
    monkeypatch.setattr(chunked, "_COARSEST", 8)
    monkeypatch.setattr(chunked, "_CACHE_BYTES", 300_000)
    random = np.random.default_rng(0)
    values = random.integers(2**32, size=shape, dtype=np.uint32)
    scales = Scale(stored(tmp_path, values, block_shape, flat)).scales
    assert max(scales[-1].shape[1:3]) <= 8
    for scale in scales:
        wanted = values[tuple(slice(None, None, step) for step in scale.step)]
        np.testing.assert_array_equal(np.asarray(scale), wanted)
        for _ in range(10):
            box = tuple(slice(*np.sort(random.integers(n + 1, size=2))) for n in wanted.shape)
            np.testing.assert_array_equal(scale[box], wanted[box])
        if len(shape) == 3:
            points = tuple(random.integers(n, size=(5, 4)) for n in wanted.shape)
            np.testing.assert_array_equal(scale[points], wanted[points])


@pytest.mark.parametrize("at", [3, -3])
def test_a_changed_byte_is_noticed(tmp_path, at):
    volume = stored(tmp_path, np.arange(8000, dtype=np.uint32).reshape(20, 20, 20), (10, 20, 20))
    data = bytearray((tmp_path / "1").read_bytes())
    data[at] ^= 1
    (tmp_path / "1").write_bytes(data)
    assert Scale(volume)[9, 19, 19] == 3999
    with pytest.raises(ProjectError, match="has changed"):
        Scale(volume)[10:]
