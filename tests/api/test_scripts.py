"""Scripts as users write them."""

import subprocess
import sys

SCRIPT = """
import napari_activeedge as ae

with open("runs.txt", "a") as runs:
    runs.write("run\\n")
image = ae.synthetic((8, 64, 64)).image
with ae.Session.create(image, autosave=False) as session:
    ae.segment_blockwise(image, session.model(), "out.ome.zarr", block_shape=(8, 64, 32), workers=1)
"""


def test_workers_do_not_run_a_script_without_a_main_guard_again(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True, timeout=600)
    assert (tmp_path / "runs.txt").read_text() == "run\n"
    assert (tmp_path / "out.ome.zarr").is_dir()
