"""Any order of decisions, jobs, undo, redo, interrupts and reopening keeps the promises."""

import tempfile
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from napari_activeedge.errors import InputError
from napari_activeedge.io.annotations import Tree
from napari_activeedge.pipeline import open_inputs, prepare
from napari_activeedge.session import Session, recomputing, scheduler
from napari_activeedge.session.editing.annotating import add_tracings
from tests.interrupting import run_until
from tests.session.cases import SIDE, assert_obeyed, body, standing, start, tiles, together

GRID = (2, 2, 4)
IMAGE, SUPERPIXELS, _ = tiles(GRID)
voxels = st.tuples(*(st.integers(0, SIDE * cubes - 1) for cubes in GRID))
strokes = st.lists(voxels, min_size=1, max_size=3)
verdicts = st.sampled_from([True, False, None])
ASKERS = ("body", "chain", "check")
shifts = st.integers(0, 2)


def shifted(shift):
    """The superpixels, with their boundaries along x moved by so many voxels."""
    return SUPERPIXELS[..., np.maximum(np.arange(SUPERPIXELS.shape[-1]) - shift, 0)]


@cache
def other_model():
    return start(GRID).model()


class Proofreader(RuleBasedStateMachine):
    """``states[k]`` is what stood after k decisions; ``previews`` has the bodies since a round.

    ``left[k]`` are the bodies that were on show when the history last left that position.
    """

    blocks = False

    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        path = Path(self.folder.name, "history.activeedge")
        self.session = start(GRID, path=path, workers=0 if self.blocks else None)
        self.states, self.cursor, self.job = [standing(self.session)], 0, None
        self.previews, self.left = {0: self.session.engine.bodies}, {}
        self.checkpoints, self.interrupt = set(), None

    def teardown(self):
        self.session.close()
        self.folder.cleanup()

    def node(self, voxel):
        return int(self.session.engine.prepared.labels[voxel])

    def attempt(self, action):
        """Whether the action ran to its end. The project must hold whatever it has left."""
        line, self.interrupt = self.interrupt, None
        if line is None:
            action()
        elif run_until(line, action) is None:
            self.reopen()
            return False
        return True

    def decide(self, action, checkpoint=False):
        before = self.session.engine.bodies
        try:
            ended = self.attempt(action)
        except InputError:
            return False
        if self.session.engine.history.cursor == self.cursor:
            np.testing.assert_array_equal(self.session.engine.bodies, before)
            return False
        self.left[self.cursor] = before
        self.cursor += 1
        self.states[self.cursor :] = [standing(self.session)]
        self.checkpoints = {k for k in self.checkpoints if k < self.cursor}
        self.previews = {k: bodies for k, bodies in self.previews.items() if k < self.cursor}
        if checkpoint:
            self.checkpoints.add(self.cursor)
        self.previews[self.cursor] = self.session.engine.bodies
        return ended

    @rule(line=st.integers(0, 70).map(lambda step: round(1.13**step) + step))
    def interrupt_the_next_step(self, line):
        self.interrupt = line

    @rule(verdict=verdicts)
    def answer_the_query(self, verdict):
        if query := self.session.engine.queries.current:
            if query.mode != "click" and not query.confirms:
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
        engine, node = self.session.engine, self.node(voxel)
        done = not engine.done[node]
        if self.decide(lambda: self.session.mark_done(voxel, done)):
            assert engine.done[node] == done

    @rule(stroke=strokes, marked=st.booleans())
    def mark_not_cell(self, stroke, marked):
        if self.decide(lambda: self.session.mark_not_cell(stroke, marked)):
            assert all((self.session.segmentation()[voxel] == 0) == marked for voxel in stroke)

    @rule(voxel=voxels, is_one=st.booleans())
    def mark_mitochondrion(self, voxel, is_one):
        editor, node = self.session.engine.editor, self.node(voxel)
        if self.decide(lambda: editor.mark_mitochondrion(node, is_one)):
            assert standing(self.session)["mitochondria"][node] == is_one

    @rule(voxel=voxels, note=st.sampled_from(["", "axon"]))
    def annotate(self, voxel, note):
        editor, node = self.session.engine.editor, self.node(voxel)
        self.decide(lambda: editor.annotate(node, note))

    @rule(voxel=voxels, seed=st.booleans(), remove=st.booleans(), other=voxels)
    def place_a_point(self, voxel, seed, remove, other):
        session = self.session
        if remove:
            self.decide(lambda: session.engine.editor.remove_point(np.array(voxel), 30, seed=seed))
        elif not seed:
            self.decide(lambda: session.add_synapses([[voxel, other]]))
        elif self.node(voxel) not in standing(session)["seeds"][1]:  # That would add a cut.
            self.decide(lambda: session.add_seeds([voxel]))

    @rule(first=strokes, second=strokes)
    def add_tracings(self, first, second):
        engine, none = self.session.engine, np.empty((0, 2), int)
        trees = [Tree("", np.array(nodes), none, np.zeros(len(nodes))) for nodes in (first, second)]
        self.decide(lambda: engine.editor.commit(add_tracings(engine.history, trees, "a.swc")))

    @rule(mode=st.sampled_from(ASKERS), first=voxels, second=voxels, verdict=verdicts)
    def answer_an_asker(self, mode, first, second, verdict):
        queries, nodes = self.session.engine.queries, (self.node(first), self.node(second))
        starts = (
            queries.check,
            partial(queries.finish, nodes[0]),
            partial(queries.find_join, *nodes),
        )
        with suppress(InputError):
            dict(zip(("check", "body", "chain"), starts, strict=True))[mode]()
            if queries.current:
                self.decide(lambda: self.session.answer(verdict))
        self.session.engine.queries.resume_queue()
        self.session.engine.editor.configure(mode="train", keep_bodies=False)

    @rule(loads=st.booleans())
    def use_model(self, loads):
        editor, model = self.session.engine.editor, other_model() if loads else None
        if self.decide(lambda: editor.use_model(model), checkpoint=True):
            assert (self.session.engine.settings.forest is not None) == loads

    @rule(shift=shifts, network=st.booleans())
    def new_superpixels(self, shift, network):
        engine, superpixels = self.session.engine, shifted(shift)
        labels, answers = np.array(engine.prepared.labels), self.session.answers
        marks = (engine.bodies == 0)[labels], engine.done[labels]

        def prepare_shifted(*_):
            return prepare(open_inputs(IMAGE, superpixels=superpixels), engine.settings.options)

        def run():
            jobs = engine.jobs
            jobs.run(
                jobs.network() if network else jobs.recompute(None, {"superpixels": superpixels})
            )

        # Training is tested elsewhere. Here, only its checkpoint and its superpixels matter.
        untrained = {"retrained": lambda old, *_, **__: old.recipe}
        with patch.multiple(recomputing, prepare_by=prepare_shifted, **untrained):
            if self.blocks and not network:
                with pytest.raises(InputError, match="works in blocks"):
                    run()
            elif self.decide(run, checkpoint=True):
                assert self.session.answers == answers
                now = engine.prepared.labels
                if len(np.unique(now + 1000 * labels)) == len(np.unique(now)):  # no new border
                    np.testing.assert_array_equal((engine.bodies == 0)[now], marks[0])
                    np.testing.assert_array_equal(engine.done[now], marks[1])

    @rule(steps=st.integers(1, 4), undo=st.booleans())
    def undo_or_redo(self, steps, undo):
        for _ in range(steps):
            session, target = self.session, self.cursor + (-1 if undo else 1)
            self.left[self.cursor] = session.engine.bodies
            ended = self.attempt(session.undo if undo else session.redo)
            cursor = self.session.engine.history.cursor
            if cursor == self.cursor:
                assert not ended or target not in range(len(self.states))
                continue
            assert cursor == target
            exact = not undo or self.cursor in self.checkpoints
            if exact and cursor in self.left:
                np.testing.assert_array_equal(self.session.engine.bodies, self.left[cursor])
            self.cursor = cursor

    @rule(
        kind=st.sampled_from(["round", "preview"]),
        method=st.sampled_from(["delayed", "mean", "multicut"]),
        threshold=st.sampled_from([0.05, 0.5, 0.95]),
        at_once=st.booleans(),
    )
    def begin_a_job(self, kind, method, threshold, at_once):
        engine = self.session.engine
        merge = replace(engine.settings.merge, method=method, threshold=threshold)
        engine.editor.configure(merge=merge)
        self.job = engine.jobs.start(kind)
        if at_once:
            self.finish_the_job()

    @precondition(lambda self: not self.blocks)
    @rule(at_once=st.booleans())
    def begin_adapting(self, at_once):
        # Tuning is tested elsewhere. Here, only measuring the superpixels again matters.
        with (
            patch.object(recomputing, "adapted", lambda old, *_: old.recipe),
            patch("napari_activeedge.pipeline.preparation.predict", return_value=None),
        ):
            job = self.session.engine.jobs.adapt().run()
        self.job = replace(job, compute=lambda _: job.result)
        if at_once:
            self.finish_the_job()

    @precondition(lambda self: self.job)
    @rule()
    def finish_the_job(self):
        engine, job, self.job = self.session.engine, self.job, None
        before = engine.state
        with patch.object(scheduler, "can_adapt", lambda _: True):
            self.attempt(lambda: engine.jobs.run(job))
        if engine.state is not before:
            self.previews = {}
            if before.schedule.merge != before.settings.merge:
                self.left = {k: bodies for k, bodies in self.left.items() if k < self.cursor}

    @rule()
    def reopen(self):
        picture, query = self.session.segmentation(), self.session.engine.queries.current
        decided = standing(self.session)
        self.session.close()
        self.session, self.job = Session.open(self.session.path), None
        np.testing.assert_array_equal(self.session.segmentation(), picture)
        assert (self.session.engine.queries.current, standing(self.session)) == (query, decided)

    @invariant()
    def all_that_stands_holds(self):
        assert self.session.engine.project.error is None
        assert standing(self.session) == self.states[self.cursor]
        assert_obeyed(self.session)
        if self.cursor in self.previews and 0 in self.previews:
            np.testing.assert_array_equal(self.session.engine.bodies, self.previews[self.cursor])


class ProofreaderInBlocks(Proofreader):
    blocks = True


SETTINGS = settings(stateful_step_count=40, deadline=None, derandomize=True, database=None)
TestInMemory, TestInBlocks = Proofreader.TestCase, ProofreaderInBlocks.TestCase
TestInMemory.settings = settings(SETTINGS, max_examples=40)
TestInBlocks.settings = settings(SETTINGS, max_examples=12)
