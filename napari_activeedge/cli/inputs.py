"""From a command's options to volumes, settings, and outputs that are safe to write."""

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from ..errors import InputError
from ..io import Volume, as_volume, check_file, check_output
from ..io.opening import check_range
from ..messages import tell
from ..pipeline import Inputs, Options, SuperpixelSettings, open_inputs
from ..registry import ROLES
from ..session import is_project


def stated(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named options that the command has, and that were given."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def read_options(args: Namespace) -> Options:
    """How to prepare the image."""
    # Each option's flag has the name of its field. The superpixels' flag names a volume instead.
    names = [field.name for field in fields(Options) if field.name != "superpixels"]
    given = stated(args, (f"superpixel_{field.name}" for field in fields(SuperpixelSettings)))
    superpixels = {name.removeprefix("superpixel_"): value for name, value in given.items()}
    return Options(**stated(args, names), superpixels=SuperpixelSettings(**superpixels))


def read_merge(args: Namespace) -> dict[str, Any]:
    """The merge settings to change."""
    changes = stated(args, ["threshold", "context", "enclosed", "time_limit"])
    return changes | ({"method": args.merge_method} if args.merge_method else {})


def open_volumes(args: Namespace) -> tuple[Inputs, Volume | None]:
    """The inputs and any truth, checked against each other and cut to --roi."""
    inputs, truth = open_inputs(**stated(args, ROLES), options=read_options(args)), None
    if getattr(args, "truth", None) is not None:
        truth = as_volume(args.truth, role="labels", like=inputs.image)
        tell(truth.notes)
    if args.roi is None:
        return inputs, truth
    axes = zip((slice(None), *args.roi)[-3:], "zyx", inputs.image.grid, strict=True)
    box = tuple(check_range(part, axis, length, "--roi") for part, axis, length in axes)
    return inputs.crop(box), truth and truth.crop(box)


def check_outputs(
    args: Namespace,
    volumes: Iterable[str] = (),
    files: Iterable[str] = (),
    also_read: Iterable[str | None] = (),
) -> None:
    """Refuse an output that cannot be written, or would replace an input or another output.

    ``volumes`` and ``files`` name the options that are outputs. ``also_read`` are inputs besides
    the image, the truth and what goes with them.
    """
    sources = [*stated(args, ["truth", *ROLES]).values(), *also_read]
    names = [source for source in sources if isinstance(source, str)]
    targets = [
        check_output(name, names, args.overwrite).path for name in stated(args, volumes).values()
    ]
    targets += [check_file(name, names) for name in stated(args, files).values()]
    seen = set()
    for target in targets:
        name = str(target.resolve()).casefold()  # On some disks, case tells no files apart.
        if name in seen:
            raise InputError(f"Two outputs are both named {target}; give each its own name.")
        if is_project(target):
            raise InputError(f"{target} is a project, and is never replaced; choose another name.")
        seen.add(name)
