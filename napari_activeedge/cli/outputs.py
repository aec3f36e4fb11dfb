"""Checking a command's outputs before its work starts."""

import os
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError
from ..io import check_output, parse_spec
from ..io.atomic import check_writable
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
    sources = [*stated(args, "truth", *ROLES).values(), *also_read]
    names = [source for source in sources if isinstance(source, str)]
    targets = [check_output(name, names).path for name in stated(args, *volumes).values()]
    targets += [_check_file(name, names) for name in stated(args, *files).values()]
    seen = set()
    for target in targets:
        if target.resolve() in seen:
            raise InputError(f"Two outputs are both named {target}; give each its own name.")
        if is_project(target):
            raise InputError(f"{target} is a project, and is never replaced; choose another name.")
        seen.add(target.resolve())


def _check_file(name: str, inputs: list[str]) -> Path:
    path = Path(os.path.abspath(os.path.expanduser(name)))
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
    for source in inputs:
        read = parse_spec(source).path.resolve()
        inside = read in path.resolve().parents and (path.exists() or read.suffix == ".zarr")
        if inside or read == path.resolve():
            raise InputError(
                f"Writing {path} would change the input {source}. Choose another name."
            )
    check_writable(path)
    return path
