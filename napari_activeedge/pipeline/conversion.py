"""Converting the inputs to the 8-bit, corrected volumes that all later steps work on."""

from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np

from .._work import Progress, silent, spans
from ..io import intensity_range, probability_scale, read_labels, to_uint8
from ..pixels.tiles import Box, grow, whole, within
from ..tissue import (
    Corrected,
    Survey,
    across_gaps,
    correct,
    correction_halo,
    survey_image,
    with_flaws,
)
from .inputs import Inputs
from .recipe import Recipe
from .resampling import Resampling

_SLAB_VOXELS = 2**25
_LABELS = ("superpixels", "segmentation")


class Block(NamedTuple):
    """The inputs within a box, as (z, y, x). A volume that is absent or unneeded is None."""

    image: np.ndarray  #: uint8
    probabilities: np.ndarray | None  #: uint8, channels last
    inside: np.ndarray | None  #: bool: where there may be superpixels
    gaps: np.ndarray | None  #: bool: lost sections, which have no tissue but which bodies cross
    superpixels: np.ndarray | None
    segmentation: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Conversion:
    """The measurements of one set of inputs. Unlike a recipe, it fits no other inputs."""

    resampling: Resampling
    certainty: float  #: the value that means a probability of 1 in the given probabilities
    masked: bool
    survey: Survey | None
    #: In place of a survey, for a recipe of version 1: the (low, high) of each channel in use.
    ranges: tuple[tuple[float, float], ...] = ()

    @classmethod
    def measure(
        cls,
        recipe: Recipe,
        inputs: Inputs,
        progress: Progress = silent,
        survey: Survey | None = None,
    ) -> "Conversion":
        """Survey the image, unless its ``survey`` is given."""
        image, mask, channel = inputs.image, inputs.get("mask"), recipe.image_channel
        certainty = probability_scale(inputs["probabilities"]) if "probabilities" in inputs else 255
        resampling, masked = Resampling(image.grid, image.grid), mask is not None
        if recipe.version == 1:
            used = range(image.channels) if channel is None else [channel]
            ranges = tuple(intensity_range(image, c) for c in used)
            return cls(resampling, certainty, masked, survey=None, ranges=ranges)
        if survey is None:
            wanted: dict = {"find_tissue": recipe.find_tissue, "flatten": recipe.flatten}
            mends = {"mend_rims": recipe.mend_rims, "mend_seams": recipe.mend_seams}
            survey = survey_image(image, channel, mask, **wanted, **mends, progress=progress)
            if recipe.version >= 3:
                survey = with_flaws(survey, image, mask, **wanted, progress=progress)
        return cls(resampling, certainty, masked, survey)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the working grid."""
        return self.resampling.target

    @property
    def unscaled(self) -> "Conversion":
        """This conversion without the resampling, so on the inputs' own grid."""
        source = self.resampling.source
        return replace(self, resampling=Resampling(source, source))

    def source_box(self, box: Box) -> Box:
        """The voxels of the inputs that `read` needs for a box."""
        halo = correction_halo(self.survey, self.masked) if self.survey else (0, 0, 0)
        return grow(self.resampling.source_box(box), halo, self.resampling.source)

    def read(self, recipe: Recipe, inputs: Inputs, box: Box) -> Block:
        return self.convert(recipe, inputs.crop(self.source_box(box)), box)

    def read_all(self, recipe: Recipe, inputs: Inputs) -> Block:
        """`read` slab by slab, so that a wide type is never held whole."""
        everything, voxels = whole(self.shape), max(prod(self.resampling.source), prod(self.shape))
        changed = self.resampling.changes or (self.survey and self.survey.has_padding)
        # Labels that need no change are taken whole, which copies nothing.
        labels: dict = {r: read_labels(inputs[r]) for r in _LABELS if r in inputs and not changed}
        rest = inputs.without(labels)
        # Slabs would only cost a copy for a lone image that is in memory and stays on its grid.
        held = not changed and len(rest) == 1 and isinstance(rest.image.data, np.ndarray)
        slabs = spans(self.shape[0], 1 if held and self.survey else -(-voxels // _SLAB_VOXELS))
        blocks = [self.read(recipe, rest, (slab, *everything[1:])) for slab in slabs]
        return _stacked(blocks)._replace(**labels)

    def convert(self, recipe: Recipe, cropped: Inputs, box: Box) -> Block:
        """`read`, from inputs that are cropped to `source_box` already."""
        held, resampling = self.source_box(box), self.resampling
        needed = within(resampling.source_box(box), held)
        image, inside, steps = self.corrected(recipe, cropped, held, not recipe.separate_slices)
        maps = gaps = None
        if given := cropped.get("probabilities"):
            maps = across_gaps(to_uint8(given.read(), (0, self.certainty)), steps)
            maps = resampling.smooth(maps[needed], box)
        inside = resampling.inside(None if inside is None else inside[needed], box)
        if steps is not None:
            gaps = resampling.nearest(steps[needed], box) != 0
        superpixels, segmentation = (
            resampling.nearest(across_gaps(read_labels(cropped[role]), steps)[needed], box)
            if role in cropped
            else None
            for role in _LABELS
        )
        image = np.ascontiguousarray(resampling.smooth(image[needed], box))
        return Block(image, maps, inside, gaps, superpixels, segmentation)

    def corrected(self, recipe: Recipe, cropped: Inputs, box: Box, bridge: bool) -> Corrected:
        """The corrected image in a box of the inputs' grid. ``cropped`` holds only that box."""
        raw = cropped.image.read()
        mask = read_labels(cropped["mask"]) != 0 if "mask" in cropped else None
        if self.survey:
            return correct(self.survey, raw, box, mask, bridge=bridge)
        if recipe.image_channel is not None:
            return Corrected(to_uint8(raw[..., recipe.image_channel], self.ranges[0]), mask, None)
        total = np.zeros(raw.shape[:-1], np.uint32)
        for channel, limits in enumerate(self.ranges):
            total += to_uint8(raw[..., channel], limits)
        return Corrected((total // len(self.ranges)).astype(np.uint8), mask, None)

    def clear_background(self, labels: np.ndarray, cropped: Inputs, box: Box) -> None:
        """Set labels of the inputs' own grid to 0 where there is no tissue, or a mask hides it."""
        if self.survey and (missing := self.survey.not_tissue(box)) is not None:
            labels[missing] = 0
        if "mask" in cropped:
            labels[read_labels(cropped["mask"]) == 0] = 0


def _stacked(slabs: list[Block]) -> Block:
    """Join slabs along z. In a slab, no ``inside`` means all inside, and no ``gaps`` none."""
    if len(slabs) == 1:
        return slabs[0]
    joined = []
    for name in Block._fields:
        parts = [getattr(slab, name) for slab in slabs]
        if any(part is not None for part in parts):
            fills = (np.broadcast_to(name == "inside", slab.image.shape) for slab in slabs)
            parts = [fill if p is None else p for p, fill in zip(parts, fills, strict=True)]
        joined.append(None if parts[0] is None else np.concatenate(parts))
    return Block._make(joined)
