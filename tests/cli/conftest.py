import json
import shlex

import numpy as np
import pytest

from napari_activeedge import Options, SuperpixelSettings, make_superpixels, synthetic, write_volume
from napari_activeedge.cli import main


@pytest.fixture(scope="package")
def data(tmp_path_factory):
    """A folder with every kind of input for one small volume, and a model."""
    folder = tmp_path_factory.mktemp("inputs")
    image, truth, classes = synthetic((12, 80, 72), seed=3)
    options = Options(superpixels=SuperpixelSettings(count=200))
    volumes = {
        "image.tif": image,
        "truth.h5": truth,
        "superpixels.h5:ws": make_superpixels(image, options=options),
        "classes.h5": np.stack([classes == value for value in (2, 3, 1)], -1).astype(np.float32),
        "scribbles.tif": classes * (np.random.default_rng(0).random(image.shape) < 0.01),
        "mask.npy": np.indices(image.shape)[2] >= 20,
    }
    for name, volume in volumes.items():
        write_volume(f"{folder}/{name}", volume, voxel_size=(8, 8, 8), unit="nm")
    words = f"train {INPUTS} --truth @/truth.h5 --model @/a.model --threshold 0.45 --method flat"
    assert main(expand(words, folder)) == 0
    return folder


INPUTS = "--image @/image.tif --superpixels @/superpixels.h5:ws"


def expand(line, folder):
    return [word.replace("@", str(folder)) for word in shlex.split(line)]


@pytest.fixture
def command(data, tmp_path, monkeypatch, capsys):
    """Run a line in an empty folder. `@` is the folder of inputs, and INPUTS two of them."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ACTIVEEDGE_DEBUG", raising=False)

    def run(line):
        capsys.readouterr()
        status = main(expand(line.replace("INPUTS", INPUTS), data))
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def result(command):
    """The JSON of a line that must succeed."""

    def run(line):
        status, out, err = command(f"{line} --json")
        assert status == 0, err
        return json.loads(out)

    return run
