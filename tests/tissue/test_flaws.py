"""Stripes, a grey curve, charging and blots are corrected, and what only looks like them is not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import napari_activeedge as ae
from napari_activeedge.network.pretrained import gauge, shipped_weights
from napari_activeedge.pipeline import Conversion, Options, Recipe, open_inputs
from napari_activeedge.pipeline.adaptation import describe_survey, with_switches
from napari_activeedge.tissue import Survey, masks, stripes

SIDE = 256
Y, X = np.indices((SIDE, SIDE))


@pytest.fixture(scope="module")
def tissue():
    return ae.synthetic((384, 384), seed=3).image


@pytest.fixture(scope="module")
def stack(tissue):
    return np.array([tissue[z : z + SIDE, :SIDE] for z in range(7)], np.float32)


@pytest.fixture(scope="module")
def clean(tissue):
    return np.array([tissue[:SIDE, :SIDE], tissue[-SIDE:, -SIDE:]], np.float32)


def corrected(image, **switches):
    """The whole corrected image and the notes. Boxes from a saved survey must be parts of it."""
    recipe, inputs = Recipe(**switches), open_inputs(image)
    conversion = Conversion.measure(recipe, inputs)
    block = conversion.read_all(recipe, inputs)
    saved = replace(conversion, survey=Survey.from_arrays(conversion.survey.to_arrays()))
    for box in (np.s_[0:1, 11:97, 120:201], np.s_[len(image) // 2 : len(image), 90:SIDE, 0:133]):
        np.testing.assert_array_equal(saved.read(recipe, inputs, box).image, block.image[box])
    notes = " ".join(describe_survey(conversion.survey, recipe))
    return block._replace(image=block.image.astype(float)), notes


def errors(clean, spoilt, where=np.s_[:]):
    """How far the flaw moves the corrected image, in grey levels: now, and in version 2."""
    expected = corrected(clean)[0].image
    found = (corrected(spoilt, version=version)[0].image for version in (3, 2))
    return [np.sqrt(np.square(image - expected)[where].mean()) for image in found]


def across(angle):
    return (X - SIDE / 2) * np.cos(angle) + (Y - SIDE / 2) * np.sin(angle)


def curtains(image):
    streaks = np.random.default_rng(0).normal(0, 25, (len(image), 1, SIDE))
    return image + ndimage.gaussian_filter1d(streaks, 1)


def knife_marks(image, angle):
    places = np.array([-70, -31, 8, 55])[:, None, None]
    return image * (1 - 0.45 * np.exp(-((across(angle) - places) ** 2) / 8).max(axis=0))


def chatter(image, angle, period):
    return image * (1 + 0.2 * np.sin(2 * np.pi * across(angle) / period))


STRIPES = {
    "curtains": curtains,
    "steep knife marks": lambda image: knife_marks(image, 0.3),
    "flat knife marks": lambda image: knife_marks(image, 2.0),
    "fine chatter": lambda image: chatter(image, 2.6, 14),
    "broad chatter": lambda image: chatter(image, 1.2, 45),
    "two directions": lambda image: chatter(knife_marks(image, 0.3), 1.9, 25),
}


@pytest.mark.parametrize("kind", STRIPES)
def test_stripes_are_removed(clean, kind):
    now, before = errors(clean, STRIPES[kind](clean))
    assert now < 0.45 * before


def test_stripes_are_removed_across_tiles_and_beside_padding(clean, monkeypatch):
    monkeypatch.setattr(masks, "TILE_PATCHES", 5)
    frame = (0, 0), (0, 30), (0, 64)
    now, before = errors(np.pad(clean, frame), np.pad(curtains(clean), frame), np.s_[:, :170, :200])
    assert now < 0.5 * before


def test_a_section_without_stripes_is_left_alone(clean):
    spoilt = np.stack([clean[0], knife_marks(clean[1], 0.3)])
    assert Conversion.measure(Recipe(), open_inputs(spoilt)).survey.stripes["z"].tolist() == [1]


def test_like_sections_are_sampled_for_stripes_and_all_are_mended(clean, monkeypatch):
    scored, score = [], stripes.direction_scores
    monkeypatch.setattr(stripes, "direction_scores", lambda grey: scored.append(1) or score(grey))
    volume = clean[0] + np.random.default_rng(0).normal(0, 5, (20, SIDE, SIDE))
    assert not len(Conversion.measure(Recipe(), open_inputs(volume)).survey.stripes)
    assert len(scored) == 2
    volume[14:19] = knife_marks(volume[14:19], 0.3)
    found = Conversion.measure(Recipe(), open_inputs(volume)).survey.stripes
    assert set(found["z"].tolist()) >= set(range(14, 19))


@pytest.mark.parametrize(("gamma", "dtype"), [(2.2, "u1"), (3, "u2"), (0.35, "u1"), (0.4, "u2")])
def test_a_grey_curve_is_undone(clean, gamma, dtype):
    now, before = errors(clean, np.rint(np.iinfo(dtype).max * (clean / 255) ** gamma).astype(dtype))
    assert now < 0.5 * before


def with_resin(image, charge):
    """A band of empty resin between two membranes, darkest in its middle; and where it lies."""
    depth = 32 - abs(X - 128 - 14 * np.sin(Y / 24))
    noise = np.random.default_rng(0).normal(0, 6, image.shape)
    resin = 220 - charge * (1 - np.exp(-depth.clip(0) / 5)) + noise
    return np.where(depth > 0, resin, np.where(depth > -3, 60 + noise, image)), depth


@pytest.mark.parametrize("charge", [60, 100])
def test_charged_resin_is_made_bright(clean, charge):
    (bright, depth), (charged, _) = with_resin(clean, 0), with_resin(clean, charge)
    image = corrected(charged)[0].image
    assert image[:, depth > 6].min() > 205
    assert image[:, (depth < -1) & (depth > -3)].mean() < 60  # its membranes stay
    assert corrected(charged, version=2)[0].image[:, depth > 6].mean() < 170
    assert "charging" not in corrected(bright)[1]


def test_a_dark_empty_area_in_a_few_sections_is_no_charging(tissue):
    stack = np.array([tissue[z : z + SIDE, :SIDE] for z in range(26)], np.float32)
    dark = with_resin(stack, 100)[0]
    assert "charging" in corrected(dark)[1]
    stack[7:10] = dark[7:10]
    assert "charging" not in corrected(stack)[1]


def with_blot(stack, z, grey=0, radius=60):
    distance, spoilt = np.hypot(Y - 100, X - 140), stack.copy()
    spoilt[z] += 0.9 * ndimage.gaussian_filter(1.0 * (distance < radius), 3) * (grey - stack[z])
    return spoilt, distance - radius


@pytest.mark.parametrize(("z", "grey", "radius"), [(3, 0, 45), (3, 255, 90), (np.s_[2:4], 0, 60)])
def test_a_blot_is_a_gap_that_bodies_cross(stack, z, grey, radius):
    spoilt, outside = with_blot(stack, z, grey, radius)
    block, _ = corrected(spoilt)
    assert block.inside.all()
    assert block.gaps[z][..., outside < 0].all()
    block.gaps[z][..., outside < 24] = 0
    assert not block.gaps.any()


def test_a_dark_cell_that_goes_through_the_stack_is_no_blot(stack):
    assert "Blots" not in corrected(with_blot(stack, np.s_[:])[0])[1]


@pytest.mark.parametrize(
    ("spoil", "switch", "words"),
    [
        (lambda stack: curtains(stack[:2]), "flatten", "stripes"),
        (lambda stack: stack[:2] ** 2.5, "flatten", "grey curve"),
        (lambda stack: with_resin(stack[:2], 100)[0], "flatten", "charging"),
        (lambda stack: with_blot(stack, 3)[0], "find_tissue", "background in sections 3,"),
    ],
)
def test_each_correction_has_a_note_and_a_switch(stack, spoil, switch, words):
    assert words in corrected(spoil(stack))[1]
    assert words not in corrected(spoil(stack), **{switch: False})[1]
    assert words not in corrected(spoil(stack), version=2)[1]


@pytest.mark.parametrize(("version", "expected"), [(1, 2), (2, 2), (3, 3)])
def test_a_switch_gives_a_released_recipe_no_later_correction(version, expected):
    assert with_switches(Recipe(version=version), Options(flatten=True)).version == expected


def look_alikes(clean):
    random = np.random.default_rng(0)
    noise = random.normal(0, 8, clean.shape)
    cytoplasm = 170 + ndimage.gaussian_filter(random.normal(0, 70, clean.shape), (0, 2, 2))
    greys = random.uniform(100, 220, (4, 4))[Y // 64, X // 64]
    bends = 3 * np.sin(across(2) / 30 + (across(0.4) + 15) // 31 * 2)

    def neurites(place, width):
        walls = np.where(place % width < 4, 90, cytoplasm)
        return ndimage.gaussian_filter(walls, (0, 0.8, 0.8)) + noise

    return {
        "tissue": clean,
        "inverted tissue": 255 - clean,
        "tiled copies": np.tile(clean[:, :128, :128], (1, 2, 2)),
        "square cells": np.where((X % 32 < 2) | (Y % 32 < 2), 40, 170) + noise,
        "square cells of many greys": np.where((X % 64 < 2) | (Y % 64 < 2), 60, greys) + noise,
        "one straight wall": np.where(abs(across(0.4)) < 1, 120, 170) + 2 * noise,
        "straight neurites": neurites(across(0.4), 90),
        "bent neurites": neurites(across(0.4) + bends, 31),
        "fluorescence": np.where((X % 128 // 4 == 9) | (Y % 128 // 4 == 9), 200, 40) + noise,
    }


@pytest.mark.parametrize("kind", look_alikes(np.zeros((1, SIDE, SIDE))))
def test_an_image_without_flaws_is_corrected_as_by_a_released_recipe(clean, kind):
    image = look_alikes(clean)[kind]
    np.testing.assert_array_equal(corrected(image)[0].image, corrected(image, version=2)[0].image)


@pytest.mark.parametrize("name", ["medulla/image", "snemi/image.tif", "ovule/image.tif"])
def test_real_tissue_has_no_flaw(shared_data, name):
    inputs = open_inputs(ae.open_volume(shared_data / name).crop(np.s_[:7, :, :]))
    now, before = (Conversion.measure(Recipe(version=v), inputs).survey for v in (3, 2))
    np.testing.assert_equal(now.to_arrays(), before.to_arrays())


def test_the_scale_is_read_beside_a_vessel(tissue):
    lumen = np.random.default_rng(0).normal(205, 6, tissue.shape).astype(np.uint8)
    vessel = np.where(np.hypot(*(np.indices(tissue.shape) - 192)) < 165, lumen, tissue)
    weights = shipped_weights()
    expected = gauge(weights, [tissue], skip_empty=False)
    assert gauge(weights, [tissue]) == expected
    assert gauge(weights, [vessel]).pixel == pytest.approx(expected.pixel, rel=0.2)
    assert gauge(weights, [vessel], skip_empty=False).pixel < 0.7 * expected.pixel
