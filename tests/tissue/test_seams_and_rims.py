"""Seams between tiles and blended edges are mended, and clean tissue is left alone."""

import numpy as np
import pytest
from scipy import ndimage

import napari_activeedge as ae
from napari_activeedge.io import as_volume
from napari_activeedge.pipeline import Conversion, Options, Recipe, open_inputs, resolve_recipe
from napari_activeedge.pixels.tiles import whole
from napari_activeedge.tissue import survey_image

X = np.arange(160)
SEAMS = {
    "dark": lambda image: image * np.where(X == 70, 0.5, 1),
    "several": lambda image: image * np.where(X % 50 // 3 == 7, 0.6, 1),
    "soft": lambda image: image * (1 - 0.5 * np.exp(-((X - 70) ** 2) / 6)),
    "bright": lambda image: image + 90 * (X // 2 == 35),
    "empty": lambda image: image * (abs(X - 70) > 1),
}


@pytest.fixture(scope="module")
def clean():
    return ae.synthetic((6, 160, 160), seed=3).image.astype(np.float32)


def corrected(image, **switches):
    recipe, inputs = Recipe(**switches), open_inputs(image)
    conversion = Conversion.measure(recipe, inputs)
    block = conversion.read_all(recipe, inputs)
    for box in (np.s_[1:4, 10:71, 20:70], np.s_[0:6, 71:140, 70:150]):
        np.testing.assert_array_equal(conversion.read(recipe, inputs, box).image, block.image[box])
    return block._replace(image=block.image.astype(float))


@pytest.mark.parametrize("kind", SEAMS)
def test_crossing_seams_are_mended_in_any_box(clean, kind):
    spoilt = SEAMS[kind](SEAMS[kind](clean).swapaxes(1, 2)).swapaxes(1, 2)
    seams, expected = abs(spoilt - clean) > 0.2 * clean, corrected(clean).image
    found = corrected(spoilt)
    assert found.inside is None
    assert abs((found.image - expected)[seams].mean()) < 15
    assert abs(found.image - expected)[seams].mean() < 25
    left = corrected(spoilt, mend_seams=False, version=2)  # Version 3 takes them for stripes.
    assert left.inside is not None or abs((left.image - expected)[seams].mean()) > 35


def test_a_seam_of_one_section_is_mended_there_and_named(clean):
    spoilt = clean.copy()
    spoilt[2] = SEAMS["dark"](spoilt[2])
    _, conversion, notes = resolve_recipe(open_inputs(spoilt))
    assert conversion.survey.seams[["z", "axis", "place"]].tolist() == [(2, 1, 70)]
    assert any("seams" in note and "x = 70" in note for note in notes)
    assert not len(resolve_recipe(open_inputs(spoilt), Options(flatten=False))[1].survey.seams)


def test_a_seam_is_found_where_the_surveys_own_tiles_meet(clean):
    wide = np.pad(clean[:4, :96], ((0, 0), (0, 0), (0, 2304 - 160)), "symmetric")
    spoilt = wide * np.where(abs(np.arange(2304) - 2047.5) < 1, 0.5, 1)
    seams = Conversion.measure(Recipe(), open_inputs(spoilt)).survey.seams
    assert seams["place"][seams["z"] == 0].tolist() == [2047, 2048]


@pytest.mark.parametrize("crossing", [np.s_[:0], np.s_[:, 5::32], np.s_[:, 5::12, :60]])
@pytest.mark.parametrize("noise", [1, 12, 50])
def test_the_straight_walls_of_a_drawing_are_no_seams(crossing, noise):
    image = np.random.default_rng(0).integers(150, 150 + noise, (4, 160, 160), np.uint8)
    image[..., 60:62] = image[crossing] = 10
    survey = survey_image(
        as_volume(image), 0, None, find_tissue=True, flatten=True, mend_seams=True
    )
    assert not len(survey.seams)


@pytest.mark.parametrize(("order", "value", "angle"), [(1, 0, 7), (3, 0, 30), (3, 255, 12)])
def test_a_blended_edge_is_no_membrane(clean, order, value, angle):
    def turned(volume, order, value):
        padded = np.pad(volume, ((0, 0), (36, 36), (36, 36)), constant_values=value)
        return ndimage.rotate(padded, angle, (1, 2), False, order=order, cval=value)

    tissue = turned(np.ones(clean.shape, np.uint8), 0, 0) > 0
    found = corrected(turned(clean, order, value))
    assert found.inside[tissue].all()
    assert found.inside.sum() < 1.1 * tissue.sum()
    inner = ndimage.binary_erosion(tissue, np.ones((1, 3, 3)))
    assert abs(found.image[found.inside & ~inner].mean() - found.image[inner].mean()) < 10


@pytest.mark.parametrize(
    "name", ["medulla/image", "snemi/image.tif", "ac4/image.tif", "vnc/test/image.tif"]
)
def test_clean_tissue_has_no_seam_rim_or_slip(shared_data, name):
    image = ae.open_volume(shared_data / name).crop(np.s_[:10, :250, :250])
    recipe, conversion, _ = resolve_recipe(open_inputs(image))
    assert (len(conversion.survey.seams), conversion.survey.rims.max(), recipe.slips) == (0, 0, ())
    assert conversion.survey.not_tissue(whole(image.grid)) is None


def test_a_released_recipe_gains_no_correction():
    later = {"mend_rims", "mend_seams", "align"}
    saved = {key: value for key, value in Recipe().to_json().items() if key not in later}
    assert not any(getattr(Recipe.from_json(saved), key) for key in later)
