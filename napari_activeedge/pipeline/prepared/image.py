"""An image with its superpixels and their region graph."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...graph import GRAPH_HALO, Graph, Statistics, build_graph, recount
from ...graph.lines import close_lines, line_halo
from ...io.lazy import ComputedArray
from ...pixels.tiles import Box, clip, grow, whole
from ...tissue import LONGEST_GAP, Survey
from ..alignment import to_working_grid
from ..recipe import Recipe
from ..resampling import Resampling
from ..steps import Voxels, channels_within, membrane_within
from .storage import Storage


@dataclass(frozen=True, eq=False)
class PreparedImage:
    """An image ready to be asked about. Volumes are (z, y, x), and none is the user's own array.

    The volumes are arrays in memory, or lazy arrays if the ``storage`` is on disk.
    """

    image: Any  #: uint8, corrected
    probabilities: Any  #: uint8, channels last; or None
    labels: Any  #: uint32: the node of each voxel
    graph: Graph
    recipe: Recipe
    voxel_size: tuple[float, ...] | None = None  #: of the image's own axes, where it is known
    unit: str | None = None
    bridge: bool = False  #: whether superpixels are separated by lines of 0
    notes: list[str] = field(default_factory=list)  #: sentences for the user
    #: bool: voxels of lost sections. They are labelled so that bodies go on, but show as 0.
    gaps: Any = None
    #: The voxels at a model's own scale, or aligned, if the graph was measured on such a copy.
    rescaled: Voxels | None = None
    storage: Storage = field(default_factory=Storage)
    counted: np.ndarray | None = None  #: `sizes`, if they have been counted already
    survey: Survey | None = None  #: from which the image was corrected, if it is in memory

    @property
    def ndim(self) -> int:
        return self.recipe.ndim

    @property
    def separate_slices(self) -> bool:
        """Whether each body lies within one slice, so that scores are taken per slice."""
        return self.recipe.separate_slices

    @property
    def working(self) -> Voxels:
        return self.rescaled or Voxels(self.image, self.probabilities)

    @cached_property
    def resampling(self) -> Resampling:
        """The resampling from the input's grid to the grid of `working`."""
        return to_working_grid(self.labels.shape, self.working.image.shape, self.recipe.slips)

    @property
    def membrane(self) -> Any:
        """A lazy uint8 volume on the input's grid that is high on membranes."""
        return membrane_map(self.recipe, self.working, self.resampling)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The voxels of the input that each node labels."""
        if self.counted is not None:
            return self.counted
        count, sizes = self.graph.n_nodes, self.graph.sizes
        if self.rescaled:
            counts = (np.bincount(plane.ravel(), minlength=count) for plane in self.labels)
            sizes = sum(counts, np.zeros(count, np.int64))
        hidden = self.labels[self.gaps] if self.gaps is not None else np.empty(0, int)
        return sizes - np.bincount(hidden, minlength=count)

    def visible_labels(self, box: Box = ()) -> np.ndarray:
        return self.labels[box] if self.gaps is None else self.labels[box] * ~self.gaps[box]

    def working_labels(self) -> np.ndarray:
        """The labels that the graph was measured on: on its grid, with any lines of 0 closed."""
        reach = self.resampling.reach(self.recipe.lines)
        return close_lines(self._nodes_within(whole(self.resampling.target)), reach)

    def _nodes_within(self, box: Box) -> np.ndarray:
        return self.resampling.nearest(self.labels[self.resampling.source_box(box)], box)

    def channels(self, box: Sequence[slice] | None = None) -> dict[str, np.ndarray]:
        """The channels that the graph measured, within a box of that grid."""
        return channels_within(self.recipe, self.working, clip(box, self.working.image.shape))

    def recounted(self, moves: Sequence[tuple[Box, list[int]]], n_nodes: int) -> "PreparedImage":
        """A copy with the graph updated. Each move is a box and the nodes that changed in it."""
        graph = recount(self.graph, [self._recount(*move, n_nodes) for move in moves], n_nodes)
        counted = None if self.counted is None else np.resize(self.counted, n_nodes)
        for box, nodes in moves if counted is not None else ():
            labels = self.visible_labels(box)
            for node in nodes:
                counted[node : node + 1] = np.count_nonzero(labels == node)  # type: ignore[index]
        return replace(self, graph=graph, counted=counted)

    def _recount(self, box: Box, nodes: list[int], n_nodes: int) -> tuple[np.ndarray, Graph]:
        resampling = self.resampling
        reach = resampling.reach(self.recipe.lines)
        # In the aligned frame, nodes extend into the holes that shifted sections leave.
        spread = grow(box, (LONGEST_GAP * bool(self.recipe.slips), 0, 0), resampling.source)
        halo = [GRAPH_HALO + 2 * length for length in line_halo(reach)]
        crop = grow(resampling.back.source_box(spread), halo, resampling.target)
        own, labels = self.labels[box], self._nodes_within(crop)
        used = np.zeros(n_nodes + 1, bool)
        used[0] = used[nodes] = used[own] = used[labels] = True
        ids, table = np.flatnonzero(used), np.cumsum(used, dtype=np.uint32) - np.uint32(1)
        graph = build_graph(
            table[labels],
            self.channels(crop),
            ids=ids,
            per_slice=self.separate_slices,
            bridge=self.bridge,
            lines=reach,
            bins=self.graph.bins,
            origin=[part.start for part in crop],
        )
        if resampling.changes:
            graph = placed(graph, locate(table[own], len(ids), box), resampling)
        return np.array(nodes), graph


def membrane_map(recipe: Recipe, working: Voxels, resampling: Resampling) -> ComputedArray:
    """The membrane channel as a lazy volume on the input's grid."""
    back = resampling.back

    def read(box: Box) -> np.ndarray:
        return back.smooth(membrane_within(recipe, working, back.source_box(box)), box)

    return ComputedArray(resampling.source, np.uint8, read)


def locate(labels: np.ndarray, n_nodes: int, box: Box) -> Statistics:
    """The count, box and first voxel of each node of ``labels``, which fill ``box``."""
    anything, origin = {"": np.zeros(labels.shape, np.uint8)}, [part.start for part in box]
    ids = np.arange(n_nodes)
    return build_graph(labels, anything, ids=ids, per_slice=True, bins=1, origin=origin).regions


def placed(graph: Graph, located: Statistics, resampling: Resampling) -> Graph:
    """The graph of a rescaled image, with its boxes and points on the input's grid."""
    boxes = resampling.source_boxes(graph.boundaries.boxes)
    points = resampling.source_points(graph.boundaries.points)
    places = {"boxes": boxes.astype(np.int32), "points": points.astype(np.int32)}
    return replace(
        graph,
        regions=graph.regions._replace(boxes=located.boxes, points=located.points),
        boundaries=graph.boundaries._replace(**places),
    )
