"""The mouse on the canvas: clicks, strokes, and napari's own brush on the segmentation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from skimage.draw import line_nd

from ..canvas.layers import CanvasLayers
from ..canvas.lazy_labels import INK
from ..controller import Controller
from .presenter import Presenter
from .tools import Tools

#: Screen pixels that the mouse may move during a click.
CLICK_SLACK = 4
LEFT_BUTTON = 1
_DRAWING = ("split", "cut", "outside", "paint")


class Mouse:
    """Listens on the viewer, so that the tools work whichever layer is active."""

    def __init__(self, controller: Controller, tools: Tools, presenter: Presenter) -> None:
        self._controller, self._tools, self._presenter = controller, tools, presenter
        self._pressed = False
        self._brush_lifted = controller.delay(0, self._finish_brush)
        controller.viewer.mouse_drag_callbacks.append(self._on_press)
        controller.viewer.mouse_move_callbacks.append(self._on_move)
        controller.opened.connect(self._watch_brush)

    def close(self) -> None:
        self._controller.viewer.mouse_drag_callbacks.remove(self._on_press)
        self._controller.viewer.mouse_move_callbacks.remove(self._on_move)
        if canvas := self._controller.canvas:
            canvas.bodies.on_paint = None
            canvas.preview_layer.editable = False

    def _watch_brush(self) -> None:
        if canvas := self._controller.canvas:
            canvas.bodies.on_paint = self._brush_lifted.start

    def _on_move(self, viewer: Any, event: Any) -> None:
        canvas, tools = self._controller.canvas, self._tools
        merging = tools.name == "merge" and tools.selected and viewer.dims.ndisplay == 2
        if canvas and merging and tools.hover(canvas.voxel_at(event)):
            self._controller.touch()

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        canvas, active = self._controller.canvas, viewer.layers.selection.active
        if canvas is None:
            return
        if active is not None and active.mode != "pan_zoom":
            self._pressed = True
            yield from _until_release(event)
            self._pressed = False
            self._brush_lifted.start()
        elif not self._presenter.editing or self._presenter.shows_first_preview:
            return
        elif why := canvas.backdrop.obstacle(canvas.corrected_layer):
            self._controller.tell(f"{why} Choose a tool, or go back to the question, to see it.")
        elif self._tools.name in _DRAWING and viewer.dims.ndisplay == 2:
            event.handled = True  # keeps the camera still
            drag = self._draw if event.button == LEFT_BUTTON else self._pan
            yield from drag(canvas, event)
        elif event.button == LEFT_BUTTON:
            start, travelled = np.array(event.pos), 0
            for _ in _until_release(event):
                travelled = max(travelled, np.abs(event.pos - start).max())
                yield
            travelled = max(travelled, np.abs(event.pos - start).max())
            if travelled <= CLICK_SLACK and (voxel := canvas.voxel_at(event)) is not None:
                self._controller.decide(lambda: self._click(voxel, "Shift" in event.modifiers))

    def _click(self, voxel: NDArray[np.int64], shift: bool) -> None:
        if self._tools.draws:
            self._tools.stroke(self._tools.side, voxel[None])
        elif self._presenter.asking:
            self._presenter.ask_at(voxel)
        else:
            self._tools.click(voxel, shift)

    def _draw(self, canvas: CanvasLayers, event: Any) -> Iterator[None]:
        side = self._tools.side ^ ("Shift" in event.modifiers)
        last = canvas.transform.to_voxel(event.position)
        pieces = []

        def extend() -> None:
            nonlocal last
            here = canvas.transform.to_voxel(event.position)
            line = np.column_stack(line_nd(last, here, endpoint=True))
            last, voxels = here, line if len(line) else here[None]
            pieces.append(_inside(voxels, canvas))
            ink = pieces[-1][:, -canvas.transform.ndim :]
            canvas.overlay.voxels.append((ink, INK + side))

        for _ in _until_release(event):
            extend()
            canvas.redraw(canvas.overlay_layer)
            yield
        extend()
        voxels = np.unique(np.concatenate(pieces), axis=0)
        if len(voxels) and self._tools.name == "outside":
            self._controller.attempt(lambda: self._tools.mark_outside(voxels, bool(side)))
        elif len(voxels) and self._tools.name == "paint":
            self._controller.attempt(lambda: self._tools.paint(voxels, bool(side)))
        elif len(voxels):
            self._controller.attempt(lambda: self._tools.stroke(side, voxels))

    def _pan(self, canvas: CanvasLayers, event: Any) -> Iterator[None]:
        camera, shown = canvas.viewer.scene.camera, list(event.dims_displayed)
        grip = np.array(event.position)[shown]
        for _ in _until_release(event):
            camera.center = tuple(camera.center[-2:] + grip - np.array(event.position)[shown])
            yield

    def _finish_brush(self) -> None:
        """Turn a stroke of napari's brush into an edit of the superpixels under it."""
        canvas = self._controller.canvas
        if canvas is None or self._pressed or not canvas.bodies.painted:
            return
        dabs, canvas.bodies.painted = canvas.bodies.painted, []
        voxels = np.unique(np.concatenate([positions for positions, _ in dabs]), axis=0)
        voxels = np.pad(voxels, [(0, 0), (3 - voxels.shape[1], 0)])
        engine = self._controller.engine
        self._controller.attempt(lambda: engine.editor.paint(voxels, dabs[-1][1]))
        canvas.redraw(canvas.preview_layer)


def _until_release(event: Any) -> Iterator[None]:
    """Yield at the press and at each move. napari updates ``event`` in place."""
    yield
    while event.type == "mouse_move":
        yield


def _inside(voxels: NDArray[np.int64], canvas: CanvasLayers) -> NDArray[np.int64]:
    return voxels[((voxels >= 0) & (voxels < canvas.labels.shape)).all(axis=1)]
