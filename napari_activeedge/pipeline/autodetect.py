"""What a look at a few places in the data tells: section thickness, channels and polarity."""

import numpy as np

from ..io import Volume
from ..pixels.filters import centre, filter_spacing, reach, smooth
from ..pixels.tiles import Box, mirrored, whole

_WINDOW = (6, 160, 160)
_PLACES = (0.25, 0.5, 0.75)
_THICKEST = 16


def sample_windows(volume: Volume) -> np.ndarray:
    """Windows along the volume's diagonal, as (window, z, y, x, c)."""

    def window(place: float) -> Box:
        sizes = np.minimum(_WINDOW, volume.grid)
        starts = (place * (volume.grid - sizes)).astype(int)
        return tuple(map(slice, starts.tolist(), (starts + sizes).tolist()))

    return np.stack([volume.read(window(place)) for place in _PLACES])


def section_thickness(windows: np.ndarray) -> float:
    """The distance in pixels over which the image changes as much as from slice to slice.

    ``windows`` is (window, z, y, x). Noise is smoothed away in each slice, and so are changes of
    brightness between slices. Independent pictures come out as very thick.
    """
    if windows.shape[1] < 2 or min(windows.shape[2:]) <= 2 * _THICKEST:
        return 1.0
    detail = _band(windows, 1.0, 8.0)
    deviation = detail.std(axis=(2, 3), keepdims=True)
    if deviation.max() < 1e-3:
        return 1.0
    detail /= np.maximum(deviation, 1e-3)
    across = np.square(np.diff(detail, axis=1)).mean()
    before = 0.0
    for lag in range(1, _THICKEST):
        down, right = (
            detail[:, :, lag:] - detail[:, :, :-lag],
            detail[..., lag:] - detail[..., :-lag],
        )
        along = (np.square(down).mean() + np.square(right).mean()) / 2
        if along >= across:
            return max(1.0, float(lag - (along - across) / max(along - before, 1e-9)))
        before = along
    return float(_THICKEST)


def looks_bright(windows: np.ndarray) -> bool:
    """Whether the thin structures are clearly the bright ones, as in fluorescence."""
    detail = _band(windows, 1.0, 4.0)
    return bool(np.mean(detail**3) > 0.5 * np.mean(detail**2) ** 1.5 > 1e-3)


def ridge_agreement(bright: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Each channel's correlation with the thin bright lines of an image; 0 where it is blank."""
    return _correlations(np.concatenate([_band(bright, 1.0, 4.0)[..., None], probabilities], -1))[
        0, 1:
    ]


def is_inverted(membrane: np.ndarray, agreement: float) -> bool | None:
    """Whether a uint8 map is low on membranes; None if the evidence is weak or divided.

    Membranes take less room than the cells, and they lie on the image's ridges.
    """
    votes = np.clip((np.mean(membrane > 127) - 0.5) / 0.2, -1, 1) - np.clip(
        agreement / 0.15, -1.5, 1.5
    )
    return None if abs(votes) < 0.25 else bool(votes > 0)


def _band(windows: np.ndarray, fine: float, coarse: float) -> np.ndarray:
    """The detail between two scales in each slice."""
    planes, spacing = windows.reshape(-1, *windows.shape[-2:]), filter_spacing(None, flat=True)
    block = mirrored(planes, whole(planes.shape), reach(coarse, spacing))
    detail = centre(smooth(block, fine, spacing), planes.shape) - smooth(block, coarse, spacing)
    return detail.reshape(windows.shape)


def _correlations(channels: np.ndarray) -> np.ndarray:
    rows = channels.reshape(-1, channels.shape[-1])[::3].astype(np.float64)
    rows -= rows.mean(axis=0)
    rows /= np.maximum(np.sqrt(np.square(rows).sum(axis=0)), 1e-3)
    return rows.T @ rows
