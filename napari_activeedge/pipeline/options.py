"""What the user asked for."""

import os
from dataclasses import asdict, dataclass, field
from typing import Annotated, Any

from ..checks import Checked, VoxelSize, between, one_of
from ..errors import InputError
from ..io.units import UNITS, unit_symbol
from ..messages import Message, Option
from ..registry import DEVICES
from ..superpixels import SuperpixelSettings
from .recipe import Channel, Polarity

#: Options that belong to one run on one machine.
_NEVER_SAVED = {"trust_model": None, "device": None}
_AnyId = Annotated[int, between(-(2**63), 2**64 - 1)]


@dataclass(frozen=True)
class Options(Checked):
    """How to read the inputs and make superpixels. None leaves a choice to the program.

    Parameters
    ----------
    per_slice : bool, optional
        Filter and make superpixels slice by slice. The default for thick sections.
    link_slices : bool, optional
        With ``per_slice``: let bodies continue across slices. By default they do, unless
        ``per_slice`` was asked for.
    voxel_size : tuple of float, optional
        (z, y, x) or (y, x), in place of what the file says.
    axes : str, optional
        The stored order of the image's axes, in place of what the file says.
    membranes : {"dark", "bright"}, optional
        Dark in electron microscopy, bright in fluorescence.
    membrane_channel, mito_channel : int, optional
        Channels of the probabilities, counted from 0. Without probabilities,
        ``membrane_channel`` picks a channel of the image.
    invert : bool, optional
        Whether the probabilities are low on membranes.
    superpixels : SuperpixelSettings
        How to make superpixels when none are given.
    shape_features : bool, optional
        Describe each boundary by shape too, which takes another pass over the voxels.
    find_tissue : bool, optional
        Make padding, data bars and blank sections background, and mend the padding's blended edge.
        On, unless a model says otherwise.
    flatten : bool, optional
        Even out brightness and contrast, between sections, across the field and in the seams
        between tiles. On, unless a model says otherwise.
    rescale : bool, optional
        Apply a model at the voxel size that it was trained at, where both are known, and bin a
        raw image whose membranes are very wide. On, unless a model says otherwise.
    network : bool, optional
        Train the built-in network further: on a truth, on traced cells, and in `simulate` on the
        answers. By default it only adapts to the answers on sections, and with False it does not.
    membrane_model : str or path, optional
        A bioimage.io package (folder, zip or YAML) that makes the probabilities.
    trust_model : bool, optional
        Let that package run its own Python code and pickles. Never saved.
    unit : str, optional
        The unit of ``voxel_size``, such as "nm" or "um".
    pretrained : bool, optional
        Find the membranes with the built-in network. By default it is used where no map is given
        and it knows the kind of image. False uses filters, and True uses it on any image.
    device : {"cpu", "cuda", "mps"}, optional
        Where a package or an earlier release's U-Net runs; by default the best that there is. If
        that fails, the CPU takes over. The built-in network runs on the CPU. Never saved.
    align : bool, optional
        Link bodies across sections that are shifted by many pixels. On, unless a model says
        otherwise. The result stays in the image's own frame.
    unlabelled : int, optional
        The id that means "not labelled" in a truth, besides 0. By default that is -1 or the largest
        value of its type. With 0, every other id is a cell.

    Raises
    ------
    InputError
        If a field has the wrong type or is out of range.
    """

    per_slice: bool | None = None
    link_slices: bool | None = None
    voxel_size: VoxelSize | None = None
    unit: str | None = field(default=None, kw_only=True)
    axes: str | None = None
    membranes: Polarity | None = None
    membrane_channel: Channel | None = None
    mito_channel: Channel | None = None
    invert: bool | None = None
    superpixels: SuperpixelSettings = field(default_factory=SuperpixelSettings)
    shape_features: bool | None = None
    find_tissue: bool | None = None
    flatten: bool | None = None
    rescale: bool | None = None
    network: bool | None = None
    membrane_model: str | None = None
    trust_model: bool | None = None
    pretrained: bool | None = field(default=None, kw_only=True)
    device: Annotated[str, one_of(DEVICES)] | None = field(default=None, kw_only=True)
    align: bool | None = field(default=None, kw_only=True)
    unlabelled: _AnyId | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.membrane_model, os.PathLike):
            object.__setattr__(self, "membrane_model", os.fspath(self.membrane_model))
        super().__post_init__()
        if self.unit is not None:
            if self.voxel_size is None or not (symbol := unit_symbol(self.unit)):
                wanted = f" takes a unit of length: one of {', '.join(UNITS)}."
                text = f"The unit is {self.unit!r}. Only "
                raise InputError(Message(text, Option("voxel_size"), wanted))
            object.__setattr__(self, "unit", symbol)

    def to_json(self) -> dict[str, Any]:
        """Describe the options in plain values.

        Returns
        -------
        dict
            What `from_json` takes.
        """
        return asdict(self) | _NEVER_SAVED

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Options":
        """Rebuild options from plain values.

        Parameters
        ----------
        values : dict
            What `to_json` gave.

        Returns
        -------
        Options
            The same options.

        Raises
        ------
        InputError
            If a value is out of range.
        """
        # Work that was saved before the built-in network and aligning goes on without them.
        values = {"pretrained": False, "align": False, **values, **_NEVER_SAVED}
        values["superpixels"] = SuperpixelSettings(**values.get("superpixels", {}))
        return cls(**values)
