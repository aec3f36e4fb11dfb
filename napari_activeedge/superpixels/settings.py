"""How superpixels are made."""

from dataclasses import dataclass

from ..checks import check_choice, check_flag, check_number

SUPERPIXEL_METHODS = ("watershed", "salient")
SIZE_RANGE = (1.0, 256.0)


@dataclass(frozen=True)
class SuperpixelSettings:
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

    method: str = "watershed"
    size: float | None = None
    count: int | None = None
    per_slice: bool | None = None
    similarity: float | None = None

    def __post_init__(self) -> None:
        check_choice(self, "method", SUPERPIXEL_METHODS)
        check_number(self, "size", *SIZE_RANGE, optional=True)
        check_number(self, "count", 1, 2**31, whole=True, optional=True)
        check_flag(self, "per_slice", optional=True)
        check_number(self, "similarity", 0, 2, optional=True)
