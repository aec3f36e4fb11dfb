"""The one place where the user's work changes."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from psygnal import Signal

from .project.keeper import ProjectKeeper
from .project.state import Shown, State

#: From the present state to the next, with a sentence if a decision is made, undone or redone.
Transition = Callable[[State], tuple[State, str | None]]


class Events:
    """Emitted on the thread that made the change: after the save, except in `save_alongside`."""

    #: ``bodies`` or the done bodies may have changed.
    bodies = Signal()
    #: The query on show may have changed.
    query = Signal()
    #: A decision was made, undone or redone; with a sentence for the user.
    history = Signal(str)
    #: A round has ended: ``predictions`` is new.
    round = Signal()
    #: The superpixels have changed: read ``prepared`` again. ``bodies`` is of the new length.
    superpixels = Signal()
    #: ``settings`` has changed, so a job may be due.
    settings = Signal()
    #: Saving has failed, with the message for the user; or it works again, with "".
    saving = Signal(str)


class Work:
    """Holds the present `State`, saves each new one, and tells the listeners."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.events = Events()
        self.project = ProjectKeeper(lambda: self.state, self.events.saving)

    @property
    def path(self) -> Path:
        """The project file or, for work in memory, a stand-in for messages."""
        return self.project.path or Path("in memory")

    def step(self, transition: Transition) -> str | None:
        """Make a change whole, or not at all, whatever is raised and wherever.

        The next state is worked out beside the present one, and a single assignment commits it.
        """
        self.project.require_open()
        before, text = self.state, None
        try:
            # A second Ctrl+C may have cut the last rollback short.
            before.history.effects.show_cuts()
            after, text = transition(before)
            self.state = after
            self.project.save()
        except BaseException:
            self.state.history.effects.show_cuts()
            if self.state is not before:
                self.project.save()
            raise
        finally:
            self._announce(before, self.state, text)
        return text

    def show(self, shown: Shown | None) -> None:
        """Put another query on show. The change is saved with the next step."""
        if shown != self.state.shown:
            self.state = replace(self.state, shown=shown)

    def _announce(self, before: State, after: State, text: str | None) -> None:
        if after.history.graph is not before.history.graph:
            self.events.superpixels.emit()
        if after.history is not before.history:
            self.events.bodies.emit()
        if after.settings is not before.settings:
            self.events.settings.emit()
        if after is not before and text is not None:
            self.events.history.emit(text)
        if after.history is not before.history or after.settings.mode != before.settings.mode:
            self.events.query.emit()
