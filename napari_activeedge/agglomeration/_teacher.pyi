from typing import Any

import numpy as np

from ..graph._tables import Tables
from ._scorers import Scorer

class Teacher(Scorer):
    def __init__(
        self, tables: Tables, overlaps: Any, policy: Scorer | None, guided: bool
    ) -> None: ...
    def examples(self) -> tuple[np.ndarray, np.ndarray]: ...
