"""What is left to fix, and whether more answers are worth the user's time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .doubts import Doubts
from .sides import typical_size
from .steadiness import SETTLED_AFTER

#: An error counts if the piece in the wrong place is at least this share of a typical body.
COUNTED_SHARE = 0.02
#: The answers that the forecast looks ahead, and the fewest fixes and bits that are worth them.
AHEAD, _FEWEST_FIXES, _FEWEST_BITS = 100, 2, 0.02
#: Before this many answers the models' confidence is untested, and no reason to stop.
_TESTED_AFTER = 60
#: Below one expected fix, even this many bits are not worth the risk of wrong answers.
_FEWEST_BITS_OF_A_FIX = 0.05
#: The models overlook false merges, as they made them. The count multiplies their odds by this.
_OVERLOOKED = 2.4
#: The errors that nothing in the image hints at, for each body of the size that counts.
_UNSUSPECTED = 0.012
#: An error rate from which the user is advised to take more care, and one below which it is low.
_HIGH_RATE, _LOW_RATE = 0.15, 0.04


class Forecast(NamedTuple):
    """The errors that are left, and the fixes and bits of VI in the next answers."""

    errors: float
    fixes: float
    bits: float

    def says_stop(self, answers: int) -> bool:
        """Whether the next answers would change little, after this many."""
        if not self.bits:
            return True
        # In a large volume each fix is a small share, but early answers also teach the forest.
        enough = _TESTED_AFTER if self.fixes < _FEWEST_FIXES else SETTLED_AFTER
        fewest = _FEWEST_BITS_OF_A_FIX if self.fixes < 1 else _FEWEST_BITS
        return self.bits < fewest and answers >= enough


@dataclass(frozen=True)
class Outlook:
    """What the latest round expects.

    Attributes
    ----------
    errors_left : float
        The wrong joins and splits of pieces that are at least a fiftieth of a typical body.
    next_fixes : float
        How many of them the next 100 answers should fix, less those that wrong answers would add.
    error_rate : float or None
        The share of the answers that may be wrong, on the high side. None until enough of them
        have been confirmed, which only ``impact`` and guided proofreading do.
    can_stop : bool
        Whether further queries are expected to change the volume as a whole very little.
    """

    errors_left: float
    next_fixes: float
    error_rate: float | None
    can_stop: bool

    @property
    def what_is_left(self) -> str:
        """``errors_left`` as a sentence."""
        if (count := _rounded(self.errors_left)) <= 1:
            return "Hardly any wrong join or split is left, apart from specks."
        return f"About {count:,} wrong joins or splits are left, apart from specks."

    @property
    def advice(self) -> str:
        """Whether to go on, as a sentence."""
        if self.can_stop:
            return "You can stop: more answers would change little. Now check your cells by eye."
        if self.next_fixes < _FEWEST_FIXES:
            return "Go on a little, to check what the model believes."
        return f"Go on: the next {AHEAD} answers should fix about {_rounded(self.next_fixes)}."

    @property
    def about_answers(self) -> str:
        """``error_rate`` as a sentence; empty if there is none."""
        if self.error_rate is None:
            return ""
        if self.error_rate < _LOW_RATE:
            return "Your answers agree with each other, so few need confirming."
        text = f"Up to 1 answer in {round(1 / self.error_rate)} may be wrong"
        if self.error_rate < _HIGH_RATE:
            return f"{text}, so large changes are confirmed at another place."
        return f'{text}. Look at a second view, and answer "not sure" when in doubt.'


def smallest_counted(body_sizes: np.ndarray) -> float:
    """The voxels from which a piece in the wrong place counts as an error."""
    return COUNTED_SHARE * typical_size(body_sizes)


def count_errors(chance: np.ndarray, piece: np.ndarray) -> float:
    """The expected number of errors. A piece is one error, however many bodies it might join."""
    return float(-np.expm1(np.bincount(piece, np.log1p(-chance.clip(max=1 - 1e-9)))).sum())


def look_ahead(doubts: Doubts, body_sizes: np.ndarray, smallest: float) -> Forecast:
    """Errors count if the smaller side has at least ``smallest`` voxels."""
    counted = doubts.smaller >= smallest
    weighed = doubts.chance * np.where(doubts.apart, 1, _OVERLOOKED)
    chance = weighed / (weighed + 1 - doubts.chance)
    errors = count_errors(chance[counted], doubts.piece[counted])
    errors += _UNSUSPECTED * int(np.count_nonzero(body_sizes >= smallest))
    gains = np.maximum(doubts.gain, 0)
    ahead = np.argsort(-gains * doubts.cost, kind="stable")[:AHEAD]
    bits = float(gains[ahead] @ doubts.cost[ahead])
    ahead = ahead[counted[ahead]]
    return Forecast(errors, count_errors(gains[ahead], doubts.piece[ahead]), bits)


def _rounded(count: float) -> int:
    """To two digits, which is more than is known."""
    return int(float(f"{round(count):.2g}"))
