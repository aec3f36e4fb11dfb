"""A random forest that learns membrane, cytoplasm and more from a few strokes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._work import Progress, map_threads, silent, thread_count
from ..errors import InputError
from ..forest import Forest, fit_forest
from .bank import FilterBank
from .filters import filter_spacing, filtered_axes
from .tiles import Box, clip, extent, tiles, whole, within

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


@dataclass(frozen=True, eq=False)
class PixelClassifier:
    """A filter bank and a forest. ``classes`` holds the scribble value of each output channel."""

    bank: FilterBank
    forest: Forest
    classes: tuple[int, ...]

    stride = (1, 1, 1)

    @property
    def halo(self) -> tuple[int, ...]:
        """How far along z, y and x the image matters to a voxel's prediction."""
        return self.bank.halo

    def working_bytes(self, shape: Sequence[int]) -> float:
        return _TILE_BYTES

    def channel(self, value: int) -> int | None:
        """The output channel of a scribble value, or None if it was not painted."""
        return self.classes.index(value) if value in self.classes else None

    def predict(
        self, image: np.ndarray, box: Sequence[slice] | None = None, progress: Progress = silent
    ) -> np.ndarray:
        """Probabilities (0 to 255) as uint8 (z, y, x, class), for ``box`` or the whole image.

        ``image`` is uint8 (z, y, x). Only one tile's features per thread are held at a time.
        """
        _check_image(image)
        region = clip(box, image.shape)
        out = np.empty((*extent(region), len(self.classes)), np.uint8)

        def predict_tile(tile: Box) -> None:
            shares = self.forest.predict(self.bank.features(image, tile).T)
            out[within(tile, region)] = (shares * 255 + 0.5).reshape(*extent(tile), -1)

        map_threads(predict_tile, _tiles(self.bank, region), progress, "Classifying pixels")
        return out

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Plain arrays that ``from_arrays`` turns back into this classifier."""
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
        bank = FilterBank(spacing, scales, textures)
        forest, classes = Forest.from_arrays(arrays), numbers("classes", "i", 1, np.inf)
        _require(classes[0] == MEMBRANE, "it has no membrane class")
        fits = (forest.n_features, forest.n_classes) == (bank.n_features, len(classes))
        _require(fits, "its forest does not fit its filters and classes")
        return cls(bank, forest, classes)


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
    _check_image(image)
    classes, points, labels = painted_examples(scribbles, image.shape, seed)
    if len(classes) < 2 or classes[0] != MEMBRANE:
        raise InputError(
            "Paint some membrane (value 1) and some cytoplasm (value 2) first; "
            f"the scribbles hold {list(classes) or 'nothing'}."
        )
    bank = FilterBank.default(filter_spacing(voxel_size, per_slice or len(image) == 1))
    features = np.empty((len(points), bank.n_features), np.float32)

    def describe(tile: Box) -> None:
        inside = np.all(
            [(p >= t.start) & (p < t.stop) for p, t in zip(points.T, tile, strict=True)], axis=0
        )
        if inside.any():
            low, high = points[inside].min(axis=0), points[inside].max(axis=0) + 1
            box = tuple(map(slice, low.tolist(), high.tolist()))
            columns = np.ravel_multi_index(tuple((points[inside] - low).T), extent(box))
            features[inside] = bank.features(image, box)[:, columns].T

    map_threads(
        describe, _tiles(bank, whole(image.shape)), progress, "Filtering around the strokes"
    )
    progress("Training the pixel classifier", 0, 1)
    # Strokes come from a few places. Varying their exposure keeps the forest from relying on it.
    features, labels = np.tile(features, (2, 1)), np.tile(labels, 2)
    gain, offset = np.random.default_rng(seed).standard_normal((2, len(labels)), np.float32)
    forest = fit_forest(
        bank.exposed(features, np.exp(_GAIN * gain), _OFFSET * offset),
        labels,
        trees=TREES if len(filtered_axes(bank.spacing)) == 2 else _TREES_IN_3D,
        depth=DEPTH,
        leaf=LEAF,
        tried=TRIED,
        extra=True,
        seed=seed,
        classes=len(classes),
    )
    progress("Training the pixel classifier", 1, 1)
    return PixelClassifier(bank, forest, classes)


def painted_examples(
    scribbles: np.ndarray, shape: tuple[int, ...], seed: int
) -> tuple[tuple[int, ...], np.ndarray, np.ndarray]:
    """The painted values, a bounded number of voxels of each, and those voxels' class indices."""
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
    labels = np.repeat(np.arange(len(classes)), [len(part) for part in chosen])
    points = np.column_stack(np.unravel_index(np.concatenate([painted[:0], *chosen]), shape))
    return tuple(classes.tolist()), points, labels


def _tiles(bank: FilterBank, box: Box) -> list[Box]:
    """Tiles whose features take under 100 MB, and enough of them for every thread."""
    flat = len(filtered_axes(bank.spacing)) == 2 or extent(box)[0] == 1
    depth, side = (1, 512) if flat else (64, 96)
    parts = tiles(box, (depth, side, side))
    if len(parts) < thread_count():
        return tiles(box, (depth, max(64, -(-extent(box)[1] // thread_count())), side))
    return parts


def _check_image(image: np.ndarray) -> None:
    if image.ndim != 3 or image.dtype != np.uint8:
        raise InputError(
            f"The pixel classifier takes uint8 (z, y, x), not {image.dtype} {image.shape}."
        )


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise InputError(
            f"The pixel classifier is damaged: {fault}. Use another copy, or train it again."
        )
