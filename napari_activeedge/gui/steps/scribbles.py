"""The strokes that correct the membranes: their layer and their brushes."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from napari.layers import Labels
from numpy.typing import NDArray
from qtpy.QtCore import Signal

from ...errors import ActiveEdgeError
from ...messages import joined, message_of
from ...pixels import CYTOPLASM, MEMBRANE, MITOCHONDRION
from ...session import decode_strokes, draft_path, encode_strokes, save_draft
from ..canvas.layer_tools import palette, set_visible
from ..canvas.lazy_labels import BLUE, GREEN, PINK, YELLOW
from ..canvas.transform import WorldTransform
from ..controller import Controller
from ..layer_inputs import LayerInputs, layer_volume
from ..widgets.controls import Stack, button, form, label, row, section, swatch
from ..widgets.pickers import LayerPicker, named

FURTHER = MITOCHONDRION + 1
CLASSES = {
    MEMBRANE: "Membrane",
    CYTOPLASM: "Cytoplasm",
    MITOCHONDRION: "Mitochondrion",
    FURTHER: "Other",
}
#: The colour of each scribble value, from 1.
COLOURS = [YELLOW, BLUE, PINK, *([GREEN, "#e66100", "#8c6d31", "#ffffff"] * 4)][:16]
#: The metadata key for where, in the whole image, a layer made for a region begins.
_ORIGIN = "activeedge_origin"


class Scribbles(Stack):
    #: The strokes have changed, or the user has taken up a brush.
    changed = Signal()
    brush_taken = Signal()

    def __init__(self, controller: Controller, selection: Callable[[], LayerInputs]) -> None:
        super().__init__()
        self._controller, self._select = controller, selection
        #: Whether the open project is the one that strokes on these inputs belong to.
        self.continues: Callable[[LayerInputs], bool] = lambda _: False
        # napari announces a stroke just before it has written it.
        self._save_soon = controller.delay(0, self._save)
        self.picker = LayerPicker(
            "Strokes", "1 membrane, 2 cytoplasm, 3 mitochondrion", named("scribble", Labels)
        )
        self.brushes = {}
        for value, name in CLASSES.items():
            take = partial(controller.attempt, partial(self._take_brush, value))
            self.brushes[value] = button(name, take, f"Paint the value {value}", tool=True)
            self.brushes[value].setIcon(swatch(COLOURS[value - 1]))
        brushes = list(self.brushes.values())
        self.stack(
            label("Paint a few strokes (optional)", "heading"),
            label("Draw thin lines on membranes and inside cells, where the preview errs."),
            row(*brushes[:2]),
            row(*brushes[2:]),
            section("Use strokes from a layer", form(self.picker.field)),
        )
        self.picker.field.changed.connect(lambda: self.changed.emit())
        controller.painted.connect(self._on_paint)

    @property
    def layer(self) -> Labels | None:
        return self.picker.value if isinstance(self.picker.value, Labels) else None

    def read(self, selection: LayerInputs) -> NDArray[np.integer] | None:
        """A copy of the strokes within the region, unless a membrane map takes their place."""
        layer, region = self.layer, selection.image
        if layer is None or "probabilities" in selection.volumes:
            return None
        if (origin := layer.metadata.get(_ORIGIN)) is None:
            volume = layer_volume(layer, "labels", selection.volumes["image"])
            return selection.transform.shown(selection.cropped(volume).read()[..., 0]).copy()
        painted = layer.data.reshape((1, *layer.data.shape)[-3:])
        found = np.column_stack(np.unravel_index(np.flatnonzero(painted), painted.shape))
        places = found + origin - selection.origin
        inside = ((places >= 0) & (places < region.grid)).all(axis=1)
        strokes = np.zeros(region.grid, painted.dtype)
        strokes[tuple(places[inside].T)] = painted[tuple(found[inside].T)]
        return selection.transform.shown(strokes)

    def for_session(self, selection: LayerInputs) -> NDArray[np.integer] | None:
        strokes = self.read(selection)
        return strokes if strokes is not None and strokes.any() else None

    def add_layer(self, data: NDArray[np.integer], transform: WorldTransform) -> Labels:
        colours = palette([(colour, 1.0) for colour in COLOURS])
        placing = transform.layer_arguments()
        layer = Labels(data, name="scribbles", opacity=0.9, colormap=colours, **placing)
        layer.brush_size = 2
        self._controller.viewer.add_layer(layer)
        self.picker.value = layer
        return layer

    def _save(self) -> None:
        """Keep the strokes in the project or, while there is none, in the recovery folder."""
        try:
            selection = self._select()
            text = encode_strokes(self.read(selection))
            if self.continues(selection):
                self._controller.remember(strokes=text)
            else:
                save_draft(draft_path(selection.image), text)
        except (ActiveEdgeError, OSError) as error:
            self._controller.tell(
                joined(["The strokes are not saved.", message_of(error)]), "problem"
            )

    def recover(self, selection: LayerInputs) -> None:
        """Bring back strokes on this image that never became a project."""
        if self.layer is not None or self.continues(selection):
            return
        path, image = draft_path(selection.image), selection.image
        if not path.is_file():
            return
        strokes = decode_strokes(path.read_text(errors="replace"), image.grid[-image.ndim :])
        if strokes is not None:
            layer = self.add_layer(strokes, selection.transform)
            layer.metadata[_ORIGIN] = selection.origin
            self._controller.tell("Your earlier strokes on this image are back.", "news")

    def restore(self, transform: WorldTransform) -> None:
        """Take up the open project's strokes, on a hidden layer."""
        self.forget()
        engine, data = self._controller.engine, None
        prepared, painted = engine.prepared, engine.settings.window.get("strokes")
        if painted is not None:  # since the superpixels were made
            data = decode_strokes(str(painted), prepared.labels.shape[-prepared.ndim :])
        elif (strokes := engine.inputs.get("scribbles")) and prepared.storage.can_recompute:
            data = strokes.read().reshape(strokes.shape).copy()
        if data is not None:
            self.add_layer(data, transform).visible = False

    def used(self, selection: LayerInputs) -> None:
        """The project has made superpixels from the strokes, and holds them as an input."""
        if "scribbles" in self._controller.engine.inputs:
            self._controller.remember(strokes=None)
            with suppress(OSError):
                save_draft(draft_path(selection.image), "")

    def forget(self) -> None:
        self.show_layer(False)
        self.picker.value = None

    def show_layer(self, shown: bool) -> None:
        if (layer := self.layer) is not None:
            if not shown:
                layer.mode = "pan_zoom"
            set_visible(layer, shown)

    def refresh(self) -> None:
        layer, active = self.layer, self._controller.viewer.layers.selection.active
        painting = layer is not None and layer is active and layer.mode == "paint"
        for value, brush in self.brushes.items():
            brush.setChecked(painting and value == min(active.selected_label, FURTHER))

    def _take_brush(self, value: int) -> None:
        selection, layer = self._select(), self.layer
        shape = selection.image.grid[-selection.image.ndim :]
        origin = None if layer is None else layer.metadata.get(_ORIGIN)
        if layer is None or (origin and (origin, layer.data.shape) != (selection.origin, shape)):
            # After a change of region, the old layer keeps the strokes that now lie outside.
            kept = self.read(selection)
            self.show_layer(False)
            data = np.zeros(shape, np.uint8) if kept is None else kept
            layer = self.add_layer(data, selection.transform)
            layer.metadata[_ORIGIN] = selection.origin
        if not self.brushes[value].isChecked():
            layer.mode = "pan_zoom"
            return
        self.show_layer(True)
        self._controller.viewer.layers.selection.active = layer
        layer.selected_label, layer.mode = value, "paint"
        self.brush_taken.emit()

    def _on_paint(self, layer: Labels) -> None:
        if layer is self.layer:
            self._save_soon.start()
            self.changed.emit()
