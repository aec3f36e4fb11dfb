"""Meshes at every level of detail, and pictures for print."""

from itertools import combinations

import numpy as np
import pytest
from PIL import Image
from PIL.ImageColor import getrgb
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from napari_activeedge import InputError, Options, Session
from napari_activeedge.cli import main
from napari_activeedge.session import Angle, PictureSettings, coloured_bodies
from napari_activeedge.session.results.meshes import mesh_of


def dumbbell(**keywords):
    """Body 1 is two cubes that a neck of one voxel joins. Voxels are 10 nm wide."""
    labels = np.full((40, 60, 120), 2, np.uint8)
    labels[5:35, 5:35, 5:35] = labels[5:35, 25:55, 85:115] = labels[17, 31, 35:85] = 1
    image = np.random.default_rng(0).integers(100, 200, labels.shape, np.uint8)
    options = Options(voxel_size=(10, 10, 10), unit="nm")
    given = {"superpixels": labels, "segmentation": labels, "options": options}
    return Session.create(image, **given, **{"autosave": False} | keywords)


@pytest.mark.parametrize("most", [100_000, 8000, 2000, 300])
def test_a_thin_neck_stays_connected_on_every_grid(most):
    engine = dumbbell().engine
    vertices, faces = mesh_of(engine.prepared, np.flatnonzero(engine.bodies == 1), most)
    sides = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    assert connected_components(coo_array((np.ones(faces.size), sides)))[0] == 1
    assert len(faces) < 4 * most
    volume = abs(np.linalg.det(vertices[faces].astype(float)).sum()) / 6
    assert volume == pytest.approx(2 * 30**3, rel=0.25)


def test_bodies_that_share_a_colour_in_the_slice_get_their_own_in_3d():
    colours = [getrgb(colour) for _, colour in coloured_bodies(np.array([0, 1, 62, 123, 184]))]
    assert min(np.linalg.norm(np.subtract(*two)) for two in combinations(colours, 2)) > 100
    assert len({colour for _, colour in coloured_bodies(np.arange(0, 61 * 41, 61))}) == 40


def bar_and_content(path, background):
    """The length of the scale bar and the width of what lies above it, in pixels."""
    picture = np.asarray(Image.open(path))
    ink = (picture != getrgb(background)).any(axis=2)
    bar = np.flatnonzero(np.diff(ink[-65].astype(int)))[-2:]
    return np.ptp(bar), np.ptp(np.flatnonzero(ink[:-130].any(axis=0))) + 1


@pytest.mark.parametrize("background", ["white", "black"])
def test_the_scale_bar_is_true_in_3d_and_in_a_slice(tmp_path, background):
    reports = dumbbell().engine.reports
    for crop, length in ((None, 1100), (np.s_[17, :, :], 1200)):
        picture = PictureSettings(background, Angle(0, 0), crop)
        reports.plan_export(tmp_path / "a.png", "picture", [1], picture=picture)()
        bar, content = bar_and_content(tmp_path / "a.png", background)
        assert bar / content == pytest.approx(200 / length, rel=0.01)
        assert Image.open(tmp_path / "a.png").width == 2400


def test_the_command_draws_a_picture_without_a_window(tmp_path):
    session = dumbbell(path=tmp_path / "a.activeedge")
    Image.new("L", (8, 8)).save(tmp_path / "raw.png")
    for name, cause in (("a.jpg", r"End the name in \.png"), ("raw.png", "replace an image")):
        with pytest.raises(InputError, match=cause):
            session.export(tmp_path / name, "picture")
    session.export(tmp_path / "a.png", "picture")
    session.close()
    command = f"export {tmp_path}/a.activeedge --picture {tmp_path}/a.png --background black"
    assert main(command.split()) == 0
    picture = np.asarray(Image.open(tmp_path / "a.png"))
    assert not picture[0, 0].any()
    assert picture[900, 1200].any()
