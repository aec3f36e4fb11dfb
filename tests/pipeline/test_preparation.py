import json

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from napari_activeedge import metrics, samples
from napari_activeedge.errors import InputError
from napari_activeedge.io import as_volume
from napari_activeedge.pipeline import (
    Inputs,
    Options,
    SuperpixelSettings,
    open_inputs,
    preparation,
    prepare_superpixels,
    resolve_recipe,
    restore_prepared,
)
from napari_activeedge.pipeline.steps import Voxels, channels_within
from napari_activeedge.pixels import tiles
from tests.pipeline.cases import prepare_volumes


@pytest.fixture(scope="module")
def sample():
    return samples.synthetic(shape=(20, 80, 80), seed=3)


@pytest.fixture(scope="module")
def classes(sample):
    """Probabilities of membrane, cytoplasm and mitochondrion."""
    certain = np.eye(3, dtype=np.float32)[sample.classes - 1]
    return ndimage.gaussian_filter(certain, (0.7, 0.7, 0.7, 0))


def assert_same_graph(a, b):
    for (name, ours), theirs in zip(a.to_arrays().items(), b.to_arrays().values(), strict=True):
        np.testing.assert_array_equal(ours, theirs, name)


def said(prepared, words):
    return any(words in note for note in prepared.notes)


def test_an_image_alone_is_enough_and_is_left_untouched(sample):
    image = sample.image.copy()
    prepared = prepare_volumes(image)
    assert len(prepared.notes) == 1
    assert said(prepared, "The built-in network finds the membranes")
    assert prepared.graph.n_edges > 20
    assert prepared.graph.channels == prepared.recipe.channels
    assert (
        prepared.membrane[...][sample.classes == 1].mean()
        > prepared.membrane[...][sample.classes == 2].mean() + 30
    )
    assert not np.shares_memory(prepared.image, image)
    np.testing.assert_array_equal(image, sample.image)
    np.testing.assert_array_equal(prepare_superpixels(open_inputs(image))[0], prepared.labels)


def test_slabs_add_up_to_the_whole_graph(sample, classes, monkeypatch):
    repeating = sample.truth % 7 + 1
    whole = prepare_volumes(sample.image, superpixels=repeating, probabilities=classes)
    monkeypatch.setattr(preparation, "SLAB_VOXELS", sample.image.size // 3)
    slabs = prepare_volumes(sample.image, superpixels=repeating, probabilities=classes)
    assert_same_graph(slabs.graph, whole.graph)
    np.testing.assert_array_equal(slabs.membrane, whole.membrane)


@pytest.mark.parametrize("pretrained", [None, False])
def test_a_box_and_a_block_have_the_channels_of_the_whole(sample, pretrained):
    options, box = Options(pretrained=pretrained), np.s_[3:6, 30:40, 0:9]
    prepared = prepare_volumes(sample.image, options=options)
    recipe, conversion, _ = resolve_recipe(inputs := open_inputs(sample.image), options)
    around = np.s_[0:20, 0:80, 0 : 9 + recipe.map_halo[2]]
    maps = prepared.working.probabilities[around] if recipe.predictor else None
    image = conversion.read(recipe, inputs, around).image
    block = channels_within(recipe, Voxels(image, maps), tiles.whole(image.shape))
    for name, channel in prepared.channels().items():
        np.testing.assert_array_equal(prepared.channels(box)[name], channel[box])
        np.testing.assert_array_equal(block[name][box], channel[box])


def test_a_restored_image_has_the_same_graph(sample):
    scribbles = sample.classes * (np.arange(80) % 20 == 0) * (np.arange(20) == 9)[:, None, None]
    prepared = prepare_volumes(sample.image, scribbles=scribbles)
    assert prepared.recipe.predictor is not None
    saved = (prepared.labels, prepared.graph.ids, prepared.recipe)
    again = restore_prepared(open_inputs(sample.image), *saved, predicted=prepared.probabilities)
    assert_same_graph(again.graph, prepared.graph)
    with pytest.raises(InputError, match="do not fit the image"):
        restore_prepared(open_inputs(sample.image[1:]), *saved, predicted=prepared.probabilities)


def test_a_map_that_is_low_on_membranes_is_noticed(sample, classes):
    high = np.rint(classes[..., 0] * 255).astype(np.uint8)
    plain, inverted = (prepare_volumes(sample.image, probabilities=p) for p in (high, ~high))
    assert (said(plain, "inverted"), said(inverted, "inverted")) == (False, True)
    np.testing.assert_array_equal(inverted.labels, plain.labels)
    told = prepare_volumes(sample.image, probabilities=~high, options=Options(invert=False))
    np.testing.assert_array_equal(told.membrane, ~high)


def test_the_membrane_channel_is_found_or_named(sample, classes):
    shuffled = classes[..., [2, 1, 0]]
    found = prepare_volumes(sample.image, probabilities=shuffled)
    assert (found.recipe.membrane_channel, found.recipe.invert) == (2, False)
    assert said(found, "Channel 2")
    named = prepare_volumes(sample.image, probabilities=shuffled, options=Options(mito_channel=0))
    assert "mito" in named.graph.channels
    np.testing.assert_array_equal(named.membrane, found.membrane)


def test_affinities_serve_as_probabilities(sample):
    joined = [sample.truth == np.roll(sample.truth, 1, axis) for axis in range(3)]
    prepared = prepare_volumes(sample.image, probabilities=np.array(joined, np.float32))
    assert said(prepared, "affinities")
    assert prepared.recipe.invert
    assert metrics.evaluate(prepared.labels, sample.truth)["false_merges"] < 0.3


def test_one_named_affinity_channel_is_restored(sample):
    joined = np.array([sample.truth == np.roll(sample.truth, 1, a) for a in range(3)], np.float32)
    prepared = prepare_volumes(
        sample.image, probabilities=joined, options=Options(membrane_channel=2)
    )
    saved = (prepared.labels, prepared.graph.ids, prepared.recipe)
    inputs = Inputs(
        {"image": as_volume(sample.image), "probabilities": as_volume(joined, role="probabilities")}
    )
    again = restore_prepared(inputs, *saved)
    np.testing.assert_array_equal(again.membrane, 255 - 255 * joined[2])


def test_fluorescence_is_noticed(sample):
    glow = ndimage.gaussian_filter((sample.classes == 1) * 1000.0, 0.8)
    prepared = prepare_volumes(np.random.default_rng(0).poisson(glow + 50).astype(np.uint16))
    assert prepared.recipe.membranes == "bright"
    assert said(prepared, "membranes='dark'")


def test_a_channel_of_the_image_can_be_picked(sample):
    both = np.stack([sample.image[::-1], sample.image], axis=-1)
    picked = prepare_volumes(both, options=Options(axes="zyxc", membrane_channel=1))
    np.testing.assert_array_equal(picked.labels, prepare_volumes(sample.image).labels)
    assert said(prepare_volumes(both, options=Options(axes="zyxc")), "averaged")


@pytest.mark.parametrize(
    ("step", "options", "flat", "linked"),
    [
        (1, Options(), False, True),
        (1, Options(voxel_size=(40, 4, 4)), True, True),
        (1, Options(voxel_size=(40, 4, 4), per_slice=False), False, True),
        (1, Options(per_slice=True), True, False),
        (1, Options(per_slice=True, link_slices=True), True, True),
        (1, Options(link_slices=False), True, False),
        (6, Options(), True, True),
        (6, Options(voxel_size=(5, 5, 5)), False, True),
    ],
)
def test_sections_are_taken_as_their_thickness_suggests(sample, step, options, flat, linked):
    prepared = prepare_volumes(sample.image[::step], options=options)
    boxes = prepared.graph.regions.boxes[1:]
    assert np.all(boxes[:, 3] - boxes[:, 0] == 1) == flat
    assert prepared.graph.faces[:, 0].any() == linked != prepared.separate_slices


def test_real_data_is_read_for_what_it_is(shared_data):
    def recipe(image, probabilities=None):
        return resolve_recipe(
            open_inputs(
                shared_data / image, probabilities=probabilities and shared_data / probabilities
            )
        )[0]

    thick = recipe("ac4/image.tif", "ac4/interior.tif")
    assert (thick.per_slice, thick.link_slices, thick.invert, thick.membranes) == (
        True,
        True,
        True,
        "dark",
    )
    even = recipe("fibsem-small/image.h5", "fibsem-small/membrane.h5")
    assert (even.per_slice, even.invert, even.membranes) == (False, False, "dark")


def test_a_count_becomes_a_size_that_gives_about_as_many(sample):
    prepared = prepare_volumes(
        sample.image, options=Options(superpixels=SuperpixelSettings(count=60))
    )
    assert (prepared.labels.max(), prepared.recipe.superpixels.count) == (60, None)
    assert prepare_volumes(sample.image, recipe=prepared.recipe).labels.max() == pytest.approx(
        60, abs=3
    )


@pytest.mark.parametrize("given", [False, True])
def test_outside_the_mask_is_background(sample, given):
    mask = np.indices(sample.image.shape)[2] < 50
    prepared = prepare_volumes(sample.image, superpixels=sample.truth if given else None, mask=mask)
    np.testing.assert_array_equal(prepared.labels > 0, mask)


@pytest.mark.parametrize("shape", [(1, 1), (40, 40), (1, 40, 40), (8, 40, 40), (9, 7, 5)])
def test_a_constant_image_has_nothing_to_ask(shape):
    prepared = prepare_volumes(np.full(shape, 3.5), options=Options(axes="zyx"[-len(shape) :]))
    assert np.all(prepared.labels == 1)
    assert said(prepared, "nothing to merge")


def test_too_large_an_image_is_refused_unread():
    def never(block):
        raise AssertionError

    huge = da.zeros((20_000,) * 3, dtype=np.uint8, chunks=5000)
    with pytest.raises(InputError, match="memory"):
        prepare_volumes(huge.map_blocks(never, meta=huge._meta))


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (lambda s, p: {"superpixels": s.truth[1:]}, "19"),
        (lambda s, p: {"superpixels": s.truth * 0}, "background"),
        (lambda s, p: {"mask": s.truth * 0}, "mask is 0"),
        (lambda s, p: {"probabilities": p * np.nan}, "NaN"),
        (lambda s, p: {"probabilities": p, "scribbles": s.classes}, "not both"),
        (lambda s, p: {"probabilities": p, "options": Options(membrane_channel=3)}, "only 3"),
        (
            lambda s, p: {
                "probabilities": p,
                "options": Options(membrane_channel=0, mito_channel=0),
            },
            "both",
        ),
        (lambda s, p: {"options": Options(mito_channel=1)}, "none were given"),
    ],
)
def test_unusable_inputs_are_explained(sample, classes, inputs, message):
    with pytest.raises(InputError, match=message):
        prepare_volumes(sample.image, **inputs(sample, classes))


def test_options_survive_json():
    settings = SuperpixelSettings(size=np.float32(9))
    options = Options(np.True_, voxel_size=np.array([4, 1, 1]), superpixels=settings)
    assert Options.from_json(json.loads(json.dumps(options.to_json()))) == options
