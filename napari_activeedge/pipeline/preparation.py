"""From a user's inputs to superpixels and their region graph."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from .._work import Progress, silent, spans
from ..agglomeration import MergeSettings
from ..errors import InputError
from ..graph import GRAPH_HALO, Graph, build_graph, combine_graphs
from ..graph.shape_features import shape_features
from ..io import Volume, check_memory, dense_labels, has_lines, read_labels
from ..pixels.tiles import Box, clip, grow, within
from ..superpixels.making import fit_superpixels
from .inputs import Inputs, open_inputs
from .options import Options
from .recipe import Recipe
from .resolve import measure_ranges, resolve_recipe
from .steps import Ranges, block_channels, block_image, block_probabilities, membrane_probability

#: The channels of about this many voxels are held at a time.
SLAB_VOXELS = 2**25
_BYTES_PER_VOXEL = 14


@dataclass(frozen=True, eq=False)
class PreparedImage:
    """An image ready to be asked about. Volumes are (z, y, x), and none is the user's own array."""

    image: np.ndarray  #: uint8
    membrane: np.ndarray  #: uint8, high on membranes
    probabilities: np.ndarray | None  #: uint8, channels last
    labels: np.ndarray  #: uint32: the node of each voxel
    graph: Graph
    recipe: Recipe
    voxel_size: tuple[float, ...] | None = None  #: of the image's own axes, where it is known
    unit: str | None = None
    bridge: bool = False  #: whether superpixels are parted by lines of 0
    notes: list[str] = field(default_factory=list)  #: sentences for the user

    @property
    def ndim(self) -> int:
        return self.recipe.ndim

    @property
    def separate_slices(self) -> bool:
        """Whether each body lies within one slice, so that scores are taken per slice."""
        return self.recipe.separate_slices

    def channels(self, box: Sequence[slice] | None = None) -> dict[str, np.ndarray]:
        """The channels that the graph measured, within a box."""
        return _channels(self.recipe, self.image, self.probabilities, clip(box, self.image.shape))


def prepare(
    inputs: Inputs,
    options: Options | None = None,
    recipe: Recipe | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> PreparedImage:
    """Compute whatever is not given, up to the region graph.

    A model's ``recipe`` is followed, and an input that does not fit it is named in an error.
    """
    recipe, picture, maps, notes = _read(inputs, options, recipe, seed, progress)
    recipe, labels, ids = _label(inputs, recipe, picture, maps, progress)
    return _measure(inputs.image, recipe, picture, maps, labels, ids, notes, progress)


def prepare_superpixels(
    inputs: Inputs, options: Options | None = None, seed: int = 0, progress: Progress = silent
) -> tuple[np.ndarray, list[str]]:
    """The labels (z, y, x) and notes of ``prepare``, without the cost of the graph."""
    recipe, picture, maps, notes = _read(inputs, options, None, seed, progress)
    return _label(inputs, recipe, picture, maps, progress)[1], notes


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

    ``predicted`` is what the recipe's predictor made.
    """
    # Naming the channel keeps affinities from being averaged, if they were not at first.
    named = Options(membrane_channel=recipe.membrane_channel)
    options = named if recipe.probability_channels > 1 else None
    inputs = open_inputs(inputs, options=options)
    ranges = measure_ranges(recipe, inputs.image, inputs.get("probabilities"))
    picture = _convert(inputs.image, lambda raw: block_image(recipe, ranges, raw))
    maps = _maps(inputs, recipe, ranges, picture, progress) if predicted is None else predicted
    expected = (*picture.shape, recipe.probability_channels)
    found = (*picture.shape, 0) if maps is None else maps.shape
    if labels.shape != picture.shape or found != expected:
        raise InputError(
            f"The saved superpixels {labels.shape} and probabilities {found} do not fit the image "
            f"and its settings {expected}. Point to the files that the work began with."
        )
    return _measure(inputs.image, recipe, picture, maps, labels, ids, [], progress)


def default_merge(prepared: PreparedImage) -> MergeSettings:
    """How to agglomerate this image unless the user says otherwise.

    On held-out sections, delaying merges more than doubled the false merges within a plane, and
    absorbing mitochondria by context did worse than leaving them to the forest.
    """
    return MergeSettings("standard") if prepared.separate_slices else MergeSettings()


def _read(
    inputs: Inputs, options: Options | None, recipe: Recipe | None, seed: int, progress: Progress
) -> tuple[Recipe, np.ndarray, np.ndarray | None, list[str]]:
    """The settled recipe, the uint8 image and probabilities, and the notes."""
    held = _BYTES_PER_VOXEL + (inputs["probabilities"].channels if "probabilities" in inputs else 0)
    check_memory(inputs.image.grid, held, inputs.image.name)
    progress("Reading the image", 0, 1)
    # Sampling a small file several times would cost more than reading it once.
    if prod(inputs.image.shape) <= SLAB_VOXELS:
        inputs = inputs.replace(image=inputs.image.load())
    settled, ranges, notes = resolve_recipe(inputs, options, recipe, seed, progress)
    picture = _convert(inputs.image, lambda raw: block_image(settled, ranges, raw))
    progress("Reading the image", 1, 1)
    return settled, picture, _maps(inputs, settled, ranges, picture, progress), notes


def _convert(volume: Volume, convert: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A volume brought to 8 bits slab by slab, so that a wide type is never held whole."""
    parts = [convert(slab) for slab in volume.slabs()]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _maps(
    inputs: Inputs, recipe: Recipe, ranges: Ranges, picture: np.ndarray, progress: Progress
) -> np.ndarray | None:
    if given := inputs.get("probabilities"):
        return _convert(given, lambda raw: block_probabilities(ranges, raw))
    return recipe.predictor.predict(picture, progress=progress) if recipe.predictor else None


def _label(
    inputs: Inputs, recipe: Recipe, picture: np.ndarray, maps: np.ndarray | None, progress: Progress
) -> tuple[Recipe, np.ndarray, np.ndarray]:
    """The recipe with its superpixel size settled, the dense labels and their ids."""
    mask = read_labels(inputs["mask"]) != 0 if "mask" in inputs else None
    if mask is not None and not mask.any():
        raise InputError("The mask is 0 everywhere. It must be non-zero where there are cells.")
    if "superpixels" in inputs:
        given = read_labels(inputs["superpixels"])
        given = given if mask is None else given * mask
        labels, ids = dense_labels(given, per_slice=recipe.separate_slices)
        if len(ids) == 1:
            where = "everywhere" if mask is None else "throughout the mask"
            raise InputError(
                f"The superpixels are 0 (background) {where}. Leave them out to have them computed."
            )
        return recipe, labels, ids
    membrane = None if maps is None else membrane_probability(recipe, maps)
    labels, settings = fit_superpixels(
        picture, membrane, recipe.superpixels, recipe.voxel_size, mask, recipe.membranes, progress
    )
    ids = np.arange(int(labels.max()) + 1, dtype=np.uint64)
    return replace(recipe, superpixels=settings), labels, ids


def _channels(
    recipe: Recipe,
    picture: np.ndarray,
    maps: np.ndarray | None,
    box: Box,
    progress: Progress = silent,
) -> dict[str, np.ndarray]:
    outer = grow(box, recipe.map_halo, picture.shape)
    channels = block_channels(
        recipe, picture[outer], None if maps is None else maps[outer], progress
    )
    return {name: channel[within(box, outer)] for name, channel in channels.items()}


def _measure(
    volume: Volume,
    recipe: Recipe,
    picture: np.ndarray,
    maps: np.ndarray | None,
    labels: np.ndarray,
    ids: np.ndarray,
    notes: list[str],
    progress: Progress,
) -> PreparedImage:
    """Build the graph slab by slab, keeping of all the channels only the membrane."""
    bridge = recipe.given_superpixels and has_lines(labels)
    membrane = np.empty_like(picture)
    slabs = spans(len(picture), -(-picture.size // SLAB_VOXELS))
    inner = (
        progress
        if len(slabs) == 1
        else lambda *_: progress("Measuring boundaries", len(graphs), len(slabs))
    )
    graphs: list[Graph] = []
    for slab in slabs:
        box = clip(
            (slice(slab.start, slab.stop + GRAPH_HALO), slice(None), slice(None)), picture.shape
        )
        channels = _channels(recipe, picture, maps, box, inner)
        core = (slice(0, slab.stop - slab.start), *box[1:])
        membrane[slab] = channels["membrane"][core]
        graphs.append(
            build_graph(
                labels[box],
                channels,
                ids=np.arange(len(ids)),  # the user's ids may repeat
                bridge=bridge,
                origin=(slab.start, 0, 0),
                core=core,
                progress=inner,
                **recipe.graph_keywords,
            )
        )
        del channels
    graph = replace(graphs[0] if len(graphs) == 1 else combine_graphs(graphs), ids=ids)
    graphs.clear()
    if recipe.shape_features:
        graph = replace(graph, extras=shape_features(graph, labels, membrane, progress))
    if bridge:
        notes.append("The superpixels are parted by lines of 0, and touch across them.")
    if graph.n_edges == 0:
        notes.append(
            "No two superpixels touch, so there is nothing to merge or to ask. "
            "Use smaller superpixels, or check the image."
        )
    return PreparedImage(
        picture,
        membrane,
        maps,
        labels,
        graph,
        recipe,
        volume.voxel_size,
        volume.unit,
        bridge,
        notes,
    )
