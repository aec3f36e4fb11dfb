"""Which axis is which, and what is said when that cannot be known."""

import numpy as np
import pytest

from napari_activeedge.errors import InputError
from napari_activeedge.io import as_volume, merge_affinities, open_volume
from napari_activeedge.samples import synthetic
from tests.io import forms


def noise(*shape):
    return np.random.default_rng(0).integers(0, 256, shape, np.uint8)


@pytest.mark.filterwarnings("ignore:.*stored as RGB:DeprecationWarning")
@pytest.mark.parametrize(
    ("stored", "axes", "shape"),
    [
        ((20, 30), "yx", (20, 30)),
        ((20, 30, 1), "yx", (20, 30)),
        ((1, 1, 20, 30, 1), "yx", (20, 30)),
        ((1, 20, 30), "zyx", (1, 20, 30)),
        ((20, 30, 3), "yxc", (20, 30, 3)),
        ((6, 5, 4), "zyx", (6, 5, 4)),
        ((9, 1, 20, 30), "zyx", (9, 20, 30)),
        ((9, 20, 30, 2), "zyxc", (9, 20, 30, 2)),
        ((2, 9, 20, 30), "zyxc", (9, 20, 30, 2)),
        ((9, 2, 20, 30), "zyxc", (9, 20, 30, 2)),
    ],
)
def test_a_bare_array_is_read_by_its_shape(tmp_path, stored, axes, shape):
    for write in (forms.npy, forms.tiff):
        volume = open_volume(write(noise(*stored), tmp_path))
        assert (volume.axes, volume.shape) == (axes, shape)


@pytest.mark.parametrize(
    ("stored", "axes", "shape"),
    [
        ((3, 20, 30), "zyx", (3, 20, 30)),
        ((3, 20, 30), "cyx", (20, 30, 3)),
        ((9, 10, 20, 30), "czyx", (10, 20, 30, 9)),
    ],
)
def test_an_ambiguous_shape_names_the_option_that_settles_it(tmp_path, stored, axes, shape):
    path = forms.npy(noise(*stored), tmp_path)
    with pytest.raises(InputError, match=f"axes={axes!r}"):
        open_volume(path)
    volume = open_volume(path, axes=axes)
    assert volume.shape == open_volume(volume.source).shape == shape


@pytest.mark.parametrize(("axes", "message"), [("TYX", "time series"), ("CYX", "12 channels")])
def test_slices_that_imagej_calls_something_else(tmp_path, axes, message):
    path = forms.tiff(noise(12, 20, 30), tmp_path, imagej=True, metadata={"axes": axes})
    with pytest.raises(InputError, match=f"{message}.*axes='zyx'"):
        open_volume(path)
    image = open_volume(path, axes="zyx")
    labels = open_volume(path, role="labels", like=image)
    assert image.axes == labels.axes == open_volume(labels.source, role="labels").axes == "zyx"


def test_one_frame_of_a_time_series(tmp_path):
    frames = noise(3, 6, 20, 30)
    path = forms.ome_zarr(frames, tmp_path, "tzyx")
    with pytest.raises(InputError, match=r"time series of 3 frames.*\[t=0\]"):
        open_volume(path)
    np.testing.assert_array_equal(open_volume(f"{path}[t=2]").data, frames[2])


@pytest.mark.parametrize("order", ["zyxc", "czyx", "zcyx", "xyzc"])
def test_the_image_settles_the_axes_of_its_probabilities(tmp_path, order):
    maps = noise(3, 20, 30, 9)
    path = forms.hdf5(maps.transpose(list(map("zyxc".index, order))), tmp_path)
    volume = open_volume(path, role="probabilities", like=as_volume(maps[..., 0]))
    np.testing.assert_array_equal(volume.read(), maps)
    np.testing.assert_array_equal(open_volume(volume.source).read(), maps)


def test_neuroproof_predictions_are_transposed_even_for_a_cube(tmp_path):
    maps = noise(9, 9, 9, 2)
    path = forms.hdf5(maps.transpose(2, 1, 0, 3), tmp_path, "volume/predictions")
    for like in (None, as_volume(maps[..., 0])):
        np.testing.assert_array_equal(open_volume(path, like=like).read(), maps)


def test_labels_follow_the_axes_given_for_a_cubic_image(tmp_path):
    cube = noise(9, 9, 9)
    image = open_volume(forms.npy(cube.T, tmp_path), axes="xyz")
    labels = open_volume(forms.hdf5(cube.T, tmp_path), role="labels", like=image)
    np.testing.assert_array_equal(labels.data, cube)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((9, 20, 31), "9×20×31, but the image is 9×20×30"),
        ((30, 20, 9), "@xyz"),
        ((9, 20, 30, 3), "3 channels"),
    ],
)
def test_labels_that_do_not_fit(tmp_path, shape, message):
    with pytest.raises(InputError, match=message):
        as_volume(
            forms.npy(noise(*shape), tmp_path), role="labels", like=as_volume(noise(9, 20, 30))
        )


def test_colour_outside_the_sample_is_not_dropped_silently():
    picture = forms.colour(noise(30, 200, 200))
    picture[0, 0, 0, 1] += 1
    with pytest.raises(InputError, match="coloured"):
        as_volume(picture).read()


@pytest.mark.parametrize(
    ("data", "keywords", "message"),
    [
        (np.zeros(5), {}, "2-D or 3-D"),
        (np.zeros((0, 5)), {}, "not empty"),
        (np.zeros((5, 5), complex), {}, "complex"),
        (None, {}, "object"),
        (np.zeros((5, 5)), {"axes": "zyx"}, "do not fit"),
        (np.zeros((5, 5)), {"axes": "xx"}, "each once"),
        (np.zeros((5, 5, 5)), {"voxel_size": (1, 2)}, "3 positive"),
        (np.zeros((5, 5)), {"voxel_size": (0, 2)}, "2 positive"),
    ],
)
def test_what_is_no_volume(data, keywords, message):
    with pytest.raises(InputError, match=message):
        as_volume(data, **keywords)


def test_affinities_are_averaged_and_classes_are_not():
    sample = synthetic((20, 48, 48))
    affinities = np.stack([sample.truth == np.roll(sample.truth, 1, a) for a in range(3)]) * 1.0
    merged = merge_affinities(as_volume(affinities, role="probabilities"))
    np.testing.assert_allclose(merged.read()[..., 0], affinities.mean(axis=0), atol=1e-6)
    classes = as_volume(np.eye(3)[sample.classes - 1], role="probabilities")
    assert merge_affinities(classes) is classes
