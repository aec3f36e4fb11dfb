"""Choosing the working grid (scale and alignment), and how far labels touch across lines of 0."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from .._work import Progress
from ..graph.lines import measure_lines
from ..io import Volume, read_labels
from ..io.units import UNITS
from ..messages import Message, Option
from ..tissue import Slip, find_slips
from ..tissue.appearance import grain
from .adaptation import binned, listing
from .alignment import Aligning, Frame
from .autodetect import column_of_sections, sample_planes
from .conversion import Conversion
from .inputs import Inputs
from .options import Options
from .recipe import Recipe
from .resampling import Resampling

#: Voxel sizes within the first factor count as equal. Beyond the second, one of them is wrong.
_ALIKE, _UNRELATED = 1.15, 8.5
#: Differences in `grain`: between parts of one volume; the least that a wrong scale adds; and the
#: most that remains after correctly enlarging an image.
_SAME_GRAIN, _WORSE, _ENLARGED = 0.3, 0.2, 1.0
_TELLING = 1.6  # the smallest change of scale that the grain reveals
_LARGEST_FRAME = 3  # times the image's area
_LINE_WINDOW = (12, 384, 384)


def real_scale(image: Volume) -> tuple[float, ...] | None:
    """The image's voxel size (z, y, x), unless it gives mere proportions, such as 5, 1, 1."""
    size = image.voxel_size
    return (size[-1], *size)[-3:] if size and (image.unit or min(size) != 1) else None


def fit_to_model(
    recipe: Recipe,
    trained: Recipe,
    conversion: Conversion,
    inputs: Inputs,
    options: Options,
    thickness: float,
    notes: list[str],
) -> tuple[Recipe, Resampling]:
    """The grid on which an image has the voxel size that a model was trained at.

    A size that the user gave is trusted. One from a file, or one that may be in another unit, is
    checked against the image. If the check fails, the recipe keeps the model's proportions.
    """
    image = inputs.image
    unchanged, scale = Resampling(image.grid, image.grid), real_scale(image)
    if options.rescale is False:
        return recipe, unchanged
    if not (scale and trained.scale):
        return recipe, binned(image.grid, trained.binning)
    factors = np.divide(scale, trained.scale)
    if image.unit and trained.unit:
        factors *= UNITS[image.unit][1] / UNITS[trained.unit][1]
    if trained.per_slice or image.grid[0] == 1:
        factors[0] = 1
    apart = np.maximum(factors, 1 / factors)
    lengths = np.maximum(np.rint(image.grid * np.where(apart < _ALIKE, 1, factors)), 1)
    resampling = Resampling(image.grid, tuple(lengths.astype(int).tolist()))
    if not resampling.changes:
        return recipe, resampling
    theirs = _size_text(trained.scale, trained.unit, image)
    ours = _size_text(scale, image.unit, image)
    sizes = f"The model was trained on voxels of {theirs}, and these are {ours}"
    one_unit = (image.unit is None) != (trained.unit is None)
    from_header = options.voxel_size is None and image.file is not None
    advice = Message("Check both, or give ", Option("voxel_size"), " with its unit.")
    if apart.max() > _UNRELATED:
        doubt = "too far apart to rescale"
    else:
        believed: bool | None = True
        if (one_unit or from_header) and not options.rescale:
            believed = _judge_by_grain(recipe, trained, conversion, inputs, resampling)
            if _contradicts_depth(thickness, scale, trained.scale) and resampling.step[0] != 1:
                believed = False
        if believed or (believed is None and not one_unit):
            keep = Message(Option("rescale", False), " applies it to the voxels as they are.")
            notes.append(Message(f"{sizes}, so it works on a rescaled copy. ", keep))
            return recipe, resampling
        doubt = "but only one has a unit" if one_unit else "but the image itself does not look so"
        advice = Message("If both are right, give ", Option("rescale", True), ".")
    notes.append(Message(f"{sizes}, {doubt}. The size is taken as unknown. ", advice))
    return replace(recipe, voxel_size=trained.voxel_size), binned(image.grid, trained.binning)


def _judge_by_grain(
    recipe: Recipe, trained: Recipe, conversion: Conversion, inputs: Inputs, resampling: Resampling
) -> bool | None:
    """Whether the size of the image's detail confirms this rescaling; None if it is unclear."""
    if (shrink := float(resampling.step[1:].mean())) == 1:
        return True
    changes = []
    for way in (binned(resampling.source, trained.binning), resampling):
        found = grain(sample_planes(recipe, replace(conversion, resampling=way), inputs))
        if len(found) != len(trained.grain):
            return None
        changes.append(np.subtract(found, trained.grain))
    before, after = (float(abs(change).max()) for change in changes)
    if after > before + _WORSE and (
        shrink > 2 * _TELLING or (before < _SAME_GRAIN and max(shrink, 1 / shrink) > _TELLING)
    ):
        return False
    # Enlarging cannot bring back the finest detail, so test whether the image has too much of it.
    coarser = changes[0][0] - changes[0][-1] > _SAME_GRAIN and after < _ENLARGED
    return True if before > _SAME_GRAIN and (after < before if shrink > 1 else coarser) else None


def _contradicts_depth(thickness: float, stated: Sequence[float], trained: Sequence[float]) -> bool:
    """Whether slices that are stated to be much thicker than a model's look as thin as those."""
    theirs, ours = (size[0] / size[2] for size in (trained, stated))
    return ours > 2.5 * max(theirs, 1) and thickness < 1.25 * max(theirs, 1)


def _size_text(scale: tuple[float, ...], unit: str | None, image: Volume) -> str:
    return " × ".join(f"{size:g}" for size in scale[-image.ndim :]) + (f" {unit}" if unit else "")


def look_for_slips(
    recipe: Recipe, conversion: Conversion, inputs: Inputs, options: Options, progress: Progress
) -> tuple[Slip, ...]:
    """The image's slips, unless they cannot matter or the user has said to leave them."""
    separate = options.link_slices is False or (options.per_slice and not options.link_slices)
    if options.align is False or separate or recipe.separate_slices or inputs.image.grid[0] == 1:
        return ()
    return find_slips(column_of_sections(recipe, conversion, inputs, progress))


def undo_slips(
    recipe: Recipe, conversion: Conversion, slips: Sequence[Slip], notes: list[str]
) -> tuple[Recipe, Conversion]:
    """Report the slips, and work on an aligned copy if the recipe allows it."""
    recipe, scaling = replace(recipe, slips=()), conversion.resampling
    if not slips:
        return recipe, conversion
    found = f"Sections are shifted, counted from 0: {listing(_slip_texts(slips))}. "
    frame = Frame(scaling.source, tuple(slips))
    if prod(frame.shape) > _LARGEST_FRAME * prod(frame.grid):
        notes.append(f"{found}That is too far to correct: align the stack first, as with Fiji.")
    elif not recipe.align:
        notes.append(Message(found, Option("align", True), " links the bodies across them."))
    else:
        linked = "Bodies are linked across the shift, and results stay in the image's own frame. "
        notes.append(Message(found, linked, Option("align", False), " takes them as they lie."))
        grid = tuple(np.rint(frame.shape / scaling.step).astype(int).tolist())
        recipe = replace(recipe, slips=tuple(slips), grid=grid)
        conversion = replace(conversion, resampling=Aligning(scaling.source, grid, frame))
    return recipe, conversion


def _slip_texts(slips: Sequence[Slip]) -> list[str]:
    """Describe each slip. One that the next section reverses is a single shifted section."""
    texts, left = [], list(slips)
    while left:
        z, y, x = left.pop(0)
        rest = np.hypot(left[0].y + y, left[0].x + x) if left and left[0].z == z + 1 else np.inf
        alone = rest < np.hypot(y, x) / 2
        texts.append(f"{'' if alone else 'all from '}section {z} by {np.hypot(y, x):.0f} pixels")
        del left[: bool(alone)]
    return texts


def with_lines(recipe: Recipe, inputs: Inputs, notes: list[str]) -> Recipe:
    """The recipe with the reach that lets given labels meet across the lines of 0 between them."""
    reach = (0, 0, 0)
    role = next((role for role in ("segmentation", "superpixels") if role in inputs), None)
    if role is not None:
        depth, height, width = _line_reach(inputs[role])
        reach = (0 if recipe.separate_slices else depth, height, width)
    if role == "superpixels" and max(reach) == 1:  # `build_graph` bridges such thin lines itself.
        reach = (0, 0, 0)
    if any(reach):
        parts = "segmentation's bodies" if role == "segmentation" else role
        notes.append(f"The {parts} are separated by lines of 0, and touch across them.")
    return replace(recipe, lines=reach)


def _line_reach(labels: Volume) -> tuple[int, ...]:
    """The largest reach of the lines in a few windows along the volume's diagonal."""
    sides = np.minimum(_LINE_WINDOW, labels.grid)
    corners = {tuple((labels.grid - sides) * quarter // 4) for quarter in (1, 2, 3)}
    boxes = (tuple(map(slice, corner, corner + sides)) for corner in corners)
    return tuple(np.max([measure_lines(read_labels(labels.crop(b))) for b in boxes], 0).tolist())
