"""The user's work: decisions, undo, rounds and the saved project.

The window takes only the names below, and changes the work only through an `Engine`.
"""

from .boundary_views import BoundaryView, Plane
from .editing.decisions import counted
from .editing.edits import Edit
from .engine import Engine
from .exports import EXPORTS
from .opening import create_engine, open_engine
from .project.autosave import discard_autosave, recoverable
from .project.load import summarize_project
from .project.save import SUFFIX
from .project.sqlite import is_project
from .query_queue import Query
from .scheduler import Job
from .session import Session
from .simulation import simulate
from .tables import BodyTable, Scoreboard, WorstBody
from .training import train_on_projects

__all__ = [
    "EXPORTS",
    "SUFFIX",
    "BodyTable",
    "BoundaryView",
    "Edit",
    "Engine",
    "Job",
    "Plane",
    "Query",
    "Scoreboard",
    "Session",
    "WorstBody",
    "counted",
    "create_engine",
    "discard_autosave",
    "is_project",
    "open_engine",
    "recoverable",
    "simulate",
    "summarize_project",
    "train_on_projects",
]
