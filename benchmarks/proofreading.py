"""Proofreading a gigavoxel in the real window, under a limit of 4 GB that the system enforces.

``python -m benchmarks.proofreading [FOLDER]`` writes its tables in docs/benchmarks.md, on Linux.
The volume and its project take about 5 GB in the folder, and are used again if they are there.
"""

import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path

import numpy as np

import napari_activeedge as ae

from .blockwise import gigavoxel_project
from .common import DATA, hardware, load, markdown_table, unseen_weights, write_section
from .mirror import mirrored
from .rows import seconds
from .rows.window import Bench

LIMIT = 4 * 10**9
ANSWERS = 100


def _state(engine) -> list:
    return [engine.answers, engine.history.cursor, zlib.crc32(engine.bodies.tobytes())]


def _peak() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


class _Cells:
    """The true cell of any node, from the truth of medulla, mirrored as the image is."""

    def __init__(self, prepared) -> None:
        self.prepared, self.truth = prepared, load("medulla").truth

    def __getitem__(self, node: int) -> int:
        box = tuple(map(slice, *self.prepared.graph.regions.boxes[node].reshape(2, 3)))
        return np.bincount(mirrored(self.truth, box)[self.prepared.labels[box] == node]).argmax()


def _error(labels: Path) -> float:
    """The VI of the corner that is medulla itself."""
    truth = load("medulla").truth
    return ae.evaluate(ae.open_volume(labels).data[tuple(map(slice, truth.shape))], truth)["vi"]


def _opened(bench: Bench, path: Path) -> float:
    """The time from asking for a project to the first frame of its query."""
    start = time.perf_counter()
    bench.panel.projects.open(path)
    while not (
        bench.controller.is_open
        and bench.engine.project.path == path
        and bench.panel.presenter.query
    ):
        bench.wait(5)
    while bench.panel.presenter.sight.awaits_frame:
        bench.wait(1)
    return time.perf_counter() - start


def work(folder: Path) -> None:
    """Open, answer, edit and undo; report; and die."""
    bench, path = Bench(), folder / "work.activeedge"
    _opened(bench, folder / "medulla.activeedge")
    bench.controller.detach()
    found = {"medulla": _opened(bench, folder / "medulla.activeedge"), "open": _opened(bench, path)}
    engine = bench.engine
    bench.compare_with(folder / "in.ome.zarr", folder / "out.ome.zarr")
    engine.editor.use_model(None)
    engine.editor.configure(keep_bodies=False)
    bench.panel.go_to("train")
    cells = _Cells(engine.prepared)
    for _ in range(ANSWERS):
        bench.answer(cells, during_round=False)
    found["key"] = bench.row("", "key", 95)
    bench.panel.go_to("proofread")
    bench.panel.action("select")()
    bench.edit()
    found["edits"] = {name: bench.times[name][0] for name in ("merge", "split", "undo")}
    found["finish"] = bench.finish_rows(cells)[1]
    bench.panel.action("select")()
    box = engine.graph.regions.boxes[node := int(engine.graph.sizes.argmax())].reshape(2, 3)
    voxels = np.argwhere(engine.prepared.labels[tuple(map(slice, *box))] == node) + box[0]
    cut = engine.editor.plan_cut(voxels[:9], voxels[-9:])
    found["edits"]["cut"] = seconds(
        lambda: bench.controller.decide(lambda: engine.editor.commit(cut))
    )
    bench.press("U")
    engine.editor.redo()
    found |= {"state": _state(engine), "peak": _peak()}
    (folder / "work.json").write_text(json.dumps(found))
    os.kill(os.getpid(), signal.SIGKILL)


def recover(folder: Path) -> None:
    bench = Bench()
    bench.controller.pause()
    with ae.Session.open(folder / "work.activeedge") as session:
        found = {"state": _state(session.engine)}
    _opened(bench, folder / "work.activeedge")
    engine, output = bench.engine, folder / "export.ome.zarr"
    bench.controller.pause()
    write, bodies = engine.reports.plan_export(output, "labels"), engine.bodies
    found["export"] = seconds(write)
    written = ae.open_volume(output).data[333]
    found["exported"] = bool(np.array_equal(written, bodies[engine.prepared.labels[333]]))
    (folder / "recover.json").write_text(json.dumps(found | {"peak": _peak()}))
    bench.close()


def _in_a_window(step: str, folder: Path) -> dict:
    (result := folder / f"{step}.json").unlink(missing_ok=True)
    limited = ["prlimit", f"--data={LIMIT}", sys.executable, "-m", __spec__.name, folder, step]
    settings = {"ACTIVEEDGE_HOME": folder / "home", "NAPARI_CONFIG": folder / "napari.yaml"}
    command = ["xvfb-run", "-a", "-s", "-screen 0 1366x768x24", *limited]
    subprocess.run(command, env=os.environ | settings, check=False)
    return json.loads(result.read_text())


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    gigavoxel_project(folder)
    if not (small := folder / "medulla.activeedge").exists():
        given = DATA / "medulla/superpixels.h5"
        ae.Session.create(DATA / "medulla/image", superpixels=given, path=small).close()
    with ae.Session.open(folder / "whole.activeedge") as session:
        session.save_as(folder / "work.activeedge", overwrite=True)
    first, second = _in_a_window("work", folder), _in_a_window("recover", folder)
    if first["state"] != second["state"] or not second["exported"]:
        raise SystemExit("Something was lost, or the export is not the preview.")
    ours, bare = first["key"]["ours_s"], first["key"]["peer_s"]
    finish, bare_then = first["finish"]["ours_s"], first["finish"]["peer_s"]
    rows = [
        [
            "opening, to the first query's frame",
            f"{first['open']:.1f} s, {first['open'] / first['medulla']:.1f} × medulla's",
        ],
        [
            f"key press to next query, 95th percentile of {ANSWERS}",
            f"{1000 * ours:.0f} ms, {ours / bare:.2f} × a bare slice change",
        ],
        [
            "the same while finishing the largest bodies",
            f"{1000 * finish:.0f} ms, {finish / bare_then:.2f} × a bare slice change",
        ],
        [", ".join(first["edits"]), ", ".join(f"{s:.2f} s" for s in first["edits"].values())],
        ["lost by a kill after those", "nothing"],
        ["export as OME-Zarr", f"{second['export']:.0f} s"],
        [
            "VI in the first 250³: the model's own bodies, and the export",
            ", ".join(f"{_error(folder / f'{name}.ome.zarr'):.2f}" for name in ("out", "export")),
        ],
        [
            "peak resident memory, the bare viewer included",
            f"{max(first['peak'], second['peak']) / 1e9:.2f} GB",
        ],
    ]
    table = markdown_table(["the window on that project", "measured"], rows)
    write_section("proofreading-window", f"{table}\n\nMeasured on {hardware()}.")


if __name__ == "__main__":
    if len(sys.argv) > 2:
        {"work": work, "recover": recover}[sys.argv[2]](Path(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory() as scratch, unseen_weights("medulla"):
            main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch).resolve())
