"""The commands that need no window. Each returns its result, which `run` prints."""

import os
import zipfile
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .. import api, session
from .._work import Progress
from ..agglomeration import change_merge
from ..errors import InputError
from ..io import Volume, open_volume, read_labels, write_volume
from ..io.batch import NAME
from ..learning import LearnSettings
from ..messages import tell
from ..metrics import read_truth
from ..pipeline import Model
from ..registry import ROLES
from ..samples import synthetic
from ..session import Session
from .batch import segment_many
from .console import Console, note, show
from .inputs import check_outputs, open_volumes, read_merge, read_options, stated
from .projects import add_annotations, add_to_project, export, linked_files, merge, write_work

Result = dict[str, Any]

_CURVE_ROWS = 12
_BLOCKS = ("block_shape", "workers", "scheduler")
_SIMULATION = ("proofread", "finish", "per_cell", "check", "error_rate", "errors", "unsure_rate")
_TRUTH_TRAINING = ("method", "classifier", "epochs", "augment")


def run(args: Namespace) -> None:
    """Run the command that ``args`` names, and print its result."""
    command = _COMMANDS[args.command]
    with Console(args.quiet, args.command) as console:
        result = command(args, console.progress)
    if args.json and console.notes:
        result["notes"] = console.notes
    show(result, args.json)
    if failed := result.get("failed"):
        raise InputError(
            f"{len(failed):,} of the images failed; the same command tries them again."
        )


def _simulate(args: Namespace, progress: Progress) -> Result:
    if not stated(args, ["truth", *ROLES]):
        note("With no --image, this is the synthetic sample. Its truth gives the answers.")
        args.image, args.truth, _ = synthetic()
    if args.image is None or args.truth is None:
        raise InputError("Give both --image and --truth, or neither for the synthetic sample.")
    inputs, truth = open_volumes(args)
    assert truth is not None
    check_outputs(args, ["output"], ["model", "project"], [args.synapses, args.seeds])
    if args.goal == "connections" and not args.synapses:
        raise InputError("The goal 'connections' needs the synapses. Give them with --synapses.")
    blocks = stated(args, _BLOCKS)
    if blocks and args.network:
        raise InputError("A network needs the image in memory: train it on a region, with --roi.")
    labels, by_slice, notes = read_truth(truth, lazily=bool(blocks), unlabelled=args.unlabelled)
    if isinstance(labels, np.ndarray):
        tell(notes)
        truth = replace(truth, data=labels.reshape(truth.shape))
        if not labels.any():
            raise InputError("The truth is 0 (not labelled) everywhere, so it can answer nothing.")
    with Session.create(
        inputs,
        options=api.for_truth(read_options(args), by_slice),
        learn=LearnSettings(
            strategy=args.strategy or LearnSettings.strategy,
            first=args.first_set or LearnSettings.first,
            goal=args.goal or LearnSettings.goal,
            batch=args.batch or LearnSettings.batch,
            seed=args.seed,
        ),
        path=args.project,
        autosave=False,
        progress=progress,
        **blocks,
    ) as work:
        if changes := read_merge(args):
            work.engine.editor.configure(merge=change_merge(work.engine.settings.merge, changes))
        tell(add_annotations(work, args, ["synapses", "seeds"]))
        simulation = session.simulate(
            work, truth, args.answers, progress=progress, **stated(args, [*_SIMULATION, "seed"])
        )
        result = simulation.to_json()
        if accuracy := work.accuracy():
            result |= {name: accuracy.to_json()[name] for name in ("false_border", "missed_border")}
        if result["answers"] + result["proofread"] < args.answers + args.proofread:
            note("There was nothing left to ask before all the answers were used.")
        write_work(work, args, progress)
    if not args.json and (points := len(result["curve"])) > _CURVE_ROWS:
        rows = np.linspace(0, points - 1, _CURVE_ROWS - 1).round().astype(int)
        result["curve"] = [result["curve"][row] for row in rows]
    return result | stated(args, ["output", "model", "project"])


def _train(args: Namespace, progress: Progress) -> Result:
    if args.project:
        if stated(args, ["truth", "roi", "network", "membrane_model", *ROLES, *_TRUTH_TRAINING]):
            raise InputError("--project brings its own inputs; leave out --image and its options.")
        linked = [linked_files(project) for project in args.project]
        check_outputs(args, files=["model"], also_read=[name for names in linked for name in names])
        model = session.train_on_projects(args.project, seed=args.seed, progress=progress)
        model = replace(model, merge=change_merge(model.merge, read_merge(args)))
    elif args.image is None or args.truth is None:
        raise InputError("Give --image and --truth to train on, or one or more --project.")
    else:
        inputs, truth = open_volumes(args)
        check_outputs(args, files=["model"])
        model = api.train(
            inputs,
            truth,
            options=read_options(args),
            merge=read_merge(args),
            progress=progress,
            **stated(args, [*_TRUTH_TRAINING, "seed"]),
        )
    model.save(args.model)
    return {"model": args.model} | _describe_model(model)


def _segment(args: Namespace, progress: Progress) -> Result:
    if args.model is None and args.merge_method != "mean":
        raise InputError("Give a --model, or --method mean, which needs none.")
    if NAME in args.output:
        if args.project:
            raise InputError("A project holds one image. Leave out --project, or segment one.")
        return segment_many(args, _segment_one, progress)
    if len(args.image) > 1:
        raise InputError(
            f"Each image needs its own result: give an --output like 'out/{NAME}.tif'."
        )
    (args.image,) = args.image
    return _segment_one(args, progress)


def _segment_one(args: Namespace, progress: Progress) -> Result:
    inputs, _ = open_volumes(args)
    check_outputs(args, ["output"], ["project"], [args.model])
    options, merge = read_options(args), read_merge(args)
    if blocks := stated(args, [*_BLOCKS, "project"]):
        api.segment_blockwise(
            inputs,
            args.model,
            args.output,
            options=options,
            merge=merge,
            overwrite=args.overwrite,
            progress=progress,
            **blocks,
        )
        shape = inputs.image.shape[: inputs.image.ndim]
        return stated(args, ["output", "project"]) | {"shape": shape}
    labels = api.segment(inputs, args.model, options=options, merge=merge, progress=progress)
    return _write_labels(args, labels, inputs.image, "bodies", progress)


def _superpixels(args: Namespace, progress: Progress) -> Result:
    inputs, _ = open_volumes(args)
    check_outputs(args, ["output"])
    image = inputs.image
    if "superpixels" in inputs:
        note("The given superpixels are written as they were understood, and none are computed.")
        labels = read_labels(inputs["superpixels"])
        labels = labels * (read_labels(inputs["mask"]) != 0) if "mask" in inputs else labels
        labels = labels.reshape(image.shape[: image.ndim])
    else:
        options = read_options(args)
        labels = api.make_superpixels(inputs, options=options, seed=args.seed, progress=progress)
    return _write_labels(args, labels, image, "superpixels", progress)


def _probabilities(args: Namespace, progress: Progress) -> Result:
    inputs, _ = open_volumes(args)
    check_outputs(args, ["output"], also_read=[args.model])
    membrane = api.membrane_probabilities(
        inputs, args.model, options=read_options(args), seed=args.seed, progress=progress
    )
    progress("Writing", 0, 1)
    placed = replace(inputs.image.overlay(membrane), is_labels=False)
    write_volume(args.output, placed, overwrite=args.overwrite)
    return {"output": args.output, "shape": membrane.shape}


def _evaluate(args: Namespace, progress: Progress) -> Result:
    segmentation = open_volume(args.segmentation, axes=args.axes, role="labels")
    return api.evaluate(
        segmentation,
        args.truth,
        per_slice=args.per_slice,
        border=args.border,
        point_unit=args.point_unit,
        unlabelled=args.unlabelled,
    )


def _info(args: Namespace, progress: Progress) -> Result:
    path = os.path.expanduser(args.path)
    if session.is_project(path) or (path.endswith(session.SUFFIX) and not zipfile.is_zipfile(path)):
        return {"kind": "project"} | session.summarize_project(path)
    if _starts_as_zip(path):
        return {"kind": "model"} | _describe_model(Model.load(path))
    volume = open_volume(args.path, axes=args.axes, voxel_size=args.voxel_size)
    volume = replace(volume, unit=args.unit or volume.unit)
    tell(volume.notes)
    return {
        "kind": "volume",
        "shape": volume.shape,
        "axes": volume.axes,
        "dtype": volume.dtype.name,
        "voxel_size": volume.voxel_size,
        "unit": volume.unit,
        "origin": volume.origin,
    }


def _write_labels(
    args: Namespace, labels: np.ndarray, image: Volume, what: str, progress: Progress
) -> Result:
    progress("Writing", 0, 1)
    write_volume(args.output, image.overlay(labels), overwrite=args.overwrite)
    return {"output": args.output, "shape": labels.shape, what: _count_ids(labels)}


def _count_ids(labels: np.ndarray) -> int:
    rows = labels.reshape(-1, labels.shape[-1])
    found = [np.unique(rows[:, 0])]
    for part in np.array_split(rows, 1 + labels.size // 2**22):
        found.append(np.unique(part[:, 1:][part[:, 1:] != part[:, :-1]]))
    return int(np.count_nonzero(np.unique(np.concatenate(found))))


def _starts_as_zip(path: str) -> bool:
    if not os.path.isfile(path) or path.lower().endswith((".npz", ".zip")):
        return False
    with open(path, "rb") as file:
        return file.read(4) == b"PK\x03\x04"


def _describe_model(model: Model) -> Result:
    recipe = model.recipe
    return asdict(model.merge) | {
        "dimensions": recipe.ndim,
        "per_slice": recipe.separate_slices,
        "channels": recipe.channels,
        "pixel_classifier": recipe.predictor is not None and recipe.source == "scribbles",
        "network": recipe.predictor is not None and recipe.source == "network",
        "pretrained": recipe.pretrained,
        "needs_probabilities": bool(recipe.probability_channels and not recipe.predictor),
        "superpixels": "given" if recipe.given_superpixels else recipe.superpixels.method,
        "shape_features": recipe.shape_features,
    }


_COMMANDS: dict[str, Callable[[Namespace, Progress], Result]] = {
    "simulate": _simulate,
    "train": _train,
    "segment": _segment,
    "superpixels": _superpixels,
    "probabilities": _probabilities,
    "evaluate": _evaluate,
    "info": _info,
    "export": export,
    "add": add_to_project,
    "merge": merge,
}
