"""Skeletons as other programs write them, and ours as the formats say."""

import zipfile

import numpy as np
import pytest

from napari_activeedge import InputError
from napari_activeedge.io import Volume, text
from napari_activeedge.io.annotations import Tree, read_tracings, write_skeletons

SIDES = np.array((30, 6, 6))
IMAGE = Volume(np.broadcast_to(np.uint8(0), (40, 400, 400)), "zyx", (30, 6, 6), "nm")
VOXELS = np.array([(3, 200, 20), (10, 220, 90), (20, 300, 100), (30, 380, 160)])


def swc(positions, header="", parents=(-1, 1, 2, 3)):
    rows = zip(positions.tolist(), parents, strict=True)
    lines = (f"{n} 0 {x} {y} {z} 1 {parent}" for n, ((z, y, x), parent) in enumerate(rows, 1))
    return "\n".join([header, *lines])


def nml(positions, parameters=""):
    nodes = (f'<node id="{n}" x="{x}" y="{y}" z="{z}"/>' for n, (z, y, x) in enumerate(positions))
    scale = '<scale x="6" y="6" z="30"/>'
    thing = f"<thing>{''.join(nodes)}</thing>"
    return f"<things><parameters>{parameters}{scale}</parameters>{thing}</things>"


def read(path, content, unit=None, image=IMAGE):
    path.write_text(content, encoding="utf-8")
    return read_tracings(path, image, unit)


@pytest.mark.parametrize(
    ("header", "positions"),
    [
        ("", VOXELS * SIDES / 1000),
        ("", VOXELS * SIDES),
        ("", VOXELS),
        ("# All positions and radii in µm", VOXELS * SIDES / 1000),
        ("# All positions and radii in pixels", VOXELS),
        ('# Meta: {"id": "7", "units": "8 nanometer"}', VOXELS * SIDES / 8),
        ('# Meta: {"units": "1 dimensionless"}', VOXELS * SIDES / 1000),
        ('# Meta: {"units": "[ 6  6 30] nanometer", "id": 3}', VOXELS),
        ('# Meta: {"units": ["6 nanometer", "6 nanometer", "30 nanometer"]}', VOXELS),
        ("# OFFSET 0.5 1.5 -2e-1", VOXELS * SIDES / 1000 - (-0.2, 1.5, 0.5)),
    ],
)
def test_swc_is_in_its_stated_unit_or_the_one_that_fits(tmp_path, header, positions):
    (tree,) = read(tmp_path / "a.swc", swc(positions, header))
    np.testing.assert_allclose(tree.voxels, VOXELS, atol=1e-6)


def test_swc_that_fits_in_two_units_or_in_none_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"in voxel and in nm. Give their unit"):
        read(tmp_path / "a.swc", swc(VOXELS // 5))
    with pytest.raises(InputError, match="in no unit"):
        read(tmp_path / "a.swc", swc(VOXELS / 1000), image=Volume(IMAGE.data, "zyx"))


@pytest.mark.parametrize(("header", "cells"), [("", 1), ("# body 4\n# body 9", 2)])
def test_in_a_folder_an_swc_file_is_one_cell_unless_it_lists_our_bodies(tmp_path, header, cells):
    assert len(read(tmp_path / "a.swc", swc(VOXELS, header, (-1, 1, -1, 3)))) == 2
    trees = read_tracings(tmp_path, IMAGE)
    assert (len(trees), sum(len(tree.edges) for tree in trees)) == (cells, 2)


@pytest.mark.parametrize(
    ("parameters", "first"),
    [("", 0), ('<createdin version="5"/>', 1), ('<lastsavedin version="5"/><nodes_0_based/>', 0)],
)
def test_nml_is_in_voxels_and_only_knossos_counts_from_one(tmp_path, parameters, first):
    (tree,) = read(tmp_path / "a.nml", nml(VOXELS + first, parameters), unit="nm")
    np.testing.assert_array_equal(tree.voxels, VOXELS)


@pytest.mark.parametrize(("name", "member"), [("a.k.zip", "annotation.xml"), ("a.nmx", "a/b.nml")])
def test_archives_are_read_up_to_the_limit(tmp_path, monkeypatch, name, member):
    with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(member, nml(VOXELS) + " " * 10_000)
    for source in (tmp_path, tmp_path / name):
        np.testing.assert_array_equal(read_tracings(source, IMAGE)[0].voxels, VOXELS)
    monkeypatch.setattr(text, "MOST_TEXT_BYTES", 5000)
    with pytest.raises(InputError, match=f"{name} holds .* the limit is"):
        read_tracings(tmp_path / name, IMAGE)


@pytest.mark.parametrize("name", ["a.swc", "a.nml"])
@pytest.mark.parametrize(("sides", "unit"), [((30, 6, 6), "nm"), ((5, 1, 1), None), (None, None)])
def test_our_files_come_back_exactly_also_at_half_a_voxel(tmp_path, name, sides, unit):
    image = Volume(IMAGE.data, "zyx", sides, unit, offset=(0.5, -7.5, 3), file="a\x0b\udcf6.tif")
    with_gap = Tree("a\x0b<b>", VOXELS, np.array([(0, 1), (2, 3)]), np.ones(4))
    trees = [with_gap, with_gap._replace(voxels=VOXELS + 1)]
    write_skeletons(tmp_path / name, enumerate(trees, 1), image)
    for back, tree in zip(read_tracings(tmp_path / name, image), trees, strict=True):
        np.testing.assert_allclose(back.voxels, tree.voxels, atol=1e-5)
        np.testing.assert_array_equal(np.sort(back.edges), tree.edges)


def test_our_swc_is_in_micrometres_with_its_comments_above(tmp_path):
    tree = Tree("", VOXELS, np.array([(0, 1), (1, 2), (2, 3)]), np.full(4, 50))
    write_skeletons(tmp_path / "a.swc", [(1, tree), (2, tree)], IMAGE)
    lines = (tmp_path / "a.swc").read_text().splitlines()
    assert [line[0] == "#" for line in lines] == [True] * 4 + [False] * 8
    assert lines[4] == "1 0 0.12 1.2 0.09 0.05 -1"
