"""The named projects that the window has had open."""

import json
from contextlib import suppress
from pathlib import Path

from ...errors import ActiveEdgeError
from ...io import atomic_path
from .autosave import home_folder

_FILE, _MOST = "recent.json", 8


def recent_projects() -> list[Path]:
    """The paths, the latest first. They are not checked, as a lost network drive would hang."""
    try:
        names = json.loads((home_folder() / _FILE).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return []
    return (
        [Path(name) for name in names if isinstance(name, str)] if isinstance(names, list) else []
    )


def note_recent(path: Path) -> None:
    """Put a project at the top of the list. The work goes on if the list cannot be written."""
    paths = [path, *(other for other in recent_projects() if other != path)][:_MOST]
    with suppress(OSError, ActiveEdgeError):
        home_folder().mkdir(parents=True, exist_ok=True)
        with atomic_path(home_folder() / _FILE) as draft:
            draft.write_text(json.dumps(list(map(str, paths))), encoding="utf-8")
