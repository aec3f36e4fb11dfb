"""The accuracy of a segmentation, from answers about a random sample of its boundaries.

Boundaries fall into three groups: those between two bodies, and those inside a body with and
without a trace of membrane. Within a group each is drawn by its area, so the share of "different
cells" among the answers estimates the share of the group's area that is true border.
"""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

DRAWN, SUSPECT, PLAIN = range(3)
#: The queries of a whole check, by group. Most missed border lies in the small second group.
QUERIES = (80, 70, 50)
#: That group holds this share of the area inside bodies.
_SUSPECT_SHARE = 0.2
_CONFIDENCE, _DRAWS = 0.95, 4000


class Estimate(NamedTuple):
    """A share from 0 to 1, and its 95% interval."""

    share: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.share:.1%} (95% interval {self.low:.1%} to {self.high:.1%})"


@dataclass(frozen=True)
class Accuracy:
    """What a check has found. ``str`` gives it as sentences.

    Attributes
    ----------
    false_border, missed_border : Estimate
        The share of the drawn border that is false, and of the true border that is missed, by area.
        Each has ``share``, ``low`` and ``high``.
    answers, unsure : int
        How many queries were answered, and how many of them with "not sure".
    outdated : bool
        Whether the bodies have changed since.
    """

    false_border: Estimate
    missed_border: Estimate
    answers: int
    unsure: int
    outdated: bool = False

    def __str__(self) -> str:
        unsure = f", of which {self.unsure:,} could not be judged" * bool(self.unsure)
        return (
            f"In a random sample of {self.answers:,} boundaries{unsure}, {self.false_border} of "
            f"the drawn border was false, and {self.missed_border} of the true border was missed."
            + " The bodies have changed since."
            * self.outdated
        )

    def to_json(self) -> dict[str, Any]:
        estimates = {"false_border": self.false_border, "missed_border": self.missed_border}
        return asdict(self) | {name: found._asdict() for name, found in estimates.items()}

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Accuracy":
        false, missed = (
            Estimate(*(float(values[name][key]) for key in Estimate._fields))
            for name in ("false_border", "missed_border")
        )
        return cls(false, missed, int(values["answers"]), int(values["unsure"]))


class Sample(NamedTuple):
    """Draws in the order of asking. A large boundary may be drawn several times."""

    boundaries: np.ndarray
    groups: np.ndarray
    areas: np.ndarray  #: of each whole group

    @classmethod
    def draw(
        cls, areas: np.ndarray, drawn: np.ndarray, membrane: np.ndarray, random: np.random.Generator
    ) -> "Sample":
        """Of each boundary: its area, whether it is ``drawn``, and how like a membrane it looks."""
        inner = np.flatnonzero(~drawn)
        inner = inner[np.argsort(-membrane[inner], kind="stable")]
        count = np.searchsorted(np.cumsum(areas[inner]), _SUSPECT_SHARE * areas[inner].sum()) + 1
        groups = np.flatnonzero(drawn), inner[:count], inner[count:]
        totals = np.array([areas[rows].sum() for rows in groups], float)
        draws = [
            random.choice(rows, wanted, p=areas[rows] / total) if total else rows[:0]
            for rows, wanted, total in zip(groups, QUERIES, totals, strict=True)
        ]
        order = random.permutation(sum(map(len, draws)))
        group_of = np.repeat(np.arange(3), list(map(len, draws)))
        return cls(np.concatenate(draws)[order], group_of[order], totals)

    def accuracy(self, answers: dict[int, bool | None]) -> Accuracy:
        """From whether some of its boundaries are true, up to the first that has no answer.

        Later draws would favour the large boundaries, which come up again. The intervals follow
        from Jeffreys' posterior for each group.
        """
        counts = np.zeros((3, 2))
        for boundary, group in zip(self.boundaries.tolist(), self.groups, strict=True):
            if boundary not in answers:
                break
            if (answer := answers[boundary]) is not None:
                counts[group, int(answer)] += 1
        false, true = counts.T
        seen = np.where(false + true > 0, true / np.maximum(false + true, 1), 0.5)
        likely = np.random.default_rng(0).beta(true + 0.5, false + 0.5, (_DRAWS, 3))
        estimates = []
        for share, draws in zip(self._errors(seen), self._errors(likely), strict=True):
            low, high = np.quantile(draws, [(1 - _CONFIDENCE) / 2, (1 + _CONFIDENCE) / 2])
            estimates.append(Estimate(*map(float, (share, min(low, share), max(high, share)))))
        unsure = sum(answer is None for answer in answers.values())
        return Accuracy(estimates[0], estimates[1], len(answers), unsure)

    def _errors(self, true_shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The false share of the drawn border, and the missed share of the true one."""
        true = true_shares * self.areas
        missed = true[..., SUSPECT] + true[..., PLAIN]
        false = (1 - true_shares[..., DRAWN]) * (self.areas[DRAWN] > 0)
        return false, missed / np.maximum(true.sum(axis=-1), 1e-12)
