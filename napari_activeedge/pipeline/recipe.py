"""Every choice between an image and its region graph, once made."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Annotated, Any, Protocol

import numpy as np
from pydantic import Field

from .._work import Progress, silent
from ..checks import Checked, VoxelSize, between, one_of
from ..errors import InputError
from ..graph.lines import FURTHEST_REACH
from ..io.units import UNITS
from ..learning.prior import FILTERS, NETWORK, PRIORS, WALLS
from ..pixels import CHANNEL_HALO, MITOCHONDRION
from ..registry import MEMBRANE_SOURCES
from ..superpixels import SuperpixelSettings
from ..superpixels.watershed import RIDGE

#: The version of the steps from raw voxels to the 8-bit image; a released one never changes.
#: 1 only stretches the grey values. 3 adds stripes, grey curves, charging and blots to 2,
#: and gives myelin superpixels of its own.
VERSION = 3
#: Probability channels, beyond membrane and mitochondria, that describe a boundary.
MOST_EXTRAS = 4
#: The source of the predictor in a file that names none.
_FIRST_SOURCE = "scribbles"
_LATER_CORRECTIONS = ("mend_rims", "mend_seams", "align")

Polarity = Annotated[str, one_of(("dark", "bright"))]
Channel = Annotated[int, between(0, 10_000)]
_THREE = Field(min_length=3, max_length=3)
_Length = Annotated[int, between(1, 2**63)]
_Reach = Annotated[int, between(0, FURTHEST_REACH)]


class Predictor(Protocol):
    """Makes class probabilities from the image alone, so that a model can carry it."""

    @property
    def classes(self) -> tuple[int, ...]:
        """The scribble value of each output channel."""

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
        """The arrays that the source's ``load`` reads."""


@dataclass(frozen=True)
class Recipe(Checked):
    """What a model must repeat on a new image. `resolve_recipe` makes one from `Options`."""

    ndim: Annotated[int, between(2, 3)] = 3  #: of the image that the recipe was made for
    per_slice: bool = False  #: whether filters stay within a slice
    link_slices: bool = True  #: whether bodies may cross slices all the same
    voxel_size: VoxelSize | None = None  #: (z, y, x); only proportions, which may be estimated
    membranes: Polarity = "dark"  #: in this image
    image_channels: Annotated[int, between(1, 10_000)] = 1
    image_channel: Channel | None = 0  #: the one that is used; None is the mean of all
    probability_channels: Channel = 0  #: how many; 0 without probabilities
    membrane_channel: Channel = 0
    invert: bool = False  #: whether that channel is low on membranes
    mito_channel: Channel | None = None
    extra_channels: tuple[Channel, ...] = ()  #: further ones that describe regions and boundaries
    superpixels: SuperpixelSettings = field(default_factory=SuperpixelSettings)
    given_superpixels: bool = False  #: whether they came from elsewhere instead
    shape_features: bool = False
    predictor: Predictor | None = field(default=None, compare=False)  #: unless a map is given
    source: str = _FIRST_SOURCE  #: of the predictor, among `MEMBRANE_SOURCES`
    predictor_membranes: Polarity = "dark"  #: in the image that the predictor learnt from
    version: Annotated[int, between(1, VERSION)] = VERSION
    find_tissue: bool = True  #: whether padding becomes background
    flatten: bool = True  #: whether brightness is evened out
    scale: VoxelSize | None = None  #: the real size of the voxels that are worked on, if known
    unit: Annotated[str, one_of(UNITS)] | None = None  #: of ``scale``
    ridge: Annotated[float, between(0, 100)] = RIDGE  #: how far the watershed raises thin lines
    #: How many voxels (z, y, x) are taken as one, where no voxel sizes decide the scale.
    binning: Annotated[tuple[int, ...], one_of([(1, 1, 1), (1, 2, 2), (2, 2, 2)])] = (1, 1, 1)
    grain: tuple[float, ...] = ()  #: the `tissue.appearance.grain` of the first image
    grid: Annotated[tuple[_Length, ...], _THREE] | None = None  #: after rescaling or aligning
    prior: Annotated[str, one_of(PRIORS)] = FILTERS  #: also decides the graph's channels
    adapted: Annotated[int, between(0, 2**31)] = 0  #: decisions at the last tuning; 1 for strokes
    mend_rims: bool = True  #: whether the padding's blended edge is mended
    mend_seams: bool = True  #: whether the seams between a montage's tiles are mended
    align: bool = True  #: whether shifted sections are moved back
    slips: tuple[Annotated[tuple[int, ...], _THREE], ...] = ()  #: each such `tissue.Slip`
    #: How far (z, y, x) this image's given labels reach across the lines of 0 between them.
    lines: Annotated[tuple[_Reach, ...], _THREE] = (0, 0, 0)

    def __post_init__(self) -> None:
        super().__post_init__()
        count, extras = self.probability_channels, self.extra_channels
        if any(slip[0] <= 0 for slip in self.slips):
            raise InputError(f"'slips' must each be a section and a shift, not {self.slips}.")
        if (self.image_channel or 0) >= self.image_channels:
            raise InputError(f"'image_channel' must be among {self.image_channels} channels.")
        used = [c for c in (self.membrane_channel or None, self.mito_channel) if c is not None]
        if len(extras) > MOST_EXTRAS or max((*used, *extras), default=-1) >= count:
            raise InputError(f"The channels in use must be among {count} channels.")
        if self.predictor and len(self.predictor.classes) != count:
            raise InputError(f"The pixel classifier does not make {count} channels.")

    def predicted_by(self, predictor: Predictor, source: str) -> "Recipe":
        """The recipe with a predictor's channels. Cytoplasm is left out: the others imply it."""
        classes = predictor.classes
        further = [channel for channel, value in enumerate(classes) if value > MITOCHONDRION]
        return replace(
            self,
            predictor=predictor,
            source=source,
            probability_channels=len(classes),
            membrane_channel=0,
            invert=False,
            mito_channel=classes.index(MITOCHONDRION) if MITOCHONDRION in classes else None,
            extra_channels=tuple(further[:MOST_EXTRAS]),
        )

    @property
    def separate_slices(self) -> bool:
        """Whether each body lies within one slice."""
        return self.per_slice and not self.link_slices

    @property
    def pretrained(self) -> bool:
        """Whether the built-in network, as shipped or tuned, makes the probabilities."""
        return self.prior == NETWORK

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the channels that the graph measures, as `make_channels` gives them."""
        smooth = bool(self.probability_channels) and not self.pretrained
        names = ["membrane", "image", "ridge"] + ["smooth"] * smooth
        names += ["relief"] * (self.prior == WALLS)  # the channel that shows faint walls
        names += ["mito"] * (self.mito_channel is not None)
        return *names, *(f"extra{i + 1}" for i in range(len(self.extra_channels)))

    @property
    def map_halo(self) -> tuple[int, ...]:
        """How far (z, y, x) ``channels_within`` looks."""
        return 0 if self.per_slice else CHANNEL_HALO, CHANNEL_HALO, CHANNEL_HALO

    def to_json(self) -> dict[str, Any]:
        """Everything but the predictor, as plain values."""
        values = dict(vars(self))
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
