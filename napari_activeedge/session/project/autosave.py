"""The projects that the window offers back: those with no name yet, and recent ones."""

import json
import os
import secrets
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from platformdirs import user_data_path

from ...errors import ActiveEdgeError, ProjectError
from ...io import atomic_path
from ...registry import ROLES
from .load import summarize_project, window_of
from .save import SUFFIX, Project, resolved

_FILE, _MOST = "recent.json", 8


def home_folder() -> Path:
    """``ACTIVEEDGE_HOME``, or else the user's data folder."""
    home = os.environ.get("ACTIVEEDGE_HOME") or user_data_path("napari-activeedge", appauthor=False)
    return resolved(home)


def recovery_folder() -> Path:
    return home_folder() / "recovery"


def new_autosave() -> Project:
    folder = recovery_folder()
    with suppress(OSError):  # Each save will say what is wrong, while the work goes on in memory.
        folder.mkdir(parents=True, exist_ok=True)
    name = f"{datetime.now():%Y-%m-%d-%H%M%S}-{secrets.token_hex(3)}{SUFFIX}"
    return Project(folder / name, unnamed=True)


def existing_project(path: str | os.PathLike) -> Project:
    """Lock a project that is to be opened."""
    path = resolved(path)
    return Project(path, exists=True, unnamed=path.parent == recovery_folder())


def recoverable() -> list[dict[str, Any]]:
    """Summaries of the unnamed projects that hold work and are not open, the latest first."""
    found = []
    for path in recovery_folder().glob(f"[!.]*{SUFFIX}"):
        with suppress(ProjectError, OSError), closing(existing_project(path)) as project:
            summary, window = summarize_project(path), window_of(path)
            summary["name"] = window.get("name") or summary["inputs"]["image"]
            painted = any(ROLES[role].painted for role in ROLES.keys() & summary["inputs"])
            if summary["history"] or summary["in_blocks"] or painted or window.get("strokes"):
                found.append(summary)
            else:
                project.close(delete=True)
    return sorted(found, key=lambda summary: summary["saved"], reverse=True)


def discard_autosave(path: str | os.PathLike) -> None:
    """Delete an unnamed project for good."""
    if resolved(path).parent != recovery_folder():
        raise ProjectError(f"{path} is not in the recovery folder, so it is left as it is.")
    existing_project(path).close(delete=True)


def recent_projects() -> list[Path]:
    """The paths, the latest first. They are not checked, as a lost network drive would hang."""
    with suppress(OSError, ValueError):
        names = json.loads((home_folder() / _FILE).read_text(encoding="utf-8"))
        if isinstance(names, list):
            return [Path(name) for name in names if isinstance(name, str)]
    return []


def note_recent(path: Path) -> None:
    """Put a project at the top of the list. The work goes on if the list cannot be written."""
    paths = [path, *(other for other in recent_projects() if other != path)][:_MOST]
    with suppress(OSError, ActiveEdgeError):
        home_folder().mkdir(parents=True, exist_ok=True)
        with atomic_path(home_folder() / _FILE) as draft:
            draft.write_text(json.dumps(list(map(str, paths))), encoding="utf-8")
