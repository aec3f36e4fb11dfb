"""The volumes that a user gives, opened but not yet read."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..io import Volume, as_volume, merge_affinities
from ..io.memory import shape_text
from .options import Options


@dataclass(frozen=True)
class Inputs:
    """An image and what goes with it, all on one grid."""

    image: Volume
    superpixels: Volume | None = None
    probabilities: Volume | None = None
    scribbles: Volume | None = None
    mask: Volume | None = None

    @property
    def notes(self) -> list[str]:
        """What the readers had to say."""
        return [note for volume in vars(self).values() if volume for note in volume.notes]


def open_inputs(
    image: Any,
    *,
    superpixels: Any = None,
    probabilities: Any = None,
    scribbles: Any = None,
    mask: Any = None,
    options: Options | None = None,
) -> Inputs:
    """Open arrays, volumes or paths, and check that their shapes agree."""
    options = options or Options()
    picture = as_volume(image, axes=options.axes, voxel_size=options.voxel_size)

    def beside(source: Any, name: str, role: Any = "labels") -> Volume | None:
        if source is None:
            return None
        volume = as_volume(source, role=role, like=picture)
        if volume.grid != picture.grid:
            theirs, ours = (shape_text(v.shape[: v.ndim]) for v in (volume, picture))
            raise InputError(
                f"The shape of the {name} is {theirs}, but that of the image is {ours}. "
                "They must cover the same voxels."
            )
        return volume

    maps = beside(probabilities, "probabilities", "probabilities")
    if maps and options.membrane_channel is None and options.mito_channel is None:
        maps = merge_affinities(maps)
    return Inputs(
        picture,
        beside(superpixels, "superpixels"),
        maps,
        beside(scribbles, "scribbles"),
        beside(mask, "mask"),
    )
