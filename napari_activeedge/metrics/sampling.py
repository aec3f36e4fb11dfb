"""The accuracy of a segmentation, from answers about a random sample of its boundaries.

Boundaries fall into three groups: those between two bodies, and those inside a body with and
without a trace of membrane. Within a group each is drawn by its area, so the share of "different
cells" among the answers estimates the share of the group's area that is true border.
"""

from dataclasses import asdict, dataclass
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

DRAWN, SUSPECT, PLAIN = range(3)
#: The queries of a whole check, by group. Most missed border lies in the small second group.
QUERIES = (80, 70, 50)
#: The second group holds this share of the area inside bodies.
_SUSPECT_SHARE = 0.2
_CONFIDENCE, _DRAWS = 0.95, 1000
#: The most answers about one boundary, and the queries that pass before it is shown again.
_MOST_LOOKS, _PAUSE = 3, 5
#: The grids of the segmentation's shares of error and of the user's error rate. They are even in
#: the arcsine, so all points are equally likely under Jeffreys' prior.
_SHARES = np.sin(np.linspace(0, np.pi / 2, 400)) ** 2
_SLIPS = np.sin(np.linspace(0.01, 0.55, 28)) ** 2

#: For each boundary, what was said each time: True for different cells, None for not sure.
Answers = dict[int, list[bool | None]]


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
        How many boundaries were asked about, and how many of them could not be judged.
    outdated : bool
        Whether the bodies have changed since.
    bodies : int
        How many bodies the check was limited to; 0 if it was about all.
    """

    false_border: Estimate
    missed_border: Estimate
    answers: int
    unsure: int
    outdated: bool = False
    bodies: int = 0

    def __str__(self) -> str:
        unsure = f", of which {self.unsure:,} could not be judged" * bool(self.unsure)
        bodies = f" of {self.bodies:,} chosen {'body' if self.bodies == 1 else 'bodies'}"
        outdated = " The bodies have changed since." * self.outdated
        return (
            f"In a random sample of {self.answers:,} boundaries{bodies * bool(self.bodies)}"
            f"{unsure}, {self.false_border} of the drawn border was false, and "
            f"{self.missed_border} of the true border was missed.{outdated}"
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
        counts = int(values["answers"]), int(values["unsure"])
        return cls(false, missed, *counts, bodies=int(values.get("bodies", 0)))


class BoundarySample(NamedTuple):
    """Draws in the order of asking. A large boundary may be drawn several times."""

    boundaries: np.ndarray
    groups: np.ndarray
    areas: np.ndarray  #: of each whole group

    @classmethod
    def draw(
        cls, areas: np.ndarray, drawn: np.ndarray, membrane: np.ndarray, random: np.random.Generator
    ) -> "BoundarySample":
        """Draw a sample, by each boundary's area, its membrane value and whether it is a border."""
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

    def left(self, answers: Answers) -> list[int]:
        """The boundaries that are still to be asked about, in order.

        An apparent error is asked again, some queries later. If the user has changed an answer,
        it is asked a third time.
        """
        tallies = self._tallies(answers)
        slips = any(against and agreeing for against, agreeing in tallies.values())
        waiting = [row for row in dict.fromkeys(self.boundaries.tolist()) if row not in answers]
        latest = {row: place for place, row in enumerate(answers)}
        for row, (against, agreeing) in tallies.items():
            if not agreeing and against == len(answers[row]) < _MOST_LOOKS - (not slips):
                since = len(answers) - 1 - latest[row]
                waiting.insert(max(_PAUSE * against - since, 0), row)
        return waiting

    def accuracy(self, answers: Answers) -> Accuracy | None:
        """The result so far; None until half of the draws have been judged.

        Draws count up to the first that has no answer, as later ones would favour the large
        boundaries, which come up again. The user's error rate is estimated with the shares of
        error. The intervals are the middle of the posterior, from Jeffreys' prior for each.
        """
        tallies = self._tallies(answers)
        asked = list(takewhile(answers.__contains__, self.boundaries.tolist()))
        counts = np.array([tallies[row] for row in asked]).reshape(-1, 2)
        groups, judged = self.groups[: len(asked)], counts.any(axis=1)
        if 2 * judged.sum() < max(len(self.boundaries), 1):
            return None
        # What nobody can judge is left out of the groups' areas too.
        seen, clear = np.bincount(groups, None, 3), np.bincount(groups, judged, 3)
        areas = self.areas * (clear + 1) / (seen + 1)
        # For each group, the log likelihood of each user error rate (rows) and share of error.
        logs = np.zeros((3, len(_SLIPS), len(_SHARES)))
        patterns, times = np.unique(np.column_stack([groups, counts]), axis=0, return_counts=True)
        for (group, against, agreeing), count in zip(patterns, times, strict=True):
            if_error = (1 - _SLIPS) ** against * _SLIPS**agreeing
            if_right = _SLIPS**against * (1 - _SLIPS) ** agreeing
            chances = np.outer(if_error, _SHARES) + np.outer(if_right, 1 - _SHARES)
            logs[group] += count * np.log(chances)
        of_slips, random = softmax(logsumexp(logs, axis=2).sum(axis=0)), np.random.default_rng(0)
        likeliest = _SHARES[logs[:, of_slips.argmax()].argmax(axis=1)]
        rates = random.choice(len(_SLIPS), _DRAWS, p=of_slips)
        below = softmax(logs, axis=2).cumsum(axis=2)[:, rates]
        quantiles = random.random((3, _DRAWS, 1)) * below[..., -1:]
        likely = _SHARES[(below >= quantiles).argmax(axis=2)].T
        estimates = []
        for share, draws in zip(_errors(likeliest, areas), _errors(likely, areas), strict=True):
            low, high = np.quantile(draws, [(1 - _CONFIDENCE) / 2, (1 + _CONFIDENCE) / 2])
            estimates.append(Estimate(*map(float, (share, min(low, share), max(high, share)))))
        unsure = sum(not any(tally) for tally in tallies.values())
        return Accuracy(estimates[0], estimates[1], len(tallies), unsure)

    def _tallies(self, answers: Answers) -> dict[int, tuple[int, int]]:
        """For each answered boundary, the answers against the bodies and those that agree."""
        drawn = dict(zip(self.boundaries.tolist(), (self.groups == DRAWN).tolist(), strict=True))
        return {
            row: (said.count(not drawn[row]), said.count(drawn[row]))
            for row, said in answers.items()
            if row in drawn
        }


def _errors(shares: np.ndarray, areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The false share of the drawn border, and the missed share of the true one."""
    missed = shares[..., SUSPECT:] @ areas[SUSPECT:]
    true = missed + (1 - shares[..., DRAWN]) * areas[DRAWN]
    return shares[..., DRAWN] * (areas[DRAWN] > 0), missed / np.maximum(true, 1e-12)
