"""The stopping rule of Parag 2014."""

import numpy as np

_RUN = 10  # answers in a row that both models must have had right
_FURTHER = 500  # answers after those


def should_stop(wrong: np.ndarray) -> bool:
    """Whether 500 answers have followed a round in which neither model erred.

    ``wrong`` has a row for each answered query, in order: whether the forest had it wrong, and
    whether propagation had.
    """
    erred = np.asarray(wrong, bool).reshape(-1, 2)[:-_FURTHER]
    rounds = erred[: len(erred) // _RUN * _RUN].reshape(-1, 2 * _RUN)
    return bool((~rounds.any(axis=1)).any())
