"""Skeletons: their length and radii, their files, and tracings as a truth."""

import csv

import morphio
import numpy as np
import pytest
import wknml

from napari_activeedge import evaluate, write_volume
from napari_activeedge.io import Volume
from napari_activeedge.session.results import skeletons
from tests.session.cases import keeping

SIDES = (30, 6, 6)


def rods(sides, extent, *segments):
    """Where the flat-ended cylinders (start, end, radius) lie, in nanometres."""
    shape = np.ceil(np.divide(extent, sides)).astype(int)
    places, inside = np.moveaxis(np.indices(shape), 0, -1) * sides, np.zeros(shape, bool)
    for start, end, radius in segments:
        axis = np.subtract(end, start)
        along = (places - start) @ axis / (axis @ axis)
        away = np.linalg.norm(places - start - along[..., None] * axis, axis=-1)
        inside |= (along >= 0) & (along <= 1) & (away <= radius)
    return inside


def opened(inside, sides, offset=None, **keywords):
    """Body 2 is ``inside``, and body 1 all the rest."""
    labels = (1 + inside).astype(np.uint32)
    image = np.random.default_rng(0).integers(100, 200, labels.shape, np.uint8)
    image = Volume(image, "zyx"[-inside.ndim :], sides, "nm", offset=offset)
    return keeping(labels, image, labels, **keywords)


def skeleton(session):
    return skeletons.skeleton_of(
        session.engine.prepared, np.flatnonzero(session.engine.bodies == 2)
    )


@pytest.mark.parametrize("sides", [(10, 10, 10), (30, 6, 6), (50, 5, 5)])
@pytest.mark.parametrize("step", [(0, 0, 1), (1, 0, 0), (0, 1, 1), (1, 1, 2), (3, 1, 1)])
def test_a_tube_has_its_length_and_radius(sides, step):
    end = 60 + 600 * np.array(step) / np.linalg.norm(step)
    tree = skeleton(opened(rods(sides, end + 70, ((60, 60, 60), end, 36)), sides))
    assert tree.lengths(np.array(sides)).sum() == pytest.approx(600, rel=0.1)
    assert np.median(tree.radii) == pytest.approx(36, rel=0.25)
    assert np.bincount(tree.edges.ravel()).max() == 2


@pytest.mark.parametrize("most", [10**6, 1500])
def test_a_fork_has_three_tips_also_on_a_coarser_grid(monkeypatch, most):
    monkeypatch.setattr(skeletons, "_MOST_CELLS", most)
    trunk, branch = ((60, 60, 30), (60, 60, 730), 45), ((60, 60, 380), (60, 560, 380), 15)
    inside = rods(SIDES, (150, 600, 760), trunk, branch)
    tree = skeleton(opened(inside, SIDES))
    assert np.count_nonzero(np.bincount(tree.edges.ravel()) == 1) == 3
    assert (tree.edges[:, 0] < tree.edges[:, 1]).all()
    assert tree.lengths(np.array(SIDES)).sum() == pytest.approx(1200, rel=0.1)


def test_a_gap_is_no_cable():
    inside = rods(SIDES, (150, 130, 1500), ((60, 60, 30), (60, 60, 1470), 36))
    inside[..., 55:-55] = False
    tree = skeleton(opened(inside, SIDES))
    assert len(tree.voxels) - len(tree.edges) == 2
    assert tree.lengths(np.array(SIDES)).sum() == pytest.approx(600, rel=0.15)


@pytest.mark.parametrize("flat", [False, True])
def test_a_skeleton_does_not_go_round_a_mitochondrion_nor_stop_in_it(flat):
    sides = (10, 10, 10)
    cell = rods(sides, (460, 460, 2000), ((230, 230, 0), (230, 230, 2000), 200))
    inside = cell & ~rods(sides, (460, 460, 2000), ((230, 230, 500), (230, 230, 1500), 100))
    inside = inside[23:24] if flat else inside
    tree = skeleton(opened(inside[0] if flat else inside, sides[flat:]))
    assert tree.lengths(np.array(sides)).sum() == pytest.approx(2000, rel=0.2)
    assert np.count_nonzero(np.bincount(tree.edges.ravel()) == 1) == 2
    assert inside[tuple(np.floor(tree.voxels + 0.5).astype(int).T)].all()


def test_any_body_has_a_skeleton():
    random = np.random.default_rng(0)
    for shape, share in (((9, 9), 0.3), ((5, 6, 7), 0.1), ((5, 6, 7), 0.9), ((4, 4, 4), 0.0)):
        inside = random.random(shape) < share
        inside.flat[0] = True
        tree = skeleton(opened(inside, (1,) * len(shape)))
        assert len(np.unique(tree.edges[:, 1])) == len(tree.edges) < len(tree.voxels)
        assert inside[tuple(np.floor(tree.voxels + 0.5).astype(int).T[-len(shape) :])].all()
        assert (tree.radii > 0).all()


@pytest.mark.parametrize("workers", [None, 0])
def test_other_readers_open_the_files_in_the_images_unit_and_origin(tmp_path, workers):
    inside = rods(SIDES, (150, 130, 720), ((60, 60, 60), (60, 60, 660), 36))
    with opened(inside, SIDES, offset=(10, 20, 30), workers=workers) as session:
        session.engine.editor.annotate(int(np.argmax(session.engine.bodies == 2)), "axon <1>")
        for name, what in (("a.swc", "skeletons"), ("a.nml", "skeletons"), ("a.csv", "bodies")):
            session.export(tmp_path / name, what, bodies=[2])
        session.export(tmp_path / "all.swc", "skeletons")
        session.export(tmp_path / "a.h5")
    morphio.set_maximum_warnings(0)
    (section,) = morphio.Morphology(tmp_path / "a.swc").root_sections
    np.testing.assert_allclose(
        np.ptp(section.points, axis=0) / 2 + section.points.min(axis=0),
        (0.54, 0.18, 0.36),
        atol=0.02,
    )
    assert np.median(section.diameters) == pytest.approx(0.072, rel=0.2)
    assert len(morphio.Morphology(tmp_path / "all.swc").root_sections) >= 2
    with open(tmp_path / "a.csv") as file:
        (row,) = csv.DictReader(file)
    length = 1000 * np.linalg.norm(np.diff(section.points, axis=0), axis=1).sum()
    assert (
        float(row["cable_length"]) == pytest.approx(length, rel=1e-4) == pytest.approx(600, rel=0.1)
    )

    with open(tmp_path / "a.nml", "rb") as file:
        nml = wknml.parse_nml(file)
    (tree,) = nml.trees
    assert (nml.parameters.scale, tree.name) == ((6, 6, 30), "body 2 axon <1>")
    assert {node.position[1:] for node in tree.nodes} == {(30, 12)}
    for name in ("a.swc", "a.nml"):
        scores = evaluate(tmp_path / "a.h5", tmp_path / name)
        assert scores["expected_run_length"] == pytest.approx(length, rel=0.1)


def test_tracings_score_splits_merges_and_the_run_length(tmp_path, caplog):
    labels = np.array([[1, 1, 1, 2, 2], [3, 3, 3, 3, 3], [3, 3, 0, 4, 4]], np.uint32)
    write_volume(tmp_path / "a.tif", labels[None].repeat(2, 0), voxel_size=(1, 1, 2), unit="um")
    (tmp_path / "trees").mkdir()
    for y in range(3):
        nodes = (f"{x + 1} 0 {2000 * x} {1000 * y} 0 1 {x or -1}\n" for x in range(6))
        (tmp_path / "trees" / f"{y}.swc").write_text("".join(nodes))
    assert evaluate(tmp_path / "a.tif", tmp_path / "trees", point_unit="nm") == pytest.approx(
        {
            "trees": 3,
            "splits": 2,
            "merges": 1,
            "expected_run_length": (4**2 + 2**2 + 2**2) / 24,
            "best_run_length": 8,
            "cable_length": 24,
        }
    )
    assert "3 of the 18 nodes lie outside" in caplog.text
