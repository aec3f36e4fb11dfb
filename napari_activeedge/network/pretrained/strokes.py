"""Learning corrections of the built-in network from strokes."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..._work import Progress, map_threads
from ...errors import InputError
from ...pixels import CYTOPLASM, MEMBRANE, MITOCHONDRION
from ...pixels.classifier import features_at, fit_pixels, painted_examples
from .corrections import FILTERS, RIGHT
from .layers import STRIDE
from .predictor import Pretrained

#: The side of the pieces of a plane whose strokes are learnt from together, in spans.
_PIECE_SPANS = 24
#: In a volume, strokes are also learnt in up to so many pieces that cross them from the side.
_SIDE_PIECES = 48
#: Pictures far from any stroke, and the pixels drawn from each. Without these examples, removing
#: one mitochondrion would remove most others.
_FAR_PIECES, _FAR_PIXELS = 24, 500
#: Unpainted pixels that are taken to be right, and their weight against a painted one. They must
#: far outnumber the painted ones, or erasing a false membrane would erase true ones too.
_UNPAINTED, _UNPAINTED_WEIGHT = 60_000, 0.5
#: In the network's pixels: how far an error is taken to reach beyond the stroke that marks it, and
#: how far for a mitochondrion.
_MARGIN, _MITOCHONDRION_MARGIN = 3, 24
#: The trees are grown until each painted pixel has its class.
_FOREST = {"trees": 16, "depth": 40}
#: An axis, the indices of some points, and those points as (slab, the two other axes).
_Piece = tuple[int, np.ndarray, np.ndarray]


def corrected_by(
    network: Pretrained,
    image: np.ndarray,
    strokes: np.ndarray,
    seed: int,
    progress: Progress,
    traced: np.ndarray | None = None,
) -> Pretrained:
    """The network with these strokes' corrections, or with none if they agree with its maps.

    Where the mask ``traced`` is set, cytoplasm means any inside of a cell, mitochondria included.
    """
    points, values = painted_examples(strokes, image.shape, seed)
    if not len(points):
        raise InputError("There are no strokes. Paint where the built-in network is wrong.")
    inside_cell = (values == CYTOPLASM) & (False if traced is None else traced[*points.T])
    near, far = _pieces(network, points), _far_pieces(network, points, image.shape, seed)
    runtime, pieces = network.runtime(), near + far

    def examples(number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The features, classes and weights of one piece's pixels."""
        axis, chosen, own = pieces[number]
        tile = tuple(map(slice, own.min(axis=0).tolist(), (own.max(axis=0) + 1).tolist()))
        held, picture = network.picture(image, axis, tile)
        places = own[: len(chosen), 1:] - [part.start for part in held] + 0.5
        y, x = (places * STRIDE / network.spans_across(axis)).astype(int).T
        maps, painted = runtime.maps(picture), np.zeros(picture.shape, np.int64)
        kept = inside_cell[chosen] & (maps[1, y, x] > 127)
        painted[y, x] = np.where(kept, MITOCHONDRION, values[chosen])
        classes, known, unsure = _classes(maps, painted)
        # Unpainted membranes and mitochondria are drawn more often, as a correction can erase them.
        chances = (maps.max(axis=0) + 40.0) * ~(known | unsure)
        count = _UNPAINTED / len(near) if len(chosen) else _FAR_PIXELS
        chances *= count / max(chances.sum(), 1)
        drawn = np.random.default_rng([seed, number]).poisson(chances)
        weights = known + _UNPAINTED_WEIGHT * drawn
        used = weights > 0
        rows = features_at(FILTERS, np.stack([picture, *maps]), np.argwhere(used[None]))
        return rows, classes[used], weights[used]

    parts = map_threads(examples, range(len(pieces)), progress, "Learning from the strokes")
    rows, classes, weights = map(np.concatenate, zip(*parts, strict=True))
    if (classes == RIGHT).all():
        return replace(network, corrections=None)
    further = np.unique(classes[classes > MITOCHONDRION]).tolist()
    order = (RIGHT, CYTOPLASM, MEMBRANE, MITOCHONDRION, *further)
    forest = fit_pixels(FILTERS, rows, classes, order, weights=weights, seed=seed, **_FOREST)
    return replace(network, corrections=forest)


def _pieces(network: Pretrained, points: np.ndarray) -> list[_Piece]:
    """Group the points by the pictures in which they are learnt.

    A point was painted in the plane that has most paint. Its other views are corrected too, because
    a volume's map needs two views to show a class.
    """
    paint = [np.bincount(points[:, axis])[points[:, axis]] for axis in network.axes]
    painted_along, facing, crossing = np.argmax(paint, axis=0), list[_Piece](), list[_Piece]()
    for axis in network.axes:
        slabs = points[:, axis] // network.slabs[axis]
        turned = np.column_stack([slabs, np.delete(points, axis, 1)])
        sides = (1, *(_PIECE_SPANS * span for span in network.spans_across(axis)))
        piece_of = np.unique(turned // sides, axis=0, return_inverse=True)[1]
        for chosen in (np.flatnonzero(piece_of == piece) for piece in range(piece_of.max() + 1)):
            faces = (painted_along[chosen] == axis).any()
            (facing if faces else crossing).append((axis, chosen, turned[chosen]))
    return facing + sorted(crossing, key=lambda piece: -len(piece[1]))[:_SIDE_PIECES]


def _far_pieces(
    network: Pretrained, points: np.ndarray, shape: tuple[int, ...], seed: int
) -> list[_Piece]:
    """Pieces without points, at random places whose pictures show nothing that was painted."""
    places = np.random.default_rng(seed).integers(shape, size=(8 * _FAR_PIECES, 3))
    reach = np.add(network.halo, network.spans).clip(2)
    far = [at for at in places if (abs(points - at) > reach).any(axis=1).all()][:_FAR_PIECES]
    return [(0, np.arange(0), at[None] // (network.slabs[0], 1, 1)) for at in far]


def _classes(maps: np.ndarray, painted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pixel's class, the mask of those that strokes decide, and that of doubtful ones."""
    membrane, mitochondrion = maps > 127
    shown = np.select(
        [membrane & ~mitochondrion, mitochondrion & ~membrane, maps.sum(axis=0) < 128],
        [MEMBRANE, MITOCHONDRION, CYTOPLASM],
    )
    classes = np.where(painted == shown, RIGHT, painted)
    # Cytoplasm well inside a mitochondrion removes all of it, unless a stroke confirms a part.
    denied = (painted == CYTOPLASM) & ndimage.minimum_filter(mitochondrion, 2 * _MARGIN + 1)
    objects = ndimage.label(mitochondrion)[0]
    false = np.setdiff1d(objects[denied], objects[painted == MITOCHONDRION])
    denied = np.isin(objects, false) & ~membrane & (painted == 0)
    classes[denied] = CYTOPLASM
    unsure = ndimage.maximum_filter(classes != RIGHT, 2 * _MARGIN + 1)
    added = ndimage.maximum_filter(classes == MITOCHONDRION, 2 * _MITOCHONDRION_MARGIN + 1)
    return classes, denied | (painted > 0), unsure | (added & ~membrane)
