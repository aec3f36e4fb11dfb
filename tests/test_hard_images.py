"""An image with an ordinary flaw is segmented about as well as without, and the user is told."""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

import napari_activeedge as ae

EDGE = (0, 0), (18, 18), (18, 18)
NM = ae.Options(voxel_size=(10, 10, 10))


def data_bar(image, truth):
    image = np.pad((image - image.mean()) * 0.5 + 120, ((0, 0), (0, 20), (0, 0)))
    image[:, -12:-8, 10:50] = 255
    return image, np.pad(truth, ((0, 0), (0, 20), (0, 0)))


def lost_section(image, truth):
    kept = (np.arange(len(image)) != 12)[:, None, None]
    return image * kept, truth * kept


def bright_speck(image, truth):
    z, y, x = np.indices(image.shape)
    speck = np.exp(-((z - 5) ** 2 + (y - 10) ** 2 + (x - 10) ** 2) / 30)
    return (image * 16 + 20000 + 10000 * speck).astype(np.uint16), truth * (speck < 0.01)


def flicker(image, truth):
    gain, offset = np.random.default_rng(0).standard_normal((2, len(image), 1, 1))
    return image * (1 + 0.1 * gain) + 20 * offset, truth


def finer(image, truth):
    zoom = {"zoom": 2, "grid_mode": True, "mode": "nearest"}
    return ndimage.zoom(image, order=1, **zoom), ndimage.zoom(truth, order=0, **zoom)


#: Each flaw, and words of the note that a model's user gets.
FLAWS = {
    "black padding": (lambda i, t: (np.pad(i, EDGE), np.pad(t, EDGE)), "padding"),
    "white padding": (
        lambda i, t: (np.pad(i, EDGE, constant_values=255), np.pad(t, EDGE)),
        "padding",
    ),
    "data bar": (data_bar, "a bar"),
    "lost section": (lost_section, "Blank sections become background: 12,"),
    "bright speck": (bright_speck, ""),
    "flicker": (flicker, "from section to section"),
    "fading": (lambda i, t: (i * np.linspace(1, 0.45, len(i))[:, None, None], t), "evened out"),
    "shading": (lambda i, t: (i * np.linspace(1, 0.4, i.shape[2]), t), "across the field"),
    "inverted": (lambda i, t: (255 - i, t), "membranes look bright"),
    "finer voxels": (finer, "rescaled copy"),
}


@pytest.fixture(scope="module")
def clean():
    image, truth, _ = ae.synthetic((28, 112, 112), seed=1)
    return image.astype(np.float32), truth


@pytest.fixture(scope="module")
def model():
    seen = ae.synthetic((36, 144, 144), seed=2)
    return ae.train(seen.image, seen.truth, options=NM)


def options_for(flaw):
    return ae.Options(voxel_size=(5, 5, 5)) if flaw == "finer voxels" else NM


def scores(image, truth, model, options):
    labels = ae.segment(image, model, options=options)
    with ae.Session.create(image, options=options, autosave=False) as session:
        answered = ae.simulate(session, truth, 30).curve[-1].vi
    return labels, np.array([ae.evaluate(labels, truth)["vi"], answered])


@pytest.fixture(scope="module")
def usual(clean, model):
    return scores(*clean, model, NM)[1]


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_costs_little(clean, model, usual, flaw, caplog):
    spoil, note = FLAWS[flaw]
    image, truth = spoil(*clean)
    labels, found = scores(image, truth, model, options_for(flaw))
    # Answers work on the finer voxels themselves. There the enlarged truth is jagged, and the best
    # merging of the superpixels scores 0.12 worse.
    jagged = np.array([0, 0.12]) * (flaw == "finer voxels")
    assert (found <= 1.2 * usual + 0.1 + jagged).all()
    assert note in caplog.text
    assert "looks unlike" not in caplog.text
    if flaw != "bright speck":
        assert np.mean((labels == 0) != (truth == 0)) < 0.002


@pytest.mark.parametrize("flaw", ["white padding", "lost section", "flicker", "finer voxels"])
def test_blocks_give_the_same(clean, model, flaw, tmp_path):
    image, truth = FLAWS[flaw][0](*clean)
    given = {"options": options_for(flaw), "mask": np.indices(image.shape)[2] > 24}
    superpixels = ae.make_superpixels(FLAWS[flaw][0](*clean)[0], options=given["options"])
    for inputs in (given, given | {"superpixels": superpixels}):
        expected = ae.segment(image, model, **inputs)
        blocks = {"block_shape": (15, 70, 90), "workers": 0}
        found = ae.open_volume(
            ae.segment_blockwise(image, model, tmp_path / "a.npy", **inputs, **blocks)
        )
        np.testing.assert_array_equal(found.data[:] == 0, expected == 0)
        if "superpixels" in inputs and flaw != "finer voxels":
            assert ae.evaluate(found, expected)["vi"] < 1e-9
        errors = [ae.evaluate(labels, truth * given["mask"])["vi"] for labels in (found, expected)]
        assert errors[0] < errors[1] + 0.2


@pytest.mark.parametrize(
    ("flaw", "switch"),
    [("black padding", "find_tissue"), ("flicker", "flatten"), ("finer voxels", "rescale")],
)
def test_each_correction_has_a_switch(clean, model, flaw, switch, caplog):
    image, _ = FLAWS[flaw][0](*clean)
    options = ae.Options(voxel_size=options_for(flaw).voxel_size, **{switch: False})
    labels = ae.segment(image, model, options=options)
    assert labels.all()
    assert FLAWS[flaw][1] not in caplog.text
    assert ("looks unlike" in caplog.text) or switch != "rescale"


def test_a_pixel_classifier_is_shown_the_image_its_own_way_up():
    (seen, truth, classes), new = ae.synthetic((224, 224)), ae.synthetic((128, 128), seed=1)
    strokes = classes * (np.random.default_rng(0).random(seen.shape) < 0.02)
    model = ae.train(seen, truth, scribbles=strokes, method="flat", merge={"threshold": 0.5})
    plain = ae.segment(new.image, model)
    for options in (None, ae.Options(membranes="bright")):
        assert ae.evaluate(ae.segment(~new.image, model, options=options), plain)["vi"] < 0.1
    padded = ae.segment(np.pad(new.image, 30, constant_values=255), model)[30:-30, 30:-30]
    assert ae.evaluate(padded, new.truth)["vi"] < ae.evaluate(plain, new.truth)["vi"] + 0.2


def test_a_session_at_a_models_scale_is_edited_and_reopened_in_the_inputs_voxels(
    clean, model, tmp_path
):
    image, _ = finer(*clean)
    given = {"model": model, "options": options_for("finer voxels")}
    with ae.Session.create(image, **given, path=tmp_path / "a.activeedge") as session:
        before, labels = session.segmentation(), session.engine.prepared.labels.copy()
        np.testing.assert_array_equal(before, ae.segment(image, **given))
        query = session.next_query()
        assert labels[query.position] in query.nodes
        voxels = np.argwhere(labels == np.bincount(labels.ravel()).argmax())
        session.cut(voxels[:20], voxels[-20:])
        cut = session.segmentation()
        assert cut[tuple(voxels[0])] != cut[tuple(voxels[-1])]
        assert session.engine.reports.plan_body_table()().size.sum() == image.size
    with ae.Session.open(tmp_path / "a.activeedge") as session:
        np.testing.assert_array_equal(session.segmentation(), cut)
        session.undo()
        np.testing.assert_array_equal(session.engine.prepared.labels, labels)


def test_a_format_1_model_corrects_nothing_but_says_what_it_sees(caplog):
    fixtures = Path(__file__).parent / "pipeline" / "fixtures"
    image = np.load(fixtures / "model-1.npz")["image"]
    assert ae.segment(np.pad(image, 20), fixtures / "model-1.zip").all()
    ae.segment(~image, fixtures / "model-1.zip")
    assert "the model learned dark ones" in caplog.text


def test_jittering_sections_are_not_taken_for_thick_ones(clean):
    shifts = np.random.default_rng(0).integers(-3, 4, (len(clean[0]), 2))
    image = np.stack([np.roll(p, shift, (0, 1)) for p, shift in zip(clean[0], shifts, strict=True)])
    with ae.Session.create(image, autosave=False) as session:
        assert not session.engine.prepared.recipe.per_slice
        assert "jitter" in " ".join(session.engine.prepared.notes)


def plant_cells(photons):
    """Thirty cells with dim walls, shot noise and hot pixels, in 16 bits."""
    random, shape = np.random.default_rng(0), (32, 72, 72)
    truth = (
        KDTree(random.random((30, 3)) * shape).query(np.moveaxis(np.indices(shape), 0, -1))[1] + 1
    )
    walls = ndimage.gaussian_filter(1.0 * (ndimage.morphological_gradient(truth, 3) > 0), 0.8)
    image = 100 + random.poisson(100 + photons * walls) + 30000 * (random.random(shape) < 2e-3)
    return image.astype(np.uint16), truth


@pytest.mark.parametrize("photons", [12, 40, 400])
def test_noisy_fluorescence_gets_enough_superpixels(photons):
    image, truth = plant_cells(photons)
    superpixels = ae.make_superpixels(image)
    assert superpixels.max() >= 30
    assert ae.evaluate(superpixels, truth, border=2)["false_merges"] < 0.25


def test_one_giant_body_is_called_implausible(clean, model, caplog):
    ae.segment(clean[0], model, options=NM)
    assert not caplog.text
    ae.segment(clean[0], model, merge={"threshold": 1.0})
    assert "One body holds 100% of the tissue" in caplog.text
