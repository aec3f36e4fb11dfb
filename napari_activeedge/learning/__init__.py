"""Learning the boundary forest, from answers or from a truth."""

from .evidence import AnswerLog
from .learner import Learner, Round, train_on_answers
from .outlook import Forecast, Outlook
from .parts import GraphState, PartLearner, agglomerate_in_parts, is_large
from .settings import FIRST_SETS, GOALS, LearnSettings
from .steadiness import SETTLED_AFTER, bodies_of, leaning
from .stopping import should_stop

__all__ = [
    "FIRST_SETS",
    "GOALS",
    "SETTLED_AFTER",
    "AnswerLog",
    "Forecast",
    "GraphState",
    "LearnSettings",
    "Learner",
    "Outlook",
    "PartLearner",
    "Round",
    "agglomerate_in_parts",
    "bodies_of",
    "is_large",
    "leaning",
    "should_stop",
    "train_on_answers",
]
