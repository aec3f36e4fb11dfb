"""From inputs, options and perhaps a model's recipe to the recipe that will be followed."""

from dataclasses import replace

import numpy as np

from .._work import Progress, silent
from ..errors import InputError
from ..io import Volume, check_chunks
from ..learning.prior import FILTERS
from ..messages import Message, Option, joined
from ..network.pretrained import Weights, gauging
from ..pixels.tiles import whole
from ..registry import MEMBRANE_SOURCES
from ..superpixels import SuperpixelSettings, default_size, is_thick
from ..superpixels.making import choose_ridge, choose_size
from ..tissue.appearance import brightness_of_lines, sectioning
from . import adaptation, autodetect, geometry
from .conversion import Conversion
from .inputs import Inputs
from .options import Options
from .recipe import Recipe
from .resampling import Resampling
from .source_request import SourceRequest, channel_count, existing_channel
from .sources import network, pretrained

_PER_SLICE, _MAPS = Option("per_slice", True), Option("probabilities")
_MEMBRANE, _MITO = Option("membrane_channel"), Option("mito_channel")
#: The inputs that are checked for missing chunks. The others are empty in most places anyway.
_FILL_THE_VOLUME = ("image", "probabilities", "superpixels", "segmentation")


def resolve_recipe(
    inputs: Inputs,
    options: Options | None = None,
    recipe: Recipe | None = None,
    seed: int = 0,
    progress: Progress = silent,
    weights: Weights | None = None,
) -> tuple[Recipe, Conversion, list[str]]:
    """Make every open choice, and say in sentences what was noticed.

    The image is read once, a part at a time; to train a predictor, it is held whole. With a model's
    ``recipe``, the inputs are checked against it and what ``options`` states replaces its choice.
    Without one, ``weights`` take the place of the built-in network's.
    """
    options, notes, old = options or Options(), inputs.notes, recipe
    for role in filter(inputs.__contains__, _FILL_THE_VOLUME):
        notes += check_chunks(inputs[role])
    sources = [name for name in MEMBRANE_SOURCES if name in inputs]
    if {"traced", "scribbles"} <= set(sources):
        sources.remove("scribbles")  # they are learnt from together
    if len(sources) > 1:
        either = joined(map(Option, sources[:2]), " or ")
        raise InputError(Message("Give ", either, ", not both: each says where membranes are."))
    pretrained.check_option(options.pretrained, old, has_map="probabilities" in inputs)
    recipe = _image_channel(old or Recipe(), inputs, options, old, notes)
    shape_features = options.shape_features or bool(old and old.shape_features)
    recipe = adaptation.with_switches(replace(recipe, shape_features=shape_features), options)
    if "segmentation" in inputs:  # a given segmentation opens unchanged, even on padding
        recipe = replace(recipe, find_tissue=False)
    if old:
        recipe = _follow_geometry(recipe, inputs.image, options)
    conversion = Conversion.measure(recipe, inputs, progress)
    windows = autodetect.sample_windows(recipe, conversion, inputs)
    slips = geometry.look_for_slips(recipe, conversion, inputs, options, progress)
    depths = [range(box[0].start, box[0].stop) for box in windows.boxes]
    thickness, jitter = sectioning(windows.image, np.isin(depths, [slip.z for slip in slips]))
    if old:
        recipe, resampling = geometry.fit_to_model(
            recipe, old, conversion, inputs, options, thickness, notes
        )
        conversion = replace(conversion, resampling=resampling)
        recipe = _at_scale(recipe, old, resampling, notes)
    else:
        recipe = _choose_geometry(recipe, inputs.image, options, thickness, notes)
        recipe = replace(recipe, scale=geometry.real_scale(inputs.image), unit=inputs.image.unit)
    if jitter and not recipe.separate_slices:
        notes.append(
            f"The sections jitter against each other by about {jitter:.0f} pixels. "
            "Aligning the stack first, as with Fiji's SIFT alignment, gives better bodies."
        )
    if conversion.survey:
        notes += adaptation.describe_survey(conversion.survey, recipe)
    planes = autodetect.sample_planes(recipe, conversion, inputs)
    lines = brightness_of_lines(planes)
    recipe = replace(recipe, membranes=adaptation.choose_membranes(lines, options, old, notes))
    # Whether the watershed's scale and constants are to be chosen from the raw image.
    raw = (
        not (old or sources or "superpixels" in inputs)
        and options.superpixels.method == "watershed"
    )
    if raw and options.rescale is not False and options.superpixels == SuperpixelSettings():
        recipe = adaptation.choose_binning(recipe, inputs.image.grid, planes, lines, notes)
        if (resampling := adaptation.binned(inputs.image.grid, recipe.binning)).changes:
            conversion = replace(conversion, resampling=resampling)
            recipe = _at_scale(recipe, recipe, resampling, notes)
            planes = autodetect.sample_planes(recipe, conversion, inputs)
    recipe = adaptation.with_grain(recipe, planes, old, notes)
    recipe, conversion = geometry.undo_slips(recipe, conversion, slips, notes)
    recipe = _superpixels(recipe, inputs, options, old, notes)
    recipe = geometry.with_lines(recipe, inputs, notes)
    if "probabilities" not in inputs and (old is None or old.pretrained):
        planes = autodetect.sample_planes(
            recipe, conversion, inputs, count=2 * gauging.COUNT, side=gauging.SIDE
        )
        if old:
            recipe = pretrained.follow(recipe, planes, conversion.shape[0], options, notes)
        else:
            recipe = pretrained.offer(recipe, planes, conversion.shape[0], options, notes, weights)
    if raw and not (recipe.pretrained and recipe.superpixels.per_slice):
        recipe = _tune_watershed(recipe, conversion, inputs, options.superpixels, lines)

    if sources:
        if not recipe.pretrained and not old:
            recipe = replace(recipe, prior=FILTERS)  # The prior for walls reads no probabilities.
        request = SourceRequest(inputs, conversion, windows, options, old, seed, notes, progress)
        recipe = MEMBRANE_SOURCES.load(sources[0]).configure(recipe, request)
    elif recipe.probability_channels and not recipe.predictor:
        count = channel_count(recipe.probability_channels)
        text = f"The model was trained with probabilities ({count}), and none were given. "
        raise InputError(Message(text, "Add them with ", _MAPS, "."))
    elif options.mito_channel is not None and (
        not recipe.predictor or recipe.source == "pretrained"
    ):
        raise InputError(Message(_MITO, " picks a channel of ", _MAPS, ", and none were given."))
    if old:
        _check_same_channels(old, recipe)
    return network.using_device(recipe, options.device), conversion, notes


def _image_channel(
    recipe: Recipe, inputs: Inputs, options: Options, old: Recipe | None, notes: list[str]
) -> Recipe:
    count = inputs.image.channels
    channel: int | None = 0
    if options.membrane_channel is not None and "probabilities" not in inputs:
        channel = existing_channel(options.membrane_channel, count, _MEMBRANE, "the image has")
    elif old and old.image_channels == count:
        channel = old.image_channel
    elif old and (count > 1 or old.image_channel is None):
        text = f"The model was trained on an image with {channel_count(old.image_channels)}, "
        fix = Message("Choose one with ", _MEMBRANE, ", or correct the axes with ", Option("axes"))
        raise InputError(Message(text, f"but this one has {count}. ", fix, "."))
    elif count > 1:
        channel, text = None, f"The image's {count} channels are averaged. "
        notes.append(Message(text, _MEMBRANE, " picks one."))
    return replace(recipe, image_channels=count, image_channel=channel)


def _choose_geometry(
    recipe: Recipe, image: Volume, options: Options, thickness: float, notes: list[str]
) -> Recipe:
    if image.grid[0] == 1:
        return replace(
            recipe, ndim=image.ndim, per_slice=True, link_slices=False, voxel_size=_zyx(image)
        )
    voxel_size, per_slice = _zyx(image), options.per_slice
    if options.link_slices is False:
        if per_slice is False:
            raise InputError("Slices can only be left unlinked when they are taken per slice.")
        per_slice = True
    link = not per_slice or bool(options.link_slices)
    if voxel_size is None and per_slice is not False and link:
        estimate = (float(round(thickness)), 1.0, 1.0)
        voxel_size = estimate if is_thick(estimate) else None
    if per_slice is None and voxel_size and is_thick(voxel_size):
        per_slice = True
        real = Message("; ", Option("voxel_size"), " gives the real thickness.")
        verb, end = ("are", ".") if image.voxel_size else ("look", real)
        text = (
            f"The sections {verb} about {voxel_size[0] / voxel_size[2]:.0f} pixels thick, so they "
            "are taken one by one and bodies are linked across them. "
        )
        notes.append(Message(text, _PER_SLICE, " keeps each body in its slice", end))
    return replace(recipe, per_slice=bool(per_slice), link_slices=link, voxel_size=voxel_size)


def _follow_geometry(recipe: Recipe, image: Volume, options: Options) -> Recipe:
    separate = options.link_slices is False or bool(options.per_slice and not options.link_slices)
    if not recipe.per_slice and (image.ndim == 2 or options.per_slice or separate):
        given = "this image is 2-D" if image.ndim == 2 else Message(_PER_SLICE, " was given")
        fault = Message("The model was trained in 3-D, but ", given)
        raise InputError(Message(fault, ". Train one with ", _PER_SLICE, "."))
    if recipe.ndim == 2 and image.grid[0] > 1 and not separate:
        text = "The model was trained on a 2-D image, but this image is 3-D. Add "
        raise InputError(Message(text, _PER_SLICE, " to segment each slice on its own."))
    if recipe.separate_slices and options.link_slices:
        raise InputError("The model never saw a boundary between slices, so it cannot link them.")
    link, voxel_size = recipe.link_slices and not separate, _zyx(image) or recipe.voxel_size
    return replace(recipe, ndim=image.ndim, link_slices=link, voxel_size=voxel_size)


def _at_scale(recipe: Recipe, trained: Recipe, resampling: Resampling, notes: list[str]) -> Recipe:
    recipe = replace(recipe, grid=resampling.target if resampling.changes else None)
    if resampling.changes:
        sizes = np.multiply(recipe.voxel_size or 1.0, resampling.source) / resampling.target
        recipe = replace(recipe, voxel_size=tuple(sizes.tolist()))
    deep = resampling.target[0] > 1 and not recipe.per_slice
    if deep and is_thick(recipe.voxel_size) > is_thick(trained.voxel_size):
        notes.append("This image has thick sections, unlike the one that the model learned from.")
    return recipe


def _zyx(image: Volume) -> tuple[float, ...] | None:
    size = image.voxel_size
    return (size[-1], *size)[-3:] if size else None


def _superpixels(
    recipe: Recipe, inputs: Inputs, options: Options, old: Recipe | None, notes: list[str]
) -> Recipe:
    settings = options.superpixels
    if old and settings == SuperpixelSettings():
        settings = old.superpixels
    flat = recipe.per_slice or settings.method == "salient" or bool(settings.per_slice)
    if settings.method == "watershed" and not (settings.size or settings.count):
        settings = replace(settings, size=default_size(flat))
    given = "superpixels" in inputs
    if old and old.given_superpixels and not given:
        text = "The model learned from given superpixels, but these are computed. It does best "
        advice = "with superpixels made the same way: add them with "
        notes.append(Message(text, advice, Option("superpixels"), "."))
    return replace(recipe, superpixels=replace(settings, per_slice=flat), given_superpixels=given)


def _tune_watershed(
    recipe: Recipe, conversion: Conversion, inputs: Inputs, asked: SuperpixelSettings, lines: float
) -> Recipe:
    flat = bool(recipe.superpixels.per_slice)
    recipe = replace(recipe, ridge=choose_ridge(lines, flat))
    if asked.size or asked.count:
        return recipe
    shape = tuple(np.multiply((1, 384, 384) if flat else (40, 96, 96), recipe.binning).tolist())
    _, images, tissue = autodetect.sample_windows(recipe, conversion, inputs, shape)
    binned = adaptation.binned(images.shape[1:], recipe.binning)
    box = whole(binned.target)
    bright = images if recipe.membranes == "bright" else ~images
    pairs = zip(bright, tissue, strict=True)
    windows = [(binned.smooth(image, box), binned.nearest(known, box)) for image, known in pairs]
    size = choose_size(windows, recipe.voxel_size, flat, recipe.ridge)
    return replace(recipe, superpixels=replace(recipe.superpixels, size=size))


def _check_same_channels(old: Recipe, new: Recipe) -> None:
    """The forest reads its features by position, so it needs the channels that it learned from."""
    if new.probability_channels and not old.probability_channels:
        text = "The model was trained without a pixel classifier. Leave out "
        raise InputError(Message(text, Option(new.source), "."))
    if old.mito_channel is None and new.mito_channel is not None:
        text = "The model was trained without a mitochondria channel, but one was given."
        raise InputError(f"{text} Leave it out.")
    if old.mito_channel is not None and new.mito_channel is None:
        text = "The model was trained with a mitochondria channel, and there is none. Name it with "
        raise InputError(Message(text, _MITO, ", or paint mitochondria (value 3) in the strokes."))
    if len(old.extra_channels) != len(new.extra_channels):
        raise InputError(
            f"The model uses {channel_count(len(old.extra_channels))} besides membrane "
            f"and mitochondria, but there are {len(new.extra_channels)}. Give it the same classes."
        )
