"""The scripts in examples/ run, and print and write what they say."""

import ast
import csv
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_activeedge as ae

EXAMPLES = Path(__file__).parents[1] / "examples"
NAMES = sorted(script.stem for script in EXAMPLES.glob("*.py"))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run an example in an empty folder, and give the numbers of each line by its title."""

    def run(name):
        monkeypatch.chdir(tmp_path)
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        lines = (line.split(": ") for line in capsys.readouterr().out.splitlines())
        return {title: [float(n) for n in re.findall(r"[\d.]+", rest)] for title, rest in lines}

    return run


def test_answer_queries(run, tmp_path, activeedge_home):
    vi = {title: numbers[1] for title, numbers in run("answer_queries").items()}
    assert list(vi) == ["superpixels", "0 answers", "20 answers", "40 answers", "60 answers"]
    assert vi["0 answers"] < 0.5 * vi["superpixels"]
    assert vi["60 answers"] < 0.85 * vi["0 answers"]
    assert not [*tmp_path.iterdir(), *activeedge_home.rglob("*.activeedge")]


def test_train_and_segment(run, tmp_path):
    printed = run("train_and_segment")
    assert sum(printed["model"]) < 0.6 * sum(printed["superpixels"])
    titles = ("threshold 0.05", "model", "threshold 0.95")
    splits, merges = np.transpose([printed[title] for title in titles])
    assert splits[0] > splits[1] > splits[2]
    assert merges[0] < merges[1] < merges[2]
    assert [file.name for file in tmp_path.iterdir()] == ["cells.model"]


def test_proofread_and_export(run, tmp_path):
    printed = run("proofread_and_export")
    bodies, vi = printed["given"]
    assert vi > 0
    assert printed["undone"] == printed["given"]
    assert printed["merged"] == printed["exported"] == [bodies - 1, 0]

    ids, voxels = np.unique(tifffile.imread(tmp_path / "cells.tif"), return_counts=True)
    with (tmp_path / "cells.csv").open(encoding="utf-8-sig", newline="") as file:
        table = {int(row["body"]): int(row["voxels"]) for row in csv.DictReader(file)}
    assert table == dict(zip(ids.tolist(), voxels.tolist(), strict=True))


@pytest.mark.parametrize("name", NAMES)
def test_each_example_is_tested_and_uses_only_the_public_api(name):
    assert f"test_{name}" in globals()
    source = (EXAMPLES / f"{name}.py").read_text(encoding="utf-8")
    imports = [n for n in ast.walk(ast.parse(source)) if isinstance(n, ast.Import | ast.ImportFrom)]
    allowed = {"import napari_activeedge as ae", "import numpy as np"}
    assert set(map(ast.unparse, imports)) <= allowed
    assert set(re.findall(r"\bae\.(\w+)", source)) <= set(ae.__all__)
    assert ".engine" not in source
