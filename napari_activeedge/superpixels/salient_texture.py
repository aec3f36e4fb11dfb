"""The MR8 texture responses of a section (Varma and Zisserman).

Of 38 filters, 36 are edges and bars at three scales and six orientations. Only the strongest
orientation of each counts, which with a Gaussian and its Laplacian leaves 8 responses.
"""

import numpy as np
from scipy import fft

MR8_NAMES = (*(f"{kind}{scale}" for scale in (1, 2, 4) for kind in ("edge", "bar")), "disc", "spot")

_SCALES = (1, 2, 4)
_ELONGATION = 3
_ORIENTATIONS = 6
_ROUND_SIGMA = 10
_REACH = 36


def mr8(section: np.ndarray) -> np.ndarray:
    """The responses named in `MR8_NAMES`, as float32 (8, y, x), in the section's grey levels."""
    padded = np.pad(section.astype(np.float32), _REACH, "symmetric")
    shape = [fft.next_fast_len(length, real=True) for length in padded.shape]
    spectrum = fft.rfft2(padded, shape)
    # Every filter is a derivative of a Gaussian, so its transform is known in closed form.
    fy = (2 * np.pi * fft.fftfreq(shape[0])).astype(np.float32)[:, np.newaxis]
    fx = (2 * np.pi * fft.rfftfreq(shape[1])).astype(np.float32)
    inner = tuple(slice(_REACH, _REACH + length) for length in section.shape)

    def respond(filtered: np.ndarray) -> np.ndarray:
        return fft.irfft2(filtered, shape)[inner]

    responses = np.zeros((len(MR8_NAMES), *section.shape), np.float32)
    for angle in np.arange(_ORIENTATIONS) * np.pi / _ORIENTATIONS:
        cos, sin = float(np.cos(angle)), float(np.sin(angle))
        across, along = cos * fx + sin * fy, cos * fy - sin * fx
        spread = across**2 + (_ELONGATION * along) ** 2
        for i, scale in enumerate(_SCALES):
            edge = spectrum * (_gaussian(spread, scale) * scale * across)
            for row, filtered in ((2 * i, 1j * edge), (2 * i + 1, edge * (scale * across))):
                np.maximum(responses[row], np.abs(respond(filtered)), out=responses[row])
    radial = fx**2 + fy**2
    disc = spectrum * _gaussian(radial, _ROUND_SIGMA)
    responses[-2], responses[-1] = respond(disc), respond(disc * (_ROUND_SIGMA**2 * radial))
    return responses


def _gaussian(squared_frequency: np.ndarray, sigma: float) -> np.ndarray:
    # The floor keeps the far tail clear of subnormal numbers, on which arithmetic crawls.
    return np.exp(np.maximum(-0.5 * sigma**2 * squared_frequency, -30))


def to_levels(response: np.ndarray) -> np.ndarray:
    """Stretch all but the extreme thousandths of a response over the range of uint8."""
    low, high = np.percentile(response, (0.1, 99.9))
    # Less than one grey level of range is rounding noise, and is not stretched.
    levels = (response - low) * (255 / max(high - low, 1))
    return np.clip(levels + 0.5, 0, 255).astype(np.uint8)
