"""Where the voxels of a prepared image are kept: in memory, or in blocks on disk."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._work import Progress, silent
from ...io.lazy import Box


@dataclass(frozen=True, eq=False)
class CutPart:
    """The voxels that ``mask`` marks in ``box`` have left ``node`` to become the node ``part``."""

    box: Box
    mask: np.ndarray
    node: int
    part: int


class Storage(ABC):
    """All that differs between work in memory and work in blocks.

    Each set of superpixels has its own storage, which cuts leave in place.

    Attributes
    ----------
    version
        Goes up before the labels change, so that a worker can tell that it read a mixture.
    """

    #: Whether reading a voxel may wait for the disk, and the whole volume may not fit in memory.
    on_disk: bool
    #: Whether other superpixels can be made for the same image.
    can_recompute: bool
    version = 0

    @abstractmethod
    def show_cuts(self, labels: Any, cuts: Sequence[CutPart]) -> None:
        """Make ``labels`` show these cuts and no others, even if the last call was interrupted."""

    @abstractmethod
    def require_recompute(self, needs: str) -> None:
        """Raise an `InputError` that starts with ``needs``, unless `can_recompute`."""

    @abstractmethod
    def succeeding(self, earlier: "Storage", prepared: Any) -> Any:
        """This storage's `PreparedImage`, ready to take the place of ``earlier`` superpixels.

        The cuts that it shows become part of its superpixels.
        """

    @abstractmethod
    def reference(self) -> dict[str, Any] | None:
        """What a project notes in place of the voxels; None if it must hold them itself."""

    @abstractmethod
    def numbers_at(self, labels: Any, points: np.ndarray) -> np.ndarray | None:
        """What a project notes about some voxels, so that opening it need not read them."""

    @abstractmethod
    def holds(self, path: Path) -> bool:
        """Whether a file at this path would lie among the voxels' own."""

    @abstractmethod
    def copy_to(self, folder: Path, progress: Progress = silent) -> None:
        """Make sure that ``folder`` holds the files of the voxels, if they have any."""

    @abstractmethod
    def move_to(self, folder: Path) -> None:
        """`copy_to` a folder, and read from there from now on."""


class InMemory(Storage):
    """Arrays. Cuts change the labels in place, as a copy would cost by the size of the volume."""

    on_disk, can_recompute = False, True

    def __init__(self) -> None:
        self._maybe_shown: Sequence[CutPart] = ()
        self._surely_shown = 0

    def show_cuts(self, labels: Any, cuts: Sequence[CutPart]) -> None:
        shown, kept = self._maybe_shown, min(self._surely_shown, len(cuts))
        while kept and shown[kept - 1] is not cuts[kept - 1]:
            kept -= 1
        if kept == len(shown) == len(cuts):
            return
        self._surely_shown = kept
        self.version += 1
        for cut in reversed(shown[kept:]):
            labels[cut.box][cut.mask] = cut.node
        self._maybe_shown = cuts
        for cut in cuts[kept:]:
            labels[cut.box][cut.mask] = cut.part
        self._surely_shown = len(cuts)

    def require_recompute(self, needs: str) -> None:
        pass

    def succeeding(self, earlier: Storage, prepared: Any) -> Any:
        return replace(prepared, storage=InMemory())

    def reference(self) -> None:
        return None

    def numbers_at(self, labels: Any, points: np.ndarray) -> None:
        return None

    def holds(self, path: Path) -> bool:
        return False

    def copy_to(self, folder: Path, progress: Progress = silent) -> None:
        pass

    def move_to(self, folder: Path) -> None:
        pass
