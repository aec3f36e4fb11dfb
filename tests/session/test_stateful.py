"""Any order of answers, edits, rounds, undo, redo and reopening keeps the promises."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from napari_activeedge.errors import InputError
from napari_activeedge.session import Session
from napari_activeedge.session.editing import edits
from tests.session.cases import SIDE, assert_obeyed, body, standing, start, together

GRID = (2, 2, 4)
voxels = st.tuples(*(st.integers(0, SIDE * cubes - 1) for cubes in GRID))
strokes = st.lists(voxels, min_size=1, max_size=3)
verdicts = st.sampled_from([True, False, None])


class Proofreader(RuleBasedStateMachine):
    """``states[k]`` is what stood after k decisions; ``previews`` has the bodies since a round."""

    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.session = start(GRID, path=Path(self.folder.name, "history.activeedge"))
        self.states, self.cursor, self.job = [standing(self.session)], 0, None
        self.previews = {0: self.session.engine.bodies}

    def teardown(self):
        self.session.close()
        self.folder.cleanup()

    def node(self, voxel):
        return int(self.session.engine.prepared.labels[voxel])

    def decide(self, action):
        try:
            action()
        except InputError:
            return False
        self.cursor += 1
        self.states[self.cursor :] = [standing(self.session)]
        self.previews = {k: bodies for k, bodies in self.previews.items() if k < self.cursor}
        self.previews[self.cursor] = self.session.engine.bodies
        return True

    @rule(verdict=verdicts)
    def answer_the_query(self, verdict):
        if query := self.session.engine.queries.current:
            if query.mode == "review":
                assert self.session.engine.queries.earlier_answer(query) is not None
            elif query.mode != "click":
                assert not self.session.engine.history.constraints.implied(np.array([query.nodes]))[
                    0
                ]
            self.decide(lambda: self.session.answer(verdict))

    @rule(first=voxels, second=voxels, verdict=st.booleans())
    def answer(self, first, second, verdict):
        if self.decide(lambda: self.session.answer(verdict, between=(first, second))):
            assert together(self.session, self.node(first), self.node(second)) != verdict

    @rule(first=voxels, second=voxels)
    def merge(self, first, second):
        both = body(self.session, self.node(first)) | body(self.session, self.node(second))
        if self.decide(lambda: self.session.merge(first, second)):
            assert body(self.session, self.node(first)) == both

    @rule(first=strokes, second=strokes)
    def split(self, first, second):
        engine = self.session.engine
        seeds = [np.unique([self.node(voxel) for voxel in side]) for side in (first, second)]
        planned = []
        if self.decide(
            lambda: (
                planned.append(engine.editor.plan_split(*seeds)) or engine.editor.commit(planned[0])
            )
        ):
            for side in planned[0].sides:
                assert body(self.session, side[0]) == set(side.tolist())

    @rule(voxel=voxels)
    def detach(self, voxel):
        rest = body(self.session, self.node(voxel)) - {self.node(voxel)}
        if self.decide(lambda: self.session.detach(voxel)):
            assert body(self.session, min(rest)) == rest

    @rule(voxel=voxels)
    def cut(self, voxel):
        opposite = tuple(at // SIDE * SIDE + SIDE - 1 - at % SIDE for at in voxel)
        if self.decide(lambda: self.session.cut([voxel], [opposite])):
            assert not together(self.session, self.node(voxel), self.node(opposite))

    @rule(stroke=strokes, label=st.integers(0, 8))
    def paint(self, stroke, label):
        engine = self.session.engine
        self.decide(lambda: engine.editor.paint(np.array(stroke), label))

    @rule(voxel=voxels)
    def toggle_done(self, voxel):
        done = not self.session.engine.history.constraints.finished[self.node(voxel)]
        assert self.decide(lambda: self.session.mark_done(voxel, done))

    @rule(voxel=voxels, is_one=st.booleans())
    def mark_mitochondrion(self, voxel, is_one):
        engine = self.session.engine
        edit = edits.mark_mitochondrion(engine.history, self.node(voxel), is_one)
        assert self.decide(lambda: engine.editor.commit(edit))

    @rule(steps=st.integers(1, 4))
    def undo(self, steps):
        for _ in range(steps):
            assert bool(self.session.undo()) == (self.cursor > 0)
            self.cursor = max(self.cursor - 1, 0)

    @rule(steps=st.integers(1, 4))
    def redo(self, steps):
        for _ in range(steps):
            assert bool(self.session.redo()) == (self.cursor < len(self.states) - 1)
            self.cursor = min(self.cursor + 1, len(self.states) - 1)

    @rule(
        kind=st.sampled_from(["round", "preview"]),
        method=st.sampled_from(["delayed", "mean", "multicut"]),
        threshold=st.sampled_from([0.05, 0.5, 0.95]),
        at_once=st.booleans(),
    )
    def begin_a_job(self, kind, method, threshold, at_once):
        engine = self.session.engine
        engine.editor.configure(
            merge=replace(engine.settings.merge, method=method, threshold=threshold)
        )
        self.job = engine.jobs.start(kind)
        if at_once:
            self.finish_the_job()

    @precondition(lambda self: self.job)
    @rule()
    def finish_the_job(self):
        if self.session.engine.jobs.finish(self.job.run()):
            self.previews = {}
        self.job = None

    @rule()
    def reopen(self):
        picture, query = self.session.segmentation(), self.session.engine.queries.current
        self.session.close()
        self.session, self.job = Session.open(self.session.path), None
        np.testing.assert_array_equal(self.session.segmentation(), picture)
        assert self.session.engine.queries.current == query

    @invariant()
    def all_that_stands_holds(self):
        assert self.session.engine.project.error is None
        assert standing(self.session) == self.states[self.cursor]
        assert_obeyed(self.session)
        if self.cursor in self.previews and 0 in self.previews:
            np.testing.assert_array_equal(self.session.engine.bodies, self.previews[self.cursor])


TestProofreader = Proofreader.TestCase
TestProofreader.settings = settings(
    max_examples=30, stateful_step_count=40, deadline=None, derandomize=True, database=None
)
