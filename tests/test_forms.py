"""One small volume gives one segmentation, in whatever form it comes."""

from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import label

from napari_activeedge import (
    InputError,
    Model,
    Options,
    evaluate,
    make_superpixels,
    open_volume,
    segment,
    segment_blockwise,
    synthetic,
    train,
)
from napari_activeedge.io import write_neuroproof
from tests.io import forms

FORMS = forms.FORMS | forms.BYTE_FORMS


@pytest.fixture(scope="module")
def case():
    image, truth, classes = synthetic((12, 64, 72), seed=1)
    membrane = (255 * ndimage.gaussian_filter((classes == 1) * 1.0, 1)).astype(np.uint8)
    superpixels = make_superpixels(image).astype(np.uint16)
    given = {"superpixels": superpixels, "probabilities": membrane}
    model = train(image, truth, **given)
    bodies = segment(image, model, **given)
    assert 3 < len(np.unique(bodies)) < 0.7 * superpixels.max()

    def run(image=image, **changes):
        return segment(image, model, **given | changes)

    return SimpleNamespace(image=image, truth=truth, model=model, bodies=bodies, run=run, **given)


def assert_same_bodies(found, expected):
    assert found.shape == expected.shape
    np.testing.assert_array_equal(found == 0, expected == 0)
    assert evaluate(found, expected)["vi"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_every_file_and_array(case, form, tmp_path):
    inputs = {}
    for name in ("image", "probabilities") + ("superpixels",) * (form in forms.FORMS):
        (tmp_path / name).mkdir()
        array = getattr(case, name)
        inputs[name] = FORMS[form](array, tmp_path / name)
    np.testing.assert_array_equal(case.run(**inputs), case.bodies)


IMAGES = {
    "16-bit": lambda a: a.astype(np.uint16) * 257,
    "12-bit with an offset": lambda a: a.astype(np.uint16) * 16 + 1000,
    "signed": lambda a: (a.astype(np.int16) - 128).astype(np.int8),
    "32-bit": lambda a: a.astype(np.int32) * 100_003 - 7,
    "0 to 1": lambda a: (a / 255).astype(np.float32),
    "standardised": lambda a: (a - a.mean()) / a.std(),
}


@pytest.mark.parametrize("form", IMAGES)
def test_every_type_of_image(case, form):
    image = IMAGES[form](case.image)
    np.testing.assert_array_equal(case.run(image), case.bodies)
    np.testing.assert_array_equal(make_superpixels(image), case.superpixels)


PROBABILITIES = {
    "0 to 1": lambda p, f: (p / 255).astype(np.float32),
    "0 to 255 as floats": lambda p, f: p * 1.0,
    "16-bit": lambda p, f: p.astype(np.uint16) * 257,
    "low on membranes": lambda p, f: 255 - p,
    "channel first": lambda p, f: p[None],
    "two classes last": lambda p, f: np.stack([p, 255 - p], axis=-1),
    "two classes first": lambda p, f: np.stack([p, 255 - p]),
    "two classes from neuroproof": lambda p, f: forms.hdf5(
        np.stack([p, 255 - p]).T, f, "volume/predictions"
    ),
    "affinities": lambda p, f: np.stack([1 - p / 255 + bias for bias in (-1e-3, 0, 1e-3)]),
}


@pytest.mark.parametrize("form", PROBABILITIES)
def test_every_kind_of_probabilities(case, form, tmp_path):
    probabilities = PROBABILITIES[form](case.probabilities, tmp_path)
    options = Options(membrane_channel=0 if "two classes" in form else None)
    np.testing.assert_array_equal(
        case.run(probabilities=probabilities, options=options), case.bodies
    )


def _transformed(labels, folder):
    halves = labels * 2 + (np.arange(labels.shape[2]) % 2)
    ids = np.arange(halves.max() + 1)
    write_neuroproof(folder / "a.h5", halves, np.column_stack([ids, ids // 2]))
    return folder / "a.h5"


def _ids_used_twice(labels, folder):
    corners = labels[0, 0, 0], labels[-1, -1, -1]
    return np.where(labels == corners[1], corners[0], labels)


LABELS = {
    "past 2**53": lambda s, f: forms.hdf5(s + np.uint64(2**63), f),
    "with gaps": lambda s, f: s.astype(np.int64) * 10**12,
    "floats": lambda s, f: forms.tiff(s.astype(np.float32), f),
    "negative": lambda s, f: s.astype(np.int32) - 10**6,
    "stack and transforms": _transformed,
    "one id in two pieces": _ids_used_twice,
}


@pytest.mark.parametrize("form", LABELS)
def test_every_kind_of_ids(case, form, tmp_path):
    superpixels = LABELS[form](case.superpixels, tmp_path)
    assert_same_bodies(case.run(superpixels=superpixels), case.bodies)


def test_ids_that_restart_in_every_slice(case):
    restarting = np.stack([label(plane, connectivity=1) for plane in case.superpixels])
    unique = restarting + 1000 * np.arange(len(restarting))[:, None, None]
    assert_same_bodies(case.run(superpixels=restarting), case.run(superpixels=unique))


def test_lines_of_zero_are_bridged_and_stay_zero(case):
    labels = case.superpixels
    lines = ndimage.maximum_filter(labels, 2) != ndimage.minimum_filter(labels, 2)
    bodies = case.run(superpixels=np.where(lines, 0, labels))
    np.testing.assert_array_equal(bodies == 0, lines)
    assert evaluate(case.bodies, bodies)["vi"] < 0.3 * evaluate(labels, bodies)["vi"]


def test_a_single_zero_voxel(case):
    labels, expected = case.superpixels.copy(), case.bodies.copy()
    labels[0, 0, 0] = expected[0, 0, 0] = 0
    assert_same_bodies(case.run(superpixels=labels), expected)


def test_one_superpixel_is_one_body(case):
    assert np.unique(case.run(superpixels=np.full_like(case.superpixels, 9))).size == 1


def test_superpixels_without_boundaries_stay_apart(case):
    labels = np.zeros_like(case.superpixels)
    labels[:, :10], labels[:, 20:] = 4, 8
    assert_same_bodies(case.run(superpixels=labels), labels)
    with pytest.raises(InputError, match=r"(?i)boundar|touch"):
        train(case.image, case.truth, superpixels=labels)


def test_a_constant_image_is_one_superpixel(case):
    assert np.unique(make_superpixels(np.full_like(case.image, 7))).tolist() == [1]


@pytest.mark.parametrize("part", [np.s_[:1], np.s_[:, :1], np.s_[:, :, 5:10], np.s_[:2, :2, :2]])
def test_a_thin_volume(case, part):
    given = {"superpixels": case.superpixels[part], "probabilities": case.probabilities[part]}
    bodies = case.run(case.image[part], **given)
    assert bodies.shape == case.image[part].shape
    assert bodies.all()


def test_a_thin_last_block():
    image = np.pad(synthetic((32, 32, 32)).image, [(0, 96), (0, 96), (0, 97)], mode="reflect")
    superpixels = make_superpixels(image)
    assert superpixels.all()
    assert np.mean(superpixels[..., -1] == superpixels[..., -2]) > 0.8


def test_a_last_block_one_voxel_thick(case, tmp_path):
    given = {"superpixels": case.superpixels, "probabilities": case.probabilities}
    output = tmp_path / "bodies.ome.zarr"
    segment_blockwise(case.image, case.model, output, **given, block_shape=(12, 64, 71), workers=0)
    assert_same_bodies(np.asarray(open_volume(output).data), case.bodies)


def test_a_model_says_what_it_was_given_wrongly(case, tmp_path):
    case.model.save(tmp_path / "model")
    model = Model.load(tmp_path / "model")
    with pytest.raises(InputError, match="probabilit"):
        segment(case.image, model, superpixels=case.superpixels)
    with pytest.raises(InputError, match="1 channel, but these have 2"):
        case.run(probabilities=np.stack([case.probabilities, ~case.probabilities]))
    with pytest.raises(InputError, match=r"3-?D.*2-?D|2-?D.*3-?D"):
        case.run(
            case.image[0], superpixels=case.superpixels[0], probabilities=case.probabilities[0]
        )


def test_an_image_given_as_superpixels(case):
    with pytest.raises(InputError, match="looks like an image"):
        case.run(superpixels=case.image)


def test_one_channel_of_a_colour_image(case):
    colour = np.stack([case.image[::-1], case.image], axis=-1)
    chosen = make_superpixels(colour, options=Options(membrane_channel=1))
    np.testing.assert_array_equal(chosen, case.superpixels)


def test_too_large_for_memory_is_refused_from_the_header(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("raw", (20_000,) * 3, "u1", chunks=(64,) * 3)
    with pytest.raises(InputError, match=r"too large for memory.*limit.*block_shape"):
        make_superpixels(tmp_path / "a.h5")
