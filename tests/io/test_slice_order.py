"""Slices are stacked in their true order, or refused."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_activeedge import InputError, open_volume
from napari_activeedge.io.opening import open_verbatim
from napari_activeedge.io.slice_order import natural_key, order_slices

DEPTHS = [round(z * 0.025, 3) for z in range(44)]


def ordered(names):
    paths = [Path("/stack", f"{name}.tif") for name in sorted(names, key=natural_key)]
    found, notes = order_slices(Path("/stack"), paths)
    return [path and path.stem for path in found], notes


@pytest.mark.parametrize(
    "names",
    [
        [f"s_{depth}" for depth in DEPTHS],
        [f"z{depth:g}um" for depth in DEPTHS],
        [f"s_{depth:.3f}" for depth in DEPTHS],
        *([f"s{depth}".replace(".", mark) for depth in DEPTHS] for mark in ",p_"),
        [f"block1.{z}" for z in range(1, 13)],
        [f"slice_{z:04}_z={depth}um" for z, depth in enumerate(DEPTHS)],
        ["30-01-2024_7", "31-01-2024_8", "01-02-2024_9", "01-02-2024_10"],
        ["30.12.2023", "31.12.2023", "01.01.2024"],
        ["12-30-2023_s1", "12-31-2023_s2", "01-01-2024_s3"],
        ["31012024_001", "31012024_002", "01022024_003"],
        ["31-01-24_001", "31-01-24_002", "01-02-24_003"],
        ["2024-01-31_235958", "2024-01-31_235959", "2024-02-01_000000"],
        ["s1_tile9", "s2_tile4", "s3_tile7"],
    ],
    ids=lambda names: names[1],
)
def test_depths_and_dates_are_put_in_order(names):
    assert ordered(names) == (names, ())


@pytest.mark.parametrize(
    "names",
    [
        ["01-02-2024", "02-01-2024", "03-01-2024"],
        ["31-01_001", "31-01_002", "01-02_003"],
        ["29-01", "31-01", "01-02"],
        ["235950_1", "235957_2", "000009_3"],
        ["s1.2", "s1.5", "s1.11"],
    ],
    ids=lambda names: names[0],
)
def test_an_order_in_doubt_is_refused(names):
    with pytest.raises(InputError, match="more than one way"):
        ordered(names)


def test_a_missing_depth_is_reported():
    names = [f"s_{depth}" for depth in DEPTHS if depth != 0.1]
    found, (note,) = ordered(names)
    assert found == [*names[:4], None, *names[4:]]
    assert "after s_0.075.tif" in note


def test_an_earlier_project_still_finds_its_own_order(tmp_path):
    for z, depth in enumerate(DEPTHS[:5]):
        tifffile.imwrite(tmp_path / f"s_{depth}.tif", np.full((8, 8), z, np.uint8))
    assert open_volume(tmp_path).data[:, 0, 0].tolist() == [0, 1, 2, 3, 4]
    assert open_verbatim(str(tmp_path), "image").data[:, 0, 0].tolist() == [0, 4, 2, 1, 3]
