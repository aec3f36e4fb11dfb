"""`Session`, the public interface for answering and editing from Python."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from .._work import Progress, silent
from ..agglomeration import MergeSettings
from ..blockwise import Blocks
from ..errors import InputError
from ..learning import LearnSettings
from ..metrics.sampling import Accuracy
from ..pipeline import Model, Options, open_inputs
from ..questions import Outlook
from .askers import Conflict
from .editing.anchors import Place, as_voxels, node_of, nodes_of, pair_of
from .editing.choosing import Choice
from .editing.steps import Step
from .engine import Engine
from .opening import create_engine, open_engine
from .query_queue import Query
from .results import exports
from .sharing import plan_handing_out


class Session:
    """One image, every decision made about it, and the segmentation that follows.

    Start one with `create` or `open`, and end it with `close` or a ``with`` block. Each decision
    is on disk, and shows in `segmentation`, by the time its method returns. Those methods return
    a sentence that says what was done, and which earlier decision it overrules. Once the session
    is closed, every method that would change the work raises `ProjectError`.

    A *place* is a superpixel's id or a voxel position: (z, y, x), or (y, x) in a 2-D image.

    Parameters
    ----------
    engine : Engine
        The object that does the work, here and in the window. It is internal and may change.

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

    def __init__(self, engine: Engine) -> None:
        self.engine = engine

    @classmethod
    def create(
        cls,
        image: Any,
        *,
        superpixels: Any = None,
        segmentation: Any = None,
        probabilities: Any = None,
        scribbles: Any = None,
        traced: Any = None,
        mask: Any = None,
        options: Options | None = None,
        learn: LearnSettings | None = None,
        merge: MergeSettings | None = None,
        model: Model | str | PathLike | None = None,
        path: str | PathLike | None = None,
        autosave: bool = True,
        block_shape: Sequence[int] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Progress = silent,
    ) -> Self:
        """Prepare an image, and run the first round.

        Parameters
        ----------
        image, superpixels, segmentation, probabilities, scribbles, traced, mask : array or path
            The inputs, as for `segment`. What is not given is computed, and none is ever changed.
            A ``segmentation`` opens as it is, and only decisions change it, until `agglomerate`.
        options : Options, optional
            How to prepare the image.
        learn : LearnSettings, optional
            How to choose the queries.
        merge : MergeSettings, optional
            How to agglomerate.
        model : Model or path, optional
            Prepare the image by its recipe, and start from its forest; see `use_model`.
        path : str or path, optional
            The project file, which must not exist yet.
        autosave : bool
            Without ``path``: keep the work in the recovery folder, or else in memory only.
        block_shape : sequence of int, optional
            (z, y, x). With this, ``workers`` or ``scheduler``, which are as for
            `segment_blockwise`, the voxels stay on disk, in the folder ``path`` + ".store". A
            ``model``'s bodies then open as a ``segmentation`` does.
        workers : int, optional
            Processes that prepare the blocks.
        scheduler : str, optional
            The address of a Dask cluster that prepares the blocks.
        progress : callable, optional
            Called with (step, done, total). It may raise `Cancelled`.

        Returns
        -------
        Session
            Ready for `next_query`.

        Raises
        ------
        InputError
            If an input cannot be read, or does not fit the others or the model.
        ProjectError
            If ``path`` exists or cannot be written.
        """
        inputs = open_inputs(
            image,
            superpixels=superpixels,
            segmentation=segmentation,
            probabilities=probabilities,
            scribbles=scribbles,
            traced=traced,
            mask=mask,
            options=options,
        )
        engine = create_engine(
            inputs,
            options=options,
            learn=learn,
            merge=merge,
            model=Model.load(model) if isinstance(model, str | PathLike) else model,
            path=path,
            autosave=autosave,
            blocks=Blocks.if_asked(block_shape, workers, scheduler),
            progress=progress,
        )
        return cls(engine)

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
        path : str or path
            The project file.
        relink : dict, optional
            Where inputs that have moved or changed are now, by role, as in ``{"image": "a.tif"}``.
            None for superpixels or mask goes on without the file.
        progress : callable, optional
            Called with (step, done, total). It may raise `Cancelled`.

        Returns
        -------
        Session
            The saved work.

        Raises
        ------
        InputMoved
            If an input is not where, or what, it was; its ``role`` says which.
        ProjectError
            If the project is damaged, from a newer release or open elsewhere. It is left untouched.
        """
        return cls(open_engine(path, relink, progress))

    @property
    def path(self) -> Path | None:
        """The project file, or None if the work is in memory only."""
        return self.engine.project.path

    @property
    def answers(self) -> int:
        """How many answers were given and not undone, "not sure" included."""
        return self.engine.answers

    def save_as(self, path: str | PathLike, *, overwrite: bool = False) -> None:
        """Write the project to another file, and keep saving there.

        Parameters
        ----------
        path : str or path
            The new project file.
        overwrite : bool
            Replace a project of that name. No other kind of file is ever replaced.

        Raises
        ------
        ProjectError
            If the name is taken, or the file cannot be written.
        """
        self.engine.project.save_as(Path(path), overwrite)

    def close(self, *, discard: bool = False) -> None:
        """Release the project.

        Parameters
        ----------
        discard : bool
            Give up work that could not be saved, and the autosave of a project that has no name.

        Raises
        ------
        ProjectError
            If some work could not be saved. The session then stays open for `save_as`.
        """
        self.engine.project.close(discard)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def next_query(
        self,
        *,
        guided: bool = False,
        body: Place | None = None,
        check: bool | Choice = False,
        conflicts: bool = False,
        progress: Progress = silent,
    ) -> Query | None:
        """Give the boundary to judge next, after running a round if one is due.

        Parameters
        ----------
        guided : bool
            Ask about the likeliest error of the segmentation, weighted by its size.
        body : place, optional
            Ask only about the body that holds this place: what may be wrongly in it, or missing
            from it. The two superpixels then need not touch. After ``body``, ``check`` or
            ``conflicts``, only decisions change the bodies, until you call `agglomerate`.
        check : bool, {"done", "named"} or list of int
            Ask a random sample, for `accuracy`: of all bodies, or of those that are chosen as for
            `export`. The answers change nothing.
        conflicts : bool
            Ask about the `conflicts`.
        progress : callable, optional
            Called with (step, done, total). It may raise `Cancelled`.

        Returns
        -------
        Query or None
            It has ``superpixels``, ``position``, ``probability`` and ``confirms``. None if nothing
            is left that is worth asking: with ``body``, if that is finished.

        Raises
        ------
        InputError
            If ``body`` names no superpixel, or one that is marked as not a cell.
        """
        whole = check is None or isinstance(check, bool | np.bool_)
        checking = bool(check) if whole else True
        if (body is not None) + checking + bool(conflicts) > 1:
            raise InputError("Ask for one of 'body', 'check' and 'conflicts' at a time.")
        asker = self.engine.queries.asker
        if body is not None:
            self.engine.queries.finish(node_of(self.engine.prepared, body))
        elif checking:
            self.engine.queries.check(None if whole else check)
        elif conflicts:
            self.engine.queries.review_conflicts()
        else:
            self.engine.queries.resume_queue()
        mode = "guided" if guided or self.engine.queries.asker else "train"
        if self.engine.settings.mode != mode:
            self.engine.editor.configure(mode=mode)
        # Going on with the same body, check or conflicts needs no round.
        if asker is None or asker is not self.engine.queries.asker:
            self.engine.jobs.run_due(progress)
        return self.engine.queries.current

    def answer(self, true: bool | None, *, between: tuple[Place, Place] | None = None) -> str:
        """Judge a boundary.

        Parameters
        ----------
        true : bool or None
            True for different cells, False for the same cell, None for not sure.
        between : (place, place), optional
            Two superpixels to judge, in place of the latest query.

        Returns
        -------
        str
            What was done, and which earlier decision it overrules.

        Raises
        ------
        InputError
            If there is no query, a place names no superpixel, or a done body would change.
        """
        if between is None:
            return self.engine.queries.answer(true)
        return self.engine.editor.answer_pair(pair_of(self.engine.prepared, *between), true)

    def outlook(self) -> Outlook | None:
        """Give the latest round's estimate of what is left, and its advice on stopping.

        Returns
        -------
        Outlook or None
            It has the numbers ``errors_left``, ``next_fixes`` and ``error_rate``, ``can_stop``, and
            the sentences ``what_is_left``, ``advice`` and ``about_answers``. None until a round has
            had an answer to learn from.
        """
        return self.engine.queries.outlook

    def accuracy(self) -> Accuracy | None:
        """Give the result of the latest check, which ``next_query(check=True)`` asks.

        Returns
        -------
        Accuracy or None
            It has ``answers``, ``unsure``, ``outdated``, ``bodies``, ``false_border`` and
            ``missed_border``. The last two have ``share``, ``low`` and ``high``. None until half of
            a sample has been judged.
        """
        return self.engine.reports.accuracy()

    def conflicts(self) -> list[Conflict]:
        """List the places where merged copies disagree, and that nobody has decided on since.

        Returns
        -------
        list of Conflict
            Each has two voxels ``first`` and ``second``, a ``text`` on who said what, and whether
            they are ``together`` now.
        """
        return self.engine.reports.conflicts()

    def run_round(self, progress: Progress = silent) -> None:
        """Learn from all decisions so far, and agglomerate anew.

        Above 300,000 boundaries, only some bodies are updated; `agglomerate` updates the rest.

        Parameters
        ----------
        progress : callable, optional
            Called with (step, done, total). It may raise `Cancelled`.

        Raises
        ------
        ProjectError
            If the session is closed.
        """
        self.engine.jobs.run(self.engine.jobs.round(), progress)

    def agglomerate(self, *, method: str | None = None, threshold: float | None = None) -> str:
        """Agglomerate with another method or threshold, which later rounds keep.

        If only decisions could change the bodies, as for a given segmentation, `undo` reverses it.

        Parameters
        ----------
        method : str, optional
            As in `MergeSettings`.
        threshold : float, optional
            From 0 to 1; higher merges more.

        Returns
        -------
        str
            For the exact multicut, whether it proved the optimum. Empty for other methods.

        Raises
        ------
        InputError
            If the method is unknown or the threshold out of range.
        """
        merge = self.engine.settings.merge
        if method is not None:
            merge = replace(merge, method=method)
        if threshold is not None:
            merge = replace(merge, threshold=threshold)
        if self.engine.settings.keep_bodies:
            self.engine.editor.release_bodies(merge)
            self.run_round()
        else:
            self.engine.editor.configure(merge=merge)
        if self.engine.jobs.is_behind:
            self.engine.jobs.run(self.engine.jobs.catch_up())
        self.engine.jobs.run(job := self.engine.jobs.preview())
        return " ".join(job.notes)

    def merge(self, first: Place, second: Place) -> str:
        """Unite two bodies, whether or not they touch.

        Parameters
        ----------
        first, second : place
            A place in each.

        Returns
        -------
        str
            What was done, and which earlier decision it overrules.

        Raises
        ------
        InputError
            If they are one body already, or one is done.
        """
        return self.engine.editor.merge(*pair_of(self.engine.prepared, first, second))

    def split(self, first: list[Place] | np.ndarray, second: list[Place] | np.ndarray) -> str:
        """Split a body where two sides meet as they grow from their marks.

        Parameters
        ----------
        first, second : list of places
            What must end up on each side.

        Returns
        -------
        str
            What was done, and which earlier decision it overrules.

        Raises
        ------
        InputError
            If the sides are not in one body, share a superpixel, or the body is done.
        """
        sides = (nodes_of(self.engine.prepared, places) for places in (first, second))
        return self.engine.editor.commit(self.engine.editor.plan_split(*sides))

    def detach(self, place: Place) -> str:
        """Take one superpixel out of its body.

        Parameters
        ----------
        place : place
            The superpixel.

        Returns
        -------
        str
            What was done, and which earlier decision it overrules.

        Raises
        ------
        InputError
            If it is a body by itself already, or its body is done.
        """
        return self.engine.editor.detach(node_of(self.engine.prepared, place))

    def cut(self, first: Sequence | np.ndarray, second: Sequence | np.ndarray) -> str:
        """Cut a superpixel that spans two cells.

        Parameters
        ----------
        first, second : list of voxel positions
            Some voxels of the superpixel in each cell.

        Returns
        -------
        str
            What was done, and which earlier decision it overrules.

        Raises
        ------
        InputError
            If the two lists share no superpixel, or its body is done.
        """
        strokes = (as_voxels(self.engine.prepared, stroke) for stroke in (first, second))
        return self.engine.editor.commit(self.engine.editor.plan_cut(*strokes))

    def mark_done(self, place: Place, done: bool = True) -> str:
        """Keep a body exactly as it is from now on, or release it again.

        Parameters
        ----------
        place : place
            A place in the body.
        done : bool
            False releases it.

        Returns
        -------
        str
            What was done, and how many questions Finish still had about the body.

        Raises
        ------
        InputError
            If the body is in that state already.
        """
        return self.engine.queries.mark_done(node_of(self.engine.prepared, place), bool(done))

    def mark_not_cell(self, places: list[Place] | np.ndarray, marked: bool = True) -> str:
        """Mark superpixels as resin, myelin or the like: they join no cell, and export as 0.

        Parameters
        ----------
        places : list of places
            The superpixels.
        marked : bool
            False takes the mark away.

        Returns
        -------
        str
            What was done, and which earlier decision it overrules.

        Raises
        ------
        InputError
            If all are in that state already, or one is in a body that is done.
        """
        return self.engine.editor.mark_outside(nodes_of(self.engine.prepared, places), bool(marked))

    def add_synapses(self, source: Any, *, point_unit: str | None = None) -> str:
        """Keep synapses in the project, for `connections`. Duplicates are not added.

        Parameters
        ----------
        source : array or path
            A CSV table, CREMI's HDF5 annotations, or the pre and post voxels as (k, 2, ndim).
        point_unit : str, optional
            The unit of a table that states none, such as "nm". The default is voxels.

        Returns
        -------
        str
            How many were added, and which lie outside the image.

        Raises
        ------
        InputError
            If the source cannot be read, or its unit is in doubt. Nothing is then added.
        """
        return self.engine.editor.read_synapses(source, point_unit)()

    def add_seeds(self, source: Any, *, point_unit: str | None = None) -> str:
        """Mark cells by a point each, such as a soma. Two of different cells never share a body.

        Parameters
        ----------
        source : array or path
            A CSV table, or voxels as (k, ndim).
        point_unit : str, optional
            The unit of a table that states none, such as "nm". The default is voxels.

        Returns
        -------
        str
            How many were added, and which lie outside the image.

        Raises
        ------
        InputError
            If the source cannot be read, or its unit is in doubt. Nothing is then added.
        """
        return self.engine.editor.read_seeds(source, point_unit)()

    def add_tracings(self, path: str | PathLike, *, point_unit: str | None = None) -> str:
        """Take traced skeletons as decisions: one tree, or one SWC file in a folder, is one cell.

        Parameters
        ----------
        path : str or path
            An SWC or NML file, or a folder or zip archive of such files.
        point_unit : str, optional
            The unit of SWC positions, such as "nm" or "voxel", if the files do not state it.

        Returns
        -------
        str
            What was done, and how many nodes were left out.

        Raises
        ------
        InputError
            If the source cannot be read, or its unit is in doubt. Nothing is then added.
        """
        return self.engine.editor.read_tracings(path, point_unit)()

    def connections(self) -> dict[tuple[int, int], int]:
        """Count the synapses between the bodies, as they are now.

        Returns
        -------
        dict
            The number of synapses for each (pre, post) pair of bodies, the largest first.
        """
        pre, post, counts = (c.tolist() for c in self.engine.reports.connections().values())
        return dict(zip(zip(pre, post, strict=True), counts, strict=True))

    def undo(self) -> str | None:
        """Undo the latest answer or edit, or the latest change of superpixels or model.

        Returns
        -------
        str or None
            What was undone; None if there was nothing.

        Raises
        ------
        ProjectError
            If the session is closed.
        """
        return self.engine.editor.undo()

    def redo(self) -> str | None:
        """Redo what was undone last.

        Returns
        -------
        str or None
            What was redone; None if there was nothing.

        Raises
        ------
        ProjectError
            If the session is closed.
        """
        return self.engine.editor.redo()

    def history(self) -> list[Step]:
        """List the answers and edits that are not undone, oldest first.

        Returns
        -------
        list of Step
            Each has ``number``, ``kind``, ``text``, a voxel ``position``, an ``id``, an ``author``,
            a ``time``, and a ``state``: "in force", "not sure", "overruled" or "not carried over"
            to new superpixels.
        """
        return self.engine.reports.steps()

    def recompute(
        self, *, options: Options | None = None, progress: Progress = silent, **inputs: Any
    ) -> str:
        """Make the superpixels anew, and carry the decisions over. `undo` takes the step back.

        Parameters
        ----------
        options : Options, optional
            In place of those used so far.
        progress : callable, optional
            Called with (step, done, total). It may raise `Cancelled`.
        **inputs : array, path or None
            Any input of `create` but the image. One that is left out stays as it was, and None
            removes it.

        Returns
        -------
        str
            How many answers and edits were carried over. `history` lists the others.

        Raises
        ------
        InputError
            If an input is unknown, cannot be read, or does not fit the image.
        """
        self.engine.jobs.run(self.engine.jobs.recompute(options, inputs), progress)
        self.run_round(progress)
        return self.engine.reports.carried()

    def train_network(self, progress: Progress = silent) -> str:
        """Train a network on the work so far, and make the superpixels anew from its membranes.

        The decisions carry over, and `undo` takes the whole step back.

        Parameters
        ----------
        progress : callable, optional
            Called with (step, done, total). It may raise `Cancelled`.

        Returns
        -------
        str
            How many answers and edits were carried over. `history` lists the others.

        Raises
        ------
        ActiveEdgeError
            If the image needs a network of its own, and PyTorch is not installed.
        InputError
            If the preview shows no membrane to learn from.
        """
        if self.engine.jobs.unseen:
            self.run_round(progress)
        self.engine.jobs.run(self.engine.jobs.network(), progress)
        self.run_round(progress)
        return self.engine.reports.carried()

    def segmentation(self) -> np.ndarray:
        """Draw the bodies, exactly as previewed.

        Returns
        -------
        ndarray
            Labels of the image's shape, as uint32; 0 is background.
        """
        return exports.segmentation(self.engine.prepared, self.engine.bodies)

    def export(
        self,
        path: str | PathLike,
        what: str = "labels",
        *,
        bodies: Choice = None,
        overwrite: bool = False,
    ) -> None:
        """Write a file, whole or not at all.

        Parameters
        ----------
        path : str or path
            The file. For labels, its name chooses TIFF, HDF5, OME-Zarr or NPY.
        what : str
            The segmentation as "labels", or in "neuroproof"'s form. A table (CSV, XLSX) of the
            "superpixels", "bodies", "answers", "contacts", "connections" or "synapses". One file of
            "meshes" (OBJ, PLY) or "skeletons" (SWC, NML). The "methods", as text or JSON. The
            "mitochondria", as a volume in which each has its own label. A "picture" (PNG) of the
            bodies in 3-D, or of a slice.
        bodies : {"done", "named"} or list of int, optional
            Only the bodies that are done, that have a note, or that have these numbers.
        overwrite : bool
            Also replace a volume that another program has written.

        Raises
        ------
        ActiveEdgeError
            If the file cannot be written, or would replace an input or a project.
        """
        self.engine.reports.plan_export(path, what, bodies, overwrite)()

    def hand_out(self, path: str | PathLike, region: Sequence[slice]) -> None:
        """Write a region as a small project that needs no other file, for `merge_projects` later.

        Parameters
        ----------
        path : str or path
            The new project, which must not exist yet.
        region : sequence of slice
            Along (z, y, x), or (y, x) in a 2-D image.

        Raises
        ------
        InputError
            If the region is empty.
        ProjectError
            If ``path`` exists or cannot be written.
        """
        plan_handing_out(self.engine.state, path, region)()

    def import_answers(self, path: str | PathLike) -> str:
        """Add the answers of a table, as one step of undo.

        Rows that the project has already, or has corrected since, are left out.

        Parameters
        ----------
        path : str or path
            A CSV file, as `export` writes it.

        Returns
        -------
        str
            What was done, and which earlier decision it overrules.

        Raises
        ------
        InputError
            If a row cannot be used. No row is then added.
        """
        return self.engine.editor.read_answers(path)()

    def model(self) -> Model:
        """Give the model that all decisions teach. If some are new, a round is run first.

        Returns
        -------
        Model
            The recipe, forest and threshold, to save or to apply to another image.

        Raises
        ------
        InputError
            If no forest has been trained yet.
        """
        if self.engine.jobs.model_is_outdated:
            self.run_round()
        return self.engine.reports.model()

    def use_model(self, model: Model | None) -> None:
        """Segment with a model's forest and threshold. Answers and edits still bind the result.

        `undo` brings back the bodies and the model from before.

        Parameters
        ----------
        model : Model or None
            None goes back to learning from the answers.

        Raises
        ------
        InputError
            If the model was trained on other kinds of input.
        """
        self.engine.editor.use_model(model)
        self.run_round()
