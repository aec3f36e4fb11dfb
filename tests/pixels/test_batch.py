import numpy as np
import pytest

from napari_activeedge.forest import fit_forest


def walk(forest, sample):
    total = np.zeros(forest.n_classes)
    for node in forest.roots:
        while forest.child[node] != node:
            node = forest.child[node] + (sample[forest.feature[node]] > forest.threshold[node])
        total += forest.values[node]
    return (total / len(forest.roots)).astype(np.float32)


@pytest.mark.parametrize("classes", [2, 3, 5])
def test_batches_equal_a_plain_walk_bit_for_bit(classes):
    random = np.random.default_rng(classes)
    known = random.integers(-3, 3, (300, 4)) * 2 + 1  # odd, so that 0 is a threshold
    forest = fit_forest(known, random.integers(classes, size=300), trees=4, classes=classes, leaf=3)
    awkward = [*range(-4, 5), -0.0, np.nan, -np.nan, np.inf, -np.inf, 1e-42, -1e-42]
    rows = random.choice(np.array(awkward, np.float32), (4200, 4))
    expected = np.array([walk(forest, row) for row in rows])
    for count in (0, 1, 9, 1025, 4200):
        for layout in (np.ascontiguousarray, np.asfortranarray):
            np.testing.assert_array_equal(forest.predict(layout(rows[:count])), expected[:count])
