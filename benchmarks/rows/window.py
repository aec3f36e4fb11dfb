"""From a key press or a click to the drawn frame, beside a bare slice change in napari.

Our window is 1366 × 768. The two have canvases of one size before our side views open, and take
turns. The bare one has no plugin: it holds the image and one labels layer, as arrays in memory.
Each time runs from sending the Qt event until the frame that shows the outcome has been swapped to
the screen; decisions are saved to disk as always. Without a presenter, this starts its own with
``xvfb-run``.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import numpy as np

from napari_activeedge.metrics import majority, node_overlaps
from napari_activeedge.session import Session, simulate

from ..common import load

ANSWERS = 1000
PRESSES = 60
EDITS = 9
FINISHED = 6
PEER = "a bare slice change in napari"


class Bench:
    """The panel on a session, and a bare viewer on the same volume."""

    def __init__(self, session: Session | None = None) -> None:
        import napari
        from qtpy.QtWidgets import QOpenGLWidget

        from napari_activeedge.gui.canvas.transform import WorldTransform
        from napari_activeedge.gui.launcher import dock

        self.random = np.random.default_rng(0)
        self.times: dict[str, list[float]] = defaultdict(list)
        self.round_time = 2.0  # an upper bound, lowered as rounds are seen to end sooner
        self.bare, self.viewer = None, napari.Viewer()
        self.panel = dock(self.viewer)
        self.controller = self.panel.controller
        self.canvas = self.panel.window().findChild(QOpenGLWidget)
        self.viewer.window.resize(1366, 768)
        if session:
            self.controller.attach(session.engine, WorldTransform.of_voxels(3, None), None)
            self.compare_with(self.engine.prepared.image, session.segmentation())
            self.panel.go_to("train")

    @property
    def engine(self):
        return self.controller.engine

    def compare_with(self, image: np.ndarray | Path, labels: np.ndarray | Path) -> None:
        """Open the bare viewer, on arrays or on the finest scale of two OME-Zarr images."""
        import napari
        import zarr
        from qtpy.QtTest import QTest

        image, labels = (
            zarr.open_array(v / "0") if isinstance(v, Path) else v for v in (image, labels)
        )
        self.bare = napari.Viewer()
        self.bare.add_image(image, contrast_limits=(0, 255))
        self.bare.add_labels(labels)
        self.bare_canvas = self.bare.window._qt_viewer.canvas.native
        self.bare.window.resize(1366, 768)
        self.rest()
        self.bare.window.resize(1366 - self.bare_canvas.width() + self.canvas.width(), 768)
        self.rest()
        self.bare.reset_view()
        self.panel.window().activateWindow()
        QTest.qWaitForWindowActive(self.panel.window())

    def close(self) -> None:
        self.viewer.close()
        if self.bare:
            self.bare.close()

    def wait(self, milliseconds: int) -> None:
        from qtpy.QtCore import QEventLoop, Qt, QTimer

        loop = QEventLoop()
        QTimer.singleShot(milliseconds, Qt.TimerType.PreciseTimer, loop.quit)
        loop.exec()

    @property
    def only_long_work(self) -> bool:
        """Whether all that runs is work that lasts for as long as the user goes on."""
        if not self.controller.is_open or "round" in self.engine.jobs.due:
            return False
        return self.engine.jobs.is_behind or self.panel.train_step.network.lane.busy

    def rest(self) -> None:
        self.wait(30)
        while self.panel.presenter.sight.awaits_frame or not (
            self.controller.idle or self.only_long_work
        ):
            self.wait(10)
        self.wait(30)

    def time(
        self,
        name: str,
        act: Callable[[], object],
        shown: Callable[[], bool],
        start: float | None = None,
    ) -> None:
        """Time ``act`` up to the first frame in which ``shown()`` holds."""
        from qtpy.QtCore import QEventLoop, QTimer

        loop, ends = QEventLoop(), []
        canvas = self.bare_canvas if name == "bare" else self.canvas

        def on_frame() -> None:
            if shown():
                ends.append(time.perf_counter())
                loop.quit()

        canvas.frameSwapped.connect(on_frame)
        start = start or time.perf_counter()
        act()
        if not ends:
            QTimer.singleShot(60_000, loop.quit)
            loop.exec()
        canvas.frameSwapped.disconnect(on_frame)
        if not ends:
            raise RuntimeError(f"{name}: nothing was drawn. {self.panel.status.message.text()}")
        self.times[name].append(ends[0] - start)

    def change_slice(self) -> None:
        self.rest()
        dims = self.bare.dims
        z = (dims.current_step[0] + 37) % dims.nsteps[0]
        self.time("bare", lambda: dims.set_current_step(0, z), lambda: True)

    def press(self, key: str) -> None:
        from qtpy.QtCore import Qt
        from qtpy.QtTest import QTest

        QTest.keyClick(self.canvas, getattr(Qt.Key, f"Key_{key}"))

    def click(self, voxel: np.ndarray) -> None:
        from qtpy.QtCore import QPoint, Qt
        from qtpy.QtTest import QTest

        camera = self.viewer.scene.camera
        offset = self.controller.canvas.transform.to_world(voxel)[1:] - camera.center[1:]
        y, x = offset * camera.zoom + np.divide(self.viewer.canvas.size, 2)
        QTest.mouseClick(self.canvas, Qt.MouseButton.LeftButton, pos=QPoint(round(x), round(y)))

    def answer(self, cells: np.ndarray, during_round: bool) -> None:
        presenter, solid = self.panel.presenter, self.panel.views.solid
        while solid.rendering is None or not presenter.sight.seen:  # all views are up
            self.wait(10)
        self.change_slice()
        name, due = "key", None
        if during_round:
            name, due = "key during a round", self._moment_in_a_round()
        before = presenter.query
        key = "Q" if cells[before.nodes[0]] != cells[before.nodes[1]] else "W"

        def shown() -> bool:
            last = presenter.query is None and self.engine.queries.asker is not None
            return last or presenter.query not in (None, before)

        self.time(name, lambda: self.press(key), shown, due)

    def _moment_in_a_round(self) -> float:
        """Start a round, and wait for a random moment before its result has been taken in.

        The key counts from that moment, even if the main thread is busy then.
        """
        rounds, ends = self.controller.rounds, []

        def note_end(busy: bool) -> None:
            if not busy:
                ends.append(time.perf_counter())

        rounds.busy_changed.connect(note_end)
        while True:
            ends.clear()
            start, delay = time.perf_counter(), self.random.uniform(0, self.round_time)
            self.controller.start_round()
            self.wait(int(1000 * delay) + 1)
            due = min(start + delay, time.perf_counter())
            if not ends or ends[0] > due:
                rounds.busy_changed.disconnect(note_end)
                return due
            self.round_time = 1.1 * (ends[0] - start)

    def move_threshold(self, value: float) -> None:
        self.change_slice()
        view, before = self.controller.canvas.bodies, self.engine.bodies
        self.time(
            "threshold",
            lambda: self.panel.train_step.threshold.setValue(value),
            lambda: view.table is not before and "preview" not in self.engine.jobs.due,
        )

    def edit(self) -> None:
        """Merge the two largest bodies of a slice and undo it; split the largest and undo that."""
        tools, view = self.panel.tools, self.controller.canvas.bodies
        z = int(self.random.integers(len(self.engine.prepared.labels)))
        self.viewer.dims.order = (0, 1, 2)
        self.viewer.dims.set_current_step(0, z)
        self.press("0")
        self.change_slice()
        nodes, bodies = self.engine.prepared.labels[z], self.engine.bodies
        by_area = np.argsort(-np.bincount(nodes.ravel()), kind="stable")[: len(np.unique(nodes))]
        alike = bodies[by_area] == bodies[by_area[0]]
        same_body = (by_area[bodies[by_area] == bodies[node]] for node in by_area)
        pairs = {
            "J": (by_area[0], by_area[~alike][0]),
            "K": next(members for members in same_body if len(members) > 1)[:2],
        }

        def changes(name: str, act: Callable[[], object]) -> None:
            self.change_slice()
            before = view.table
            self.time(name, act, lambda: view.table is not before)

        for key, pair in pairs.items():
            first, second = (np.r_[z, _deepest(nodes == node)] for node in pair)
            tools.select(0)  # or Merge would add the first click to the last round's body
            self.press(key)
            self.rest()  # Split opens the 3D view, which makes the canvas smaller
            self.press("0")
            self.click(first)
            if key == "J":
                changes("merge", lambda at=second: self.click(at))
            else:
                self.change_slice()
                self.time("plan", lambda at=second: self.click(at), lambda: bool(tools.proposal))
                changes("split", lambda: self.press("Return"))
            changes("undo", lambda: self.press("U"))

    def finish_rows(self, cells: np.ndarray) -> list[dict]:
        """Finish the largest bodies that have places left, each up to its last query."""
        tools, presenter, bodies = self.panel.tools, self.panel.presenter, self.engine.bodies
        self.times.clear()
        sizes = self.engine.graph.sizes
        labels = np.argsort(-np.bincount(bodies, sizes))
        roots = (int(np.argmax(sizes * (bodies == label))) for label in labels)
        for root in list(islice(filter(self.engine.queries.places_left, roots), FINISHED)):
            self.panel.action("select")()
            tools.select(root)
            self.change_slice()
            self.time("finish", self.panel.action("finish"), lambda: True)
            for _ in range(PRESSES // FINISHED):
                if presenter.query is None:
                    break
                self.answer(cells, during_round=False)
        return [
            self.row("Finish, to its first query", "finish"),
            self.row("key press to next query about one body (95th percentile)", "key", 95),
        ]

    def row(self, step: str, name: str, percentile: float = 50) -> dict:
        ours, bare = (np.percentile(self.times[key], percentile) for key in (name, "bare"))
        peer = PEER if percentile == 50 else f"{PEER} (95th percentile)"
        return {"step": step, "peer": peer, "ours_s": ours, "peer_s": bare}

    def edit_rows(self) -> list[dict]:
        self.panel.go_to("proofread")
        self.panel.action("select")()
        self.times.clear()
        for _ in range(EDITS):
            self.edit()
        steps = {"merge": "merge", "plan": "split, shown", "split": "split, confirmed"}
        steps["undo"] = "undo"
        return [self.row(step, name) for name, step in steps.items()]


def _deepest(mask: np.ndarray) -> tuple:
    from scipy.ndimage import distance_transform_cdt

    return np.unravel_index(
        distance_transform_cdt(np.pad(mask, 1))[1:-1, 1:-1].argmax(), mask.shape
    )


def measure() -> list[dict]:
    data = load("medulla")
    session = Session.create(data.image, superpixels=data.superpixels)
    simulate(session, data.truth, ANSWERS)
    prepared = session.engine.prepared
    cells = majority(node_overlaps(prepared.labels, data.truth, prepared.graph.n_nodes))
    bench = Bench(session)
    for press in range(2 * PRESSES):
        bench.answer(cells, during_round=press % 2 == 1)
    found = [
        bench.row("key press to next query, all views on (95th percentile)", "key", 95),
        bench.row("the same while a round runs", "key during a round", 95),
    ]
    bench.times.clear()
    (network := bench.panel.train_step.network).button.click()
    for _ in range(PRESSES // 3):
        bench.answer(cells, during_round=False)
    if not network.lane.busy:
        raise SystemExit("The network was done before the last key press.")
    found.append(bench.row("the same while a network trains", "key", 95))
    network.lane.cancel()
    bench.times.clear()
    for turn in range(EDITS):
        bench.move_threshold(0.3 + 0.07 * (turn % 6))
    found.append(bench.row("threshold change to redrawn preview", "threshold"))
    bench.move_threshold(0.5)
    found += bench.edit_rows()
    found += bench.finish_rows(cells)
    bench.close()
    return found


def rows() -> list[dict]:
    """Measure in a process of its own, whose autosaves and settings are thrown away."""
    with tempfile.TemporaryDirectory() as home:
        result = Path(home) / "rows.json"
        command = [sys.executable, "-m", __name__, str(result)]
        if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
            command = ["xvfb-run", "-a", "-s", "-screen 0 1366x768x24", *command]
        settings = {"ACTIVEEDGE_HOME": home, "NAPARI_CONFIG": str(Path(home) / "napari.yaml")}
        subprocess.run(command, env=os.environ | settings, check=True)
        return json.loads(result.read_text())


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(measure()))
