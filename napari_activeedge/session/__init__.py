"""The user's work: decisions, undo, rounds and the saved project.

The window takes only the names below, and changes the work only through an `Engine`.
"""

from ..blockwise import Blocks
from .askers import BodyFinisher, Checker, ConflictReview, JoinFinder
from .boundary_views import BoundaryView, Plane, is_thick
from .editing.bodies import Change
from .editing.edits import Edit
from .editing.stamps import AUTHOR, author
from .editing.steps import NOT_CARRIED, NOT_SURE, OVERRULED, Step
from .editing.words import counted
from .engine import Engine
from .jobs import Job
from .opening import create_engine, open_engine
from .project.autosave import discard_autosave, home_folder, recoverable
from .project.load import summarize_project
from .project.recent import note_recent, recent_projects
from .project.save import SUFFIX
from .project.sqlite import is_project
from .project.stroke_drafts import decode_strokes, draft_path, encode_strokes, save_draft
from .query_queue import Query
from .results.exports import EXPORTS
from .results.measures import Measures
from .results.meshes import Mesh, has_meshes, mesh_of
from .results.mitochondria import Mitochondria
from .results.pictures import BODY_COLOURS, BODY_HUES, PictureSettings, coloured_bodies
from .results.skeletons import cable_length
from .results.solids import Angle, Rendering, Solids
from .results.tables import BodyTable, Scoreboard, WorstBody
from .scheduler import ADAPT, CATCH_UP, PREVIEW, ROUND
from .session import Session
from .sharing import MergeReport, merge_projects, plan_handing_out
from .simulation import simulate
from .training import train_on_projects

__all__ = [
    "ADAPT",
    "AUTHOR",
    "BODY_COLOURS",
    "BODY_HUES",
    "CATCH_UP",
    "EXPORTS",
    "NOT_CARRIED",
    "NOT_SURE",
    "OVERRULED",
    "PREVIEW",
    "ROUND",
    "SUFFIX",
    "Angle",
    "Blocks",
    "BodyFinisher",
    "BodyTable",
    "BoundaryView",
    "Change",
    "Checker",
    "ConflictReview",
    "Edit",
    "Engine",
    "Job",
    "JoinFinder",
    "Measures",
    "MergeReport",
    "Mesh",
    "Mitochondria",
    "PictureSettings",
    "Plane",
    "Query",
    "Rendering",
    "Scoreboard",
    "Session",
    "Solids",
    "Step",
    "WorstBody",
    "author",
    "cable_length",
    "coloured_bodies",
    "counted",
    "create_engine",
    "decode_strokes",
    "discard_autosave",
    "draft_path",
    "encode_strokes",
    "has_meshes",
    "home_folder",
    "is_project",
    "is_thick",
    "merge_projects",
    "mesh_of",
    "note_recent",
    "open_engine",
    "plan_handing_out",
    "recent_projects",
    "recoverable",
    "save_draft",
    "simulate",
    "summarize_project",
    "train_on_projects",
]
