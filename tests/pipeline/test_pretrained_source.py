"""When the built-in network is used, and what a model or project keeps of it."""

import numpy as np
import pytest
from scipy import ndimage

import napari_activeedge as ae
from benchmarks import common
from napari_activeedge.blockwise.grid import Grid
from napari_activeedge.blockwise.planning import count_workers, worker_bytes
from napari_activeedge.network.pretrained import shipped_weights
from napari_activeedge.weights import SHIPPED
from tests.pipeline.cases import prepare_volumes

FILTERS = ae.Options(pretrained=False)


@pytest.fixture(scope="module")
def sample():
    return ae.synthetic((224, 224), seed=3)


def first_preview(image, truth, **given):
    with ae.Session.create(image, **given, autosave=False) as session:
        return ae.evaluate(session.segmentation(), truth)["vi"], session.engine.prepared


@pytest.mark.parametrize("name", ["vnc/test", "platelet"])
def test_the_first_preview_of_tissue_never_seen_is_far_better(name, shared_data):
    image, truth = (
        ae.open_volume(shared_data / name / f"{role}.tif").read()[0, ..., 0]
        for role in ("image", "truth")
    )
    assert first_preview(image, truth)[0] < 0.6 * first_preview(image, truth, options=FILTERS)[0]


def test_the_first_preview_of_a_coarse_volume_is_not_one_great_merge(shared_data, monkeypatch):
    monkeypatch.setenv("ACTIVEEDGE_WEIGHTS", str(common.HELD_OUT / "without-mouse.npz"))
    monkeypatch.setattr(common, "DATA", shared_data)
    data = common.load("snemi").binned((1, 4, 4))
    found = []
    for pretrained in (None, False):
        options = ae.Options(voxel_size=data.voxel_size, pretrained=pretrained)
        found.append(first_preview(data.image, data.truth, options=options)[0])
    assert found[0] < 0.7 * found[1]


def test_inverted_contrast_gives_the_same_maps(sample):
    usual, inverted = (ae.membrane_probabilities(image) for image in (sample.image, ~sample.image))
    assert abs(usual - inverted.astype(int)).mean() < 3
    assert usual[sample.classes == 1].mean() > 190 > 80 > usual[sample.classes > 1].mean()


@pytest.mark.parametrize("name", ["epithelium", "ovule"])
def test_fluorescence_is_left_to_the_filters_with_a_note(name, shared_data):
    image = ae.open_volume(shared_data / name / "image.tif")
    prepared = prepare_volumes(image)
    assert prepared.recipe.predictor is None
    assert any("does not know this kind of image" in note for note in prepared.notes)
    np.testing.assert_array_equal(prepared.labels, prepare_volumes(image, options=FILTERS).labels)


def faint_walls():
    """Plant cells whose walls differ in brightness many times over."""
    random = np.random.default_rng(0)
    seeds = random.random((320, 320)) < 0.001
    nearest = ndimage.distance_transform_edt(~seeds, return_distances=False, return_indices=True)
    truth = ndimage.label(seeds)[0][*nearest]
    low, high = ndimage.minimum_filter(truth, 3), ndimage.maximum_filter(truth, 3)
    walls = (low != high) * random.lognormal(0, 1, (truth.max() + 1,) * 2)[low, high]
    return random.poisson(8 + 100 * ndimage.gaussian_filter(walls, 1.2)).astype(np.uint16), truth


def test_cells_with_faint_walls_are_not_merged():
    image, truth = faint_walls()
    assert first_preview(image, truth, superpixels=truth, options=FILTERS)[0] < 0.1
    assert first_preview(image, truth, superpixels=truth)[1].recipe.prior == "walls"
    assert first_preview(image, truth, superpixels=truth)[0] < 0.1
    vi, prepared = first_preview(image, truth)
    assert vi < ae.evaluate(prepared.labels[0], truth)["vi"] + 0.05
    assert prepare_volumes(image, options=ae.Options(pretrained=True)).recipe.pretrained


def test_a_wish_that_cannot_be_met_is_refused(sample):
    wanted = ae.Options(pretrained=True)
    with pytest.raises(ae.InputError, match="not both"):
        ae.make_superpixels(sample.image, probabilities=sample.classes == 1, options=wanted)
    model = ae.train(sample.image, sample.truth, options=FILTERS, method="flat")
    with pytest.raises(ae.InputError, match="trained without the built-in network"):
        ae.segment(sample.image, model, options=wanted)
    model = ae.train(sample.image, sample.truth, method="flat")
    with pytest.raises(ae.InputError, match="makes its own probabilities"):
        ae.segment(sample.image, model, probabilities=np.dstack([sample.classes == 1] * 2))


def test_saved_work_keeps_its_results_when_the_weights_change(sample, tmp_path, monkeypatch):
    new, path = ae.synthetic((160, 160), seed=4).image, tmp_path / "a.activeedge"
    with ae.Session.create(sample.image, path=path) as session:
        ae.simulate(session, sample.truth, 20)
        session.model().save(tmp_path / "a.model")
        bodies, membrane = session.segmentation(), session.engine.prepared.membrane
    expected = ae.segment(new, tmp_path / "a.model")

    later = {f"network/{name}": -part for name, part in shipped_weights().items()}
    with np.load(SHIPPED) as shipped:
        np.savez(tmp_path / "later.npz", **dict(shipped) | later)
    monkeypatch.setenv("ACTIVEEDGE_WEIGHTS", str(tmp_path / "later.npz"))
    assert (ae.membrane_probabilities(sample.image) != membrane[0]).mean() > 0.5
    np.testing.assert_array_equal(ae.segment(new, tmp_path / "a.model"), expected)
    with ae.Session.open(path) as session:
        np.testing.assert_array_equal(session.segmentation(), bodies)
        session.recompute(options=ae.Options(superpixels=ae.SuperpixelSettings(size=8)))
        np.testing.assert_array_equal(session.engine.prepared.membrane, membrane)


def test_options_that_a_release_saved_go_on_without_it():
    saved = ae.Options().to_json()
    assert ae.Options.from_json(saved).pretrained is None
    del saved["pretrained"]
    assert ae.Options.from_json(saved).pretrained is False


def test_a_models_network_follows_an_image_of_another_scale(sample):
    model, notes = ae.train(sample.image, sample.truth, method="flat"), []
    image, truth = (ndimage.zoom(part, 2, order=0) for part in sample[:2])
    assert ae.evaluate(model.segment(image, notes=notes), truth)["vi"] < 1
    assert any("its network adapts" in note for note in notes)


@pytest.mark.parametrize("size", [(40, 8, 8), (8, 8, 8)])
def test_blocks_get_the_maps_of_the_whole(size):
    image, options = ae.synthetic((25, 48, 150), seed=1).image, ae.Options(voxel_size=size)
    whole = prepare_volumes(image, options=options)
    assert bool(whole.recipe.predictor.spans[0]) == (size[0] == 8)
    blocks = {"block_shape": (14, 48, 140), "workers": 0}
    with ae.Session.create(image, options=options, **blocks, autosave=False) as session:
        found = np.asarray(session.engine.prepared.probabilities)
    assert abs(found - whole.probabilities.astype(int)).max() <= 1


def test_its_memory_counts_when_workers_are_planned(sample, monkeypatch):
    grid = Grid((8, 4096, 4096), (4, 1024, 1024))
    filters, network = (prepare_volumes(sample.image, options=o).recipe for o in (FILTERS, None))
    limit = 4.2 * worker_bytes(grid, filters)
    monkeypatch.setattr("napari_activeedge.blockwise.planning.memory_limit", lambda: limit)
    monkeypatch.setenv("ACTIVEEDGE_THREADS", "8")
    assert [count_workers(grid, recipe, None, None) for recipe in (filters, network)] == [2, 1]


def test_training_starts_from_it_and_learns_what_it_is_taught(sample, brief_training):
    """It is taught that mitochondria are cells of their own."""
    traced = np.where(sample.classes == 3, sample.truth + 1000, sample.truth)
    before = ae.membrane_probabilities(sample.image)
    after = ae.membrane_probabilities(sample.image, traced=traced, options=ae.Options(network=True))
    rim = (sample.classes == 3) & ~ndimage.binary_erosion(sample.classes == 3)
    assert after[rim].mean() > before[rim].mean() + 30
    assert np.corrcoef(before.ravel(), after.ravel())[0, 1] > 0.7


def test_a_volumes_given_superpixels_are_left_to_the_filters():
    image, truth, _ = ae.synthetic((24, 64, 64), seed=1)
    cubes, thick = (ae.Options(voxel_size=(z, 8, 8)) for z in (8, 40))
    assert prepare_volumes(image, superpixels=truth, options=thick).recipe.pretrained
    recipe = prepare_volumes(image, superpixels=truth, options=cubes).recipe
    assert recipe.channels == ("membrane", "image", "ridge")
