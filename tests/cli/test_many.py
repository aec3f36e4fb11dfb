"""``segment`` on many images, and results that lie on their source."""

import json
import os

import numpy as np
import pytest
import tifffile

from napari_activeedge import open_volume, segment, synthetic, write_volume

IMAGES = [synthetic((48, 56), seed=seed).image for seed in range(3)]
MEAN = "segment --method mean --output out/{name}.tif"


@pytest.fixture
def folder(command):
    os.mkdir("in")
    for name, image in zip("abc", IMAGES, strict=True):
        write_volume(f"in/{name}.tif", image)


@pytest.mark.parametrize("images", ["in", "in/*.tif", "in/a.tif in/b.tif in/c.tif"])
def test_each_image_gets_its_own_result(folder, result, images):
    assert result(f"{MEAN} --image {images}")["written"] == [f"out/{n}.tif" for n in "abc"]
    np.testing.assert_array_equal(tifffile.imread("out/b.tif"), segment(IMAGES[1], None))


def test_it_goes_past_a_bad_file_and_repeats_only_what_is_not_finished(folder, command, result):
    with open("in/b.tif", "wb") as file:
        file.write(b"no picture")
    status, out, _ = command(f"{MEAN} --image in --json")
    (failed,) = json.loads(out)["failed"]
    assert (status, json.loads(out)["written"]) == (1, ["out/a.tif", "out/c.tif"])
    assert failed["image"].endswith("b.tif")
    assert "0 written, 2 finished earlier, 1 failed." in command(f"{MEAN} --image in")[1]
    write_volume("in/b.tif", IMAGES[1], overwrite=True)
    assert result(f"{MEAN} --image in")["written"] == ["out/b.tif"]
    write_volume("in/a.tif", IMAGES[2][:40])
    os.remove("out/c.tif")
    assert result(f"{MEAN} --image in")["written"] == ["out/a.tif", "out/c.tif"]
    assert result(f"{MEAN} --image in --threshold 0.1")["skipped"] == []


def test_results_and_originals_in_the_folder_are_no_images(folder, result):
    with open("in/a.czi", "wb") as file:
        file.write(b"the original")
    line = "segment --method mean --image in --output in/out/{name}.tif"
    assert len(result(line)["written"]) == 3
    assert result(line)["written"] == []


def test_frames_and_their_companions(result):
    tifffile.imwrite("movie.tif", np.stack(IMAGES), imagej=True, metadata={"axes": "TYX"})
    for t in range(3):
        write_volume(f"movie_t00{t}.h5", np.indices((48, 56))[1] >= 10 * t)
    result("segment --method mean --image movie.tif --mask {name}.h5 --output all.h5:{name}")
    expected = segment(IMAGES[2], None, mask=np.indices((48, 56))[1] >= 20)
    np.testing.assert_array_equal(open_volume("all.h5:movie_t002").data, expected)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("in/a.tif in/b.tif --output one.tif", "needs its own result"),
        ("in/a.tif in/b.tif --output in/{name}.tif", "would change the input"),
        ("in/*.tif --output in/{name}-cells.tif", "would change the input"),
        ("in --output in/{name}-cells.h5", "would pass for images"),
        ("in/a.tif other/a.h5 --output out/{name}.tif", "are both called a"),
        ("in/z*.png --output out/{name}.tif", "no images"),
        ("in/*.tif --output in/b.tif", "would change the input"),
        ("in/a.tif --output o.tif --roi 0:99,:", "--roi ends at y=99, outside the image's y=0:48"),
        ("in/a.tif --output o.tif --roi 9:3,:", "must end after it starts"),
        ("in/a.tif --output o.tif --voxel-size 1e9,1", "millionfold"),
        ("in/a.tif --output o.tif --block-shape 1,1,1", "at least 8"),
    ],
)
def test_refusals(folder, command, words, message):
    status, _, err = command(f"segment --method mean --image {words}")
    assert status
    assert message in err
    assert sorted(os.listdir("in")) == ["a.tif", "b.tif", "c.tif"]
    np.testing.assert_array_equal(tifffile.imread("in/b.tif"), IMAGES[1])


@pytest.mark.parametrize("name", ["a.tif", "a.h5", "a.ome.zarr", "a.precomputed"])
def test_the_result_of_a_region_lies_on_its_source(result, name):
    result(f"segment INPUTS --method mean --roi 2:8,10:50,24: --output {name}")
    assert result(f"info {name}")["origin"] == [16, 80, 192]
