"""Installs PyTorch's CPU build where the default one would bring 5 GB for a card that is absent.

Run it with the environment's Python, before the extra ``network``. An argument names a further
index to look in. It never fails, because the default build works too.
"""

import shutil
import subprocess
import sys


def main(index: str = "") -> None:
    # On other systems the default build is the small one.
    if sys.platform != "linux" or shutil.which("nvidia-smi"):
        return
    pip = [sys.executable, "-m", "pip", "install", "--disable-pip-version-check"]
    if index:
        pip += ["--extra-index-url", index]
    if subprocess.call([*pip, "torch==2.13.0+cpu"]):
        print("Found no CPU build of PyTorch (see TORCH_INDEX), so the default one is installed.")


if __name__ == "__main__":
    main(*sys.argv[1:])
