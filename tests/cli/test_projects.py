"""The commands that add to a project, hand a region out, merge, and export to a paper."""

import json

import numpy as np
import pytest

from napari_activeedge import Session, open_volume, write_volume
from napari_activeedge.cli import main
from tests.session.cases import tiles

SYNAPSES = "pre_x,pre_y,pre_z,post_x,post_y,post_z\n10,1,1,13,1,1\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    image, superpixels, truth = tiles()
    for name, volume in (("image", image), ("superpixels", superpixels), ("truth", truth)):
        write_volume(f"{name}.tif", volume)
    Session.create(image, superpixels=superpixels, segmentation=truth, path="a.activeedge").close()
    (tmp_path / "synapses.csv").write_text(SYNAPSES)

    def run(line, status=0):
        assert main([*line.split(), "--json"]) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


def test_an_export_takes_synapses_without_keeping_them_and_add_keeps_them(run, tmp_path):
    before, table = (tmp_path / "a.activeedge").read_bytes(), tmp_path / "c.csv"
    run("export a.activeedge --synapses synapses.csv --connection-table c.csv")
    assert table.read_text().split() == ["pre,post,synapses", "1,2,1"]
    assert (tmp_path / "a.activeedge").read_bytes() == before
    assert "has no synapses" in run(
        "export a.activeedge --output b.tif --connection-table c.csv", 1
    )
    assert not (tmp_path / "b.tif").exists()
    assert "input" in run(
        "export a.activeedge --synapses synapses.csv --synapse-table synapses.csv", 1
    )
    assert run("add a.activeedge --synapses synapses.csv")["synapses"] == 1
    run("export a.activeedge --connection-table c.csv --bodies 3 --output b.tif --methods m.txt")
    assert table.read_text().split() == ["pre,post,synapses"]
    assert np.unique(open_volume("b.tif").data[:]).tolist() == [0, 3]


def test_skeletons_are_a_truth(run):
    run("export a.activeedge --skeletons a.swc")
    found = run("evaluate truth.tif a.swc")
    assert (found["trees"], found["splits"], found["merges"]) == (3, 0, 0)
    assert run("evaluate superpixels.tif a.swc")["splits"] > 3


def test_a_region_comes_back_with_its_conflict(run):
    run("export a.activeedge --hand-out b.activeedge --roi :,:,6:")
    with Session.open("a.activeedge") as session:
        session.answer(True, between=(2, 3))
    with Session.open("b.activeedge") as session:
        session.merge((1, 1, 1), (1, 1, 7))
    found = run("merge a.activeedge b.activeedge --output c.activeedge")
    assert (found["added"], [conflict["now"] for conflict in found["conflicts"]]) == (
        1,
        ["one body"],
    )


def test_simulate_takes_the_goal_of_connections_and_checks_its_result(run):
    line = "simulate --image image.tif --superpixels superpixels.tif --truth truth.tif --answers 20"
    assert "--synapses" in run(f"{line} --goal connections", 1)
    found = run(f"{line} --goal connections --synapses synapses.csv --check")
    assert found["false_border"]["share"] == found["missed_border"]["share"] == found["vi"] == 0


def test_the_first_point_of_a_simulation_has_the_settings_that_were_asked_for(run):
    line = "simulate --image image.tif --superpixels superpixels.tif --truth truth.tif --answers 0"
    assert run(f"{line} --merge-method mean --threshold 1")["false_merges"] > 1
