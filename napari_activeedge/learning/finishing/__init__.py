"""Finishing one body: what may be wrongly in it or missing from it, and where to ask."""

from .chain import chain_between
from .questions import Question, Said, Shortlist, piece_in_question, shortlist
from .survey import Survey

__all__ = [
    "Question",
    "Said",
    "Shortlist",
    "Survey",
    "chain_between",
    "piece_in_question",
    "shortlist",
]
