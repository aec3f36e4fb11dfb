"""From a user's inputs to superpixels and their region graph."""

from dataclasses import replace
from math import prod

import numpy as np

from .._work import Progress, silent, spans
from ..agglomeration import MergeSettings
from ..errors import InputError
from ..graph import GRAPH_HALO, Graph, build_graph, combine_graphs
from ..graph.lines import close_lines, line_halo
from ..graph.shape_features import shape_features
from ..io import check_memory, dense_labels, has_lines, memory_limit
from ..io.values.labels import renumbered
from ..network.pretrained import Weights
from ..pixels.tiles import clip, grow, whole
from ..superpixels import cut_by_bodies
from .alignment import to_working_grid
from .conversion import Block, Conversion
from .inputs import Inputs, open_inputs
from .options import Options
from .prepared.image import PreparedImage, Voxels, channels_within, locate, placed, working_reach
from .recipe import Recipe
from .resolve import resolve_recipe
from .steps import block_channels, block_superpixels, membrane_probability, predict

#: The channels of about this many voxels are held at a time.
SLAB_VOXELS = 2**25
_BYTES_PER_VOXEL = 14
_HELD_BYTES = 2**28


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
    return _finish(inputs, recipe, conversion, block, notes, progress)


def fits_in_memory(grid: tuple[int, ...]) -> bool:
    """Whether an image can be prepared whole, with as much again left for the work on it."""
    return 2 * _BYTES_PER_VOXEL * prod(grid) <= memory_limit()


def check_fits_in_memory(inputs: Inputs, grid: tuple[int, ...] | None = None) -> None:
    """Refuse, from their headers, inputs that cannot be prepared whole on a grid or their own."""
    held = _BYTES_PER_VOXEL + (inputs["probabilities"].channels if "probabilities" in inputs else 0)
    check_memory(grid or inputs.image.grid, held, inputs.image.name)


def prepare_by(recipe: Recipe, inputs: Inputs, progress: Progress = silent) -> PreparedImage:
    """`prepare` for the very image whose recipe this is, so that no choice is left to make."""
    conversion = _conversion_of(recipe, inputs, progress)
    block = _with_predictions(recipe, conversion.read_all(recipe, inputs), progress)
    return _finish(inputs, recipe, conversion, block, [], progress)


def measured_again(
    prepared: PreparedImage, recipe: Recipe, progress: Progress = silent
) -> PreparedImage:
    """The same superpixels, in memory, with the probabilities of another recipe's predictor."""
    resampling, graph, image = prepared.resampling, prepared.graph, prepared.working.image
    maps = predict(recipe, image, progress=progress)
    # A copy, because the user may cut a superpixel meanwhile.
    labels = np.array(resampling.nearest(prepared.labels, whole(image.shape)))
    labels[labels >= graph.n_nodes] = 0
    reach = working_reach(recipe, resampling)
    new = _measure(recipe, image, maps, labels, graph.ids, reach, progress)
    if not prepared.rescaled:
        changes = {"membrane": new.membrane, "probabilities": maps, "graph": new.graph}
    else:
        changes = {
            "membrane": resampling.back.smooth(new.membrane, whole(prepared.labels.shape)),
            "rescaled": new.working,
            "graph": placed(new.graph, graph.regions, resampling),
        }
    return replace(prepared, recipe=recipe, **changes)


def prepare_probabilities(
    inputs: Inputs, options: Options | None, recipe: Recipe | None, seed: int, progress: Progress
) -> tuple[np.ndarray, list[str]]:
    """The uint8 membrane map (z, y, x) that `prepare` would work on, and the notes."""
    recipe, conversion, block, notes = _read(inputs, options, recipe, seed, progress)
    if block.probabilities is None:
        notes.append("Nothing makes probabilities here, so the map is the smoothed image.")
        membrane = block_channels(recipe, block.image, None, progress)["membrane"]
    else:
        membrane = membrane_probability(recipe, block.probabilities)
    everything = whole(inputs.image.grid)
    membrane = np.array(conversion.resampling.back.smooth(membrane, everything))
    conversion.clear_background(membrane, inputs, everything)
    return membrane, notes


def _conversion_of(recipe: Recipe, inputs: Inputs, progress: Progress) -> Conversion:
    grid = inputs.image.grid
    check_memory(recipe.grid or grid, _BYTES_PER_VOXEL, inputs.image.name)
    conversion = Conversion.measure(recipe, inputs, progress)
    return replace(conversion, resampling=to_working_grid(grid, recipe.grid or grid, recipe.slips))


def _finish(
    inputs: Inputs,
    recipe: Recipe,
    conversion: Conversion,
    block: Block,
    notes: list[str],
    progress: Progress,
) -> PreparedImage:
    recipe, labels, ids = _label(recipe, block, progress)
    if conversion.resampling.changes:
        labels, ids = _on_input_grid(recipe, conversion, inputs, labels)
    block = block._replace(superpixels=None, segmentation=None)
    return _assemble(inputs, recipe, conversion, block, labels, ids, notes, progress)


def prepare_superpixels(
    inputs: Inputs, options: Options | None = None, seed: int = 0, progress: Progress = silent
) -> tuple[np.ndarray, list[str]]:
    """The labels (z, y, x) and notes of ``prepare``, without the cost of the graph."""
    recipe, conversion, block, notes = _read(inputs, options, None, seed, progress)
    labels = _label(recipe, block, progress)[1]
    if conversion.resampling.changes:
        labels = _on_input_grid(recipe, conversion, inputs, labels)[0]
    conversion.clear_background(labels, inputs, whole(labels.shape))
    return labels, notes


def restore_prepared(
    inputs: Inputs,
    labels: np.ndarray,
    ids: np.ndarray,
    recipe: Recipe,
    *,
    predicted: np.ndarray | None = None,
    progress: Progress = silent,
) -> PreparedImage:
    """What ``prepare`` gave, from its ``labels``, ``graph.ids`` and ``recipe``.

    ``predicted`` is what the recipe's predictor made, on the grid that it worked on.
    """
    # Naming the channel keeps affinities from being averaged, if they were not at first.
    named = Options(membrane_channel=recipe.membrane_channel)
    inputs = (
        inputs
        if recipe.predictor is None or recipe.source != "network"
        else inputs.without(["probabilities"])
    )
    inputs = open_inputs(inputs, options=named if recipe.probability_channels > 1 else None)
    inputs, grid = inputs.without(["superpixels", "segmentation"]), inputs.image.grid
    conversion = _conversion_of(recipe, inputs, progress)
    block = conversion.read_all(recipe, inputs)
    if predicted is not None:
        block = block._replace(probabilities=predicted)
    block = _with_predictions(recipe, block, progress)
    expected = (*conversion.shape, recipe.probability_channels)
    found = (*conversion.shape, 0) if block.probabilities is None else block.probabilities.shape
    if labels.shape != grid or found != expected:
        raise InputError(
            f"The saved superpixels {labels.shape} and probabilities {found} do not fit the image "
            f"and its settings {expected}. Point to the files that the work began with."
        )
    return _assemble(inputs, recipe, conversion, block, labels, ids, [], progress)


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
    # Reading a file several times would cost more than holding it.
    if prod(inputs.image.shape) * inputs.image.dtype.itemsize <= _HELD_BYTES:
        inputs = inputs.replace(image=inputs.image.load())
    recipe, conversion, notes = resolve_recipe(inputs, options, recipe, seed, progress, weights)
    check_fits_in_memory(inputs, conversion.shape)
    block = conversion.read_all(recipe, inputs)
    progress("Reading the image", 1, 1)
    return recipe, conversion, _with_predictions(recipe, block, progress), notes


def _with_predictions(recipe: Recipe, block: Block, progress: Progress) -> Block:
    if block.probabilities is not None or recipe.predictor is None:
        return block
    return block._replace(probabilities=predict(recipe, block.image, progress=progress))


def _label(
    recipe: Recipe, block: Block, progress: Progress
) -> tuple[Recipe, np.ndarray, np.ndarray]:
    """The recipe with its superpixel size settled, the dense labels and their ids."""
    if block.inside is not None and not block.inside.any():
        raise InputError("The mask is 0 everywhere. It must be non-zero where there are cells.")
    if block.segmentation is not None and not block.segmentation.any():
        raise InputError("The segmentation is 0 (background) everywhere. Leave it out.")
    if block.superpixels is None:
        labels, settings = block_superpixels(recipe, block, progress)
        return replace(recipe, superpixels=settings), labels, _numbered(labels)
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


def _on_input_grid(
    recipe: Recipe, conversion: Conversion, inputs: Inputs, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The superpixels, made at a model's scale unless they are given, for the input's voxels."""
    grid = inputs.image.grid
    block = conversion.unscaled.read_all(recipe, inputs.without(["probabilities"]))
    if block.superpixels is None:
        labels = conversion.resampling.back.nearest(labels, whole(grid))
        if recipe.slips and block.segmentation is None:  # A slip must not cut them into pieces.
            labels = renumbered(labels if block.inside is None else labels * block.inside)[0]
            return labels, _numbered(labels)
        block = block._replace(superpixels=labels)
    return _given_labels(recipe, block)


def _assemble(
    inputs: Inputs,
    recipe: Recipe,
    conversion: Conversion,
    block: Block,
    labels: np.ndarray,
    ids: np.ndarray,
    notes: list[str],
    progress: Progress,
) -> PreparedImage:
    """Measure the graph where ``block`` lies, for ``labels`` of the input's own grid."""
    resampling, volume = conversion.resampling, inputs.image
    working = resampling.nearest(labels, whole(conversion.shape))
    reach = working_reach(recipe, resampling)
    prepared = _measure(recipe, block.image, block.probabilities, working, ids, reach, progress)
    if resampling.changes:
        block = conversion.unscaled.read_all(
            recipe, inputs.without(set(inputs) - {"image", "mask"})
        )
        membrane = resampling.back.smooth(prepared.membrane, whole(volume.grid))
        graph = placed(prepared.graph, locate(labels, len(ids), whole(volume.grid)), resampling)
        own = replace(prepared, image=block.image, membrane=membrane, probabilities=None)
        prepared = replace(own, labels=labels, graph=graph, rescaled=prepared.working)
    notes = notes + prepared.notes
    return replace(
        prepared, voxel_size=volume.voxel_size, unit=volume.unit, notes=notes, gaps=block.gaps
    )


def _measure(
    recipe: Recipe,
    picture: np.ndarray,
    maps: np.ndarray | None,
    labels: np.ndarray,
    ids: np.ndarray,
    reach: tuple[int, ...],
    progress: Progress,
) -> PreparedImage:
    """Build the graph slab by slab, keeping of all the channels only the membrane."""
    bridge = recipe.given_superpixels and not any(reach) and has_lines(labels)
    membrane = np.empty_like(picture)
    slabs = spans(len(picture), -(-picture.size // SLAB_VOXELS))
    inner = (
        progress
        if len(slabs) == 1
        else lambda _step, _done, _total: progress("Measuring boundaries", len(graphs), len(slabs))
    )
    graphs: list[Graph] = []
    for slab in slabs:
        box = clip(
            (slice(slab.start, slab.stop + GRAPH_HALO), slice(None), slice(None)), picture.shape
        )
        box = grow(box, line_halo(reach), picture.shape)
        channels = channels_within(recipe, Voxels(picture, maps), box, inner)
        core = (slice(slab.start - box[0].start, slab.stop - box[0].start), *box[1:])
        membrane[slab] = channels["membrane"][core]
        graphs.append(
            build_graph(
                labels[box],
                channels,
                ids=np.arange(len(ids)),  # the user's ids may repeat
                bridge=bridge,
                lines=reach,
                origin=(box[0].start, 0, 0),
                core=core,
                progress=inner,
                per_slice=recipe.separate_slices,
                voxel_size=recipe.voxel_size,
            )
        )
        del channels
    graph = replace(graphs[0] if len(graphs) == 1 else combine_graphs(graphs), ids=ids)
    graphs.clear()
    if recipe.shape_features:
        closed = close_lines(labels, reach)
        graph = replace(graph, extras=shape_features(graph, closed, membrane, progress))
    notes = describe_graph(graph, bridge)
    return PreparedImage(picture, membrane, maps, labels, graph, recipe, bridge=bridge, notes=notes)


def describe_graph(graph: Graph, bridge: bool) -> list[str]:
    """What the user should know about the superpixels."""
    notes = []
    if bridge:
        notes.append("The superpixels are parted by lines of 0, and touch across them.")
    if graph.n_edges == 0:
        notes.append(
            "No two superpixels touch, so there is nothing to merge or to ask. "
            "Use smaller superpixels, or check the image."
        )
    return notes
