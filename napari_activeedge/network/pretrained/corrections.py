"""What strokes change in the network's maps.

A forest learns where the network is wrong, and what is there instead. Everywhere else the maps stay
as they are, so a few strokes cannot spoil them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...forest import Forest, fit_forest
from ...pixels import CYTOPLASM, MEMBRANE, MITOCHONDRION
from ...pixels.bank import FilterBank
from ...pixels.classifier import MAX_CLASSES
from ...pixels.filters import filter_spacing
from ...pixels.tiles import Box, extent, tiles, whole
from .weights import require

#: The filters of the picture, and of each map. Saved models depend on them.
_FLAT = filter_spacing(None, flat=True)
_OF_PICTURE = FilterBank(_FLAT, scales=(1.0, 2.5, 6.0, 14.0), textures=(3.0, 9.0))
_OF_MAPS = FilterBank(_FLAT, scales=(0.8, 6.0), textures=(6.0,))
_FEATURES = _OF_PICTURE.n_features + 2 * _OF_MAPS.n_features
#: The features of such a tile are held at a time.
_TILE = (1, 256, 256)
#: The forest's class for "the network is right". The others are the values of strokes.
_RIGHT = 0
#: Unpainted pixels that are taken to be right: in all, and as a weight against a painted one.
_UNPAINTED, _UNPAINTED_WEIGHT = 8000, 0.5
_TREES, _DEPTH, _LEAF, _TRIED = 16, 16, 3, 0.35


class Painted(NamedTuple):
    """A picture at the network's scale, with its maps and the strokes on it."""

    picture: np.ndarray
    maps: np.ndarray
    points: np.ndarray  #: (2, count)
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Corrections:
    forest: Forest  #: its classes are `_RIGHT`, cytoplasm, and then `classes`
    classes: tuple[int, ...]  #: membrane, mitochondrion, and any further ones

    def apply(self, picture: np.ndarray, maps: np.ndarray) -> np.ndarray:
        """The uint8 maps (class, y, x), from the network's two."""
        out = np.empty((len(self.classes), *picture.shape), np.uint8)
        for box in tiles(whole((1, *picture.shape)), _TILE):
            shares = self.forest.predict(_features(picture, maps, box).T).T
            shares = shares.reshape(-1, *extent(box)[1:])
            corrected = 255 * shares[2:]
            corrected[:2] += shares[_RIGHT] * maps[:, *box[1:]]
            out[:, *box[1:]] = corrected + 0.5
        return out

    def to_arrays(self) -> dict[str, np.ndarray]:
        return self.forest.to_arrays() | {"classes": np.array(self.classes, np.int64)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Corrections":
        forest, classes = Forest.from_arrays(arrays), arrays.get("classes", np.empty(0))
        listed = classes.ndim == 1 and classes.dtype.kind == "i" and len(classes) <= MAX_CLASSES + 2
        require(
            listed and classes[:2].tolist() == [MEMBRANE, MITOCHONDRION], "its classes are unknown"
        )
        fits = (forest.n_features, forest.n_classes) == (_FEATURES, len(classes) + 2)
        require(fits, "its corrections do not fit their filters and classes")
        return cls(forest, tuple(classes.tolist()))


def fit_corrections(pictures: Sequence[Painted], seed: int) -> Corrections:
    random, each = np.random.default_rng(seed), -(-_UNPAINTED // len(pictures))
    rows, verdicts, weights = [], [], []
    for picture, maps, points, values in pictures:
        # Unpainted membranes are drawn more often, as they are what a correction could erase.
        chances = maps[0].ravel() + 40.0
        others = random.choice(picture.size, each, p=chances / chances.sum())
        places = np.hstack([points, np.unravel_index(others, picture.shape)])
        rows.append(_features_at(picture, maps, places))
        verdicts += [_verdicts(maps[:, *points], values), np.full(each, _RIGHT)]
        weights += [np.ones(len(values)), np.full(each, _UNPAINTED_WEIGHT)]
    verdict = np.concatenate(verdicts)
    classes = (MEMBRANE, MITOCHONDRION, *np.unique(verdict[verdict > MITOCHONDRION]).tolist())
    order = np.array([_RIGHT, CYTOPLASM, *classes])
    forest = fit_forest(
        np.concatenate(rows),
        (verdict[:, None] == order).argmax(axis=1),
        weights=np.concatenate(weights),
        trees=_TREES,
        depth=_DEPTH,
        leaf=_LEAF,
        tried=_TRIED,
        extra=True,
        seed=seed,
        classes=len(order),
    )
    return Corrections(forest, classes)


def _verdicts(maps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The value of each stroke that contradicts the maps under it; `_RIGHT` for the others."""
    membrane, mitochondrion = maps > 127
    agrees = np.select(
        [values == MEMBRANE, values == CYTOPLASM, values == MITOCHONDRION],
        [membrane, ~membrane, mitochondrion & ~membrane],
        default=False,
    )
    return np.where(agrees, _RIGHT, values.astype(np.int64))


def _features(picture: np.ndarray, maps: np.ndarray, box: Box) -> np.ndarray:
    of_maps = [_OF_MAPS.features(values[None], box) for values in maps]
    return np.concatenate([_OF_PICTURE.features(picture[None], box), *of_maps])


def _features_at(picture: np.ndarray, maps: np.ndarray, places: np.ndarray) -> np.ndarray:
    rows = np.empty((places.shape[1], _FEATURES), np.float32)
    for box in tiles(whole((1, *picture.shape)), _TILE):
        own = places - [[part.start] for part in box[1:]]
        inside = ((own >= 0) & (own < np.reshape(extent(box)[1:], (2, 1)))).all(axis=0)
        features = _features(picture, maps, box).reshape(-1, *extent(box)[1:])
        rows[inside] = features[:, *own[:, inside]].T
    return rows
