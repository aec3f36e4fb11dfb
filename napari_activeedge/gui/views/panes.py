"""The widgets that draw one slice, and the meshes."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QImage, QPainter, QPen
from qtpy.QtWidgets import QWidget

from ...pipeline import PreparedImage
from ...session import Angle, Rendering, Solids
from ..canvas.lazy_labels import YELLOW
from .planes import Pane, plane_picture

#: Screen pixels that the mouse may move during a click.
_SLACK = 4
_DOT_RADIUS = 3.5


class _View(QWidget):
    #: The user went to this voxel.
    chosen = Signal(object)

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.title = ""
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def paintEvent(self, event: Any) -> None:
        painter = QPainter(self)
        painter.fillRect(self.rect(), QColor("black"))
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        self._paint(painter)
        if self.title:
            metrics = self.fontMetrics()
            box = QRectF(0, 0, metrics.horizontalAdvance(self.title) + 8, metrics.height() + 2)
            painter.fillRect(box, QColor(0, 0, 0, 170))
            painter.setPen(QColor("white"))
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, self.title)
        painter.end()

    def _paint(self, painter: QPainter) -> None:
        raise NotImplementedError


class PlaneView(_View):
    """A slice through ``point``, which a click or the wheel moves."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.pane: Pane | None = None
        self.picture: NDArray[np.uint8] | None = None
        self._wheel = 0

    def clear(self) -> None:
        self.pane, self.picture, self.title = None, None, ""
        self.update()

    def show_slice(
        self,
        prepared: PreparedImage,
        marks: NDArray | None,
        pane: Pane,
        point: NDArray[np.integer],
        steps: NDArray[np.float64],
        ghosts: tuple[int, ...],
    ) -> None:
        """``steps`` are the screen pixels of a voxel along z, y and x."""
        self.pane, self._point, self._shape = pane, point, np.array(prepared.labels.shape)
        self.index = index = int(point[pane.axis]) + pane.shift
        self._axes = axes = [axis for axis in range(3) if axis != pane.axis]
        self.steps = steps[axes]
        self.picture, self.title = None, "No section here"
        if 0 <= index < self._shape[pane.axis]:
            half = np.array([self.height(), self.width()]) / 2 / self.steps
            # Near an edge of the image, show more of it rather than of the black beyond.
            margin = np.minimum(0.6 * half, self._shape[axes] / 2)
            self._corner = np.clip(point[axes] + 0.5, margin, self._shape[axes] - margin) - half
            self._low = np.maximum(self._corner, 0).astype(int)
            key: list[int | slice] = list(
                map(slice, self._low, (self._corner + 2 * half + 1).astype(int))
            )
            key.insert(pane.axis, index)
            others = tuple(z for z in ghosts if z != index and pane.section)
            self.picture = plane_picture(prepared, None if pane.bare else marks, tuple(key), others)
            lost = prepared.gaps is not None and prepared.gaps[tuple(key)].all()
            self.title = pane.title(index) + " (lost)" * bool(lost)
        self.update()

    def pixel(self, voxel: NDArray[np.integer]) -> QPointF:
        """Where the middle of a voxel shows."""
        y, x = (voxel[self._axes] + 0.5 - self._corner) * self.steps
        return QPointF(x, y)

    def _paint(self, painter: QPainter) -> None:
        if self.picture is None:
            return
        y, x = (self._low - self._corner) * self.steps
        height, width = self.picture.shape[:2] * self.steps
        painter.drawImage(QRectF(x, y, width, height), _image(self.picture))
        radius = min(self.width(), self.height()) / 6
        painter.setPen(QPen(QColor(255, 255, 255, 220), 2, Qt.PenStyle.DotLine))
        painter.drawEllipse(self.pixel(self._point), radius, radius)

    def mousePressEvent(self, event: Any) -> None:
        if self.picture is not None and self.pane is not None:
            place = np.array([event.pos().y(), event.pos().x()]) / self.steps + self._corner
            self._go_to(np.insert(place.astype(int), self.pane.axis, self.index))

    def wheelEvent(self, event: Any) -> None:
        self._wheel += event.angleDelta().y()
        notches = int(self._wheel / 120)
        self._wheel -= 120 * notches
        if notches and self.pane is not None:
            self._go_to(self._point + notches * (np.arange(3) == self.pane.axis))

    def _go_to(self, voxel: NDArray[np.integer]) -> None:
        self.chosen.emit(np.clip(voxel, 0, self._shape - 1))


class SolidView(_View):
    """Meshes with a point marked. Dragging turns them, the wheel zooms, and a click goes there."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.angle = Angle()
        self.solids: Solids | None = None
        self.rendering: Rendering | None = None
        self.point = self.focus = np.zeros(3, int)
        #: Voxels to mark over the meshes, each with its colour; and voxels to join by a line.
        self.dots: list[tuple[NDArray, str]] = []
        self.line: NDArray = np.empty((0, 3))
        self._grip: tuple[Any, Angle] | None = None
        self._dragged = False
        self.setToolTip("Drag to turn, scroll to zoom, click to go there")

    def show_solids(
        self, solids: Solids | None, rendering: Rendering | None, title: str = "3D"
    ) -> None:
        self.solids, self.rendering, self.title = solids, rendering, title
        self.update()

    def _paint(self, painter: QPainter) -> None:
        size = self.height(), self.width()
        if self.solids is None:
            return
        if self.rendering is None or self.rendering.vertices.shape != size:
            self.rendering = self.solids.render(size, self.angle, self.focus)
        painter.drawImage(0, 0, _image(self.rendering.picture))
        painter.setPen(QPen(QColor(YELLOW), 2))
        for start, end in pairwise(map(self._pixel, self.line)):
            painter.drawLine(start, end)
        painter.setPen(QPen(QColor("black"), 1))
        for voxel, colour in self.dots:
            painter.setBrush(QColor(colour))
            painter.drawEllipse(self._pixel(voxel), _DOT_RADIUS, _DOT_RADIUS)
        painter.setBrush(Qt.BrushStyle.NoBrush)
        for colour, width in (("black", 4), ("white", 2)):
            painter.setPen(QPen(QColor(colour), width))
            painter.drawEllipse(self._pixel(self.point), 6, 6)

    def _pixel(self, voxel: NDArray) -> QPointF:
        assert self.rendering is not None
        y, x = self.rendering.pixel(voxel)
        return QPointF(x, y)

    def _turn_to(self, angle: Angle) -> None:
        self.angle, self.rendering = angle, None
        self.update()

    def mousePressEvent(self, event: Any) -> None:
        self._grip, self._dragged = (event.pos(), self.angle), False

    def mouseMoveEvent(self, event: Any) -> None:
        if self._grip is not None:
            moved, (turn, tilt, zoom) = event.pos() - self._grip[0], self._grip[1]
            self._dragged |= moved.manhattanLength() > _SLACK
            if self._dragged:
                self._turn_to(Angle(turn + moved.x() / 100, tilt - moved.y() / 100, zoom))

    def mouseReleaseEvent(self, event: Any) -> None:
        self._grip, at = None, event.pos()
        if self._dragged or self.solids is None or self.rendering is None:
            return
        vertex = self.rendering.vertices[at.y(), at.x()] if self.rect().contains(at) else -1
        if vertex >= 0:
            # A voxel within the surface, so that the slice there shows the body.
            solids = self.solids
            inward = -solids.normals[vertex] * solids.spacing.min() / solids.spacing
            self.chosen.emit(np.rint(solids.vertices[vertex] + inward).astype(int))

    def wheelEvent(self, event: Any) -> None:
        zoom = self.angle.zoom * 1.25 ** (event.angleDelta().y() / 120)
        self.focus = self.point
        self._turn_to(self.angle._replace(zoom=float(np.clip(zoom, 1, 8))))


def _image(rgb: NDArray[np.uint8]) -> QImage:
    height, width = rgb.shape[:2]
    pixels = rgb.tobytes()
    image = QImage(pixels, width, height, 3 * width, QImage.Format.Format_RGB888)
    return image.convertToFormat(QImage.Format.Format_RGB32)
