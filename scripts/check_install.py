"""Checks an installed package as a user meets it. Run it with that environment's Python."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile

HEAVY = {"napari", "numpy", "qtpy", "scipy", "sklearn"}
BINDINGS = ("PyQt5", "PyQt6", "PySide2", "PySide6")


def check_manifest() -> None:
    from npe2 import PluginManifest

    already = set(sys.modules)
    offered = PluginManifest.from_distribution("napari-activeedge").contributions
    assert [widget.display_name for widget in offered.widgets] == ["ActiveEdge"]
    assert offered.readers
    assert offered.sample_data
    assert not HEAVY & (set(sys.modules) - already), "loading the manifest imports too much"


def check_network() -> None:
    import napari_activeedge as ae

    image = ae.synthetic((96, 96)).image
    assert ae.membrane_probabilities(image, options=ae.Options(pretrained=True)).max() > 200


def check_simulate() -> None:
    command = shutil.which("activeedge", path=sysconfig.get_path("scripts"))
    assert command, "the activeedge command is not installed"
    environment = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY")}
    with tempfile.TemporaryDirectory() as folder:
        environment["ACTIVEEDGE_HOME"] = folder
        for arguments in (
            ["simulate", "--answers", "30", "--output", "bodies.tif"],
            ["info", "bodies.tif", "--json"],
        ):
            output = subprocess.check_output([command, *arguments], cwd=folder, env=environment)
    assert json.loads(output)["axes"] == "zyx"


if __name__ == "__main__":
    if "--no-binding" in sys.argv:
        assert not any(map(importlib.util.find_spec, BINDINGS)), "a Qt binding was installed"
    check_manifest()
    check_network()
    check_simulate()
    print("The installed package offers its plugin and runs simulate.")
