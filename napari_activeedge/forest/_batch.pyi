import numpy as np

from .flat import Forest

def add_leaves(forest: Forest, samples: np.ndarray, totals: np.ndarray) -> None: ...
