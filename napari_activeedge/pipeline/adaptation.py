"""Choosing an image's corrections, polarity and binning, with a note about each."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from ..messages import Message, Option
from ..tissue import LONGEST_GAP, UNEVEN, Survey
from ..tissue.appearance import SampledPlane, fineness, grain
from .options import Options
from .recipe import Recipe
from .resampling import Resampling

#: `brightness_of_lines` within this of 0 settles nothing.
_UNCLEAR = 0.015
#: The change in `grain`, in any octave, from which an image is far from the one trained on.
_FAR = 0.5
#: An image is binned if its `fineness` is under the first, its `brightness_of_lines` is nearer to
#: 0 than the second, and its sides have at least the third in pixels.
_COARSE, _ONLY_WALLS, _LEAST_BINNED = 0.53, 0.25, 128


def with_switches(recipe: Recipe, options: Options) -> Recipe:
    """The recipe with the corrections that the options turn on or off."""
    if options.find_tissue is not None:
        recipe = replace(recipe, find_tissue=options.find_tissue, mend_rims=options.find_tissue)
    if options.flatten is not None:
        recipe = replace(recipe, flatten=options.flatten, mend_seams=options.flatten)
    if options.align is not None:
        recipe = replace(recipe, align=options.align)
    corrects = recipe.find_tissue or recipe.flatten
    return replace(recipe, version=2) if corrects and recipe.version == 1 else recipe


def listing(items: Sequence[object]) -> str:
    """The first few items, for a note."""
    return ", ".join(map(str, items[:8])) + ", …" * (len(items) > 8)


def describe_survey(survey: Survey, recipe: Recipe) -> list[str]:
    notes: list[str] = []
    keep = Message(" ", Option("find_tissue", False), " treats everything as tissue.")
    leave = Message(" ", Option("flatten", False), " leaves the image as it is.")
    if survey.padded:
        share = survey.padded / prod(survey.shape)
        text = f"{max(share, 0.001):.1%} of the image is padding or a bar, and becomes background."
        notes.append(Message(text, keep))
    if len(blank := np.flatnonzero(survey.blank)):
        text = f"Blank sections become background: {listing(blank.tolist())}, counted from 0."
        if not recipe.separate_slices:
            text += f" Bodies continue across up to {LONGEST_GAP} in a row."
        notes.append(Message(text, keep))
    if len(blotted := np.flatnonzero(survey.blotted)):
        text = f"Blots become background in sections {listing(blotted.tolist())}, counted from 0."
        notes.append(Message(text, keep))
    if survey.rims.any():
        notes.append("The tissue's edge is blended with the padding, and is mended.")
    if len(seams := survey.seams):
        middles = np.column_stack([seams["axis"], (seams["before"] + seams["after"]) // 2])
        places = [f"{'yx'[axis]} = {place}" for axis, place in np.unique(middles, axis=0)]
        text = f"Straight seams, as between tiles, are mended at {listing(places)}."
        notes.append(Message(text, leave))
    if survey.curve.exponent != 1:
        text = f"A grey curve, with a gamma of about {1 / survey.curve.exponent:.1f}, is undone."
        notes.append(Message(text, leave))
    if len(survey.stripes):
        text = "Straight stripes, such as curtaining, knife marks or chatter, are removed."
        notes.append(Message(text, leave))
    if survey.charged:
        notes.append(Message("Empty resin looks dark from charging, and is made bright.", leave))
    ways = zip(("from section to section", "across the field"), survey.unevenness, strict=True)
    if recipe.flatten and (where := " and ".join(way for way, much in ways if much > UNEVEN)):
        text = f"Brightness or contrast varies {where}, and is evened out."
        notes.append(Message(text, leave))
    return notes


def choose_membranes(
    evidence: float, options: Options, trained: Recipe | None, notes: list[str]
) -> str:
    """Whether the membranes are "dark" or "bright", given the image's `brightness_of_lines`."""
    if options.membranes:
        return options.membranes
    usual = trained.membranes if trained else "dark"
    found = "bright" if evidence > 0 else "dark"
    if abs(evidence) < _UNCLEAR:
        other = Option("membranes", "dark" if usual == "bright" else "bright")
        if evidence:
            text = f"The membranes look neither dark nor bright, and are taken to be {usual}. "
            notes.append(Message(text, "If they are not: ", other, "."))
        return usual
    if found != usual and trained and trained.version == 1:
        text = f"The membranes look {found}, but the model learned {usual} ones. If so, give "
        notes.append(Message(text, Option("membranes", found), "."))
        return usual
    if found != usual:
        unlike = "unlike those that the model learned" if trained else "as in fluorescence"
        text = f"The membranes look {found}, {unlike}, and are treated as such. If they are not: "
        notes.append(Message(text, Option("membranes", usual), "."))
    return found


def binned(grid: tuple[int, ...], binning: Sequence[int]) -> Resampling:
    return Resampling(grid, tuple(-(-n // b) for n, b in zip(grid, binning, strict=True)))


def choose_binning(
    recipe: Recipe,
    grid: tuple[int, ...],
    planes: Sequence[SampledPlane],
    lines: float,
    notes: list[str],
) -> Recipe:
    """Halve the resolution of a raw micrograph whose membranes are too wide for the filters.

    Walls with nothing between them need no filter, and would only lose precision.
    """
    if min(grid[1:]) < _LEAST_BINNED or abs(lines) > _ONLY_WALLS or fineness(planes) > _COARSE:
        return recipe
    sizes = recipe.voxel_size or (1.0, 1.0, 1.0)
    binning = (1 if recipe.per_slice or sizes[0] > 1.5 * sizes[2] else 2, 2, 2)
    text = "The membranes are many pixels wide, so the work is done at half the resolution. "
    notes.append(Message(text, Option("rescale", False), " keeps the full resolution."))
    scale = recipe.scale and tuple(np.multiply(recipe.scale, binning).tolist())
    return replace(recipe, binning=binning, scale=scale)


def with_grain(
    recipe: Recipe, planes: Sequence[SampledPlane], trained: Recipe | None, notes: list[str]
) -> Recipe:
    """Record the grain of a new image, or compare it with that of a model's."""
    found = grain(planes)
    if trained is None:
        return replace(recipe, grain=found)
    if len(trained.grain) == len(found) and abs(np.subtract(found, trained.grain)).max() > _FAR:
        notes.append(
            "This image looks unlike the one that the model learned from: its detail is finer, "
            "coarser or noisier. Check the result and the voxel size, or train on this image."
        )
    return recipe
