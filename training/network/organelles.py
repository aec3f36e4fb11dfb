"""What lies within synthetic cells, and can be taken for their membranes."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from .canvas import Canvas, Window, bell, ellipse_depth, ramp
from .cells import Cells


class Interior:
    """Paints ``stain``, which is about 0 in resin and 1 on a cell's membrane."""

    def __init__(self, canvas: Canvas, cells: Cells, stain: np.ndarray) -> None:
        self.canvas, self.cells, self.stain = canvas, cells, stain
        self.mitochondria = np.zeros(canvas.shape, bool)
        #: The distance to the nearest outline of a cell or a large organelle.
        self.room = np.where(cells.outside, 0, cells.depth)
        self._line = max(canvas.between(3.5, 8.5), 0.6 * canvas.pixel)
        self._darkness = canvas.uniform(0.55, 1.1)  # of inner membranes
        self._slant = 1 + canvas.between(0.2, 1.5) * np.square(canvas.field(110).clip(0))
        self._fine, self._coarse = canvas.field(canvas.between(9, 18)), canvas.field(38)

    def some_cells(self, share: float) -> np.ndarray:
        labels = self.cells.labels
        return (self.canvas.random.random(labels.max() + 1) < share)[labels]

    def add_nucleus(self) -> None:
        canvas = self.canvas
        if self.room.max() < 650 or canvas.chance(0.4):
            return
        cell = self.cells.labels == self.cells.labels.flat[self.room.argmax()]
        depth = canvas.blur(self.room * cell, 60) - canvas.uniform(120, 400)
        clumps = canvas.field(canvas.between(50, 160)) + 2 * bell(depth, 60) + 0.4 * self._fine
        chromatin = canvas.uniform(0.1, 0.6) * ramp(clumps - 1, 1) + 0.1 * self._fine
        self.stain += ramp(depth, 10) * (canvas.uniform(0.1, 0.4) + chromatin - self.stain)
        envelope = bell(abs(depth) - canvas.uniform(9, 20), self._line) * (self._coarse < 1.3)
        self.stain += envelope * (self._darkness - self.stain).clip(0)
        self.room = np.minimum(self.room, (-depth).clip(0))

    def add_mitochondria(self) -> None:
        canvas = self.canvas
        matrix, period = canvas.uniform(0.25, 1.1), canvas.between(32, 95)
        pale, contrast = canvas.chance(0.55), canvas.between(0.1, 0.9)
        maze = canvas.field(0.45 * period)
        bend = canvas.between(0.3, 2.5) * canvas.field(1.5 * period)
        count = canvas.between(0.6, 3.5) * (0.3 if self.cells.in_resin else 1)
        for window, axes, depth in self._places(count, (55, canvas.between(150, 650)), 0.55):
            if canvas.chance(0.55):  # plates
                turn = canvas.random.normal(0, 0.7)
                along = float(np.cos(turn)) * axes[0] + float(np.sin(turn)) * axes[1]
                apart = abs(((along / period + bend[window] / 4) % 1) - 0.5) * period
                apart += 10 * (self._coarse[window] - 0.5).clip(0)
            elif canvas.chance(0.5):  # winding folds
                apart = abs(maze[window]) * 0.4 * period
            else:  # tubes, cut across
                apart = (1.5 - maze[window]).clip(0) * 0.3 * period
            half = canvas.uniform(0.08, 0.24) * period
            walls, lumen = bell(apart - half, self._line), ramp(half - apart, 8)
            level = matrix * canvas.uniform(0.85, 1.15)
            cristae = 0.3 * walls - level * lumen if pale else 0.7 * np.maximum(walls, lumen / 2)
            inside = level + contrast * cristae * ramp(depth - 14, 14) + 0.05 * self._fine[window]
            self._paint(window, depth, inside, max(self._darkness, level + 0.1), 1.4)
            self.mitochondria[window] |= depth > -self._line

    def add_vacuoles_and_granules(self) -> None:
        canvas, crowded = self.canvas, self.cells.in_resin
        count = canvas.between(4, 14) if crowded else canvas.between(0.3, 5)
        largest, empty = canvas.between(120, 260) if crowded else 110, canvas.uniform(0.2, 0.7)
        for window, _, depth in self._places(count, (22, largest), 0.55, spare=1.7):
            depth = depth + canvas.between(1, 12) * self._coarse[window] * (depth > -40)
            if canvas.chance(empty):
                inside = canvas.uniform(-0.1, 0.1) + 0.03 * self._fine[window]
                if canvas.chance(0.2):  # a multivesicular body
                    inside += 0.6 * ramp(self._fine[window] - 0.7, 0.6)
            else:
                core = ramp(depth - canvas.between(4, 0.6 * max(depth.max(), 0) + 5), 14)
                inside = core * (canvas.uniform(0.3, 1.3) + 0.05 * self._fine[window])
            thickness = canvas.between(0.8, 1.7)
            self._paint(window, depth, inside, self._darkness * canvas.uniform(0.7, 1.3), thickness)

    def add_reticulum(self) -> None:
        """Flat sacs and tubes, which end without enclosing anything."""
        canvas = self.canvas
        for scale in (canvas.between(60, 130), canvas.between(130, 400)):
            level = canvas.field(scale)
            distance = abs(level) / (np.hypot(*np.gradient(level, canvas.pixel)) + 0.1 / scale)
            present = canvas.field(0.7 * scale) - canvas.uniform(0.5, 1.9)
            present = np.minimum(50 * present, self.room - 30)
            depth = np.minimum(canvas.between(3, 18) * (1 + 0.4 * self._coarse), present) - distance
            self.stain *= 1 - 0.7 * ramp(depth, 8)
            lines = bell(depth, self._line * self._slant) / np.sqrt(self._slant)
            self.stain += lines * (self._darkness * canvas.uniform(0.7, 1.3) - self.stain).clip(0)

    def add_vesicles(self) -> None:
        canvas = self.canvas
        radius, clouds = canvas.between(13, 26), canvas.field(200) + 0.5 * self._coarse
        kinds = (  # the share of cells, radius, spacing, filling and darkness
            (canvas.uniform(0.05, 0.5), radius, canvas.uniform(2.1, 3), canvas.uniform(0, 0.9), 1),
            (canvas.between(0.01, 0.2), canvas.between(25, 50), canvas.uniform(3, 7), 1.4, 1),
            (canvas.uniform(0.1, 0.9), 9, canvas.uniform(7, 16), 0.4, 0.9),  # microtubules
            (canvas.between(0.02, 0.4), canvas.between(5, 11), canvas.uniform(4, 9), 1.3, 1.1),
        )
        for share, size, spacing, filling, darkness in kinds:
            allowed = self.some_cells(0.9 if self.cells.in_resin and size < 12 else share)
            allowed &= (self.room > size + 10) & (clouds > canvas.uniform(-1.5, 0.3))
            rings = canvas.rings(canvas.scatter(allowed, spacing * size), size, self._line, filling)
            level = darkness * self._darkness * canvas.uniform(0.65, 1.1)
            self.stain += rings * (level - self.stain).clip(0.1)

    def add_filaments(self) -> None:
        """Microtubules that lie in the section, and follow the cell's outline."""
        canvas = self.canvas
        course = canvas.blur(self.cells.depth, 30) + 8 * canvas.field(200)
        spacing = canvas.between(40, 110)
        lines = bell((course % spacing) - spacing / 2, canvas.between(5, 10))
        lines *= (canvas.field(110) - 0.2).clip(0, 1) * self.some_cells(canvas.uniform(0, 0.5))
        self.stain += canvas.uniform(0.15, 0.6) * lines * ramp(self.room - 30, 20)

    def _places(
        self, per_square_micron: float, radii: tuple[float, float], stretch: float, spare: float = 1
    ) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
        """Windows, axes and depths of shapes that fit, with ``spare`` times their radius free."""
        canvas, random, labels = self.canvas, self.canvas.random, self.cells.labels
        count = random.poisson(per_square_micron * (canvas.side * canvas.pixel / 1000) ** 2)
        for radius in sorted((canvas.between(*radii) for _ in range(count)), reverse=True):
            tried = random.integers(canvas.side, size=(60, 2))
            fitting = tried[self.room[*tried.T] > 0.85 * spare * radius]
            if not len(fitting):
                continue
            centre, elongation = fitting[0], float(np.exp(abs(random.normal(0, stretch))))
            window = canvas.window(centre, 1.5 * radius * elongation + 60)
            axes = canvas.axes(centre, window, canvas.uniform(0, np.pi))
            room = self.room[window] * (labels[window] == labels[*centre]) - canvas.between(12, 45)
            depth = np.minimum(ellipse_depth(axes, radius, elongation), room)
            depth = np.minimum(ndimage.uniform_filter(depth, int(radius / canvas.pixel / 2)), room)
            yield window, axes, depth
            near = depth > -12
            self.room[window][near] = 0

    def _paint(
        self, window: Window, depth: np.ndarray, inside: np.ndarray, rim: float, thickness: float
    ) -> None:
        stain, slant = self.stain[window], self._slant[window]
        stain += ramp(depth, 8 * slant) * (inside - stain)
        stain += bell(depth, thickness * self._line * slant) / slant**0.7 * (rim - stain).clip(0)
