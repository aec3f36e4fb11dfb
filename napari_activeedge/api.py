"""The public functions on arrays.

Each volume may be a numpy array, a lazy array or the name of a file. Results have the image's own
dimensions. What was noticed about the inputs goes to the ``napari_activeedge`` logger.
"""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from . import metrics
from ._work import Progress, silent
from .agglomeration import MergeSettings
from .errors import InputError
from .io import Volume, as_volume, check_memory, dense_labels, read_labels
from .pipeline import (
    Inputs,
    Model,
    Options,
    block_image,
    default_merge,
    open_inputs,
    prepare,
    prepare_superpixels,
    settle,
)

#: Whole settings, or only the fields to change, as in ``{"threshold": 0.3}``.
Merge = MergeSettings | Mapping[str, Any] | None
ModelOrFile = Model | str | os.PathLike[str] | None

_log = logging.getLogger(__package__)


def classify_pixels(
    image: Any,
    scribbles: Any,
    *,
    options: Options | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> np.ndarray:
    """Class probabilities of every voxel, learned from a few strokes.

    Parameters
    ----------
    scribbles
        0 where not painted, 1 on membrane, 2 on cytoplasm, and optionally 3 on mitochondria and
        higher values on further classes.

    Returns
    -------
    uint8 array
        The image's shape and a last axis of the painted classes, in order. 255 is certainty.
    """
    inputs = _open(image, scribbles=scribbles, options=options)
    recipe, ranges, notes = settle(inputs, options, None, seed, progress)
    _tell(notes)
    if recipe.pixels is None:
        raise InputError("There are no scribbles to learn from.")
    picture = block_image(recipe, ranges, inputs.image.read())
    return _shaped_like(inputs.image, recipe.pixels.predict(picture, progress=progress))


def make_superpixels(
    image: Any,
    *,
    probabilities: Any = None,
    scribbles: Any = None,
    mask: Any = None,
    options: Options | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> np.ndarray:
    """Superpixels as uint32 labels from 1, by the method in ``options.superpixels``.

    Examples
    --------
    >>> from napari_activeedge import SuperpixelSettings, synthetic
    >>> options = Options(superpixels=SuperpixelSettings(count=20))
    >>> int(make_superpixels(synthetic((96, 96)).image, options=options).max())
    20
    """
    given = {"probabilities": probabilities, "scribbles": scribbles, "mask": mask}
    volume = _open(image, options=options).image
    labels, notes = prepare_superpixels(
        volume, **given, options=options, seed=seed, progress=progress
    )
    _tell(notes)
    return _shaped_like(volume, labels)


def cluster_superpixels(
    image: Any, superpixels: Any, *, clusters: int = 13, seed: int = 0, progress: Progress = silent
) -> np.ndarray:
    """Colour superpixels by k-means on their intensity and texture (Navlakha 2013).

    Returns an image of cluster numbers from 1, with 0 where ``superpixels`` is 0.
    """
    from .superpixels.salient import appearance_clusters

    inputs = _open(image, superpixels=superpixels)
    if inputs.superpixels is None:
        raise InputError("There are no superpixels to cluster.")
    recipe, ranges, _ = settle(inputs)
    labels, _ = dense_labels(read_labels(inputs.superpixels))
    picture = block_image(recipe, ranges, inputs.image.read())
    table = appearance_clusters(picture, labels, clusters, seed, progress)
    return _shaped_like(inputs.image, table.astype(np.uint32)[labels])


def train(
    image: Any,
    truth: Any,
    *,
    superpixels: Any = None,
    probabilities: Any = None,
    scribbles: Any = None,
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
    method : {"gala", "lash", "flat"}
        Learn from the merged regions of all epochs together, from the classifier's own latest
        agglomeration (Jain 2011), or from the superpixel boundaries alone.
    classifier : {"forest", "boosted"}
    epochs
        Passes of "lash" and "gala".
    augment
        Also learn from the rotations and reflections of the volume.
    merge
        How the model merges. Unless it names a threshold, one is chosen on the training data.
    """
    from .learning.training import Trainer, train_on_truth
    from .learning.training_rotations import rotated_copies

    given = {"superpixels": superpixels, "probabilities": probabilities, "scribbles": scribbles}
    inputs = _open(image, **given, mask=mask, options=options)
    true_bodies = read_labels(as_volume(truth, role="labels", like=inputs.image))
    if not true_bodies.any():
        raise InputError("The truth is 0 (not labelled) everywhere, so there is nothing to learn.")
    changes = _merge_changes(merge)
    Trainer(method, classifier, epochs=1 if epochs is None else epochs)  # fails before the work
    scene = prepare(**vars(inputs), options=options, seed=seed, progress=progress)
    _tell(scene.notes)
    overlaps = metrics.node_overlaps(
        scene.labels, true_bodies, scene.graph.n_nodes, scene.separate_slices
    )
    copies: Iterable[Any] = ()
    if augment:
        graphed = {"per_slice": scene.separate_slices, "bridge": scene.bridge}
        copies = rotated_copies(scene.graph, overlaps, scene.labels, scene.channels(), **graphed)
    forest, settings = train_on_truth(
        scene.graph,
        overlaps,
        method=method,
        classifier=classifier,
        merge=replace(default_merge(scene), **changes),
        threshold=changes.get("threshold"),
        augmented=copies,
        epochs=epochs,
        seed=seed,
        progress=progress,
    )
    model = Model(scene.recipe, forest, settings)
    _tell(_idle_settings(model))
    return model


def segment(
    image: Any,
    model: ModelOrFile,
    *,
    superpixels: Any = None,
    probabilities: Any = None,
    scribbles: Any = None,
    mask: Any = None,
    options: Options | None = None,
    merge: Merge = None,
    progress: Progress = silent,
) -> np.ndarray:
    """Apply a model to an image, and return its bodies as uint32 labels.

    Parameters
    ----------
    model
        A `Model` or its file. None merges by the mean membrane value, which needs no training.
    options, merge
        What they state replaces the model's own choice.

    Examples
    --------
    >>> from napari_activeedge import synthetic
    >>> seen, new = synthetic((192, 192), seed=0), synthetic((96, 128), seed=1)
    >>> segment(new.image, train(seen.image, seen.truth)).shape
    (96, 128)
    """
    given = {"superpixels": superpixels, "probabilities": probabilities, "scribbles": scribbles}
    inputs = _open(image, **given, mask=mask, options=options)
    with _notes() as notes:
        model, inputs = _ready(model, inputs, options, merge, notes, progress)
        return model.segment(**vars(inputs), options=options, notes=notes, progress=progress)


def segment_blockwise(
    image: Any,
    model: ModelOrFile,
    output: str | os.PathLike[str],
    *,
    superpixels: Any = None,
    probabilities: Any = None,
    scribbles: Any = None,
    mask: Any = None,
    options: Options | None = None,
    merge: Merge = None,
    block_shape: Sequence[int] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Path:
    """Like `segment`, block by block on Dask, for a volume of any size. Returns the output's path.

    The same call resumes a run that was interrupted.

    Parameters
    ----------
    output
        OME-Zarr, or any other name that `write_volume` takes.
    block_shape
        (z, y, x). By default, blocks of about 256³ voxels.
    workers
        Processes on this machine: by default one for each core, as memory allows. A script that
        starts them needs an ``if __name__ == "__main__":`` guard. 0 works in this process.
    scheduler
        The address of a running Dask cluster, whose workers see the same files.
    """
    from . import blockwise

    given = {"superpixels": superpixels, "probabilities": probabilities, "scribbles": scribbles}
    inputs = _open(image, **given, mask=mask, options=options)
    with _notes() as notes:
        model, inputs = _ready(model, inputs, options, merge, notes, progress)
        return blockwise.segment_blockwise(
            model=model,
            output=output,
            **vars(inputs),
            options=options,
            block_shape=block_shape,
            workers=workers,
            scheduler=scheduler,
            notes=notes,
            progress=progress,
        )


def evaluate(segmentation: Any, truth: Any, *, per_slice: bool = False) -> dict[str, float]:
    """Score a segmentation against a truth, in which 0 is "not labelled".

    With ``per_slice``, a label is a different body in each slice. The keys are those that
    ``activeedge evaluate`` prints; ``vi`` is ``false_splits`` plus ``false_merges``, in bits.

    Examples
    --------
    >>> evaluate(np.array([[1, 1, 1, 1]] * 2), np.array([[3, 3, 4, 4]] * 2))["false_merges"]
    1.0
    """
    found = as_volume(segmentation, role="labels")
    true = as_volume(truth, role="labels", like=found)
    check_memory(found.grid, found.dtype.itemsize + true.dtype.itemsize, found.name)
    return metrics.evaluate(read_labels(found), read_labels(true), per_slice)


def _open(image: Any, options: Options | None = None, **others: Any) -> Inputs:
    if not isinstance(options, Options | None):
        raise InputError(f"'options' takes Options, not a {type(options).__name__}.")
    return open_inputs(image, options=options, **others)


def _merge_changes(merge: Merge) -> dict[str, Any]:
    """The fields of `MergeSettings` that ``merge`` states, checked."""
    if isinstance(merge, MergeSettings):
        return dict(vars(merge))
    names = [field.name for field in fields(MergeSettings)]
    if merge is not None and not (isinstance(merge, Mapping) and set(merge) <= set(names)):
        raise InputError(f"'merge' takes MergeSettings, or a dict of some of {', '.join(names)}.")
    changes = dict(merge or {})
    MergeSettings(**changes)
    return changes


def _ready(
    model: ModelOrFile,
    inputs: Inputs,
    options: Options | None,
    merge: Merge,
    notes: list[str],
    progress: Progress,
) -> tuple[Model, Inputs]:
    """The model with ``merge`` applied, and the inputs that it has yet to use."""
    changes = _merge_changes(merge)
    if model is None:
        if changes.get("method", "mean") != "mean":
            raise InputError(
                f"The method {changes['method']!r} needs a model; only 'mean' has none."
            )
        recipe, _, noticed = settle(inputs, options, progress=progress)
        notes += noticed
        model, inputs = Model(recipe, None, MergeSettings("mean")), replace(inputs, scribbles=None)
    elif isinstance(model, str | os.PathLike):
        model = Model.load(model)
    elif not isinstance(model, Model):
        raise InputError(f"Expected a Model or the name of its file, not a {type(model).__name__}.")
    model = replace(model, merge=replace(model.merge, **changes))
    notes += _idle_settings(model)
    return model, inputs


def _idle_settings(model: Model) -> list[str]:
    if model.merge.context and model.recipe.mito_channel is None:
        return ["There is no mitochondria channel, so merging by context changes nothing."]
    return []


def _shaped_like(image: Volume, result: np.ndarray) -> np.ndarray:
    return result[0] if image.ndim == 2 else result


@contextmanager
def _notes() -> Iterator[list[str]]:
    notes: list[str] = []
    try:
        yield notes
    finally:
        _tell(notes)


def _tell(notes: Iterable[str]) -> None:
    for note in dict.fromkeys(notes):
        _log.warning(note)
