"""What a source of membrane probabilities is given, and the checks that sources share."""

from dataclasses import dataclass

import numpy as np

from .._work import Progress
from ..errors import InputError
from ..io import read_labels
from ..messages import Message, Option
from ..pixels.tiles import whole
from ..registry import is_learnt_from
from .autodetect import Windows
from .conversion import Conversion
from .inputs import Inputs
from .options import Options
from .recipe import Recipe


@dataclass(frozen=True, eq=False)
class SourceRequest:
    inputs: Inputs
    conversion: Conversion
    windows: Windows
    options: Options
    trained: Recipe | None  #: the recipe of the model that is being applied
    seed: int
    notes: list[str]  #: for sentences to the user
    progress: Progress

    def taught(self, recipe: Recipe) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The whole corrected image, and its strokes and traced cells; 0 outside the tissue."""
        block = self.conversion.read_all(recipe, self.inputs.only(["image", "mask"]))
        tissue = block.inside if self.conversion.survey else None
        if tissue is not None and block.gaps is not None:
            tissue = tissue & ~block.gaps
        scale, labels = self.conversion.resampling, {}
        for role in filter(is_learnt_from, self.inputs):
            found = scale.nearest(read_labels(self.inputs[role]), whole(scale.target))
            labels[role] = found if tissue is None else found * tissue
        return block.image, labels


def channel_count(count: int) -> str:
    return f"{count} channel{'s' * (count != 1)}"


def existing_channel(channel: int, count: int, option: Option, holder: str) -> int:
    if channel >= count:
        fault = f" is {channel}, but {holder} only {channel_count(count)}, counted from 0."
        raise InputError(Message(option, fault))
    return channel
