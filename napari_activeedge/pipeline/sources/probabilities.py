"""Probabilities that were made elsewhere: which channel is which, and whether it is inverted."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...io import to_uint8
from ...messages import Message, Option
from .. import autodetect
from ..recipe import MOST_EXTRAS, Recipe
from ..source_request import SourceRequest, channel_count, existing_channel

_MEMBRANE, _MITO = Option("membrane_channel"), Option("mito_channel")


def configure(recipe: Recipe, request: SourceRequest) -> Recipe:
    options, old, notes = request.options, request.trained, request.notes
    boxes, image, tissue = request.windows
    maps = np.stack([request.inputs["probabilities"].read(box) for box in boxes])
    maps = to_uint8(maps, (0.0, request.conversion.certainty))
    bright = image if recipe.membranes == "bright" else ~image
    count, holder = maps.shape[-1], "the probabilities have"
    if old and not old.probability_channels:
        text = "The model was trained without probabilities. Leave out "
        raise InputError(Message(text, Option("probabilities"), ", or train a model with them."))
    same = old if old and old.probability_channels == count else None
    one_map = count == 1 and recipe.mito_channel is None and not recipe.extra_channels
    if old and not (same or one_map) and options.membrane_channel is None:
        trained = channel_count(old.probability_channels)
        text = f"The model was trained on probabilities with {trained}, but these have {count}. "
        fix = Message("Name the right ones with ", _MEMBRANE, " and ", _MITO, ".")
        raise InputError(Message(text, fix))
    agreement = autodetect.ridge_agreement(bright, maps, tissue)
    mito = same.mito_channel if same else None
    if options.mito_channel is not None:
        mito = existing_channel(options.mito_channel, count, _MITO, holder)

    if options.membrane_channel is not None:
        membrane = existing_channel(options.membrane_channel, count, _MEMBRANE, holder)
    elif same:
        membrane = same.membrane_channel
    else:
        membrane = int(np.argmax(np.where(np.arange(count) == mito, -np.inf, agreement)))
        if count > 1:
            text = f"Channel {membrane} of the probabilities looks like the membrane. "
            fix = Message(_MEMBRANE, " picks another, and ", _MITO, " names the mitochondria.")
            notes.append(Message(text, fix))
    if mito == membrane:
        raise InputError(f"Channel {mito} cannot be both the membrane and the mitochondria.")

    extras = tuple(c for c in range(count) if c not in (membrane, mito))
    if same and (membrane, mito) == (same.membrane_channel, same.mito_channel):
        extras = same.extra_channels
    elif old:
        extras = extras[: len(old.extra_channels)]
    else:  # Of classes that add up to one, a single one left over tells nothing new.
        extras = extras[:MOST_EXTRAS] if len(extras) > 1 else ()

    predictor, invert = same.predictor if same else None, options.invert
    if invert is None and not predictor:
        invert = autodetect.is_inverted(maps[..., membrane][tissue], agreement[membrane])
        if invert is None and same:
            invert = same.invert
        if invert:
            notes.append("The probabilities are low on membranes, so they are inverted.")
    return replace(
        recipe,
        predictor=predictor,
        probability_channels=count,
        membrane_channel=membrane,
        invert=bool(invert),
        mito_channel=mito,
        extra_channels=extras,
    )
