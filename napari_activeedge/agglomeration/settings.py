"""How superpixels are merged into bodies."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import TypedDict

from ..errors import InputError
from ..registry import MERGE_METHODS


@dataclass(frozen=True)
class MergeSettings:
    """The method that merges superpixels into bodies, and how far it goes.

    Parameters
    ----------
    method : str
        ``delayed`` and ``standard`` agglomerate, scoring merged regions with the forest.
        ``blended`` is delayed, and averages that score with the forest's scores of the superpixel
        boundaries that make up the boundary, which steadies a forest that has had few answers.
        ``mean`` uses the mean membrane value and needs no training. ``linkage`` dissolves every
        superpixel boundary that scores low enough. ``multicut`` (a heuristic) and ``exact``
        optimise over all superpixel boundaries at once.
    threshold : float
        From 0 to 1; higher merges more. For the multicuts, it is the bias.
    context : bool
        Merge cytoplasm first, then absorb mitochondria. It needs a mitochondria channel.
    enclosed : bool
        Finally merge each body that lies wholly inside another.
    time_limit : float
        Seconds after which ``exact`` returns the best that it has found.

    Raises
    ------
    InputError
        If the method is unknown or a number is out of range.
    """

    method: str = "blended"
    threshold: float = 0.5
    context: bool = False
    enclosed: bool = False
    time_limit: float = 60.0

    def __post_init__(self) -> None:
        MERGE_METHODS.check(self.method)
        if not (isinstance(self.threshold, Real) and 0 <= self.threshold <= 1):
            raise InputError(f"The threshold must lie between 0 and 1, not {self.threshold!r}.")
        if not (isinstance(self.time_limit, Real) and self.time_limit > 0):
            raise InputError(f"The time limit must be above 0 seconds, not {self.time_limit!r}.")
        # Plain Python values, so that settings made from numpy scalars can be saved as JSON.
        for name, kind in (("threshold", float), ("time_limit", float), ("context", bool)):
            object.__setattr__(self, name, kind(getattr(self, name)))
        object.__setattr__(self, "enclosed", bool(self.enclosed))


class MergeChanges(TypedDict, total=False):
    """Some fields of `MergeSettings`. Those that are left out keep their values."""

    method: str
    threshold: float
    context: bool
    enclosed: bool
    time_limit: float


def change_merge(settings: MergeSettings, changes: MergeChanges) -> MergeSettings:
    return replace(settings, **changes)
