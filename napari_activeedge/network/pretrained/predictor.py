"""The built-in network's maps of a stack of sections, or of a volume."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import lcm, prod

import numpy as np

from ..._work import Progress, silent
from ...pixels import MEMBRANE, MITOCHONDRION, PixelClassifier
from ...pixels.tiles import Box, box_shape, clip, grow, predict_in_tiles, within
from .corrections import corrected_maps, corrections_from_arrays, corrections_to_arrays
from .layers import REACH, STRIDE, Weights, checked_weights, require
from .runtime import Runtime
from .zooming import LEAST_SPAN, MOST_SPAN, to_image, to_network

#: Saved models name this number. It stands for the layers, the slabs and how views are combined.
_DESIGN = 2
#: The side of a tile without its halo, in spans.
_TILE_SPANS = 48
#: A tile's halo, in spans: the network's reach, and two for zooming and for corrections.
_HALO_SPANS = REACH // STRIDE + 2
#: What a thread holds for each of the network's pixels in a tile, and the runtime itself.
_BYTES_PER_PIXEL, _RUNTIME_BYTES = 220, 80e6


@dataclass(frozen=True, eq=False)
class Pretrained:
    """A `Predictor` of membrane and mitochondria, and of any further classes that were painted.

    Sections are taken one by one. A volume is cut into slabs along each of its axes, which gives
    three views of each voxel. Its map is the mean of the two strongest: a membrane that lies in the
    plane of one view is a smudge there, and a line in the other two.
    """

    weights: Weights
    spans: tuple[int, ...]  #: along z, y and x, see `zooming`; 0 along z for sections
    corrections: PixelClassifier | None = None

    @property
    def classes(self) -> tuple[int, ...]:
        return self.corrections.classes[2:] if self.corrections else (MEMBRANE, MITOCHONDRION)

    @property
    def axes(self) -> tuple[int, ...]:
        """The axes along which the image is viewed."""
        return (0, 1, 2) if self.spans[0] else (0,)

    @property
    def slabs(self) -> tuple[int, ...]:
        """How many planes along each axis are averaged into one picture, like a thick section."""
        return tuple(max(1, round((span - 5) / 2.4)) for span in self.spans)

    @property
    def halo(self) -> tuple[int, ...]:
        return tuple(_HALO_SPANS * span for span in self.spans)

    @property
    def stride(self) -> tuple[int, ...]:
        return tuple(map(lcm, (span or 1 for span in self.spans), self.slabs))

    @property
    def share_of_image(self) -> float:
        """The image's share in the blend of image and map that a volume's watershed runs on.

        The network knows which lines are membranes, but the image shows better where they lie,
        the more so as thick slabs make the map blocky.
        """
        return min(0.45 + 0.05 * min(self.slabs[0 if self.spans[0] else 1 :]), 0.7)

    def working_bytes(self, shape: Sequence[int]) -> float:
        spans = (-(-length // span) for length, span in zip(shape, self.spans, strict=True) if span)
        sides = sorted(STRIDE * (min(count, _TILE_SPANS) + 2 * _HALO_SPANS + 1) for count in spans)
        views = sum(prod(shape) / self.slabs[axis] for axis in self.axes)
        fixed = _RUNTIME_BYTES + (self.corrections.working_bytes(shape) if self.corrections else 0)
        return fixed + _BYTES_PER_PIXEL * sides[-1] * sides[-2] + len(self.classes) * views

    def predict(
        self,
        image: np.ndarray,
        box: Sequence[slice] | None = None,
        progress: Progress = silent,
        *,
        along: int | None = None,
    ) -> np.ndarray:
        """uint8 (z, y, x, class) for a box of a uint8 image with dark membranes.

        For a quick look at a few planes of a volume, ``along`` names the only axis to view along.
        """
        runtime, region, classes = self.runtime(), clip(box, image.shape), len(self.classes)
        axes = [along] if along in self.axes else self.axes
        slab_of = [np.r_[part] // slab for part, slab in zip(region, self.slabs, strict=True)]
        if not all(box_shape(region)):
            return np.empty((*box_shape(region), classes), np.uint8)

        def view(axis: int) -> np.ndarray:
            """The maps of one view, as (slab, the two other axes, class)."""
            spans, slabs = self.spans_across(axis), slice(slab_of[axis][0], slab_of[axis][-1] + 1)

            def predict_tile(tile: Box) -> np.ndarray:
                held, picture = self.picture(image, axis, tile)
                maps = runtime.maps(picture)
                maps = corrected_maps(self.corrections, picture, maps) if self.corrections else maps
                shares = maps // min(len(axes), 2)
                return np.dstack([to_image(part, spans)[within(tile[1:], held)] for part in shares])

            def report(step: str, done: int, total: int) -> None:
                progress(step, axes.index(axis) * total + done, len(axes) * total)

            turned = (slabs, *region[:axis], *region[axis + 1 :])
            largest = (1, *(_TILE_SPANS * span for span in spans))
            return predict_in_tiles(predict_tile, turned, largest, classes, report)

        views = {axis: view(axis) for axis in axes}

        def plane(axis: int, z: int) -> np.ndarray:
            slabs = slab_of[axis] - slab_of[axis][0]
            if axis == 0:
                return views[0][slabs[z]]
            return np.moveaxis(views[axis][:, z], 0, axis - 1).take(slabs, axis - 1)

        def combined(tile: Box) -> np.ndarray:
            first, *rest = (plane(axis, tile[0].start - region[0].start) for axis in axes)
            if not rest:
                return first
            return np.maximum(first, rest[0]) + np.maximum(np.minimum(first, rest[0]), rest[1])

        if not self.spans[0]:
            return views[0]
        return predict_in_tiles(combined, region, (1, *box_shape(region)[1:]), classes)

    def runtime(self) -> Runtime:
        """A volume is computed in 8 bits: three views take longer, and even out the rounding."""
        return Runtime(self.weights, quick=bool(self.spans[0]))

    def spans_across(self, axis: int) -> tuple[int, ...]:
        return self.spans[:axis] + self.spans[axis + 1 :]

    def picture(self, image: np.ndarray, axis: int, tile: Box) -> tuple[Box, np.ndarray]:
        """The 2-D box that a tile's maps depend on, and that box as the network's input.

        ``tile`` holds one slab along ``axis``, by its number, and then the two other axes.
        """
        turned, spans, slab = np.moveaxis(image, axis, 0), self.spans_across(axis), self.slabs[axis]
        held = grow(tile[1:], [_HALO_SPANS * span for span in spans], turned.shape[1:], spans)
        planes = turned[tile[0].start * slab : tile[0].stop * slab, *held]
        mean = sum(plane.astype(np.uint16) for plane in planes) // len(planes)
        return held, to_network(np.asarray(mean, np.uint8), spans)

    def to_arrays(self) -> dict[str, np.ndarray]:
        head = {"pretrained": np.array([_DESIGN, *self.spans], np.int64)}
        return {**self.weights, **head, **corrections_to_arrays(self.corrections)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Pretrained":
        """Rebuild a network from untrusted arrays."""
        head = arrays.get("pretrained", np.empty(0))
        listed = head.shape == (4,) and head.dtype.kind == "i"
        require(listed and head[0] == _DESIGN, "its design is unknown")
        spans = tuple(head[1:].tolist())
        used = spans if spans[0] else spans[1:]
        require(min(used) >= LEAST_SPAN and max(used) <= MOST_SPAN, "its scale is out of range")
        return cls(checked_weights(arrays), spans, corrections_from_arrays(arrays))
