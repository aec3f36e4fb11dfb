"""Learning the boundary forest, from answers or from a truth."""

from .learner import Learner, Round, train_on_answers
from .parts import GraphState, PartLearner, agglomerate_in_parts, is_large, largest_bodies
from .settings import FIRST_SETS, GOALS, LearnSettings
from .steadiness import bodies_of, leaning
from .stopping import should_stop

__all__ = [
    "FIRST_SETS",
    "GOALS",
    "GraphState",
    "LearnSettings",
    "Learner",
    "PartLearner",
    "Round",
    "agglomerate_in_parts",
    "bodies_of",
    "is_large",
    "largest_bodies",
    "leaning",
    "should_stop",
    "train_on_answers",
]
