"""A pixel classifier that says where the built-in network is wrong, and what is there instead.

Its classes are `RIGHT`, cytoplasm, membrane, mitochondrion, and any further ones. Its image is a
stack of three planes: the network's input, and the network's two maps.
"""

from collections.abc import Mapping

import numpy as np

from ...forest import Forest
from ...pixels import CYTOPLASM, MEMBRANE, MITOCHONDRION, PixelClassifier
from ...pixels.bank import FilterBank
from ...pixels.classifier import MAX_CLASSES
from ...pixels.filters import FLAT
from ...pixels.tiles import Box, whole
from .layers import require

#: The class "the network is right". The other classes are the values of strokes.
RIGHT = 0
_PREFIX = "corrections."
_OF_MAPS = FilterBank(FLAT, scales=(0.8, 6.0), textures=(6.0,))


class _StackFilters(FilterBank):
    """The filters of the stack's first plane, followed by those of each map."""

    @property
    def n_features(self) -> int:
        return super().n_features + 2 * _OF_MAPS.n_features

    def features(self, image: np.ndarray, box: Box) -> np.ndarray:
        banks = FilterBank(self.spacing, self.scales, self.textures), _OF_MAPS, _OF_MAPS
        return np.vstack([bank.features(image[i : i + 1], box) for i, bank in enumerate(banks)])


#: Saved models depend on these filters.
FILTERS = _StackFilters(FLAT, scales=(1.0, 2.5, 6.0, 14.0), textures=(3.0, 9.0))


def corrected_maps(forest: PixelClassifier, picture: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """The network's maps (class, y, x), weighted by `RIGHT`, plus the other classes."""
    shares = forest.predict(np.stack([picture, *maps]), whole((1, *picture.shape)))[0]
    corrected = np.moveaxis(shares[..., 2:], -1, 0).astype(np.uint16, order="C")
    corrected[:2] += (shares[..., RIGHT].astype(np.uint16) * maps + 127) // 255
    return corrected.clip(0, 255).astype(np.uint8)


def corrections_to_arrays(corrections: PixelClassifier | None) -> dict[str, np.ndarray]:
    if corrections is None:
        return {}
    arrays = corrections.forest.to_arrays() | {"classes": np.array(corrections.classes[2:], "i8")}
    return {_PREFIX + name: array for name, array in arrays.items()}


def corrections_from_arrays(arrays: Mapping[str, np.ndarray]) -> PixelClassifier | None:
    """The corrections among untrusted arrays, if there are any."""
    own = {name.removeprefix(_PREFIX): a for name, a in arrays.items() if name.startswith(_PREFIX)}
    if not own:
        return None
    forest, classes = Forest.from_arrays(own), own.get("classes", np.empty(0))
    listed = classes.ndim == 1 and classes.dtype.kind == "i" and len(classes) <= MAX_CLASSES + 2
    require(listed and classes[:2].tolist() == [MEMBRANE, MITOCHONDRION], "its classes are unknown")
    return PixelClassifier(FILTERS, forest, (RIGHT, CYTOPLASM, *classes.tolist()))
