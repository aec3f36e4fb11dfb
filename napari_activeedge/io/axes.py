"""Deciding which axis is which: from the user's setting, the metadata, the image, or the shape.

Axes are a string with a letter of "tzyxc" for each stored axis, or "-" for an axis of length
one that is ignored.
"""

from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from ..messages import Message, Option, joined
from .lazy import Stored
from .memory import shape_text
from .volume import Volume

Shape = tuple[int, ...]

_FEW = 4  # An axis this short may be channels,
_MANY = 16  # if the others are at least this long.
_MOST_CHANNELS = 8


def how_to_name_axes(name: str, role: str, examples: list[str]) -> str:
    """The sentence that tells how to settle the axes of this volume."""
    option = joined((Option("axes", axes) for axes in examples), " or ")
    suffix = " or ".join(f"@{axes}" for axes in examples)
    start = "Name its axes in their stored order"
    if name == "The array":
        return Message(f"{start}, as in ", option, ".")
    if role == "image":
        return Message(f"{start} with ", option, f", or add {suffix} to its name.")
    advice = f"{start} by adding {suffix} to its name ("
    return Message(advice, Option("axes"), " is for the image).")


def _given_axes(axes: str, shape: Shape, name: str) -> str:
    """Check the axes that the user gave. They may leave out the axes of length one."""
    letters = str(axes).lower().replace(",", "")
    if len(set(letters)) < len(letters) or not {"y", "x"} <= set(letters) <= set("tzyxc"):
        raise InputError(
            f"Cannot use the axes {axes!r}: give y, x and any of z, c and t, each once, as in zyx."
        )
    if (placed := _place(letters, shape)) is None:
        raise InputError(
            f"The axes {axes!r} do not fit {name}, which is stored as {shape_text(shape)}. "
            "Give one letter for each axis."
        )
    return placed


def find_axes(stored: Stored, given: str | None, role: str, like: Volume | None, name: str) -> str:
    """The axes of an array. Any that the user has ``given`` come before all other evidence."""
    shape = tuple(stored.array.shape)
    if given:
        return _given_axes(given, shape, name)
    if like is not None:
        for axes in _candidates(stored, role, like, in_memory=name == "The array"):
            if _grid(axes, shape) == like.grid:
                return axes
    if stored.axes is None:
        return stored.usual_axes or _guess(shape, stored.array.dtype, role, name)
    lengths = dict(zip(stored.axes, shape, strict=True))
    if role == "image" and lengths.get("c", 1) > _MOST_CHANNELS and lengths.get("z", 1) == 1:
        named = "".join(axis for axis in stored.axes if lengths[axis] > 1)
        said = f"{name} says that it has {lengths['c']} channels and one slice, which is how a "
        advice = how_to_name_axes(name, role, [named.replace("c", "z"), named])
        raise InputError(Message(said, "stack is often mislabelled. ", advice))
    return stored.axes


def _grid(axes: str, shape: Shape) -> Shape:
    lengths = dict(zip(axes, shape, strict=True))
    return tuple(lengths.get(axis, 1) for axis in "zyx")


def _place(letters: str, shape: Shape) -> str | None:
    """Assign the letters to the axes, skipping as many axes of length one as needed."""
    spare = len(shape) - len(letters)
    ones = [axis for axis, length in enumerate(shape) if length == 1]
    if not 0 <= spare <= len(ones):
        return None
    ones.sort(key=lambda axis: axis != len(shape) - 1)  # A last axis of one is a channel.
    remaining = iter(letters)
    return "".join("-" if axis in ones[:spare] else next(remaining) for axis in range(len(shape)))


def _candidates(stored: Stored, role: str, like: Volume, in_memory: bool) -> Iterator[str]:
    """Possible axes, likeliest first. The first that gives the image's grid is taken."""
    shape = tuple(stored.array.shape)
    if stored.axes is not None:
        yield stored.axes
        long = [axis for axis, n in zip(stored.axes, shape, strict=True) if n > 1]
        for mistaken in ("t", "c"):  # ImageJ stacks often call their slices frames or channels.
            if mistaken in long and "z" not in long:
                yield stored.axes.replace("z", "-").replace(mistaken, "z")
        return
    if stored.usual_axes is not None:
        yield stored.usual_axes
    alike = in_memory == (like.source is None)
    orders = [like.stored_order, "zyx"] if alike else ["zyx", like.stored_order]
    if like.grid[0] == 1:
        orders = [flat for order in orders for flat in (order.replace("z", ""), order)]
    forms = [form for order in orders for form in (order, order + "c", "c" + order)] + ["zcyx"]
    if role == "probabilities":
        forms += ["xyzc"]
    yield from filter(None, (_place(form, shape) for form in forms))


def _guess(shape: Shape, dtype: np.dtype, role: str, name: str) -> str:
    long = tuple(length for length in shape if length > 1)
    letters, choices = None, ["zyxc", "czyx", "tzyx"]
    if len(shape) == 3 and shape[2] > 1 and len(long) < 3:
        letters = "zyx"
    elif len(long) <= 2:
        letters = "yx"
    elif len(long) == 3:
        letters, choices = "zyx", ["zyx", "cyx"]
        may_be_colour = role != "labels" or dtype == np.uint8
        if long[2] <= _FEW and min(long[:2]) >= _MANY and may_be_colour:
            letters = "yxc"
        elif long[0] <= _FEW and min(long[1:]) >= _MANY and role == "image":
            # In Python the documented order holds; a file could have come from anywhere.
            letters = "zyx" if name == "The array" else None
    elif len(long) == 4:
        if long[3] <= min(_MOST_CHANNELS, *long[1:3]):
            letters = "zyxc"
        elif long[0] <= _FEW < long[1]:
            letters = "czyx"
        elif long[1] <= _FEW < long[0]:
            letters = "zcyx"
    else:
        choices = ["tzyxc", "tczyx"]
    if letters is None or (placed := _place(letters, shape)) is None:
        said = f"{name} is {shape_text(shape)} and does not say which axis is which. "
        raise InputError(Message(said, how_to_name_axes(name, role, choices)))
    return placed
