import numpy as np

def add_leaves(
    nodes: np.ndarray,
    roots: np.ndarray,
    values: np.ndarray,
    samples: np.ndarray,
    totals: np.ndarray,
) -> None: ...
