"""A user at the real window: keys and mouse go in as Qt events."""

from functools import partial

import numpy as np
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog, QOpenGLWidget

from napari_activeedge.gui.widget import STEPS
from napari_activeedge.metrics import majority, node_overlaps
from napari_activeedge.session import Blocks

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
SHIFT, CTRL = Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.ControlModifier
IN_PROCESS = partial(Blocks, (8, 40, 56), 0)


def tiles(depth=8):
    """Nine square cells, 32 pixels wide, of four superpixels each: (image, superpixels, truth)."""
    y, x = np.indices((96, 96))
    membrane = np.isin(y % 32, (0, 31)) | np.isin(x % 32, (0, 31))
    planes = np.where(membrane, 30, 200), y // 16 * 6 + x // 16 + 1, y // 32 * 3 + x // 32 + 1
    image, superpixels, truth = (np.stack([p] * depth) if depth else p for p in planes)
    noise = np.random.default_rng(0).integers(0, 12, image.shape)
    return (image + noise).astype(np.uint8), superpixels.astype(np.uint16), truth.astype(np.uint8)


class User:
    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self.qtbot, self.monkeypatch = viewer, qtbot, monkeypatch
        self.open_panel()

    def open_panel(self):
        self.dock, self.panel = self.viewer.window.add_plugin_dock_widget("napari-activeedge")
        self.controller = self.panel.controller
        self.window = self.panel.window()
        self.window.resize(1100, 600)  # small, because software drawing is what tests wait for
        self.canvas = self.window.findChild(QOpenGLWidget)
        self.window.activateWindow()
        self.qtbot.waitUntil(self.window.isActiveWindow, timeout=120_000)
        self.wait()

    def close_panel(self):
        self.viewer.window.remove_dock_widget(self.dock)

    @property
    def engine(self):
        return self.controller.engine

    @property
    def query(self):
        return self.panel.presenter.query

    @property
    def message(self):
        return self.panel.status.message.text()

    @property
    def preview(self):
        return np.asarray(self.controller.canvas.preview_layer.data)

    def overlay(self):
        """The slice of the query layer that napari has been given to draw."""
        return self.controller.canvas.overlay_layer._slice.image.raw

    def wait(self):
        QApplication.processEvents()
        sight = self.panel.presenter.sight
        self.qtbot.waitUntil(
            lambda: self.controller.idle and not sight.awaits_frame, timeout=120_000
        )

    def look(self):
        """Wait until a query that has just come up has been seen, but for nothing else."""
        presenter = self.panel.presenter
        self.qtbot.waitUntil(lambda: presenter.sight.seen or not presenter.query, timeout=120_000)

    def settle(self):
        self.wait()
        with self.qtbot.waitSignal(self.controller.settled, timeout=120_000):
            self.controller.touch()

    def finish(self):
        """Also wait for what starts only once the user pauses: meshes, measures and the table."""
        self.settle()
        self.settle()
        self.wait()

    def key(self, name, modifiers=PLAIN, wait=True):
        if not wait:
            self.look()
        QTest.keyClick(self.canvas, getattr(Qt.Key, f"Key_{name}"), modifiers)
        if wait:
            self.wait()

    def push(self, button, wait=True):
        assert button.isVisible()
        assert button.isEnabled()
        QTest.mouseClick(button, LEFT)
        if wait:
            self.wait()

    def step(self, name):
        bar = self.panel.tabs.tabBar()
        QTest.mouseClick(bar, LEFT, pos=bar.tabRect(STEPS.index(name)).center())
        self.wait()
        assert self.panel.presenter.step == name

    def file(self, button, path, wait=True):
        """Push a button, and name ``path`` in the dialog that it opens."""
        for dialog in ("getSaveFileName", "getOpenFileName"):
            self.monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
        self.push(button, wait)

    def start(self, image, superpixels, **placing):
        self.viewer.add_image(image, name="em", **placing)
        self.viewer.add_labels(superpixels, name="superpixels", **placing)
        self.push(self.panel.image_step.next)
        assert self.panel.presenter.step == "train", self.message

    def answer(self, truth, count):
        labels = self.engine.prepared.labels
        cells = majority(
            node_overlaps(labels, truth.reshape(labels.shape), self.engine.graph.n_nodes)
        )
        for _ in range(count):
            first, second = cells[list(self.query.nodes)]
            self.key("N" if min(first, second) < 0 else "Q" if first != second else "W")

    def click(self, position, modifiers=PLAIN):
        self.drag(position, modifiers=modifiers)

    def hover(self, position):
        camera, none = self.viewer.scene.camera, Qt.MouseButton.NoButton
        offset = (np.array(position) - camera.center[1:]) * camera.zoom
        point = QPointF(*(offset + np.divide(self.viewer.canvas.size, 2))[::-1])
        move = QMouseEvent(QEvent.Type.MouseMove, point, point, none, none, PLAIN)
        self.qtbot.wait(15)  # napari drops moves that come faster
        QApplication.sendEvent(self.canvas, move)
        self.qtbot.wait(15)
        self.wait()

    def drag(self, *positions, modifiers=PLAIN):
        """Press, move and release at world positions of the slice on show, as (y, x)."""
        camera = self.viewer.scene.camera
        offsets = (np.array(positions) - camera.center[1:]) * camera.zoom
        points = [QPointF(x, y) for y, x in offsets + np.divide(self.viewer.canvas.size, 2)]
        assert all(self.canvas.rect().contains(point.toPoint()) for point in points)
        QTest.mousePress(self.canvas, LEFT, modifiers, points[0].toPoint())
        for point in points[1:]:
            self.qtbot.wait(15)  # napari drops moves that come faster
            kind, none = QEvent.Type.MouseMove, Qt.MouseButton.NoButton
            move = QMouseEvent(kind, point, point, none, LEFT, modifiers)
            QApplication.sendEvent(self.canvas, move)
            self.qtbot.wait(15)
        QTest.mouseRelease(self.canvas, LEFT, modifiers, points[-1].toPoint())
        self.wait()
