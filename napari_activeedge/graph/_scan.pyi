import numpy as np

def scan(
    labels: np.ndarray,
    channels: list[np.ndarray],
    core: np.ndarray,
    origin: np.ndarray,
    shift: int,
    per_slice: bool,
    bridge: bool,
) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]: ...
