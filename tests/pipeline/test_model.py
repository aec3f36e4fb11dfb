import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from napari_activeedge import MergeSettings, metrics, samples
from napari_activeedge.errors import InputError
from napari_activeedge.pipeline import Model, Options
from napari_activeedge.pipeline.model_file import VERSION
from tests.pipeline.cases import SMALL, prepare_volumes
from tests.pipeline.make_fixture import trained

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="module")
def sample():
    return samples.synthetic(shape=(16, 72, 72), seed=5)


@pytest.fixture(scope="module")
def maps(sample):
    return np.eye(3, dtype=np.float32)[sample.classes - 1]


@pytest.fixture(scope="module")
def models(sample, maps):
    image, truth = sample.image, sample.truth
    return {
        "raw": trained(image, truth),
        "filters": trained(image, truth, options=Options(pretrained=False)),
        "2-D": trained(image[8], truth[8]),
        "per slice": trained(image, truth, options=Options(per_slice=True)),
        "maps": trained(image, truth, probabilities=maps, options=Options(mito_channel=2)),
    }


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write_members(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def test_a_saved_model_segments_a_new_raw_image(tmp_path):
    old, new = (samples.synthetic(shape=(256, 256), seed=seed) for seed in (0, 1))
    scribbles = old.classes * (np.arange(256) % 16 == 0)
    options = replace(SMALL, shape_features=True)  # small superpixels leave something to merge
    model = trained(old.image, old.truth, scribbles=scribbles, options=options)
    model.save(tmp_path / "my modèle")
    loaded = Model.load(tmp_path / "my modèle")
    assert (loaded.recipe, loaded.merge) == (model.recipe, model.merge)
    bodies = loaded.segment(new.image)
    np.testing.assert_array_equal(bodies, model.segment(new.image.astype(np.float32) / 255))
    unmerged = replace(loaded, merge=MergeSettings("mean", 0)).segment(new.image)
    vi = [metrics.evaluate(labels, new.truth)["vi"] for labels in (bodies, unmerged)]
    assert bodies.shape == new.image.shape
    assert vi[0] < vi[1]


@pytest.mark.parametrize("version", [*range(1, VERSION + 1), "3-network", "3-walls"])
def test_a_model_of_each_format_gives_what_it_gave(version):
    with np.load(FIXTURES / f"model-{version}.npz") as expected:
        bodies = Model.load(FIXTURES / f"model-{version}.zip").segment(expected["image"])
        assert len(np.unique(bodies)) > 5
        assert metrics.evaluate(bodies, expected["bodies"])["vi"] < 0.02


@pytest.mark.parametrize(
    ("name", "inputs", "message"),
    [
        ("raw", lambda s, p: {"image": s.image[0]}, "trained in 3-D, but this image is 2-D"),
        ("raw", lambda s, p: {"options": Options(per_slice=True)}, "trained in 3-D"),
        ("raw", lambda s, p: {"probabilities": p}, "makes its own probabilities"),
        ("filters", lambda s, p: {"probabilities": p}, "without probabilities"),
        (
            "raw",
            lambda s, p: {"image": p, "options": Options(axes="zyxc")},
            "1 channel, but this one has 3",
        ),
        ("2-D", lambda s, p: {}, "2-D image, but this image is 3-D. Add per_slice=True"),
        ("per slice", lambda s, p: {"options": Options(link_slices=True)}, "cannot link"),
        ("maps", lambda s, p: {}, r"probabilities \(3 channels\), and none"),
        ("maps", lambda s, p: {"probabilities": p[..., :2]}, "3 channels, but these have 2"),
        (
            "maps",
            lambda s, p: {"probabilities": p[..., 0], "options": Options(membrane_channel=0)},
            "mitochondria channel",
        ),
    ],
)
def test_wrong_channels_and_dimensions_are_named(sample, maps, models, name, inputs, message):
    with pytest.raises(InputError, match=message):
        models[name].segment(**{"image": sample.image} | inputs(sample, maps))


def test_options_fit_a_model_to_other_inputs(sample, maps, models):
    model, options = models["maps"], Options(membrane_channel=2, mito_channel=0)
    np.testing.assert_array_equal(
        model.segment(sample.image, probabilities=maps[..., ::-1], options=options),
        model.segment(sample.image, probabilities=maps),
    )
    stack = models["2-D"].segment(sample.image[:5], options=Options(per_slice=True))
    assert stack[0].max() < stack[1].min()
    assert models["per slice"].segment(sample.image[0]).shape == sample.image[0].shape


def test_another_graph_is_refused(sample, models):
    graph = prepare_volumes(sample.image).graph
    with pytest.raises(InputError, match=r"channels .*mito"):
        models["maps"].check(graph)
    with pytest.raises(InputError, match="without shape features"):
        models["raw"].check(replace(graph, extras=np.zeros((graph.n_edges, 2), np.float32)))


@pytest.mark.parametrize("shape", [(1, 30, 30), (6, 30, 30)])
def test_a_constant_image_is_one_body(models, shape):
    blank = np.zeros(shape, np.uint8)
    assert np.all(models["per slice"].segment(blank[0]) == 1)
    assert np.all(models["raw"].segment(blank, options=Options(axes="zyx")) == 1)


def test_files_that_are_no_model_are_explained(tmp_path):
    path, members = tmp_path / "model", members_of(FIXTURES / "model-1.zip")
    with pytest.raises(InputError, match="cannot be opened"):
        Model.load(path)
    path.write_text("a,b")
    with pytest.raises(InputError, match="not a model"):
        Model.load(path)
    newer = json.dumps(json.loads(members["model.json"]) | {"version": VERSION + 1})
    write_members(path, members | {"model.json": newer})
    with pytest.raises(InputError, match="newer release"):
        Model.load(path)


def test_a_pickle_is_never_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    members = members_of(FIXTURES / "model-1.zip") | {"forest/child.npy": npy(np.array([Trap()]))}
    write_members(tmp_path / "model", members)
    with pytest.raises(InputError, match="plain numbers"):
        Model.load(tmp_path / "model")
    assert not (tmp_path / "ran").exists()


def flip(content, random):
    changed = np.frombuffer(content, np.uint8).copy()
    start = random.choice([0, max(0, len(changed) - 900), random.integers(len(changed))])
    part = changed[start : start + random.choice([128, 900])]
    part[random.integers(len(part), size=3)] = random.integers(256, size=3)
    return changed[: None if random.random() < 0.9 else random.integers(len(changed))].tobytes()


def spoil_header(content, random):
    odd = [
        None,
        -1,
        0,
        1,
        2,
        99,
        10**400,
        0.5,
        np.nan,
        "",
        "x",
        [],
        [1],
        [1, 1e5, 1],
        {},
        True,
        False,
    ]
    holder = header = json.loads(content)
    key = random.choice(list(holder))
    while isinstance(holder[key], dict) and random.random() < 0.9:
        holder = holder[key]
        key = random.choice(list(holder))
    holder[key] = odd[random.integers(len(odd))]
    if random.random() < 0.1:
        del holder[key]
    return json.dumps(header)


def spoil_array(content, random):
    array = np.load(io.BytesIO(content))
    odd = [-1, 0, 1, 10**6, 2**31 - 1] + [np.nan, np.inf] * (array.dtype.kind == "f")
    if random.random() < 0.7:
        array.ravel()[random.integers(array.size)] = random.choice(odd)
        return npy(array)
    return npy([array[1:], array[:0], array[None], array[0], array > 0][random.integers(5)])


def test_a_damaged_file_is_refused_or_works(tmp_path):
    random, path = np.random.default_rng(0), tmp_path / "model"
    members = members_of(FIXTURES / "model-1.zip")
    image = samples.synthetic(shape=(40, 40), seed=0).image
    arrays = [name for name in members if name.endswith(".npy")]
    refused = 0
    for trial in range(600):
        if trial % 4 == 0:
            path.write_bytes(flip((FIXTURES / "model-1.zip").read_bytes(), random))
        else:
            name = "model.json" if trial % 4 == 1 else random.choice(arrays)
            spoil = (spoil_header, spoil_array, flip)[trial % 4 - 1]
            write_members(path, members | {name: spoil(members[name], random)})
        try:
            assert Model.load(path).segment(image).shape == image.shape
        except InputError:
            refused += 1
    assert 300 < refused < 600
