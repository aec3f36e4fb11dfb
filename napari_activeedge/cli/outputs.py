"""Checking a command's outputs before its work starts."""

from argparse import Namespace
from collections.abc import Iterable

from ..errors import InputError
from ..io import check_file, check_output
from ..registry import ROLES
from ..session import is_project
from .inputs import stated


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
