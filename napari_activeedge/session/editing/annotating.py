"""Planning the edits that add synapses, seeds and tracings. No function here changes the work."""

import numpy as np
from scipy.sparse import csr_array

from ...errors import InputError
from ...io.annotations import Points, Tree
from ...io.annotations.points import MOST_SYNAPSES
from ...metrics import majority
from .anchors import nodes_at, spacing
from .bodies import free_labels
from .decisions import PlaceSeeds, PlaceSynapses, Tracing
from .edits import Edit
from .history import History
from .points import MOST_SEEDS
from .words import counted

#: Up to this many trees, all pairs are held apart. With more, only neighbouring trees are.
_ALL_APART = 100


def add_synapses(history: History, points: Points) -> Edit:
    count = len(PlaceSynapses("", points.voxels).apply(history.effects).synapses.points)
    _refuse_too_many(count, "synapses", MOST_SYNAPSES)
    added = count - len(history.synapses)
    text = f"Added {counted(added, 'synapse')}"
    if known := len(points.voxels) - added:
        text += f"; {known:,} more had been added before"
    return Edit(PlaceSynapses(_with_note(text, points.note), points.voxels))


def add_seeds(history: History, points: Points) -> Edit:
    count = len(np.unique(np.concatenate([history.effects.seeds.points, points.voxels]), axis=0))
    _refuse_too_many(count, "seeds", MOST_SEEDS)
    text = _with_note(f"Added {counted(len(points.voxels), 'seed')}", points.note)
    return Edit(PlaceSeeds(text, points.voxels, tuple(points.cells)))


def _refuse_too_many(count: int, what: str, most: int) -> None:
    if count > most:
        raise InputError(
            f"That would make {count:,} {what}, and a project holds {most:,}. Keep those of the "
            "cells that you need."
        )


def remove_point(history: History, voxel: np.ndarray, reach: float, *, seed: bool) -> Edit:
    """Take away the seed, or else the synapse, nearest to a voxel, within ``reach`` pixels."""
    noun = "seed" if seed else "synapse"
    points = history.effects.seeds.points[:, None] if seed else history.synapses
    distances = np.linalg.norm((points - voxel) * spacing(history.prepared), axis=2).min(axis=1)
    if not (distances <= reach).any():
        raise InputError(f"There is no {noun} near that point.")
    nearest, text = points[[distances.argmin()]], f"Took a {noun} away"
    return Edit(
        PlaceSeeds(text, nearest[0], ("",), False) if seed else PlaceSynapses(text, nearest, False)
    )


def add_tracings(history: History, trees: list[Tree], name: str) -> Edit:
    """Make each tree one cell. A superpixel goes to the tree that has the most nodes in it."""
    graph, labels, log = history.graph, history.prepared.labels, history.constraints
    voxels = np.floor(np.concatenate([tree.voxels for tree in trees]) + 0.5)
    tree_of = np.repeat(np.arange(len(trees)), [len(tree.voxels) for tree in trees])
    inside = ((voxels >= 0) & (voxels < labels.shape)).all(axis=1)
    nodes, tree_of = nodes_at(labels, voxels[inside].astype(np.int32)), tree_of[inside]
    free = (nodes > 0) & (log.finished[nodes] == 0)
    nodes, tree_of = nodes[free], tree_of[free]
    hits = csr_array((np.ones(len(nodes)), (nodes, tree_of)), (graph.n_nodes, len(trees)))
    owners = majority(hits)
    traced = np.flatnonzero(owners >= 0)
    if not len(traced):
        raise InputError(
            f"No node of {name} lies in a body of this image that is not done. Check the unit and "
            "the origin of its positions."
        )
    by_size = traced[np.argsort(-graph.sizes[traced], kind="stable")]
    used, first = np.unique(owners[by_size], return_index=True)
    hubs = by_size[first]
    same = np.column_stack([hubs[np.searchsorted(used, owners[traced])], traced])
    same, apart = same[same[:, 0] != same[:, 1]], _trees_apart(history, owners, hubs)
    if not len(same) + len(apart):
        raise InputError(f"{name} lies within one superpixel, so it says nothing about the bodies.")

    text = f"Opened {counted(len(used), 'traced cell')} from {name}"
    left_out = {
        "outside the image": ~inside,
        "in background or in bodies that are done": ~free,
        "in another tree's superpixel, which may need a cut": owners[nodes] != tree_of,
    }
    for where, which in left_out.items():
        text += f"; left out {counted(int(which.sum()), 'node')} {where}" * bool(which.any())
    tracing = Tracing.of(history.prepared, text, same, apart)
    return Edit(tracing, _without_grazed(history, hits, owners))


def _trees_apart(history: History, owners: np.ndarray, hubs: np.ndarray) -> np.ndarray:
    """The pairs of ``hubs`` to hold apart. ``hubs`` has one node for each tree, in their order."""
    if len(hubs) <= _ALL_APART:
        return hubs[np.column_stack(np.triu_indices(len(hubs), 1))]
    traced, bodies = np.flatnonzero(owners >= 0), history.bodies
    length, rows = int(bodies.max()) + 1, np.unique(owners[traced], return_inverse=True)[1]
    held = csr_array((np.ones(len(traced)), (rows, bodies[traced])), (len(hubs), length))
    sides = tuple(bodies[history.graph.edges].T)
    touching = csr_array((np.ones(history.graph.n_edges), sides), (length, length))
    near = np.column_stack((held @ held.T + held @ (touching + touching.T) @ held.T).nonzero())
    return hubs[near[near[:, 0] < near[:, 1]]]


def _without_grazed(history: History, hits: csr_array, owners: np.ndarray) -> np.ndarray:
    """The bodies, with each superpixel detached in which a tree only grazes a neighbour.

    A node has probably strayed across a membrane if it is the only one in its body, and that body
    is larger than the tree's others together. Such a node must not merge the whole neighbour.
    """
    bodies, traced = history.bodies, np.flatnonzero(owners >= 0)
    sizes = np.bincount(bodies, history.graph.sizes)
    crossed = np.unique(np.column_stack([owners[traced], bodies[traced]]), axis=0)
    totals = np.bincount(crossed[:, 0], sizes[crossed[:, 1]])[owners[traced]]
    own = sizes[bodies[traced]]
    lone = np.bincount(bodies, hits.sum(axis=1))[bodies[traced]] == 1
    grazed = traced[lone & (2 * own > totals) & (own < totals)]
    result = bodies.copy()
    result[grazed] = free_labels(bodies, grazed)
    return result


def _with_note(text: str, note: str) -> str:
    return f"{text}. {note}".rstrip(". ")
