"""The fields of the Image step: a layer, a region, the voxel size, a recent project."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QGridLayout,
    QLabel,
    QLineEdit,
    QSizePolicy,
    QSpinBox,
    QWidget,
)

from ...errors import InputError
from ...io.units import check_voxel_size
from ...session import recent_projects
from ..canvas.layer_tools import OWNED
from ..layer_inputs import Given, Region
from .controls import Stack, button, choice
from .dialogs import verbatim

#: The side of the cube that is offered when a volume is too large to work on whole.
REGION_SIDE = 256
LARGE = 2**28
_NO_UNIT = "no unit"
#: A number with a decimal point or comma. In "1,000", the comma could also mark thousands.
_NUMBER = re.compile(r"(?![1-9]\d{0,2},\d{3}$)\d*[.,]?\d+([eE][-+]?\d+)?")


def named(pattern: str, kind: type[Layer] = Layer) -> Callable[[Layer], bool]:
    """A guess that goes by a layer's name and kind."""
    return lambda layer: isinstance(layer, kind) and bool(re.search(pattern, layer.name.lower()))


class LayerPicker:
    """A drop-down of the open image and labels layers.

    The choice follows ``guess`` until the user has chosen or a session has begun.
    """

    def __init__(
        self, title: str, tip: str, guess: Callable[[Layer], bool], nothing: str = "none"
    ) -> None:
        self._guess, self._nothing = guess, nothing
        self._entries: list[Layer | Given | None] = [None]
        self._given: tuple[str, Given] | None = None
        self.decided = False
        # Indices stand for the layers, which magicgui would otherwise compare and keep alive.
        self.field = choice(title, {nothing: 0}, tip)
        self.field.native.activated.connect(self._decide)

    @property
    def value(self) -> Layer | Given | None:
        return self._entries[self.field.value]

    @value.setter
    def value(self, chosen: Layer | Given | None) -> None:
        self.decided = True
        self.field.value = self._entries.index(chosen)

    def give(self, name: str, given: Given | None) -> None:
        """Offer an input that has no layer of its own, also in case the chosen layer is removed."""
        self._given = (name, given) if given else None

    def refresh(self, layers: Any) -> None:
        before = self.value
        usable = [
            layer
            for layer in layers
            if isinstance(layer, Image | Labels) and OWNED not in layer.metadata
        ]
        given = [self._given] if self._given else []
        entries = [(self._nothing, None), *given, *((layer.name, layer) for layer in usable)]
        self._entries = [entry for _, entry in entries]
        if before not in self._entries and not given:
            self.decided = False
        if not self.decided:
            chosen = next(filter(self._guess, usable), None)
        else:
            chosen = before if before in self._entries else given[0][1]
        with self.field.changed.blocked():
            self.field.choices = [(name, index) for index, (name, _) in enumerate(entries)]
            self.field.value = self._entries.index(chosen)
        if chosen is not before:
            self.field.changed.emit(self.field.value)

    def _decide(self) -> None:
        self.decided = True


class RegionPicker(Stack):
    """A range along each axis, for working on part of a volume."""

    changed = Signal()

    def __init__(self, take_view: Callable[[], object]) -> None:
        super().__init__()
        self.enabled = QCheckBox("Work on a region only")
        self.enabled.setToolTip(
            "Train on part of a large volume, then apply the model to all of it"
        )
        self._grid = (1, 1, 1)
        self._body = QWidget()
        table = QGridLayout(self._body)
        table.setContentsMargins(0, 0, 0, 0)
        table.setSpacing(3)
        self.bounds = [(QSpinBox(), QSpinBox()) for _ in "zyx"]
        for axis, (name, (start, stop)) in enumerate(zip("zyx", self.bounds, strict=True)):
            for place, widget in enumerate((QLabel(f"{name} from"), start, QLabel("to"), stop)):
                table.addWidget(widget, axis, place)
            for box in (start, stop):
                box.setKeyboardTracking(False)
                box.valueChanged.connect(self.changed)
        self.from_view = button("Take what is on screen", take_view)
        table.addWidget(self.from_view, 3, 0, 1, 4)
        self.stack(self.enabled, self._body)
        self._body.hide()
        self.enabled.toggled.connect(self._body.setVisible)
        self.enabled.toggled.connect(self.changed)

    @property
    def value(self) -> Region | None:
        if not self.enabled.isChecked():
            return None
        return tuple(slice(start.value(), stop.value()) for start, stop in self.bounds)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the region, or else of the whole volume."""
        return tuple(part.stop - part.start for part in self.value) if self.value else self._grid

    def set_grid(self, grid: tuple[int, int, int]) -> None:
        """Take another volume. If it is large, have a region ready in its middle."""
        if grid == self._grid:
            return
        self._grid = grid
        for length, (start, stop) in zip(grid, self.bounds, strict=True):
            start.setRange(0, length - 1)
            stop.setRange(1, length)
        large = bool(np.prod(grid, dtype=float) > LARGE)
        depth = min(grid[0], REGION_SIDE)
        size = np.array([depth, *[int((REGION_SIDE**3 / depth) ** 0.5)] * 2] if large else grid)
        self.set_box((grid - size) // 2, (grid + size) // 2)
        self.enabled.setChecked(False)

    def set_view(self, low: np.ndarray, high: np.ndarray) -> None:
        """Take a box within one slice, and some slices to either side."""
        depth = (low == high) * REGION_SIDE // 2
        self.set_box(np.maximum(low - depth, 0), np.minimum(high + depth, self._grid))

    def set_box(self, low: np.ndarray, high: np.ndarray) -> None:
        for first, last, (start, stop) in zip(low, high, self.bounds, strict=True):
            start.setValue(int(first))
            stop.setValue(int(last))


class RecentProjects(QComboBox):
    """The named projects that were open lately. The drop-down is hidden while there are none."""

    def __init__(self, open_project: Callable[..., object]) -> None:
        super().__init__()
        self._open = open_project
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.activated.connect(self._choose)

    def refresh(self) -> None:
        self.clear()
        self.addItem("Recent projects…")
        for index, path in enumerate(recent_projects(), 1):
            self.addItem(f"{path.stem} (in {path.parent.name})", path)
            self.setItemData(index, verbatim(str(path)), Qt.ItemDataRole.ToolTipRole)
        self.setVisible(self.count() > 1)

    def _choose(self, index: int) -> None:
        self.setCurrentIndex(0)
        if index:
            self._open(self.itemData(index))

    def wheelEvent(self, event: Any) -> None:
        """Scrolling the page must not open a project."""
        event.ignore()


class VoxelSizeField(Stack):
    """Empty fields mean the size that the file states. An empty y is the same as x."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.setToolTip("x and y are the size of a pixel, and z is the thickness of a section")
        self.sides = {axis: QLineEdit() for axis in "xyz"}
        self.unit = QComboBox()
        self.unit.addItems(["nm", "µm", _NO_UNIT])
        parts = [part for axis, side in self.sides.items() for part in (QLabel(axis), side)]
        self.stack(*parts, self.unit, across=True)
        for side in self.sides.values():
            side.setMinimumWidth(30)
            side.textChanged.connect(self.changed)
        self.unit.currentIndexChanged.connect(self.changed)

    def typed(self, ndim: int) -> tuple[tuple[float, ...] | None, str | None]:
        """The sizes (z, y, x) and the unit, if the user has typed any."""
        texts = {axis: side.text().strip() for axis, side in self.sides.items()}
        if not any(texts.values()):
            return None, None
        texts["y"], axes = texts["y"] or texts["x"], "zyx"[-ndim:]
        for axis in reversed(axes):
            if not _NUMBER.fullmatch(texts[axis]):
                raise InputError(f"Type the voxel size along {axis} as a number, such as 4.6.")
        sizes = [float(texts[axis].replace(",", ".")) for axis in axes]
        unit = self.unit.currentText()
        return check_voxel_size(sizes, ndim), None if unit == _NO_UNIT else unit

    def show_size(self, sizes: tuple[float, ...] | None, unit: str | None) -> None:
        texts = ["", "", "", *(f"{size:.12g}" for size in sizes or ())]
        for axis, text in zip("zyx", texts[-3:], strict=True):
            self.sides[axis].setText(text)
        name = unit or (_NO_UNIT if sizes else "nm")
        if self.unit.findText(name) < 0:
            self.unit.addItem(name)
        self.unit.setCurrentText(name)
