"""A square of pixels to draw tissue on. Every length is in nanometres."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

Window = tuple[slice, slice]


def bell(distance: np.ndarray, width: float | np.ndarray) -> np.ndarray:
    """A Gaussian of height 1."""
    return np.exp(-0.5 * np.minimum(np.square(distance / width), 40))


def ramp(values: np.ndarray, width: float | np.ndarray) -> np.ndarray:
    """From 0 to 1 as the values pass 0."""
    return np.clip(0.5 + values / width, 0, 1)


class Canvas:
    def __init__(self, side: int, pixel: float, random: np.random.Generator) -> None:
        self.side, self.pixel, self.random = side, pixel, random
        self.shape = (side, side)
        self.places = np.indices(self.shape, np.float32) * pixel

    def between(self, low: float, high: float) -> float:
        """A number whose logarithm is uniform."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def uniform(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def chance(self, probability: float) -> bool:
        return bool(self.random.random() < probability)

    def blur(self, picture: np.ndarray, sigma: float) -> np.ndarray:
        return ndimage.gaussian_filter(picture, sigma / self.pixel, output=np.float32, truncate=3)

    def field(self, scale: float) -> np.ndarray:
        """Smooth noise of about unit deviation, whose blobs are about ``scale`` in radius."""
        step = max(1.15 * scale / self.pixel, 1.0)
        knots = step * np.arange(-2, self.side / step + 3, dtype=np.float32)
        spread = bell(
            np.arange(self.side, dtype=np.float32)[:, None] - knots, 0.75 * scale / self.pixel
        )
        spread[spread < 1e-4] = 0
        spread /= np.linalg.norm(spread, axis=1, keepdims=True)
        return spread @ self.random.standard_normal((len(knots),) * 2, np.float32) @ spread.T

    def warp(self, scale: float, amount: float) -> None:
        """Bend the space in which shapes are drawn from now on."""
        self.places = self.places + amount * np.stack([self.field(scale), self.field(scale)])

    def window(self, centre: Sequence[int], radius: float) -> Window:
        """The pixels within ``radius`` of a point."""
        reach = int(radius / self.pixel) + 2
        return tuple(slice(max(at - reach, 0), at + reach + 1) for at in centre)

    def axes(self, centre: Sequence[int], window: Window, angle: float) -> np.ndarray:
        """Where a window's pixels lie along and across a line through a pixel."""
        y, x = (plane[window] - plane[*centre] for plane in self.places)
        cos, sin = float(np.cos(angle)), float(np.sin(angle))
        return np.stack([cos * y + sin * x, cos * x - sin * y])

    def scatter(self, allowed: np.ndarray, spacing: float) -> np.ndarray:
        """Points (n, 2) in pixels, about ``spacing`` apart, where a mask allows them."""
        step = spacing / self.pixel
        points = np.indices((int(self.side / step),) * 2).reshape(2, -1).T.astype(np.float32)
        points[:, 1] += points[:, 0] % 2 / 2
        points = (points + self.random.normal(0, 0.22, points.shape)) * step
        points = points.clip(0, self.side - 1)
        return points[allowed[*points.astype(int).T]]

    def rings(self, points: np.ndarray, radius: float, wall: float, filling: float) -> np.ndarray:
        """A picture of small rings that vary in size and strength. ``filling`` is their inside."""
        reach = int((1.3 * radius + 2 * wall) / self.pixel) + 1
        offsets = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
        pixels = np.rint(points).astype(int)[:, None] + offsets
        distance = np.hypot(*(pixels - points[:, None]).transpose(2, 0, 1)) * self.pixel
        distance -= radius * self.random.uniform(0.75, 1.25, (len(points), 1))
        values = np.maximum(bell(distance, wall), filling * (distance < 0))
        values *= self.random.uniform(0.45, 1.1, (len(points), 1))
        index = np.ravel_multi_index(tuple(pixels.reshape(-1, 2).T), self.shape, mode="clip")
        picture = np.bincount(index, values.ravel(), self.side**2).reshape(self.shape)
        return np.minimum(picture, 1.2 * max(filling, 1)).astype(np.float32)


def ellipse_depth(axes: np.ndarray, radius: float, elongation: float) -> np.ndarray:
    """About the distance to an ellipse's outline, positive inside. ``radius`` is the minor one."""
    along, across = axes
    straight = 0.7 * radius * (elongation - 1)
    along = np.maximum(abs(along) - straight, 0) * (radius / (radius * elongation - straight))
    return radius - np.sqrt(along * along + across * across)
