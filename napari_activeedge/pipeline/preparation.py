"""Preparing an image in memory: its superpixels and their region graph."""

from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from .._work import Progress, onlooker, silent, spans
from ..agglomeration import MergeSettings
from ..errors import InputError
from ..graph import GRAPH_HALO, Graph, build_graph, combine_graphs
from ..graph.lines import close_lines, line_halo
from ..graph.shape_features import shape_features
from ..io import check_memory, dense_labels, has_lines, memory_limit
from ..io.values.labels import renumbered
from ..network.pretrained import Weights
from ..pixels.tiles import grow, whole, within
from ..superpixels import cut_by_bodies
from ..tissue import Survey
from .alignment import to_working_grid
from .conversion import Block, Conversion
from .inputs import Inputs, open_inputs
from .options import Options
from .prepared.image import PreparedImage, locate, membrane_map, placed
from .recipe import Recipe
from .resolve import resolve_recipe
from .steps import Voxels, block_superpixels, channels_within, membrane_within, predict

#: The channels of about this many voxels are held at a time.
SLAB_VOXELS = 2**25
_BYTES_PER_VOXEL = 14


class Measurements(NamedTuple):
    """The slow measurements of an image, which a project saves so that it opens quickly."""

    survey: Survey | None
    graph: Graph
    bridge: bool


def prepare(
    inputs: Inputs,
    options: Options | None = None,
    recipe: Recipe | None = None,
    seed: int = 0,
    progress: Progress = silent,
    weights: Weights | None = None,
) -> PreparedImage:
    """Compute whatever is not given, up to the region graph.

    A model's ``recipe`` is followed, and an input that does not fit it is named in an error.
    ``weights`` take the place of the shipped network's.
    """
    recipe, conversion, block, notes = _read(inputs, options, recipe, seed, progress, weights)
    if block.probabilities is not None:
        voxels = Voxels(block.image, block.probabilities)
        onlooker.get()("membranes", membrane_map(recipe, voxels, conversion.resampling))
    recipe, labels, ids = _label(inputs, recipe, conversion, block, progress)
    onlooker.get()("superpixels", labels)
    prepared = _assemble(inputs, recipe, conversion, block, labels, ids, progress)
    return replace(prepared, notes=notes + prepared.notes)


def fits_in_memory(grid: tuple[int, ...]) -> bool:
    """Whether an image can be prepared whole, with as much again left for the work on it."""
    return 2 * _BYTES_PER_VOXEL * prod(grid) <= memory_limit()


def check_fits_in_memory(inputs: Inputs, grid: tuple[int, ...] | None = None) -> None:
    """Refuse, from their headers, inputs too large for memory on ``grid`` or on their own grid."""
    held = _BYTES_PER_VOXEL + (inputs["probabilities"].channels if "probabilities" in inputs else 0)
    check_memory(grid or inputs.image.grid, held, inputs.image.name)


def prepare_by(recipe: Recipe, inputs: Inputs, progress: Progress = silent) -> PreparedImage:
    """`prepare` the image that the recipe was resolved for, so that no choice is left to make."""
    conversion, block = _read_by(recipe, inputs, progress)
    recipe, labels, ids = _label(inputs, recipe, conversion, block, progress)
    return _assemble(inputs, recipe, conversion, block, labels, ids, progress)


def measured_again(
    prepared: PreparedImage, recipe: Recipe, progress: Progress = silent
) -> PreparedImage:
    """The same superpixels, in memory, with the probabilities of another recipe's predictor."""
    resampling, old, image = prepared.resampling, prepared.graph, prepared.working.image
    voxels = Voxels(image, predict(recipe, image, progress=progress))
    # A copy, because the user may cut a superpixel meanwhile.
    labels = np.array(resampling.nearest(prepared.labels, whole(image.shape)))
    labels[labels >= old.n_nodes] = 0
    graph, _ = _measure(recipe, voxels, labels, old.ids, resampling.reach(recipe.lines), progress)
    if not prepared.rescaled:
        return replace(prepared, recipe=recipe, probabilities=voxels.probabilities, graph=graph)
    graph = placed(graph, old.regions, resampling)
    return replace(prepared, recipe=recipe, rescaled=voxels, graph=graph)


def prepare_probabilities(
    inputs: Inputs, options: Options | None, recipe: Recipe | None, seed: int, progress: Progress
) -> tuple[np.ndarray, list[str]]:
    """The uint8 membrane map (z, y, x) that `prepare` would work on, and the notes."""
    recipe, conversion, block, notes = _read(inputs, options, recipe, seed, progress)
    if block.probabilities is None:
        notes.append("Nothing makes probabilities here, so the map is the smoothed image.")
    voxels, everything = Voxels(block.image, block.probabilities), whole(inputs.image.grid)
    membrane = np.array(membrane_map(recipe, voxels, conversion.resampling))
    conversion.clear_background(membrane, inputs, everything)
    return membrane, notes


def prepare_superpixels(
    inputs: Inputs, options: Options | None = None, seed: int = 0, progress: Progress = silent
) -> tuple[np.ndarray, list[str]]:
    """The labels (z, y, x) and notes of ``prepare``, without the cost of the graph."""
    recipe, conversion, block, notes = _read(inputs, options, None, seed, progress)
    labels = _label(inputs, recipe, conversion, block, progress)[1]
    conversion.clear_background(labels, inputs, whole(labels.shape))
    return labels, notes


def restore_prepared(
    inputs: Inputs,
    labels: np.ndarray,
    ids: np.ndarray,
    recipe: Recipe,
    *,
    predicted: np.ndarray | None = None,
    known: Measurements | None = None,
    progress: Progress = silent,
) -> PreparedImage:
    """Rebuild a result of `prepare` from its ``labels``, ``graph.ids`` and ``recipe``.

    ``predicted`` is what the recipe's predictor made, on the grid that it worked on. Without
    the ``known`` measurements, the image is surveyed and the graph is measured again.
    """
    # Naming the channel keeps affinities from being averaged, if they were not at first.
    named = Options(membrane_channel=recipe.membrane_channel)
    if recipe.predictor is not None and recipe.source == "network":
        inputs = inputs.without(["probabilities"])
    inputs = open_inputs(inputs, options=named if recipe.probability_channels > 1 else None)
    inputs, grid = inputs.without(["superpixels", "segmentation"]), inputs.image.grid
    conversion, block = _read_by(recipe, inputs, progress, predicted, known and known.survey)
    expected = (*conversion.shape, recipe.probability_channels)
    found = (*conversion.shape, 0) if block.probabilities is None else block.probabilities.shape
    if labels.shape != grid or found != expected:
        raise InputError(
            f"The saved superpixels {labels.shape} and probabilities {found} do not fit the image "
            f"and its settings {expected}. Point to the files that the work began with."
        )
    return _assemble(inputs, recipe, conversion, block, labels, ids, progress, known)


def default_merge(prepared: PreparedImage) -> MergeSettings:
    """How to agglomerate this image unless the user says otherwise.

    On held-out sections, delaying merges more than doubled the false merges within a plane, and
    absorbing mitochondria by context did worse than leaving them to the forest.
    """
    if prepared.separate_slices:
        return MergeSettings("standard")
    serial = prepared.recipe.per_slice and bool(prepared.recipe.superpixels.per_slice)
    flat = (
        not prepared.recipe.given_superpixels
        or np.ptp(prepared.graph.regions.boxes[1:, ::3], axis=1).max() <= 1
    )
    return MergeSettings("sections" if serial and flat else "blended")


def _read(
    inputs: Inputs,
    options: Options | None,
    recipe: Recipe | None,
    seed: int,
    progress: Progress,
    weights: Weights | None = None,
) -> tuple[Recipe, Conversion, Block, list[str]]:
    """The recipe with its choices made, the whole of the inputs in 8 bits, and the notes."""
    check_fits_in_memory(inputs)
    progress("Reading the image", 0, 1)
    inputs = inputs.replace(image=inputs.image.load_if_small())
    recipe, conversion, notes = resolve_recipe(inputs, options, recipe, seed, progress, weights)
    check_fits_in_memory(inputs, conversion.shape)
    block = conversion.read_all(recipe, inputs)
    progress("Reading the image", 1, 1)
    return recipe, conversion, _with_predictions(recipe, block, progress), notes


def _read_by(
    recipe: Recipe,
    inputs: Inputs,
    progress: Progress,
    predicted: np.ndarray | None = None,
    survey: Survey | None = None,
) -> tuple[Conversion, Block]:
    """`_read` for a resolved recipe. Predictions and a survey that are given are not made again."""
    grid = inputs.image.grid
    check_memory(recipe.grid or grid, _BYTES_PER_VOXEL, inputs.image.name)
    conversion = Conversion.measure(recipe, inputs, progress, survey)
    resampling = to_working_grid(grid, recipe.grid or grid, recipe.slips)
    conversion = replace(conversion, resampling=resampling)
    block = conversion.read_all(recipe, inputs)
    if predicted is not None:
        block = block._replace(probabilities=predicted)
    return conversion, _with_predictions(recipe, block, progress)


def _with_predictions(recipe: Recipe, block: Block, progress: Progress) -> Block:
    if block.probabilities is not None or recipe.predictor is None:
        return block
    return block._replace(probabilities=predict(recipe, block.image, progress=progress))


def _label(
    inputs: Inputs, recipe: Recipe, conversion: Conversion, block: Block, progress: Progress
) -> tuple[Recipe, np.ndarray, np.ndarray]:
    """The recipe with its superpixel size settled, dense labels on the input's grid, their ids."""
    if block.inside is not None and not block.inside.any():
        raise InputError("The mask is 0 everywhere. It must be non-zero where there are cells.")
    if block.segmentation is not None and not block.segmentation.any():
        raise InputError("The segmentation is 0 (background) everywhere. Leave it out.")
    resampling, labels = conversion.resampling, None
    if block.superpixels is None:
        labels, settings = block_superpixels(recipe, block, progress)
        recipe = replace(recipe, superpixels=settings)
        if not resampling.changes:
            return recipe, labels, _numbered(labels)
    if resampling.changes:
        block = conversion.unscaled.read_all(recipe, inputs.without(["probabilities"]))
    if labels is not None:
        labels = resampling.back.nearest(labels, whole(resampling.source))
        if recipe.slips and block.segmentation is None:  # A slip must not cut them into pieces.
            labels = renumbered(labels if block.inside is None else labels * block.inside)[0]
            return recipe, labels, _numbered(labels)
        block = block._replace(superpixels=labels)
    return recipe, *_given_labels(recipe, block)


def _given_labels(recipe: Recipe, block: Block) -> tuple[np.ndarray, np.ndarray]:
    given, inside = block.superpixels, block.inside
    assert given is not None
    labels, ids = dense_labels(
        given if inside is None else given * inside, per_slice=recipe.separate_slices
    )
    if len(ids) == 1:
        where = "everywhere" if inside is None else "throughout the mask or the tissue"
        raise InputError(
            f"The superpixels are 0 (background) {where}. Leave them out to have them computed."
        )
    if block.segmentation is None:
        return labels, ids
    labels = cut_by_bodies(labels, block.segmentation, recipe.separate_slices)
    return labels, _numbered(labels)


def _numbered(labels: np.ndarray) -> np.ndarray:
    return np.arange(int(labels.max()) + 1, dtype=np.uint64)


def _assemble(
    inputs: Inputs,
    recipe: Recipe,
    conversion: Conversion,
    block: Block,
    labels: np.ndarray,
    ids: np.ndarray,
    progress: Progress,
    known: Measurements | None = None,
) -> PreparedImage:
    """Measure the graph on the grid of ``block``, for ``labels`` on the input's grid."""
    resampling, volume = conversion.resampling, inputs.image
    voxels = Voxels(block.image, block.probabilities)
    if known:
        _, graph, bridge = known
        graph.check_fits(volume.grid)
    else:
        working = resampling.nearest(labels, whole(conversion.shape))
        reach = resampling.reach(recipe.lines)
        graph, bridge = _measure(recipe, voxels, working, ids, reach, progress)
        if resampling.changes:
            graph = placed(graph, locate(labels, len(ids), whole(volume.grid)), resampling)
    if resampling.changes:
        block = conversion.unscaled.read_all(recipe, inputs.only(["image", "mask"]))
    return PreparedImage(
        block.image,
        block.probabilities,
        labels,
        graph,
        recipe,
        volume.voxel_size,
        volume.unit,
        bridge,
        describe_graph(graph, bridge),
        block.gaps,
        rescaled=voxels if resampling.changes else None,
        survey=conversion.survey,
    )


def _measure(
    recipe: Recipe,
    voxels: Voxels,
    labels: np.ndarray,
    ids: np.ndarray,
    reach: tuple[int, ...],
    progress: Progress,
) -> tuple[Graph, bool]:
    """The graph, built slab by slab, and whether its boundaries cross lines of 0."""
    bridge = recipe.given_superpixels and not any(reach) and has_lines(labels)
    shape, plane = labels.shape, whole(labels.shape)[1:]
    slabs = spans(shape[0], -(-labels.size // SLAB_VOXELS))
    graphs: list[Graph] = []

    def report(step: str, done: int, total: int) -> None:
        if len(slabs) > 1:
            step, done, total = "Measuring boundaries", len(graphs), len(slabs)
        progress(step, done, total)

    for slab in slabs:
        box = grow((slice(slab.start, slab.stop + GRAPH_HALO), *plane), line_halo(reach), shape)
        graph = build_graph(
            labels[box],
            channels_within(recipe, voxels, box, report),
            ids=np.arange(len(ids)),  # the user's ids may repeat
            bridge=bridge,
            lines=reach,
            origin=(box[0].start, 0, 0),
            core=within((slab, *plane), box),
            progress=report,
            per_slice=recipe.separate_slices,
            voxel_size=recipe.voxel_size,
        )
        graphs.append(graph)
    graph = replace(graphs[0] if len(graphs) == 1 else combine_graphs(graphs), ids=ids)
    graphs.clear()
    if recipe.shape_features:
        closed, membrane = close_lines(labels, reach), membrane_within(recipe, voxels, whole(shape))
        graph = replace(graph, extras=shape_features(graph, closed, membrane, progress))
    return graph, bridge


def describe_graph(graph: Graph, bridge: bool) -> list[str]:
    """Notes for the user about the superpixels."""
    notes = []
    if bridge:
        notes.append("The superpixels are separated by lines of 0, and touch across them.")
    if graph.n_edges == 0:
        notes.append(
            "No two superpixels touch, so there is nothing to merge or to ask. "
            "Use smaller superpixels, or check the image."
        )
    return notes
