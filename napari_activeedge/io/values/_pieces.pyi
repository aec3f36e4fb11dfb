import numpy as np

RUN: np.dtype

def count_runs(rows: np.ndarray) -> np.ndarray: ...
def join_runs(
    rows: np.ndarray,
    first: np.ndarray,
    runs: np.ndarray,
    ids: np.ndarray,
    height: int,
    z_start: int,
    z_stop: int,
) -> None: ...
def join_slices(
    first: np.ndarray, runs: np.ndarray, ids: np.ndarray, height: int, z_start: int, z_stop: int
) -> None: ...
def number_pieces(runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
def paint(first: np.ndarray, runs: np.ndarray, nodes: np.ndarray, out: np.ndarray) -> None: ...
