"""Probabilities from the built-in network, wherever it suits the image."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...io.units import UNITS
from ...learning.prior import NETWORK, WALLS
from ...messages import Message, Option
from ...network.pretrained import Pretrained, Reading, Weights, gauge, shipped_weights
from ...network.pretrained.layers import PIXEL
from ...network.pretrained.zooming import span_for
from ...pixels.filters import filter_spacing
from ...superpixels import is_thick
from ...tissue.appearance import SampledPlane
from ...weights import is_network_off
from ..options import Options
from ..recipe import Recipe

load = Pretrained.from_arrays

#: The log odds from which an image is recognised. Bright membranes are mostly fluorescence.
_LEAST_ODDS = {"dark": -1.0, "bright": 5.0}
#: A volume is seen from three sides, so a coarser look at each is enough, and takes half the time.
_COARSER_IN_VOLUMES = 1.35
#: Within this factor of each other, the stated and the apparent pixel size are averaged.
_PLAUSIBLE = 2.5
#: In pixels. A smaller picture shows the network too little.
_LEAST_SIDE = 48
#: A model's network is given another scale where the image's is further off than this factor.
_OTHER_SCALE = 1.5
_WITHOUT, _ALWAYS = Option("pretrained", False), Option("pretrained", True)


def offer(
    recipe: Recipe,
    planes: list[SampledPlane],
    depth: int,
    options: Options,
    notes: list[str],
    weights: Weights | None = None,
) -> Recipe:
    """The recipe with the built-in network, if it recognises the image or the options insist.

    An image that it does not recognise is no electron micrograph of cells, and gets the prior for
    faint walls, whether or not the network is wanted. ``planes`` are samples of the image,
    which has ``depth`` slices.
    """
    forced = bool(options.pretrained)
    wanted = not is_network_off() if options.pretrained is None else forced
    if _is_tiny(planes) and not forced:
        return replace(recipe, prior=WALLS) if recipe.membranes == "bright" else recipe
    weights = weights or shipped_weights()
    reading = _read(weights, recipe, planes)
    if not (_fits(recipe, reading) or forced):
        if wanted:
            text = "The built-in network does not know this kind of image, so filters find the "
            notes.append(Message(text, "membranes. ", _ALWAYS, " uses it all the same."))
        return replace(recipe, prior=WALLS)
    if not wanted:
        return recipe
    network = _for_depth(Pretrained(weights, _spans(recipe, reading)), recipe, depth)
    if network.spans[0] and recipe.given_superpixels and not forced:
        return recipe  # On a volume's given superpixels, filters do as well in less time.
    text = "The built-in network finds the membranes, in pixels that look like "
    doubt = "" if _fits(recipe, reading) else ", though it does not know this kind of image"
    text += f"{reading.pixel:.0f} nm{doubt}. "
    notes.append(Message(text, _WITHOUT, " uses filters instead."))
    recipe = replace(recipe, prior=NETWORK, predictor_membranes="dark")
    return recipe.predicted_by(network, "pretrained")


def follow(
    recipe: Recipe, planes: list[SampledPlane], depth: int, options: Options, notes: list[str]
) -> Recipe:
    """A model's recipe for another image. The network's scale changes only if it is far off."""
    network = recipe.predictor
    if not isinstance(network, Pretrained):
        return recipe
    if recipe.source == "pretrained" and not _is_tiny(planes):
        # Adapting teaches membranes alone, and spoils the network's estimate of the scale.
        reading = _read(shipped_weights() if recipe.adapted else network.weights, recipe, planes)
        spans = _spans(recipe, reading)
        ratio = spans[-1] / network.spans[-1]
        if not _fits(recipe, reading):
            notes.append("The model's network does not know this kind of image. Check the result.")
        elif options.rescale is not False and max(ratio, 1 / ratio) > _OTHER_SCALE:
            network = replace(network, spans=spans)
            text = f"The pixels look {1 / ratio:.1f} times as large as the model's, so its network "
            notes.append(Message(text, "adapts. ", Option("rescale", False), " prevents that."))
    return replace(recipe, predictor=_for_depth(network, recipe, depth))


def check_option(wanted: bool | None, trained: Recipe | None, has_map: bool) -> None:
    """Refuse a value of the option ``pretrained`` that the inputs or the model contradict."""
    if wanted and has_map:
        either = Message(_ALWAYS, " or ", Option("probabilities"))
        raise InputError(Message("Give ", either, ", not both: each says where membranes are."))
    if has_map and trained and trained.pretrained:
        text = "The model makes its own probabilities, with the built-in network. Leave out "
        raise InputError(Message(text, Option("probabilities"), ", or train a model with them."))
    if trained and trained.source != "network" and wanted not in (None, trained.pretrained):
        text = f"The model was trained {'without' if wanted else 'with'} the built-in network. "
        leave = Message("Leave out ", Option("pretrained", wanted))
        raise InputError(Message(text, leave, ", or train another model."))


def _for_depth(network: Pretrained, recipe: Recipe, depth: int) -> Pretrained:
    """Take a thin stack section by section, as its side views would be too narrow."""
    thin = recipe.per_slice or depth < _LEAST_SIDE // 2
    return replace(network, spans=(0, *network.spans[1:])) if thin else network


def _fits(recipe: Recipe, reading: Reading) -> bool:
    return reading.odds >= _LEAST_ODDS[recipe.membranes]


def _is_tiny(planes: list[SampledPlane]) -> bool:
    return min(planes[0].image.shape[1:]) < _LEAST_SIDE


def _read(weights: Weights, recipe: Recipe, planes: list[SampledPlane]) -> Reading:
    fullest = sorted(planes, key=lambda plane: -plane.tissue.mean())
    pictures = [~p.image[0] if recipe.membranes == "bright" else p.image[0] for p in fullest]
    reading = gauge(weights, pictures, skip_empty=recipe.version >= 3)
    if recipe.scale:  # Headers are often wrong, so a stated size counts only if it is plausible.
        stated = recipe.scale[-1] * UNITS[recipe.unit or "nm"][1] / UNITS["nm"][1]
        if max(stated / reading.pixel, reading.pixel / stated) < _PLAUSIBLE:
            return reading._replace(pixel=float(np.sqrt(stated * reading.pixel)))
    return reading


def _spans(recipe: Recipe, reading: Reading) -> tuple[int, ...]:
    flat = recipe.per_slice or is_thick(recipe.voxel_size)
    sizes = np.array(filter_spacing(recipe.voxel_size, flat))
    sizes *= reading.pixel / np.sqrt(sizes[1] * sizes[2])
    if flat:
        return 0, span_for(sizes[1]), span_for(sizes[2])
    # A soft image reads as finer than it is, and shrinking it would lose its thin neurites.
    return tuple(map(span_for, sizes * max(1 / _COARSER_IN_VOLUMES, PIXEL / sizes.min())))
