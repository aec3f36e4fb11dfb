"""Take the guide's pictures, by working through it on the synthetic sample.

Run ``sh scripts/with_display.sh .venv/bin/python scripts/guide_pictures.py``. The answers
are simulated from the sample's truth.
"""

import os
import tempfile
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[1] / "docs" / "images"


class Tour:
    """The window at 1366 × 768, and someone who presses its keys."""

    def __init__(self) -> None:
        import napari

        from napari_activeedge.gui.launcher import dock

        self.viewer = napari.Viewer()
        self.panel = dock(self.viewer)
        self.controller, self.window = self.panel.controller, self.panel.window()
        self.window.setGeometry(0, 0, 1366, 768)
        self.window.activateWindow()
        self.wait()

    def wait(self, pauses: int = 1) -> None:
        from qtpy.QtTest import QTest

        for _ in range(pauses):
            QTest.qWait(300)
            while not self.controller.idle:
                QTest.qWait(20)

    def key(self, name: str) -> None:
        from qtpy.QtCore import Qt
        from qtpy.QtTest import QTest

        QTest.keyClick(self.controller.gl_widget, getattr(Qt.Key, f"Key_{name}"))
        self.wait()

    def do(self, action: str) -> None:
        self.panel.action(action)()
        self.wait()

    def go_to(self, step: str) -> None:
        self.panel.go_to(step)
        self.wait()

    def answer(self, truth: np.ndarray, count: int) -> None:
        from napari_activeedge.metrics import majority, node_overlaps

        engine = self.controller.engine
        cells = majority(node_overlaps(engine.prepared.labels, truth, engine.graph.n_nodes))
        for _ in range(count):
            first, second = cells[list(self.panel.presenter.query.nodes)]
            self.key("N" if min(first, second) < 0 else "Q" if first != second else "W")

    def picture(self, name: str) -> None:
        from PIL import Image
        from qtpy.QtWidgets import QDialog

        for notice in self.window.findChildren(QDialog):
            notice.hide()
        self.wait(3)
        path = FOLDER / f"{name}.png"
        self.window.screen().grabWindow(self.window.winId()).save(str(path))
        small = Image.open(path).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
        small.save(path, optimize=True)


def is_well_inside(voxel: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """Whether a view of the voxel has image on all sides."""
    return bool((np.abs(np.divide(voxel, shape) - 0.5) < 0.28).all())


def main() -> None:
    tour = Tour()
    panel = tour.panel
    panel.image_step.sample.click()
    image, truth = (tour.viewer.layers[f"synthetic {name}"].data for name in ("image", "truth"))
    tour.picture("guide-image")
    tour.do("go_on")
    tour.picture("guide-superpixels")
    tour.do("start")
    tour.answer(truth, 20)
    while (shot := panel.presenter.shot).axis != 0 or not is_well_inside(shot.centre, truth.shape):
        tour.answer(truth, 1)
    tour.picture("window")
    tour.key("0")
    tour.picture("guide-result")

    tour.go_to("proofread")
    tour.answer(truth, 12)
    tour.do("select")
    tour.do("3d")
    tour.wait(2)
    table = panel.proofread_step.table
    table.chosen.emit([table.bodies.node(0)])
    tour.picture("guide-proofread")
    tour.do("3d")
    tour.go_to("export")
    tour.picture("guide-export")

    tour.go_to("image")
    tour.controller.detach()
    tour.viewer.layers.clear()
    thick = tour.viewer.add_image(image[::4], name="thick sections", scale=(4, 1, 1))
    panel.image_step.pickers["image"].value = thick
    tour.do("start")
    shape = thick.data.shape
    while (shot := panel.presenter.shot).facing is None or not is_well_inside(shot.centre, shape):
        tour.key("N")
    tour.picture("guide-sections")
    tour.viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ |= {"ACTIVEEDGE_HOME": home, "NAPARI_CONFIG": str(Path(home) / "napari.yaml")}
        os.environ["ACTIVEEDGE_AUTHOR"] = "me"
        main()
