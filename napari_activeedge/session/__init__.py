"""The user's work: decisions, undo, rounds and the saved project.

The window takes only the names below, and changes the work only through an `Engine`.
"""

from ..blockwise import Blocks
from .askers import BodyFinisher, Checker, ConflictReview, JoinFinder
from .boundary_views import BoundaryView, is_thick
from .editing.bodies import Change
from .editing.edits import Edit
from .editing.stamps import AUTHOR, author
from .editing.steps import NOT_CARRIED, NOT_SURE, OVERRULED, Step
from .editing.words import counted
from .engine import Engine
from .jobs import Job
from .opening import create_engine, open_engine
from .project.autosave import (
    discard_autosave,
    home_folder,
    note_recent,
    recent_projects,
    recoverable,
)
from .project.load import summarize_project
from .project.save import SUFFIX
from .project.sqlite import is_project
from .project.stroke_drafts import decode_strokes, draft_path, encode_strokes, save_draft
from .query_queue import Query
from .results.measures import Measures
from .results.meshes import Mesh, has_meshes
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
