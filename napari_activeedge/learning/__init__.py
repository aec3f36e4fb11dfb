"""Learning the boundary forest, from answers or from a truth."""

from .learner import Learner, Round, RoundTask, train_on_answers
from .query_rule import rule_of, should_stop
from .settings import FIRST_SETS, GOALS, LearnSettings
