"""Step 1: choosing the image, and whatever else the user already has."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, FileEdit, LineEdit, SpinBox
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QFileDialog

from ...errors import ActiveEdgeError, InputError
from ...io import Volume
from ...messages import message_of
from ...network.packages import package_map
from ...pipeline import Options, fits_in_memory
from ...registry import ROLES
from ...session import Blocks
from ..calibration import stretch
from ..canvas.backdrop import uncover
from ..canvas.transform import WorldTransform
from ..controller import Controller
from ..frames import FrameLayer, time_axis
from ..layer_data import file_layers
from ..layer_inputs import Given, LayerInputs, layer_file, layer_volume, lines_up, stack_maps
from ..widgets.controls import Page, button, choice, form, label, row, section, show_choice
from ..widgets.pickers import LayerPicker, RecentProjects, RegionPicker, VoxelSizeField, named
from ..wording import CORRECTIONS, in_window_words

_MAP_WORDS = r"probabilit|predict|membrane|boundar|interior|affin"
_NO_OTHER_INPUT = rf"^(?!.*({_MAP_WORDS}|superpix|truth|mask))"
_UNCHOSEN = {"image": "choose a layer", "superpixels": "make them for me"}
_IN_FRONT = ("image", "superpixels", "segmentation", "probabilities")
_SLICES = {
    "automatic": (None, None),
    "one 3D volume": (False, None),
    "thick sections, linked": (True, True),
    "each slice on its own": (True, False),
}


class ImageStep(Page):
    #: Anything on this page has changed.
    edited = Signal()
    image_replaced = Signal()

    def __init__(self, controller: Controller, action: Callable[[str], Callable[[], None]]) -> None:
        super().__init__()
        self._controller = controller
        self._base = Options()
        #: What the command asked for, whatever the size of the volume.
        self.blocks: Blocks | None = None
        self._chosen_image: Layer | Given | None = None
        guesses = {
            "image": self._is_picture,
            "superpixels": named(r"super(pix|vox)el|watershed|fragment|(?<![a-z])ws(?![a-z])"),
            "segmentation": lambda layer: False,  # only the user can say that these are the bodies
            "probabilities": self._is_map,
        }
        self.pickers = {
            role: LayerPicker(
                about.title,
                about.summary,
                guesses.get(role, named(role, Labels if about.kind == "labels" else Image)),
                _UNCHOSEN.get(role, "none"),
            )
            for role, about in ROLES.items()
            if not about.painted
        }
        self.pickers["mitochondria"] = LayerPicker(
            "Mitochondria map",
            "its probabilities, if they are a layer of their own",
            lambda _: False,
        )
        self.slices = choice("Slices", _SLICES, "Whether cells are followed from slice to slice")
        polarities = {"automatic": None, "dark (EM)": "dark", "bright (fluorescence)": "bright"}
        reading = {
            "membrane_channel": _channel_field("Membrane channel", "automatic"),
            "mito_channel": _channel_field("Mitochondria channel", "none"),
            "invert": choice(
                "Map on membranes", {"automatic": None, "is high": False, "is low": True}
            ),
            "membranes": choice("Membranes", polarities),
        }
        self.corrections = {
            name: choice(title, {"automatic": None, "on": True, "off": False}, tip)
            for name, (title, tip) in CORRECTIONS.items()
        }
        #: The drop-downs that each hold one of the `Options`, by its name.
        self._option_fields = reading | self.corrections
        self.package = FileEdit(
            label="Membrane model",
            nullable=True,
            filter="*.zip *.yaml",
            tooltip="A bioimage.io package that makes the membrane map: its zip or YAML file",
        )
        self.package.choose_btn.text = "…"
        self.package.line_edit.min_width = 40
        self.trust = CheckBox(text="Trust it", tooltip="Let the package run its own code")
        self.voxel_size = VoxelSizeField()
        self.axes = LineEdit(label="Axes")
        self.axes.native.setPlaceholderText("such as zyx or czyx")
        self.open_image = button("Open image…", partial(self._open, False), "A file, or slices")
        self.open_folder = button(
            "Open folder…", partial(self._open, True), "Slices, or a Zarr store"
        )
        self.frame = SpinBox(label="Frame", min=0, tooltip="The time point to segment, from 0")
        self._frames = form(self.frame)
        self.region = RegionPicker(lambda: controller.attempt(self._take_view))
        self.summary = label(kind="hint")
        self.next = button("", action("go_on"), primary=True)
        self.with_model = button(
            "Segment with a saved model…",
            action("with_model"),
            "Start from what another image taught",
        )
        self.open = button("Open a project…", action("open"))
        self.sample = button("Try the sample", self._open_sample, "A synthetic volume to learn on")
        self.recent = RecentProjects(action("open_path"))
        fields = {role: picker.field for role, picker in self.pickers.items()}
        further = [field for role, field in fields.items() if role not in _IN_FRONT]
        rarer: tuple[Any, ...] = (
            *(self.package, self.trust, *reading.values(), self.slices, self.axes),
            *self.corrections.values(),
        )
        self.fill(
            label("Which image do you want to segment?", "heading"),
            row(self.open_image, self.open_folder),
            form(fields["image"]),
            label("Voxel size, unless the file states it:"),
            self.voxel_size,
            self._frames,
            self.summary,
            self.region,
            label("If you have them already", "heading"),
            form(*map(fields.__getitem__, _IN_FRONT[1:])),
            section("More inputs and options", form(*further, *rarer)),
            self.next,
            self.with_model,
            row(self.open, self.sample),
            self.recent,
        )
        for field in (*fields.values(), *rarer, self.voxel_size):
            field.changed.connect(self._on_edit)
        fields["image"].changed.connect(self._on_other_image)
        self.frame.changed.connect(self._on_frame)
        self.region.changed.connect(self._on_edit)
        self.recent.refresh()
        self.refresh_layers()
        self._on_edit()

    def _is_picture(self, layer: Layer) -> bool:
        """Whether a layer is the only image, or has a name that suggests no other input."""
        images = [other for other in self._controller.viewer.layers if isinstance(other, Image)]
        return images == [layer] or named(_NO_OTHER_INPUT, Image)(layer)

    def _is_map(self, layer: Layer) -> bool:
        return named(_MAP_WORDS, Image)(layer) and not self._is_picture(layer)

    def _on_other_image(self) -> None:
        """Drop the inputs that came with the previous image."""
        source = self.pickers["image"].value
        if source is not self._chosen_image and not isinstance(source, Given):
            for picker in self.pickers.values():
                if isinstance(picker.value, Given):
                    picker.value = None
            if self._chosen_image is not None:
                self.image_replaced.emit()
        self._chosen_image = source

    def _series(self) -> tuple[int, int] | None:
        """The axis and the number of the frames, if the image is a time series."""
        layer = self.pickers["image"].value
        if not isinstance(layer, Layer):
            return None
        axis = time_axis(layer, self.axes.value.strip().lower())
        return None if axis is None else (axis, int(layer.level_shapes[0][axis]))

    def _still(self, layer: Layer) -> Any:
        """The chosen frame of the image, or of a layer that has the same frames."""
        image, series = self.pickers["image"].value, self._series()
        if series is None or not isinstance(image, Layer) or layer.ndim < image.ndim:
            return layer
        axis, count = series
        alike = layer.level_shapes[0][axis] == count
        return FrameLayer(layer, axis, min(self.frame.value, count - 1)) if alike else layer

    def _on_frame(self) -> None:
        self.show_chosen()
        self.image_replaced.emit()
        self._on_edit()

    def show_chosen(self) -> None:
        """Bring the chosen image into view, at the chosen frame."""
        viewer, source = self._controller.viewer, self.pickers["image"].value
        layer, dims = source.layer if isinstance(source, Given) else source, viewer.dims
        if layer is not None and layer in viewer.layers:
            uncover(viewer, layer)
        if (series := self._series()) and isinstance(layer, Layer):
            axis = series[0]
            world = layer.data_to_world(np.eye(layer.ndim)[axis] * self.frame.value)
            dims.set_point(dims.ndim - layer.ndim + axis, world[axis])

    def refresh_layers(self) -> None:
        for picker in self.pickers.values():
            picker.refresh(self._controller.viewer.layers)

    def adopt(self, given: dict[str, Given], name: str, options: Options | None = None) -> None:
        """Offer inputs that came with a project or a command; with ``options``, choose them too."""
        for role, picker in self.pickers.items():
            picker.give(name, given.get(role))
            picker.decided = True
            picker.refresh(self._controller.viewer.layers)
            if options is not None:
                picker.value = given.get(role)
        if options is None:
            return
        self._base, self.package.value = options, None  # a package's map is among the inputs
        separate = options.link_slices is False or (options.per_slice and not options.link_slices)
        thick = (options.per_slice, options.per_slice or None)
        self.slices.value = (True, False) if separate else thick
        for option, field in self._option_fields.items():
            show_choice(field, getattr(options, option))
        self.voxel_size.show_size(options.voxel_size, options.unit)
        self._on_edit()

    def blocks_for(self, grid: tuple[int, ...]) -> Blocks | None:
        """How to prepare a volume of this shape; None if in memory."""
        return self.blocks or (None if fits_in_memory(grid) else Blocks())

    @property
    def in_blocks(self) -> bool:
        return self.blocks_for(self.region.shape) is not None

    def selection(self) -> LayerInputs:
        """The inputs and options that are chosen now. Only headers are read."""
        picked = {role: p.value for role, p in self.pickers.items() if p.value is not None}
        image, layer, transform = self._image()
        volumes = {"image": image}
        for role, source in picked.items():
            if isinstance(source, Given):
                volumes[role] = source.volume
            elif role != "image":
                kind = "probabilities" if role == "mitochondria" else ROLES[role].kind
                volumes[role] = layer_volume(self._still(source), kind, image)
        files = {
            role: spec
            for role, source in picked.items()
            if isinstance(source, Layer) and (spec := layer_file(self._still(source)))
        }
        options = self._options(image)
        if self.package.value:
            if isinstance(picked.get("probabilities"), Layer):
                raise InputError("Choose a membrane map or a membrane model, not both.")
            volumes["probabilities"] = package_map(str(self.package.value), image, self.trust.value)
        if mito := volumes.pop("mitochondria", None):
            if "probabilities" not in volumes:
                raise InputError("A mitochondria map needs a membrane map as well.")
            maps = [(volumes["probabilities"], options.membrane_channel or 0)]
            volumes["probabilities"] = stack_maps([*maps, (mito, options.mito_channel or 0)])
            options = replace(options, membrane_channel=0, mito_channel=1)
            files = {r: f for r, f in files.items() if r not in ("probabilities", "mitochondria")}
        if region := self.region.value:
            transform = transform.moved_to([part.start for part in region])
        frame = self.frame.value if self._series() else None
        name = getattr(picked["image"], "name", "") + ("" if frame is None else f", frame {frame}")
        return LayerInputs(volumes, options, transform, layer, region, files, name, frame)

    def _image(self) -> tuple[Volume, Layer | None, WorldTransform]:
        source = self.pickers["image"].value
        if source is None:
            raise InputError("Open an image, drop one on the window, or try the sample.")
        if isinstance(source, Given):
            volume, layer = source.volume, source.layer
        else:
            axes, layer = self.axes.value.strip().lower(), self._still(source)
            if isinstance(layer, FrameLayer):
                axes = axes.replace("t", "")
            volume = layer_volume(layer, "image", axes=axes or None)
        if layer is not None and lines_up(layer, volume):
            # The session shows its own copy of a frame, so the slider cannot move to another.
            shown = None if isinstance(layer, FrameLayer) else layer
            return volume, shown, WorldTransform.of_layer(layer, volume.ndim)
        sizes = self.voxel_size.typed(volume.ndim)[0] or volume.voxel_size
        return volume, None, WorldTransform.of_voxels(volume.ndim, sizes, volume.offset)

    def stretch_layers(self) -> None:
        """Show the image, and the layers that lie on it, at the voxel size that was typed."""
        source, image = self.pickers["image"].value, self._image()[0]
        layer = source.layer if isinstance(source, Given) else source
        sizes, unit = self.voxel_size.typed(image.ndim)
        if sizes and layer is not None and lines_up(layer, image):
            stretch(self._controller.viewer, layer, sizes, unit)

    def _options(self, image: Volume) -> Options:
        sizes, unit = self.voxel_size.typed(image.ndim)
        per_slice, link_slices = self.slices.value
        return replace(
            self._base,
            per_slice=per_slice,
            link_slices=link_slices,
            voxel_size=sizes,
            unit=unit,
            axes=None,
            membrane_model=None,
            **{option: field.value for option, field in self._option_fields.items()},
        )

    def _on_edit(self) -> None:
        image, series = None, self._series()
        self._frames.setVisible(series is not None)
        if series:
            self.frame.max = series[1] - 1
        try:
            typed = self.voxel_size.typed((chosen := self._image()[0]).ndim)[0]
            image = chosen
        except ActiveEdgeError as error:
            self.summary.setText(in_window_words(message_of(error)))
        else:
            self.region.set_grid(image.grid)
            text = " × ".join(f"{length:,}" for length in image.grid[-image.ndim :])
            text += " voxels" if image.ndim == 3 else " pixels"
            if typed is None and image.voxel_size:
                sizes = " × ".join(f"{size:g}" for size in image.voxel_size)
                text += f" of {sizes} {image.unit or ''}"
            text = f"{text.strip()} ({', '.join('zyx'[-image.ndim :])})"
            if series:
                text = f"One of {series[1]} frames: {text}."
                if not self.axes.value:
                    text += " If they are channels, say so under Axes, such as czyx."
            elif image.channels > 1:
                text += f", the mean of {image.channels} channels"
            if self.in_blocks:
                text = (
                    f"{text.rstrip('.')}. It will be prepared in blocks, and kept on disk. "
                    "To paint strokes, work on a region first."
                )
            self.summary.setText(text)
        self.region.setVisible(image is not None)
        self.next.setEnabled(image is not None)
        self.with_model.setEnabled(image is not None)
        texts = {"segmentation": "Start proofreading", "superpixels": "Start answering"}
        given = (text for role, text in texts.items() if self.pickers[role].value is not None)
        start = "Prepare in blocks and start" if self.in_blocks else None
        self.next.setText(start or next(given, "Next: make superpixels"))
        self.edited.emit()

    def _take_view(self) -> None:
        """Make the region what the canvas shows, and some slices to either side."""
        viewer, transform = self._controller.viewer, self._image()[2]
        if viewer.dims.ndisplay == 3:
            raise InputError("Switch to the 2D view to choose a region.")
        self.region.set_view(*transform.box_on_show(viewer))

    def _open(self, folder: bool) -> None:
        """Add a file's or a folder's volumes as layers. Several files stand for their folder."""
        if folder:
            paths = [QFileDialog.getExistingDirectory(self, "Open a folder")]
        else:
            paths = QFileDialog.getOpenFileNames(self, "Open an image")[0]
        if not any(paths):
            return
        path = paths[0] if len(paths) == 1 else Path(paths[0]).parent
        viewer = self._controller.viewer

        def add(found: list[Any]) -> None:
            layers = [viewer.add_layer(Layer.create(*data)) for data in found]
            if images := [layer for layer in layers if isinstance(layer, Image)]:
                self.pickers["image"].value = next(filter(self._is_picture, images), images[0])

        self._controller.attempt(lambda: self._controller.run(lambda _: file_layers(path), add))

    def _open_sample(self) -> None:
        layers = self._controller.viewer.open_sample("napari-activeedge", "synthetic_3d")
        for role, picker in self.pickers.items():
            picker.value = layers[0] if role == "image" else None


def _channel_field(title: str, unset: str) -> ComboBox:
    channels = {str(channel): channel for channel in range(12)}
    return choice(title, {unset: None} | channels, "In a map of several channels, counted from 0")
