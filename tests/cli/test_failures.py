"""A failure is one line on standard error, comes before the work, and changes no file."""

import re
import signal
from pathlib import Path

import numpy as np
import pytest

from napari_activeedge import Session, synthetic

SEGMENT = "segment INPUTS --model @/a.model"
SIMULATE = "simulate INPUTS --truth @/truth.h5"
TRAIN = "train INPUTS --truth @/truth.h5"


@pytest.fixture
def refused(command):
    def run(line, status=1):
        found, out, err = command(line)
        assert (found, out) == (status, ""), err
        err = re.sub(r"(?m)^.*: \d+/\d+\n", "", err)  # a slow machine logs its progress
        assert err.startswith("activeedge: error: ")
        assert err.count("\n") == 1
        return err

    return run


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("segment INPUTS --model m", "--output"),
        (f"{SEGMENT} --output s.tif --threshold nan", "from 0 to 1"),
        (f"{SEGMENT} --output s.tif --thresh 0.5", "unrecognized"),
        (f"{SEGMENT} --output s.tif --method best", "delayed"),
        (f"{SEGMENT} --output s.tif --block-shape 64", "Z,Y,X"),
        (f"{SEGMENT} --output s.tif --block-shape 0,8,8", "whole number"),
        (f"{SEGMENT} --output s.tif --voxel-size 1,x,1", "above 0"),
        (f"{SEGMENT} --output s.tif --roi 1,2,3", "ranges"),
        (f"{SEGMENT} --output s.tif --workers 2 --scheduler ''", "not allowed"),
        (f"{SIMULATE} --answers -1", "whole number"),
    ],
)
def test_a_malformed_command(refused, line, message):
    assert message in refused(line, 2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulat", "did you mean 'simulate'"),
        ("--superpixels @/truth.h5", "--image"),
        ("gui --image nowhere.tif", "nowhere.tif"),
        ("info nowhere.h5:stack", "nowhere.h5"),
        ("evaluate @/truth.h5 small.npy", "shapes differ"),
        ("simulate INPUTS", "--truth"),
        ("simulate INPUTS --truth small.npy", "shapes differ"),
        ("simulate --image small.npy --truth small.npy", "truth is 0"),
        (f"{SIMULATE} --output s.png", ".tif"),
        (f"{SIMULATE} --model nowhere/m", "does not exist"),
        (f"{SIMULATE} --model m --project m", "Two outputs"),
        (f"{SIMULATE} --output @/truth.h5", "change the input"),
        (f"{SIMULATE} --project small.npy", "would replace an image"),
        (f"{TRAIN} --model @/image.tif", "change the input"),
        (f"{TRAIN} --model .", "folder"),
        (f"{TRAIN} --model m --project p", "its own inputs"),
        ("train --model m", "--truth"),
        (f"{SEGMENT} --output @/superpixels.h5:ws", "change the input"),
        (f"{SEGMENT} --output s.tif --roi 0:99,:,:", "outside the image"),
        ("segment INPUTS --output s.tif", "--model"),
        ("segment INPUTS --model small.npy --output s.tif", "small.npy"),
        ("superpixels --image nan.npy --output s.tif", "NaN"),
        ("export small.npy --output s.tif", "small.npy"),
        ("export p", "what to export"),
    ],
)
def test_bad_input_is_refused_before_the_work(refused, monkeypatch, data, line, message):
    np.save("small.npy", np.zeros((6, 7, 8), np.uint8))
    np.save("nan.npy", np.full((6, 7, 8), np.nan))
    monkeypatch.setattr("napari_activeedge.pipeline.preparation.build_graph", pytest.fail)
    before = {path: path.read_bytes() for path in (*data.iterdir(), *Path().iterdir())}
    assert message in refused(line)
    assert before == {path: path.read_bytes() for path in (*data.iterdir(), *Path().iterdir())}


def test_a_project_and_its_inputs_are_never_replaced(refused):
    np.save("image.npy", synthetic((64, 64)).image)
    Session.create("image.npy", path="p").close()
    assert "is a project" in refused("export p --model p")
    assert "change the input" in refused("export p --output image.npy")
    assert "change the input" in refused("train --project p --model image.npy")


def test_without_a_usable_display_the_window_names_the_way_out(refused, monkeypatch):
    monkeypatch.setattr("sys.platform", "linux")
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    assert "activeedge simulate" in refused("", 3)
    monkeypatch.setenv("DISPLAY", "unused")
    monkeypatch.setattr("napari_activeedge.cli.window._TRIAL", "raise SystemExit('no xcb')")
    assert "(no xcb)" in refused("gui INPUTS", 3)
    monkeypatch.setattr("napari_activeedge.cli.window._BINDINGS", ["not_installed"])
    assert "Qt binding" in refused("gui")


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (MemoryError(), 1, "--block-shape"),
        (OSError(28, "No space left on device"), 1, "No space left"),
        (ZeroDivisionError("two\nlines"), 1, "ZeroDivisionError: two lines"),
    ],
)
def test_no_failure_shows_a_traceback(command, monkeypatch, error, status, message):
    def fail(*arguments, **keywords):
        raise error

    monkeypatch.setattr("napari_activeedge.api.evaluate", fail)
    found, out, err = command("evaluate @/truth.h5 @/truth.h5")
    assert (found, out, err.count("\n")) == (status, "", 1)
    assert message in err


def test_termination_leaves_no_partial_output(command, monkeypatch):
    def write(path, volume):
        path.write_text("half")
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("napari_activeedge.io.writing._write_npy", write)
    assert command("superpixels INPUTS --output s.npy")[0] == 130
    assert not any(Path().iterdir())
