"""From options to the library's volumes and settings."""

from argparse import Namespace
from dataclasses import fields
from typing import Any

from ..io import Volume, as_volume
from ..io.opening import check_range
from ..pipeline import Inputs, Options, SuperpixelSettings, open_inputs
from ..registry import ROLES
from .console import note


def stated(args: Namespace, *names: str, **renamed: str) -> dict[str, Any]:
    """Those of the named options that were given. ``renamed`` maps a keyword to its option."""
    sources = dict(zip(names, names, strict=True)) | renamed
    found = {keyword: getattr(args, option, None) for keyword, option in sources.items()}
    return {keyword: value for keyword, value in found.items() if value is not None}


def read_options(args: Namespace) -> Options:
    """How to prepare the image."""
    controls = {name: f"superpixel_{name}" for name in ("method", "size", "count", "similarity")}
    names = [field.name for field in fields(Options) if field.name != "superpixels"]
    return Options(
        **stated(args, *names), superpixels=SuperpixelSettings(**stated(args, **controls))
    )


def read_merge(args: Namespace) -> dict[str, Any]:
    """The merge settings to change."""
    return stated(args, "threshold", "context", "enclosed", "time_limit", method="merge_method")


def open_volumes(args: Namespace) -> tuple[Inputs, Volume | None]:
    """The inputs and any truth, checked against each other and cut to --roi."""
    inputs, truth = open_inputs(**stated(args, *ROLES), options=read_options(args)), None
    if getattr(args, "truth", None) is not None:
        truth = as_volume(args.truth, role="labels", like=inputs.image)
        for sentence in truth.notes:
            note(sentence)
    if args.roi is None:
        return inputs, truth
    box = _check_region(args.roi, inputs.image)
    return inputs.map(lambda volume: volume.crop(box)), truth and truth.crop(box)


def _check_region(region: tuple[slice, ...], image: Volume) -> tuple[slice, ...]:
    box = zip("zyx", (slice(None), *region)[-3:], image.grid, strict=True)
    return tuple(check_range(part, axis, length, "--roi") for axis, part, length in box)
