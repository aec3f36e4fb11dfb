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
    train,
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
        run(("Reading superpixels", 0))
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
    function, *arguments = late[0]
    with pytest.raises(ActiveEdgeError, match="cannot see this run's"):
        function(*arguments)


def test_someone_elses_folder_is_left_alone(run, tmp_path):
    theirs = tmp_path / "out.zarr.blocks" / "thesis.tex"
    theirs.parent.mkdir()
    theirs.write_text("precious")
    with pytest.raises(InputError, match="in the way"):
        run()
    assert list(theirs.parent.iterdir()) == [theirs]
