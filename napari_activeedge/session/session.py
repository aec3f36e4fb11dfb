"""The public face of the user's work."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from .._work import Progress, silent
from ..agglomeration import MergeSettings
from ..errors import InputError
from ..learning import LearnSettings
from ..pipeline import Model, Options, default_merge
from . import edits, exports
from .answer_files import read_answers
from .core import Core
from .inputs import prepare_sources
from .jobs import Job
from .places import Place, as_voxels, node_of, nodes_of, pair_of
from .project import Project, State
from .queries import Query
from .recovery import existing_project, new_autosave
from .reopening import reopen
from .settings import Settings
from .work import Work


class Session:
    """One image, every decision made about it, and the segmentation that follows.

    Start one with `create` or `open`, and end it with `close` or a ``with`` block. Each decision
    is on disk, and shows in `segmentation`, by the time its method returns. Those methods return
    a sentence that says what was done, and which earlier decision it overrules.

    A *place* is a superpixel's id or a voxel position: (z, y, x), or (y, x) in a 2-D image.

    The attribute ``core`` is what the window drives. It is internal and may change.

    Examples
    --------
    >>> from napari_activeedge.samples import synthetic
    >>> image = synthetic((96, 96)).image
    >>> with Session.create(image, autosave=False) as session:
    ...     query = session.next_query()
    ...     told = session.answer(query.probability > 0.5)
    ...     session.answers, session.segmentation().shape
    (1, (96, 96))
    """

    def __init__(self, core: Core) -> None:
        self.core = core

    @classmethod
    def create(
        cls,
        image: Any,
        *,
        superpixels: Any = None,
        probabilities: Any = None,
        scribbles: Any = None,
        mask: Any = None,
        options: Options | None = None,
        learn: LearnSettings | None = None,
        merge: MergeSettings | None = None,
        model: Model | None = None,
        path: str | PathLike | None = None,
        autosave: bool = True,
        progress: Progress = silent,
    ) -> Self:
        """Prepare an image, and run the first round.

        Parameters
        ----------
        image, superpixels, probabilities, scribbles, mask : array or path
            What is not given is computed. None of them is ever changed.
        options, learn, merge
            How to prepare the image, choose the queries and agglomerate.
        model
            Prepare the image by this model's recipe, and start from its forest; see `use_model`.
        path
            The project file, which must not exist yet.
        autosave
            Without ``path``: keep the work in the recovery folder, or else in memory only.
        """
        options, learn = options or Options(), learn or LearnSettings()
        inputs = {"image": image, "superpixels": superpixels, "probabilities": probabilities}
        inputs |= {"scribbles": scribbles, "mask": mask}
        project = Project(Path(path)) if path else new_autosave() if autosave else None
        try:
            recipe = model.recipe if model else None
            scene, sources = prepare_sources(inputs, options, recipe, learn.seed, progress)
            if model:
                model.check(scene.graph)
            merge = merge or (model.merge if model else default_merge(scene))
            settings = Settings(options, learn, merge, forest=model.forest if model else None)
            session = cls(Core(State(Work(scene, sources.signed), sources, settings), None))
            session.run_round(progress)
            session.core.project = project
            if path and project:
                project.save(session.core.state())
            session.core.save()
        except BaseException:
            if project:
                project.close()
            raise
        return session

    @classmethod
    def open(
        cls,
        path: str | PathLike,
        *,
        relink: dict[str, Any] | None = None,
        progress: Progress = silent,
    ) -> Self:
        """Open a project as it was left: the same preview, query and undo history.

        Parameters
        ----------
        relink
            Where inputs that have moved or changed are now, by role: "image", "superpixels",
            "probabilities" or "mask". None for superpixels or mask goes on without the file.

        Raises
        ------
        InputMoved
            If an input is not where, or what, it was; its ``role`` says which.
        ProjectError
            If the project is damaged, from a newer release or open elsewhere. It is left untouched.
        """
        return cls(reopen(existing_project(path), relink or {}, progress))

    @property
    def path(self) -> Path | None:
        """The project file, or None if the work is in memory only."""
        return self.core.project.path if self.core.project else None

    @property
    def answers(self) -> int:
        """How many answers were given and not undone, "not sure" included."""
        return self.core.work.answers

    def save_as(self, path: str | PathLike, *, overwrite: bool = False) -> None:
        """Write the project to another file, and keep saving there."""
        self.core.save_as(Path(path), overwrite)

    def close(self, *, discard: bool = False) -> None:
        """Release the project.

        If some work could not be saved, this raises ``ProjectError`` and stays open for `save_as`.
        ``discard`` gives up that work, and the autosave of a project that has no name.
        """
        self.core.close(discard)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def next_query(self, *, guided: bool = False, progress: Progress = silent) -> Query | None:
        """The boundary to judge next, after running a round if one is due; None if none is left.

        With ``guided``, it is the likeliest error of the segmentation, weighted by its size.
        """
        mode = "guided" if guided else "train"
        if self.core.settings.mode != mode:
            self.core.configure(mode=mode)
        while job := self.core.jobs.due():
            self._run(job, progress)
        return self.core.queries.current

    def answer(self, true: bool | None, *, between: tuple[Place, Place] | None = None) -> str:
        """Say that a boundary is true (different cells), false (same cell), or None: not sure.

        The answer is to the latest query, unless ``between`` names two superpixels.
        """
        nodes = None if between is None else pair_of(self.core.scene, *between)
        return self.core.queries.answer(true, nodes)

    def run_round(self, progress: Progress = silent) -> None:
        """Learn from all decisions so far, and agglomerate anew."""
        self._run(self.core.jobs.round(), progress)

    def agglomerate(self, *, method: str | None = None, threshold: float | None = None) -> str:
        """Agglomerate with another method or threshold, which later rounds keep.

        Returns what the method has to say: the exact multicut, whether it proved the optimum.
        """
        changes: dict[str, Any] = {"method": method, "threshold": threshold}
        changes = {name: value for name, value in changes.items() if value is not None}
        self.core.configure(merge=replace(self.core.settings.merge, **changes))
        self._run(job := self.core.jobs.preview(), silent)
        return " ".join(job.notes)

    def merge(self, first: Place, second: Place) -> str:
        """Unite the bodies at two places, whether or not they touch."""
        return self.core.commit(
            edits.merge(self.core.work, *pair_of(self.core.scene, first, second))
        )

    def split(self, first: list[Place] | np.ndarray, second: list[Place] | np.ndarray) -> str:
        """Split a body between two lists of places, by a minimum cut on the forest's scores."""
        sides = (nodes_of(self.core.scene, places) for places in (first, second))
        return self.core.commit(edits.split(self.core.work, *sides))

    def detach(self, place: Place) -> str:
        """Take one superpixel out of its body."""
        return self.core.commit(edits.detach(self.core.work, node_of(self.core.scene, place)))

    def cut(self, first: Sequence | np.ndarray, second: Sequence | np.ndarray) -> str:
        """Cut a superpixel that spans two cells, given a list of voxel positions in each."""
        strokes = (as_voxels(self.core.scene, stroke) for stroke in (first, second))
        return self.core.commit(edits.cut(self.core.work, *strokes))

    def mark_done(self, place: Place, done: bool = True) -> str:
        """Keep the body at a place exactly as it is from now on, or release it again."""
        node = node_of(self.core.scene, place)
        return self.core.commit(edits.mark_done(self.core.work, node, bool(done)))

    def undo(self) -> str | None:
        """Undo the latest answer or edit. Return None if there is none."""
        return self.core.undo()

    def redo(self) -> str | None:
        """Redo what was undone last. Return None if there is nothing."""
        return self.core.redo()

    def recompute(
        self, *, options: Options | None = None, progress: Progress = silent, **inputs: Any
    ) -> str:
        """Make the superpixels anew, carry the decisions over, and say how many answers that kept.

        ``inputs`` are any of superpixels, probabilities, scribbles and mask. One that is left out
        stays as it was, and None removes it.
        """
        self._run(self.core.jobs.recompute(options=options, **inputs), progress)
        self.run_round(progress)
        return str(self.core.carried)

    def segmentation(self) -> np.ndarray:
        """The bodies as a uint32 label image, exactly as previewed. 0 is background."""
        return exports.segmentation(self.core.scene, self.core.bodies)

    def export(self, path: str | PathLike, what: str = "labels") -> None:
        """Write a file, whole or not at all.

        ``what`` is "labels" (TIFF, HDF5, OME-Zarr or NPY, by the name), "neuroproof" (HDF5), or
        one of the CSV tables "superpixels", "bodies" and "answers".
        """
        exports.plan_export(self.core, path, what)()

    def import_answers(self, path: str | PathLike) -> str:
        """Add the answers of a CSV file, as one step of undo."""
        return self.core.commit(edits.Edit(read_answers(self.core.scene, Path(path))))

    def model(self) -> Model:
        """The recipe, forest and threshold, to save or to apply to another image.

        It is the forest of the latest round: call `run_round` first to include newer answers.
        """
        forest = self.core.work.beliefs.forest
        if forest is None:
            raise InputError(
                "There is no model yet. Answer until at least one boundary is true and one false."
            )
        return Model(self.core.scene.recipe, forest, self.core.settings.merge)

    def use_model(self, model: Model | None) -> None:
        """Segment with a model's forest and threshold; with None, learn from the answers again.

        Answers and edits bind the segmentation either way.
        """
        self.core.use_model(model)
        self.run_round()

    def _run(self, job: Job, progress: Progress) -> None:
        self.core.require_open()
        self.core.jobs.finish(job.run(progress))
