"""Training a network on a preview. An image that is kept on disk is learnt from in patches."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._work import Progress
from ..errors import InputError
from ..io import Volume, read_labels
from ..network.lessons import Lessons
from ..pixels.tiles import Box, tiles, whole
from ..registry import ROLES, is_learnt_from
from ..superpixels import default_size
from .inputs import Inputs
from .options import Options
from .prepared.image import PreparedImage
from .recipe import Recipe
from .sources.network import ready_to_train, teach, with_network

#: The shape of a patch and the most of them, by whether sections are taken one by one.
_PATCH = {True: (1, 512, 512), False: (96, 128, 128)}
_MOST_PATCHES = {True: 96, False: 16}
#: Where the patches of a volume are stacked, so many slices at their ends teach nothing.
_SEAM = 4
#: Strokes and traced cells are sought in parts of this shape.
_SEARCHED = (64, 1024, 1024)


class ScoredBodies(NamedTuple):
    bodies: np.ndarray  #: of each superpixel in the preview
    scores: np.ndarray  #: of each boundary
    told: np.ndarray  #: bool: the boundaries that the user's decisions settle


def retrained(
    prepared: PreparedImage,
    inputs: Inputs,
    options: Options,
    preview: ScoredBodies,
    *,
    seed: int,
    notes: list[str],
    progress: Progress,
) -> Recipe:
    """The image's recipe with a network that has learnt from the work so far."""
    progress("Gathering what is known", 0, 1)
    image, marked, lessons, depth = _gathered(prepared, preview, _readable(inputs, notes), seed)
    recipe = ready_to_train(prepared.recipe, image, depth)
    recipe = with_network(recipe, image, lessons, labels=marked, seed=seed, progress=progress)
    asked = options.superpixels
    if recipe.superpixels.method == "watershed" and not (asked.size or asked.count):
        size = default_size(bool(recipe.superpixels.per_slice))
        recipe = replace(recipe, superpixels=replace(recipe.superpixels, size=size))
    return replace(recipe, adapted=0)


def adapted(
    prepared: PreparedImage, inputs: Inputs, preview: ScoredBodies, seed: int, progress: Progress
) -> Recipe:
    """The recipe with its built-in network tuned on the preview, and on strokes in ``inputs``."""
    recipe = prepared.recipe
    image, marked, lessons, _ = _gathered(prepared, preview, _readable(inputs, []), seed)
    if not lessons.has_both_classes:
        return recipe
    return with_network(recipe, image, lessons, labels=marked, seed=seed, progress=progress)


def _gathered(
    prepared: PreparedImage, preview: ScoredBodies, marks: Mapping[str, Volume], seed: int
) -> tuple[np.ndarray, dict[str, np.ndarray], Lessons, int]:
    """The image, marks and lessons of boxes that are stacked along z, and a box's depth."""
    recipe, graph, scale = prepared.recipe, prepared.graph, prepared.resampling
    boxes = [whole(prepared.working.image.shape)]
    if prepared.storage.on_disk:
        boxes = _patches(prepared, preview.told, marks, seed)
    sources = list(map(scale.source_box, boxes))

    def stacked(parts: Iterable[np.ndarray]) -> np.ndarray:
        """Labels of the input's grid within the boxes, one box after the other along z."""
        return np.concatenate(list(map(scale.nearest, parts, boxes)))

    image = np.concatenate([prepared.working.image[box] for box in boxes])
    labels = stacked(map(prepared.visible_labels, sources))
    labels[labels >= graph.n_nodes] = 0  # the user may have cut one meanwhile
    lessons = Lessons.blank(image.shape, recipe.per_slice)
    lessons.add_preview(labels, graph, preview.bodies, preview.scores, preview.told)
    marked = {}
    for role, volume in marks.items():
        marked[role] = stacked(map(read_labels, map(volume.crop, sources))) * (labels > 0)
    teach(lessons, recipe, image, marked)
    depth = len(image) // len(boxes)
    for seam in () if lessons.flat else range(depth, len(image), depth):
        lessons.weight[max(seam - _SEAM, 0) : seam + _SEAM] = 0
    return image, marked, lessons, depth


def _readable(inputs: Mapping[str, Volume], notes: list[str]) -> dict[str, Volume]:
    """The strokes and traced cells that can be read. A project in blocks keeps no copy of them."""
    found = {}
    for role in filter(is_learnt_from, inputs):
        try:
            inputs[role].read((slice(0, 1),) * 3)
            found[role] = inputs[role]
        except InputError:
            title = ROLES[role].title.lower()
            notes.append(f"The network learnt without the {title}: their file is gone.")
    return found


def _patches(
    prepared: PreparedImage, told: np.ndarray, marks: Mapping[str, Volume], seed: int
) -> list[Box]:
    """Boxes of one shape on the working grid: first where the user has worked, then anywhere."""
    random, graph, flat = np.random.default_rng(seed), prepared.graph, prepared.recipe.per_slice
    shape, scale = np.array(prepared.working.image.shape), prepared.resampling
    sides, most = np.minimum(_PATCH[flat], shape), _MOST_PATCHES[flat]
    worked = np.concatenate([graph.boundaries.points[told], *map(_marked_places, marks.values())])
    anywhere = graph.regions.points[random.integers(1, graph.n_nodes, 4 * most)]
    places = np.concatenate([random.permutation(worked), anywhere]) * shape // scale.source
    corners = np.minimum(places // sides * sides, shape - sides)
    firsts = np.sort(np.unique(corners, axis=0, return_index=True)[1])[:most]
    return [tuple(map(slice, at.tolist(), (at + sides).tolist())) for at in corners[firsts]]


def _marked_places(volume: Volume) -> np.ndarray:
    """Some of the voxels (z, y, x) that are not 0, from each part that has any."""
    places = []
    for box in tiles(whole(volume.grid), _SEARCHED):
        part = read_labels(volume.crop(box))
        marked = np.flatnonzero(part)
        some = np.unravel_index(marked[:: len(marked) // _MOST_PATCHES[True] + 1], part.shape)
        places.append(np.column_stack(some) + [side.start for side in box])
    return np.concatenate(places)
