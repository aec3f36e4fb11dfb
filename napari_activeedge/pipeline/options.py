"""What the user asked for."""

from dataclasses import asdict, dataclass, field
from typing import Any

from ..superpixels import SuperpixelSettings
from ..superpixels.checks import check_choice, check_flag, check_number, check_voxel_size


@dataclass(frozen=True)
class Options:
    """How to read the inputs and make superpixels. None leaves a choice to the program.

    Attributes
    ----------
    per_slice
        Filter and make superpixels slice by slice. Chosen by itself for thick sections.
    link_slices
        With ``per_slice``: let bodies continue across slices. By default they do, unless
        ``per_slice`` was asked for.
    voxel_size, axes
        In place of what the files say.
    membranes
        ``"dark"`` (electron microscopy) or ``"bright"`` (fluorescence).
    membrane_channel, mito_channel
        Channels of the probabilities, counted from 0. Without probabilities,
        ``membrane_channel`` picks a channel of the image.
    invert
        Whether the probabilities are low on membranes.
    superpixels
        How to make superpixels when none are given.
    shape_features
        Describe each boundary by shape too, which takes another pass over the voxels.
    """

    per_slice: bool | None = None
    link_slices: bool | None = None
    voxel_size: tuple[float, ...] | None = None
    axes: str | None = None
    membranes: str | None = None
    membrane_channel: int | None = None
    mito_channel: int | None = None
    invert: bool | None = None
    superpixels: SuperpixelSettings = field(default_factory=SuperpixelSettings)
    shape_features: bool | None = None

    def __post_init__(self) -> None:
        for name in ("per_slice", "link_slices", "invert", "shape_features"):
            check_flag(self, name, optional=True)
        for name in ("membrane_channel", "mito_channel"):
            check_number(self, name, 0, 10_000, whole=True, optional=True)
        check_choice(self, "membranes", ("dark", "bright", None))
        check_voxel_size(self)

    def to_json(self) -> dict[str, Any]:
        """Plain values that ``from_json`` turns back into these options."""
        return asdict(self)

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Options":
        """The options that ``to_json`` described."""
        settings = SuperpixelSettings(**values.get("superpixels", {}))
        plain = {name: value for name, value in values.items() if name != "superpixels"}
        return cls(**plain, superpixels=settings)
