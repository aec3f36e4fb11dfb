"""The shipped network by itself: its runtime, tiles, scale and arrays."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import ndimage

import napari_activeedge as ae
from napari_activeedge._work import silent
from napari_activeedge.network.pretrained import Pretrained, gauge, predictor, shipped_weights
from napari_activeedge.network.pretrained.gradients import Pass, channels_last
from napari_activeedge.network.pretrained.layers import LAYERS, REACH, STRIDE
from napari_activeedge.network.pretrained.runtime import Runtime
from napari_activeedge.network.pretrained.strokes import corrected_by
from training.network.module import Module


def test_onnx_runtime_computes_what_pytorch_does():
    picture, weights = ae.synthetic((64, 96), seed=1).image, shipped_weights()
    with torch.no_grad():
        odds, gauges = Module(weights)((torch.tensor(picture[None, None]).float() - 128) / 64)
    assert abs(Runtime(weights).maps(picture) - 255 * odds[0].sigmoid().numpy()).max() < 0.6
    assert Runtime(weights).gauges(picture) == pytest.approx(gauges[0].numpy(), abs=1e-3)


def test_numpy_finds_the_gradients_that_pytorch_does():
    weights, random = shipped_weights(), np.random.default_rng(0)
    picture = (ae.synthetic((32, 48), seed=1).image.astype(np.float32) - 128) / 64
    errors = random.normal(size=(32, 48, 2)).astype(np.float32)
    module, forward = Module(weights), Pass(channels_last(weights), picture)
    odds = module(torch.tensor(picture[None, None]))[0][0].permute(1, 2, 0)
    odds.backward(torch.tensor(errors))
    np.testing.assert_allclose(forward.odds, odds.detach(), atol=1e-3)
    expected = {
        n: p.grad.numpy() for n, p in module.layers.named_parameters() if p.grad is not None
    }
    found = forward.backward(errors)
    assert found.keys() == expected.keys()
    for name, gradient in found.items():
        ours = gradient.transpose(3, 2, 0, 1) if gradient.ndim == 4 else gradient
        np.testing.assert_allclose(ours, expected[name], atol=1e-3 * abs(expected[name]).max())


@pytest.mark.parametrize("contrast", [0.5, 1, 1.5])
def test_eight_bits_move_the_maps_little_and_need_the_ranges(contrast):
    picture, weights = ae.synthetic((128, 160), seed=1).image, shipped_weights()
    picture = (128 + contrast * (picture - picture.mean())).clip(0, 255).astype(np.uint8)
    exact = Runtime(weights).maps(picture).astype(int)
    moved = abs(Runtime(weights, quick=True).maps(picture) - exact)
    assert 0 < moved.mean() < 3
    assert np.quantile(moved, 0.99) < 25
    trained_further = Module(weights).weights()
    np.testing.assert_array_equal(Runtime(trained_further, quick=True).maps(picture), exact)


def test_no_output_looks_beyond_the_reach():
    positive = {name: abs(part) for name, part in shipped_weights().items()}
    image = torch.ones(1, 1, 16, 2 * REACH + 3 * STRIDE, dtype=torch.float64, requires_grad=True)
    Module(positive).double()(image)[0][..., REACH + STRIDE : REACH + 2 * STRIDE].sum().backward()
    seen = np.flatnonzero(image.grad[0, 0].sum(dim=0))
    assert STRIDE <= seen[0] < 2 * STRIDE
    assert seen[-1] < 2 * REACH + 2 * STRIDE


@pytest.mark.parametrize(
    ("spans", "shape"), [((0, 13, 21), (2, 260, 330)), ((5, 4, 4), (41, 9, 70))]
)
def test_tiles_and_boxes_leave_no_seam(spans, shape, monkeypatch):
    network, image = Pretrained(shipped_weights(), spans), ae.synthetic(shape, seed=2).image
    whole = network.predict(image).astype(int)
    box = tuple(slice(length - length // 5 - 1, length - 1 + (length < 10)) for length in shape)
    assert abs(network.predict(image, box) - whole[box]).max() <= 1
    monkeypatch.setattr(predictor, "_TILE_SPANS", 9)
    assert abs(network.predict(image) - whole).max() <= 1
    assert whole[..., 0].std() > 20


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 3, 50), (3, 5, 3)])
@pytest.mark.parametrize("spans", [(0, 23, 23), (16, 16, 16)])
def test_any_shape_is_predicted(shape, spans):
    found = Pretrained(shipped_weights(), spans).predict(np.zeros(shape, np.uint8))
    assert found.shape == (*shape, 2)


@pytest.mark.parametrize("axis", range(3))
def test_an_empty_box_gives_empty_maps(axis):
    box = [slice(2, 9)] * 3
    box[axis] = slice(4, 4)
    image = np.zeros((9, 9, 9), np.uint8)
    found = Pretrained(shipped_weights(), (16, 16, 16)).predict(image, box)
    assert found.shape == (*image[*box].shape, 2)


def test_a_volume_shows_membranes_that_lie_in_its_slices():
    image, truth, _ = ae.synthetic((48, 64, 64), seed=1)
    flat = np.pad(truth[:-1] != truth[1:], ((0, 1), (0, 0), (0, 0)))
    flat &= ndimage.maximum_filter(truth, (1, 3, 3)) == ndimage.minimum_filter(truth, (1, 3, 3))
    assert flat.sum() > 100
    sections, volume = (
        Pretrained(shipped_weights(), (z, 16, 16)).predict(image)[..., 0][flat].mean()
        for z in (0, 16)
    )
    assert volume > sections + 20


def test_a_volumes_map_is_the_mean_of_its_strongest_views():
    network = Pretrained(shipped_weights(), (8, 11, 16))
    image = ae.synthetic((30, 41, 52), seed=1).image
    views = np.sort([network.predict(image, along=axis) for axis in range(3)], axis=0)
    assert views.sum(axis=0).max() > 2 * 255
    assert abs(network.predict(image) - views[-2:].mean(axis=0)).max() <= 3


@pytest.mark.parametrize(
    ("spans", "share"),
    [((6, 16, 16), 0.5), ((11, 11, 11), 0.55), ((30, 30, 30), 0.7)],
)
def test_thin_slabs_leave_more_of_the_watershed_to_the_map(spans, share):
    network = Pretrained(shipped_weights(), spans)
    assert network.share_of_image == pytest.approx(share)


def test_the_scale_of_real_tissue_is_read(shared_data):
    """vnc has pixels of 4.6 nm, and the network has never seen it."""
    section = ae.open_volume(shared_data / "vnc/test/image.tif").read()[0, ..., 0]
    for binning in (1, 2, 4):
        side = len(section) // binning
        picture = section.reshape(side, binning, side, binning).mean(axis=(1, 3)).astype(np.uint8)
        reading = gauge(shipped_weights(), [picture, picture[: side // 2], picture[side // 2 :]])
        assert reading.odds > 5
        assert 0.65 < reading.pixel / (4.6 * binning) < 1.5


def test_arrays_are_checked():
    arrays = Pretrained(shipped_weights(), (0, 16, 16)).to_arrays()
    for name, spoilt in [
        ("up1.weight", arrays["up1.weight"][:-1]),
        ("maps.bias", arrays["maps.bias"] * np.float16("nan")),
        ("ranges", arrays["ranges"][:-1]),
        ("ranges", arrays["ranges"] * np.float16("nan")),
        ("ranges", arrays["ranges"] + np.float16(200)),
        ("pretrained", np.array([1, 0, 16, 16])),
        ("pretrained", np.array([2, 0, 16, 10**6])),
        ("pretrained", np.array([2, -3, 16, 16])),
    ]:
        with pytest.raises(ae.InputError, match="network is damaged"):
            Pretrained.from_arrays(arrays | {name: spoilt})


def test_weights_that_cannot_be_read_are_named(tmp_path, monkeypatch):
    (tmp_path / "a.npz").write_text("nothing")
    monkeypatch.setenv("ACTIVEEDGE_WEIGHTS", str(tmp_path / "a.npz"))
    with pytest.raises(ae.InputError, match=r"a\.npz: .*damaged\. Correct ACTIVEEDGE_WEIGHTS"):
        shipped_weights()


def arbitrary_network():
    """Weights that depend on no training and no random generator."""
    weights = {}
    for number, (name, (inputs, outputs, kernel, *_)) in enumerate(LAYERS.items()):
        values = np.sin(number + np.arange(outputs * inputs * kernel**2, dtype=float) ** 2 % 1009)
        values = 1.9 * values.reshape(outputs, inputs, kernel, kernel) / kernel / inputs**0.5
        weights[f"{name}.weight"] = values.astype(np.float16)
        weights[f"{name}.bias"] = (np.cos(np.arange(outputs)) / 10).astype(np.float16)
    return Pretrained(weights, (11, 13, 21))


def test_saved_networks_go_on_making_the_same_maps():
    """A fixture pins the wiring, zoom, views and corrections. Never make it anew."""
    saved = dict(np.load(Path(__file__).with_name("corrected.npz")))
    network = Pretrained.from_arrays(arbitrary_network().to_arrays() | saved)
    assert abs(network.predict(saved["image"]) - saved["maps"].astype(int)).mean() < 0.5
    plain = replace(network, corrections=None).predict(saved["image"])
    assert abs(plain - saved["maps"].astype(int)).mean() > 5


def with_rims(shape, seed):
    """An image, the classes of its voxels, and the rims of its mitochondria."""
    image, _, classes = ae.synthetic(shape, seed=seed)
    inner = ndimage.minimum_filter(classes == 3, 3)
    return image, classes, (classes == 3) & ~inner


@pytest.mark.parametrize(("shape", "z_span"), [((1, 256, 256), 0), ((12, 128, 128), 16)])
def test_strokes_correct_what_looks_alike_and_spare_the_rest(shape, z_span):
    """They say that the rim of a mitochondrion is a cell's membrane."""
    network = Pretrained(shipped_weights(), (z_span, 16, 16))
    (image, _, painted), (other, classes, rims) = (with_rims(shape, seed) for seed in (1, 2))
    strokes = np.zeros(shape, np.uint8)
    strokes[len(strokes) // 2] = painted[len(strokes) // 2]
    corrected = corrected_by(network, image, strokes, seed=0, progress=silent)
    corrected = Pretrained.from_arrays(corrected.to_arrays())
    before, after = (made.predict(other)[..., 0] for made in (network, corrected))
    assert after[rims].mean() > before[rims].mean() + 40
    assert after[classes == 1].mean() >= before[classes == 1].mean()
    assert after[classes == 2].mean() < before[classes == 2].mean() + 15


def a_mitochondrion(maps):
    """The largest one that the maps show, and a short stroke along x through its middle."""
    found = ndimage.label(maps[..., 1] > 127)[0]
    largest = found == 1 + np.bincount(found.ravel())[1:].argmax()
    z, y, x = np.unravel_index(ndimage.distance_transform_edt(largest).argmax(), largest.shape)
    return largest, np.s_[z, y : y + 2, max(x - 4, 0) : x + 4]


@pytest.mark.parametrize(("shape", "z_span"), [((1, 256, 256), 0), ((40, 96, 96), 16)])
def test_one_stroke_of_cytoplasm_takes_a_mitochondrion_away(shape, z_span):
    network, image = Pretrained(shipped_weights(), (z_span, 16, 16)), ae.synthetic(shape, 1).image
    before, strokes = network.predict(image), np.zeros(shape, np.uint8)
    mitochondrion, stroke = a_mitochondrion(before)
    strokes[stroke] = 2
    after = corrected_by(network, image, strokes, seed=0, progress=silent).predict(image)
    assert after[stroke].max() < 128
    assert np.mean(after[mitochondrion, 1] > 127) < 0.25
    assert np.mean(after[before[..., 0] > 200, 0] > 127) > 0.99
    traced = corrected_by(network, image, strokes, 0, silent, traced=strokes > 0)
    assert traced.corrections is None


def test_taking_one_mitochondrion_away_spares_the_others(shared_data):
    image = ae.open_volume(shared_data / "vnc/test/image.tif").read()[:1, ..., 0]
    network = Pretrained(shipped_weights(), (0, 28, 28))
    before, strokes = network.predict(image), np.zeros(image.shape, np.uint8)
    mitochondrion, stroke = a_mitochondrion(before)
    strokes[stroke] = 2
    after = corrected_by(network, image, strokes, seed=0, progress=silent).predict(image)[..., 1]
    assert np.mean(after[mitochondrion] > 127) < 0.1
    assert np.mean(after[(before[..., 1] > 127) & ~mitochondrion] > 127) > 0.8


def test_a_mitochondrion_that_a_stroke_confirms_is_not_taken_away_whole():
    network, image = (
        Pretrained(shipped_weights(), (0, 16, 16)),
        ae.synthetic((1, 256, 256), 1).image,
    )
    mitochondrion, (z, y, x) = a_mitochondrion(network.predict(image))
    strokes = np.zeros(image.shape, np.uint8)
    strokes[z, y, x], strokes[z, y, x.start] = 2, 3
    after = corrected_by(network, image, strokes, seed=0, progress=silent).predict(image)
    assert np.mean(after[mitochondrion, 1] > 127) > 0.5


@pytest.mark.parametrize(("shape", "z_span"), [((1, 256, 256), 0), ((40, 96, 96), 16)])
@pytest.mark.parametrize(("value", "channel"), [(1, 0), (3, 1)])
def test_one_stroke_adds_what_the_network_missed(shape, z_span, value, channel):
    network, image = Pretrained(shipped_weights(), (z_span, 16, 16)), ae.synthetic(shape, 1).image
    before, strokes = network.predict(image), np.zeros(shape, np.uint8)
    depth = ndimage.distance_transform_edt(
        np.pad(before.max(axis=-1) < 64, [(0, 0), (1, 1), (1, 1)])
    )
    z, y, x = np.unravel_index(depth.argmax(), depth.shape)
    strokes[z, y - 2 : y, x - 7 : x + 5] = value
    after = corrected_by(network, image, strokes, seed=0, progress=silent).predict(image)
    assert after[strokes > 0, channel].mean() > 220
    assert np.mean((after > 127) != (before > 127)) < 0.02
