"""Weighing errors by the synapses that they misplace, as NeuroProof does."""

import numpy as np

from ..agglomeration.running import Dendrogram
from ..graph import Graph

#: The share of the weight that stays with the volume: a piece without a synapse may lead to some.
_OF_VOLUME = 0.1


def synapse_weights(graph: Graph, sites: np.ndarray) -> np.ndarray | None:
    """What each node counts for in place of its voxels, given the nodes of all synaptic sites.

    The weights add up to the volume. None if no site lies in a superpixel.
    """
    counts = np.bincount(sites[sites > 0], minlength=graph.n_nodes)
    if not counts.any():
        return None
    return _OF_VOLUME * graph.sizes + (1 - _OF_VOLUME) * graph.sizes.sum() * counts / counts.sum()


def weights_of_smaller(graph: Graph, tree: Dendrogram, weights: np.ndarray) -> np.ndarray:
    """For each merge of a tree, the weight of that one of its two parts which has fewer voxels."""
    parents = list(range(graph.n_nodes))
    voxels, totals, found = graph.sizes.tolist(), weights.tolist(), []

    def root(node: int) -> int:
        while parents[node] != node:
            node = parents[node]
        return node

    for ends in graph.edges[tree.dissolved].tolist():
        smaller, larger = sorted(map(root, ends), key=voxels.__getitem__)
        found.append(totals[smaller])
        parents[smaller] = larger
        voxels[larger] += voxels[smaller]
        totals[larger] += totals[smaller]
    return np.array(found)
