"""What a network is to learn: for each voxel whether it is membrane, and how sure that is."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..graph import Graph, pair_keys
from ..pixels import MEMBRANE
from ..pixels.tiles import neighbours

#: The weights of strokes, of the user's decisions, and of confident parts of a preview or a map.
PAINTED, TOLD, BELIEVED = 10, 4, 1
#: A border between two bodies is taught as membrane from this score on. Below it most are false,
#: and a network that learns them draws them again.
_MEMBRANE_FROM = 0.65
#: A boundary within a body is taught as cytoplasm up to this score. High scores there are
#: mostly the edges of organelles, which the network must learn to ignore.
_CYTOPLASM_UP_TO = 0.8


@dataclass(frozen=True, eq=False)
class Lessons:
    """Two volumes (z, y, x), filled in from the least certain source to the most."""

    membrane: np.ndarray  #: bool
    weight: np.ndarray  #: uint8; 0 where nothing is known
    flat: bool  #: whether sections are taken one by one

    @classmethod
    def blank(cls, shape: tuple[int, ...], flat: bool) -> "Lessons":
        return cls(np.zeros(shape, bool), np.zeros(shape, np.uint8), flat or shape[0] == 1)

    @property
    def has_both_classes(self) -> bool:
        taught = self.membrane[self.weight > 0]
        return bool(taught.any() and not taught.all())

    def add_map(self, membrane: np.ndarray) -> None:
        """Teach a uint8 map where it is sure. From thin strokes alone, a network loses the rest."""
        self.membrane[...] = membrane > 127
        self.weight[(membrane < 64) | (membrane > 160)] = BELIEVED

    def add_preview(
        self,
        labels: np.ndarray,
        graph: Graph,
        bodies: np.ndarray,
        scores: np.ndarray,
        told: np.ndarray,
    ) -> None:
        """Teach the bodies, unless uncertain or 0. ``told`` marks the decided boundaries."""
        apart = graph.apart(bodies)
        # Two bodies are told apart by their whole boundary, whatever one piece of it scores.
        whole = np.unique(pair_keys(bodies[graph.edges]), return_inverse=True)[1]
        mean = (np.bincount(whole, scores * graph.areas) / np.bincount(whole, graph.areas))[whole]
        told = told | (apart & (np.bincount(whole, told) > 0)[whole])
        sure = told | np.where(apart, mean > _MEMBRANE_FROM, scores < _CYTOPLASM_UP_TO)
        # For each boundary and then each voxel, as bits: 1 apart, 2 uncertain, 4 decided.
        kinds = np.append(apart * 1 + ~sure * 2 + told * 4, 0).astype(np.uint8)
        marks = np.zeros(labels.shape, np.uint8)
        for before, after in neighbours(self.flat):
            faces = labels[before] != labels[after]
            kind = kinds[graph.find(np.column_stack([labels[before][faces], labels[after][faces]]))]
            marks[before][faces] |= kind
            marks[after][faces] |= kind
        self.membrane[...] = self._widened(marks & 1 > 0)
        self.weight[...] = np.where(self._widened(marks & 4 > 0, 2), TOLD, BELIEVED)
        self.weight[self._widened(marks & 2 > 0, 1) | (bodies == 0)[labels]] = 0

    def add_cells(self, cells: np.ndarray, dark: np.ndarray) -> None:
        """Teach traced cells, 0 being unknown. ``dark`` marks what is stained like a membrane."""
        if not cells.any():
            return
        sections = np.flatnonzero(cells.any(axis=(1, 2)))
        # One traced section says nothing about the next, even where voxels are cubes.
        alone = self.flat or len(sections) < 0.5 * (np.ptp(sections) + 1) or len(sections) < 8
        for run in sections[:, None] if alone else [sections]:
            slab = slice(run[0], run[-1] + 1)
            (box,) = ndimage.find_objects((cells[slab] != 0).view(np.uint8))
            box = (slab, *box[1:])
            part, outline = cells[box], np.zeros(cells[box].shape, bool)
            for before, after in neighbours(self.flat):
                faces = part[before] != part[after]
                outline[before] |= faces
                outline[after] |= faces
            outline = self._widened(outline)
            known = (part != 0) | outline
            if known.mean() > 0.7:  # what dense tracing leaves out is myelin and the like
                outline |= (part == 0) & dark[box]
                known |= outline
            np.copyto(self.membrane[box], outline, where=known)
            self.weight[box][known] = TOLD

    def add_strokes(self, strokes: np.ndarray) -> None:
        """Teach the pixel classifier's strokes. Whatever is not membrane lies within a cell."""
        painted = strokes > 0
        self.membrane[painted], self.weight[painted] = strokes[painted] == MEMBRANE, PAINTED

    def _widened(self, mask: np.ndarray, more: int = 0) -> np.ndarray:
        """Sections have finer pixels than volumes have voxels, so their membranes are wider."""
        for _ in range(self.flat + more):
            narrow = mask.copy()
            for before, after in neighbours(self.flat):
                mask[before] |= narrow[after]
                mask[after] |= narrow[before]
        return mask
