import shutil

import numpy as np
import pytest

import napari_activeedge as ae
from napari_activeedge.io import as_volume
from napari_activeedge.network import bioimageio_package
from napari_activeedge.network.packages import package_map
from tests.network.cases import tiny_network, write_package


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


def test_what_is_no_membrane_package_is_refused(flat_network, sample, tmp_path):
    (tmp_path / "text.yaml").write_text("name: nothing")
    for path, fault in [
        (tmp_path / "missing", "no bioimage.io package"),
        (tmp_path / "text.yaml", "cannot be used"),
        (write_package(tmp_path / "odds", flat_network, sigmoid=False), "not probabilities"),
    ]:
        with pytest.raises(ae.InputError, match=fault):
            ae.membrane_probabilities(sample.image, options=ae.Options(membrane_model=path))
