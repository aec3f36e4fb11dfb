"""Where the voxels of a prepared image are kept: in memory, unless a subclass says otherwise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._work import Progress, silent
from ...errors import InputError
from ...io.lazy import Box


@dataclass(frozen=True, eq=False)
class CutPart:
    """The voxels that ``mask`` marks in ``box`` have left ``node`` to become the node ``part``."""

    box: Box
    mask: np.ndarray
    node: int
    part: int


class Storage:
    """Voxels in memory. `VoxelStore` overrides all that differs for work in blocks.

    Each set of superpixels has its own storage. A cut keeps the storage and changes the labels in
    place, because a copy would take time in proportion to the volume.
    """

    #: Whether reading a voxel may wait for the disk, and the whole volume may not fit in memory.
    on_disk = False
    #: Whether other superpixels can be made for the same image.
    can_recompute = True
    #: Goes up before the labels change, so that a worker can tell that they changed as it read.
    version = 0

    def __init__(self) -> None:
        self._maybe_shown: Sequence[CutPart] = ()
        self._surely_shown = 0

    def show_cuts(self, labels: Any, cuts: Sequence[CutPart]) -> None:
        """Make ``labels`` show these cuts and no others, even if the last call was interrupted."""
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
        """Raise an `InputError` that starts with ``needs``, unless `can_recompute`."""
        if not self.can_recompute:
            raise InputError(
                f"{needs} the image in memory, and this project works in blocks. Do that on a "
                "region, apply its model to the whole volume, and import these answers there."
            )

    def succeeding(self, earlier: "Storage", prepared: Any) -> Any:
        """This storage's `PreparedImage`, ready to replace the ``earlier`` superpixels.

        The cuts that its labels show become part of its superpixels.
        """
        return replace(prepared, storage=Storage())

    def reference(self) -> dict[str, Any] | None:
        """The values that a project saves in place of the voxels; None if it must save those."""
        return None

    def numbers_at(self, labels: Any, points: np.ndarray) -> np.ndarray | None:
        """The stored labels at some voxels, if a project must save them to open quickly."""
        return None

    def holds(self, path: Path) -> bool:
        """Whether ``path`` lies in the folder of the voxels."""
        return False

    def copy_to(self, folder: Path, progress: Progress = silent) -> None:
        """Make sure that ``folder`` holds the files of the voxels, if they have any."""

    def move_to(self, folder: Path) -> None:
        """`copy_to` a folder, and read from there from now on."""
