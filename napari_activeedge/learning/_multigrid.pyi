from collections.abc import Sequence
from typing import Any

import numpy as np

class Cycle:
    def __init__(self, levels: Sequence[Any]) -> None: ...

def solve(
    matrix: Any,
    extra: np.ndarray,
    free: np.ndarray,
    target: np.ndarray,
    cycle: Cycle,
    tolerance: float,
    most: int,
) -> np.ndarray: ...
