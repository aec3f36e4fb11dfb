"""What a source of membrane probabilities is given, and the checks that sources share."""

from dataclasses import dataclass

import numpy as np

from .._work import Progress
from ..errors import InputError
from ..io import Volume, read_labels
from ..messages import Message, Option
from ..pixels.tiles import whole
from .autodetect import Windows
from .conversion import Conversion
from .inputs import Inputs
from .options import Options
from .recipe import Recipe


@dataclass(frozen=True, eq=False)
class SourceRequest:
    given: Volume  #: the input by which the user chose this source
    inputs: Inputs
    conversion: Conversion
    windows: Windows
    options: Options
    trained: Recipe | None  #: the recipe of the model that is being applied
    seed: int
    notes: list[str]  #: for sentences to the user
    progress: Progress

    def image_and_labels(self, recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
        """The whole corrected image, and the given labels wherever there is tissue."""
        bare = self.inputs.without(set(self.inputs) - {"image", "mask"})
        block = self.conversion.read_all(recipe, bare)
        labels = self.conversion.resampling.nearest(
            read_labels(self.given), whole(block.image.shape)
        )
        if self.conversion.survey and block.inside is not None:
            labels = labels * (block.inside if block.gaps is None else block.inside & ~block.gaps)
        return block.image, labels


def channel_count(count: int) -> str:
    return f"{count} channel{'s' * (count != 1)}"


def existing_channel(channel: int, count: int, option: str, holder: str) -> int:
    if channel >= count:
        fault = f" is {channel}, but {holder} only {channel_count(count)}, counted from 0."
        raise InputError(Message(Option(option), fault))
    return channel
