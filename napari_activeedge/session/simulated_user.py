"""Answers from a ground truth, with a person's errors."""

import numpy as np

from ..errors import InputError
from ..messages import Message, Option
from ..pipeline import PreparedImage
from ..questions import can_be_judged
from .editing.anchors import spacing
from .query_queue import Query

#: With errors="place", the side of the cubes that share an error, in the finest voxels.
_PLACE = 24


class SimulatedUser:
    """Answers queries from a truth. The arguments are those of `simulate`."""

    def __init__(self, error_rate: float, errors: str, unsure_rate: float, seed: int) -> None:
        for name, rate in (("error rate", error_rate), ('rate of "not sure"', unsure_rate)):
            if not 0 <= rate <= 1:
                raise InputError(f"The {name} must lie between 0 and 1, not {rate}.")
        if errors not in ("fresh", "sticky", "place"):
            wanted = f" must be 'fresh', 'sticky' or 'place', not {errors!r}."
            raise InputError(Message(Option("errors"), wanted))
        self._error_rate, self._errors, self._unsure_rate = error_rate, errors, unsure_rate
        self._seed, self._random = seed, np.random.default_rng(seed)

    def answer(self, query: Query, prepared: PreparedImage, cells: np.ndarray) -> bool | None:
        """``cells`` is the true body of each node, or -1 if it is not labelled."""
        random = self._random_for(query, prepared)
        errs = random.random() < self._error_rate
        unsure = bool(self._unsure_rate) and random.random() < self._unsure_rate
        first, second = cells[list(query.nodes)]
        unsure |= not can_be_judged(prepared.graph, np.array([query.nodes]))[0]
        return None if unsure or min(first, second) < 0 else bool(first != second) != errs

    def _random_for(self, query: Query, prepared: PreparedImage) -> np.random.Generator:
        """A generator that is seeded by the boundary or the cube, if errors stay with those."""
        if self._errors == "sticky":
            return np.random.default_rng([self._seed, *query.nodes])
        if self._errors == "place":
            cube = np.array(query.position) * spacing(prepared)[-prepared.ndim :] // _PLACE
            if prepared.separate_slices and prepared.ndim == 3:
                cube[0] = query.position[0]
            return np.random.default_rng([self._seed, *cube.astype(int).tolist()])
        return self._random
