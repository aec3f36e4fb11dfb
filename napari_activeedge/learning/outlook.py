"""What is left to fix, and whether more answers are worth the user's time."""

from dataclasses import dataclass

import numpy as np

from .doubts import Doubts
from .sides import typical_size

#: An error counts if the piece in the wrong place is at least this share of a typical body.
COUNTED_SHARE = 0.02
#: The answers that the forecast looks ahead, and the fewest fixes among them that are worth it.
AHEAD, _FEWEST_FIXES = 100, 2
#: An error rate from which the user is advised to take more care, and one below which it is low.
_HIGH_RATE, _LOW_RATE = 0.15, 0.04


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
    """

    errors_left: float
    next_fixes: float
    error_rate: float | None

    @property
    def can_stop(self) -> bool:
        """Whether further queries are expected to fix hardly anything."""
        return self.next_fixes < _FEWEST_FIXES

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
            return (
                "You can stop: more questions would fix next to nothing. Check your cells by eye."
            )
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


def look_ahead(doubts: Doubts, smallest: float) -> tuple[float, float]:
    """``errors_left`` and ``next_fixes`` of an `Outlook`."""
    counted = doubts.smaller >= smallest
    errors = count_errors(doubts.chance[counted], doubts.piece[counted])
    gains = np.maximum(doubts.gain, 0)
    ahead = np.argsort(-gains * doubts.cost, kind="stable")[:AHEAD]
    ahead = ahead[counted[ahead]]
    return errors, count_errors(gains[ahead], doubts.piece[ahead])


def _rounded(count: float) -> int:
    """To two digits, which is more than is known."""
    return int(float(f"{round(count):.2g}"))
