"""Limiting an export or a check to some bodies."""

from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Any

import numpy as np

from ...errors import InputError
from .history import History

#: "done", "named" for those with a note, or the numbers of bodies. None stands for all.
Choice = str | int | Iterable[int] | None


def chosen_nodes(history: History, choice: Choice) -> np.ndarray | None:
    """For each node, whether its body is chosen; None if there is no limit."""
    if choice is None:
        return None
    cells, log = history.cells, history.constraints
    if isinstance(choice, str) and choice in ("done", "named"):
        marked = np.flatnonzero(log.finished) if choice == "done" else list(log.notes)
        if not len(labels := np.setdiff1d(cells[marked], [0])):
            lacking = "is marked as done" if choice == "done" else "has a note to name it"
            raise InputError(f"No body {lacking}, so there is nothing to choose.")
        return np.isin(cells, labels)
    numbers: list[Any] = list(choice) if isinstance(choice, Iterable) else [choice]
    if not numbers or not all(isinstance(number, Integral) for number in numbers):
        raise InputError(f"Choose the bodies as 'done', 'named' or by number, not {choice!r}.")
    if missing := sorted(set(map(int, numbers)) - set(cells[cells > 0].tolist())):
        listed = ", ".join(map(str, missing))
        raise InputError(f"There is no body {listed}. The table of bodies lists their numbers.")
    return np.isin(cells, numbers)


def each_body(bodies: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The label and the nodes of each body but 0."""
    order = np.argsort(bodies, kind="stable")
    labels, starts = np.unique(bodies[order], return_index=True)
    return zip(labels[1:].tolist(), np.split(order, starts[1:])[1:], strict=True)
