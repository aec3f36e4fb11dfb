"""What the decisions in force have done: the cut superpixels, the constraints and the points."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...graph import Graph
from ...pipeline import CutPart, PreparedImage
from .anchors import nodes_at
from .constraint_log import ConstraintLog
from .cuts import Parts, node_to_cut
from .points import Placement, Seeds, Synapses


class _MadeCut(NamedTuple):
    parts: Parts
    moved: CutPart
    #: The shape features of the node's boundaries before the cut, which cannot be recounted.
    extras: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Effects:
    """An immutable value, except for its label volume, which is too large to copy.

    `cut` and `uncut` change that shared volume in place. `show_cuts` restores it for this value.
    """

    prepared: PreparedImage
    constraints: ConstraintLog
    cuts: tuple[_MadeCut, ...] = ()
    seeds: Seeds = field(default_factory=Seeds)
    synapses: Synapses = field(default_factory=Synapses)

    @classmethod
    def of_nothing(cls, prepared: PreparedImage) -> "Effects":
        return cls(prepared, ConstraintLog.empty(prepared.graph.n_nodes))

    @property
    def n_nodes(self) -> int:
        """The number of nodes in the labels. The graph has fewer until it is `recounted`."""
        return len(self.constraints.groups)

    def nodes_at(self, points: np.ndarray) -> np.ndarray:
        return nodes_at(self.prepared.labels, points)

    def with_seeds(self, placements: tuple[Placement, ...]) -> "Effects":
        """Set the seeds from these placements, and look up the node under each."""
        seeds = Seeds(placements)
        log = replace(self.constraints, seeded=seeds.on(self.nodes_at(seeds.points)))
        return replace(self, seeds=seeds, constraints=log)

    def uncut_nodes(self) -> np.ndarray:
        """For each node, the one that it was part of before any cut."""
        nodes = np.arange(self.n_nodes, dtype=np.uint32)
        for cut in self.cuts:
            nodes[cut.moved.part] = nodes[cut.moved.node]
        return nodes

    def show_cuts(self) -> None:
        """Make the shared label volume show exactly the cuts in ``cuts``."""
        self.prepared.storage.show_cuts(self.prepared.labels, [cut.moved for cut in self.cuts])

    def cut(self, parts: Parts) -> "Effects":
        """Make the second part a new node, if the two fill a superpixel exactly.

        Only `recounted` updates the graph, so that one recount serves all the cuts of a project.
        """
        effects = self if self.prepared.graph.extras is None else self.recounted()
        graph, sizes = effects.prepared.graph, {}
        for made in effects._uncounted():
            sizes[made.moved.node], sizes[made.moved.part] = made.parts.sizes
        if not (node := node_to_cut(effects.prepared, parts, sizes)):
            return effects
        extras = None if graph.extras is None else graph.extras[_touching(graph, node)]
        moved = CutPart(parts.box, parts.sides == 2, node, self.n_nodes)
        effects = replace(effects, cuts=(*self.cuts, _MadeCut(parts, moved, extras)))
        effects.show_cuts()
        effects = replace(effects, constraints=self.constraints.after_cut(node, effects.nodes_at))
        return effects.with_seeds(self.seeds.placements)

    def uncut(self, parts: Parts) -> "Effects":
        """Reverse the latest `cut`, if it was made with these parts."""
        if not self.cuts or self.cuts[-1].parts is not parts:
            return self
        _, moved, extras_before = self.cuts[-1]
        effects = replace(
            self, constraints=self.constraints.before_cut(moved.node), cuts=self.cuts[:-1]
        )
        effects.show_cuts()
        prepared = self.prepared.recounted([(moved.box, [moved.node, moved.part])], moved.part)
        if (extras := prepared.graph.extras) is not None:
            extras = extras.copy()
            extras[_touching(prepared.graph, moved.node)] = extras_before
            prepared = replace(prepared, graph=replace(prepared.graph, extras=extras))
        return replace(effects, prepared=prepared).with_seeds(self.seeds.placements)

    def recounted(self) -> "Effects":
        """Update the graph for the cuts that it does not have yet."""
        moves = [(cut.moved.box, [cut.moved.node, cut.moved.part]) for cut in self._uncounted()]
        if not moves:
            return self
        return replace(self, prepared=self.prepared.recounted(moves, self.n_nodes))

    def _uncounted(self) -> tuple[_MadeCut, ...]:
        return self.cuts[len(self.cuts) - (self.n_nodes - self.prepared.graph.n_nodes) :]


def _touching(graph: Graph, node: int) -> np.ndarray:
    return (graph.edges == node).any(axis=1)
