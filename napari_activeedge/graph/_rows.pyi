import numpy as np

from .statistics import Statistics

def add_rows(total: Statistics, rows: np.ndarray, part: Statistics) -> None: ...
