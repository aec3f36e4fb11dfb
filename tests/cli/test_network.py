import numpy as np
import pytest

import napari_activeedge as ae
from napari_activeedge.cli import main
from tests.network.cases import tiny_network, write_package


@pytest.fixture
def sample(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = ae.synthetic((192, 192), seed=3)
    for name, volume in zip(("image", "truth", "classes"), made, strict=True):
        np.save(name, volume)
    return made


def run(line):
    return main(f"{line} --image image.npy --quiet".split())


def test_the_map_of_each_source_is_written(sample, tmp_path, brief_training):
    write_package(tmp_path / "package", tiny_network(flat=True))
    assert run("train --truth truth.npy --network --method flat --model a.model") == 0
    for source in (
        "--model a.model",
        "--membrane-model package",
        "--scribbles classes.npy",
        "--traced truth.npy",
    ):
        assert run(f"probabilities {source} --output map.tif") == 0
        membrane = ae.open_volume("map.tif").data[:]
        assert membrane[sample.classes == 1].mean() > membrane[sample.classes > 1].mean() + 80


def test_a_simulation_learns_from_traced_cells(sample, brief_training):
    np.save("traced", sample.truth * (np.indices(sample.truth.shape)[0] < 96))
    line = "simulate --truth truth.npy --traced traced.npy --network --answers 5 --model a.model"
    assert run(line) == 0
    assert ae.Model.load("a.model").recipe.source == "network"


def test_two_sources_are_refused(sample, capsys):
    assert run("probabilities --membrane-model a --probabilities image.npy --output a.tif") != 0
    assert "--probabilities or --membrane-model, not both" in capsys.readouterr().err


def test_the_built_in_network_is_the_default_and_has_a_switch(sample, capsys):
    for name, flag in (("default", ""), ("filters", "--no-pretrained")):
        assert run(f"train --truth truth.npy --method flat --model {name}.model {flag}") == 0
        assert ae.Model.load(f"{name}.model").recipe.pretrained == (not flag)
    assert run("segment --model default.model --no-pretrained --output a.npy") != 0
    assert "Leave out --no-pretrained" in capsys.readouterr().err
