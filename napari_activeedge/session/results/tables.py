"""The bodies as a table, their connections, and their errors against a truth."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...agglomeration import implied_answers
from ...errors import InputError
from ...graph import Graph
from ...io import Volume, as_volume
from ...io.lazy import ComputedArray
from ...metrics import merge_rows, node_overlaps, read_truth, split_vi, unlinked_truth, worst_bodies
from ...pipeline import PreparedImage
from ...questions import count_open_ends
from ..editing.history import History

_WORST_LISTED = 10


@dataclass(frozen=True, eq=False)
class BodyTable:
    """One row for each body, in order of label.

    Attributes
    ----------
    label, size, superpixels, done, note
        Its value in the preview, its voxels and superpixels, and the user's mark and note.
    confidence
        The probability that the preview is right about a boundary in or around it, averaged by
        area. A boundary that the user's answers and edits settle counts as certain. Marking a body
        as done settles none: it says that the user has stopped, not that they checked them all.
    node
        Its largest node, to jump to.
    inputs, outputs
        The synapses whose post site, and whose pre site, lies in it.
    open_ends, orphan
        Its neurites that stop inside the volume, and whether it meets no face of the volume at all.
    """

    label: np.ndarray
    size: np.ndarray
    superpixels: np.ndarray
    confidence: np.ndarray
    done: np.ndarray
    node: np.ndarray
    note: list[str]
    inputs: np.ndarray
    outputs: np.ndarray
    open_ends: np.ndarray
    orphan: np.ndarray


def names_of(history: History) -> dict[int, str]:
    """The notes on each body that has any, by its label."""
    names: dict[int, str] = {}
    for node, note in history.constraints.notes.items():
        if label := int(history.cells[node]):
            names[label] = f"{names[label]}; {note}" if label in names else note
    return names


def body_table(history: History, sites: np.ndarray) -> BodyTable:
    """The table of the bodies. ``sites`` are the `partners`. Safe in a worker."""
    prepared, graph, bodies = history.prepared, history.graph, history.cells
    scores, decided = history.predictions.scores, history.constraints.in_force()
    finished, names = history.constraints.finished, names_of(history)
    decided = replace(decided, done=(), background=np.flatnonzero(bodies != history.bodies))
    by_size = np.argsort(-graph.sizes, kind="stable")
    by_size = by_size[bodies[by_size] > 0]
    labels, first, counts = np.unique(bodies[by_size], return_index=True, return_counts=True)
    length = int(bodies.max()) + 1

    sides = bodies[graph.edges]
    doubt = np.where(sides[:, 0] == sides[:, 1], scores, 1 - scores) * graph.areas
    doubt[implied_answers(graph, decided) >= 0] = 0
    doubts, areas = (
        np.add(*(np.bincount(side, weights, length) for side in sides.T))[labels]
        for weights in (doubt, graph.areas)
    )
    open_ends, orphan = count_open_ends(graph, bodies)
    return BodyTable(
        label=labels,
        size=np.bincount(bodies, prepared.sizes)[labels].astype(np.int64),
        superpixels=counts,
        confidence=1 - doubts / np.maximum(areas, 1),
        done=finished[by_size[first]] > 0,
        node=by_size[first],
        note=[names.get(label, "") for label in labels.tolist()],
        inputs=np.bincount(sites[:, 1], minlength=length)[labels],
        outputs=np.bincount(sites[:, 0], minlength=length)[labels],
        open_ends=open_ends[labels],
        orphan=orphan[labels],
    )


class WorstBody(NamedTuple):
    """A body, whether it is a "false split" or a "false merge", and what that costs in VI."""

    label: int
    node: int
    error: str
    bits: float


class Scoreboard:
    """Scores the bodies against a truth. Only the constructor reads the volume; use a worker."""

    def __init__(self, prepared: PreparedImage, truth: Any, unlabelled: int | None = None) -> None:
        blank = np.broadcast_to(np.uint8(0), prepared.labels.shape[-prepared.ndim :])
        like = Volume(blank, "zyx"[-prepared.ndim :])
        self._truth, per_slice, self.notes = read_truth(
            as_volume(truth, role="labels", like=like), prepared.storage.on_disk, unlabelled
        )
        if per_slice and not prepared.separate_slices:
            raise unlinked_truth()
        self._graph: Graph | None = None
        if not self.overlaps(prepared).nnz:
            raise InputError("The truth is 0 everywhere, so there is nothing to compare with.")

    def overlaps(self, prepared: PreparedImage) -> csr_array:
        """The voxels that each node shares with each true body, counted anew after a cut."""
        if prepared.graph is not self._graph:
            labels = ComputedArray(prepared.labels.shape, np.uint32, prepared.visible_labels)
            self._graph, n_nodes = prepared.graph, prepared.graph.n_nodes
            self._table = node_overlaps(labels, self._truth, n_nodes, prepared.separate_slices)
        return self._table

    def vi(self, prepared: PreparedImage, bodies: np.ndarray) -> tuple[float, float]:
        """(false splits, false merges), in bits."""
        return split_vi(merge_rows(self.overlaps(prepared), bodies))

    def worst(self, prepared: PreparedImage, bodies: np.ndarray) -> list[WorstBody]:
        """The errors that cost most, worst first."""
        table = merge_rows(self.overlaps(prepared), bodies)
        return [
            WorstBody(label, int((prepared.graph.sizes * (bodies == label)).argmax()), error, bits)
            for label, error, bits in worst_bodies(table, _WORST_LISTED + 1)
            if label
        ][:_WORST_LISTED]


def partners(history: History) -> np.ndarray:
    """``[k, 2]``: the bodies at each synapse's pre and post site; 0 where there is no cell."""
    return history.cells[history.synapse_nodes()]


def connections(sides: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of the connection table, strongest first, from the `partners`.

    A body's synapses onto itself count, as they often reveal a false merge.
    """
    pairs, counts = np.unique(sides[sides.all(axis=1)], axis=0, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    return {"pre": pairs[order, 0], "post": pairs[order, 1], "synapses": counts[order]}


def doubts_about_points(history: History) -> list[str]:
    """Sentences for the user about seeds that share a body, and synapses that connect nothing."""
    seeds, found = history.constraints.seeded, []
    if len(shared := seeds.sharing(history.cells)):
        labels = np.unique(history.cells[seeds.nodes[shared[:, 0]]])
        found.append(
            f"The seeds of two cells share a superpixel, or a body that is done, in body "
            f"{', '.join(map(str, labels))}. Cut that superpixel, or mark the body as not done."
        )
    if stray := int(np.count_nonzero(~partners(history).all(axis=1))):
        found.append(f"The connections leave out {stray:,} of the synapses: a site is in no cell.")
    return found
