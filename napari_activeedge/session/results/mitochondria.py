"""Single mitochondria, from the mitochondria channel of the probabilities, and their cells."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array

from ..._work import Progress
from ...agglomeration import components
from ...io.lazy import Box, ComputedArray
from ...io.writers import boxes
from ...pipeline import PreparedImage
from ...pipeline.steps import membrane_probability
from .measures import solid_labels

#: A piece is a mitochondrion if its mean probability is at least this. Vesicles and specks of
#: membrane pass the threshold of a half here and there, but never by much.
_SURE = 0.75
_TILE, _CHUNK = (32, 512, 512), (8, 256, 256)


@dataclass(frozen=True, eq=False)
class Mitochondria:
    """The mitochondria of one set of superpixels, numbered from 1."""

    labels: ComputedArray  #: uint32 (z, y, x): the number of the mitochondrion at each voxel
    overlaps: csr_array  #: the voxels that each mitochondrion shares with each node

    def cells(self, bodies: np.ndarray) -> np.ndarray:
        """For each mitochondrion, the body that holds most of it; 0 if that is no cell."""
        shared, shape = self.overlaps.tocoo(), (self.overlaps.shape[0], int(bodies.max()) + 1)
        return csr_array((shared.data, (shared.row, bodies[shared.col])), shape).argmax(axis=1)

    def of_bodies(self, bodies: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of mitochondria in the bodies with these labels, and their voxels."""
        cells, length = self.cells(bodies), int(bodies.max()) + 1
        voxels = np.bincount(cells, self.overlaps.sum(axis=1), length)
        return np.bincount(cells, minlength=length)[labels], voxels[labels]


def has_mitochondria(prepared: PreparedImage) -> bool:
    """Whether the probabilities have a channel for mitochondria."""
    return prepared.recipe.mito_channel is not None


def label_mitochondria(
    prepared: PreparedImage, progress: Progress, check: Callable[[], None]
) -> Mitochondria:
    """Label the mitochondria tile by tile, in compressed memory. ``check`` follows each tile."""
    import zarr

    shape = prepared.labels.shape
    pieces: Any = zarr.create_array({}, shape=shape, chunks=_CHUNK, dtype=np.uint32)
    neighbours = ndimage.generate_binary_structure(3, 1)
    neighbours[[0, 2]] &= not prepared.separate_slices
    totals: list[np.ndarray] = [np.zeros(1)]  # of the probability in each piece
    tiles, links, shares, count = list(boxes(shape, _TILE)), [], [], 1
    for done, box in enumerate(tiles):
        progress("Finding mitochondria", done, len(tiles))
        # A rim of one voxel overlaps the earlier tiles, and links their pieces to this one's.
        wide = tuple(slice(max(part.start - 1, 0), part.stop) for part in box)
        core = tuple(slice(int(part.start > 0), None) for part in box)
        nodes, probability = solid_labels(prepared, wide), _probability(prepared, wide)
        check()
        own, found = ndimage.label((probability > 0) & (nodes > 0), neighbours, np.uint32)
        totals.append(np.bincount(own[core].ravel(), probability[core].ravel(), found + 1)[1:])
        np.add(own, count - 1, out=own, where=own > 0, casting="unsafe")
        count += found
        earlier = pieces[wide]
        links.append(_counted_pairs(own[earlier > 0], earlier[earlier > 0]))
        pieces[box] = own = own[core]
        shares.append(_counted_pairs(own[own > 0], nodes[core][own > 0]))

    groups = components(count, np.hstack(links)[:2].T)
    piece, node, voxels = np.hstack(shares)
    sums = np.bincount(groups, np.concatenate(totals))
    sure = sums > 255 * _SURE * np.bincount(groups[piece], voxels, len(sums))
    numbers = (np.cumsum(sure) * sure).astype(np.uint32)[groups]
    kept = numbers[piece] > 0
    size = int(sure.sum()) + 1, prepared.graph.n_nodes
    overlaps = csr_array((voxels[kept], (numbers[piece[kept]], node[kept])), size)
    return Mitochondria(ComputedArray(shape, np.uint32, lambda box: numbers[pieces[box]]), overlaps)


def _probability(prepared: PreparedImage, box: Box) -> np.ndarray:
    """The probability of a mitochondrion, or 0 where cytoplasm or a membrane is likelier."""
    recipe, back = prepared.recipe, prepared.resampling.back
    maps = prepared.working.probabilities[back.source_box(box)]
    mitochondrion = back.smooth(maps[..., recipe.mito_channel], box)
    membrane = back.smooth(membrane_probability(recipe, maps), box)
    likeliest = mitochondrion > np.maximum(membrane, 127)
    return mitochondrion * (likeliest if prepared.gaps is None else likeliest & ~prepared.gaps[box])


def _counted_pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Three rows: the two members of each distinct pair, and how often the pair occurs."""
    keys, counts = np.unique(first.astype(np.int64) << 32 | second, return_counts=True)
    return np.array([keys >> 32, keys & 0xFFFFFFFF, counts])
