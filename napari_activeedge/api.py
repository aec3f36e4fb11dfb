"""The public functions on arrays.

Each volume may be a numpy array, a lazy array or the name of a file. Results have the image's own
dimensions. What was noticed about the inputs goes to the ``napari_activeedge`` logger.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from . import metrics
from ._work import Progress, silent
from .agglomeration import MergeSettings
from .errors import InputError
from .io import (
    Volume,
    as_volume,
    check_chunks,
    check_memory,
    check_output,
    dense_labels,
    read_labels,
)
from .io.annotations import is_tracing
from .messages import Message, Option, tell
from .metrics.run_length import evaluate_tracings
from .pipeline import (
    Inputs,
    Model,
    Options,
    default_merge,
    open_inputs,
    predict,
    prepare,
    prepare_probabilities,
    prepare_superpixels,
    resolve_recipe,
)
from .pipeline.preparation import check_fits_in_memory
from .registry import ROLES, is_learnt_from

#: Whole settings, or only the fields to change, as in ``{"threshold": 0.3}``.
Merge = MergeSettings | Mapping[str, Any] | None
ModelOrFile = Model | str | os.PathLike[str] | None
_FEW_CELLS = 10


def classify_pixels(
    image: Any,
    scribbles: Any,
    *,
    options: Options | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> np.ndarray:
    """Give the class probabilities of every voxel, with the help of a few strokes.

    The strokes correct the built-in network where it is used, and else train a pixel classifier.

    Parameters
    ----------
    image : array or path
        The grayscale image: (z, y, x) or (y, x), with any channels last.
    scribbles : array or path
        0 where not painted, 1 on membrane, 2 on cytoplasm, and optionally 3 on mitochondria and
        higher values on further classes.
    options : Options, optional
        How to read the inputs and make superpixels.
    seed : int
        The seed of everything random.
    progress : callable, optional
        Called with (step, done, total). It may raise `Cancelled`.

    Returns
    -------
    ndarray
        The image's shape and a last axis of the classes in order of value, as uint8. 255 is
        certainty. The built-in network gives the first three classes even if they are not painted.

    Raises
    ------
    InputError
        If an input cannot be read, or a pixel classifier lacks membrane or cytoplasm.
    """
    inputs = _opened(locals())
    if "scribbles" not in inputs:
        raise InputError("There are no scribbles to learn from.")
    check_fits_in_memory(inputs)
    options = replace(options or Options(), align=False)
    recipe, conversion, notes = resolve_recipe(inputs, options, None, seed, progress)
    tell(notes)
    maps = predict(recipe, conversion.read_all(recipe, inputs).image, progress=progress)
    if recipe.pretrained:  # Cytoplasm is what the network's classes leave.
        maps = np.insert(maps, 1, (255 - maps.sum(axis=-1, dtype=np.int16)).clip(0), axis=-1)
    return _shaped_like(inputs.image, maps)


def membrane_probabilities(
    image: Any,
    model: ModelOrFile = None,
    *,
    scribbles: Any = None,
    traced: Any = None,
    mask: Any = None,
    options: Options | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> np.ndarray:
    """Make the membrane map of the built-in network, strokes, traced cells, a model or a package.

    Parameters
    ----------
    image : array or path
        The grayscale image: (z, y, x) or (y, x), with any channels last.
    model : Model or path, optional
        A model whose pixel classifier or network is to be used.
    scribbles, traced, mask : array or path, optional
        As for `segment`.
    options : Options, optional
        ``network`` and ``membrane_model`` choose the source.
    seed : int
        The seed of everything random.
    progress : callable, optional
        Called with (step, done, total). It may raise `Cancelled`.

    Returns
    -------
    ndarray
        The image's shape, as uint8. 255 is certainly membrane, and background is 0.

    Raises
    ------
    InputError
        If an input cannot be read, or there is more than one source.
    """
    inputs = _opened(locals())
    recipe = None if model is None else _loaded(model).recipe
    membrane, notes = prepare_probabilities(inputs, options, recipe, seed, progress)
    tell(notes)
    return _shaped_like(inputs.image, membrane)


def make_superpixels(
    image: Any,
    *,
    segmentation: Any = None,
    probabilities: Any = None,
    scribbles: Any = None,
    traced: Any = None,
    mask: Any = None,
    options: Options | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> np.ndarray:
    """Make superpixels, as uint32 labels from 1, by the method in ``options.superpixels``.

    Parameters
    ----------
    image : array or path
        The grayscale image: (z, y, x) or (y, x), with any channels last.
    segmentation, probabilities, scribbles, traced, mask : array or path, optional
        As for `segment`.
    options : Options, optional
        How to read the inputs and make superpixels.
    seed : int
        The seed of everything random.
    progress : callable, optional
        Called with (step, done, total). It may raise `Cancelled`.

    Returns
    -------
    ndarray
        Labels of the image's shape; 0 is background.

    Raises
    ------
    InputError
        If an input cannot be read, or the shapes differ.

    Examples
    --------
    >>> from napari_activeedge import SuperpixelSettings, synthetic
    >>> options = Options(superpixels=SuperpixelSettings(count=20))
    >>> int(make_superpixels(synthetic((96, 96)).image, options=options).max())
    20
    """
    inputs = _opened(locals())
    labels, notes = prepare_superpixels(inputs, options, seed, progress)
    tell(notes)
    return _shaped_like(inputs.image, labels)


def cluster_superpixels(
    image: Any, superpixels: Any, *, clusters: int = 13, seed: int = 0, progress: Progress = silent
) -> np.ndarray:
    """Colour superpixels by k-means on their intensity and texture (Navlakha 2013).

    Parameters
    ----------
    image : array or path
        The grayscale image: (z, y, x) or (y, x), with any channels last.
    superpixels : array or path
        Labels of the same shape; 0 is background.
    clusters : int
        How many colours to give.
    seed : int
        The seed of everything random.
    progress : callable, optional
        Called with (step, done, total). It may raise `Cancelled`.

    Returns
    -------
    ndarray
        The cluster of each voxel, from 1; 0 where ``superpixels`` is 0.

    Raises
    ------
    InputError
        If an input cannot be read, or the shapes differ.
    """
    from .superpixels.salient import appearance_clusters

    inputs = _opened(locals())
    if "superpixels" not in inputs:
        raise InputError("There are no superpixels to cluster.")
    check_fits_in_memory(inputs)
    recipe, conversion, _ = resolve_recipe(inputs, Options(align=False))
    labels, _ = dense_labels(read_labels(inputs["superpixels"]))
    picture = conversion.read_all(recipe, inputs).image
    table = appearance_clusters(picture, labels, clusters, seed, progress)
    return _shaped_like(inputs.image, table.astype(np.uint32)[labels])


def train(
    image: Any,
    truth: Any,
    *,
    superpixels: Any = None,
    segmentation: Any = None,
    probabilities: Any = None,
    scribbles: Any = None,
    traced: Any = None,
    mask: Any = None,
    options: Options | None = None,
    method: str = "gala",
    classifier: str = "forest",
    epochs: int | None = None,
    augment: bool = False,
    merge: Merge = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Model:
    """Train a model on a ground truth, in which 0 is "not labelled".

    Parameters
    ----------
    image : array or path
        The grayscale image: (z, y, x) or (y, x), with any channels last.
    truth : array or path
        The true bodies, in the image's shape or, if their file states an origin, in a part of it.
    superpixels, segmentation, probabilities, scribbles, traced, mask : array or path, optional
        As for `segment`.
    options : Options, optional
        How to read the inputs and make superpixels.
    method : {"gala", "lash", "flat"}
        Learn from the merged regions of all epochs together, from the classifier's own latest
        agglomeration (Jain 2011), or from the superpixel boundaries alone.
    classifier : {"forest", "boosted"}
        Extremely randomised trees, or gradient-boosted ones.
    epochs : int, optional
        Passes of "lash" and "gala"; 3 by default.
    augment : bool
        Also learn from the rotations and reflections of the volume.
    merge : MergeSettings or dict, optional
        How the model merges. Unless it names a threshold, one is chosen on the training data.
    seed : int
        The seed of everything random.
    progress : callable, optional
        Called with (step, done, total). It may raise `Cancelled`.

    Returns
    -------
    Model
        Every step from the raw image to bodies.

    Raises
    ------
    InputError
        If an input cannot be read, or the truth has too little to learn from.
    """
    from .learning.supervised.rotations import rotated_copies
    from .learning.supervised.trainer import Trainer, train_on_truth

    inputs = _opened(locals())
    check_fits_in_memory(inputs)
    placed = as_volume(truth, role="labels", like=inputs.image)
    tell(placed.notes)
    unlabelled = options.unlabelled if options else None
    true_bodies, by_slice, notes = metrics.understand_truth(read_labels(placed), unlabelled)
    tell(notes)
    options = for_truth(options, by_slice)
    if not true_bodies.any():
        raise InputError("The truth is 0 (not labelled) everywhere, so there is nothing to learn.")
    changes = _merge_changes(merge)
    Trainer(method, classifier, epochs=1 if epochs is None else epochs)  # fails before the work
    if options and options.network:  # the network learns from the truth as from traced cells
        cells = true_bodies
        if "traced" in inputs:  # Traced ids follow the truth's, so they may need a wider type.
            cells, traced = cells.astype(np.int64), read_labels(inputs["traced"]).astype(np.int64)
            cells = np.where((cells == 0) & (traced != 0), traced + cells.max(), cells)
        inputs = inputs.replace(traced=inputs.image.overlay(_shaped_like(inputs.image, cells)))
    prepared = prepare(inputs, options, seed=seed, progress=progress)
    tell(prepared.notes)
    overlaps = metrics.node_overlaps(
        prepared.visible_labels(), true_bodies, prepared.graph.n_nodes, prepared.separate_slices
    )
    if 1 < (count := overlaps.shape[1]) < _FEW_CELLS:
        tell([f"The truth has only {count} cells, too few for a model to rely on. Label more."])
    copies: Iterable[Any] = ()
    if augment:
        copies = rotated_copies(
            prepared.graph,
            overlaps,
            prepared.working_labels(),
            prepared.channels(),
            per_slice=prepared.separate_slices,
            bridge=prepared.bridge,
        )
    forest, settings = train_on_truth(
        prepared.graph,
        overlaps,
        method=method,
        classifier=classifier,
        merge=replace(default_merge(prepared), **changes),
        threshold=changes.get("threshold"),
        augmented=copies,
        epochs=epochs,
        seed=seed,
        progress=progress,
    )
    model = Model(prepared.recipe, forest, settings)
    tell(_idle_settings(model))
    return model


def segment(
    image: Any,
    model: ModelOrFile,
    *,
    superpixels: Any = None,
    segmentation: Any = None,
    probabilities: Any = None,
    scribbles: Any = None,
    traced: Any = None,
    mask: Any = None,
    options: Options | None = None,
    merge: Merge = None,
    progress: Progress = silent,
) -> np.ndarray:
    """Apply a model to an image, and return its bodies as uint32 labels.

    Parameters
    ----------
    image : array or path
        The grayscale image: (z, y, x) or (y, x), with any channels last.
    model : Model, path or None
        None merges by the mean membrane value, which needs no training.
    superpixels : array or path, optional
        Superpixels made elsewhere; 0 is background. By default they are computed.
    segmentation : array or path, optional
        Bodies from elsewhere. Every superpixel lies within one of them, and 0 is background.
    probabilities : array or path, optional
        A membrane probability, class probabilities or affinities.
    scribbles : array or path, optional
        Strokes that correct or teach the membranes: 1 membrane, 2 cytoplasm, 3 mitochondrion.
    traced : array or path, optional
        Labels of some cells or of a patch, 0 being unknown, to learn the membranes from.
    mask : array or path, optional
        0 where there is nothing to segment.
    options : Options, optional
        Any stated option replaces the model's own choice.
    merge : MergeSettings or dict, optional
        Replaces the model's merge settings. A dict changes only the fields that it names.
    progress : callable, optional
        Called with (step, done, total). It may raise `Cancelled`.

    Returns
    -------
    ndarray
        Labels of the image's shape; 0 is background.

    Raises
    ------
    InputError
        If an input or the model cannot be read, or they do not fit each other.

    Examples
    --------
    >>> from napari_activeedge import synthetic
    >>> seen, new = synthetic((192, 192), seed=0), synthetic((96, 128), seed=1)
    >>> segment(new.image, train(seen.image, seen.truth)).shape
    (96, 128)
    """
    inputs = _opened(locals())
    check_fits_in_memory(inputs)
    model, inputs, notes = _ready(model, inputs, options, merge, progress)
    try:
        return model.segment(inputs, options=options, notes=notes, progress=progress)
    finally:
        tell(notes)


def segment_blockwise(
    image: Any,
    model: ModelOrFile,
    output: str | os.PathLike[str],
    *,
    superpixels: Any = None,
    segmentation: Any = None,
    probabilities: Any = None,
    scribbles: Any = None,
    traced: Any = None,
    mask: Any = None,
    options: Options | None = None,
    merge: Merge = None,
    block_shape: Sequence[int] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    project: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Path:
    """Like `segment`, block by block on Dask, for a volume of any size.

    The same call resumes a run that was interrupted.

    Parameters
    ----------
    image : array or path
        The grayscale image: (z, y, x) or (y, x), with any channels last.
    model : Model, path or None
        None merges by the mean membrane value, which needs no training.
    output : str or path
        OME-Zarr, or any other name that `write_volume` takes.
    superpixels, segmentation, probabilities, scribbles, traced, mask : array or path, optional
        As for `segment`.
    options : Options, optional
        Any stated option replaces the model's own choice.
    merge : MergeSettings or dict, optional
        Replaces the model's merge settings. A dict changes only the fields that it names.
    block_shape : sequence of int, optional
        (z, y, x). By default, blocks of about 256³ voxels.
    workers : int, optional
        Processes on this machine: by default one for each core, as memory allows. 0 works in this
        process.
    scheduler : str, optional
        The address of a running Dask cluster, whose workers see the same files.
    project : str or path, optional
        Also leave a project of the whole volume, to proofread. It must not exist yet.
    overwrite : bool
        Let ``output`` replace a volume that another program has written.
    progress : callable, optional
        Called with (step, done, total). It may raise `Cancelled`.

    Returns
    -------
    Path
        The output.

    Raises
    ------
    InputError
        If an input does not fit the model, or an unfinished run of another kind is in the way.
    ActiveEdgeError
        If the cluster is lost, or the output cannot be written.
    """
    from . import blockwise, session

    inputs = _opened(locals())
    where = check_output(output, inputs.values(), overwrite)
    model, inputs, notes = _ready(model, inputs, options, merge, progress)
    try:
        blocks = blockwise.Blocks(block_shape, workers, scheduler)
        if project is None:
            return blockwise.segment_blockwise(
                inputs, model, where, options=options, blocks=blocks, notes=notes, progress=progress
            )
        engine = session.create_engine(
            inputs, options=options, model=model, path=project, blocks=blocks, progress=progress
        )
        with closing(engine.project):
            notes += engine.reports.warnings()
            engine.reports.plan_export(output, "labels", None, overwrite)(progress)
        return where.path
    finally:
        tell(notes)


def evaluate(
    segmentation: Any,
    truth: Any,
    *,
    per_slice: bool = False,
    border: int = 0,
    point_unit: str | None = None,
    unlabelled: int | None = None,
) -> dict[str, float]:
    """Score a segmentation against a truth, in which 0 is "not labelled".

    Parameters
    ----------
    segmentation, truth : array or path
        Labels of one shape. The truth may also be tracings: an SWC or NML file, or a folder or zip
        archive of such files.
    per_slice : bool
        Count a label as a different body in each slice. A truth whose ids start afresh in each
        slice is scored so in any case, and a membrane mask is turned into cells.
    border : int
        Leave out the voxels within so many of a border in the truth.
    point_unit : str, optional
        The unit of SWC positions, such as "nm" or "voxel", if the files do not say.
    unlabelled : int, optional
        The truth's id for "not labelled", besides 0; see `Options`.

    Returns
    -------
    dict
        The scores that ``activeedge evaluate`` prints. ``vi`` is ``false_splits`` plus
        ``false_merges``, in bits. Tracings give ``splits``, ``merges`` and ``expected_run_length``.

    Raises
    ------
    InputError
        If a volume cannot be read as labels, or the shapes differ.

    Examples
    --------
    >>> evaluate(np.array([[1, 1, 1, 1]] * 2), np.array([[3, 3, 4, 4]] * 2))["false_merges"]
    1.0
    """
    found = as_volume(segmentation, role="labels")
    if is_tracing(truth):
        if per_slice or border:
            either = Message(Option("per_slice"), " and ", Option("border"))
            raise InputError(Message("Leave out ", either, ": they do not apply to tracings."))
        return evaluate_tracings(found, truth, point_unit)
    true = as_volume(truth, role="labels", like=found)
    tell([*found.notes, *check_chunks(found), *true.notes])
    check_memory(found.grid, found.dtype.itemsize + true.dtype.itemsize, found.name)
    labels, by_slice, notes = metrics.understand_truth(read_labels(true), unlabelled)
    tell(notes)
    per_slice, size = per_slice or by_slice, true.voxel_size or found.voxel_size or (1, 1)
    if border != 0:
        labels = metrics.away_from_borders(labels, border, per_slice, (size[-1], *size)[-3:])
        if not labels.any():
            raise InputError(f"A border of {border} leaves nothing of the truth. Make it smaller.")
    return metrics.evaluate(read_labels(found), labels, per_slice)


def for_truth(options: Options | None, by_slice: bool) -> Options | None:
    """The options, keeping bodies within their slices if the truth says nothing across them."""
    if not by_slice:
        return options
    if options and (options.per_slice is False or options.link_slices):
        raise metrics.unlinked_truth()
    return replace(options or Options(), per_slice=True)


def _opened(arguments: Mapping[str, Any]) -> Inputs:
    """The inputs among a public function's arguments, whose names are those of `ROLES`."""
    return open_inputs(**{name: arguments.get(name) for name in (*ROLES, "options")})


def _merge_changes(merge: Merge) -> dict[str, Any]:
    """The fields of `MergeSettings` that ``merge`` states, checked."""
    if isinstance(merge, MergeSettings):
        merge = vars(merge)
    names = [field.name for field in fields(MergeSettings)]
    if merge is not None and not (isinstance(merge, Mapping) and set(merge) <= set(names)):
        raise InputError(f"'merge' takes MergeSettings, or a dict of some of {', '.join(names)}.")
    changes = dict(merge or {})
    MergeSettings(**changes)  # checks the values
    return changes


def _ready(
    model: ModelOrFile, inputs: Inputs, options: Options | None, merge: Merge, progress: Progress
) -> tuple[Model, Inputs, list[str]]:
    """The model with ``merge`` applied, the inputs that it has yet to use, and notes."""
    changes = _merge_changes(merge)
    notes: list[str] = []
    if model is None:
        if changes.get("method", "mean") != "mean":
            raise InputError(f"The method {changes['method']!r} needs a model, unlike 'mean'.")
        recipe, _, notes = resolve_recipe(inputs, options, progress=progress)
        model = Model(recipe, None, MergeSettings("mean"))
        inputs = inputs.without(filter(is_learnt_from, inputs))
    model = _loaded(model)
    model = replace(model, merge=replace(model.merge, **changes))
    return model, inputs, notes + _idle_settings(model)


def _loaded(model: object) -> Model:
    if isinstance(model, str | os.PathLike):
        return Model.load(model)
    if not isinstance(model, Model):
        raise InputError(f"Expected a Model or the name of its file, not a {type(model).__name__}.")
    return model


def _idle_settings(model: Model) -> list[str]:
    if model.merge.context and model.recipe.mito_channel is None:
        return ["There is no mitochondria channel, so merging by context changes nothing."]
    return []


def _shaped_like(image: Volume, result: np.ndarray) -> np.ndarray:
    return result[0] if image.ndim == 2 else result
