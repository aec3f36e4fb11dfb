"""How superpixels are merged into bodies."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, Field

from ..checks import Checked, between
from ..registry import MERGE_METHODS


@dataclass(frozen=True)
class MergeSettings(Checked):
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

    method: Annotated[str, AfterValidator(MERGE_METHODS.check)] = "blended"
    threshold: Annotated[float, between(0, 1)] = 0.5
    context: bool = False
    enclosed: bool = False
    time_limit: Annotated[float, Field(gt=0)] = 60.0
