"""From inputs, options and perhaps a model's recipe to the recipe that will be followed."""

from dataclasses import replace

import numpy as np

from .._work import Progress, silent
from ..errors import InputError
from ..io import Volume, intensity_range, probability_scale, read_labels
from ..pixels import MITOCHONDRION, train_pixels
from ..superpixels import SuperpixelSettings, default_size, is_thick
from . import noticing
from .blocks import Ranges, block_image, block_probabilities
from .inputs import Inputs
from .options import Options
from .recipe import MOST_EXTRAS, Recipe


def settle(
    inputs: Inputs,
    options: Options | None = None,
    recipe: Recipe | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> tuple[Recipe, Ranges, list[str]]:
    """Make every open choice, and say in sentences what was noticed.

    Only bounded samples are read, except to train a pixel classifier on scribbles. With a model's
    ``recipe``, the inputs are checked against it and what ``options`` states replaces its choice.
    """
    options, notes, old = options or Options(), inputs.notes, recipe
    if inputs.scribbles and inputs.probabilities:
        raise InputError(
            "Give scribbles or probabilities, not both: scribbles serve to make the probabilities."
        )
    recipe = _image_channel(old or Recipe(), inputs, options, old, notes)
    ranges = measure_ranges(recipe, inputs.image, inputs.probabilities)
    windows = block_image(recipe, ranges, noticing.sample_windows(inputs.image))

    membranes = options.membranes or (old and old.membranes)
    if not membranes and noticing.looks_bright(windows):
        membranes = "bright"
        notes.append("The membranes look bright, as in fluorescence. If not: --membranes dark.")
    shape_features = options.shape_features or bool(old and old.shape_features)
    recipe = replace(recipe, membranes=membranes or "dark", shape_features=shape_features)

    if old:
        recipe = _follow_geometry(recipe, inputs.image, options, notes)
    else:
        recipe = _choose_geometry(recipe, inputs.image, options, windows, notes)
    recipe = _superpixels(recipe, inputs, options, old, notes)

    if inputs.scribbles:
        recipe = _train(
            recipe,
            inputs.scribbles,
            block_image(recipe, ranges, inputs.image.read()),
            seed,
            progress,
        )
    elif inputs.probabilities:
        maps = block_probabilities(ranges, noticing.sample_windows(inputs.probabilities))
        bright = windows if recipe.membranes == "bright" else ~windows
        recipe = _probabilities(recipe, maps, bright, options, old, notes)
    elif recipe.probability_channels and not recipe.pixels:
        raise InputError(
            f"The model was trained with probabilities ({_channels(recipe.probability_channels)}), "
            "and none were given. Add them with --probabilities."
        )
    elif options.mito_channel is not None and not recipe.pixels:
        raise InputError("--mito-channel picks a channel of --probabilities, and none were given.")
    if old:
        _check_same_channels(old, recipe)
    return recipe, ranges, notes


def measure_ranges(recipe: Recipe, image: Volume, probabilities: Volume | None) -> Ranges:
    """The ranges of the channels that a recipe uses."""
    used = range(image.channels) if recipe.image_channel is None else [recipe.image_channel]
    limits = tuple(intensity_range(image, channel) for channel in used)
    return Ranges(limits, probability_scale(probabilities)) if probabilities else Ranges(limits)


def _channels(count: int) -> str:
    return f"{count} channel{'s' * (count != 1)}"


def _existing(channel: int, count: int, option: str, holder: str) -> int:
    if channel >= count:
        raise InputError(
            f"{option} is {channel}, but {holder} only {_channels(count)}, counted from 0."
        )
    return channel


def _image_channel(
    recipe: Recipe, inputs: Inputs, options: Options, old: Recipe | None, notes: list[str]
) -> Recipe:
    count = inputs.image.channels
    channel: int | None = 0
    if options.membrane_channel is not None and not inputs.probabilities:
        channel = _existing(options.membrane_channel, count, "--membrane-channel", "the image has")
    elif old and old.image_channels == count:
        channel = old.image_channel
    elif old and (count > 1 or old.image_channel is None):
        raise InputError(
            f"The model was trained on an image with {_channels(old.image_channels)}, but this one "
            f"has {count}. Choose one with --membrane-channel, or correct the axes with --axes."
        )
    elif count > 1:
        channel = None
        notes.append(f"The image's {count} channels are averaged. --membrane-channel picks one.")
    return replace(recipe, image_channels=count, image_channel=channel)


def _choose_geometry(
    recipe: Recipe, image: Volume, options: Options, windows: np.ndarray, notes: list[str]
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
        estimate = (float(round(noticing.section_thickness(windows))), 1.0, 1.0)
        voxel_size = estimate if is_thick(estimate) else None
    if per_slice is None and voxel_size and is_thick(voxel_size):
        per_slice = True
        notes.append(
            f"The sections {'are' if image.voxel_size else 'look'} about "
            f"{voxel_size[0] / voxel_size[2]:.0f} pixels thick, so they are taken one by one and "
            "bodies are linked across them. --per-slice keeps each body in its slice"
            + ("." if image.voxel_size else "; --voxel-size gives the real thickness.")
        )
    return replace(recipe, per_slice=bool(per_slice), link_slices=link, voxel_size=voxel_size)


def _follow_geometry(recipe: Recipe, image: Volume, options: Options, notes: list[str]) -> Recipe:
    separate = options.link_slices is False or bool(options.per_slice and not options.link_slices)
    if not recipe.per_slice and (image.ndim == 2 or options.per_slice or separate):
        given = "this image is 2-D" if image.ndim == 2 else "--per-slice was given"
        raise InputError(f"The model was trained in 3-D, but {given}. Train one with --per-slice.")
    if recipe.ndim == 2 and image.grid[0] > 1 and not separate:
        raise InputError(
            "The model was trained on a 2-D image, but this image is 3-D. Add --per-slice to "
            "segment each slice on its own."
        )
    if recipe.separate_slices and options.link_slices:
        raise InputError("The model never saw a boundary between slices, so it cannot link them.")
    voxel_size = _zyx(image) or recipe.voxel_size
    if (
        image.grid[0] > 1
        and not recipe.per_slice
        and is_thick(voxel_size) > is_thick(recipe.voxel_size)
    ):
        notes.append("This image has thick sections, unlike the one that the model learned from.")
    link = recipe.link_slices and not separate
    return replace(recipe, ndim=image.ndim, link_slices=link, voxel_size=voxel_size)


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
    if old and old.given_superpixels and not inputs.superpixels:
        notes.append(
            "The model learned from given superpixels, but these are computed. It does best with "
            "superpixels made the same way: add them with --superpixels."
        )
    given = inputs.superpixels is not None
    return replace(recipe, superpixels=replace(settings, per_slice=flat), given_superpixels=given)


def _train(
    recipe: Recipe, scribbles: Volume, image: np.ndarray, seed: int, progress: Progress
) -> Recipe:
    pixels = train_pixels(
        image,
        read_labels(scribbles),
        voxel_size=recipe.voxel_size,
        per_slice=recipe.per_slice,
        seed=seed,
        progress=progress,
    )
    # Cytoplasm is whatever the other classes leave, so it would tell the graph nothing new.
    further = [c for c, value in enumerate(pixels.classes) if value > MITOCHONDRION]
    return replace(
        recipe,
        pixels=pixels,
        probability_channels=len(pixels.classes),
        membrane_channel=0,
        invert=False,
        mito_channel=pixels.channel(MITOCHONDRION),
        extra_channels=tuple(further[:MOST_EXTRAS]),
    )


def _probabilities(
    recipe: Recipe,
    maps: np.ndarray,
    bright: np.ndarray,
    options: Options,
    old: Recipe | None,
    notes: list[str],
) -> Recipe:
    """Decide what the channels of given probabilities mean, from windows of them and the image."""
    count, holder = maps.shape[-1], "the probabilities have"
    if old and not old.probability_channels:
        raise InputError(
            "The model was trained without probabilities. Leave out --probabilities, or train a "
            "model with them."
        )
    same = old if old and old.probability_channels == count else None
    one_map = count == 1 and recipe.mito_channel is None and not recipe.extra_channels
    if old and not (same or one_map) and options.membrane_channel is None:
        raise InputError(
            f"The model was trained on probabilities with {_channels(old.probability_channels)}, "
            f"but these have {count}. Name the right ones with --membrane-channel and "
            "--mito-channel."
        )
    agreement = noticing.ridge_agreement(bright, maps)
    mito = same.mito_channel if same else None
    if options.mito_channel is not None:
        mito = _existing(options.mito_channel, count, "--mito-channel", holder)

    if options.membrane_channel is not None:
        membrane = _existing(options.membrane_channel, count, "--membrane-channel", holder)
    elif same:
        membrane = same.membrane_channel
    else:
        membrane = int(np.argmax(np.where(np.arange(count) == mito, -np.inf, agreement)))
        if count > 1:
            notes.append(
                f"Channel {membrane} of the probabilities looks like the membrane. "
                "--membrane-channel picks another, and --mito-channel names the mitochondria."
            )
    if mito == membrane:
        raise InputError(f"Channel {mito} cannot be both the membrane and the mitochondria.")

    extras = tuple(c for c in range(count) if c not in (membrane, mito))
    if same and (membrane, mito) == (same.membrane_channel, same.mito_channel):
        extras = same.extra_channels
    elif old:
        extras = extras[: len(old.extra_channels)]
    else:  # Of classes that add up to one, a single one left over tells nothing new.
        extras = extras[:MOST_EXTRAS] if len(extras) > 1 else ()

    pixels, invert = same.pixels if same else None, options.invert
    if invert is None and not pixels:
        invert = noticing.is_inverted(maps[..., membrane], agreement[membrane])
        if invert is None and same:
            invert = same.invert
        if invert:
            notes.append("The probabilities are low on membranes, so they are inverted.")
    return replace(
        recipe,
        pixels=pixels,
        probability_channels=count,
        membrane_channel=membrane,
        invert=bool(invert),
        mito_channel=mito,
        extra_channels=extras,
    )


def _check_same_channels(old: Recipe, new: Recipe) -> None:
    """The forest reads its features by position, so it needs the channels that it learned from."""
    if new.probability_channels and not old.probability_channels:
        raise InputError("The model was trained without a pixel classifier. Leave out --scribbles.")
    if (old.mito_channel is None) != (new.mito_channel is None):
        raise InputError(
            "The model was trained without a mitochondria channel, but one was given. Leave it out."
            if old.mito_channel is None
            else "The model was trained with a mitochondria channel, and there is none. Name it "
            "with --mito-channel, or paint mitochondria (value 3) in the scribbles."
        )
    if len(old.extra_channels) != len(new.extra_channels):
        raise InputError(
            f"The model uses {_channels(len(old.extra_channels))} besides membrane and "
            f"mitochondria, but there are {len(new.extra_channels)}. Give it the same classes."
        )
