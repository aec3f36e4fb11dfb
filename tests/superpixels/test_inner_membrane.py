"""The membrane that is offered for a cut."""

import numpy as np
import pytest

from napari_activeedge.superpixels import cut_superpixel, find_inner_membrane


@pytest.mark.parametrize("seed", range(8))
def test_it_is_the_membrane_and_not_the_rim_of_a_vesicle(seed):
    random = np.random.default_rng(seed)
    y, x = np.indices((48, 48)) - 23.5
    angle, mask = random.uniform(0, np.pi), np.hypot(y, x) < 23
    distance = y * np.cos(angle) + x * np.sin(angle) - random.uniform(-6, 6)
    vesicle = np.abs(np.hypot(y - 15 * np.cos(angle), x - 15 * np.sin(angle)) - 3) < 1
    plain = random.normal(70, 12, mask.shape) + 110 * vesicle
    membrane = np.clip(plain + 70 * (np.abs(distance) < 1.2), 0, 255).astype(np.uint8)
    found = find_inner_membrane(mask, membrane)
    parts = cut_superpixel(mask[None], membrane[None], found.seeds[None])[0]
    agreement = np.mean((parts == 1)[mask] == (distance > 0)[mask])
    assert max(agreement, 1 - agreement) > 0.93
    assert found.contrast > find_inner_membrane(mask, plain.astype(np.uint8)).contrast


@pytest.mark.parametrize("seed", range(30))
def test_any_mask_gives_two_sides_within_it_or_none(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(1, 14, 2)
    mask = random.random(shape) < random.random()
    found = find_inner_membrane(mask, random.integers(0, 1 + 255 * (seed % 2), shape, np.uint8))
    assert found is not None or mask.sum() <= 4
    if found is not None:
        assert set(found.seeds[mask]) >= {1, 2}
        assert not found.seeds[~mask].any()
