"""Physical measures, contacts and meshes, against shapes whose geometry is known."""

import csv

import numpy as np
import pytest

from napari_activeedge import InputError, Options, Session, open_volume, write_volume

RADIUS, CENTRE = 80, np.array([120, 104, 112])


def ball(size, ndim=3):
    """Two half balls, 2 and 3, within a body 1, in a session that keeps them."""
    grid = np.indices([int(240 / step) for step in size]).T * size - CENTRE[-ndim:]
    inside = np.linalg.norm(grid, axis=-1) < RADIUS
    labels = (1 + inside * (1 + (grid[..., -1] + grid[..., -2] / 2 > 0))).T.astype(np.uint8)
    options = Options(voxel_size=size, per_slice=False if ndim == 3 else None)
    noise = np.random.default_rng(0).integers(90, 160, labels.shape, np.uint8)
    return Session.create(
        noise, superpixels=labels, segmentation=labels, options=options, autosave=False
    )


def table(session, path, what):
    session.export(path, what)
    with open(path, encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(("size", "error"), [((4, 4, 4), 0.03), ((12, 3, 3), 0.07)])
def test_a_ball(tmp_path, size, error):
    session = ball(size)
    contacts = {
        (row["body_a"], row["body_b"]): float(row["contact_area"])
        for row in table(session, tmp_path / "c.csv", "contacts")
    }
    disc = np.pi * RADIUS**2
    expected = {("1", "2"): 2 * disc, ("1", "3"): 2 * disc, ("2", "3"): disc}
    assert contacts == pytest.approx(expected, rel=1.5 * error)
    session.merge(2, 3)
    around, row = table(session, tmp_path / "b.csv", "bodies")
    assert float(row["volume"]) == pytest.approx(4 / 3 * disc * RADIUS, rel=0.01)
    assert float(row["surface_area"]) == pytest.approx(4 * disc, rel=error)
    assert [float(row[f"centroid_{axis}"]) for axis in "zyx"] == pytest.approx(CENTRE, abs=0.5)
    assert (around["touches_edge"], row["touches_edge"]) == ("1", "0")


def test_a_disc_has_an_area_and_a_perimeter_but_no_mesh(tmp_path):
    session = ball((2, 2), 2)
    session.merge(2, 3)
    _, row = table(session, tmp_path / "b.csv", "bodies")
    assert float(row["area"]) == pytest.approx(np.pi * RADIUS**2, rel=0.01)
    assert float(row["perimeter"]) == pytest.approx(2 * np.pi * RADIUS, rel=0.02)
    with pytest.raises(InputError, match="3-D bodies"):
        session.export(tmp_path / "a.obj", "meshes")


def test_lines_between_superpixels_are_no_surface_and_the_origin_counts(tmp_path):
    labels = np.ones((12, 20, 41), np.uint8)
    labels[..., 20], labels[..., 21:] = 0, 2
    noise = np.random.default_rng(0).integers(90, 160, labels.shape, np.uint8)
    write_volume(tmp_path / "a.h5", noise, voxel_size=(2, 2, 2), unit="nm", origin=(100, 0, 0))
    session = Session.create(open_volume(tmp_path / "a.h5"), superpixels=labels, autosave=False)
    session.answer(True, between=(1, 2))
    (contact,) = table(session, tmp_path / "c.csv", "contacts")
    assert float(contact["contact_area"]) == pytest.approx(12 * 20 * 4, rel=0.15)
    row = table(session, tmp_path / "b.csv", "bodies")[0]
    assert (float(row["centroid_z"]), row["unit"]) == (111, "nm")
    assert float(row["surface_area"]) == float(contact["contact_area"])


def test_meshes_are_closed_face_outward_and_lie_in_place(tmp_path):
    session = ball((8, 4, 4))
    session.merge(2, 3)
    session.mark_not_cell([1])
    for name in ("a.obj", "a.ply"):
        session.export(tmp_path / name, "meshes")
    lines = [line.split() for line in (tmp_path / "a.obj").read_text().splitlines()]
    vertices, faces = (np.array([w[1:] for w in lines if w[0] == k], float) for k in "vf")
    faces = faces.astype(int) - 1
    assert np.linalg.norm(vertices - CENTRE[::-1], axis=1) == pytest.approx(RADIUS, abs=4)
    volume = np.linalg.det(vertices[faces]).sum() / 6
    assert volume == pytest.approx(4 / 3 * np.pi * RADIUS**3, rel=0.02)
    edges = np.column_stack([faces.ravel(), np.roll(faces, 1, axis=1).ravel()])
    assert set(map(tuple, edges)) == set(map(tuple, edges[:, ::-1]))

    data = (tmp_path / "a.ply").read_bytes().partition(b"end_header\n")[2]
    points = np.frombuffer(data, "3<f8, <u4", len(vertices))
    np.testing.assert_allclose(points["f0"], vertices, rtol=1e-6)
    np.testing.assert_array_equal(
        np.frombuffer(data, "u1, 3<i4", offset=points.nbytes)["f1"], faces
    )
    with pytest.raises(InputError, match=r"\.obj or \.ply"):
        session.export(tmp_path / "a.stl", "meshes")


@pytest.mark.parametrize("size", [(40, 4, 4), (16, 8, 8), (8, 40, 8)])
@pytest.mark.parametrize("slope", [0, 0.3, 1, 3])
def test_a_plane_between_thick_sections(tmp_path, size, slope):
    z, y, x = np.moveaxis((np.indices([480 // step for step in size]).T + 0.5) * size, -1, 0) - 240
    labels = (1 + ((z if size[0] > size[1] else y) > slope * x)).T.astype(np.uint8)
    noise = np.random.default_rng(0).integers(90, 160, labels.shape, np.uint8)
    given = {"superpixels": labels, "segmentation": labels, "options": Options(voxel_size=size)}
    (row,) = table(Session.create(noise, **given, autosave=False), tmp_path / "c.csv", "contacts")
    area = 480**2 * np.hypot(1, slope) / max(slope, 1)
    assert float(row["contact_area"]) == pytest.approx(area, rel=0.1)
