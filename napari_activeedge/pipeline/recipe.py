"""Every choice between an image and its region graph, once made."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Protocol

import numpy as np

from .._work import Progress, silent
from ..checks import check_choice, check_flag, check_number, check_voxel_size
from ..errors import InputError
from ..graph.lines import FURTHEST_REACH
from ..io.units import UNITS
from ..learning.prior import FILTERS, NETWORK, PRIORS, WALLS
from ..pixels import CHANNEL_HALO, make_channels
from ..registry import MEMBRANE_SOURCES
from ..superpixels import SuperpixelSettings, superpixel_reach
from ..superpixels.watershed import RIDGE

#: Of the steps from raw voxels to the 8-bit image. Those of a released version never change.
VERSION = 3
#: Probability channels, beyond membrane and mitochondria, that describe a boundary.
MOST_EXTRAS = 4
#: The source of the predictor in a file that names none.
_FIRST_SOURCE = "scribbles"
_LATER_CORRECTIONS = ("mend_rims", "mend_seams", "align")


class Predictor(Protocol):
    """Makes class probabilities from the image alone, so that a model can carry it."""

    @property
    def classes(self) -> tuple[int, ...]:
        """The scribble value of each channel that it makes."""

    @property
    def halo(self) -> tuple[int, ...]:
        """How far along z, y and x the image matters to a voxel."""

    @property
    def stride(self) -> tuple[int, ...]:
        """A part of an image that starts at a multiple of this is predicted as in the whole."""

    def working_bytes(self, shape: Sequence[int]) -> float:
        """About what one thread needs to predict a box of this shape, besides image and maps."""

    def predict(
        self, image: np.ndarray, box: Sequence[slice] | None = None, progress: Progress = silent
    ) -> np.ndarray:
        """uint8 (z, y, x, class) for a box of a uint8 image."""

    def to_arrays(self) -> dict[str, np.ndarray]:
        """What its source's ``load`` reads."""


@dataclass(frozen=True)
class Recipe:
    """What a model must repeat on a new image. ``resolve_recipe`` makes one from ``Options``.

    Attributes
    ----------
    version
        3 also corrects stripes, grey curves, charging and blots, and 2 does not. 1 stretches the
        whole image between two values and corrects nothing.
    find_tissue, flatten
        Whether padding is sought and made background, and whether brightness is evened out.
    mend_rims, mend_seams, align
        Whether the padding's blended edge and the seams between tiles are mended, and whether
        sections that have slipped are moved back. A recipe that does not name them does none.
    slips
        The `tissue.Slip` of each section of this image that is moved back.
    lines
        How far (z, y, x) this image's given labels reach across the lines of 0 between them.
    scale, unit
        The real size of the voxels (z, y, x) that it works on, where that is known.
    binning
        How many voxels (z, y, x) are taken as one, where voxel sizes do not tell.
    grid
        The shape that this image was rescaled or aligned to, if it was.
    ridge
        How far the watershed raises the thin lines of a raw image.
    grain
        The `tissue.grain` of the image that it was made for.
    membranes, predictor_membranes
        Whether they are "dark" or "bright" in this image, and in the one the predictor learnt from.
    ndim
        2 or 3, as the image that it was made for.
    per_slice, link_slices
        Whether filters stay within a slice, and if so whether bodies may still cross slices.
    voxel_size
        (z, y, x). Only its proportions matter, and they may have been estimated from the image.
    image_channels, image_channel
        How many channels the image has, and the one used; None is their mean.
    probability_channels
        How many the probabilities have; 0 when there are none.
    membrane_channel, invert
        The channel that holds the membrane probability, and whether it is low on membranes.
    mito_channel, extra_channels
        Further channels of the probabilities that describe regions and boundaries.
    given_superpixels
        Whether the superpixels came from elsewhere, not from ``superpixels``.
    predictor, source
        What makes the probabilities, unless they came from elsewhere, and the name of its source.
    prior
        Which of the `PRIORS` scores the boundaries. That decides the graph's channels too.
    adapted
        The answers and edits that the built-in network had to learn from when it was last adapted.
    """

    ndim: int = 3
    per_slice: bool = False
    link_slices: bool = True
    voxel_size: tuple[float, ...] | None = None
    membranes: str = "dark"
    image_channels: int = 1
    image_channel: int | None = 0
    probability_channels: int = 0
    membrane_channel: int = 0
    invert: bool = False
    mito_channel: int | None = None
    extra_channels: tuple[int, ...] = ()
    superpixels: SuperpixelSettings = field(default_factory=SuperpixelSettings)
    given_superpixels: bool = False
    shape_features: bool = False
    predictor: Predictor | None = field(default=None, compare=False)
    source: str = _FIRST_SOURCE
    predictor_membranes: str = "dark"
    version: int = VERSION
    find_tissue: bool = True
    flatten: bool = True
    scale: tuple[float, ...] | None = None
    unit: str | None = None
    ridge: float = RIDGE
    binning: tuple[int, ...] = (1, 1, 1)
    grain: tuple[float, ...] = ()
    grid: tuple[int, ...] | None = None
    prior: str = FILTERS
    adapted: int = 0
    mend_rims: bool = True
    mend_seams: bool = True
    align: bool = True
    slips: tuple[tuple[int, ...], ...] = ()
    lines: tuple[int, ...] = (0, 0, 0)

    def __post_init__(self) -> None:
        for name in ("per_slice", "link_slices", "invert", "given_superpixels", "shape_features"):
            check_flag(self, name)
        for name in ("find_tissue", "flatten", *_LATER_CORRECTIONS):
            check_flag(self, name)
        check_choice(self, "prior", tuple(PRIORS))
        check_number(self, "adapted", 0, 2**31, whole=True)
        object.__setattr__(self, "slips", tuple(tuple(map(int, slip)) for slip in self.slips))
        if not all(len(slip) == 3 and slip[0] > 0 for slip in self.slips):
            raise InputError(f"'slips' must each be a section and a shift, not {self.slips}.")
        object.__setattr__(self, "lines", tuple(map(int, self.lines)))
        if len(self.lines) != 3 or not 0 <= min(self.lines) <= max(self.lines) <= FURTHEST_REACH:
            raise InputError(f"'lines' cannot be {self.lines}.")
        check_number(self, "version", 1, VERSION, whole=True)
        check_voxel_size(self, "scale")
        check_choice(self, "unit", (None, *UNITS))
        check_choice(self, "predictor_membranes", ("dark", "bright"))
        object.__setattr__(self, "grain", tuple(map(float, self.grain)))
        object.__setattr__(self, "binning", tuple(self.binning))
        if self.binning not in ((1, 1, 1), (1, 2, 2), (2, 2, 2)):
            raise InputError(f"'binning' cannot be {self.binning}.")
        if self.grid is not None:
            object.__setattr__(self, "grid", tuple(map(int, self.grid)))
            if len(self.grid) != 3 or min(self.grid) < 1:
                raise InputError(f"'grid' must be three lengths, not {self.grid}.")
        check_number(self, "ridge", 0, 100)
        check_number(self, "ndim", 2, 3, whole=True)
        check_voxel_size(self)
        check_choice(self, "membranes", ("dark", "bright"))
        check_number(self, "image_channels", 1, 10_000, whole=True)
        check_number(self, "image_channel", 0, self.image_channels - 1, whole=True, optional=True)
        check_number(self, "probability_channels", 0, 10_000, whole=True)
        count = self.probability_channels
        check_number(self, "mito_channel", 0, count - 1, whole=True, optional=True)
        check_number(self, "membrane_channel", 0, max(count - 1, 0), whole=True)
        extras = tuple(self.extra_channels)
        if len(extras) > MOST_EXTRAS or not all(type(c) is int and 0 <= c < count for c in extras):
            raise InputError(f"'extra_channels' must be among {count} channels, not {extras}.")
        object.__setattr__(self, "extra_channels", extras)
        if self.predictor and len(self.predictor.classes) != count:
            raise InputError(f"The pixel classifier does not make {count} channels.")

    @property
    def separate_slices(self) -> bool:
        """Whether each body lies within one slice."""
        return self.per_slice and not self.link_slices

    @property
    def pretrained(self) -> bool:
        """Whether the probabilities come from the built-in network, be it trained further."""
        return self.prior == NETWORK

    @property
    def with_relief(self) -> bool:
        """Whether the graph has the channel that shows faint walls."""
        return self.prior == WALLS

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the channels that the graph measures."""
        blank = np.zeros((1, 1, 1), np.uint8)
        membrane = blank if self.probability_channels else None
        mito = None if self.mito_channel is None else blank
        extra = [blank] * len(self.extra_channels)
        return tuple(
            make_channels(
                blank,
                membrane=membrane,
                mito=mito,
                extra=extra,
                smoothed_too=not self.pretrained,
                with_relief=self.with_relief,
            )
        )

    @property
    def map_halo(self) -> tuple[int, ...]:
        """How far (z, y, x) ``block_channels`` looks."""
        return 0 if self.per_slice else CHANNEL_HALO, CHANNEL_HALO, CHANNEL_HALO

    @property
    def superpixel_halo(self) -> tuple[int, ...]:
        """How far ``block_superpixels`` looks."""
        return superpixel_reach(self.superpixels, self.voxel_size)

    def to_json(self) -> dict[str, Any]:
        """Everything but the predictor, as plain values."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        predictor, source = values.pop("predictor"), values.pop("source")
        pixels = bool(predictor) and (source == _FIRST_SOURCE or source)
        return values | {"superpixels": asdict(self.superpixels), "pixels": pixels}

    def to_arrays(self) -> dict[str, np.ndarray]:
        """The predictor, if there is one."""
        return self.predictor.to_arrays() if self.predictor else {}

    @classmethod
    def from_json(
        cls, values: Mapping[str, Any], arrays: Mapping[str, np.ndarray] | None = None
    ) -> "Recipe":
        """Rebuild a recipe from what ``to_json`` and ``to_arrays`` gave, trusting neither."""
        try:
            chosen = {**values, "superpixels": SuperpixelSettings(**values["superpixels"])}
            chosen = dict.fromkeys(_LATER_CORRECTIONS, False) | chosen
            if "version" not in chosen:
                chosen |= {"version": 1, "find_tissue": False, "flatten": False}
                chosen["predictor_membranes"] = chosen.get("membranes", "dark")
            if "prior" not in chosen:  # Format 3 had two flags in its place.
                walls = chosen.pop("unfamiliar", False) and not chosen["probability_channels"]
                network = chosen.pop("pretrained", False)
                chosen["prior"] = NETWORK if network else WALLS if walls else FILTERS
            if pixels := chosen.pop("pixels"):
                source = chosen["source"] = _FIRST_SOURCE if pixels is True else pixels
                chosen["predictor"] = MEMBRANE_SOURCES.load(source).load(arrays or {})
            return cls(**chosen)
        except (AttributeError, KeyError, TypeError, OverflowError) as error:
            raise InputError(f"The saved settings are damaged ({error}).") from error
