import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_activeedge.blockwise.grid import Grid, default_block_shape
from napari_activeedge.blockwise.seams import matching_pieces
from napari_activeedge.blockwise.tasks import counted_box

quick = settings(max_examples=60, deadline=None, derandomize=True)


def sides(most):
    return st.tuples(*[st.integers(1, most)] * 3)


@quick
@given(sides(9), sides(9))
def test_blocks_tile_the_volume_and_know_their_neighbours(shape, block_shape):
    grid = Grid(shape, block_shape)
    owner = np.full(shape, -1)
    for block in range(len(grid)):
        assert (owner[grid.core(block)] == -1).all()
        owner[grid.core(block)] = block
    assert owner.min() == 0
    for block in range(len(grid)):
        box = counted_box(grid, block, (0, 1, 1))
        assert list(grid.covering(box)) == np.unique(owner[box]).tolist()
        for axis, span in enumerate(grid.core(block)):
            voxel = [part.start for part in grid.core(block)]
            voxel[axis] = span.stop
            beyond = owner[tuple(voxel)] if span.stop < shape[axis] else None
            assert grid.next_along(block, axis) == beyond


@quick
@given(sides(3000), sides(600))
def test_no_chunk_is_shared_by_two_blocks(shape, block_shape):
    grid = Grid(shape, tuple(map(min, shape, block_shape)))
    for side, chunk, count in zip(grid.block_shape, grid.chunks, grid.counts, strict=True):
        assert count == 1 or side % chunk == 0


@quick
@given(sides(5000), st.booleans())
def test_default_blocks_are_neither_huge_nor_tiny(shape, per_slice):
    voxels = math.prod(default_block_shape(shape, per_slice))
    assert min(math.prod(shape), 2**21) <= voxels <= 1.6 * 2**24


def test_watersheds_that_disagree_never_join_two_superpixels_through_a_third():
    high, low = np.array([1, 1, 1, 1, 1, 2, 0]), np.array([5, 5, 5, 6, 6, 0, 7])
    assert matching_pieces(high, low, exact=False).tolist() == [[1, 5]]
    assert matching_pieces(high, low, exact=True).tolist() == [[1, 5], [1, 6]]
