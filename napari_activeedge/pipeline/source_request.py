"""What a source of membrane probabilities is given, and the checks that sources share."""

from dataclasses import dataclass

import numpy as np

from .._work import Progress
from ..errors import InputError
from ..io import Volume
from ..messages import Message, Option
from .options import Options
from .recipe import Recipe
from .steps import Ranges


@dataclass(frozen=True, eq=False)
class SourceRequest:
    given: Volume  #: the input by which the user chose this source
    image: Volume
    ranges: Ranges
    windows: np.ndarray  #: uint8 samples of the image, as ``autodetect.sample_windows`` takes them
    options: Options
    trained: Recipe | None  #: the recipe of the model that is being applied
    seed: int
    notes: list[str]  #: for sentences to the user
    progress: Progress


def channel_count(count: int) -> str:
    return f"{count} channel{'s' * (count != 1)}"


def existing_channel(channel: int, count: int, option: str, holder: str) -> int:
    if channel >= count:
        fault = f" is {channel}, but {holder} only {channel_count(count)}, counted from 0."
        raise InputError(Message(Option(option), fault))
    return channel
