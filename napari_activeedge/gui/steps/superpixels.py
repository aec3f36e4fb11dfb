"""Step 2: strokes for the pixel classifier and the size of the superpixels, with previews."""

from collections.abc import Callable
from functools import partial

import numpy as np
from magicgui.widgets import SpinBox
from napari.layers import Labels
from numpy.typing import NDArray
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QLabel, QSlider
from superqt.utils import signals_blocked

from ..._work import Progress
from ...errors import ActiveEdgeError, InputError
from ...messages import joined, message_of
from ...pipeline import fits_in_memory
from ...superpixels import SuperpixelSettings, default_size
from ..canvas.layer_tools import OWNED, palette, set_visible
from ..canvas.lazy_labels import RED
from ..controller import Controller
from ..layer_inputs import LayerInputs
from ..widgets.controls import Page, button, choice, form, label, row
from ..wording import in_window_words
from .scribbles import COLOURS, Scribbles
from .slice_preview import LEVELS, SlicePreview

#: Slider steps for each doubling of the size.
_NOTCHES = 4
#: The preview's values: classes, then the outline, "not tissue", and the corrected image's greys.
_GREYS_FROM = len(COLOURS) * LEVELS + 3
_GREYS = [("#" + f"{level:02x}" * 3, 1.0) for level in range(2, 256, 4)]
_CORRECTED = "The image as it is worked on. What is not tissue is red"
#: The title and the tip of each kind of preview.
_PREVIEWS = {
    "corrected": ("Corrected", _CORRECTED),
    "classes": ("Probabilities", ""),
    "superpixels": ("Superpixels", ""),
}


class SuperpixelStep(Page):
    def __init__(
        self,
        controller: Controller,
        selection: Callable[[], LayerInputs],
        start: Callable[[], object],
    ) -> None:
        super().__init__()
        self._controller, self._select = controller, selection
        self.lane = controller.helper()
        self._selection: LayerInputs | None = None
        #: The image that the previews are made from. Only the lane's thread changes it.
        self._draft: SlicePreview | None = None
        self._stroke_count = 0
        self._active = self._bare = False
        self.preview_layer: Labels | None = None
        self._previewed: LayerInputs | None = None
        self._soon = controller.delay(120, self._preview)

        self.scribbles = Scribbles(controller, selection)
        self.previews = {
            what: button(text, partial(self._toggle, what), tip, tool=True)
            for what, (text, tip) in _PREVIEWS.items()
        }
        self.notes = label(kind="news")
        self.notes.hide()
        self._shown: str | None = "superpixels"
        self.size_slider = QSlider(Qt.Orientation.Horizontal)
        self.size_slider.setRange(0, 7 * _NOTCHES)
        #: None until the user has moved the slider, because the default depends on the image.
        self._size: float | None = None
        self.method = choice(
            "Method",
            {"watershed": "watershed", "salient edges (by slice)": "salient"},
            "Salient edges follow texture too and use no strokes, but are slower",
        )
        self.count = SpinBox(label="Per slice", min=2, max=1_000_000, value=1000, step=100)
        self.appearance = QCheckBox("Colour the superpixels by appearance")
        self.appearance.setToolTip("Groups of superpixels with like brightness and texture")
        self.outcome = label(kind="hint")
        self.start = button("Make superpixels and start", start, primary=True)
        self._sizes = row(QLabel("Smaller"), self.size_slider, QLabel("Larger"))
        self._counts = form(self.count)
        self.fill(
            self.scribbles,
            label("Choose the size of the superpixels", "heading"),
            label("A cell may be in many pieces, but no piece should span two cells."),
            form(self.method),
            self._sizes,
            self._counts,
            row(*self.previews.values()),
            self.outcome,
            self.start,
            self.notes,
            self.appearance,
        )
        self._show_size(default_size(True))
        self.size_slider.valueChanged.connect(self._on_size)
        for changed in (self.method.changed, self.count.changed):
            changed.connect(lambda: self._show("superpixels"))
        self.scribbles.changed.connect(self._on_stroke)
        self.scribbles.brush_taken.connect(self._on_brush)
        self.appearance.toggled.connect(self._colour_by_appearance)
        controller.opened.connect(lambda: self.appearance.setChecked(False))
        self.refresh()

    @property
    def settings(self) -> SuperpixelSettings:
        if self.method.value == "salient":
            return SuperpixelSettings("salient", count=self.count.value)
        return SuperpixelSettings(size=self._size)

    def adopt(self, settings: SuperpixelSettings) -> None:
        self.method.value = settings.method
        self.count.value = int(max(settings.count or self.count.value, self.count.min))
        self._size = settings.size
        self._show_size(default_size(True))

    def _show_size(self, default: float) -> None:
        with signals_blocked(self.size_slider):
            self.size_slider.setValue(round(_NOTCHES * np.log2(self._size or default)))

    def _on_size(self, notch: int) -> None:
        self._size = 2 ** (notch / _NOTCHES)
        self._show("superpixels")

    def invalidate(self) -> None:
        """The inputs have changed."""
        self._selection = None
        self.request()

    def enter(self) -> None:
        self._active, self._bare = True, False
        selection, purpose = self._select(), "and start"
        if self._controller.is_open:
            purpose = "again" if self.scribbles.continues(selection) else "for a new project"
        self.start.setText(f"Make superpixels {purpose}")
        self.scribbles.recover(selection)
        self.scribbles.show_layer(True)
        self.request()
        self._look_at(selection)

    def _look_at(self, selection: LayerInputs) -> None:
        """Go into the region, close enough for lines of one pixel to show."""
        viewer, transform = self._controller.viewer, selection.transform
        dims, camera, grid = viewer.dims, viewer.scene.camera, selection.image.grid
        if dims.ndisplay == 3 or dims.ndim < transform.ndim:
            return
        axis, index = transform.slice_on_show(dims)
        middle = np.r_[dims.point[: -transform.ndim], transform.to_world(np.divide(grid, 2))]
        if not 0 <= index < grid[axis]:
            dims.point = tuple(middle)
        if selection.region:
            camera.center = tuple(middle[list(dims.displayed)])
        closeness = max(1.0, 0.9 * min(viewer.canvas.size) / max(grid[1:]))
        camera.zoom = max(camera.zoom, closeness / transform.spacing[1:].min())

    def leave(self) -> None:
        self._active = False
        self._soon.stop()
        self.lane.cancel()
        self._remove_preview()
        self.appearance.setChecked(False)
        self.scribbles.show_layer(False)

    def request(self) -> None:
        if self._active:
            self._soon.start()

    def refresh(self) -> None:
        self.scribbles.refresh()
        for what, control in self.previews.items():
            control.setChecked(what == self._shown)
        self._sizes.setVisible(self.method.value == "watershed")
        self._counts.setVisible(self.method.value == "salient")
        started = self._controller.is_open
        self.appearance.setVisible(
            started and self._controller.engine.prepared.storage.can_recompute
        )

    def toggle_bare(self) -> None:
        """Hide the preview, to paint on the bare image, or show it again."""
        self._bare = not self._bare
        if self._bare:
            self._say("The preview is hidden. H shows it again.")
        self.request()

    def _on_brush(self) -> None:
        if not self._bare:
            self._show("classes")

    def _toggle(self, what: str) -> None:
        self._show(None if what == self._shown else what)

    def _show(self, what: str | None) -> None:
        self._shown, self._bare = what, False
        self.refresh()
        self.request()

    def _on_stroke(self) -> None:
        self._stroke_count += 1
        self.request()

    def _preview(self) -> None:
        try:
            selection = self._selection = self._selection or self._select()
            if not fits_in_memory(selection.image.grid):
                raise InputError("The preview needs a region of this volume: see the Image step.")
            grid, strokes = selection.image.grid, self.scribbles.read(selection)
        except ActiveEdgeError as error:
            self._say(in_window_words(message_of(error)))
            return
        has_map = "probabilities" in selection.volumes
        self.scribbles.setVisible(not has_map)
        self.previews["classes"].setVisible(not has_map)
        dims = self._controller.viewer.dims
        axis, index = selection.transform.slice_on_show(dims)
        shown, settings, count = self._shown, self.settings, self._stroke_count
        if self._bare:
            self.lane.cancel()
        elif shown is None:
            self._say("")
        elif dims.ndisplay == 3 or (shown == "superpixels" and axis != 0):
            self._say("The preview needs the 2D view of a z slice.")
        elif not 0 <= index < grid[axis]:
            self._say("This slice is outside the region.")
        else:

            def work(progress: Progress) -> NDArray | None:
                if (draft := self._draft) is None or draft.selection is not selection:
                    draft = self._draft = SlicePreview(selection, progress)
                draft.learn(strokes, count, progress)
                if shown == "corrected":
                    return draft.corrected(axis, index)
                if shown == "classes":
                    return draft.classes(axis, index, progress)
                return draft.superpixels(index, settings, progress)

            self.lane.submit(work, lambda plane: self._draw(selection, shown, axis, index, plane))

    def _say(self, text: str) -> None:
        if self.preview_layer is not None:
            set_visible(self.preview_layer, False)
        self.outcome.setText(text)

    def _draw(
        self, selection: LayerInputs, shown: str, axis: int, index: int, plane: NDArray | None
    ) -> None:
        if shown != self._shown or self._bare:
            return
        draft = self._draft
        assert draft is not None
        self.notes.setText(in_window_words(joined(draft.notes, "\n\n")))
        self.notes.setVisible(bool(draft.notes))
        advice = in_window_words(joined(draft.advice))
        if plane is None:
            self._say(advice or "Paint some membrane and some cytoplasm to see probabilities.")
            return
        if shown == "superpixels":
            self._show_size(draft.default_size)
            self.outcome.setText(f"{len(np.unique(plane[plane > 0])):,} superpixels in this slice.")
            edges = np.diff(plane, axis=0, append=plane[-1:]) != 0
            edges |= np.diff(plane, axis=1, append=plane[:, -1:]) != 0
            plane = edges * np.uint8(len(COLOURS) * LEVELS + 1)
        elif shown == "corrected":
            self.outcome.setText(f"{_CORRECTED}.")
            plane = np.where(plane > 0, _GREYS_FROM + plane // 4, _GREYS_FROM - 1).astype(np.uint8)
        else:
            self.outcome.setText(advice or "Paint more strokes where the colours are wrong.")
        transform, layers = selection.transform, self._controller.viewer.layers
        # Untouched zeros take no memory, so this costs one slice.
        volume = np.zeros(selection.image.grid, np.uint8)
        np.moveaxis(volume, axis, 0)[index] = plane
        layer = self.preview_layer
        if layer is not None and layer in layers and self._previewed is selection:
            layer.data = transform.shown(volume)
            set_visible(layer, True)
            return
        self._remove_preview()
        self._previewed = selection
        tints = [(c, 0.45 * level / LEVELS) for c in COLOURS for level in range(1, LEVELS + 1)]
        layer = self.preview_layer = Labels(
            transform.shown(volume),
            name="slice preview",
            opacity=1,
            colormap=palette([*tints, ("#00e5ff", 0.75), (RED, 0.8), *_GREYS]),
            metadata={OWNED: "slice preview"},
            **transform.layer_arguments(),
        )
        active = layers.selection.active
        strokes = self.scribbles.layer
        layers.insert(layers.index(strokes) if strokes in layers else len(layers), layer)
        layers.selection.active = active

    def _remove_preview(self) -> None:
        layers, layer, self.preview_layer = self._controller.viewer.layers, self.preview_layer, None
        if layer is not None and layer in layers:
            layers.remove(layer)

    def _colour_by_appearance(self, wanted: bool) -> None:
        from ...superpixels.salient import appearance_clusters

        controller, canvas = self._controller, self._controller.canvas
        if canvas is None:
            return
        prepared = controller.engine.prepared

        def show(table: NDArray[np.integer]) -> None:
            canvas.superpixels.table = table.astype(np.uint32)
            set_visible(canvas.superpixel_layer, wanted)
            canvas.redraw(canvas.superpixel_layer)

        def cluster(progress: Progress) -> NDArray[np.integer]:
            return appearance_clusters(prepared.image, prepared.labels, progress=progress)

        if wanted:
            self._shown = None
            self._say("")
            self.lane.submit(cluster, show)
        else:
            show(np.arange(prepared.graph.n_nodes))
