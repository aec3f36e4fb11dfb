"""What `make run` and scripts/run.py install and start. No program is really run, except make."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


class Machine:
    """Records the commands of scripts/run.py. Those that hold a word in ``statuses`` fail."""

    def __init__(self, venv):
        self.venv, self.statuses, self.commands = venv, {}, []

    def call(self, command):
        line = " ".join(command)
        self.commands.append(line)
        if command[1:3] == ["-m", "venv"]:
            for name in ("bin/python", "bin/pip", "Scripts/python.exe", "Scripts/pip.exe"):
                (self.venv / name).parent.mkdir(parents=True, exist_ok=True)
                (self.venv / name).touch()
        return next((status for word, status in self.statuses.items() if word in line), 0)

    def run(self, *words):
        self.commands.clear()
        main = runpy.run_path(str(ROOT / "scripts" / "run.py"))["main"]
        return main(["--venv", str(self.venv), *words])

    @property
    def installs(self):
        return [line for line in self.commands if " pip install " in line]


@pytest.fixture
def machine(tmp_path, monkeypatch):
    made = Machine(tmp_path / "env")
    monkeypatch.setattr(subprocess, "call", made.call)
    return made


def test_it_installs_only_the_window_and_only_once(machine):
    assert machine.run() == 0
    assert [line.rpartition("--editable ")[2] for line in machine.installs] == [f"{ROOT}[qt]"]
    assert machine.run("--image", "a stack.tif") == 0
    assert len(machine.commands) == 1
    assert machine.commands[0].endswith(" gui --image a stack.tif")


def test_a_new_version_is_installed_with_the_same_binding(machine):
    machine.run("--qt", "pyqt6")
    os.utime(machine.venv / "built", (0, 0))
    machine.run()
    assert machine.installs[0].endswith("[pyqt6]")


def test_an_optional_part_that_fails_is_named_and_tried_again(machine, capsys):
    machine.statuses = {"torch>=": 1}
    assert machine.run("--extras", "formats,network") == 0
    assert machine.commands[-1].endswith(" gui")
    assert "without the extra 'network'" in capsys.readouterr().err
    machine.run("--extras", "formats,network")
    assert ["torch>=" in line for line in machine.installs] == [True]


@pytest.mark.parametrize(
    ("words", "library"),
    [
        (["--image", "brain.nii.gz"], "nibabel"),
        (["--image=volume.n5:raw"], "tensorstore"),
        (["--image", "layer"], "tensorstore"),
        (["--image", "a.tif", "--membrane-model", "unet.zip"], "bioimageio.core"),
    ],
)
def test_an_argument_brings_the_part_that_it_needs(machine, tmp_path, monkeypatch, words, library):
    monkeypatch.chdir(tmp_path)
    Path("layer").mkdir()
    Path("layer/info").touch()
    machine.run(*words)
    assert [library in line for line in machine.installs] == [False, True]


def test_without_a_display_only_the_sample_is_simulated(machine):
    machine.statuses = {" gui": 3}
    assert machine.run() == 0
    assert machine.commands[-1].endswith(" simulate")
    assert machine.run("--image", "a.tif") == 3


def test_on_windows_a_failure_names_the_compiler_and_is_tried_again(machine, monkeypatch):
    machine.statuses = {"--editable": 1}
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        with pytest.raises(SystemExit, match="Build Tools for Visual Studio"):
            machine.run()
        machine.statuses = {}
        machine.run()
    assert machine.installs[0].startswith(str(machine.venv / "Scripts" / "python.exe"))
    assert machine.commands[-1] == f"{machine.venv / 'Scripts' / 'activeedge.exe'} gui"


@pytest.mark.parametrize(("version", "advice"), [((3, 9), "3.11 or later"), ((3, 14), "Intel Mac")])
def test_a_python_that_cannot_work_is_refused_at_once(machine, monkeypatch, version, advice):
    with monkeypatch.context() as patch:
        patch.setattr("platform.machine", lambda: "x86_64")
        patch.setattr(sys, "platform", "darwin")
        patch.setattr(sys, "version_info", version)
        with pytest.raises(SystemExit, match=advice):
            machine.run()
    assert not machine.commands


@pytest.mark.skipif(not shutil.which("make"), reason="there is no make")
@pytest.mark.parametrize("goal", ["run", "setup", "test", "lint"])
def test_make_installs_everything_except_to_run(tmp_path, goal):
    (tmp_path / "binding").write_text("pyqt6\n")
    # Only PATH, so that a make which runs these tests does not pass on its own variables.
    plan = subprocess.check_output(
        ["make", "--dry-run", goal, f"VENV={tmp_path}"],
        cwd=ROOT,
        env={"PATH": os.environ["PATH"]},
        text=True,
    )
    assert ("[pyqt6,formats,network,packages,test,dev]" in plan) == (goal != "run")
    assert ("cpu_torch.py" in plan) == (goal != "run")
