"""The object through which the window and `Session` read and change the work."""

import numpy as np

from ..graph import Graph
from ..pipeline import Inputs, PreparedImage
from .editing.history import History
from .editing.predictions import Predictions
from .editor import Editor
from .jobs import Jobs
from .project.state import State
from .queries import Queries
from .results.reports import Reports
from .settings import Settings
from .work import Work


class Engine:
    """The present state of the work, and one part for each kind of operation on it.

    Superpixels are named by their nodes here. An engine may be built on one thread and used on
    another, but on one at a time.
    """

    def __init__(self, state: State) -> None:
        self._work = work = Work(state)
        self.editor = Editor(work)  #: makes decisions, undoes them, and changes the settings
        self.queries = Queries(work, self.editor)  #: the query on show and those after it
        self.jobs = Jobs(work)  #: rounds and the other slow steps
        self.reports = Reports(work)  #: tables, exports and the model
        self.project = work.project  #: the file that everything is saved in
        self.events = work.events  #: signals for each change

    @property
    def state(self) -> State:
        return self._work.state

    @property
    def history(self) -> History:
        return self.state.history

    @property
    def inputs(self) -> Inputs:
        return self.state.linked.inputs

    @property
    def settings(self) -> Settings:
        return self.state.settings

    @property
    def prepared(self) -> PreparedImage:
        return self.history.prepared

    @property
    def graph(self) -> Graph:
        return self.history.graph

    @property
    def predictions(self) -> Predictions:
        return self.history.predictions

    @property
    def bodies(self) -> np.ndarray:
        """``uint32[n + 1]``; the preview is ``bodies[prepared.labels]``.

        A body keeps its label from round to round, so the label can serve as its colour. The array
        is never written to: each change makes a new one. What is not a cell has the label 0.
        """
        return self.history.cells

    @property
    def done(self) -> np.ndarray:
        """For each node, whether its body is marked as done."""
        return (self.history.constraints.finished > 0) & (self.bodies > 0)

    @property
    def answers(self) -> int:
        return self.history.answers
