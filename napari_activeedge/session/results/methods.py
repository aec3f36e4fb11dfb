"""How a segmentation was made: a paragraph for a paper, and the same as a record."""

import json
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...io import atomic_path
from ...io.spec import public_name
from ...io.text import printable
from ...pipeline import Recipe
from ...pipeline.alignment import Frame
from ..askers import latest_check
from ..editing.decisions import KINDS, Done
from ..editing.history import History
from ..editing.words import UNSURE, counted
from ..project.state import State

_PAPERS = {
    "Parag et al. 2014": "Parag T, Plaza S, Scheffer L (2014). Small sample learning of superpixel "
    "classifiers for EM segmentation.",
    "Parag et al. 2015": "Parag T, Chakraborty A, Plaza S, Scheffer L (2015). A context-aware "
    "delayed agglomeration framework for electron microscopy segmentation.",
    "Navlakha et al. 2013": "Navlakha S, Ahammad P, Myers EW (2013). Unsupervised segmentation of "
    "noisy electron microscopy images using salient watersheds and region merging.",
    "Jain et al. 2011": "Jain V et al. (2011). Learning to agglomerate superpixel hierarchies.",
}
_MEMBRANES = {
    "pretrained": "its built-in network",
    "network": "a network that was trained on this tissue",
}
_NO_EDITS = ("answer", "check", "checkpoint", "copy", "note", "refused", "seeds", "synapses")


def record_of(state: State) -> dict[str, Any]:
    """The record as JSON values, with the paragraph under ``text``."""
    history, settings, image = state.history, state.settings, state.image
    log, recipe, check = history.constraints, history.prepared.recipe, latest_check(history)
    kinds = Counter(decision.kind for decision in history.decisions)
    stamps = [*history.row_stamps(), *(decision.stamp for decision in history.decisions)]
    record = {
        "software": "napari-activeedge",
        "version": __version__,
        "inputs": {
            role: {
                "file": (name := volume.source or volume.file) and public_name(name),
                "shape": volume.shape,
                "fingerprint": state.linked.fingerprints.get(role),
            }
            for role, volume in state.linked.inputs.items()
        },
        "voxel_size": image.voxel_size,
        "unit": image.unit,
        "origin": image.origin,
        "corrections": _corrections(recipe, image.grid),
        "settings": {
            "recipe": recipe.to_json(),
            "learning": asdict(settings.learn),
            "merging": asdict(settings.merge),
            "loaded_model": settings.forest is not None,
        },
        "superpixels": history.graph.n_nodes - 1,
        "bodies": len(np.unique(history.cells)) - 1,
        "done": len(log.done_cells),
        "finished": _count_finished(history),
        "seeds": len(history.effects.seeds.points),
        "synapses": len(history.synapses),
        "decisions": dict(kinds) | {"answer": history.answers},
        "unsure": int(np.sum(log.verdicts == UNSURE)),
        "authors": sorted({stamp.given_name for stamp in stamps} - {""}),
        "check": check and check.to_json(),
    }
    text = " ".join([*_preparing(state, record), *_deciding(state, record), str(check or "")])
    cited = [paper for key, paper in _PAPERS.items() if key in text]
    return record | {"text": text.strip(), "cite": cited}


def write_methods(path: Path, record: dict[str, Any]) -> None:
    """A ``.json`` file gets the record. Any other begins with the paragraph and its references."""
    text = json.dumps(record, indent=2, ensure_ascii=False)
    if path.suffix.lower() != ".json":
        references = "\n".join(f"- {paper}" for paper in record["cite"])
        text = f"{record['text']}\n\nReferences:\n\n{references}\n\nRecord:\n\n{text}"
    with atomic_path(path) as temporary:
        temporary.write_text(f"{printable(text)}\n", encoding="utf-8")


def _count_finished(history: History) -> int:
    """The done bodies in which Finish had no place left when they were marked."""
    left, held = {}, history.constraints.finished * (history.cells > 0)
    for mark in history.made(Done):
        if mark.flag and not mark.lost:
            left[int(held[history.effects.nodes_at(mark.points[:1])[0]])] = mark.places_left
    return sum(body > 0 and count == 0 for body, count in left.items())


def _corrections(recipe: Recipe, grid: tuple[int, int, int]) -> list[str]:
    made = []
    if recipe.find_tissue:
        made.append("any padding and blank sections were left out")
    if recipe.flatten:
        made.append("brightness was evened out")
    if recipe.find_tissue and recipe.version >= 3:
        made.append("any blots were left out")
    if recipe.flatten and recipe.version >= 3:
        made.append("any stripes, grey curve and charging were corrected")
    if recipe.slips:
        made.append(f"the sections were aligned at {counted(len(recipe.slips), 'place')}")
    if recipe.grid not in (None, Frame(grid, recipe.slips).shape):
        made.append(f"the image was rescaled to {_by(recipe.grid or ())} voxels")
    return made


def _preparing(state: State, record: dict[str, Any]) -> list[str]:
    recipe, image, inputs = state.history.prepared.recipe, state.image, state.linked.inputs
    size = ""
    if image.voxel_size:
        size = f" of {_by(image.voxel_size)} {image.unit or 'in an unknown unit'}"
    axes = ", ".join("zyx"[-image.ndim :])
    sentences = [
        f"An image of {_by(image.grid[-image.ndim :])} voxels{size} ({axes}) was segmented with "
        f"napari-activeedge {__version__}."
    ]
    if record["corrections"]:
        sentences.append(f"Beforehand, {_listed(record['corrections'])}.")
    if recipe.predictor is not None:
        source = _MEMBRANES.get(recipe.source, "a classifier that was trained on painted pixels")
        source += ", adapted to this tissue" * bool(recipe.adapted)
    else:
        source = "a given probability map" if recipe.probability_channels else "image filters"
    made = "were made by a watershed"
    if recipe.given_superpixels:
        made = "were given"
    elif recipe.superpixels.method == "salient":
        made = "were made by a salient watershed (Navlakha et al. 2013)"
    within = " within the bodies of a given segmentation" * ("segmentation" in inputs)
    sentences.append(
        f"Membranes were found with {source}, and {record['superpixels']:,} superpixels "
        f"{made}{within}."
    )
    return sentences


def _deciding(state: State, record: dict[str, Any]) -> list[str]:
    settings, sentences = state.settings, []
    if answers := record["decisions"]["answer"]:
        unsure = f', {record["unsure"]:,} of them "not sure"' * bool(record["unsure"])
        sentences.append(
            f"Boundaries between superpixels were judged in {counted(answers, 'answer')}{unsure}, "
            "in active learning after Parag et al. 2014."
        )
    if state.schedule.merge and "segmentation" not in state.linked.inputs:
        scorer = "a saved model" if settings.forest else "a forest of decision trees"
        scorer = "their mean membrane value" if settings.merge.method == "mean" else scorer
        shape = (
            " with shape features (Jain et al. 2011)" * state.history.prepared.recipe.shape_features
        )
        delayed = (
            settings.merge.method in ("delayed", "blended", "sections") or settings.merge.context
        )
        sentences.append(
            f"Boundaries were scored by {scorer}{shape}, and superpixels were merged by the method "
            f'"{settings.merge.method}"{" (Parag et al. 2015)" * delayed} at a threshold of '
            f"{settings.merge.threshold:g}."
        )
    edits = [
        counted(count, KINDS[kind].noun)
        for kind, count in record["decisions"].items()
        if kind not in _NO_EDITS
    ]
    if edits:
        sentences.append(f"Proofreading took {_listed(edits)}.")
    if record["seeds"]:
        sentences.append(f"Cells were held apart by {counted(record['seeds'], 'seed')}.")
    done = f", of which {record['done']:,} marked as done" * bool(record["done"])
    if open_ := record["done"] - record["finished"]:
        done += f" ({open_:,} without all the places in doubt having been judged)"
    synapses = f", and {counted(record['synapses'], 'synapse')}" * bool(record["synapses"])
    bodies = f"{record['bodies']:,} {'body' if record['bodies'] == 1 else 'bodies'}"
    return [*sentences, f"The result has {bodies}{done}{synapses}."]


def _by(lengths: tuple[float, ...]) -> str:
    return " × ".join(f"{length:g}" for length in lengths)


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
