"""The shape features of LASH (Jain 2011): how two superpixels lie where they come closest.

The paper's supervoxels are cores that do not touch until a watershed grows them. Here a
superpixel's *core* is the part of it where the membrane value is at most its mean. The *pass* is
the face at which a rising flood would first join the two superpixels, and the *decision point*
is the middle of the shortest line between their cores near the pass.
"""

import numpy as np
from scipy.spatial import KDTree

from .._work import Progress, map_threads, silent, spans, thread_count
from ..errors import InputError
from . import Graph
from ._shape import Surroundings

_GAP_REACH = 6
#: Lattice steps of the smoothed vector field. Moments are taken within 2.5 steps and the field
#: spans 10, so these are a radius of 5 voxels in the middle and a span of 50 at the end.
_STEPS = (1, 2, 5)
_MOMENT_RADIUS = 2.5
_NEAREST = 4
_ABSENT = -1
_NO_PASS = 256
_BOUNDARIES_PER_TASK = 2048

_ORIENTATION = ("small_angle", "large_angle", "mutual_angle", "span", "small_fill", "large_fill")
_OWN = (
    *("pass_height", "gap", "pass_offset", "small_size", "large_size"),
    *(f"{name}_{step}" for step in _STEPS for name in _ORIENTATION),
)
_OF_OTHERS = ("pass_height", "gap", "small_size", "large_size", "small_angle_2", "large_angle_2")

#: The columns of `shape_features`. "small" and "large" are the two superpixels, by size.
SHAPE_FEATURE_NAMES = (
    *_OWN,
    *(
        f"{side}_other{rank}_{name}"
        for side in ("small", "large")
        for rank in range(1, _NEAREST + 1)
        for name in ("distance", *_OF_OTHERS)
    ),
)


def shape_features(
    graph: Graph, labels: np.ndarray, membrane: np.ndarray, progress: Progress = silent
) -> np.ndarray:
    """A float32 row of `SHAPE_FEATURE_NAMES` for each boundary, to be used as ``graph.extras``.

    The first column is the height of the pass, so a merged boundary keeps the row of the part
    that a flood would cross first.

    Parameters
    ----------
    graph : Graph
    labels : uint32 array (z, y, x)
        The whole volume that ``graph`` was built from.
    membrane : uint8 array (z, y, x)
        The graph's membrane channel.
    """
    if labels.ndim != 3 or labels.shape != membrane.shape:
        raise InputError("The superpixels and the membrane map must have one shape (z, y, x).")
    if labels.dtype != np.uint32 or membrane.dtype != np.uint8:
        raise InputError("Shape features need uint32 superpixels and a uint8 membrane map.")
    if not graph.n_edges:
        return np.empty((0, len(SHAPE_FEATURE_NAMES)), np.float32)
    volume = Surroundings(
        np.ascontiguousarray(labels), np.ascontiguousarray(membrane), graph.spacing
    )
    sizes = graph.sizes[graph.edges]
    edges = np.where(sizes[:, :1] <= sizes[:, 1:], graph.edges, graph.edges[:, ::-1])
    levels = graph.region_means("membrane") * 255 + 1e-9

    def describe(part: slice) -> tuple[np.ndarray, np.ndarray]:
        return _describe(volume, graph, edges[part], graph.boundaries.boxes[part], levels)

    parts = spans(graph.n_edges, max(thread_count(), graph.n_edges // _BOUNDARIES_PER_TASK))
    described = map_threads(describe, parts, progress, "Measuring shapes")
    own, points = (np.concatenate(column) for column in zip(*described, strict=True))
    return np.hstack([own, _nearest_others(edges, points, own)], dtype=np.float32)


def _describe(
    volume: Surroundings, graph: Graph, edges: np.ndarray, boxes: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The features in ``_OWN`` and the decision point of each of ``edges``."""
    spacing = np.array(graph.spacing)

    def in_voxels(length: float) -> tuple[int, ...]:
        return tuple(np.clip(np.rint(length / spacing), 1, 4 * length).astype(int).tolist())

    heights = np.full(len(edges), _NO_PASS, np.int32)
    ends = np.zeros((len(edges), 2, 3), np.int32)
    volume.find_passes(edges, boxes, heights, ends)
    if np.any(heights == _NO_PASS):
        raise InputError("The graph was built from other superpixels. Compute it again.")
    passes = ends.mean(axis=1) * spacing
    volume.find_gaps(edges, levels, in_voxels(_GAP_REACH), ends)
    points = ends.mean(axis=1) * spacing
    gaps = _length((ends[:, 0] - ends[:, 1]) * spacing)
    columns = [heights / 255, gaps, _length(points - passes), *graph.sizes[edges].T]

    sides = np.empty((2 * len(edges), 7))
    for step in _STEPS:
        volume.orient(ends.reshape(-1, 3), in_voxels(step), _MOMENT_RADIUS * step, sides)
        small, large = sides[0::2], sides[1::2]
        line = small[:, :3] - large[:, :3]
        columns += [_angle(small[:, 3:6], line), _angle(large[:, 3:6], line)]
        columns += [_angle(small[:, 3:6], large[:, 3:6]), _length(line)]
        columns += [small[:, 6].copy(), large[:, 6].copy()]
    return np.column_stack(columns).astype(np.float32), points


def _nearest_others(edges: np.ndarray, points: np.ndarray, own: np.ndarray) -> np.ndarray:
    """For both superpixels of each boundary, the features of their nearest other boundaries."""
    # A fourth coordinate sets the superpixels far apart, so one tree serves them all.
    far = 2 * float(_length(np.ptp(points, axis=0))) + 2
    entries = np.column_stack([points.repeat(2, axis=0), edges.ravel() * far])
    distances, found = KDTree(entries).query(entries, _NEAREST + 1, distance_upper_bound=far / 2)
    itself = found == np.arange(len(entries))[:, np.newaxis]
    others = np.argsort(itself, axis=1, kind="stable")[:, :_NEAREST]
    distances, found = (np.take_along_axis(a, others, axis=1) for a in (distances, found))
    shown = own[:, [_OWN.index(name) for name in _OF_OTHERS]]
    features = np.dstack([distances, shown.take(found // 2, axis=0, mode="clip")])
    features[np.isinf(distances)] = _ABSENT
    return features.reshape(len(edges), -1)


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)


def _angle(axes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Degrees, from 0 to 90, between undirected axes."""
    lengths = _length(axes) * _length(others)
    cosines = np.abs((axes * others).sum(axis=1)) / np.maximum(lengths, 1e-12)
    return np.where(lengths > 0, np.degrees(np.arccos(np.minimum(cosines, 1))), _ABSENT)
