"""How superpixels are made."""

from dataclasses import dataclass
from typing import Annotated

from ..checks import Checked, between, one_of

SUPERPIXEL_METHODS = ("watershed", "salient")
SIZE_RANGE = (1.0, 256.0)


@dataclass(frozen=True)
class SuperpixelSettings(Checked):
    """The method and its one control. None takes the default.

    Parameters
    ----------
    method : {"watershed", "salient"}
        The salient watershed needs no probabilities, and goes slice by slice.
    size : float, optional
        Watershed: larger gives fewer superpixels. No superpixel is narrower than a quarter of
        this, in pixels; wider ones stay apart as far as the membrane between them is clear.
    count : int, optional
        In place of ``size``: how many to make, in each slice if they are made per slice.
    per_slice : bool, optional
        Keep each superpixel within one slice.
    similarity : float, optional
        Salient, in place of ``count``: merge regions that are at least this alike.

    Raises
    ------
    InputError
        If the method is unknown or a number is out of range.
    """

    method: Annotated[str, one_of(SUPERPIXEL_METHODS)] = "watershed"
    size: Annotated[float, between(*SIZE_RANGE)] | None = None
    count: Annotated[int, between(1, 2**31)] | None = None
    per_slice: bool | None = None
    similarity: Annotated[float, between(0, 2)] | None = None
