import pytest

from napari_activeedge.errors import InputError
from napari_activeedge.io.units import parse_voxel_size


@pytest.mark.parametrize(
    ("text", "sizes", "unit"),
    [
        ("30,6,6", (30, 6, 6), None),
        (" 30, 6, 6 nm ", (30, 6, 6), "nm"),
        ("30x6x6nm", (30, 6, 6), "nm"),
        ("4.6 4.6 nanometres", (4.6, 4.6), "nm"),
        (".03 × 6e-3 × 0.006 um", (0.03, 0.006, 0.006), "µm"),
        ("0.05µm, 4nm, 4nm", (50, 4, 4), "nm"),
        ("6x6x30 nm", (30, 6, 6), "nm"),
        ("4 nm × 4 nm × 0.04 µm", (40, 4, 4), "nm"),
        ("4,6 x 4,6 x 50 nm", (50, 4.6, 4.6), "nm"),
        ("50; 4,6; 4,6", (50, 4.6, 4.6), None),
        ("50, 4,6, 4,6 nm", (50, 4.6, 4.6), "nm"),
        ("x=4, y=5, z=30 nm", (30, 5, 4), "nm"),
        ("z=6 y=6 x=30", (6, 6, 30), None),
        ("30,5,4", (30, 5, 4), None),
        ("4,4 nm", (4, 4), "nm"),
    ],
)
def test_a_voxel_size_is_read_with_its_unit(text, sizes, unit):
    assert parse_voxel_size(text) == (sizes, unit)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("", "such as"),
        ("30 nm", "such as"),
        ("1,2,3,4", "such as"),
        ("1.2.3,4", "such as"),
        ("nan,1,1", "such as"),
        ("30,6,6 kg", "no unit of length"),
        ("30 nm,6,6", "after the last side"),
        ("30,-6,6", "positive"),
        ("4,6 nm", "order .* decimals with a point"),
        ("6,6,30", "order"),
        ("4x5x30 nm", "order"),
        ("x=4, 4, 30", "order"),
        ("1e9,1,1", "millionfold"),
    ],
)
def test_a_bad_voxel_size_gets_advice(text, advice):
    with pytest.raises(InputError, match=advice):
        parse_voxel_size(text)
