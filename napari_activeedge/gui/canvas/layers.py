"""The layers that the panel owns, and the camera."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Vectors
from numpy.typing import NDArray
from qtpy.QtWidgets import QWidget

from ...io.chunked import scales_of
from ...pipeline import PreparedImage
from ...session import Engine
from .backdrop import Backdrop
from .camera import Shot, arrows
from .layer_tools import OWNED, body_palette, palette
from .lazy_labels import GREEN, PINK, TINTS, BodiesView, Level, Overlay, TableView
from .pyramid import Deferred, aim
from .transform import WorldTransform

#: The metadata key on a segmentation that a closed panel left. It holds the project's path.
LEFT_BY = "activeedge_left_by"


@contextmanager
def _keeping_size(widget: QWidget | None) -> Iterator[None]:
    """Suspend layout while the plane turns, as napari briefly shows two sliders and redraws."""
    layouts = []
    while widget is not None and not widget.isWindow():
        if (layout := widget.layout()) is not None and layout.isEnabled():
            layouts.append(layout)
            layout.setEnabled(False)
        widget = widget.parentWidget()
    try:
        yield
    finally:
        for layout in layouts:
            layout.setEnabled(True)
            layout.update()


class CanvasLayers:
    """The layers that show one set of superpixels.

    Layers are held by reference, so they may be renamed. A removed one comes back when needed.
    Hidden layers join and leave the viewer ``later``, so that the window does not stall.
    """

    def __init__(
        self,
        viewer: Any,
        transform: WorldTransform,
        engine: Engine,
        image_layer: Layer | None,
        gl_widget: QWidget | None,
        later: Callable[[Callable[[], object]], None],
    ) -> None:
        self.viewer, self._gl_widget, self._later = viewer, gl_widget, later
        self.transform = transform
        prepared = engine.prepared
        self.labels, self._image = prepared.labels, prepared.image
        levels, n_nodes = self._levels(prepared), prepared.graph.n_nodes
        self.superpixels = TableView(levels, np.arange(n_nodes, dtype=np.uint32))
        self.bodies = BodiesView(levels, np.zeros(n_nodes, np.uint32))
        self.overlay = Overlay(levels, n_nodes)
        self.tissue = TableView(levels, np.arange(2, dtype=np.uint8))
        self._owned: list[Layer] = []
        #: These two layers are added when there is first something to show on them.
        self.mitochondria_layer: Labels | None = None
        self.arrow_layer: Vectors | None = None
        self._mitochondria: object = None
        self._voxel_sides = np.array(prepared.graph.spacing)
        # A store is quicker to read than the user's file, and has every scale.
        own = None if prepared.storage.on_disk else engine.inputs.image
        self.backdrop = Backdrop(viewer, transform, own, self._grey(), image_layer)
        self.backdrop.contrast = self.backdrop.contrast or engine.settings.window.get("contrast")
        self.backdrop.show()
        looks: dict[str, Any] = {"rgb": False, "contrast_limits": (0, 255), "visible": False}
        self.corrected_layer = self._add(Image, self._grey(), "corrected image", **looks)
        self.tissue_layer = self._add(
            Labels, self.tissue, "tissue", visible=False, colormap=palette([(GREEN, 0.5)])
        )
        self.superpixel_layer = self._add(
            Labels, self.superpixels, "current superpixels", opacity=0.4, visible=False
        )
        self.preview_layer = self._add(
            Labels, self.bodies, "segmentation", opacity=0.4, colormap=body_palette()
        )
        self.overlay_layer = self._add(
            Labels, self.overlay, "query", opacity=1, colormap=palette(TINTS)
        )
        for layer in (self.tissue_layer, self.superpixel_layer, self.overlay_layer):
            layer.editable = False
        self.activate()

    @property
    def image_layer(self) -> Layer:
        return self.backdrop.layer

    @property
    def slice_on_show(self) -> tuple[int, int]:
        """The axis that the viewer looks along, and the slice that it is at."""
        return self.transform.slice_on_show(self.viewer.dims)

    def show_mitochondria(self, labels: Any, cells: NDArray[np.integer]) -> None:
        """Keep a layer of single mitochondria. napari's status bar names the body of each."""
        if self._mitochondria is not labels or self.mitochondria_layer is None:
            numbers = np.arange(len(cells), dtype=np.uint32)
            view = TableView([Level(self.transform.shown(labels))], numbers)
            shades = palette([(colour, 1.0) for colour in (PINK, "#ff2fa0", "#ffc4e4", "#b8287a")])
            self._remove([self.mitochondria_layer])
            layer = self._add(Labels, view, "mitochondria", colormap=shades, visible=False)
            self.mitochondria_layer, self._mitochondria, layer.editable = layer, labels, False
        self.mitochondria_layer.features = {"index": np.arange(len(cells)), "body": cells}

    def show_synapses(self, synapses: NDArray[np.integer]) -> None:
        """Draw the synapses that lie near the slice on show."""
        vectors, colours = arrows(synapses, *self.slice_on_show, self._voxel_sides)
        vectors, layer = vectors[..., -self.transform.ndim :], self.arrow_layer
        if layer is None and len(vectors):
            looks = {"vector_style": "arrow", "edge_width": 4, "opacity": 1}
            layer = self.arrow_layer = self._add(Vectors, vectors[:0], "synapses", **looks)
        if layer is not None and not np.array_equal(layer.data, vectors):
            layer.data = vectors
            if len(vectors):
                layer.edge_color = colours

    def _levels(self, prepared: PreparedImage) -> list[Level]:
        shown, scales = self.transform.shown, scales_of(prepared.labels)
        gaps = [None] * len(scales) if prepared.gaps is None else scales_of(prepared.gaps)
        return [
            Level(shown(labels), shown(lost), getattr(labels, "step", (1, 1, 1)))
            for labels, lost in zip(scales, gaps, strict=True)
        ]

    def _grey(self) -> Any:
        scales = [self.transform.shown(scale) for scale in scales_of(self._image)]
        return list(map(Deferred.of, scales)) if len(scales) > 1 else scales[0]

    def follow(self, prepared: PreparedImage) -> None:
        """Show new superpixels of the same image, or the same ones after a cut."""
        self.labels = prepared.labels
        for view in (self.superpixels, self.bodies, self.overlay, self.tissue):
            view.levels = self._levels(prepared)
        if self._image is not prepared.image:
            self._image = prepared.image
            self.corrected_layer.data = self._grey()
        self.superpixels.table = np.arange(prepared.graph.n_nodes, dtype=np.uint32)
        drawn = self.tissue_layer, self.superpixel_layer, self.preview_layer, self.overlay_layer
        for layer in drawn:
            layer.refresh(extent=False)

    def activate(self) -> None:
        """Select the segmentation's layer and put its brush down, so that the tools get clicks."""
        self.redraw(self.preview_layer, moving=True)
        self.viewer.layers.selection.active = self.preview_layer
        self.preview_layer.mode = "pan_zoom"

    def _add(self, kind: type[Layer], data: Any, name: str, **looks: Any) -> Any:
        data = data.layer_data() if isinstance(data, TableView) else data
        layer = kind(
            data, name=name, metadata={OWNED: name}, **looks, **self.transform.layer_arguments()
        )
        self._owned.append(layer)
        if layer.visible or name == "mitochondria":
            self._insert(layer)
        else:
            self._later(lambda: self._insert(layer, under=self.preview_layer))
        return layer

    def _insert(self, layer: Layer, under: Layer | None = None) -> None:
        layers, active = self.viewer.layers, self.viewer.layers.selection.active
        if layer in self._owned and layer not in layers:
            layers.insert(layers.index(under) if under in layers else len(layers), layer)
            layers.selection.active = active

    def obstacle(self) -> str | None:
        """Why a query could not be seen on the canvas as it is, wherever it lay."""
        layers, overlay = self.viewer.layers, self.overlay_layer
        if self.viewer.dims.ndisplay == 3:
            return "A question cannot be judged in napari's 3D mode."
        if why := self.backdrop.obstacle(self.corrected_layer):
            return why
        if overlay not in layers or layers.index(overlay) < layers.index(self.image_layer):
            return "The layer with the question has been removed, or lies under the image."
        return None

    def reveal(self) -> None:
        """Bring the image, the segmentation and the query back into view."""
        layers = self.viewer.layers
        if self.backdrop.obstacle(self.corrected_layer):
            self.backdrop.show()
        self.redraw(self.overlay_layer, moving=True)
        for layer in (self.preview_layer, self.overlay_layer):
            if layer in layers and layers.index(layer) < layers.index(self.image_layer):
                layers.move(layers.index(layer), len(layers))

    def redraw(self, layer: Layer, *, moving: bool = False) -> None:
        """Put a layer back if it was removed, and redraw it unless the slice is ``moving``."""
        self._insert(layer, under=self.overlay_layer)
        if not moving:
            layer.refresh(extent=False, thumbnail=False)

    def close(self) -> None:
        self.backdrop.release()
        spare = self.corrected_layer, self.tissue_layer, self.superpixel_layer
        for layer in (layer for layer in spare if not layer.visible):
            self._owned.remove(layer)
            self._later(partial(self._remove, [layer]))
        self._remove([*self._owned, *self.backdrop.added])

    def _remove(self, layers: Sequence[Layer | None]) -> None:
        self._owned = [layer for layer in self._owned if layer not in layers]
        for layer in layers:
            if layer in self.viewer.layers:
                self.viewer.layers.remove(layer)

    def leave_result(self, bodies: NDArray[np.uint32], project: str) -> None:
        """Keep only the image and the segmentation, for use without the panel."""
        self.backdrop.release()
        self._remove([layer for layer in self._owned if layer is not self.preview_layer])
        self.bodies.table = bodies
        for layer in (self.preview_layer, *self.backdrop.added):
            layer.metadata.pop(OWNED)
        self.preview_layer.metadata[LEFT_BY] = project
        if self.preview_layer in self.viewer.layers:
            self.preview_layer.visible = True

    def frame(self, shot: Shot, *changed: Layer) -> None:
        """Go to a view, slicing each layer once, also the ``changed`` ones."""
        dims, camera = self.viewer.dims, self.viewer.scene.camera
        self.reveal()
        dims.ndisplay = 2
        for layer in changed:
            self.redraw(layer, moving=True)
        ndim = self.transform.ndim
        spatial = list(range(dims.ndim - ndim, dims.ndim))
        across = [spatial.pop(shot.axis)] if ndim == 3 else []
        if set(dims.order[-2:]) == set(spatial):
            order = dims.order  # also keeps the user's transposition
        else:
            order = (*range(dims.ndim - ndim), *across, *spatial)
        point = np.array(dims.point)
        target = np.r_[point[:-ndim], self.transform.to_world(shot.centre)]
        moves = order != dims.order or any(point[across] != target[across])
        zoom, shown = min(self.viewer.canvas.size) / shot.field, list(order[-2:])
        # Near an edge of the image, show more of it rather than of the black beyond.
        low, high = np.sort(self._corners()[:, shown], axis=0)
        half = np.divide(self.viewer.canvas.size, 2 * zoom)
        margin = np.minimum(0.6 * half, (high - low) / 2)
        middle = np.clip(target[shown], low + margin, high - margin)
        if self.preview_layer.multiscale and zoom * self.transform.spacing.min() > 0.5:
            ends = np.array([target, target])
            ends[:, shown] = middle - half, middle + half
            first, last = np.sort([self.transform.to_voxel(end)[-ndim:] for end in ends], axis=0)
            changed = (
                self.image_layer,
                *(own for own in self._owned if own is not self.arrow_layer),
            )
            for layer in changed:
                aim(layer, first - 2, last + 2, [axis - dims.ndim + ndim for axis in shown])
        if order != dims.order:
            # As one change, or napari would slice twice, and zoom out in between.
            events = dims.events
            with events.point.blocker(), events.current_step.blocker():
                dims.set_point(across, target[across])
            with events.order.blocker(self.viewer.fit_to_view), _keeping_size(self._gl_widget):
                dims.order = order
            events.current_step(value=dims.current_step)
        elif moves:
            dims.set_point(across, target[across])
        if not moves:
            for layer in changed:
                layer.refresh(extent=False, thumbnail=False)
        if not np.isclose(camera.zoom, zoom):
            camera.zoom = zoom
        camera.center = (0.0, *middle)

    def middle(self) -> NDArray[np.int64]:
        """The voxel nearest the middle of the canvas."""
        dims = self.viewer.dims
        middle = np.array(dims.point)
        middle[list(dims.displayed)] = self.viewer.scene.camera.center[-dims.ndisplay :]
        return np.clip(self.transform.to_voxel(middle), 0, np.subtract(self.labels.shape, 1))

    def crop(self) -> tuple[int | slice, ...]:
        """The index of the voxels that the canvas shows."""
        (axis, index), shape = self.slice_on_show, self.labels.shape
        low, high = self.transform.box_on_show(self.viewer)
        key: list[int | slice] = [
            slice(int(np.clip(first, 0, length - 1)), int(np.clip(last + 1, 1, length)))
            for first, last, length in zip(low, high, shape, strict=True)
        ]
        key[axis] = int(np.clip(index, 0, shape[axis] - 1))
        return tuple(key)

    def shows_any(self, boxes: NDArray[np.integer]) -> bool:
        """Whether any of some boxes of voxels (z0, y0, x0, z1, y1, x1) reaches into the view."""
        reach = self.field / 2 / self.transform.spacing
        reach[self.slice_on_show[0]] = 0
        middle = self.middle()
        near = (boxes[:, :3] <= middle + reach) & (boxes[:, 3:] > middle - reach)
        return bool(near.all(axis=1).any())

    @property
    def field(self) -> float:
        """How much of the world the canvas shows, across its shorter side."""
        return min(self.viewer.canvas.size) / self.viewer.scene.camera.zoom

    def _corners(self) -> NDArray[np.float64]:
        ends = np.zeros((2, self.viewer.dims.ndim))
        for end, corner in zip(ends, (np.zeros(3), np.array(self.labels.shape)), strict=True):
            end[-self.transform.ndim :] = self.transform.to_world(corner - 0.5)
        return ends

    def fit(self) -> None:
        """Zoom to all the voxels."""
        dims, camera = self.viewer.dims, self.viewer.scene.camera
        ends = self._corners()[:, list(dims.displayed)]
        size = np.maximum(np.ptp(ends, axis=0), self.transform.spacing.min())
        if dims.ndisplay == 3:
            size = np.linalg.norm(size)  # room to turn it round
        camera.zoom = 0.95 * np.min(self.viewer.canvas.size / size)
        camera.center = tuple(ends.mean(axis=0))

    def voxel_at(self, event: Any) -> NDArray[np.int64] | None:
        """The voxel under the mouse; in the 3D view, the nearest that belongs to a shown body."""
        if self.viewer.dims.ndisplay == 2 or self.transform.ndim == 2:
            voxel = self.transform.to_voxel(event.position)
            return voxel if ((voxel >= 0) & (voxel < self.labels.shape)).all() else None
        near, far = self.preview_layer.get_ray_intersections(
            np.asarray(event.position), event.view_direction, event.dims_displayed
        )
        if near is None:
            return None
        ray = np.linspace(near, far, int(2 * np.linalg.norm(far - near)) + 2)
        ray = np.clip(ray.astype(np.int64), 0, np.subtract(self.labels.shape, 1))
        hits = np.flatnonzero(self.bodies[tuple(ray.T)])
        return ray[hits[0]] if len(hits) else None


def clear_left_results(viewer: Any, project: str) -> None:
    """Remove what a closed panel left of this project, and hide what it left of others."""
    for layer in [layer for layer in viewer.layers if LEFT_BY in layer.metadata]:
        if layer.metadata[LEFT_BY] == project:
            viewer.layers.remove(layer)
        else:
            layer.visible = False
