"""The commands that need no window. Each returns its result, which `run` prints."""

import hashlib
import os
import zipfile
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import api, session
from .._work import Progress
from ..errors import ActiveEdgeError, InputError
from ..io import Volume, open_volume, read_labels, write_volume
from ..io.batch import NAME, Item, plan_batch, run_batch
from ..learning import LearnSettings
from ..messages import Message, message_of, tell
from ..metrics import read_truth
from ..pipeline import Model
from ..registry import COMPANIONS, ROLES
from ..samples import synthetic
from ..session import Session
from .console import Console, show
from .inputs import check_outputs, open_volumes, read_merge, read_options, stated
from .projects import add_annotations, add_to_project, export, linked_files, merge, write_work
from .wording import with_flags

Result = dict[str, Any]

_CURVE_ROWS = 12
_BLOCKS = ("block_shape", "workers", "scheduler")
_SIMULATION = ("proofread", "finish", "per_cell", "check", "error_rate", "errors", "unsure_rate")
_TRUTH_TRAINING = ("method", "classifier", "epochs", "augment")
#: Options that leave an image's result as it is.
_NOT_SETTINGS = ("image", "output", "overwrite", "model", "json", "quiet", "workers", "scheduler")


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
        tell(["With no --image, this is the synthetic sample. Its truth gives the answers."])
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
        learn=LearnSettings(**stated(args, ["strategy", "first", "goal", "batch", "seed"])),
        path=args.project,
        autosave=False,
        progress=progress,
        **blocks,
    ) as work:
        if changes := read_merge(args):
            work.engine.editor.configure(merge=replace(work.engine.settings.merge, **changes))
        add_annotations(work, args, ["synapses", "seeds"])
        simulation = session.simulate(
            work, truth, args.answers, progress=progress, **stated(args, [*_SIMULATION, "seed"])
        )
        result = simulation.to_json()
        if accuracy := work.accuracy():
            result |= {name: accuracy.to_json()[name] for name in ("false_border", "missed_border")}
        if result["answers"] + result["proofread"] < args.answers + args.proofread:
            tell(["There was nothing left to ask before all the answers were used."])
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
        model = replace(model, merge=replace(model.merge, **read_merge(args)))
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
        return _segment_many(args, progress)
    if len(args.image) > 1:
        raise InputError(
            f"Each image needs its own result: give an --output like 'out/{NAME}.tif'."
        )
    (args.image,) = args.image
    return _segment_one(args, progress)


def _segment_many(args: Namespace, progress: Progress) -> Result:
    settings = {name: getattr(args, name) for name in vars(args).keys() - {*_NOT_SETTINGS, *ROLES}}
    if args.model:
        Model.load(args.model)  # A bad model is one fault, and not one for each image.
        settings["model"] = hashlib.sha256(Path(args.model).expanduser().read_bytes()).hexdigest()

    def work(item: Item, report: Progress) -> None:
        try:
            _segment_one(Namespace(**vars(args) | item.inputs | {"output": item.output}), report)
        except ActiveEdgeError as error:
            tell([Message(f"{item.name} failed: ", message_of(error))])
            raise

    items = plan_batch(args.image, args.output, stated(args, COMPANIONS), args.axes)
    described, read = repr(sorted(settings.items())), [*args.image, args.model]
    summary = run_batch(items, work, described, read, progress, args.overwrite)
    failed = [
        {"image": image, "error": with_flags(error, args.command)}
        for image, error in summary.failed.items()
    ]
    if args.json:
        return {"written": summary.written, "skipped": summary.skipped, "failed": failed}
    return {"failed": failed, "summary": str(summary)} if failed else {"summary": str(summary)}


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
        tell(["The given superpixels are written as they were understood, and none are computed."])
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
    options = stated(args, ["per_slice", "border", "point_unit", "unlabelled"])
    return api.evaluate(segmentation, args.truth, **options)


def _info(args: Namespace, progress: Progress) -> Result:
    path = os.path.expanduser(args.path)
    if session.is_project(path) or (path.endswith(session.SUFFIX) and not zipfile.is_zipfile(path)):
        return {"kind": "project"} | session.summarize_project(path)
    if _starts_as_zip(path):
        return {"kind": "model"} | _describe_model(Model.load(path))
    volume = open_volume(args.path, axes=args.axes, voxel_size=args.voxel_size)
    volume = replace(volume, unit=args.unit or volume.unit)
    tell(volume.notes)
    facts = ("shape", "axes", "dtype", "voxel_size", "unit", "origin")
    return {"kind": "volume"} | {name: getattr(volume, name) for name in facts}


def _write_labels(
    args: Namespace, labels: np.ndarray, image: Volume, what: str, progress: Progress
) -> Result:
    progress("Writing", 0, 1)
    write_volume(args.output, image.overlay(labels), overwrite=args.overwrite)
    ids = labels.ravel()  # Only the first id of each run is sorted, which is far faster.
    count = np.count_nonzero(np.unique(np.append(ids[0], ids[1:][ids[1:] != ids[:-1]])))
    return {"output": args.output, "shape": labels.shape, what: count}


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
