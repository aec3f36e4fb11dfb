"""From the voxels of the inputs to the 8-bit, corrected volumes that all later steps work on."""

from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np

from .._work import Progress, silent, spans
from ..io import intensity_range, probabilities_to_uint8, probability_scale, read_labels, to_uint8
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
    """The inputs within a box, as (z, y, x). What is not given, or says nothing, is None."""

    image: np.ndarray  #: uint8
    probabilities: np.ndarray | None  #: uint8, channels last
    inside: np.ndarray | None  #: bool: where there may be superpixels
    gaps: np.ndarray | None  #: bool: inside, so that bodies go on, but with no tissue to label
    superpixels: np.ndarray | None
    segmentation: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Conversion:
    """What was measured on one set of inputs. Unlike a recipe, it is of no use for another."""

    resampling: Resampling
    certainty: float  #: the value that stands for it in the given probabilities
    masked: bool
    survey: Survey | None
    #: In place of a survey, for a recipe of version 1: the (low, high) of each channel in use.
    ranges: tuple[tuple[float, float], ...] = ()

    @classmethod
    def measure(cls, recipe: Recipe, inputs: Inputs, progress: Progress = silent) -> "Conversion":
        image, mask, channel = inputs.image, inputs.get("mask"), recipe.image_channel
        certainty = probability_scale(inputs["probabilities"]) if "probabilities" in inputs else 255
        resampling, masked = Resampling(image.grid, image.grid), mask is not None
        if recipe.version == 1:
            used = range(image.channels) if channel is None else [channel]
            ranges = tuple(intensity_range(image, c) for c in used)
            return cls(resampling, certainty, masked, survey=None, ranges=ranges)
        survey = survey_image(
            image,
            channel,
            mask,
            find_tissue=recipe.find_tissue,
            flatten=recipe.flatten,
            mend_rims=recipe.mend_rims,
            mend_seams=recipe.mend_seams,
            progress=progress,
        )
        if recipe.version >= 3:
            survey = with_flaws(
                survey,
                image,
                mask,
                find_tissue=recipe.find_tissue,
                flatten=recipe.flatten,
                progress=progress,
            )
        return cls(resampling, certainty, masked, survey)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the grid that is worked on."""
        return self.resampling.target

    @property
    def unscaled(self) -> "Conversion":
        """The same on the inputs' own grid."""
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
        slabs = spans(self.shape[0], -(-voxels // _SLAB_VOXELS))
        plain = self.resampling.changes or (self.survey and self.survey.has_padding)
        # Labels that need no change are taken whole, which copies nothing.
        labels = {} if plain else {r: read_labels(inputs[r]) for r in _LABELS if r in inputs}
        rest = inputs.without(labels)
        blocks = [self.read(recipe, rest, (slab, *everything[1:])) for slab in slabs]
        block = _stacked(blocks)
        return block._replace(
            superpixels=labels.get("superpixels", block.superpixels),
            segmentation=labels.get("segmentation", block.segmentation),
        )

    def convert(self, recipe: Recipe, cropped: Inputs, box: Box) -> Block:
        """`read`, from inputs that are cut to `source_box` already."""
        held, resampling = self.source_box(box), self.resampling
        needed = within(resampling.source_box(box), held)
        image, inside, steps = self.corrected(recipe, cropped, held, not recipe.separate_slices)
        maps = gaps = None
        if given := cropped.get("probabilities"):
            maps = across_gaps(probabilities_to_uint8(given.read(), self.certainty), steps)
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
        """The image within a box of the inputs' own grid, to which they are cut."""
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
    """Join slabs along z. Where only some have a field, the others are inside and have no gaps."""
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
