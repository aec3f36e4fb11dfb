"""Synthetic sections for the network to learn from, as the stain lies before it is imaged."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from .canvas import Canvas, bell, ramp
from .cells import Cells, depth_within, draw_cells
from .organelles import Interior

SIDE = 448


class Section(NamedTuple):
    """Pictures (y, x) of one section. What is not known is None."""

    image: np.ndarray  #: float16, with dark membranes, a mean of 0 and a deviation of 1
    depth: np.ndarray | None  #: uint8: the nanometres to the nearest border of a cell
    mitochondria: np.ndarray | None
    pixel: float  #: in nanometres
    real: bool = False  #: whether a microscope has added its blur and noise already


def standardised(image: np.ndarray) -> np.ndarray:
    image = image.astype(np.float32)
    return ((image - image.mean()) / max(image.std(), 1e-6)).astype(np.float16)


def tissue(seed: int) -> Section:
    """A section in which everything that differs between specimens is drawn from a wide range."""
    random = np.random.default_rng([seed, 0])
    canvas = Canvas(SIDE, float(np.exp(random.uniform(np.log(4), np.log(9)))), random)
    cells = draw_cells(canvas)
    myelin = _myelin(canvas, cells)
    interior = Interior(canvas, cells, _cytoplasm(canvas, cells))
    interior.room = (interior.room - myelin).clip(0)
    interior.add_nucleus()
    interior.add_mitochondria()
    interior.add_vacuoles_and_granules()
    interior.add_reticulum()
    interior.add_filaments()
    interior.add_vesicles()
    _add_synapses(canvas, interior)
    stain = _with_membranes(canvas, cells, interior.stain)
    stain += canvas.between(0.01, 0.1) * canvas.field(canvas.between(5, 12))
    layers = 0.08 * np.sin(cells.depth / 2.2) + 0.08 * canvas.field(40)
    sheath = ramp(myelin - cells.depth, 10) * (myelin > 0)
    stain += sheath * (canvas.uniform(0.9, 1.5) + layers - stain)
    depth = (cells.depth - myelin).clip(0, 255)
    if not cells.in_resin:  # resin is a body of its own, but a narrow gap is part of the border
        depth[cells.outside] = (depth[cells.outside] - 40).clip(0)
    return Section(
        standardised(-stain), depth.astype(np.uint8), interior.mitochondria, canvas.pixel
    )


def _cytoplasm(canvas: Canvas, cells: Cells) -> np.ndarray:
    random, count = canvas.random, cells.labels.max() + 1
    levels = canvas.uniform(0.02, 0.25) + canvas.between(0.02, 0.12) * random.gamma(1.5, 1, count)
    levels += (random.random(count) < canvas.between(0.01, 0.15)) * random.uniform(
        0.15, 0.45, count
    )
    levels += cells.in_resin * canvas.uniform(0.05, 0.4)
    level = levels.clip(0, 0.7)[cells.labels] * ~cells.outside
    level = canvas.blur(level + cells.glia * canvas.chance(0.35) * canvas.uniform(0.2, 0.7), 7)
    fuzz = canvas.field(canvas.between(6, 16)) + canvas.uniform(0, 1) * canvas.field(28)
    if canvas.chance(0.6):  # clumps of protein in a clear ground
        fuzz = 1.3 * (fuzz + canvas.uniform(0, 0.8) * canvas.field(70)).clip(0) - 0.5
    amounts = np.exp(random.normal(0, 0.35, count)).astype(np.float32)[cells.labels]
    amounts *= canvas.between(0.04, 0.17) * np.where(cells.outside, 0.15, 1).astype(np.float32)
    return level + amounts * fuzz + 0.03 * canvas.field(150)


def _myelin(canvas: Canvas, cells: Cells) -> np.ndarray:
    """The thickness of the sheath of each pixel's cell; mostly 0."""
    deepest = np.zeros(cells.labels.max() + 1, np.float32)
    if not cells.in_resin and canvas.chance(0.15):
        np.maximum.at(deepest, cells.labels, cells.depth * ~cells.outside)
    sheathed = (deepest > 170) & (deepest < 700) & (canvas.random.random(len(deepest)) < 0.4)
    thickness = (sheathed * deepest)[cells.labels] * canvas.uniform(0.15, 0.35)
    return thickness * (1 + 0.15 * canvas.field(200))


def _add_synapses(canvas: Canvas, interior: Interior) -> None:
    """Dense bands on one side of a membrane, and the darker tufts that insects have."""
    depth = interior.cells.depth
    for size, rarity, thickness in ((150, 1.2, canvas.uniform(18, 40)), (55, 2.1, 55)):
        present = ramp(canvas.field(size) - rarity * canvas.uniform(0.8, 1.4), 0.5)
        present *= interior.some_cells(0.4) & ~interior.cells.outside
        dense = canvas.blur(present * bell(depth, thickness), 7)
        interior.stain += dense * (canvas.uniform(0.8, 1.4) - interior.stain).clip(0)


def _with_membranes(canvas: Canvas, cells: Cells, stain: np.ndarray) -> np.ndarray:
    """Two leaflets, which are wide and faint where they run obliquely through the section."""
    leaflet = max(canvas.between(3.5, 10), 0.55 * canvas.pixel)
    apart = canvas.between(3.5, 12) * np.exp(canvas.uniform(0.05, 0.35) * canvas.field(90))
    tilt = canvas.field(canvas.between(70, 200)) + canvas.uniform(-0.5, 0.7)
    smear = np.minimum(canvas.between(3, 22) * np.square(tilt.clip(0)), 34)
    width = np.hypot(leaflet, smear)
    stain = stain + ramp(smear - 12, 12) * bell(cells.depth, width) * (
        canvas.blur(stain, 14) - stain
    )
    if cells.in_resin:  # where two cells touch, a pale cleft often stays between them
        cleft = canvas.between(4, 25) * (canvas.field(200) + 0.5).clip(0, 2)
        stain, apart = stain * ramp(cells.depth - cleft, 8), apart + cleft * ~cells.outside
    cover = bell(cells.depth - apart, width) + bell(cells.depth + apart, width)
    cover *= (leaflet / width) ** canvas.uniform(0.45, 0.85)
    cover /= 1 + bell(2 * apart, 1.4 * leaflet)
    cover *= (0.7 * (canvas.field(canvas.between(25, 80)) + canvas.uniform(1.8, 4))).clip(0.05, 1)
    cover *= 1 + canvas.between(0.05, 0.25) * canvas.field(canvas.between(8, 25))
    if cells.in_resin:  # a single membrane, which may be hardly darker than the cell
        cover *= canvas.uniform(0.45, 1) * np.where(cells.outside, 0.5, 1).astype(np.float32)
    return stain + cover * (1 + 0.12 * canvas.field(200) - stain).clip(0.1)


def other_picture(seed: int) -> Section:
    """Something that is no electron micrograph of tissue, which the network must tell apart."""
    canvas = Canvas(SIDE, 6.0, np.random.default_rng([seed, 1]))
    blobs, kind = canvas.field(canvas.between(8, 250)), seed % 6
    if kind == 0:  # clouds, or noise alone
        picture = sum(canvas.between(0.1, 1) * canvas.field(size) for size in (6, 25, 100, 400))
    elif kind == 1:  # stained nuclei, grains or beads
        picture = ramp(blobs - canvas.uniform(0, 2), canvas.between(0.1, 2))
        picture *= canvas.random.choice((-1, 1)) * (1 + 0.15 * canvas.field(20))
    elif kind == 2:  # flat shapes or a regular pattern
        along, across = canvas.places / canvas.between(10, 150)
        picture = np.sin(along) + canvas.uniform(0, 1) * np.sin(across)
        if canvas.chance(0.6):
            labels = draw_cells(canvas).labels
            picture = canvas.random.random(labels.max() + 1)[labels]
    else:  # glowing walls, inverted as the network would get them
        size = canvas.between(60, 500)
        labels = _polygons(canvas, size)
        sides = 131 * ndimage.minimum_filter(labels, 5) + 7 * ndimage.maximum_filter(labels, 5)
        shares = canvas.random.lognormal(0, canvas.uniform(0, 0.9), sides.max() + 1)
        walls = bell(depth_within(labels, canvas.pixel), 8) * shares[sides]
        walls = canvas.blur(walls, canvas.between(0.02, 0.15) * size)
        glow = canvas.between(0.01, 0.25) * canvas.random.gamma(2, 0.5, labels.max() + 1)[labels]
        light = (walls / np.quantile(walls, 0.95) + canvas.blur(glow, 8) * (1 + 0.3 * blobs)).clip(
            0
        )
        light *= np.exp(canvas.uniform(0.05, 0.5) * canvas.field(size))
        picture = -light + canvas.between(0.005, 0.5) * np.sqrt(light + 0.03) * canvas.field(5)
    return Section(standardised(picture), None, None, canvas.pixel)


def _polygons(canvas: Canvas, size: float) -> np.ndarray:
    """The labels of polygonal cells, as an epithelium or a plant has them."""
    canvas.warp(size, canvas.uniform(0, 0.15) * size)
    centres = canvas.scatter(np.ones(canvas.shape, bool), size) * canvas.pixel
    kept = canvas.random.random(len(centres)) < canvas.uniform(0.5, 1)
    return KDTree(centres[kept]).query(canvas.places.transpose(1, 2, 0))[1]
