import numpy as np
import pytest

from napari_activeedge.superpixels import fit_superpixels
from napari_activeedge.superpixels.myelin import with_myelin_hollowed

SPAN = 20


def ring(thickness, grey=40, shape=(151, 160)):
    """(membrane, image, mask) of one section with a ring around an axon."""
    y, x = np.indices(shape)
    mask = (abs(np.hypot(y - 75, x - 80) - 45) < thickness / 2)[None]
    return mask * np.uint8(255), np.where(mask, grey, 180).astype(np.uint8), mask


@pytest.mark.parametrize("shape", [(151, 160), (160, 151), (90, 101)])
def test_a_sheath_and_the_cells_on_its_sides_share_no_superpixel(shape):
    membrane, image, sheath = ring(20, shape=shape)
    labels, _ = fit_superpixels(image, with_myelin_hollowed(membrane, image, SPAN))
    own = np.bincount(labels.ravel(), sheath.ravel()) > np.bincount(labels.ravel()) / 2
    assert own[labels][sheath].mean() > 0.85
    assert own[labels][~sheath].mean() < 0.01
    np.testing.assert_array_equal(membrane, sheath * 255)


def test_membranes_smudges_mitochondria_and_dense_specks_are_left_alone():
    speck = np.pad(np.ones((1, 16, 16), np.uint8), ((0, 0), (40, 40), (40, 40)))
    cases = [
        ring(5)[:2],
        ring(20, grey=120)[:2],
        (ring(20)[0] // 8, ring(20)[1]),
        (255 * speck, 180 - 140 * speck),
    ]
    for membrane, image in cases:
        np.testing.assert_array_equal(with_myelin_hollowed(membrane, image, SPAN), membrane)
