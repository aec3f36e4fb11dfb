import numpy as np
import pytest

from napari_activeedge import samples
from napari_activeedge._work import limit_threads
from napari_activeedge.errors import Cancelled, InputError
from napari_activeedge.pipeline import Recipe
from napari_activeedge.pixels import PixelClassifier, train_pixels


@pytest.fixture(scope="module")
def sample():
    return samples.synthetic(shape=(12, 96, 96), seed=1)


@pytest.fixture(scope="module")
def strokes(sample):
    painted = np.zeros_like(sample.classes)
    painted[2::4, ::12] = sample.classes[2::4, ::12]
    return painted


@pytest.fixture(scope="module")
def classifier(sample, strokes):
    return train_pixels(sample.image, strokes)


def test_a_few_strokes_classify_another_volume(classifier):
    other = samples.synthetic(shape=(12, 96, 96), seed=2)
    predicted = np.take(classifier.classes, classifier.predict(other.image).argmax(axis=-1))
    for value in (1, 2):
        assert np.mean(predicted[other.classes == value] == value) > 0.7


def test_one_slice_is_that_slice_of_the_volume_on_any_threads(sample, classifier):
    everything = classifier.predict(sample.image)
    assert np.abs(everything.sum(axis=-1, dtype=int) - 255).max() <= 2
    with limit_threads(3):
        live = classifier.predict(sample.image, np.s_[5:6, :, 10:70])
    np.testing.assert_array_equal(live, everything[5:6, :, 10:70])


def test_per_slice_ignores_the_other_slices(sample, strokes):
    flat = train_pixels(sample.image, strokes, per_slice=True)
    assert flat.halo[0] == 0
    np.testing.assert_array_equal(
        flat.predict(sample.image[3:4]), flat.predict(sample.image, np.s_[3:4, :, :])
    )


def test_filters_reach_fewer_of_the_thicker_slices(sample, strokes):
    halo = train_pixels(sample.image, strokes, voxel_size=(10, 5, 5)).halo
    assert halo[0] < 0.7 * halo[1]


def test_classes_may_skip_a_value(sample, strokes):
    classifier = train_pixels(sample.image, np.where(strokes == 2, 5, strokes * (strokes == 1)))
    assert classifier.classes == (1, 5)
    recipe = Recipe().predicted_by(classifier, "scribbles")
    assert (recipe.extra_channels, recipe.mito_channel) == ((1,), None)


def test_arrays_round_trip(sample, classifier):
    again, box = PixelClassifier.from_arrays(classifier.to_arrays()), np.s_[:1, :40, :40]
    np.testing.assert_array_equal(
        again.predict(sample.image, box), classifier.predict(sample.image, box)
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [("scales", [1.0]), ("textures", [1e9, 2.0]), ("spacing", [1, np.nan, 1]), ("classes", [2, 3])],
)
def test_damaged_arrays_are_refused(classifier, name, value):
    with pytest.raises(InputError, match="damaged"):
        PixelClassifier.from_arrays(classifier.to_arrays() | {name: np.array(value)})


def test_prediction_can_be_cancelled(sample, classifier):
    def cancel(step, done, total):
        raise Cancelled

    with pytest.raises(Cancelled):
        classifier.predict(sample.image, progress=cancel)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s * 0, "some membrane .* and some cytoplasm"),
        (lambda s: s * (s == 1), "Paint some cytoplasm"),
        (lambda s: s * (s > 1), "Paint some membrane"),
        (lambda s: s[1:], "shape"),
        (lambda s: np.arange(s.size).reshape(s.shape), "an image or a segmentation"),
    ],
)
def test_unusable_scribbles_are_explained(sample, strokes, change, message):
    with pytest.raises(InputError, match=message):
        train_pixels(sample.image, change(strokes))
