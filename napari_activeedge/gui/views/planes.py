"""Which slices to show beside the canvas, and their pictures."""

from dataclasses import dataclass

import numpy as np
from napari.utils.colormaps.standardize_color import transform_color
from numpy.typing import NDArray
from scipy import ndimage

from ...pipeline import PreparedImage
from ...session import is_thick
from ..canvas.camera import Shot
from ..canvas.lazy_labels import RIM, TINTS, Mark, outline

_NAMES = ("xy", "xz", "yz")
_COLOURS = 255 * transform_color(["black", *(colour for colour, _ in TINTS)])[:, :3]
_OPACITIES = np.array([0, *(opacity for _, opacity in TINTS)], np.float32)[:, None]


@dataclass(frozen=True)
class Pane:
    """The slice across ``axis``, ``shift`` slices on from the point that all panes share.

    A ``section`` is at the canvas's own scale, and a ``bare`` pane has no colours.
    """

    axis: int
    shift: int = 0
    section: bool = False
    bare: bool = False

    def title(self, index: int) -> str:
        if self.section:
            return f"Section {index}"
        return f"{_NAMES[self.axis]} at {'zyx'[self.axis]} = {index}{', bare' * self.bare}"


def panes_for(prepared: PreparedImage, shot: Shot) -> list[tuple[int, list[Pane | None]]]:
    """The rows beside a view, each with its share of the height. None is the 3D view."""
    others: list[Pane | None] = [Pane(axis) for axis in range(3) if axis != shot.axis]
    if shot.facing is not None:
        step = abs(shot.facing - shot.centre[0])
        shifts = (-1, 0, 1, 2) if step == 1 else (0, 1, step, step + 1)
        near = [Pane(0, shift, section=True) for shift in shifts]
        return [(5, [*near[:2]]), (5, [*near[2:]]), (3, [*others, None])]
    if is_thick(prepared) and shot.axis == 0:
        near = [Pane(0, shift, section=True) for shift in (-1, 1)]
        return [(5, [*near]), (5, [Pane(0, section=True, bare=True), None]), (3, others)]
    return [(1, others), (1, [Pane(shot.axis, bare=True), None])]


def plane_picture(
    prepared: PreparedImage,
    marks: NDArray | None,
    key: tuple[int | slice, ...],
    ghosts: tuple[int, ...] = (),
) -> NDArray[np.uint8]:
    """A crop of a slice in colour. The pair's shapes in the sections ``ghosts`` are dashed in."""
    grey = prepared.image[key][..., None]
    if marks is None:
        return np.repeat(grey, 3, axis=-1)
    shown = marks.take(prepared.labels[key], mode="clip")
    outline(shown, True)
    for z in ghosts:
        there = marks.take(prepared.labels[(z, *key[1:])], mode="clip")
        for mark in (Mark.FIRST, Mark.SECOND):
            inside = there == mark
            y, x = np.nonzero(inside & ~ndimage.binary_erosion(inside, border_value=1))
            dashes = (y + x) % 6 < 3
            shown[y[dashes], x[dashes]] = RIM + mark
    picture, at = np.repeat(grey, 3, axis=-1), np.nonzero(shown)
    picture[at] = grey[at] + _OPACITIES[shown[at]] * (_COLOURS[shown[at]] - grey[at])
    return picture
