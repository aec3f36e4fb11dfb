"""Small random volumes and graphs for the tests of the kernels."""

from dataclasses import replace

import numpy as np

from napari_activeedge.graph import build_graph


def random_volume(seed, shape=(5, 12, 14), regions=30, background=0.05):
    """Voronoi cells with ragged borders and some background, and two channels of noise."""
    random = np.random.default_rng(seed)
    grid = np.indices(shape).reshape(3, -1).T
    centres = random.uniform(0, shape, (regions, 3))
    distance = np.linalg.norm(grid[:, None] - centres, axis=2)
    nearest = (distance + random.uniform(0, 0.7, distance.shape)).argmin(axis=1)
    nearest = np.unique(nearest, return_inverse=True)[1].reshape(shape)
    tones = random.integers(0, 160, (2, regions))
    channels = {
        name: (tone[nearest] + random.integers(0, 96, shape)).astype(np.uint8)
        for name, tone in zip(("membrane", "image"), tones, strict=True)
    }
    return ((nearest + 1) * (random.random(shape) >= background)).astype(np.uint32), channels


def random_graph(seed, **keywords):
    return build_graph(*random_volume(seed, **keywords))


def assert_same_graph(first, second):
    first, second = (
        replace(graph, boundaries=graph.boundaries.take(np.arange(graph.n_edges))).to_arrays()
        for graph in (first, second)
    )
    assert first.keys() == second.keys()
    for name, array in first.items():
        np.testing.assert_array_equal(array, second[name], err_msg=name)
