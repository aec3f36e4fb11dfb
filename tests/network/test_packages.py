import shutil
import sys
import warnings

import numpy as np
import onnxruntime
import pytest
import torch
import yaml

import napari_activeedge as ae
from napari_activeedge._work import limit_threads
from napari_activeedge.io import as_volume
from napari_activeedge.network import bioimageio_package
from napari_activeedge.network.packages import package_map
from napari_activeedge.pipeline import open_inputs
from tests.network.cases import tiny_network, write_package


@pytest.fixture(scope="module")
def flat_network():
    return tiny_network(flat=True)


@pytest.fixture(scope="module")
def package(tmp_path_factory, flat_network):
    return write_package(tmp_path_factory.mktemp("package") / "tiny", flat_network)


@pytest.fixture(scope="module")
def sample():
    return ae.synthetic((3, 96, 112), seed=4)


@pytest.mark.parametrize("form", ["folder", "zip", "yaml"])
def test_a_package_gives_what_its_network_does(package, flat_network, sample, form, tmp_path):
    zipped = shutil.make_archive(tmp_path / "tiny", "zip", package)
    path = {"folder": package, "zip": zipped, "yaml": package / "bioimageio.yaml"}[form]
    found = ae.membrane_probabilities(sample.image, options=ae.Options(membrane_model=path))
    assert abs(found - flat_network.predict(sample.image)[..., 0].astype(int)).max() <= 1


@pytest.mark.parametrize("flat", [True, False])
def test_tiles_agree_with_the_whole(flat, tmp_path, monkeypatch):
    monkeypatch.setitem(bioimageio_package._TILE, 3 - flat, dict.fromkeys("zyx", 40))
    monkeypatch.setitem(bioimageio_package._HALO, "z", 12)
    network, image = tiny_network(flat), ae.synthetic((2 if flat else 60, 100, 92), seed=3).image
    made = package_map(write_package(tmp_path / "tiny", network), as_volume(image), False)
    box = np.s_[1:2, 30:70, 11:90]
    np.testing.assert_array_equal(made.read(box), made.read()[box])
    assert np.mean(abs(made.read() - network.predict(image).astype(int)) > 1) < 0.01


def test_a_model_is_applied_with_a_package_in_memory_and_in_blocks(package, sample, tmp_path):
    options = ae.Options(membrane_model=package)
    model = ae.train(sample.image, sample.truth, options=options, method="flat")
    with pytest.raises(ae.InputError, match="trained with probabilities"):
        ae.segment(sample.image, model)
    given = {"options": options, "superpixels": ae.make_superpixels(sample.image, options=options)}
    blocks = ae.segment_blockwise(
        sample.image, model, tmp_path / "a.npy", block_shape=(3, 50, 64), workers=0, **given
    )
    assert ae.evaluate(blocks, ae.segment(sample.image, model, **given))["vi"] < 1e-9


def test_a_project_goes_on_without_its_package(package, sample, tmp_path):
    copy, path = shutil.copytree(package, tmp_path / "copy"), tmp_path / "a.activeedge"
    with ae.Session.create(sample.image, options=ae.Options(membrane_model=copy), path=path) as new:
        before = new.segmentation()
    shutil.rmtree(copy)
    with ae.Session.open(path) as session:
        np.testing.assert_array_equal(session.segmentation(), before)


def test_code_is_run_only_if_it_is_trusted(flat_network, sample, tmp_path):
    path = write_package(tmp_path / "script", flat_network, weights="torchscript")
    with pytest.raises(ae.InputError, match=r"no ONNX weights.*trust_model"):
        ae.membrane_probabilities(sample.image, options=ae.Options(membrane_model=path))
    trusting = ae.Options(membrane_model=path, trust_model=True)
    found = ae.membrane_probabilities(sample.image, options=trusting)
    assert abs(found - flat_network.predict(sample.image)[..., 0].astype(int)).max() <= 1
    assert not ae.Options.from_json(trusting.to_json() | {"trust_model": True}).trust_model


@pytest.mark.parametrize(
    ("device", "threads", "providers"),
    [
        (None, 3, ["CUDA", "CPU"]),
        ("cuda", 1, ["CUDA", "CPU"]),
        ("cpu", 2, ["CPU"]),
        ("mps", 2, ["CPU"]),
    ],
)
def test_an_onnx_package_obeys_the_device_and_the_limit_on_threads(
    package, sample, device, threads, providers, monkeypatch, caplog
):
    """The machine pretends to have CUDA, and no Core ML."""
    started, start = [], onnxruntime.InferenceSession

    def noting(model, options=None, providers=None):
        if isinstance(model, str):  # not the built-in network, which comes as bytes
            started.append((options.intra_op_num_threads, providers))
        return start(model, options, providers=["CPUExecutionProvider"])

    offered = ["CUDAExecutionProvider", "CPUExecutionProvider"]
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: offered)
    monkeypatch.setattr(onnxruntime, "InferenceSession", noting)
    bioimageio_package._load.cache_clear()
    with limit_threads(threads):
        options = ae.Options(membrane_model=package, device=device)
        ae.membrane_probabilities(sample.image, options=options)
    assert started == [(threads, [f"{name}ExecutionProvider" for name in providers])]
    assert ("cannot use MPS" in caplog.text) == (device == "mps")


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a card")
def test_a_pytorch_package_falls_back_to_the_cpu(flat_network, sample, tmp_path, caplog):
    path = write_package(tmp_path / "script", flat_network, weights="torchscript")
    options = ae.Options(membrane_model=path, trust_model=True, device="cuda")
    found = ae.membrane_probabilities(sample.image, options=options)
    assert abs(found - flat_network.predict(sample.image)[..., 0].astype(int)).max() <= 1
    assert "PyTorch failed on CUDA" in caplog.text


def test_the_device_is_checked_and_never_saved():
    with pytest.raises(ae.InputError, match="device"):
        ae.Options(device="gpu")
    assert ae.Options.from_json(ae.Options(device="cuda").to_json()).device is None


def test_what_is_no_membrane_package_is_refused(flat_network, sample, tmp_path):
    (tmp_path / "text.yaml").write_text("name: nothing")
    for path, fault in [
        (tmp_path / "missing", "no bioimage.io package"),
        (tmp_path / "text.yaml", "cannot be used"),
        (write_package(tmp_path / "odds", flat_network, sigmoid=False), "not probabilities"),
    ]:
        with pytest.raises(ae.InputError, match=fault):
            ae.membrane_probabilities(sample.image, options=ae.Options(membrane_model=path))


def by_bioimageio(path, image):
    """What bioimageio.core makes of the whole of an image, from 0 to 255."""
    from bioimageio.core import Sample, Tensor, create_prediction_pipeline, load_description

    described = load_description(path, format_version="latest", perform_io_checks=False)
    (given,), (made,) = described.inputs, described.outputs
    tensor = Tensor(image[None, None].astype(np.float32), dims=[axis.id for axis in given.axes])
    result = create_prediction_pipeline(described).predict_sample_without_blocking(
        Sample(members={given.id: tensor}, stat={}, id=None),
        skip_input_padding=True,
        skip_output_cropping=True,
    )
    return 255 * np.asarray(result.members[made.id].data)[0, 0]


def shaded(shape):
    """An image in which no tile and no section has the statistics of the whole."""
    z, y, _ = np.indices(shape, sparse=True)
    image = ae.synthetic(shape, seed=3).image
    return (image * (0.4 + 0.3 * z / shape[0] + 0.3 * y / shape[1])).astype(np.uint8)


@pytest.mark.parametrize("axes", ["zyx", "yx"])
def test_a_package_may_normalise_each_sample_or_section(axes, tmp_path, monkeypatch):
    monkeypatch.setitem(bioimageio_package._TILE, 3, {"z": 16, "y": 40, "x": 96})
    monkeypatch.setitem(bioimageio_package._HALO, "z", 16)
    scaling = {"id": "zero_mean_unit_variance", "kwargs": {"axes": list(axes)}}
    path = write_package(tmp_path / "tiny", tiny_network(flat=False), scaling=scaling)
    image = shaded((56, 128, 48))
    found = package_map(path, as_volume(image), trusted=False).read()[..., 0]
    assert np.mean(abs(found - by_bioimageio(path / "bioimageio.yaml", image)) > 2) < 0.01


@pytest.fixture
def cremi(shared_data, tmp_path):
    """The published description of the CREMI network, around a few weights that stand in."""
    described = yaml.safe_load((shared_data / "formats/bioimageio/cremi-rdf.yaml").read_text())
    for remote in ("attachments", "covers", "rdf_source", "sample_inputs", "sample_outputs"):
        del described[remote]
    described |= {"documentation": "read.md", "weights": {"torchscript": {"source": "weights.pt"}}}
    described |= {"test_inputs": ["example.npy"], "test_outputs": ["example.npy"]}
    (tmp_path / "read.md").write_text("A stand-in.")
    (tmp_path / "rdf.yaml").write_text(yaml.safe_dump(described))
    example = torch.zeros(1, 1, 16, 144, 144)
    np.save(tmp_path / "example.npy", example.numpy())
    torch.manual_seed(0)
    module = torch.nn.Sequential(
        torch.nn.Conv3d(1, 1, 3, padding=1),
        torch.nn.MaxPool3d((2, 9, 9)),  # shows whether all tiles start on the same grid
        torch.nn.Upsample(scale_factor=(2, 9, 9)),
        torch.nn.Sigmoid(),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.jit.trace(module, example).save(tmp_path / "weights.pt")
    return tmp_path / "rdf.yaml"


def test_the_cremi_description_runs_in_small_tiles(cremi, monkeypatch):
    image, shapes, run = shaded((16, 432, 144)), [], bioimageio_package.Package.run

    def noting(package, values, statistics):
        shapes.append(values.shape[:3])
        return run(package, values, statistics)

    monkeypatch.setattr(bioimageio_package.Package, "run", noting)
    found = package_map(cremi, as_volume(image), trusted=True).read()[..., 0]
    assert abs(found - by_bioimageio(cremi, image)).max() <= 1
    assert max(shapes) == (16, 144 + 2 * 36, 144)


def test_a_package_of_bytes_does_not_wrap_wider_values(cremi):
    image = shaded((16, 144, 144))
    narrow, wide = (
        package_map(cremi, as_volume(values), trusted=True).read().ravel()
        for values in (image, image * np.uint16(200))
    )
    assert np.corrcoef(narrow, wide)[0, 1] > 0.98


def test_a_missing_library_is_named(cremi, sample, monkeypatch):
    options = ae.Options(membrane_model=cremi, trust_model=True)
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ae.ActiveEdgeError, match=r"needs PyTorch.*pip install torch"):
        ae.membrane_probabilities(sample.image, options=options)
    weights = {
        "tensorflow_saved_model_bundle": {"source": "weights.pt", "tensorflow_version": "2.9"}
    }
    other = cremi.with_name("other.yaml")
    other.write_text(yaml.safe_dump(yaml.safe_load(cremi.read_text()) | {"weights": weights}))
    monkeypatch.setitem(sys.modules, "tensorflow", None)
    with pytest.raises(ae.ActiveEdgeError, match=r"needs TensorFlow.*pip install tensorflow"):
        ae.membrane_probabilities(
            sample.image, options=ae.Options(membrane_model=other, trust_model=True)
        )


def test_two_affinities_of_a_flat_package_are_averaged_on_a_stack(package, sample, monkeypatch):
    def affinities(package, values, statistics):
        return np.concatenate([values // 2, values // 2 + 20, values], axis=-1)

    monkeypatch.setattr(bioimageio_package.open_package(str(package), False), "outputs", 3)
    monkeypatch.setattr(bioimageio_package.Package, "run", affinities)
    inputs = open_inputs(sample.image, options=ae.Options(membrane_model=package))
    np.testing.assert_array_equal(inputs["probabilities"].read()[..., 0], sample.image // 2 + 10)
