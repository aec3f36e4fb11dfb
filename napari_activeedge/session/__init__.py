"""The user's work: decisions, undo, rounds and the saved project.

The window takes only the names below, and changes the work only through an `Engine`.
"""

from ..blockwise import Blocks
from .boundary_views import BoundaryView, Plane, is_thick
from .editing.decisions import counted
from .editing.edits import Edit
from .engine import Engine
from .exports import EXPORTS, check_meshes
from .measures import Measures
from .meshes import Mesh, mesh_of
from .opening import create_engine, open_engine
from .project.autosave import discard_autosave, recoverable
from .project.load import summarize_project
from .project.save import SUFFIX
from .project.sqlite import is_project
from .project.stroke_drafts import decode_strokes, draft_path, encode_strokes, save_draft
from .query_queue import Query
from .scheduler import Job
from .session import Session
from .simulation import simulate
from .tables import BodyTable, Scoreboard, WorstBody
from .training import train_on_projects

__all__ = [
    "EXPORTS",
    "SUFFIX",
    "Blocks",
    "BodyTable",
    "BoundaryView",
    "Edit",
    "Engine",
    "Job",
    "Measures",
    "Mesh",
    "Plane",
    "Query",
    "Scoreboard",
    "Session",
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
    "open_engine",
    "recoverable",
    "save_draft",
    "simulate",
    "summarize_project",
    "train_on_projects",
]
