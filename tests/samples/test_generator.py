import numpy as np
import pytest
from skimage.measure import label

from napari_activeedge.errors import InputError
from napari_activeedge.samples import synthetic


@pytest.mark.parametrize("shape", [(256, 256), (24, 96, 96)])
def test_the_sample_has_what_makes_em_hard(shape):
    image, truth, classes = synthetic(shape)
    assert image.shape == truth.shape == classes.shape == shape
    assert truth.min() == 1
    assert truth.max() == label(truth, connectivity=1).max() > 8
    membrane, cytoplasm, mitochondria = (image[classes == value] for value in (1, 2, 3))
    assert max(membrane.mean(), mitochondria.mean()) < cytoplasm.mean() - 40
    gaps = np.mean(membrane > np.percentile(cytoplasm, 25))
    assert 0.01 < gaps < 0.15


def test_the_seed_decides():
    first, again, other = (synthetic((64, 64), seed).image for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.parametrize("shape", [(1, 1), (1, 40, 40), (3, 3, 3), (2, 90)])
def test_tiny_shapes(shape):
    assert synthetic(shape).truth.all()


def test_a_wrong_shape():
    with pytest.raises(InputError, match="two or three"):
        synthetic((5,))
