"""What other programs do to a command's files, or expect of its output."""

import io
import os

import numpy as np
import pytest

from napari_activeedge import open_volume, synthetic, write_volume
from napari_activeedge.cli import main


@pytest.mark.parametrize("output", ["{name}.tif", "all.h5:{name}"])
def test_a_batch_repeats_a_result_that_was_replaced(result, output):
    os.mkdir("in")
    for seed, name in enumerate("ab"):
        write_volume(f"in/{name}.tif", synthetic((48, 56), seed=seed).image)
    line = f"segment --method mean --image in --output {output}"
    first, second = result(line)["written"]
    own = open_volume(first).read().copy()
    write_volume(first, np.ones((48, 56), np.uint32))
    again = result(line)
    assert (again["written"], again["skipped"]) == ([first], [second])
    np.testing.assert_array_equal(open_volume(first).read(), own)


@pytest.mark.parametrize(
    ("encoding", "unit", "shown"),
    [("cp1251", "Å", "angstrom"), ("cp932", "µm", "um"), ("cp1252", "Å", "Å")],
)
def test_units_are_printed_in_any_encoding(tmp_path, monkeypatch, encoding, unit, shown):
    write_volume(tmp_path / "a.h5", np.ones((5, 8, 8), np.uint8), voxel_size=(8, 8, 8), unit=unit)
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(printed := io.BytesIO(), encoding))
    assert main(["info", str(tmp_path / "a.h5")]) == 0
    assert shown in printed.getvalue().decode(encoding).split()
