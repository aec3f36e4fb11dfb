"""Correcting the network by the strokes that were painted on an image."""

from dataclasses import replace

import numpy as np

from ..._work import Progress, map_threads
from ...errors import InputError
from ...pixels.classifier import painted_examples
from .corrections import Painted, fit_corrections
from .layers import STRIDE
from .predictor import Pretrained, Tile

#: The side of the pieces of a plane whose strokes are taken together, in spans.
_PIECE_SPANS = 24
_STEP = "Learning from the strokes"


def corrected_by(
    network: Pretrained, image: np.ndarray, strokes: np.ndarray, seed: int, progress: Progress
) -> Pretrained:
    """The network with the corrections of these strokes, in place of any that it has."""
    classes, points, labels = painted_examples(strokes, image.shape, seed)
    if not len(points):
        raise InputError(
            "The scribbles hold nothing. Paint some membrane (value 1) or cytoplasm (value 2)."
        )
    values, runtime = np.array(classes)[labels], network.runtime()
    # In a volume, a stroke is taken in the plane that it was painted in: the one with most paint.
    paint = [np.bincount(points[:, axis])[points[:, axis]] for axis in network.axes]
    axes = np.argmax(paint, axis=0)
    sides = np.tile(np.multiply(network.spans, _PIECE_SPANS), (len(points), 1))
    sides[np.arange(len(points)), axes] = 1
    pieces = np.unique(np.column_stack([axes, points // sides]), axis=0, return_inverse=True)[1]

    def look_at(piece: int) -> Painted:
        own, axis = points[pieces == piece], int(axes[pieces == piece][0])
        box = tuple(map(slice, own.min(axis=0).tolist(), (own.max(axis=0) + 1).tolist()))
        held, picture = network.picture(image, Tile(axis, box))
        places = np.delete(own - [part.start for part in held], axis, axis=1) + 0.5
        places = (places * STRIDE / network.spans_across(axis)).astype(int)
        return Painted(picture, runtime.maps(picture), places.T, values[pieces == piece])

    pictures = map_threads(look_at, range(pieces.max() + 1), progress, _STEP)
    return replace(network, corrections=fit_corrections(pictures, seed))
