"""What Neuroglancer shows of the bodies beside their voxels: names, sizes and meshes."""

import sys
from collections.abc import Callable, Iterator

import numpy as np

from ..._work import Progress
from ...io import Volume
from ...io.units import in_nanometres
from ...io.writers.precomputed import Segments
from ...messages import tell
from ..editing.choosing import each_body
from ..editing.history import History
from .measures import voxel_size
from .meshes import has_meshes, mesh_of
from .tables import names_of

#: The cells of the grid in each body. Every body gets a mesh, so they are kept small.
_MOST_CELLS = 50_000


def segments_of(
    history: History,
    bodies: np.ndarray,
    image: Volume,
    progress: Progress,
    check: Callable[[], None],
) -> Segments:
    """Describe the bodies for a precomputed volume. ``check`` is called after the last mesh."""
    prepared, members, names = history.prepared, dict(each_body(bodies)), names_of(history)
    sizes = np.bincount(bodies, prepared.sizes)[list(members)].astype(np.int64)

    def meshes() -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        sides = voxel_size(prepared) * in_nanometres(image.unit)
        for done, label in enumerate(members):
            progress("Making meshes", done, len(members))
            vertices, faces = mesh_of(prepared, members[label], _MOST_CELLS)
            # Neuroglancer counts from a voxel's corner.
            yield label, ((vertices + image.corner + 0.5) * sides)[:, ::-1], faces
        check()

    with_meshes = has_meshes(prepared) and sys.platform != "win32"
    if has_meshes(prepared) and not with_meshes:
        tell(["The meshes are left out: Windows forbids the colon that their names must have."])
    return Segments(
        labels=list(members),
        names=[names.get(label, f"body {label}") for label in members],
        voxels=sizes.tolist(),
        meshes=meshes() if with_meshes else None,
    )
