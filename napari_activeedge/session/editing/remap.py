"""Carrying the user's work over to other superpixels of the same image."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...io import Volume, restarts_in_slices
from ...io.annotations import labels_at
from ...pipeline import PreparedImage
from .decisions import Decision, Done, Merge
from .effects import Effects
from .history import Entry, History
from .overlap import Correspondence

_LARGEST_ID = 2**22  # tables are as long as the largest label


def carry_over(
    old: History,
    prepared: PreparedImage,
    signed: bool,
    counted: csr_array | None,
    bodies: np.ndarray | None,
) -> History:
    """The decisions in force, on new superpixels. ``counted`` is as for `Correspondence`.

    The new nodes get these ``bodies``, or else bodies that look like those on show. The cuts are
    made first and become part of the superpixels, so that every mark finds the part that it means.
    To undo a carried decision, the user first undoes the change of superpixels.
    """
    cut, remade = cut_again(Effects.of_nothing(prepared), old.decisions, np.zeros(3, np.int32))
    prepared = prepared.storage.succeeding(old.prepared.storage, cut.prepared)
    onto = Correspondence(old.prepared, old.bodies, prepared, counted=None if remade else counted)
    entries = [
        Entry(
            entry.decision.carried(onto),
            snapshot=entry.snapshot,
            original=entry.original and entry.original.carried(onto),
        )
        for entry in old.entries[: old.cursor]
    ]
    history = History.replayed(prepared, signed, entries, len(entries))
    bodies = old.bodies[onto.parents] if bodies is None else bodies[cut.uncut_nodes()]
    bodies = bodies[history.effects.uncut_nodes()]
    orphans = bodies == 0
    orphans[0] = False
    bodies = np.where(orphans, bodies.max() + np.cumsum(orphans), bodies)
    return history.showing(bodies.astype(np.uint32))


def cut_again(
    effects: Effects, decisions: Iterable[Decision], corner: np.ndarray
) -> tuple[Effects, dict[Decision, Decision]]:
    """Cut other superpixels where these decisions cut theirs. Also returns the new cuts."""
    remade = {}
    for decision in decisions:
        if cut := decision.cut_again(effects.prepared, corner):
            effects, remade[decision] = cut.apply(effects).recounted(), cut
    return effects, remade


class Region(NamedTuple):
    """The work on a part of a volume, as it was at one time."""

    history: History
    prepared: PreparedImage  #: with a copy of the labels, which a later cut leaves alone
    corner: tuple[int, ...]  #: the part's first voxel


def carry_to_whole(region: Region, prepared: PreparedImage, signed: bool) -> History:
    """A history of the whole volume that holds the decisions made on a region of it.

    The cuts that are made again come first, so that every mark finds the part that it means.
    """
    history, old, corner = region
    cut, remade = cut_again(Effects.of_nothing(prepared), history.decisions, np.array(corner))
    onto = Correspondence(old, history.bodies, cut.prepared, corner)
    shared = (each for each in history.decisions if each.is_shared and each.kind != Done.kind)
    others = [decision.carried(onto) for decision in shared if decision not in remade]
    done = history.constraints.done_cells
    others += filter(None, (kept_from_region(body, old, onto, cut.prepared) for body in done))
    Effects.of_nothing(prepared).show_cuts()  # The history makes the cuts itself.
    entries = [Entry(decision) for decision in (*remade.values(), *others)]
    return History.replayed(prepared, signed, entries, len(entries))


def kept_from_region(
    body: np.ndarray, old: PreparedImage, onto: Correspondence, whole: PreparedImage
) -> Decision | None:
    """The decision that preserves, in the whole volume, a body that was done in the region.

    A body that the region's edge cuts off is only held together and apart from its neighbours, and
    may go on beyond.
    """
    graph, nodes = whole.graph, onto.covering_nodes(body)
    open_sides = np.append(onto.corner > 0, onto.corner + old.labels.shape < whole.labels.shape)
    open_sides[::3] &= not whole.separate_slices
    cut_off = (old.graph.regions.boxes[body] == (0, 0, 0, *old.labels.shape)) & open_sides
    if not cut_off.any() or not len(nodes):
        return Done("Kept a body done", old.graph.regions.points[body]).carried(onto)
    inside = np.isin(graph.edges, nodes)
    apart = graph.edges[(inside[:, 0] != inside[:, 1]) & graph.within(onto.parents > 0)]
    same = np.column_stack([nodes[:-1], nodes[1:]])
    if not len(same) + len(apart):
        return None
    return Merge.of(whole, "Kept a body as it was within the region", same, apart)


def given_bodies(prepared: PreparedImage, segmentation: Volume) -> np.ndarray:
    """The body of each node in a segmentation, under the user's own id where that can be kept."""
    points, depth = prepared.graph.regions.points, segmentation.grid[0]
    ids = labels_at(segmentation, points[1:])
    by_slice = depth > 1 and (prepared.separate_slices or restarts_in_slices(segmentation))
    keys = np.column_stack([points[1:, 0] * by_slice, np.unique(ids, return_inverse=True)[1]])
    numbers = np.unique(keys, axis=0, return_inverse=True)[1].ravel() + 1
    if 0 < ids.min() <= ids.max() < _LARGEST_ID and numbers.max() == keys[:, 1].max() + 1:
        numbers = ids
    else:
        why = "repeat from slice to slice" if by_slice else f"lie outside 1 to {_LARGEST_ID:,}"
        prepared.notes.append(f"The segmentation's ids {why}, so its bodies are numbered anew.")
    return np.concatenate([[0], numbers]).astype(np.uint32)
