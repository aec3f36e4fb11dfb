import numpy as np

def pool(
    basins: np.ndarray, ends: np.ndarray, borders: np.ndarray, flat: bool, size: float, count: int
) -> tuple[np.ndarray, float]: ...
