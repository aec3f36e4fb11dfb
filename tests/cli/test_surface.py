"""What programs that call the command rely on."""

import argparse
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from napari_activeedge import learning, superpixels
from napari_activeedge.cli import parser
from napari_activeedge.cli.console import Console
from napari_activeedge.learning.supervised import trainer
from napari_activeedge.registry import MERGE_METHODS, QUERY_RULES

IMAGE = (
    "image superpixels probabilities scribbles mask roi per-slice voxel-size axes membranes "
    "membrane-channel mito-channel invert no-invert segmentation find-tissue no-find-tissue "
    "flatten no-flatten traced membrane-model trust-model pretrained no-pretrained device"
)
GRAPH = (
    f"{IMAGE} link-slices shape-features superpixel-method superpixel-size superpixel-count "
    "superpixel-similarity rescale no-rescale align no-align"
)
BLOCKS = "block-shape workers scheduler"
MERGE = "threshold context no-context enclosed no-enclosed time-limit"
#: Released flags stay for ever: add to these, and never remove.
FLAGS = {
    "gui": f"{GRAPH} {BLOCKS}",
    "simulate": f"{GRAPH} {MERGE} merge-method truth answers proofread error-rate seed output "
    "model project strategy first-set goal batch errors unsure-rate network no-network json quiet "
    f"finish per-cell unlabelled check synapses seeds point-unit overwrite {BLOCKS}",
    "train": f"{GRAPH} {MERGE} merge-method truth project model seed method classifier epochs "
    "augment unlabelled network json quiet",
    "segment": f"{GRAPH} {MERGE} method model output {BLOCKS} project overwrite json quiet",
    "superpixels": f"{IMAGE} output method size count similarity seed overwrite json quiet",
    "probabilities": f"{IMAGE} output model network seed overwrite json quiet",
    "evaluate": "per-slice border unlabelled axes point-unit json quiet",
    "info": "axes voxel-size json quiet",
    "export": "output model neuroproof superpixel-table body-table answer-table contact-table "
    "meshes skeletons connection-table synapse-table methods bodies synapses point-unit hand-out "
    "roi mitochondria picture background overwrite json quiet",
    "add": "answers synapses seeds tracings point-unit json quiet",
    "merge": "output json quiet",
}


def options(command):
    actions = parser.build_parser()._actions
    (commands,) = (action for action in actions if isinstance(action, argparse._SubParsersAction))
    return commands.choices[command]._option_string_actions


@pytest.mark.parametrize("name", parser.COMMANDS)
def test_the_flags_are_those_released_and_documented(name):
    flags = {f"--{flag}" for flag in FLAGS[name].split()}
    assert set(options(name)) - {"-h", "--help"} == flags
    page = (Path(__file__).parents[2] / "docs" / "cli.md").read_text(encoding="utf-8")
    assert flags <= set(re.findall(r"--[a-z-]+", page))


@pytest.mark.parametrize(
    ("name", "flag", "choices"),
    [
        ("simulate", "--strategy", QUERY_RULES),
        ("simulate", "--first-set", learning.FIRST_SETS),
        ("simulate", "--goal", learning.GOALS),
        ("train", "--method", trainer.TRAINING_METHODS),
        ("train", "--classifier", trainer.CLASSIFIERS),
        ("segment", "--method", MERGE_METHODS),
        ("superpixels", "--method", superpixels.settings.SUPERPIXEL_METHODS),
    ],
)
def test_every_method_of_the_library_can_be_chosen(name, flag, choices):
    assert set(options(name)[flag].choices) == set(choices)


def run_without(modules, *words):
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({modules.split()}));"
        "from napari_activeedge.cli import main; sys.exit(main())"
    )
    return subprocess.run([sys.executable, "-c", script, *words], capture_output=True, check=True)


def test_help_loads_no_library():
    assert b"--strategy" in run_without("numpy scipy tqdm napari", "simulate", "--help").stdout


def test_a_simulation_needs_no_qt_and_prints_only_json(data):
    words = ["simulate", "--image", data / "image.tif", "--truth", data / "truth.h5"]
    run = run_without("napari qtpy magicgui PyQt5 PyQt6", *words, "--answers", "3", "--json")
    assert json.loads(run.stdout)["answers"] == 3


def test_the_window_gets_the_opened_inputs(command, monkeypatch):
    calls = []
    monkeypatch.setattr("napari_activeedge.cli.window._check_display", lambda: None)
    monkeypatch.setattr("napari_activeedge.gui.launch", lambda **given: calls.append(given))
    assert command("new.activeedge INPUTS --per-slice --roi :4,:,10:")[0] == 0
    (given,) = calls
    assert (given["project"], given["options"].per_slice) == ("new.activeedge", True)
    assert given["inputs"].image.shape == given["inputs"]["superpixels"].shape == (4, 80, 62)


@pytest.mark.parametrize(
    ("terminal", "quiet", "shown"),
    [
        (True, False, r"\rMeasuring: +38%.*3/8.*"),
        (False, False, "Measuring: 3/8\n"),
        (True, True, ""),
    ],
)
def test_progress_suits_a_terminal_and_a_log(monkeypatch, terminal, quiet, shown):
    class Screen(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr("sys.stderr", screen := Screen())
    monkeypatch.setattr("napari_activeedge.cli.console._LOG_SECONDS", 0)
    with Console(quiet) as console:
        console.progress("Measuring", 3, 8)
    assert re.fullmatch(shown, screen.getvalue())
