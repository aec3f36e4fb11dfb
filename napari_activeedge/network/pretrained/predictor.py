"""The network's maps of a stack of sections, or of a volume."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import lcm, prod
from typing import NamedTuple

import numpy as np

from ..._work import Progress, map_threads, silent
from ...pixels import MEMBRANE, MITOCHONDRION
from ...pixels.tiles import Box, clip, extent, grow, tiles, within
from .corrections import Corrections
from .designs import DESIGNS, NEWEST, Design
from .layers import REACH, STRIDE
from .runtime import Runtime
from .views import View, combined
from .weights import Weights, checked_weights, require
from .zooming import LEAST_SPAN, MOST_SPAN, to_image, to_network

#: The side of a tile without its halo, in spans.
_TILE_SPANS = 48
#: A tile's halo, in spans: the network's reach, and two for zooming and for corrections.
_HALO_SPANS = REACH // STRIDE + 2
#: What a thread holds for each of the network's pixels in a tile, and the runtime itself.
_BYTES_PER_PIXEL, _RUNTIME_BYTES = 220, 80e6
_CORRECTIONS = "corrections."


class Tile(NamedTuple):
    """A box that is one picture to the network, seen along ``axis``."""

    axis: int
    box: Box


@dataclass(frozen=True, eq=False)
class Pretrained:
    """A `Predictor` of membrane and mitochondria, and of any further classes that were painted.

    Sections are taken one by one. A volume is cut along each of its axes, and the three views are
    combined as its `Design` says.
    """

    weights: Weights
    spans: tuple[int, ...]  #: along z, y and x; that of z is 0 for sections
    corrections: Corrections | None = None
    design_number: int = NEWEST

    @property
    def design(self) -> Design:
        return DESIGNS[self.design_number]

    @property
    def classes(self) -> tuple[int, ...]:
        return self.corrections.classes if self.corrections else (MEMBRANE, MITOCHONDRION)

    @property
    def axes(self) -> tuple[int, ...]:
        """Those along which it looks at the image."""
        return (0, 1, 2) if self.spans[0] else (0,)

    @property
    def halo(self) -> tuple[int, ...]:
        return tuple(_HALO_SPANS * span for span in self.spans)

    @property
    def stride(self) -> tuple[int, ...]:
        return tuple(lcm(span or 1, self.design.slab(span)) for span in self.spans)

    @property
    def share_of_image(self) -> float:
        """In the blend that a volume's watershed runs on."""
        return self.design.share_of_image(min(map(self.design.slab, filter(None, self.spans))))

    def working_bytes(self, shape: Sequence[int]) -> float:
        """About what one thread needs to predict a box of this shape, besides image and maps."""
        spans = (-(-length // span) for length, span in zip(shape, self.spans, strict=True) if span)
        sides = sorted(STRIDE * (min(count, _TILE_SPANS) + 2 * _HALO_SPANS + 1) for count in spans)
        views = sum(prod(shape) / self._slab(axis) for axis in self.axes)
        return _RUNTIME_BYTES + _BYTES_PER_PIXEL * sides[-1] * sides[-2] + len(self.classes) * views

    def predict(
        self,
        image: np.ndarray,
        box: Sequence[slice] | None = None,
        progress: Progress = silent,
        *,
        along: int | None = None,
    ) -> np.ndarray:
        """uint8 (z, y, x, class) for a box of a uint8 image with dark membranes.

        Tiles overlap by the network's whole reach, so none shows. For a quick look at a few planes
        of a volume, ``along`` names the only axis to cut it along.
        """
        runtime, region = self.runtime(), clip(box, image.shape)
        axes = [along] if along in self.axes else self.axes
        counted, classes = min(len(axes), self.design.views_counted), len(self.classes)
        views = {axis: View(region, axis, self._slab(axis), classes) for axis in axes}

        def fill(tile: Tile) -> None:
            held, picture = self.picture(image, tile)
            maps = runtime.maps(picture)
            if self.corrections:
                maps = self.corrections.apply(picture, maps)
            wanted, spans = list(within(tile.box, held)), self.spans_across(tile.axis)
            del wanted[tile.axis]
            for channel, values in enumerate(maps // counted):
                views[tile.axis].store(tile.box, channel, to_image(values, spans)[*wanted])

        todo = [tile for axis in axes for tile in self.tiles(region, axis)]
        map_threads(fill, todo, progress, "Predicting membranes")
        return combined(list(views.values()), self.design, (*extent(region), classes))

    def runtime(self) -> Runtime:
        """A volume is seen from three sides, which takes longer and evens out any rounding."""
        return Runtime(self.weights, quick=bool(self.spans[0]))

    def _slab(self, axis: int) -> int:
        return self.design.slab(self.spans[axis])

    def spans_across(self, axis: int) -> tuple[int, ...]:
        return self.spans[:axis] + self.spans[axis + 1 :]

    def tiles(self, region: Box, axis: int) -> list[Tile]:
        """Those that cover a box. Their planes are grouped as in the whole image."""
        if not all(extent(region)):
            return []
        largest = [_TILE_SPANS * span for span in self.spans]
        largest[axis], planes, step = extent(region)[axis], region[axis], self._slab(axis)
        groups = [
            slice(max(start, planes.start), min(start + step, planes.stop))
            for start in range(planes.start // step * step, planes.stop, step)
        ]
        return [
            Tile(axis, (*box[:axis], group, *box[axis + 1 :]))
            for box in tiles(region, largest)
            for group in groups
        ]

    def picture(self, image: np.ndarray, tile: Tile) -> tuple[Box, np.ndarray]:
        """The box that a tile's prediction depends on, and what the network sees of it."""
        wide, step = grow(tile.box, self.halo, image.shape), self._slab(tile.axis)
        held = [
            slice(part.start // span * span, part.stop) if span else part
            for part, span in zip(wide, self.spans, strict=True)
        ]
        first = tile.box[tile.axis].start // step * step
        held[tile.axis] = slice(first, first + step)
        planes = np.moveaxis(image[*held], tile.axis, 0)
        mean = sum(plane.astype(np.uint16) for plane in planes) // len(planes)
        return tuple(held), to_network(np.asarray(mean, np.uint8), self.spans_across(tile.axis))

    def to_arrays(self) -> dict[str, np.ndarray]:
        corrections = self.corrections.to_arrays() if self.corrections else {}
        return {
            **self.weights,
            "pretrained": np.array([self.design_number, *self.spans], np.int64),
            **{_CORRECTIONS + name: array for name, array in corrections.items()},
        }

    @staticmethod
    def is_in(arrays: Mapping[str, np.ndarray]) -> bool:
        """Whether a predictor's arrays are of this kind."""
        return "pretrained" in arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Pretrained":
        """Rebuild it from untrusted arrays."""
        head = arrays.get("pretrained", np.empty(0))
        listed = head.shape == (4,) and head.dtype.kind == "i"
        require(listed and head[0] in DESIGNS, "its design is unknown")
        spans = tuple(head[1:].tolist())
        used = spans if spans[0] else spans[1:]
        require(min(used) >= LEAST_SPAN and max(used) <= MOST_SPAN, "its scale is out of range")
        painted = {
            name.removeprefix(_CORRECTIONS): array
            for name, array in arrays.items()
            if name.startswith(_CORRECTIONS)
        }
        corrections = Corrections.from_arrays(painted) if painted else None
        return cls(checked_weights(arrays), spans, corrections, int(head[0]))
