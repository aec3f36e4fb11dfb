import numpy as np

from ._bodies import Bodies
from ._scorers import Scorer

def merge_bodies(
    bodies: Bodies,
    scorer: Scorer,
    threshold: float,
    delayed: bool,
    known: np.ndarray | None = ...,
    most: int = ...,
    lazy: bool = False,
) -> None: ...
