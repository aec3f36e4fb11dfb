"""Truths that are not what they seem, and leaving out the borders."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from skimage.segmentation import find_boundaries

import napari_activeedge as ae
from napari_activeedge.io import as_volume
from napari_activeedge.metrics import away_from_borders, read_truth, understand_truth


@pytest.fixture(scope="module")
def sample():
    return ae.synthetic((192, 192), seed=3)


@pytest.fixture(scope="module")
def stack():
    """Four unrelated sections, each numbered from 1."""
    samples = [ae.synthetic((112, 112), seed=seed) for seed in range(4)]
    return np.stack([s.image for s in samples]), np.stack([s.truth for s in samples])


@pytest.mark.parametrize(("membrane", "cell"), [(0, 255), (255, 0), (1, 2)])
def test_a_membrane_mask_is_read_as_cells(sample, membrane, cell, caplog):
    mask = np.where(find_boundaries(sample.truth), membrane, cell).astype(np.uint8)
    assert ae.evaluate(sample.truth, mask)["vi"] < 0.05
    assert ae.evaluate(np.ones_like(mask), mask)["vi"] > 3
    assert "membrane mask" in caplog.text
    assert ae.evaluate(ae.segment(sample.image, ae.train(sample.image, mask)), mask)["vi"] < 0.5


def test_masks_of_serial_sections_are_scored_per_slice(stack):
    mask = np.stack([~find_boundaries(section) for section in stack[1]]).astype(np.uint8)
    assert ae.evaluate(stack[1], mask)["vi"] < 0.05


def test_ordinary_truths_are_left_alone(sample):
    volume = ae.synthetic((16, 96, 96)).truth
    for labels in (
        volume,
        volume[::5],
        sample.truth[None],
        volume * (volume == 3),
        volume % 9 == 0,
    ):
        assert understand_truth(labels) == (labels, False, [])


def test_a_map_of_classes_is_named(caplog):
    classes = ae.synthetic((384, 384)).classes
    ae.evaluate(classes, classes)
    assert "classes and not of cells" in caplog.text


def test_ids_that_restart_are_used_per_slice(stack, caplog):
    image, truth = stack
    distinct = truth + 1000 * np.arange(4)[:, None, None]
    assert ae.evaluate(distinct, truth)["vi"] == 0
    assert "afresh in each slice" in caplog.text
    assert ae.train(
        image, truth, method="flat", options=ae.Options(axes="zyx")
    ).recipe.separate_slices
    linked = ae.Options(per_slice=True, link_slices=True, axes="zyx")
    with pytest.raises(ae.InputError, match="per_slice=True"):
        ae.train(image, truth, options=linked)
    with (
        ae.Session.create(image, options=linked, autosave=False) as session,
        pytest.raises(ae.InputError, match="each slice on its own"),
    ):
        ae.simulate(session, truth, 5)


def test_few_cells_are_noted_and_one_is_refused(sample, caplog):
    near = np.unique(sample.truth[80:110, 80:110])
    ae.train(sample.image, sample.truth * np.isin(sample.truth, near))
    assert f"only {len(near)} cells" in caplog.text
    with pytest.raises(ae.InputError, match="too few cells"):
        ae.train(sample.image, sample.truth * (sample.truth == near[0]))


@pytest.mark.parametrize("border", [0, 1, 2, 3])
def test_a_border_leaves_out_what_is_near_another_id(border):
    truth = np.kron(np.arange(1, 9).reshape(2, 2, 2), np.ones((5, 6, 7), int))
    points, ids = np.argwhere(truth), truth.ravel()
    near = ((cdist(points, points) <= border) & (ids != ids[:, None])).any(axis=1)
    np.testing.assert_array_equal(away_from_borders(truth, border, False).ravel(), ids * ~near)
    assert away_from_borders(truth, border, True)[4, 0, 0] == 1


def test_a_border_forgives_a_shift_and_nothing_else():
    truth = np.repeat([[1] * 10 + [2] * 10], 8, axis=0)
    shifted = np.repeat([[1] * 12 + [2] * 8], 8, axis=0)
    assert [ae.evaluate(shifted, truth, border=n)["vi"] > 0 for n in range(3)] == [
        True,
        True,
        False,
    ]
    assert ae.evaluate(np.ones_like(truth), truth, border=2)["vi"] == 1
    for border in (10, -1, 1.5):
        with pytest.raises(ae.InputError, match="border"):
            ae.evaluate(shifted, truth, border=border)


@pytest.mark.parametrize(
    ("mark", "dtype"),
    [(-1, "i1"), (-1, "f4"), (255, "u1"), (65535, "u2"), (2**32 - 1, "i8"), (2**64 - 1, "u8")],
)
def test_the_usual_marks_for_not_labelled_are_ignored(mark, dtype, caplog):
    cells = np.indices((4, 20, 40))[2] // 5 + 1
    truth = cells.astype(dtype)
    truth[..., 20:] = mark
    assert ae.evaluate(cells, truth)["vi"] == 0
    assert f"id {mark} is taken" in caplog.text
    assert ae.evaluate(cells, truth, unlabelled=0)["vi"] == 1
    assert ae.evaluate(cells, np.where(cells > 4, 99, cells), unlabelled=99)["vi"] == 0


def test_the_largest_value_is_a_cell_where_the_ids_count_up_to_it_or_it_is_alone():
    counted = np.arange(256, dtype=np.uint8).reshape(1, 16, 16).repeat(2, 1).repeat(2, 2)
    for truth in (counted, counted * (counted == 255)):
        np.testing.assert_array_equal(understand_truth(truth).labels, truth)


def test_a_large_truth_loses_its_mark_as_it_is_read(monkeypatch):
    monkeypatch.setattr("napari_activeedge.metrics.truth._HELD_VOXELS", 0)
    truth = np.indices((40, 20, 40))[2] // 5 + 1
    truth[:2] = -1
    found = read_truth(as_volume(truth, role="labels"), lazily=True)
    np.testing.assert_array_equal(found.labels[:], truth.clip(0))
