"""Each format gives back the voxels, axes and voxel size that were put in."""

import pickle

import h5py
import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

from napari_activeedge.errors import InputError
from napari_activeedge.io import as_volume, fingerprint, open_volume, read_labels
from napari_activeedge.io.formats import tiff as tiff_format
from tests.io import forms

BYTES = np.random.default_rng(0).integers(0, 256, (11, 20, 30), np.uint8)
WORDS = np.random.default_rng(1).integers(0, 65536, (11, 20, 30), np.uint16)


@pytest.mark.parametrize("form", [*forms.FORMS, *forms.BYTE_FORMS])
def test_every_form_holds_the_same_voxels(form, tmp_path):
    array = WORDS if form in forms.FORMS else BYTES
    volume = as_volume((forms.FORMS | forms.BYTE_FORMS)[form](array, tmp_path))
    assert (volume.axes, volume.shape, volume.dtype) == ("zyx", array.shape, array.dtype)
    np.testing.assert_array_equal(volume.read()[..., 0], array)
    assert fingerprint(volume) == fingerprint(as_volume(array))
    crop = volume.crop(np.s_[2:9, 5:, :17]).crop(np.s_[1:2, 1:, 3:])
    copies = [crop, pickle.loads(pickle.dumps(crop))]
    if volume.source:
        copies.append(open_volume(crop.source))
    for copy in copies:
        assert copy.axes == "zyx"
        np.testing.assert_array_equal(copy.read()[..., 0], array[3:4, 6:, 3:17])


def test_a_lazy_array_is_indexed_as_numpy_is(tmp_path):
    data = open_volume(forms.hdf5(WORDS, tmp_path)).data
    for key in np.s_[3, -1, ..., 2:2, ::-3], np.s_[(..., 4), (1, 2, 3), (slice(1, 99, 4), -2)]:
        for part in key:
            np.testing.assert_array_equal(data[part], WORDS[part])


_IMAGEJ = {"imagej": True, "resolution": (250, 200)}
_OME = {"PhysicalSizeX": 4, "PhysicalSizeY": 5, "PhysicalSizeZ": 0.04}
_NANOMETRES = {"PhysicalSizeXUnit": "nm", "PhysicalSizeYUnit": "nm"}
SIZED = {
    "imagej": (
        lambda a, f: forms.tiff(
            a, f, metadata={"axes": "ZYX", "spacing": 0.04, "unit": "\\u00B5m"}, **_IMAGEJ
        ),
        ((0.04, 0.005, 0.004), "µm"),
    ),
    "imagej frames": (
        lambda a, f: f"{forms.tiff(a, f, metadata={'axes': 'TYX', 'unit': 'um'}, **_IMAGEJ)}@zyx",
        (None, None),
    ),
    "ome in two units": (
        lambda a, f: forms.tiff(a, f, "a.ome.tif", metadata={"axes": "ZYX", **_OME, **_NANOMETRES}),
        ((40, 5, 4), "nm"),
    ),
    "printer's resolution": (lambda a, f: forms.tiff(a, f, resolution=(72, 72)), (None, None)),
    "fiji hdf5": (
        lambda a, f: forms.hdf5(
            a.T, f, attributes={"element_size_um": [3, 2, 1], "axistags": forms.axistags("xyz")}
        ),
        ((3, 2, 1), "µm"),
    ),
    "cremi": (
        lambda a, f: forms.hdf5(a, f, attributes={"resolution": [40, 5, 4]}),
        ((40, 5, 4), "nm"),
    ),
    "cremi in another order": (
        lambda a, f: f"{forms.hdf5(a.T, f, attributes={'resolution': [4, 5, 40]})}@xyz",
        ((40, 5, 4), "nm"),
    ),
    "ome-zarr": (lambda a, f: forms.ome_zarr(a.T, f, "xyz", (4, 5, 40)), ((40, 5, 4), "nm")),
    "one scale": (lambda a, f: forms.ome_zarr(a, f, scale=(9, 5, 4)) / "s0", ((9, 5, 4), "nm")),
    "mrc": (lambda a, f: forms.mrc(a, f, cella=(120, 100, 440)), ((40, 5, 4), "Å")),
}


@pytest.mark.parametrize("form", SIZED)
def test_voxel_size_comes_from_the_metadata(form, tmp_path):
    write, expected = SIZED[form]
    volume = open_volume(write(WORDS, tmp_path))
    assert (volume.shape, (volume.voxel_size, volume.unit)) == (WORDS.shape, expected)


@pytest.mark.filterwarnings("ignore:Found an empty list of filters")
@pytest.mark.parametrize(
    ("name", "axes", "shape", "voxel_size"),
    [
        ("ilastik/2d3c.h5", "yxc", (73, 187, 3), None),
        ("ilastik/2d3c_Probabilities.h5", "yxc", (73, 187, 2), None),
        ("ilastik/3d.h5", "zyx", (50, 60, 55), None),
        ("ilastik/3d_Probabilities.h5", "zyxc", (50, 60, 55, 2), None),
        ("imagej/xyz_8bit__em_volume_tiff_series", "zyx", (21, 256, 256), None),
        ("imagej/xyzc_16bit__dna_conf_wf.tif", "zyxc", (45, 130, 133, 2), (0.4994, 0.5119, 0.5119)),
        ("mrc/EMD-3197.map", "zyx", (20, 20, 20), (11.4, 11.4, 11.4)),
        ("ome-zarr/mri-stack.ome.zarr", "zyx", (27, 226, 186), None),
    ],
)
def test_files_of_other_programs(shared_data, name, axes, shape, voxel_size):
    path = shared_data / "formats" / name
    volume = open_volume(path)
    assert (volume.axes, volume.shape) == (axes, shape)
    assert volume.voxel_size == pytest.approx(voxel_size, abs=1e-4)
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            expected = next(iter(file.values()))[()]
    elif path.suffix == ".tif":
        expected = np.moveaxis(tifffile.imread(path), 1, -1)
    elif path.suffix == ".map":
        expected = forms.mrcfile.read(path)
    elif path.suffix == ".zarr":
        expected = zarr.open_array(path / "s0", mode="r")[...]
    else:
        expected = tifffile.imread(sorted(path.iterdir()))
    np.testing.assert_array_equal(np.asarray(volume.data), expected)


def test_medulla_gets_its_transforms(shared_data):
    path = shared_data / "medulla" / "superpixels.h5"
    with h5py.File(path) as file:
        real, stack = dict(file["transforms"][()].tolist()), file["stack"][100:104]
    labels = read_labels(open_volume(path, role="labels"))
    np.testing.assert_array_equal(labels[100:104], np.vectorize(real.get)(stack))
    assert np.count_nonzero(np.bincount(labels.ravel())) == 3051


def neuroproof(folder, stack, table):
    forms.hdf5(np.array(table, np.uint64), folder, "transforms")
    return open_volume(forms.hdf5(np.array([stack] * 2, np.uint64), folder, "stack"), role="labels")


@pytest.mark.parametrize("large", [5, 2**63 + 1])
def test_transforms_take_any_ids_and_leave_unlisted_ones(tmp_path, large):
    volume = neuroproof(tmp_path, [0, 1, large, 3, 2**64 - 1], [[large, 7], [1, 2**60 + 1]])
    assert read_labels(volume)[0, 0].tolist() == [0, 2**60 + 1, 7, 3, 2**64 - 1]


@pytest.mark.parametrize(
    ("table", "message"), [([[1, 2]], "lack the id 2"), ([[1, 5], [1, 6]], "two different")]
)
def test_transforms_never_merge_by_accident(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        neuroproof(tmp_path, [1, 2], table).read()


@pytest.mark.parametrize("options", [{}, {"shuffle": True}, {"fletcher32": True}])
def test_large_gzip_datasets_are_read_exactly(tmp_path, options):
    array = np.arange(70 * 130 * 150).reshape(70, 130, 150).astype(">u4")
    path = forms.hdf5(array, tmp_path, compression=1, chunks=(16, 50, 64), **options)
    np.testing.assert_array_equal(open_volume(path).data[3:, 1:-2, 5:], array[3:, 1:-2, 5:])


def test_chunks_never_written_hold_the_fill_value(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (110, 100, 100), "u1", compression=1, fillvalue=7)[0] = 1
    assert np.unique(open_volume(tmp_path / "a.h5").read()).tolist() == [1, 7]


def test_part_of_a_large_tiled_page(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff_format, "_LARGE_PAGE", 100)
    path = forms.tiff(WORDS, tmp_path, tile=(16, 16), compression="zlib")
    np.testing.assert_array_equal(open_volume(path).data[2:5, 3:9, 14:20], WORDS[2:5, 3:9, 14:20])


def test_several_datasets_or_series_are_listed(tmp_path):
    group = zarr.create_group(tmp_path / "a.zarr")
    for name, array in [("raw", BYTES), ("labels/ids", WORDS[:5])]:
        forms.hdf5(array, tmp_path, name)
        forms.tiff(array, tmp_path, append=True)
        group.create_array(name, data=array)
    for file, name in [("volume.h5", "labels/ids"), ("a.zarr", "labels/ids"), ("volume.tif", "1")]:
        with pytest.raises(InputError, match=rf"several.*{name} \(5×20×30 uint16\).*{file}:"):
            open_volume(tmp_path / file)
        with pytest.raises(InputError, match=f"has no .* 'nope'.*{name}"):
            open_volume(f"{tmp_path / file}:nope")
        np.testing.assert_array_equal(open_volume(f"{tmp_path / file}:{name}").data, WORDS[:5])


def test_imod_says_whether_bytes_are_signed(tmp_path):
    path = forms.mrc(BYTES.view(np.int8), tmp_path)
    assert open_volume(path).dtype == np.int8
    for flags, dtype in [(0, np.uint8), (1, np.int8)]:
        with path.open("r+b") as file:
            file.seek(152)
            file.write(np.array([1146047817, flags], "<i4").tobytes())
        assert open_volume(path).dtype == dtype


def test_a_palette_is_colour_for_an_image_and_ids_for_labels(tmp_path):
    picture = Image.fromarray(BYTES[0])
    picture.putpalette(np.repeat(np.arange(256)[::-1], 3).tolist())
    picture.save(path := tmp_path / "a.png")
    np.testing.assert_array_equal(open_volume(path).data, 255 - BYTES[0])
    np.testing.assert_array_equal(open_volume(path, role="labels").data, BYTES[0])


@pytest.mark.parametrize("channels", [np.s_[:3], np.s_[2:]])
def test_sixteen_bit_colour_png_keeps_its_depth(tmp_path, channels):
    rgba = np.stack([WORDS[0]] * 3 + [np.full_like(WORDS[0], 65535)], axis=-1)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(rgba[..., channels].copy()))
    np.testing.assert_array_equal(open_volume(tmp_path / "a.png").data, WORDS[0])


def test_jpeg_slices(tmp_path):
    flat = np.arange(12, dtype=np.uint8)[:, None, None] * np.full((16, 16), 20, np.uint8)
    volume = open_volume(forms.slices(flat, tmp_path, "{}.JPG"))
    np.testing.assert_allclose(volume.read()[..., 0], flat, atol=2)


@pytest.mark.parametrize(
    ("name", "plane", "message"),
    [
        ("z12.png", BYTES[0, :9], "slices differ.*z12.png is 9×30"),
        ("z12.png", WORDS[0], "slices differ.*uint16"),
        ("overview.png", BYTES[0], r"more than one series.*z\*\.png"),
        ("z1.jpg", BYTES[0], "more than one series"),
        ("z01.png", BYTES[0], "same number"),
    ],
)
def test_a_file_that_is_no_slice_is_refused(tmp_path, name, plane, message):
    forms.slices([plane], forms.slices(BYTES, tmp_path), name)
    with pytest.raises(InputError, match=message):
        open_volume(tmp_path)


def test_channels_in_file_names_are_not_interleaved(tmp_path):
    for channel in "12":
        forms.slices(BYTES, tmp_path, "z{}_c" + channel + ".png")
    with pytest.raises(InputError, match="more than one way"):
        open_volume(tmp_path)
    np.testing.assert_array_equal(open_volume(tmp_path / "z*_c2.png").data, BYTES)


def test_a_missing_slice_is_noted(tmp_path):
    assert open_volume(forms.slices(BYTES, tmp_path)).notes == ()
    (tmp_path / "z5.png").unlink()
    assert "after z4.png" in open_volume(tmp_path).notes[0]


@pytest.mark.parametrize("share", [0, 0.02, 0.3, 0.6, 0.9])
@pytest.mark.parametrize(
    "form", [name for name in forms.FORMS if name.split()[0] in ("tiff", "mrc", "npy")] + ["hdf5"]
)
def test_a_file_cut_short_is_never_read_as_a_smaller_volume(form, share, tmp_path):
    path = forms.FORMS[form](WORDS, tmp_path)
    file = path if path.is_file() else next(path.iterdir())
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    try:
        values = open_volume(path).read()[..., 0]
    except InputError as error:
        assert file.name in str(error)  # noqa: PT017
    else:  # Only tags that repeat the first page's were lost.
        np.testing.assert_array_equal(values, WORDS)


@pytest.mark.parametrize(
    "form", ["tiff imagej", "tiff ome", "tiff lzw", "mrc", "npy", "png pattern"]
)
def test_a_damaged_header_gives_a_message_or_a_volume(form, tmp_path):
    path = forms.FORMS[form](WORDS[:5], tmp_path)
    file = path if path.is_file() else tmp_path / "z1.png"
    whole, rng, refused = file.read_bytes(), np.random.default_rng(0), 0
    for _ in range(40):
        data = np.frombuffer(whole, np.uint8).copy()
        data[rng.integers(0, 200, 3)] = rng.integers(0, 256, 3)
        file.write_bytes(data.tobytes())
        try:
            open_volume(path).crop(np.s_[:2, :9, :9]).read()
        except InputError:
            refused += 1
    assert refused


def test_a_pickle_in_an_npy_file_is_not_loaded(tmp_path):
    with pytest.raises(InputError, match="Python objects"):
        open_volume(forms.npy(np.array([[{}, {}]] * 2), tmp_path))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("nothing.h5:stack", "nothing.h5 does not exist"),
        ("z*.png", "no file matches"),
        ("notes.txt", "no format"),
        ("volume.npy:data", "no datasets"),
        (".", "no PNG.*volume.npy"),
        ("volume.npy[z=5:99]", "ends at z=99, outside the image's z=0:11"),
        ("volume.npy[c=1]", "no c axis"),
        ("volume.npy[z=1:5:2]", "Cannot read the region"),
    ],
)
def test_wrong_names(tmp_path, name, message):
    forms.npy(BYTES, tmp_path)
    (tmp_path / "notes.txt").write_text("notes")
    with pytest.raises(InputError, match=message):
        open_volume(tmp_path / name)


def test_too_large_is_refused_from_the_header_but_a_region_is_read(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (100_000,) * 3, "u1", chunks=(32,) * 3, fillvalue=3)
    volume = open_volume(tmp_path / "a.h5")
    with pytest.raises(InputError, match=r"100000×100000×100000.*limit is.*block_shape"):
        volume.read()
    assert volume.crop(np.s_[-2:, :3, 500:504]).read().sum() == 3 * 24
    assert len(volume.sample()) < 2_000_000


def test_a_group_called_none_is_not_chosen_unasked(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["None/raw"], file["CLAHE/raw"] = BYTES, WORDS
    with pytest.raises(InputError, match="holds several volumes"):
        open_volume(path)
    np.testing.assert_array_equal(open_volume(f"{path}:None").data, BYTES)
