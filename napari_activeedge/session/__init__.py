"""The one model of the user's work: decisions, undo, rounds and the saved project."""

from . import edits
from .core import Core
from .exports import EXPORTS, plan_export
from .inputs import InputMoved
from .jobs import Job
from .project import SUFFIX
from .queries import Query
from .recovery import discard_autosave, recoverable
from .reopening import summarize_project
from .session import Session
from .settings import MODES
from .simulation import Simulation, simulate
from .store import ProjectError, is_project
from .tables import BodyTable, Scoreboard, body_table
from .training import train_on_projects
from .views import Plane, View

__all__ = [
    "EXPORTS",
    "MODES",
    "SUFFIX",
    "BodyTable",
    "Core",
    "InputMoved",
    "Job",
    "Plane",
    "ProjectError",
    "Query",
    "Scoreboard",
    "Session",
    "Simulation",
    "View",
    "body_table",
    "discard_autosave",
    "edits",
    "is_project",
    "plan_export",
    "recoverable",
    "simulate",
    "summarize_project",
    "train_on_projects",
]
