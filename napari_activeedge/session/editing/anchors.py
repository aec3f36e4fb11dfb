"""Converting between nodes and the user's names for a superpixel: its id, or one of its voxels."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ...errors import InputError
from ...pipeline import PreparedImage

#: A superpixel's id, or the position of one of its voxels.
Place: TypeAlias = int | Sequence[float] | np.ndarray

#: How far, in the finest voxels, an anchor is sought from the place that the user looked at.
_STEPS = np.array([-6, -4, -2, 0, 2, 4, 6])


def nodes_at(labels: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The node under each of the positions ``points[..., 3]``."""
    return labels[points[..., 0], points[..., 1], points[..., 2]].astype(np.int32)


def spacing(prepared: PreparedImage) -> np.ndarray:
    """The size of a voxel along z, y and x, the smallest being 1."""
    steps = np.array(prepared.graph.spacing)
    return steps / steps.min()


def as_voxels(prepared: PreparedImage, positions: object) -> np.ndarray:
    """Check positions, (z, y, x) or in 2-D (y, x), and round them to ``int32[k, 3]``."""
    names = "(y, x)" if prepared.ndim == 2 else "(z, y, x)"
    try:
        points = np.atleast_2d(np.asarray(positions, float))
    except (TypeError, ValueError):
        points = np.empty((0, 0))
    if points.ndim != 2 or points.shape[1] not in (3, prepared.ndim) or not len(points):
        raise InputError(f"Expected a superpixel id or a voxel position {names}: {positions!r}.")
    points = np.pad(np.rint(points), ((0, 0), (3 - points.shape[1], 0)))
    inside = ((points >= 0) & (points < prepared.labels.shape)).all(axis=1)
    if not inside.all():
        where = ", ".join(f"{value:g}" for value in points[~inside][0, -prepared.ndim :])
        shape = prepared.labels.shape[-prepared.ndim :]
        raise InputError(f"The position ({where}) is outside the image, whose shape is {shape}.")
    return points.astype(np.int32)


def pieces(prepared: PreparedImage, place: Place) -> np.ndarray:
    """The nodes that ``place`` may mean: several if it is an id that lies in separate pieces."""
    if isinstance(place, int | np.integer):
        ids = prepared.graph.ids[1:]
        found = np.flatnonzero(ids == np.uint64(int(place) % 2**64)) + 1
        if not (len(found) and -(2**63) <= int(place) < 2**64):
            raise InputError(f"There is no superpixel with the id {place}.")
        return found
    found = nodes_at(prepared.labels, as_voxels(prepared, [place]))
    if not found[0]:
        raise InputError("That position is on the background: choose one inside a superpixel.")
    return found


def node_of(prepared: PreparedImage, place: Place) -> int:
    """The node that ``place`` means. An id on several superpixels is refused."""
    found = pieces(prepared, place)
    if len(found) > 1:
        raise InputError(
            f"The id {place} is on {len(found)} separate superpixels: give a voxel position."
        )
    return int(found[0])


def nodes_of(prepared: PreparedImage, places: list[Place] | np.ndarray) -> np.ndarray:
    """The distinct nodes that a list of places means. Strokes may stray onto the background."""
    if not isinstance(places, list | np.ndarray):
        # A tuple of three numbers could be three ids or one position: never guess.
        raise InputError(f"Expected a list of superpixel ids or voxel positions: {places!r}.")
    ids = [place for place in places if isinstance(place, int | np.integer)]
    positions = [place for place in places if not isinstance(place, int | np.integer)]
    found = [np.array([node_of(prepared, int(place)) for place in ids], np.int32)]
    if positions:
        found.append(nodes_at(prepared.labels, as_voxels(prepared, positions)))
    nodes = np.unique(np.concatenate(found))
    return nodes[nodes > 0]


def pair_of(prepared: PreparedImage, first: Place, second: Place) -> tuple[int, int]:
    """The nodes of two places. If an id is in several pieces, take the two pieces that touch."""
    ones, others = pieces(prepared, first), pieces(prepared, second)
    if len(ones) * len(others) > 1:
        edges = prepared.graph.edges
        both = np.concatenate([edges, edges[:, ::-1]])
        touching = both[np.isin(both[:, 0], ones) & np.isin(both[:, 1], others)]
        if len(touching) == 1:
            return int(touching[0, 0]), int(touching[0, 1])
    pair = node_of(prepared, first), node_of(prepared, second)
    if pair[0] == pair[1]:
        raise InputError("Both places are in the same superpixel: choose two different ones.")
    return pair


def anchor_pairs(
    prepared: PreparedImage, pairs: np.ndarray, near: np.ndarray | None = None
) -> np.ndarray:
    """A voxel for both nodes of each pair, ``int32[k, 2, 3]``; by their boundary if they touch."""
    graph = prepared.graph
    if near is None:
        near = graph.regions.points[pairs]
        boundaries = graph.find(pairs)
        near[boundaries >= 0] = graph.boundaries.points[boundaries[boundaries >= 0], None]
    near = np.broadcast_to(near, (len(pairs), 2, 3)).reshape(-1, 3)
    return anchor(prepared, pairs.ravel(), near).reshape(-1, 2, 3)


def anchor(
    prepared: PreparedImage, nodes: np.ndarray, near: np.ndarray | None = None
) -> np.ndarray:
    """A voxel of each node that is close to ``near``, yet a few voxels inside the node.

    Other superpixels put the same membrane a voxel or two to the side, so a position on the very
    boundary would soon name the wrong cell.
    """
    fallback = prepared.graph.regions.points[nodes]
    near = fallback if near is None else near
    offsets = _stencil(tuple(spacing(prepared)), prepared.labels.shape[0] == 1)
    last = np.array(prepared.labels.shape, np.int32) - 1
    probes = np.minimum(np.maximum(near[:, None] + offsets, 0), last).astype(np.int32)
    inside = nodes_at(prepared.labels, probes) == np.asarray(nodes)[:, None]
    hits = inside.sum(axis=1, keepdims=True)
    middle = inside.astype(np.float32) @ offsets.astype(np.float32) / np.maximum(hits, 1)
    distances = (offsets**2).sum(axis=1) - 2 * middle @ offsets.T
    nearest = np.where(inside, distances, np.inf).argmin(axis=1)
    return np.where(hits > 0, probes[np.arange(len(probes)), nearest], fallback).astype(np.int32)


@lru_cache(maxsize=8)
def _stencil(voxel: tuple[float, ...], flat: bool) -> np.ndarray:
    steps = [np.unique(np.sign(_STEPS) * np.ceil(abs(_STEPS) / size)) for size in voxel]
    if flat:
        steps[0] = np.zeros(1)
    return np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1).reshape(-1, 3).astype(np.int32)
