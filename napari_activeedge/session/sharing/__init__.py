"""Work by several people: handing a region out, and merging copies of a project."""

from .handing_out import plan_handing_out
from .merging import MergeReport, merge_projects
