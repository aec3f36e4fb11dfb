"""Queries in place of the round's queue: about one body, a join, a check or conflicts."""

from .asking import Asker, Posed
from .body import BodyFinisher
from .check import Checker, latest_check
from .conflicts import Conflict, ConflictReview, open_conflicts
from .join import JoinFinder

__all__ = [
    "Asker",
    "BodyFinisher",
    "Checker",
    "Conflict",
    "ConflictReview",
    "JoinFinder",
    "Posed",
    "latest_check",
    "open_conflicts",
]
