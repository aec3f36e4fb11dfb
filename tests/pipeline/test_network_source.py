import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage

import napari_activeedge as ae


@pytest.fixture(scope="module")
def sample():
    return ae.synthetic((256, 256), seed=0)


@pytest.mark.parametrize("network", [False, True])
def test_a_traced_patch_teaches_the_membranes(sample, network, brief_training):
    traced = sample.truth * (np.indices(sample.truth.shape)[0] < 128)
    options = ae.Options(network=network)
    found = ae.membrane_probabilities(sample.image, traced=traced, options=options)[128:]
    classes = sample.classes[128:]
    assert found[classes == 1].mean() > 150 > 75 > found[classes > 1].mean()


def test_a_model_carries_its_network_to_a_file_and_into_blocks(tmp_path, brief_training):
    seen, new = ae.synthetic((4, 128, 128), seed=0), ae.synthetic((3, 120, 150), seed=1)
    options = ae.Options(network=True, voxel_size=(30, 6, 6))
    model = ae.train(seen.image, seen.truth, options=options, method="flat")
    model.save(tmp_path / "model")
    assert ae.Model.load(tmp_path / "model").recipe.source == "network"
    expected = ae.segment(new.image, model)
    np.testing.assert_array_equal(ae.segment(new.image, tmp_path / "model"), expected)
    assert ae.evaluate(ae.segment(~new.image, model), expected)["vi"] < 0.2

    given = {"superpixels": ae.make_superpixels(new.image, options=ae.Options(per_slice=True))}
    blocks = ae.segment_blockwise(
        new.image, model, tmp_path / "a.npy", block_shape=(2, 70, 90), workers=0, **given
    )
    assert ae.evaluate(blocks, ae.segment(new.image, model, **given))["vi"] < 0.02


def test_training_starts_from_the_built_in_weights_even_where_filters_were_chosen(
    sample, brief_training
):
    options = ae.Options(network=True, pretrained=False)
    model = ae.train(sample.image, sample.truth, options=options, method="flat")
    assert (model.recipe.source, model.recipe.pretrained) == ("network", True)
    assert ae.evaluate(ae.segment(sample.image, model, options=options), sample.truth)["vi"] < 0.5


def test_strokes_of_mitochondria_outlast_training(sample, brief_training):
    strokes = np.zeros_like(sample.classes)
    depth = ndimage.distance_transform_edt(np.pad(sample.classes == 2, 1))[1:-1, 1:-1]
    strokes[depth > depth.max() - 3] = 3
    with ae.Session.create(sample.image, scribbles=strokes, autosave=False) as session:
        session.train_network()
        assert session.engine.prepared.probabilities[0, strokes > 0, 1].mean() > 200


def test_strokes_that_change_nothing_say_so(sample, caplog):
    plain = ae.membrane_probabilities(sample.image)
    found = ae.membrane_probabilities(sample.image, scribbles=(plain > 250).astype(np.uint8))
    np.testing.assert_array_equal(found, plain)
    assert "they change nothing" in caplog.text


@pytest.mark.parametrize("pretrained", [None, False])
def test_classified_pixels_come_in_the_order_of_their_values(sample, pretrained, caplog):
    strokes = sample.classes * (np.arange(256) % 16 == 0)
    found = ae.classify_pixels(sample.image, strokes, options=ae.Options(pretrained=pretrained))
    assert ("built-in network finds" in caplog.text) == (pretrained is None)
    for value in (1, 2, 3):
        assert np.mean(found[sample.classes == value].argmax(axis=-1) == value - 1) > 0.6


def test_all_else_works_without_pytorch():
    script = """if True:
        import sys
        class Absent:
            def find_spec(self, name, *_):
                if name in ("torch", "bioimageio"):
                    raise ModuleNotFoundError(name)
        sys.meta_path.insert(0, Absent())
        import napari_activeedge as ae
        from napari_activeedge.network.pretrained import tuning
        tuning.STEPS = 2
        image, truth, _ = ae.synthetic((128, 128))
        print(ae.train(image, truth, method="flat").recipe.source)
        print(ae.segment(image, ae.train(image, truth, traced=truth, method="flat")).shape)
        print(ae.train(image, truth, options=ae.Options(network=True), method="flat").recipe.source)
        try:
            ae.train(image, truth, options=ae.Options(membrane_model=sys.executable))
        except ae.ActiveEdgeError as error:
            print(error)
    """
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.startswith("pretrained\n(128, 128)\nnetwork\n")
    assert "pip install bioimageio.core" in run.stdout
