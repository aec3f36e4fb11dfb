"""The fields for the voxel size, one for each axis."""

import re

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox, QLabel, QLineEdit

from ...errors import InputError
from ...io.units import check_voxel_size
from .controls import Stack

_NO_UNIT = "no unit"
#: A number with a decimal point or comma. In "1,000", the comma could also mark thousands.
_NUMBER = re.compile(r"(?![1-9]\d{0,2},\d{3}$)\d*[.,]?\d+([eE][-+]?\d+)?")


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
