import pytest

from napari_activeedge import Options, SuperpixelSettings, make_superpixels, synthetic, train

SMALL = Options(superpixels=SuperpixelSettings(count=300))


@pytest.fixture(scope="package")
def sample():
    return synthetic((20, 72, 65), seed=1)


@pytest.fixture(scope="package")
def superpixels(sample):
    return make_superpixels(sample.image, options=SMALL)


@pytest.fixture(scope="package")
def model():
    seen = synthetic((24, 96, 96), seed=2)
    return train(seen.image, seen.truth, options=SMALL, method="flat", merge={"threshold": 0.5})
