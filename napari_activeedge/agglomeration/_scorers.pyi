import numpy as np

from ..forest import Forest
from ..graph._tables import Tables
from ._bodies import Bodies

class Scorer: ...

class MeanScorer(Scorer):
    def __init__(self, tables: Tables, channel: int) -> None: ...

class LowestScorer(Scorer):
    def __init__(self, bodies: Bodies, scores: np.ndarray) -> None: ...

class AverageScorer(Scorer):
    def __init__(self, bodies: Bodies, scores: np.ndarray, areas: np.ndarray) -> None: ...

class ContactScorer(AverageScorer):
    def __init__(
        self,
        bodies: Bodies,
        scores: np.ndarray,
        areas: np.ndarray,
        of_size: float,
        of_contact: float,
    ) -> None: ...

class BlendScorer(Scorer):
    def __init__(self, whole: ForestScorer, parts: AverageScorer) -> None: ...

class ForestScorer(Scorer):
    def __init__(self, tables: Tables, forest: Forest) -> None: ...

class Excluding(Scorer):
    def __init__(self, inner: Scorer, excluded: np.ndarray) -> None: ...

class MitochondrionScorer(Scorer):
    def __init__(self, tables: Tables, marked: np.ndarray) -> None: ...

class EnclosureScorer(Scorer):
    def __init__(self, tables: Tables, marked: np.ndarray) -> None: ...

class AppearanceScorer(Scorer):
    def __init__(self, tables: Tables, weights: np.ndarray, size_scale: float) -> None: ...
