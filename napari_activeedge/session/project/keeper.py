"""Where the work is saved, and what happens when it cannot be."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from psygnal import SignalInstance

from ..._work import Progress
from ...errors import ProjectError
from ...registry import ROLES
from .save import Project, resolved, store_of
from .sqlite import closing_on_error, is_project
from .state import State


class ProjectKeeper:
    """Saves the ``current()`` state to its project, if it has one.

    Attributes
    ----------
    error
        Why some work is in memory only; None while all is on disk. ``saving`` emits each change.
    """

    def __init__(self, current: Callable[[], State], saving: SignalInstance) -> None:
        self._current, self._saving = current, saving
        self._project: Project | None = None
        self._scratch: TemporaryDirectory | None = None
        self.error: str | None = None
        self.closed = False
        #: Within `save_alongside`, whether there is something to save; otherwise None.
        self._save_pending: bool | None = None

    @property
    def path(self) -> Path | None:
        """The project file; None if the work is in memory only."""
        return self._project.path if self._project else None

    @property
    def unnamed(self) -> bool:
        """Whether the project is an autosave in the recovery folder."""
        return bool(self._project and self._project.unnamed)

    def require_open(self) -> None:
        if self.closed:
            raise ProjectError("The session is closed. Open the project again to go on.")

    def keep_in(self, project: Project) -> None:
        """Save to this project, now and after each change."""
        self._project = project
        self.save()

    def keep_store_until_closed(self) -> None:
        """For work in blocks that has no project: move its store to a temporary folder."""
        self._scratch = TemporaryDirectory(prefix="activeedge-", ignore_cleanup_errors=True)
        self._current().history.prepared.storage.move_to(Path(self._scratch.name, "store"))

    def save(self) -> None:
        """Write what has changed. If that fails, say so and go on in memory."""
        if self._save_pending is not None:
            self._save_pending = True
        elif self._project:
            self._report(_try_saving(self._project, self._current()))

    def save_alongside(self, action: Callable[[], object], meanwhile: Callable[[], object]) -> None:
        """Save what ``action`` changes at its end, and call ``meanwhile`` while the disk works.

        The action's events come before the save, so nothing may be drawn until this has returned.
        ``meanwhile`` is always called, on this thread. It may read the query, but decide nothing.
        """
        outer = self._save_pending
        try:
            self._save_pending = False
            action()
        finally:
            pending, self._save_pending = self._save_pending, outer
            if pending and self._project and not self.closed:
                with ThreadPoolExecutor(1) as writer:
                    saving = writer.submit(_try_saving, self._project, self._current())
                    try:
                        meanwhile()
                    finally:
                        self._report(saving.result())
            else:
                meanwhile()

    def save_as(self, path: Path, overwrite: bool, begun: Project | None = None) -> None:
        """Write the whole project to a new file, and go on in that one.

        ``begun`` is the result of `plan_save_as`, to which only the latest changes are added.
        """
        self.require_open()
        previous = self._project
        if previous and previous.path == resolved(path):
            if not previous.path.exists():
                previous.start_over()
            previous.save(self._current())
        else:
            with closing_on_error(project := begun or _new_project(path, overwrite)):
                project.save(self._current())
            self._project = project
            if previous:
                previous.close(delete=previous.unnamed)
        self._report(None)

    def plan_save_as(self, path: Path) -> Callable[[Progress], Project | None]:
        """A function for a worker, which does the slow part of `save_as` ahead of it."""
        state, is_own = self._current(), self.path == resolved(path)
        storage, version = state.history.prepared.storage, state.history.prepared.storage.version

        def begin(progress: Progress) -> Project | None:
            progress("Saving", 0, 1)
            storage.copy_to(store_of(resolved(path)), progress)
            if storage.on_disk or is_own:
                return None
            with closing_on_error(project := _new_project(path, overwrite=True)):
                project.save(state)
            if storage.version != version:  # A cut changed the labels while they were written.
                project.start_over()
            return project

        return begin

    def close(self, discard: bool = False) -> None:
        """Release the project. Unless told to ``discard`` it, unsaved work keeps it open."""
        if self.closed:
            return
        if project := self._project:
            delete = project.unnamed and (discard or _is_worthless(self._current()))
            if not delete:
                self._report(_try_saving(project, self._current()))
            if self.error and not (discard or delete):
                raise ProjectError(self.error)
            project.close(delete=delete)
        if self._scratch:
            self._scratch.cleanup()
        self.closed = True

    def _report(self, error: str | None) -> None:
        if error != self.error:
            self.error = error
            if error and not len(self._saving):
                warnings.warn(error, RuntimeWarning, stacklevel=2)
            self._saving.emit(error or "")


def _new_project(path: Path, overwrite: bool) -> Project:
    if os.path.lexists(resolved(path)) and not is_project(resolved(path)):
        raise ProjectError(f"{path} exists and is not a project. Choose another name.")
    return Project(path, exists=overwrite)


def _is_worthless(state: State) -> bool:
    """Whether the state holds no decision, no stroke, and nothing that took long to prepare."""
    painted = any(ROLES[role].painted for role in state.linked.inputs)
    strokes = state.settings.window.get("strokes")
    return not (state.history.entries or painted or strokes or state.linked.in_blocks)


def _try_saving(project: Project, state: State) -> str | None:
    """Save, or else return what to tell the user, if the file lacks any of their work."""
    try:
        project.save(state)
    except ProjectError as error:
        if project.lacks_work(state):
            return f"{error} The work is kept in memory: save the project somewhere else."
    return None
