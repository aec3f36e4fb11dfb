"""Queries about one body: finishing it, and finding where two cells join in it."""

from .asking import Asker, Posed
from .body import BodyFinisher
from .join import JoinFinder

__all__ = ["Asker", "BodyFinisher", "JoinFinder", "Posed"]
