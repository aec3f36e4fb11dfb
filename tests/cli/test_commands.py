import csv
from pathlib import Path

import numpy as np
import pytest

from napari_activeedge import Model, Session, open_volume, synthetic, write_volume
from napari_activeedge.cli import parser

SIMULATE = "simulate INPUTS --truth @/truth.h5"
TRAIN = "train INPUTS --truth @/truth.h5 --model m"
SEGMENT = "segment INPUTS --model @/a.model"


def read(name):
    return np.asarray(open_volume(name, role="labels").data)


def vi(result, name, more=""):
    return result(f"evaluate {name} @/truth.h5 {more}")["vi"]


def test_simulate_writes_what_it_scored_and_the_project_serves_the_other_commands(result):
    report = result(
        f"{SIMULATE} --answers 25 --proofread 5 --seed 1 --output s.tif --model m --project p"
    )
    assert (report["answers"], report["proofread"]) == (25, 5)
    assert report["vi"] == pytest.approx(vi(result, "s.tif"))
    assert report["superpixels_vi"] == pytest.approx(vi(result, "@/superpixels.h5:ws"))
    assert report["vi"] < report["superpixels_vi"]
    assert result("info p")["answers"] == 30

    result(
        "export p --output e.zarr --model e.model --neuroproof n.h5 --answer-table a.csv "
        "--body-table b.csv --superpixel-table s.csv --contact-table c.csv --meshes m.obj"
    )
    assert Path("m.obj").read_text().count("o body_") == len(np.unique(read("s.tif")))
    assert Path("c.csv").read_text().startswith("body_a,body_b,contact_area,unit")
    np.testing.assert_array_equal(read("e.zarr"), read("s.tif"))
    np.testing.assert_array_equal(read("n.h5"), read("s.tif"))
    rows = [len(list(csv.reader(Path(f"{n}.csv").read_text().splitlines()))) - 1 for n in "abs"]
    assert rows[:2] == [30, len(np.unique(read("s.tif")))]
    assert rows[2] >= 200
    assert result("info e.model") == result("info m")

    assert result("train --project p --project p --model both --threshold 0.4")["threshold"] == 0.4
    result("segment INPUTS --model both --output both.npy")
    assert vi(result, "both.npy") < report["superpixels_vi"]


def test_simulate_repeats_with_a_seed_and_leaves_no_autosave(result, activeedge_home):
    line = f"{SIMULATE} --answers 40 --strategy random --error-rate 0.2 --seed"
    assert result(f"{line} 1") == result(f"{line} 1") != result(f"{line} 2")
    assert not [path for path in activeedge_home.rglob("*") if path.is_file()]


def test_simulate_passes_its_settings_on(result):
    line = (
        f"{SIMULATE} --answers 8 --strategy uncertain --first-set degree --batch 4 "
        "--merge-method multicut --threshold 0.3 --enclosed --time-limit 7"
    )
    right, wrong = result(f"{line} --project p"), result(f"{line} --error-rate 1")
    assert [point["answers"] for point in right["curve"]] == [0, 4, 8]
    assert wrong["vi"] > right["vi"]
    with Session.open("p") as session:
        learn, merge = session.engine.settings.learn, session.engine.settings.merge
    assert (learn.strategy, learn.first, learn.goal) == ("uncertain", "degree", "finish")
    assert (merge.method, merge.threshold, merge.time_limit) == ("multicut", 0.3, 7)
    assert merge.enclosed


def test_with_no_input_and_no_answers_simulate_still_gives_a_table_and_a_model(
    command, result, monkeypatch
):
    monkeypatch.setattr("napari_activeedge.cli.commands.synthetic", lambda: synthetic((8, 64, 64)))
    status, out, err = command("simulate --answers 0 --model m")
    assert status == 0
    assert out.split()[:4] == ["answers", "false_splits", "false_merges", "vi"]
    assert "synthetic" in err
    assert result("segment --image @/image.tif --model m --output s.tif")["bodies"] > 0


@pytest.mark.parametrize(
    "how",
    [
        "--method flat",
        "--method lash --epochs 1 --classifier boosted --threshold 0.5",
        "--method gala --epochs 1 --merge-method standard --threshold 0.5",
        "--method flat --augment --shape-features --threshold 0.5",
    ],
)
def test_every_training_gives_a_model_that_beats_its_superpixels(result, how):
    assert result(f"{TRAIN} {how}")["shape_features"] == ("shape" in how)
    result("segment INPUTS --model m --output s.h5")
    assert vi(result, "s.h5") < 0.6 * vi(result, "@/superpixels.h5:ws")


@pytest.mark.parametrize("method", parser.MERGE_METHODS)
def test_a_higher_threshold_merges_more_by_every_method(result, method):
    line = "segment --image @/image.tif --model @/a.model --superpixel-count 120 --output s.tif"
    line += f" --method {method} --threshold"
    assert result(f"{line} 0.01")["bodies"] > result(f"{line} 0.9")["bodies"]


def test_the_exact_multicut_says_that_it_is_proved(result):
    notes = result(f"{SEGMENT} --output s.tif --method exact --time-limit 600")["notes"]
    assert any("is proved optimal" in note for note in notes)


@pytest.mark.parametrize("source", ["pretrained", "pixel_classifier"])
def test_a_model_from_scribbles_applies_to_a_raw_image_per_slice(result, source):
    part = "--image @/image.tif --roi 2:5,:,:"
    model = result(
        f"train {part} --truth @/truth.h5 --scribbles @/scribbles.tif --per-slice --context "
        "--superpixel-count 60 --threshold 0.5 --model m"
        + " --no-pretrained"
        * (source != "pretrained")
    )
    assert all(model[name] for name in (source, "per_slice", "context"))
    assert result(f"segment {part} --model m --no-context --output s.tif")["shape"] == [3, 80, 72]
    assert not np.intersect1d(*read("s.tif")[:2]).size


def test_channels_polarity_and_linking_reach_the_model(result):
    result(
        "train --image @/image.tif --truth @/truth.h5 --model m --probabilities @/classes.h5 "
        "--membrane-channel 0 --invert --mito-channel 1 --membranes dark --voxel-size 40,4,4 "
        "--per-slice --link-slices --superpixel-size 9 --threshold 0.5 --roi :3,:,:"
    )
    recipe = Model.load("m").recipe
    assert (recipe.membrane_channel, recipe.invert, recipe.mito_channel) == (0, True, 1)
    assert (recipe.per_slice, recipe.link_slices, recipe.voxel_size) == (True, True, (40, 4, 4))
    assert recipe.superpixels.size == 9


def test_segment_keeps_the_voxel_size_and_the_mask_and_needs_no_model_for_the_mean(result, data):
    result("segment INPUTS --method mean --mask @/mask.npy --output s.ome.zarr")
    np.testing.assert_array_equal(read("s.ome.zarr") > 0, np.load(data / "mask.npy"))
    assert result("info s.ome.zarr") == result("info @/image.tif") | {"dtype": "uint32"}


@pytest.mark.parametrize("method", parser.SUPERPIXEL_METHODS)
def test_superpixels_come_in_the_count_asked_for(result, method):
    write_volume("flat.tif", synthetic((96, 112)).image)
    report = result(f"superpixels --image flat.tif --output s.tif --method {method} --count 25")
    assert report["superpixels"] == len(np.unique(read("s.tif"))) == 25
    assert report["shape"] == [96, 112]


def test_given_superpixels_are_converted(result, data):
    result("superpixels INPUTS --output s.npy")
    np.testing.assert_array_equal(read("s.npy"), read(f"{data}/superpixels.h5:ws"))


def test_evaluate_counts_bits_in_3d_and_per_slice(result):
    write_volume("one.npy", np.ones((2, 6, 6), np.uint8))
    write_volume("slices.npy", np.ones((2, 6, 6), np.uint8).cumsum(axis=0))
    whole = result("evaluate slices.npy one.npy")
    assert (whole["false_splits"], whole["false_merges"], whole["vi"]) == (1, 0, 1)
    assert {"rand_error", "precision", "recall", "apd", "spd"} < set(whole)
    assert result("evaluate slices.npy one.npy --per-slice")["vi"] == 0


def test_simulate_finishes_cells_and_takes_a_unit(result):
    flags = "--answers 0 --finish 2 --per-cell 1 --voxel-size 30,6,6nm --project p"
    report = result(f"{SIMULATE} {flags}")
    assert [cell["questions"] for cell in report["finished"]] == [1, 1]
    result("export p --body-table b.csv")
    assert ",nm," in Path("b.csv").read_text().splitlines()[1]
    assert result("info @/image.tif --voxel-size 1,2,3um")["unit"] == "µm"


def test_info_gives_a_volume_as_understood(command, result):
    np.save("a.npy", np.zeros((2, 7, 6, 5), np.uint16))
    found = result("info a.npy --axes cxyz --voxel-size 30,4,4")
    assert [found[name] for name in ("shape", "axes", "dtype", "voxel_size")] == [
        [5, 6, 7, 2],
        "zyxc",
        "uint16",
        [30, 4, 4],
    ]
    assert "12, 80, 72" in command("info @/image.tif")[1]


def test_a_run_in_blocks_leaves_a_project_that_exports_the_same_labels(result):
    blocks = "--block-shape 12,40,40 --workers 1"
    result(f"{SEGMENT} {blocks} --output s.zarr --project p")
    assert result("info p")["in_blocks"]
    result("export p --output e.zarr")
    np.testing.assert_array_equal(read("e.zarr"), read("s.zarr"))


def test_simulate_in_blocks_gives_the_labels_that_it_gives_in_memory(result):
    result(f"{SIMULATE} --answers 20 --output a.zarr")
    result(f"{SIMULATE} --answers 20 --output b.zarr --block-shape 12,40,40 --workers 1")
    np.testing.assert_array_equal(read("a.zarr"), read("b.zarr"))
