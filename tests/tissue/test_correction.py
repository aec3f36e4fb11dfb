"""The corrected image does not depend on exposure, on what is masked, or on the box."""

import numpy as np
import pytest

from napari_activeedge import InputError, synthetic
from napari_activeedge.io import as_volume
from napari_activeedge.pixels.tiles import grow, whole, within
from napari_activeedge.tissue import (
    LONGEST_GAP,
    Survey,
    correct,
    correction_halo,
    masks,
    survey,
    survey_image,
)


@pytest.fixture(scope="module")
def image():
    return synthetic((16, 120, 130), seed=2).image.astype(np.float32)


def surveyed(image, mask=None, **switches):
    volumes = (None if v is None else as_volume(v, axes="zyx") for v in (image, mask))
    switches = {"find_tissue": True, "flatten": True} | switches
    return survey_image(next(volumes), 0, next(volumes), **switches)


def corrected(image, mask=None, **switches):
    found = surveyed(image, mask, **switches)
    return correct(found, image[..., None], whole(image.shape), mask, bridge=True)


def exposures(shape):
    z, y, x = (axis / length for axis, length in zip(np.indices(shape), shape, strict=True))
    gain, offset = np.random.default_rng(0).standard_normal((2, shape[0], 1, 1))
    return {
        "flicker": (np.exp(0.2 * gain), 30 * offset, 1),
        "fading": (1 - 0.7 * z, 0, 1),
        "a step": (1 + (z > 0.5), -50 * (z > 0.5), 1),
        "a gradient": (1 - 0.6 * x, 60 * y, 4),
        "a vignette": (1 - (y - 0.5) ** 2 - (x - 0.5) ** 2, 0, 10),
    }


@pytest.mark.parametrize("flaw", exposures((1, 1, 1)))
def test_exposure_is_evened_out(flaw):
    image = synthetic((6, 240, 256), seed=2).image.astype(np.float32)
    gain, offset, tolerance = exposures(image.shape)[flaw]

    def change(**switches):
        one, other = (corrected(i, **switches).image for i in (image, image * gain + offset))
        return np.abs(one - other.astype(float)).mean()

    assert change() < tolerance
    assert change(flatten=False) > 1.5 * tolerance


def test_a_frame_changes_nothing(image):
    image = image.astype(np.uint8)
    framed = corrected(np.pad(image, ((0, 0), (13, 40), (7, 0)), constant_values=255))
    np.testing.assert_array_equal(framed.image[:, 13:-40, 7:], corrected(image).image)


def test_what_is_masked_changes_nothing(image):
    mask = np.broadcast_to(np.arange(130) < 90, image.shape)
    image = image.astype(np.uint16)
    junk = np.random.default_rng(0).integers(0, 9000, image.shape, np.uint16)
    np.testing.assert_array_equal(
        corrected(image, mask).image, corrected(np.where(mask, image, junk), mask).image
    )


@pytest.mark.parametrize("fill", ["black", "white", "noise"])
def test_a_lost_section_is_a_gap_that_repeats_its_neighbours(image, fill):
    lost = image.copy()
    noise = np.random.default_rng(0).normal(120, 20, image.shape[1:])
    lost[[0, 7, 8]] = {"black": 0, "white": 255, "noise": noise}[fill]
    result = corrected(lost)
    assert np.flatnonzero(surveyed(lost).blank).tolist() == [0, 7, 8]
    assert result.inside.all(axis=(1, 2)).tolist() == [False] + [True] * 15
    assert result.gaps[:, 60, 60].tolist() == [0] * 7 + [-1, 1] + [0] * 7
    expected = (2.0 * result.image[6] + result.image[9]) / 3
    assert np.abs(result.image[7] - expected).max() <= 0.5


def test_a_long_gap_parts_the_tissue(image):
    lost = image.copy()
    lost[4 : 5 + LONGEST_GAP] = 0
    assert corrected(lost).gaps is None


def test_a_box_is_that_part_of_the_whole_also_in_tiles(image, monkeypatch):
    monkeypatch.setattr(masks, "TILE_PATCHES", 3)
    monkeypatch.setattr(survey, "READ_VOXELS", 40_000)
    flawed = np.pad(image, ((0, 0), (35, 0), (0, 60)))
    flawed[5], flawed[9, :, 70:] = 0, 0
    found = Survey.from_arrays(surveyed(flawed).to_arrays())
    everything = correct(found, flawed[..., None], whole(flawed.shape), None, bridge=True)
    assert not everything.inside[:, :35].any()
    assert everything.gaps[9, 100, 100]
    random = np.random.default_rng(0)
    for _ in range(8):
        box = tuple(slice(*np.sort(random.choice(n + 1, 2, replace=False))) for n in flawed.shape)
        held = grow(box, correction_halo(found, masked=False), flawed.shape)
        part = correct(found, flawed[held][..., None], held, None, bridge=True)
        np.testing.assert_array_equal(part.image[within(box, held)], everything.image[box])


def test_nan_is_refused_unless_it_may_be_padding(image):
    holed = np.where(np.arange(130) < 20, np.nan, image)
    assert not corrected(holed).inside[..., :20].any()
    with pytest.raises(InputError, match=r"NaN.*find_tissue"):
        surveyed(holed, find_tissue=False)
