"""The user's work: decisions, undo, rounds and the saved project.

The window takes only the names below, and changes the work only through an `Engine`.
"""

from ..blockwise import Blocks
from .boundary_views import BoundaryView, Plane, is_thick
from .editing.edits import Edit
from .editing.steps import NOT_CARRIED, NOT_SURE, OVERRULED, Step
from .editing.words import counted
from .engine import Engine
from .finishing import BodyFinisher, JoinFinder
from .jobs import Job
from .opening import create_engine, open_engine
from .project.autosave import discard_autosave, recoverable
from .project.load import summarize_project
from .project.recent import note_recent, recent_projects
from .project.save import SUFFIX
from .project.sqlite import is_project
from .project.stroke_drafts import decode_strokes, draft_path, encode_strokes, save_draft
from .query_queue import Query
from .results.exports import EXPORTS, check_meshes
from .results.measures import Measures
from .results.meshes import Mesh, mesh_of
from .results.tables import BodyTable, Scoreboard, WorstBody
from .scheduler import CATCH_UP, PREVIEW, ROUND
from .session import Session
from .simulation import simulate
from .training import train_on_projects

__all__ = [
    "CATCH_UP",
    "EXPORTS",
    "NOT_CARRIED",
    "NOT_SURE",
    "OVERRULED",
    "PREVIEW",
    "ROUND",
    "SUFFIX",
    "Blocks",
    "BodyFinisher",
    "BodyTable",
    "BoundaryView",
    "Edit",
    "Engine",
    "Job",
    "JoinFinder",
    "Measures",
    "Mesh",
    "Plane",
    "Query",
    "Scoreboard",
    "Session",
    "Step",
    "WorstBody",
    "check_meshes",
    "counted",
    "create_engine",
    "decode_strokes",
    "discard_autosave",
    "draft_path",
    "encode_strokes",
    "is_project",
    "is_thick",
    "mesh_of",
    "note_recent",
    "open_engine",
    "recent_projects",
    "recoverable",
    "save_draft",
    "simulate",
    "summarize_project",
    "train_on_projects",
]
