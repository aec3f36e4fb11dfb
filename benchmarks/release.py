"""Running a script in this checkout and in the first release, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from .common import DATA, ROOT

COMMIT = "64d438f"


@cache
def _built() -> Path:
    """That commit with its kernels compiled. ``ACTIVEEDGE_RELEASE`` names a folder to keep it."""
    default = Path(tempfile.gettempdir(), f"activeedge-{COMMIT}")
    folder = Path(os.environ.get("ACTIVEEDGE_RELEASE", default))
    if not any(folder.glob("napari_activeedge/graph/_scan*.so")):
        folder.mkdir(exist_ok=True)
        archive = subprocess.run(
            ["git", "archive", COMMIT], cwd=ROOT, check=True, capture_output=True
        )
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
        build = [sys.executable, "setup.py", "-q", "build_ext", "--inplace"]
        subprocess.run(build, cwd=folder, check=True)
    return folder


def in_both(task: str, *arguments: object) -> tuple[dict, dict]:
    """What a task of ``probes.py`` reports now, and at `COMMIT`."""
    found = []
    for root in (ROOT, _built()):
        command = [sys.executable, Path(__file__).with_name("probes.py"), task, *arguments]
        environment = os.environ | {"PYTHONPATH": str(root), "ACTIVEEDGE_DATA": str(DATA)}
        output = subprocess.check_output(list(map(str, command)), env=environment, cwd=root)
        found.append(json.loads(output))
    return found[0], found[1]
