"""What microscopes and other programs write: each reader against an independent writer."""

import json
import pickle
import shutil
import subprocess
import sys

import h5py
import hdf5plugin
import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
import zarr

from napari_activeedge import InputError, Session, open_volume
from napari_activeedge.io import list_volumes
from tests.io import forms
from tests.io.stores import n5_dataset, n5_group, precomputed

IMAGE = np.random.default_rng(0).integers(0, 2**16, (6, 20, 30), np.uint16)
PLACE = (40, 5, 4), "nm", (120, 100, 40)
BDV = """<SpimData version="0.2"><SequenceDescription><ImageLoader><{kind}>{name}</{kind}>
</ImageLoader><ViewSetups><ViewSetup><id>0</id><voxelSize><unit>nm</unit><size>4 5 40</size>
</voxelSize></ViewSetup></ViewSetups></SequenceDescription><ViewRegistrations>
<ViewRegistration timepoint="0" setup="0">
<ViewTransform><affine>1 0 0 10 0 1 0 25 0 0 1 30</affine></ViewTransform>
<ViewTransform><affine>1 0 0 0 0 1.25 0 0 0 0 10 0</affine></ViewTransform>
</ViewRegistration></ViewRegistrations></SpimData>"""


def plain_n5(folder):
    n5_dataset(folder / "a.n5/volumes/raw", IMAGE, resolution=[4, 5, 40], offset=[40, 100, 120])
    return n5_group(folder / "a.n5", n5="2.0.0")


def cosem(folder):
    moves = {"axes": list("zyx"), "scale": PLACE[0], "translate": PLACE[2], "units": ["nm"] * 3}
    n5_dataset(folder / "a.n5/em/s0", IMAGE, transform=moves)
    return f"{folder}/a.n5:em"


def paintera(folder, array=IMAGE, **attributes):
    n5_group(folder / "a.n5/cells", painteraData={"type": "label"})
    n5_group(folder / "a.n5/cells/data", resolution=[4, 5, 40], offset=[40, 100, 120])
    n5_dataset(folder / "a.n5/cells/data/s0", array, **attributes)
    n5_dataset(folder / "a.n5/cells/data/s1", array[:, ::2, ::2], downsamplingFactors=[2, 2, 1])
    n5_dataset(folder / "a.n5/cells/unique-labels/s0", array)
    return folder / "a.n5"


def bdv_n5(folder):
    n5_dataset(folder / "a.n5/setup0/timepoint0/s0", IMAGE, downsamplingFactors=[1, 1, 1])
    (folder / "a.xml").write_text(BDV.format(kind="n5", name="a.n5"))
    return folder / "a.n5"


def bdv_hdf5(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file["s00/resolutions"] = [[1.0, 1, 1], [2, 2, 1]]
        file["s00/subdivisions"] = [[16, 16, 16]] * 2
        file["t00000/s00/0/cells"] = IMAGE.view(np.int16)
        file["t00000/s00/1/cells"] = IMAGE.view(np.int16)[:, ::2, ::2]
    (folder / "a.xml").write_text(BDV.format(kind="hdf5", name="a.h5"))
    return folder / "a.h5"


def bdv_xml(folder):
    return bdv_hdf5(folder).with_suffix(".xml")


def neuroglancer(folder):
    return precomputed(folder / "em", IMAGE)


def nrrd_file(folder, name="a.nrrd"):
    header = {"space directions": np.diag([4.0, 5, 40]), "space origin": [40.0, 100, 120]}
    header |= {"space dimension": 3, "space units": ["nm"] * 3}
    nrrd.write(str(folder / name), IMAGE.T, header)
    return folder / name


def nrrd_detached(folder):
    return nrrd_file(folder, "a.nhdr")


def blosc(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        dataset = file.create_dataset("raw", data=IMAGE, **hdf5plugin.Blosc())
        dataset.attrs.update(resolution=PLACE[0], offset=PLACE[2])
    return folder / "a.h5"


def mixed_units(folder):
    noted = {"voxel_size": [0.04, 5, 4], "units": ["um", "nm", "nm"], "offset": [0.12, 100, 40]}
    zarr.create_array(folder / "a.zarr", data=IMAGE, attributes=noted)
    return folder / "a.zarr"


WRITERS = [plain_n5, cosem, paintera, bdv_n5, bdv_hdf5, bdv_xml, neuroglancer, nrrd_file]


@pytest.mark.parametrize("write", [*WRITERS, nrrd_detached, blosc, mixed_units])
def test_voxels_and_place(tmp_path, write):
    volume = pickle.loads(pickle.dumps(open_volume(name := write(tmp_path))))
    assert (volume.dtype, volume.voxel_size, volume.unit, volume.origin) == (np.uint16, *PLACE)
    np.testing.assert_array_equal(volume.data, IMAGE)
    part = open_volume(volume.crop((slice(1, 3), slice(5, 18), slice(17, 30))).source)
    np.testing.assert_array_equal(part.data, IMAGE[1:3, 5:18, 17:])
    assert len(list_volumes(name)) == 1


@pytest.mark.parametrize(
    ("write", "scale"), [(paintera, "cells/data/s1"), (bdv_hdf5, "t00000/s00/1/cells")]
)
def test_a_coarser_scale_lies_on_the_finest(tmp_path, write, scale):
    volume = open_volume(f"{write(tmp_path)}:{scale}")
    assert (volume.voxel_size, volume.origin) == ((40, 10, 8), (120, 102.5, 42))


def test_painteras_labels(tmp_path):
    ids = IMAGE.astype(np.uint64)
    ids[0] = 2**64 - 1
    volume = open_volume(paintera(tmp_path, ids), role="labels")
    np.testing.assert_array_equal(volume.data, np.r_[0 * IMAGE[:1], IMAGE[1:]])
    with pytest.raises(InputError, match=r"label multisets.*paintera-convert"):
        open_volume(paintera(tmp_path, isLabelMultiset=True))


def test_painteras_merges_are_applied_but_not_to_a_project_that_began_without(tmp_path):
    fragments = np.indices(IMAGE.shape, np.uint64)[2] * 4 // IMAGE.shape[2] + 1
    store, project = paintera(tmp_path, fragments), tmp_path / "a.activeedge"
    Session.create(IMAGE, superpixels=store, path=project).close()
    table = np.array([[4, 1], [9, 9]], np.uint64)
    n5_dataset(store / "cells/fragment-segment-assignment", table)
    segments = np.array([0, 9, 2, 3, 9])[fragments]
    np.testing.assert_array_equal(open_volume(store, role="labels").data, segments)
    np.testing.assert_array_equal(open_volume(f"{store}:cells/data", role="labels").data, fragments)
    with Session.open(project) as session:
        np.testing.assert_array_equal(session.engine.inputs["superpixels"].data, fragments)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti(tmp_path, name):
    affine = np.diag([4.0, 5, 40, 1])
    affine[:3, 3] = 40, 100, 120
    image = nibabel.Nifti1Image(IMAGE.T, affine)
    image.header.set_xyzt_units("micron")
    image.header.set_slope_inter(0.5, 3)
    nibabel.save(image, tmp_path / name)
    volume = open_volume(tmp_path / name)
    assert (volume.voxel_size, volume.unit, volume.origin) == (PLACE[0], "µm", PLACE[2])
    np.testing.assert_array_equal(volume.data[2:4, 3], IMAGE[2:4, 3] / 2 + 3)


def test_nrrd_channels_are_no_slices(tmp_path):
    header = {"kinds": ["list", "domain", "domain"], "spacings": [np.nan, 4, 5]}
    nrrd.write(str(tmp_path / "a.nrrd"), np.moveaxis(IMAGE, 0, -1), header, index_order="C")
    volume = open_volume(tmp_path / "a.nrrd")
    assert (volume.axes, volume.shape, volume.voxel_size) == ("yxc", (20, 30, 6), (5, 4))


def test_ilastiks_units(tmp_path):
    tags = [
        {"key": axis, "resolution": size} for axis, size in zip("zyx", (0.04, 4, 4), strict=True)
    ]
    noted = {"axistags": json.dumps({"axes": tags})}
    noted["axis_units"] = json.dumps({"z": "μm", "y": "nm", "x": "nm"})
    volume = open_volume(forms.hdf5(IMAGE, tmp_path, attributes=noted))
    assert (volume.voxel_size, volume.unit) == ((40, 4, 4), "nm")


@pytest.mark.parametrize(
    ("name", "axes", "shape", "sizes", "unit"),
    [
        ("microscope/FEI-Helios-Ebeam-8bits.tif", "yx", (442, 512), (3.3724,) * 2, "µm"),
        ("microscope/FEI-Helios-Ebeam-8bits.tif[y=0:471]", "yx", (471, 512), (3.3724,) * 2, "µm"),
        # The header gives the picture's width as 5.965 µm.
        ("microscope/test_tiff_Zeiss_SEM_512pix.tif", "yx", (384, 512), (5965 / 512,) * 2, "nm"),
        # Its tags give 0.16867 µm for x, ten times that for y, and seconds for the third axis.
        (
            "microscope/test_loading_image_saved_with_DM_stack.tif[z=0]",
            "zyx",
            (1, 68, 68),
            None,
            None,
        ),
        ("microscope/test_dm_image_um_unit.dm3", "yx", (68, 68), (0.168675,) * 2, "µm"),
        ("microscope/test-7.dm4", "zyx", (2, 2, 2), None, None),
        ("plantseg/train_2Dc_2D.h5:raw", "yxc", (128, 128, 2), (0.15, 0.15), "µm"),
        ("n5/z5py.n5:gzip", "yxc", (512, 512, 3), None, None),
    ],
)
def test_real_files(shared_data, name, axes, shape, sizes, unit):
    volume = open_volume(f"{shared_data}/formats/{name}")
    assert (volume.axes, np.shape(volume.data[...]), volume.unit) == (axes, shape, unit)
    assert volume.voxel_size == (sizes and pytest.approx(sizes, rel=1e-4))


def test_a_stack_that_states_only_its_pixel_size_says_so(shared_data):
    path = shared_data / "formats/microscope/test_loading_image_saved_with_DM_stack.tif"
    assert "has pixels of 1.68674 × 0.168674 µm" in open_volume(path).notes[0]
    assert not open_volume(path, voxel_size=(9, 1, 1)).notes


def test_digital_micrograph_values_and_sections(shared_data, tmp_path):
    folder = shared_data / "formats" / "microscope"
    assert open_volume(folder / "test-7.dm4").read().ravel().tolist() == list(range(1, 9))
    for z in range(3):
        shutil.copy(folder / "test_dm_image_um_unit.dm3", tmp_path / f"slice_{z:04}.dm3")
    stack = open_volume(tmp_path)
    assert stack.shape == (3, 68, 68)
    assert stack.data[2, 0, :4].tolist() == [3465, 3352, 3373, 3400]  # as ncempy reads them
    (cut := tmp_path / "slice_0000.dm3").chmod(0o644)
    cut.write_bytes(cut.read_bytes()[:160_000])
    with pytest.raises(InputError, match="cut short"):
        open_volume(cut)


def test_strays_of_other_formats_leave_a_folder_of_slices_as_it_is(tmp_path):
    for z, plane in enumerate(IMAGE):
        tifffile.imwrite(tmp_path / f"z{z}.tif", plane)
        (tmp_path / f"z{z}.dm3").touch()
    (tmp_path / "attributes.json").write_text('{"stain": "osmium"}')
    np.testing.assert_array_equal(open_volume(tmp_path).data, IMAGE)


def test_a_few_planes_with_fijis_sizes_are_not_taken_for_slices(tmp_path):
    name = forms.hdf5(IMAGE[:2], tmp_path, attributes={"element_size_um": [2, 1, 1]})
    with pytest.raises(InputError, match="does not say which axis"):
        open_volume(name)
    assert open_volume(name, axes="zyx").voxel_size == (2, 1, 1)


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.czi", "Zeiss CZI.*bfconvert"), ("a.mha", "MetaImage.*NRRD"), ("a.ser", "FEI TIA.*TIFF")],
)
def test_a_known_format_is_named_with_a_way_to_convert_it(tmp_path, name, message):
    (tmp_path / name).write_bytes(bytes(100))
    for path in (tmp_path / name, tmp_path):
        with pytest.raises(InputError, match=message):
            open_volume(path)


def test_an_unknown_compression_is_not_called_damage(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("raw", (9, 9, 9), "u1", compression=300, allow_unknown_filter=True)
    zarr.create_array(tmp_path / "a.zarr", data=IMAGE, zarr_format=2)
    noted = json.loads((tmp_path / "a.zarr/.zarray").read_text()) | {"compressor": {"id": "new"}}
    (tmp_path / "a.zarr/.zarray").write_text(json.dumps(noted))
    tifffile.imwrite(tmp_path / "a.tif", IMAGE, compression="zlib")
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        file.pages[0].tags["Compression"].overwrite(32809)  # ThunderScan
    for name in ("a.h5", "a.zarr", "a.tif"):
        with pytest.raises(InputError, match="compress") as caught:
            open_volume(tmp_path / name).read()
        assert "damaged" not in str(caught.value).replace(str(tmp_path), "")


@pytest.mark.parametrize(("write", "module"), [(plain_n5, "tensorstore"), (nrrd_file, "nrrd")])
def test_a_missing_library_names_the_extra(tmp_path, monkeypatch, write, module):
    name = write(tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"needs the library {module}.*\[formats\]"):
        open_volume(name)


def test_a_new_process_finds_the_blosc_filter(tmp_path):
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).read().sum())"
    volume = pickle.dumps(open_volume(blosc(tmp_path)))
    run = subprocess.run([sys.executable, "-c", script], input=volume, capture_output=True)
    assert int(run.stdout) == IMAGE.sum()


def test_an_ome_header_that_promises_too_much_is_refused_before_planes_are_listed(
    tmp_path, monkeypatch
):
    tifffile.imwrite(path := tmp_path / "a.ome.tif", IMAGE, metadata={"axes": "ZYX"})
    header = tifffile.tiffcomment(path).replace('SizeZ="6"', 'SizeZ="200000000"')
    tifffile.tiffcomment(path, header)
    monkeypatch.delattr(tifffile.TiffFile, "series")
    with pytest.raises(InputError, match="promises 200,000,000 planes, and it holds 6"):
        open_volume(path)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_ulimit_counts_as_a_memory_limit(monkeypatch):
    import resource

    import psutil

    from napari_activeedge.io import memory_limit

    limits = {resource.RLIMIT_AS: psutil.Process().memory_info().vms + 10**9}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits.get(kind, -1), -1))
    assert memory_limit() == pytest.approx(1e9, rel=0.2)
