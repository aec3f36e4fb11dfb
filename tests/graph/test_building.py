from collections import defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from napari_activeedge._work import limit_threads
from napari_activeedge.errors import InputError
from napari_activeedge.graph import (
    GRAPH_HALO,
    Graph,
    build_graph,
    combine_graphs,
    contract,
    recount,
)
from tests.graph.volumes import assert_same_graph, random_graph, random_volume


def faces_by_hand(labels, per_slice, bridge):
    """For each pair of labels, its faces as (position, axis, the two voxels sampled)."""
    faces = defaultdict(list)
    for here in np.argwhere(labels):
        for axis in range(per_slice, 3):
            step = np.eye(3, dtype=int)[axis]
            for gap in (1, 2, 3) if bridge else (1,):
                if here[axis] + gap >= labels.shape[axis]:
                    break
                a, b = labels[tuple(here)], labels[tuple(here + gap * step)]
                if b and b != a:
                    sampled = (0, 1) if gap == 1 else (1, gap - 1)
                    voxels = [here + offset * step for offset in sampled]
                    faces[min(a, b), max(a, b)].append((here, axis, voxels))
                if b:
                    break
    return dict(sorted(faces.items()))


def check_row(table, row, positions, voxels, channels):
    z, y, x = positions.T
    geometry = [len(z), *positions.sum(axis=0), z @ z, y @ y, x @ x, z @ y, z @ x, y @ x]
    assert table.sums[row, :10].tolist() == geometry
    values = [channel[tuple(voxels.T)].astype(int) for channel in channels.values()]
    assert table.sums[row, 13:].tolist() == [s for v in values for s in (v.sum(), v @ v)]
    bins = np.concatenate([np.bincount(v // 16, minlength=16) for v in values])
    assert table.histograms[row].tolist() == bins.tolist()
    assert table.boxes[row].tolist() == [*positions.min(axis=0), *positions.max(axis=0) + 1]
    assert tuple(table.points[row]) == min(map(tuple, positions))


@pytest.mark.parametrize("shape", [(4, 9, 11), (1, 12, 13), (7, 1, 9), (6, 7, 1), (2, 3, 150)])
@pytest.mark.parametrize(("per_slice", "bridge"), [(False, False), (True, False), (False, True)])
def test_statistics_match_a_count_by_hand(shape, per_slice, bridge):
    labels, channels = random_volume(sum(shape), shape, regions=9, background=0.25)
    graph = build_graph(labels, channels, per_slice=per_slice, bridge=bridge)
    faces = faces_by_hand(labels, per_slice, bridge)
    assert graph.edges.tolist() == [list(pair) for pair in faces]
    for row, found in enumerate(faces.values()):
        positions, axes, voxels = map(np.array, zip(*found, strict=True))
        check_row(graph.boundaries, row, positions, voxels.reshape(-1, 3), channels)
        assert graph.faces[row].tolist() == np.bincount(axes, minlength=3).tolist()
    for node in np.unique(labels[labels > 0]):
        voxels = np.argwhere(labels == node)
        check_row(graph.regions, node, voxels, voxels, channels)
    assert graph.sizes[0] == 0


def test_threads_do_not_change_the_graph():
    labels, channels = random_volume(0, (10, 20, 20), regions=300)
    labels, channels = np.tile(labels, (4, 4, 4)), {"c": np.tile(channels["image"], (4, 4, 4))}
    with limit_threads(1):
        alone = build_graph(labels, channels)
    with limit_threads(3):
        assert_same_graph(build_graph(labels, channels), alone)
    assert alone.n_edges > 1024  # the hash table has grown


@pytest.mark.parametrize("bridge", [False, True])
def test_blocks_add_up_to_the_whole(bridge):
    labels, channels = random_volume(1, background=0.2)
    blocks = []
    for origin in product(range(0, 5, 2), range(0, 12, 5), range(0, 14, 13)):
        core = [slice(0, length) for length in (2, 5, 13)]
        box = tuple(slice(o, o + c.stop + GRAPH_HALO) for o, c in zip(origin, core, strict=True))
        ids = np.union1d([0], labels[box])
        own = np.searchsorted(ids, labels[box]).astype(np.uint32)
        parts = {name: channel[box] for name, channel in channels.items()}
        blocks.append(build_graph(own, parts, ids=ids, origin=origin, core=core, bridge=bridge))
    whole = build_graph(labels, channels, bridge=bridge)
    assert_same_graph(combine_graphs(blocks), whole)
    assert_same_graph(combine_graphs(blocks, packed=True), whole)


def test_contraction_equals_measuring_the_merged_labels():
    labels, channels = random_volume(2)
    graph = build_graph(labels, channels)
    bodies = np.r_[0, np.random.default_rng(0).integers(1, 9, graph.n_nodes - 1)].astype(np.uint32)
    merged, rows = contract(graph, bodies)
    assert_same_graph(merged, build_graph(bodies[labels], channels, ids=graph.ids))
    np.testing.assert_array_equal(rows, merged.find(bodies[graph.edges]))


def test_a_cut_and_its_undoing_are_recounted_exactly():
    labels, channels = random_volume(3, (6, 30, 30), regions=60)
    graph = build_graph(labels, channels)
    node, new = int(graph.sizes.argmax()), graph.n_nodes
    low, high = graph.regions.boxes[node].reshape(2, 3)
    origin = np.maximum(low - GRAPH_HALO, 0)
    box = tuple(map(slice, origin, high + GRAPH_HALO))
    crop = {name: channel[box] for name, channel in channels.items()}
    cut = np.where((labels == node) & (np.arange(30) >= (low + high)[2] // 2), new, labels)
    both, ids = np.array([node, new]), np.arange(new + 1)
    parted, joined = (build_graph(v[box], crop, ids=ids, origin=origin) for v in (cut, labels))
    after = recount(graph, [(both, parted)], new + 1)
    assert_same_graph(after, build_graph(cut, channels))
    assert_same_graph(recount(after, [(both, joined)], new), graph)


def test_a_volume_without_boundaries_has_an_empty_graph():
    for value in (0, 1):
        labels = np.full((1, 3, 3), value, np.uint32)
        graph = build_graph(labels, {"membrane": np.zeros((1, 3, 3), np.uint8)})
        assert (graph.n_nodes, graph.n_edges) == (value + 1, 0)
        assert graph.find([[1, 2]]).tolist() == [-1]


def test_bad_voxels_are_refused():
    labels, channels = random_volume(0)
    with pytest.raises(InputError, match="shape"):
        build_graph(labels[1:], channels)
    with pytest.raises(InputError, match="uint32"):
        build_graph(labels.astype(float), channels)
    with pytest.raises(InputError, match="out of range"):
        build_graph(labels, channels, ids=np.arange(3))
    with pytest.raises(InputError, match="out of range"):
        build_graph(labels * np.uint32(2**27), channels)
    with pytest.raises(InputError, match="voxel size"):
        build_graph(labels, channels, voxel_size=(0, 1, 1))


def test_a_damaged_graph_never_reaches_a_kernel():
    graph = random_graph(0)
    assert_same_graph(Graph.from_arrays(graph.to_arrays()), graph)
    for damage in (
        {"edges": graph.edges + np.int32(graph.n_nodes)},
        {"edges": graph.edges[::-1].copy()},
        {"ids": graph.ids[:-1]},
        {"channels": ("membrane",)},
        {"extras": np.zeros((1, 1), np.float32)},
    ):
        with pytest.raises(InputError, match="damaged"):
            replace(graph, **damage)
