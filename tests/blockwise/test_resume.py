import errno
import shutil
from dataclasses import replace

import numpy as np
import pytest
from filelock import FileLock

from napari_activeedge import (
    ActiveEdgeError,
    Cancelled,
    InputError,
    open_volume,
    segment,
    segment_blockwise,
    synthetic,
    train,
    write_volume,
)


@pytest.fixture
def run(tmp_path, sample, superpixels, model):
    """Run 4 blocks, perhaps cancelling at (step, blocks done). Returns where each step began."""

    def start(stop=None, **changes):
        began = {}

        def progress(step, done, total):
            began.setdefault(step, done)
            if (step, done) == stop:
                raise Cancelled

        given = {"image": sample.image, "superpixels": superpixels, "model": model}
        given |= {"block_shape": (20, 40, 40), "output": tmp_path / "out.zarr"}
        segment_blockwise(**given | changes, workers=0, progress=progress)
        return began

    return start


@pytest.fixture
def interrupted(run, tmp_path):
    with pytest.raises(Cancelled):
        run(("Measuring boundaries", 2))
    return tmp_path / "out.zarr.blocks"


@pytest.mark.parametrize("step", ["Reading superpixels", "Measuring boundaries", "Writing labels"])
def test_a_cancelled_run_goes_on_from_its_finished_blocks(
    run, tmp_path, sample, superpixels, model, step
):
    with pytest.raises(Cancelled):
        run((step, 3))
    assert not (tmp_path / "out.zarr").exists()
    began = run()
    assert began[step] == 3
    assert ("Reading superpixels" in began) == (step == "Reading superpixels")
    expected = segment(sample.image, model, superpixels=superpixels)
    np.testing.assert_array_equal(open_volume(tmp_path / "out.zarr").data, expected)
    assert [path.name for path in tmp_path.iterdir()] == ["out.zarr"]


def test_another_model_input_or_setting_is_refused_and_nothing_is_lost(
    run, interrupted, sample, superpixels, model
):
    image = sample.image.copy()
    image[-1, -1, -1] ^= 1
    other = train(sample.image, sample.truth, superpixels=superpixels, epochs=1, merge=model.merge)
    for what, change in {
        "image": {"image": image},
        "superpixels": {"superpixels": superpixels + 1},
        "mask": {"mask": superpixels > 1},
        "model": {"model": replace(model, forest=other.forest)},
        "merge settings": {"merge": {"threshold": 0.1}},
        "block shape": {"block_shape": (10, 40, 40)},
    }.items():
        with pytest.raises(InputError, match=f"differs in: {what};"):
            run(**change)
    assert run()["Measuring boundaries"] == 2


def test_a_run_that_finished_no_block_binds_nothing(run):
    with pytest.raises(Cancelled):
        run(("Classifying pixels", 0))
    assert "Writing labels" in run(block_shape=(20, 72, 40))


def test_a_second_run_keeps_off_a_busy_folder(run, interrupted):
    with FileLock(interrupted / "activeedge.lock"), pytest.raises(InputError, match="Another run"):
        run()


def test_a_damaged_record_is_named(run, interrupted):
    record = interrupted / "graphs.records" / "1.npz"
    record.write_bytes(record.read_bytes()[:100])
    with pytest.raises(ActiveEdgeError, match=r"1\.npz is damaged; delete"):
        run()


def test_a_task_that_outlives_its_run_cannot_write_into_the_next(run, monkeypatch):
    late = []

    def hold_back(cluster, tasks, report):
        late.extend(tasks)
        raise Cancelled

    monkeypatch.setattr("napari_activeedge.blockwise.cluster.Cluster.run", hold_back)
    for block_shape in ((20, 40, 40), (20, 72, 65)):
        with pytest.raises(Cancelled):
            run(block_shape=block_shape)
    with pytest.raises(ActiveEdgeError, match="cannot see this run's"):
        late[0]()


def test_someone_elses_folder_is_left_alone(run, tmp_path):
    theirs = tmp_path / "out.zarr.blocks" / "thesis.tex"
    theirs.parent.mkdir()
    theirs.write_text("precious")
    with pytest.raises(InputError, match="in the way"):
        run()
    assert list(theirs.parent.iterdir()) == [theirs]


@pytest.mark.parametrize("array", ["result.ome.zarr/0", "pieces"])
@pytest.mark.parametrize("harm", ["deleted", "cut short", "all deleted"])
def test_a_finished_block_whose_chunk_is_lost_is_made_again(
    run, tmp_path, sample, superpixels, model, array, harm
):
    with pytest.raises(Cancelled):
        run(("Writing labels", 3))
    folder = tmp_path / "out.zarr.blocks" / array
    chunks = sorted(path for path in folder.rglob("[0-9]*") if path.is_file())
    if harm == "all deleted":
        shutil.rmtree(folder)
    elif harm == "deleted":
        chunks[0].unlink()
    else:
        for chunk in chunks[1:]:
            chunk.write_bytes(chunk.read_bytes()[:20])
    run()
    expected = segment(sample.image, model, superpixels=superpixels)
    np.testing.assert_array_equal(open_volume(tmp_path / "out.zarr").data, expected)


def test_a_chunk_that_is_lost_during_the_run_is_not_published(tmp_path, sample, superpixels, model):
    def progress(step, done, total):
        if (step, done) == ("Writing labels", 3):
            (tmp_path / "out.zarr.blocks/result.ome.zarr/0/0/0/0").unlink()

    given = {"superpixels": superpixels, "block_shape": (20, 40, 40), "workers": 0}
    with pytest.raises(ActiveEdgeError, match="changed or deleted while the run went on"):
        segment_blockwise(sample.image, model, tmp_path / "out.zarr", **given, progress=progress)
    assert not (tmp_path / "out.zarr").exists()


def test_a_file_system_without_locks_is_accepted(run, tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with pytest.raises(Cancelled):
        run(("Writing labels", 3))
    assert run()["Writing labels"] == 3
    assert [path.name for path in tmp_path.iterdir()] == ["out.zarr"]


def test_a_region_keeps_its_origin_its_pyramid_and_what_was_added(run, tmp_path):
    image = np.tile(synthetic((64, 160)).image, (2, 1))
    write_volume(source := tmp_path / "a.ome.zarr", image, voxel_size=(4, 4), unit="nm")
    given = {
        "image": f"{source}[y=8:]",
        "model": None,
        "superpixels": None,
        "block_shape": (64, 80),
    }
    run(**given)
    (tmp_path / "out.zarr" / "notes.txt").write_text("mine")
    run(**given)
    run(**given, output=f"{source}:labels/cells")
    result, inside = open_volume(tmp_path / "out.zarr"), open_volume(f"{source}:labels/cells")
    assert (result.origin, result.is_labels, inside.origin) == ((32, 0), True, (32, 0))
    np.testing.assert_array_equal(inside.data, result.data)
    np.testing.assert_array_equal(open_volume(tmp_path / "out.zarr/1").data, result.data[::2, ::2])
    assert (tmp_path / "out.zarr" / "notes.txt").read_text() == "mine"


def test_an_input_that_is_replaced_meanwhile_spoils_no_result(run, tmp_path, sample, model):
    write_volume(image := tmp_path / "image.npy", sample.image)

    def replace_it(step, done, total):
        if (step, done) == ("Measuring boundaries", 2):
            write_volume(image, sample.image[::-1])

    blocks = {"block_shape": (20, 40, 40), "workers": 0}
    with pytest.raises(InputError, match=r"image\.npy\) changed during the run"):
        segment_blockwise(image, model, tmp_path / "out.zarr", **blocks, progress=replace_it)
    assert not (tmp_path / "out.zarr").exists()
    assert run(image=image)["Measuring boundaries"] <= 1
