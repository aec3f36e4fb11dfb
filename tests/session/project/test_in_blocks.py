"""Projects whose voxels stay on disk must behave as those in memory do."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest
import tifffile

import napari_activeedge as ae
from napari_activeedge import InputError, Options, ProjectError, Session, SuperpixelSettings
from napari_activeedge.io.chunked import ChunkedVolume
from napari_activeedge.pipeline import open_inputs
from napari_activeedge.session import Blocks, create_engine, recoverable
from napari_activeedge.session.results import meshes
from tests.graph.volumes import assert_same_graph
from tests.session.cases import assert_obeyed, start, tiles, together

BLOCKS = {"block_shape": (9, 25, 31), "workers": 0}
SMALL = Options(superpixels=SuperpixelSettings(count=300))


@pytest.fixture(scope="module")
def sample():
    image, truth, _ = ae.synthetic((20, 72, 65), seed=1)
    return image, truth, ae.make_superpixels(image, options=SMALL) * 7


@pytest.fixture(scope="module")
def model(sample):
    image = replace(open_inputs(sample[0]).image, voxel_size=(10, 10, 10), unit="nm")
    return ae.train(image, sample[1], options=SMALL, method="flat", merge={"threshold": 0.5})


def cut_largest(session):
    prepared = session.engine.prepared
    voxels = np.argwhere(np.asarray(prepared.labels) == prepared.graph.sizes.argmax())
    session.cut(voxels[:3, -prepared.ndim :], voxels[-3:, -prepared.ndim :])


def proofread(session):
    graph, bodies = session.engine.graph, session.engine.bodies
    places = graph.regions.points[:, -session.engine.prepared.ndim :]
    apart = np.not_equal(*bodies[graph.edges].T)
    session.split(*([places[node]] for node in graph.edges[~apart][0]))
    session.merge(*places[graph.edges[apart][-1]])
    for _ in range(3):
        cut_largest(session)
    session.undo()
    session.mark_not_cell([places[5]])
    session.mark_done(places[9])
    session.run_round()


def as_given(image, truth, superpixels):
    return image, truth, {"superpixels": superpixels}


def spoilt(image, truth, superpixels):
    image = image.copy()
    image[:, :, :12] = image[11] = 0
    return image, truth, {"superpixels": superpixels}


def with_maps(image, truth, superpixels):
    mask = np.indices(image.shape)[1] > 5
    return image, truth, {"superpixels": superpixels, "probabilities": ~image, "mask": mask}


def flat(image, truth, superpixels):
    return image[3], truth[3], {"superpixels": superpixels[3]}


def comparable_rows(table):
    """Less each decision's id and time, and the cable, which blocks trace only for some bodies."""
    rows = csv.DictReader(table.read_text().splitlines())
    return [row | dict.fromkeys(("id", "time", "cable_length")) for row in rows]


@pytest.mark.parametrize("case", [as_given, spoilt, with_maps, flat])
def test_blocks_ask_the_same_and_give_the_same(sample, tmp_path, case):
    image, truth, given = case(*sample)
    found = []
    for name, how in (("whole", {}), ("blocks", BLOCKS)):
        (folder := tmp_path / name).mkdir()
        with Session.create(image, **given, **how, path=folder / "a.activeedge") as session:
            curve = ae.simulate(session, truth, 25).curve
            proofread(session)
            before = session.engine.graph
        with Session.open(folder / "a.activeedge") as session:
            assert_same_graph(session.engine.graph, before)
            assert session.engine.prepared.storage.on_disk == bool(how)
            tables = ("answers", "bodies", "superpixels", "contacts")
            for what in tables:
                session.export(folder / f"{what}.csv", what)
            session.export(folder / "labels.tif")
            labels = tifffile.imread(folder / "labels.tif")
            np.testing.assert_array_equal(labels, session.segmentation())
            rows = [comparable_rows(folder / f"{what}.csv") for what in tables]
            found.append((curve, session.next_query(), rows, labels.tobytes()))
    assert found[0] == found[1]
    assert sorted(path.name for path in (tmp_path / "blocks").glob("a.*")) == [
        "a.activeedge",
        "a.activeedge.store",
    ]


def test_opening_reads_no_voxel_and_needs_no_input(tmp_path, monkeypatch):
    image, superpixels, truth = tiles()
    tifffile.imwrite(tmp_path / "image.tif", image)
    path = tmp_path / "a.activeedge"
    with Session.create(
        tmp_path / "image.tif", superpixels=superpixels, path=path, **BLOCKS
    ) as work:
        ae.simulate(work, truth, 12)
        work.mark_done(1)
        bodies = work.engine.bodies
    (tmp_path / "image.tif").unlink()
    monkeypatch.setattr(ChunkedVolume, "chunk", lambda *_: pytest.fail("A chunk was read."))
    with Session.open(path) as work:
        np.testing.assert_array_equal(work.engine.bodies, bodies)
        assert work.engine.done[1]


def test_the_project_and_its_store_move_together(tmp_path):
    (tmp_path / "here").mkdir()
    with start(path=tmp_path / "here/a.activeedge", **BLOCKS) as work:
        labels = work.segmentation()
    shutil.move(tmp_path / "here", tmp_path / "there")
    renamed = (tmp_path / "there/a.activeedge").rename(tmp_path / "there/b.activeedge")
    with Session.open(renamed) as work:
        work.save_as(tmp_path / "c.activeedge")
        with pytest.raises(InputError, match="own store"):
            work.export(tmp_path / "c.activeedge.store/labels.tif")
    shutil.rmtree(tmp_path / "there")
    with Session.open(tmp_path / "c.activeedge") as work:
        np.testing.assert_array_equal(work.segmentation(), labels)


@pytest.mark.parametrize("harm", ["gone", "another", "labels/1", "image/0", "graph/edges.npy"])
def test_a_missing_or_changed_store_is_noticed(tmp_path, harm):
    path, store = tmp_path / "a.activeedge", tmp_path / "a.activeedge.store"
    start(path=path, **BLOCKS).close()
    saved = path.read_bytes()
    if "/" in harm:
        data = (store / harm).read_bytes()
        (store / harm).write_bytes(data[:-1] if harm[-1] != "y" else data[:-1] + b"\1")
    else:
        shutil.rmtree(store)
    if harm == "another":
        start((2, 4, 4), path=tmp_path / "b.activeedge", **BLOCKS).close()
        (tmp_path / "b.activeedge.store").rename(store)
    with pytest.raises(ProjectError, match=r"a\.activeedge\.store.* is missing or has changed"):
        Session.open(path)
    assert path.read_bytes() == saved


def test_a_store_without_its_project_is_never_replaced(tmp_path):
    start(path=tmp_path / "a.activeedge", **BLOCKS).close()
    (tmp_path / "a.activeedge").rename(tmp_path / "b.activeedge")
    with pytest.raises(ProjectError, match="in the way"):
        start((2, 4, 4), path=tmp_path / "a.activeedge", **BLOCKS)
    Session.open(tmp_path / "b.activeedge").close()


def test_work_without_a_name_is_offered_back_or_leaves_nothing(tmp_path):
    with start(**BLOCKS) as work:
        scratch = work.engine.prepared.storage.folder
    assert not scratch.exists()
    start(autosave=True, **BLOCKS).close()
    (found,) = recoverable()
    with Session.open(found["path"]) as work:
        folder = work.path.parent
        work.save_as(tmp_path / "a.activeedge")
        assert work.segmentation().all()
    assert not list(folder.glob("*.store"))


def test_a_cancelled_start_resumes_and_mends_a_lost_block(tmp_path):
    path, steps = tmp_path / "a.activeedge", []

    def cancel(step, done, total):
        if step == "Measuring boundaries" and done == 2:
            raise ae.Cancelled("Cancelled.")

    with pytest.raises(ae.Cancelled):
        start(path=path, progress=cancel, **BLOCKS)
    (tmp_path / "a.activeedge.blocks/store/labels/1").unlink()
    with (
        start(path=path, progress=lambda *at: steps.append(at), **BLOCKS) as work,
        start() as whole,
    ):
        np.testing.assert_array_equal(work.segmentation(), whole.segmentation())
    assert [at[1] for at in steps if at[0] == "Storing the superpixels"] == [3, 4]
    assert not any(step == "Reading superpixels" for step, *_ in steps)


def test_a_run_leaves_a_project_of_what_it_wrote(sample, model, tmp_path):
    plain = ae.segment_blockwise(sample[0], model, tmp_path / "plain.tif", **BLOCKS)
    path = tmp_path / "a.activeedge"
    output = ae.segment_blockwise(sample[0], model, tmp_path / "a.tif", project=path, **BLOCKS)
    np.testing.assert_array_equal(tifffile.imread(output), tifffile.imread(plain))
    with Session.open(path) as work:
        assert work.next_query(guided=True)
        np.testing.assert_array_equal(work.segmentation(), tifffile.imread(plain))
        with pytest.raises(InputError, match="works in blocks"):
            work.recompute()


@pytest.mark.parametrize("blocks", [{}, BLOCKS])
@pytest.mark.parametrize("size", [(10, 5, 5), (10, 20, 20)])
def test_a_rescaled_image_can_be_cut_and_reopened(sample, model, tmp_path, blocks, size):
    image = replace(open_inputs(sample[0]).image, voxel_size=size, unit="nm")
    with Session.create(image, model=model, path=tmp_path / "a.activeedge", **blocks) as work:
        before = work.engine.graph
        assert work.engine.prepared.rescaled
        cut_largest(work)
        prepared = work.engine.prepared
        labels = np.asarray(prepared.labels)
        np.testing.assert_array_equal(prepared.sizes[1:], np.bincount(labels.ravel())[1:])
        nodes = labels[tuple(prepared.graph.regions.points[1:].T)]
        np.testing.assert_array_equal(nodes, np.arange(1, before.n_nodes + 1))
    with Session.open(tmp_path / "a.activeedge") as work:
        assert_same_graph(work.engine.graph, prepared.graph)
        work.undo()
        sums = (g.boundaries.take(np.arange(g.n_edges)).sums for g in (work.engine.graph, before))
        np.testing.assert_array_equal(*sums)


def test_a_segmentation_opens_unchanged(sample):
    with Session.create(sample[0], segmentation=sample[1], autosave=False, **BLOCKS) as work:
        np.testing.assert_array_equal(work.segmentation(), sample[1])


def test_the_decisions_of_a_region_hold_in_the_whole():
    image, superpixels, _ = tiles((1, 6, 8))
    box = np.s_[:, 6:30, 12:42]  # superpixels 11 to 15, 19 to 23, 27 to 31 and 35 to 39
    with Session.create(image[box], superpixels=superpixels[box], autosave=False) as part:
        part.agglomerate(method="mean", threshold=0.0)
        part.answer(True, between=(13, 14))
        part.merge(20, 21)
        part.mark_done(20)
        part.merge(38, 39)
        part.mark_done(38)
        part.mark_not_cell([35])
        part.cut([(3, 12, 19)], [(3, 17, 19)])
        region, model = part.engine.reports.as_region((0, 6, 12)), part.model()
    inputs = open_inputs(image, superpixels=superpixels)
    model = replace(model, merge=replace(model.merge, threshold=1.0))
    how = {"model": model, "region": region, "blocks": Blocks(**BLOCKS), "autosave": False}
    with Session(create_engine(inputs, **how)) as whole:
        assert_obeyed(whole)
        assert whole.answers == 1
        assert not together(whole, 13, 14)
        assert np.flatnonzero(whole.engine.done).tolist() == [20, 21]
        assert together(whole, 38, 39)
        assert not together(whole, 38, 37)
        labels = whole.segmentation()
        assert not labels[superpixels == 35].any()
        assert labels[3, 18, 31] != labels[3, 23, 31]


def test_a_mesh_is_the_same_in_tiles_and_close_at_a_coarser_scale(sample, monkeypatch):
    monkeypatch.setattr("napari_activeedge.io.chunked._COARSEST", 16)
    with Session.create(sample[0], superpixels=sample[1], autosave=False, **BLOCKS) as work:
        prepared = work.engine.prepared
        nodes = prepared.graph.sizes.argmax()[None]
        whole = meshes.mesh_of(prepared, nodes)
        monkeypatch.setattr(meshes, "_TILE", 7)
        tiled, coarse = meshes.mesh_of(prepared, nodes), meshes.mesh_of(prepared, nodes, 2000)
    assert (len(tiled.vertices), len(tiled.faces)) == (len(whole.vertices), len(whole.faces))
    np.testing.assert_allclose(np.sort(tiled.vertices, 0), np.sort(whole.vertices, 0), atol=1e-3)
    assert len(coarse.faces) < len(whole.faces) / 3
    np.testing.assert_allclose(coarse.vertices.mean(axis=0), whole.vertices.mean(axis=0), atol=2.5)
