"""A random forest that learns membrane, cytoplasm and more from a few strokes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._work import Progress, map_threads, silent, thread_count
from ..checks import require_intact
from ..errors import InputError
from ..forest import Forest, fit_forest
from .bank import FilterBank
from .filters import filter_spacing, filtered_axes
from .tiles import Box, box_shape, clip, predict_in_tiles, tiles, whole

#: Scribble values with a meaning. Higher values are further classes.
MEMBRANE, CYTOPLASM, MITOCHONDRION = 1, 2, 3
MAX_CLASSES = 16

TREES, DEPTH, LEAF, TRIED = 32, 16, 3, 0.35
#: A boundary in 3-D averages so many voxels that more trees tell true from false no better.
_TREES_IN_3D = 12
_GAIN, _OFFSET = 0.12, 10.0  # deviations of the logarithm of contrast, and of brightness
_MAX_EXAMPLES = 20_000  # of each class; dense labels teach no more than this many
_MAX_SCALE = 32.0
_TILE_BYTES = 100e6  # of the features of one tile
_require = partial(require_intact, "pixel classifier")


@dataclass(frozen=True, eq=False)
class PixelClassifier:
    """A filter bank and a forest. ``classes`` holds the scribble value of each output channel."""

    bank: FilterBank
    forest: Forest
    classes: tuple[int, ...]

    stride = (1, 1, 1)

    def __post_init__(self) -> None:
        sizes = self.forest.n_features, self.forest.n_classes
        _require(sizes == (self.bank.n_features, len(self.classes)), "its forest does not fit it")

    @property
    def halo(self) -> tuple[int, ...]:
        return self.bank.halo

    def working_bytes(self, shape: Sequence[int]) -> float:
        return _TILE_BYTES

    def predict(
        self, image: np.ndarray, box: Sequence[slice] | None = None, progress: Progress = silent
    ) -> np.ndarray:
        """Probabilities from 0 to 255, as uint8 (z, y, x, class), for a box of a uint8 image."""

        def predict_tile(tile: Box) -> np.ndarray:
            shares = self.forest.predict(self.bank.features(image, tile).T)
            return (shares * 255 + 0.5).reshape(*box_shape(tile), -1)

        region = clip(box, image.shape)
        largest = _tile_shape(self.bank, region)
        return predict_in_tiles(predict_tile, region, largest, len(self.classes), progress)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return self.forest.to_arrays() | {
            "spacing": np.array(self.bank.spacing, np.float64),
            "scales": np.array(self.bank.scales, np.float64),
            "textures": np.array(self.bank.textures, np.float64),
            "classes": np.array(self.classes, np.int64),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "PixelClassifier":
        """Rebuild a classifier from untrusted arrays."""

        def numbers(name: str, kind: str, low: float, high: float) -> tuple:
            array = arrays.get(name, np.empty(0))
            listed = array.ndim == 1 and 0 < len(array) <= MAX_CLASSES and array.dtype.kind == kind
            _require(listed and np.all((array >= low) & (array <= high)), f"'{name}' is invalid")
            return tuple(array.tolist())

        spacing = numbers("spacing", "f", 1, np.inf)
        _require(len(spacing) == 3 and np.isfinite(spacing[1:]).all(), "'spacing' is invalid")
        scales, textures = (numbers(name, "f", 0.1, _MAX_SCALE) for name in ("scales", "textures"))
        forest, classes = Forest.from_arrays(arrays), numbers("classes", "i", 1, np.inf)
        _require(classes[0] == MEMBRANE, "it has no membrane class")
        return cls(FilterBank(spacing, scales, textures), forest, classes)


def train_pixels(
    image: np.ndarray,
    scribbles: np.ndarray,
    *,
    voxel_size: Sequence[float] | None = None,
    per_slice: bool = False,
    seed: int = 0,
    progress: Progress = silent,
) -> PixelClassifier:
    """Learn from the voxels of ``image`` (uint8; z, y, x) that ``scribbles`` marks.

    Scribble values are 1 for membrane, 2 for cytoplasm, 3 for mitochondrion, higher for further
    classes and 0 where nothing is painted. Filters run only around the strokes.
    """
    points, values = painted_examples(scribbles, image.shape, seed)
    classes = tuple(np.unique(values).tolist())
    lacking = ["membrane (value 1)"] * (MEMBRANE not in classes)
    if lacking := lacking + ["cytoplasm (value 2)"] * (max(classes, default=0) <= MEMBRANE):
        text = "Without the built-in network, the strokes must show both membrane and cytoplasm."
        raise InputError(f"Paint some {' and some '.join(lacking)}. {text}")
    bank = FilterBank.default(filter_spacing(voxel_size, per_slice or len(image) == 1))
    rows, values = np.tile(features_at(bank, image, points, progress), (2, 1)), np.tile(values, 2)
    progress("Training the pixel classifier", 0, 1)
    # Strokes come from a few places. Varying their exposure keeps the forest from relying on it.
    gain, offset = np.random.default_rng(seed).standard_normal((2, len(values)), np.float32)
    rows = bank.exposed(rows, np.exp(_GAIN * gain), _OFFSET * offset)
    trees = TREES if len(filtered_axes(bank.spacing)) == 2 else _TREES_IN_3D
    return fit_pixels(bank, rows, values, classes, trees=trees, depth=DEPTH, leaf=LEAF, seed=seed)


def fit_pixels(
    bank: FilterBank, rows: np.ndarray, values: np.ndarray, classes: tuple[int, ...], **trees: Any
) -> PixelClassifier:
    """Fit to rows of features and their values among ``classes``. ``trees`` go to `fit_forest`."""
    labels = (values[:, None] == np.array(classes)).argmax(axis=1)
    forest = fit_forest(rows, labels, tried=TRIED, extra=True, classes=len(classes), **trees)
    return PixelClassifier(bank, forest, classes)


def features_at(
    bank: FilterBank, image: np.ndarray, points: np.ndarray, progress: Progress = silent
) -> np.ndarray:
    """A row of features for each point (z, y, x). Filters run only around the points."""
    rows, region = np.empty((len(points), bank.n_features), np.float32), whole(image.shape)

    def describe(tile: Box) -> None:
        starts, stops = np.transpose([(part.start, part.stop) for part in tile])
        if (inside := ((points >= starts) & (points < stops)).all(axis=1)).any():
            low, high = points[inside].min(axis=0), points[inside].max(axis=0) + 1
            box = tuple(map(slice, low.tolist(), high.tolist()))
            columns = np.ravel_multi_index(tuple((points[inside] - low).T), box_shape(box))
            rows[inside] = bank.features(image, box)[:, columns].T

    todo = tiles(region, _tile_shape(bank, region))
    map_threads(describe, todo, progress, "Filtering around the strokes")
    return rows


def painted_examples(
    scribbles: np.ndarray, shape: tuple[int, ...], seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """A bounded number of points (z, y, x) of each painted class, and their values."""
    if scribbles.shape != shape:
        raise InputError(
            f"The scribbles have shape {scribbles.shape} but the image has {shape}. "
            "Paint them on this image."
        )
    painted = np.flatnonzero(scribbles)
    values = scribbles[np.unravel_index(painted, shape)]
    classes = np.unique(values)
    if scribbles.dtype.kind not in "iub" or len(classes) > MAX_CLASSES or np.any(classes < 0):
        raise InputError(
            f"Scribbles must hold at most {MAX_CLASSES} positive whole numbers, one for each class "
            "(1 membrane, 2 cytoplasm, 3 mitochondrion). Is this an image or a segmentation?"
        )
    random = np.random.default_rng(seed)
    chosen = [random.permutation(painted[values == value])[:_MAX_EXAMPLES] for value in classes]
    points = np.unravel_index(np.concatenate([painted[:0], *chosen]), shape)
    return np.column_stack(points), scribbles[points].astype(np.int64)


def _tile_shape(bank: FilterBank, box: Box) -> tuple[int, ...]:
    """The shape of tiles whose features take under 100 MB, and that keep every thread busy."""
    flat = len(filtered_axes(bank.spacing)) == 2 or box_shape(box)[0] == 1
    depth, side = (1, 512) if flat else (64, 96)
    few = len(tiles(box, (depth, side, side))) < thread_count()
    return depth, max(64, -(-box_shape(box)[1] // thread_count())) if few else side, side
