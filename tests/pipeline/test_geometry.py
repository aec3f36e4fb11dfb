"""Slipped sections, lines between given bodies, and voxel sizes that the image belies."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import napari_activeedge as ae
from napari_activeedge.graph.lines import close_lines, line_halo
from napari_activeedge.pipeline import open_inputs, resolve_recipe
from napari_activeedge.pipeline.alignment import Frame, to_working_grid
from napari_activeedge.pixels.tiles import grow, whole, within

BLOCKS = {"block_shape": (7, 50, 60), "workers": 0}


@pytest.fixture(scope="module")
def sample():
    return ae.synthetic((14, 120, 120), seed=1)[:2]


@pytest.fixture(scope="module")
def model(sample):
    return ae.train(*sample, options=ae.Options(voxel_size=(8, 8, 8), unit="nm"), method="flat")


def slipped(volume, sections):
    """A crop in which these sections show the tissue 20 pixels further right and 6 up."""
    crop = volume[:, :96, 20:116].copy()
    crop[sections] = volume[sections, 6:102, :96]
    return crop


def contacts(session, path):
    session.export(path, "contacts")
    with open(path, encoding="utf-8-sig") as file:
        rows = csv.DictReader(file)
        return {(row["body_a"], row["body_b"]): float(row["contact_area"]) for row in rows}


@pytest.mark.parametrize(
    ("sections", "named"), [(slice(6, 7), ": section 6 by 2"), (slice(6, None), "from section 6")]
)
def test_bodies_are_linked_across_a_slip(sample, model, sections, named, caplog, tmp_path):
    image, truth = (slipped(volume, sections) for volume in sample)

    def linked(labels):
        """The share of what truly goes on from section 5 to 6 that is one body."""
        upper, lower = np.s_[5, 6:, :76], np.s_[6, :90, 20:]
        return np.mean((labels[upper] == labels[lower])[truth[upper] == truth[lower]])

    assert linked(ae.segment(image, model)) > 0.9
    assert named in caplog.text
    assert linked(np.load(ae.segment_blockwise(image, model, tmp_path / "a.npy", **BLOCKS))) > 0.9
    released = replace(model, recipe=replace(model.recipe, align=False))
    assert linked(ae.segment(image, released)) < 0.7
    assert "align=True" in caplog.text


@pytest.mark.parametrize("blocks", [{}, BLOCKS], ids=["memory", "blocks"])
def test_a_project_with_a_slip_is_edited_measured_and_reopened(sample, blocks, tmp_path):
    image, truth = (slipped(volume, slice(6, None)) for volume in sample)
    given = truth + 1000 * (np.arange(len(truth)) >= 6)[:, None, None]
    with ae.Session.create(image, segmentation=given, path=tmp_path / "a", **blocks) as session:
        np.testing.assert_array_equal(session.segmentation(), given)
        across = {
            (int(a), int(b) - 1000): area
            for (a, b), area in contacts(session, tmp_path / "a.csv").items()
            if int(a) < 1000 < int(b)
        }
        assert sum(area for (a, b), area in across.items() if a == b) > 0.7 * sum(across.values())
        assert session.next_query().position < given.shape
        labels = session.engine.prepared.labels[:]
        voxels = np.argwhere(labels == np.bincount(labels[6].ravel()).argmax())
        session.cut(voxels[:10], voxels[-10:])
        result, edges = session.segmentation(), session.engine.prepared.graph.edges
    with ae.Session.open(tmp_path / "a") as session:
        np.testing.assert_array_equal(session.segmentation(), result)
        np.testing.assert_array_equal(session.engine.prepared.graph.edges, edges)


def test_every_result_is_in_the_inputs_own_frame(sample):
    image, truth = (slipped(volume, slice(6, None))[3:9] for volume in sample)
    strokes = (1 + (image > 100)) * (np.random.default_rng(0).random(image.shape) < 0.01)
    assert ae.make_superpixels(image).shape == image.shape
    assert ae.membrane_probabilities(image).shape == image.shape
    assert ae.classify_pixels(image, strokes).shape[:3] == image.shape
    assert ae.cluster_superpixels(image, truth, clusters=3).shape == image.shape


@pytest.mark.parametrize("scale", [1, 0.5])
def test_any_box_of_an_aligned_volume_is_that_part_of_the_whole(scale):
    random, slips = np.random.default_rng(0), ((2, 5, -9), (3, -5, 9), (11, 0, 12))
    volume = random.integers(1, 256, (20, 14, 16), np.uint8)
    frame = Frame(volume.shape, slips).shape
    there = to_working_grid(volume.shape, tuple(int(n * scale) for n in frame), slips)
    aligned = there.nearest(volume, whole(there.target))
    if scale == 1:
        np.testing.assert_array_equal(there.back.nearest(aligned, whole(volume.shape)), volume)
    for way, source in ((there, volume), (there.back, aligned)):
        for method in (way.nearest, way.smooth):
            everything = method(source[way.source_box(whole(way.target))], whole(way.target))
            for _ in range(10):
                box = tuple(slice(*np.sort(random.choice(n + 1, 2, False))) for n in way.target)
                np.testing.assert_array_equal(
                    method(source[way.source_box(box)], box), everything[box]
                )


def with_lines(labels, width, flat):
    size = (1 if flat else width + 1, width + 1, width + 1)
    return labels * (ndimage.minimum_filter(labels, size) == ndimage.maximum_filter(labels, size))


@pytest.mark.parametrize(
    ("width", "flat", "role", "blocks"),
    [
        (1, False, "segmentation", {}),
        (4, True, "segmentation", BLOCKS),
        (3, True, "superpixels", {}),
    ],
)
def test_bodies_meet_across_lines_of_any_width(sample, width, flat, role, blocks, tmp_path):
    image, truth = (volume[:, :80, :80] for volume in sample)
    halves = truth + 1000 * (np.arange(80) >= 40)
    given = with_lines(halves, width, flat)
    with ae.Session.create(image, **{role: given}, autosave=False, **blocks) as session:
        if role == "segmentation":
            plain = ae.Session.create(image, segmentation=halves, autosave=False)
            areas = [contacts(work, tmp_path / "a.csv").values() for work in (session, plain)]
            assert sum(areas[0]) == pytest.approx(sum(areas[1]), rel=0.2)
        ae.simulate(session, truth * (given > 0), 10, proofread=40)
        result = session.segmentation()
    np.testing.assert_array_equal(result == 0, given == 0)
    before, after = (ae.evaluate(labels, truth * (given > 0))["vi"] for labels in (given, result))
    assert after < 0.3 * before


def test_the_graph_across_lines_is_the_same_in_blocks(sample):
    image, truth = (volume[:, :80, :80] for volume in sample)
    given = {"superpixels": with_lines(truth, 3, False), "autosave": False}
    one, other = (
        ae.Session.create(image, **given, **b).engine.prepared.graph for b in ({}, BLOCKS)
    )
    assert one.n_edges > 10
    for name in ("edges", "faces", "sizes", "surfaces"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


def test_closing_lines_leaves_the_background_and_is_local():
    labels = np.zeros((1, 30, 40), np.uint32)
    labels[0, 8:22, 8:18], labels[0, 8:22, 21:32] = 1, 2
    closed = close_lines(labels, (0, 3, 3))
    assert closed[0, 8:22, 8:32].all()
    assert closed.sum(dtype=bool, axis=0).sum() == 14 * 24
    box = np.s_[0:1, 10:14, 19:24]
    around = grow(box, line_halo((0, 3, 3)), labels.shape)
    np.testing.assert_array_equal(
        close_lines(labels[around], (0, 3, 3))[within(box, around)], closed[box]
    )


@pytest.mark.parametrize(
    ("zoom", "size", "unit", "words"),
    [
        (1, (16, 16, 16), "nm", "does not look so"),
        (1, (2, 2, 2), "nm", "does not look so"),
        (1, (40, 8, 8), "nm", "does not look so"),
        (1, (11, 11, 11), None, "only one has a unit"),
        (2, (4, 4, 4), None, "rescaled copy"),
    ],
)
def test_nothing_is_rescaled_against_the_image(sample, model, zoom, size, unit, words, tmp_path):
    image = ndimage.zoom(sample[0], zoom, order=1)
    ae.write_volume(tmp_path / "a.ome.zarr", image, voxel_size=size, unit=unit)
    inputs = open_inputs(tmp_path / "a.ome.zarr")
    recipe, conversion, notes = resolve_recipe(inputs, None, model.recipe)
    assert conversion.shape == sample[0].shape
    assert recipe.voxel_size == (8, 8, 8)
    assert words in " ".join(notes)
    assert resolve_recipe(inputs, ae.Options(rescale=True), model.recipe)[1].resampling.changes
