import numpy as np

from ._tables import Tables

class Features:
    count: int
    def __init__(self, tables: Tables) -> None: ...
    def fill(self, edges: np.ndarray, out: np.ndarray) -> None: ...
