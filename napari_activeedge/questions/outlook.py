"""What is left to fix, and whether more answers are worth the user's time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..learning.sizes import smallest_counted
from .ranking import Ranking
from .scopes import gains_in_volume
from .tuning import TESTED_AFTER

#: The answers that the forecast covers, and the fewest fixes and bits of VI that justify them.
AHEAD, _FEWEST_FIXES, _FEWEST_BITS = 100, 2, 0.02
#: In a large volume each fix gains few bits, but up to this many answers still improve the forest.
_TAUGHT_AFTER = 300
#: An error rate from which the user is advised to take more care, and one below which it is low.
_HIGH_RATE, _LOW_RATE = 0.15, 0.04


class Forecast(NamedTuple):
    """The errors that are left, and the fixes and bits of VI in the next answers."""

    errors: float
    fixes: float
    bits: float

    def says_stop(self, answers: int) -> bool:
        """Whether the next answers would change little, after this many."""
        enough = TESTED_AFTER if self.fixes < _FEWEST_FIXES else _TAUGHT_AFTER
        return not self.bits or (self.bits < _FEWEST_BITS and answers >= enough)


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
        The share of the answers that may be wrong. None until enough of them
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
        text = f"About 1 answer in {round(1 / self.error_rate)} may be wrong"
        if self.error_rate < _HIGH_RATE:
            return f"{text}, so large changes are confirmed at another place."
        return f'{text}. Look at a second view, and answer "not sure" when in doubt.'


def look_ahead(ranking: Ranking, bodies: np.ndarray) -> Forecast:
    """The forecast for all ``bodies``, of which the ranking may cover only a part."""
    table, sizes = ranking.table, ranking.table.known.graph.sizes
    counted = table.sides(sizes)[0] >= smallest_counted(np.bincount(bodies, sizes))
    # A branch that belongs to another body has been counted as one that must leave its own.
    counted &= ~table.apart | (table.trees.back[table.tops] == 0)

    def count(chances: np.ndarray, rows: np.ndarray) -> float:
        """A piece is one error, however many bodies it might join."""
        logs = np.log1p(-chances[rows].clip(0, 1 - 1e-9))
        return float(-np.expm1(np.bincount(table.tops[rows], logs)).sum())

    gains = gains_in_volume(ranking, sizes)
    ahead = ranking.distinct(gains, 0)[:AHEAD]
    covered = sizes[table.trees.nodes].sum() / sizes[bodies > 0].sum()
    fixes = count(ranking.share_gained(), ahead[counted[ahead]])
    return Forecast(count(ranking.chance, counted) / covered, fixes, float(gains[ahead].sum()))


def _rounded(count: float) -> int:
    """Round to two significant digits."""
    return int(float(f"{round(count):.2g}"))
