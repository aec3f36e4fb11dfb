"""Answers as evidence: how far to trust them, where to ask, and when to ask for a confirmation."""

from .answers import GROUNDS, AnswerLog, Grounds
from .confirmation import Plan, next_confirmation
from .reliability import Reliability

__all__ = ["GROUNDS", "AnswerLog", "Grounds", "Plan", "Reliability", "next_confirmation"]
