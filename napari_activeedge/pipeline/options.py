"""What the user asked for."""

import os
from dataclasses import asdict, dataclass, field
from typing import Any

from ..checks import check_choice, check_flag, check_number, check_voxel_size
from ..errors import InputError
from ..io.units import UNITS, unit_symbol
from ..messages import Message, Option
from ..registry import DEVICES
from ..superpixels import SuperpixelSettings

#: These belong to one run on one machine.
_NEVER_SAVED = {"trust_model": None, "device": None}


@dataclass(frozen=True)
class Options:
    """How to read the inputs and make superpixels. None leaves a choice to the program.

    Parameters
    ----------
    per_slice : bool, optional
        Filter and make superpixels slice by slice. Chosen by itself for thick sections.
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
        between tiles. Likewise on.
    rescale : bool, optional
        Apply a model at the voxel size that it was trained at, where both are known, and bin a
        raw image whose membranes are very wide. Likewise on.
    network : bool, optional
        Train the network for the membranes, on a truth, on traced cells, and in `simulate` on the
        answers. By default the built-in network only adapts to the answers on sections, and with
        False it does not. Training any other network needs PyTorch.
    membrane_model : str or path, optional
        A bioimage.io package (folder, zip or YAML) that makes the probabilities.
    trust_model : bool, optional
        Let that package run its own Python code and pickles. It is never saved.
    unit : str, optional
        That of ``voxel_size``, such as "nm" or "um".
    pretrained : bool, optional
        Find the membranes with the built-in network. By default it is used where no map is given
        and it knows the kind of image. False uses filters, and True uses it on any image.
    device : {"cpu", "cuda", "mps"}, optional
        Where PyTorch works; by default the best that there is. If that fails, the CPU takes over.
        The built-in network is applied on the CPU. It is never saved.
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
    voxel_size: tuple[float, ...] | None = None
    unit: str | None = field(default=None, kw_only=True)
    axes: str | None = None
    membranes: str | None = None
    membrane_channel: int | None = None
    mito_channel: int | None = None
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
    device: str | None = field(default=None, kw_only=True)
    align: bool | None = field(default=None, kw_only=True)
    unlabelled: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        switches = "find_tissue", "flatten", "rescale", "network", "trust_model", "pretrained"
        if self.membrane_model is not None:
            if not isinstance(self.membrane_model, str | os.PathLike):
                raise InputError(
                    Message(Option("membrane_model"), " must be the path of a package.")
                )
            object.__setattr__(self, "membrane_model", os.fspath(self.membrane_model))
        for name in ("per_slice", "link_slices", "invert", "shape_features", "align", *switches):
            check_flag(self, name, optional=True)
        for name in ("membrane_channel", "mito_channel"):
            check_number(self, name, 0, 10_000, whole=True, optional=True)
        check_number(self, "unlabelled", -(2**63), 2**64 - 1, whole=True, optional=True)
        check_choice(self, "membranes", ("dark", "bright", None))
        check_choice(self, "device", (*DEVICES, None))
        check_voxel_size(self)
        if self.unit is not None:
            if self.voxel_size is None or not (symbol := unit_symbol(self.unit)):
                wanted = f" takes a unit of length: one of {', '.join(UNITS)}."
                raise InputError(
                    Message(f"The unit is {self.unit!r}. Only ", Option("voxel_size"), wanted)
                )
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
        settings = SuperpixelSettings(**values.get("superpixels", {}))
        plain = {name: value for name, value in values.items() if name != "superpixels"}
        plain.setdefault("pretrained", False)  # work from before there was one goes on without
        plain.setdefault("align", False)
        return cls(**plain | _NEVER_SAVED, superpixels=settings)
