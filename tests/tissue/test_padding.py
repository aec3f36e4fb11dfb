"""Padding of any value and outline is found, and saturated tissue is not taken for it."""

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

from napari_activeedge import synthetic
from napari_activeedge.tissue.padding import find_padding


@pytest.fixture(scope="module")
def section():
    return synthetic((150, 170), seed=4).image.astype(np.float32)


def outlines(shape):
    y, x = np.indices(shape)
    return {
        "frame": (y < 20) | (x > 140),
        "one line": y == 0,
        "disc": np.hypot(y - 75, x - 85) > 70,
        "wedge": y < 0.3 * x - 10,
        "missing tile": (abs(y - 70) < 20) & (abs(x - 80) < 25),
    }


@pytest.mark.parametrize("value", [0, 255, 150, -1000, np.nan])
@pytest.mark.parametrize("outline", outlines((1, 1)))
def test_padding_is_found(section, value, outline):
    padding = outlines(section.shape)[outline]
    found = find_padding(np.where(padding, value, section))
    assert found[padding].mean() > 0.99
    assert found[~padding].mean() < 0.005


@pytest.mark.parametrize("value", [0, 255])
def test_the_blurred_rim_of_a_rotated_section(section, value):
    turned = ndimage.rotate(section, 20, order=1, cval=value, mode="grid-constant").round()
    tissue = ndimage.rotate(np.ones_like(section), 20, order=1, mode="grid-constant")
    found = find_padding(turned)
    assert found[tissue == 0].mean() > 0.99
    assert found[tissue == 1].mean() < 0.005


@pytest.mark.parametrize(("paper", "ink"), [(0, 255), (255, 0), (90, 255)])
def test_a_data_bar_goes_with_its_text(section, paper, ink):
    bar = Image.new("L", (section.shape[1], 36), paper)
    pen = ImageDraw.Draw(bar)
    pen.text((5, 4), "HV 5.00 kV  mag 12000x  WD 4", fill=ink)
    pen.rectangle((20, 24, 90, 28), fill=ink)
    pen.rectangle((0, 0, bar.width - 1, 35), outline=ink)
    found = find_padding(np.concatenate([section, np.array(bar, np.float32)]))
    assert found[-36:].all()
    assert found[:-36].mean() < 0.005


@pytest.mark.parametrize("share", [0, 0.05, 0.3, 0.6])
@pytest.mark.parametrize("sign", [1, -1])
def test_saturated_tissue_is_tissue(section, share, sign):
    clipped = np.minimum(sign * section, np.quantile(sign * section, 1 - share))
    assert find_padding(clipped).mean() < 0.01


def test_a_drawing_has_no_padding():
    classes = synthetic((120, 120)).classes
    for picture in (classes == 1, ndimage.gaussian_filter(255.0 * (classes == 1), 1).round()):
        assert not find_padding(picture.astype(np.float32)).any()


@pytest.mark.parametrize("seed", range(20))
def test_any_small_section_is_taken(seed):
    random = np.random.default_rng(seed)
    section = random.integers(0, 1 + seed % 4, random.integers(1, 30, 2)).astype(np.float32)
    assert find_padding(section).shape == section.shape


def test_padding_is_found_where_the_tissue_reaches_its_value(section):
    padded = np.pad(np.maximum(section - np.quantile(section, 0.25), 0), ((0, 40), (30, 0)))
    found = find_padding(padded)
    assert found[-40:].all()
    assert found[:, :30].all()
    assert found[:-40, 30:].mean() < 0.03
