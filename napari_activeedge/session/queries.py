"""The query on show: reading it, seeing it, answering it."""

import weakref
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..graph import Graph
from ..learning import should_stop
from ..questions import Grounds, Outlook, Transfer
from .askers import Asker, BodyFinisher, Checker, ConflictReview, JoinFinder, Posed
from .boundary_views import BoundaryView, ViewFinder, boundary_near
from .editing import edits
from .editing.anchors import as_voxels
from .editing.answering import as_evidence, changed, goes_against, likeliest_change, rank_bodies
from .editing.choosing import Choice, chosen_nodes
from .editing.constraint_log import among
from .editing.decisions import Answer
from .editing.history import History
from .editor import Editor
from .project.state import Shown
from .query_queue import Query, pending
from .rounds import ranks_errors
from .work import Work

#: With fewer confirmations, the user's errors cannot be told from the models'.
_CONFIRMATIONS_FOR_A_RATE = 15


class Queries:
    """The query on show, and those after it.

    Once `current` has been read, that query stays until it is answered, dismissed or settled by
    another decision. A round that ends meanwhile never replaces it.
    """

    def __init__(self, work: Work, editor: Editor) -> None:
        self._work, self._editor = work, editor
        #: Whether a person answers. Boundaries at the volume's edge are then asked about later.
        self.by_eye = False
        #: The source of the queries, if that is not the round's queue.
        self.asker: Asker | None = None
        self._asks_on: object = None
        self._change: tuple[weakref.ref[History], tuple[int, int], Transfer | None] | None = None
        self._views: weakref.WeakKeyDictionary[Graph, dict[tuple[int, ...], BoundaryView]]
        self._views = weakref.WeakKeyDictionary()

    @property
    def current(self) -> Query | None:
        """The query to show; None if nothing is left, or nothing until the next round."""
        state = self._work.state
        if self.asker and self._asker_leads:
            if (posed := self.posed) is None:
                return None
            query = self._query(Shown(posed.nodes, self.asker.mode, posed.grounds))
            return replace(query, probability=posed.probability)
        if (shown := state.shown) is None:
            if not (found := pending(state, 1, self.by_eye)):
                return None
            self._work.show(shown := found[0])
        return self._query(shown)

    def upcoming(self, count: int) -> list[Query]:
        """The next queries, the one on show included, as far as they are known."""
        if self._asker_leads:
            return []
        return list(map(self._query, pending(self._work.state, count, self.by_eye)))

    def finish(self, node: int) -> None:
        """Ask only about the body of a node. From now on, only decisions change the bodies."""
        history, asker = self._work.state.history, self.asker
        edits.refuse_outside(history, [node])
        same = isinstance(asker, BodyFinisher) and asker.root == node and self._asker_fits
        self._lead(asker if same else BodyFinisher(node))

    def find_join(self, first: int, second: int) -> None:
        """Ask about the chain between two nodes of one body, until the body is split."""
        self._lead(JoinFinder(self._work.state.history, first, second))

    def check(self, bodies: Choice = None) -> None:
        """Ask a random sample that measures some bodies, or all. Only decisions now change them."""
        state, asker = self._work.state, self.asker
        nodes = np.empty(0, np.intp)
        if (chosen := chosen_nodes(state.history, bodies)) is not None:
            by_size = np.flatnonzero(chosen)[np.argsort(-state.history.graph.sizes[chosen])]
            nodes = by_size[np.unique(state.history.cells[by_size], return_index=True)[1]]
        goes_on = isinstance(asker, Checker) and np.array_equal(asker.chosen, nodes)
        if not (goes_on and self._asker_fits):
            self._lead(Checker(state.settings.learn.seed, nodes))

    def places_left(self, node: int) -> int:
        """How many queries Finish would still put about the body of a node."""
        history, asker = self._work.state.history, self.asker
        finishing = isinstance(asker, BodyFinisher) and self._asker_fits
        if not (asker and finishing and np.equal(*history.bodies[[asker.root, node]])):
            asker = BodyFinisher(node)
        posed = asker.posed(history)
        return (posed and posed.left) or 0

    def mark_done(self, node: int, done: bool) -> str:
        """Mark a body as done, with the count of the places that are left in it, or release it."""
        left = self.places_left(node) if done else None
        return self._editor.commit(edits.mark_done(self._work.state.history, node, done, left))

    def review_conflicts(self) -> None:
        """Ask about the places where merged copies of the project disagree."""
        if not (isinstance(self.asker, ConflictReview) and self._asker_fits):
            self._lead(ConflictReview())

    def resume_queue(self) -> None:
        """Go back from an asker's queries to the round's queue."""
        if self.asker is not None:
            self.asker = None
            self.dismiss()

    def _lead(self, asker: Asker | None) -> None:
        settings = self._work.state.settings
        if settings.mode != "guided" or not settings.keep_bodies:
            self._editor.configure(mode="guided", keep_bodies=True)
        self.asker, self._asks_on = asker, self._work.state.history.prepared.storage
        self.dismiss()

    @property
    def _asker_fits(self) -> bool:
        """Whether the asker's node numbers are still valid. New superpixels are numbered anew."""
        return self._asks_on is self._work.state.history.prepared.storage

    @property
    def _asker_leads(self) -> bool:
        """Whether the query on show is the asker's. A clicked boundary comes before it."""
        shown = self._work.state.shown
        return self.asker is not None and not (shown and shown.mode == "click")

    @property
    def posed(self) -> Posed | None:
        """The asker's query; None if there is none left, or another is on show."""
        if self.asker is None or not (self._asker_leads and self._asker_fits):
            return None
        return self.asker.posed(self._work.state.history)

    @property
    def blind(self) -> bool:
        """Whether the query on show must be judged without seeing the bodies."""
        return self.asker is not None and self.asker.blind and self._asker_leads

    def plan_ahead(self) -> Callable[[], object]:
        """For a worker: measure the bodies as an answer against the preview would leave them.

        The next query is then quick to find, whichever way this one is answered.
        """
        history, query = self._work.state.history, self.current
        if isinstance(self.asker, BodyFinisher) and (posed := self.posed):
            return self.asker.plan_ahead(history, posed)
        if self.asker or not (query and (change := self.change(query))):
            return lambda: None
        bodies = changed(history.graph, history.bodies, change)
        return lambda: rank_bodies(history, query.nodes, bodies)

    def _query(self, shown: Shown) -> Query:
        history, (nodes, mode, grounds) = self._work.state.history, shown
        log, pair = history.constraints, np.array([nodes])
        boundary = int(history.graph.find(pair)[0])
        confirms = bool(grounds and (grounds.earlier or grounds.confirms))
        looks = int(among(log.nodes, pair).sum()) if confirms else 0
        if self.asker is not None and mode == self.asker.mode:
            looks += self.asker.looks(history, boundary)
        views = self._views.setdefault(history.graph, {})
        return Query(
            superpixels=(int(history.ids[nodes[0]]), int(history.ids[nodes[1]])),
            probability=float(history.predictions.scores[boundary]) if boundary >= 0 else 0.5,
            confirms=confirms,
            nodes=nodes,
            boundary=boundary,
            mode=mode,
            view=ViewFinder(history.prepared, nodes, looks, views),
        )

    def answer(self, true: bool | None, near: tuple[int, ...] | None = None) -> str:
        """Answer the query on show. ``near`` is the voxel that the user was looking at."""
        seen = self.asker.unanswered if self.asker and self._asker_leads else None
        if (query := self.current) is None:
            raise InputError("There is no query to answer. Ask for the next query first.")
        history, shown = self._work.state.history, self._work.state.shown
        if near is None and (view := query.view.found):
            near = view.plane.centre
        if self.asker is not None and (posed := self.posed) is not None:
            if seen is not None and seen.nodes != posed.nodes:
                raise InputError("A decision since has changed the query. Ask for it again.")
            return self._editor.commit(self.asker.answer(history, posed, true, near))
        predictions, guesses = history.predictions, None
        is_training = query.mode == "train" and query.boundary >= 0 and not query.confirms
        if is_training and predictions.forest:
            guesses = predictions.scores[query.boundary], predictions.propagated[query.boundary]
        edit = edits.answer(history, query.nodes, true, near, guesses)
        if goes_against(history, query.nodes, true) and (change := self.change(query)):
            edit = replace(edit, bodies=changed(history.graph, history.bodies, change))
        if shown is not None and shown.grounds is not None:
            edit = as_evidence(history, edit, shown.grounds)
        return self._editor.commit(edit)

    def change(self, query: Query) -> Transfer | None:
        """The nodes that would move if the answer contradicted the preview.

        None for the paper's rules, whose answers are hard constraints, and if no body may change.
        """
        history, shown = self._work.state.history, self._work.state.shown
        if posed := self.posed:
            return None if self.blind else Transfer(posed.piece, posed.target)
        if shown is None or (shown.grounds is None and shown.mode != "click"):
            return None
        known = self._change
        if not (known and known[0]() is history and known[1] == query.nodes):
            change = likeliest_change(history, query.nodes, binds=shown.grounds is None)
            known = self._change = weakref.ref(history), query.nodes, change
        return known[2]

    def ask_near(self, position: object, axis: int = 0, radius: int = 20) -> Query | None:
        """Show the boundary nearest a click in its slice across ``axis``, if there is one."""
        prepared = self._work.state.history.prepared
        voxel = as_voxels(prepared, [position])[0]
        if (boundary := boundary_near(prepared, voxel, axis, radius)) is None:
            return None
        return self.ask_about(tuple(prepared.graph.edges[boundary].tolist()))

    def ask_about(self, nodes: tuple[int, int]) -> Query | None:
        """Show the boundary between two nodes as if it had been clicked, if they touch."""
        if self._work.state.history.graph.find(np.array([nodes]))[0] < 0:
            return None
        self._work.show(Shown((min(nodes), max(nodes)), "click"))
        self._work.events.query.emit()
        return self.current

    def dismiss(self) -> None:
        """Go back to the queue without answering a boundary that was clicked."""
        self._work.show(None)
        self._work.events.query.emit()

    @property
    def learner_errors(self) -> np.ndarray:
        """``bool[k, 2]``: for each training query, were the forest and the propagation wrong?"""
        wrong = [answer.wrong for answer in self._work.state.history.made(Answer) if answer.wrong]
        return np.array(wrong, bool).reshape(-1, 2)

    @property
    def outlook(self) -> Outlook | None:
        """What is left to fix; None until a round has had an answer to learn from."""
        history = self._work.state.history
        known, grounds = history.predictions, Grounds(*history.constraints.grounds.T)
        if (forecast := known.forecast) is None:
            return None
        error_rate = None
        if known.plan is not None and grounds.confirms.sum() >= _CONFIRMATIONS_FOR_A_RATE:
            error_rate = known.plan.reliability.error_rate
        can_stop = forecast.says_stop(len(history.constraints.evidence))
        return Outlook(forecast.errors, forecast.fixes, error_rate, can_stop)

    @property
    def stops_by_outlook(self) -> bool:
        """Whether the outlook says when to stop, in place of the paper's stopping rule."""
        return ranks_errors(self._work.state.settings)

    @property
    def can_stop(self) -> bool:
        """Whether further answers will add little."""
        if self.stops_by_outlook:
            return (outlook := self.outlook) is not None and outlook.can_stop
        return should_stop(self.learner_errors)
