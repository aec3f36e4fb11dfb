import numpy as np

class Surroundings:
    def __init__(
        self, labels: np.ndarray, membrane: np.ndarray, spacing: tuple[float, ...]
    ) -> None: ...
    def find_passes(
        self, edges: np.ndarray, boxes: np.ndarray, heights: np.ndarray, ends: np.ndarray
    ) -> None: ...
    def find_gaps(
        self, edges: np.ndarray, levels: np.ndarray, reach: tuple[int, ...], ends: np.ndarray
    ) -> None: ...
    def orient(
        self, points: np.ndarray, step: tuple[int, ...], radius: float, out: np.ndarray
    ) -> None: ...
