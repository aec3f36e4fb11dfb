"""The colours of bodies, and pictures for print: bodies in 3-D, or a slice, with a scale bar."""

import os
from collections.abc import Iterable
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont, PngImagePlugin
from skimage.color import hsv2rgb

from ..._work import Progress
from ...io import Spec, Volume, atomic_path, check_file
from ...io.overwriting import Sources
from ...io.units import UNITS, in_nanometres
from ...io.writers import WRITER
from ...pipeline import PreparedImage
from ..editing.choosing import each_body
from .measures import voxel_size
from .solids import Angle, Solids

#: Pixels along the longer side: 20 cm at the resolution below.
_SIDE, _DOTS_PER_INCH = 2400, 300
#: The number of bodies that are drawn, largest first, unless the user has chosen some.
_LARGEST = 20
_OPACITY = 0.4

_STEPS = np.arange(61)
#: The hue of body n is at (n - 1) modulo the length. None is yellow, which marks the selection.
BODY_HUES = (95 + 290 * (_STEPS * 0.618034 % 1)) / 360 % 1
#: The same hues as RGB from 0 to 1. All are strong, so that none looks like the grey image.
BODY_COLOURS = hsv2rgb(
    np.column_stack([BODY_HUES, np.resize([1, 0.65], 61), np.resize([1, 0.85, 0.65], 61)])
)
#: Two colours that are closer than this in RGB are hard to tell apart on a shaded surface.
_DISTINCT = 0.45


class PictureSettings(NamedTuple):
    """What to draw: the slice that ``crop`` indexes, or else the bodies in 3-D from ``angle``."""

    background: str = "white"
    angle: Angle = Angle()
    crop: tuple[int | slice, ...] | None = None


def coloured_bodies(bodies: np.ndarray) -> list[tuple[np.ndarray, str]]:
    """The nodes and the colour of each body: its colour in the slice, unless another has that."""
    gaps, parts = np.full(len(BODY_COLOURS), np.inf), []
    for label, nodes in each_body(bodies):
        index = (label - 1) % len(gaps)
        colour = BODY_COLOURS[index if gaps[index] > _DISTINCT or not gaps.any() else gaps.argmax()]
        gaps = np.minimum(gaps, np.linalg.norm(BODY_COLOURS - colour, axis=1))
        parts.append((nodes, "#" + np.rint(255 * colour).astype(np.uint8).tobytes().hex()))
    return parts


def largest_bodies(prepared: PreparedImage, bodies: np.ndarray) -> np.ndarray:
    """The same table of bodies, with 0 for all but the largest."""
    sizes = np.bincount(bodies, prepared.sizes * (bodies > 0))
    return bodies * np.isin(bodies, np.argsort(-sizes)[:_LARGEST])


def check_picture(name: str | os.PathLike, inputs: Iterable[Volume], overwrite: bool) -> Path:
    """Fail if the picture would replace an input or, without ``overwrite``, another image."""
    path = Path(os.path.abspath(os.path.expanduser(name)))
    with suppress(OSError), Image.open(path) as earlier:
        overwrite |= earlier.info.get("Software") == WRITER
    if not (overwrite and path.is_file()):
        return check_file(path, inputs)
    Sources(inputs).protect(Spec(path))
    return path


def write_picture(
    path: Path,
    prepared: PreparedImage,
    bodies: np.ndarray,
    picture: PictureSettings,
    progress: Progress,
) -> None:
    """Write a PNG file. The scale bar has a strip of its own below the picture."""
    sides = voxel_size(prepared)
    if picture.crop is None:
        solids = Solids.of(prepared, coloured_bodies(bodies), sides, progress, detail=4)
        drawn = solids.render((_SIDE * 3 // 4, _SIDE), picture.angle)
        image = Image.fromarray(drawn.picture)
        image.paste(picture.background, mask=Image.fromarray(drawn.vertices < 0))
        pixel = sides[0] / np.linalg.norm(drawn.matrix[0])
    else:
        image, pixel = _slice(prepared, bodies, picture.crop)
    page = Image.new("RGB", (max(image.width, _SIDE // 2), image.height + 130), picture.background)
    page.paste(image, ((page.width - image.width) // 2, 0))
    if prepared.unit not in UNITS:
        pixel /= sides[-1]
    _draw_scale_bar(
        page, pixel, prepared.unit, "black" if picture.background == "white" else "white"
    )
    header = PngImagePlugin.PngInfo()
    header.add_text("Software", WRITER)
    with atomic_path(path) as temporary:
        page.save(temporary, "PNG", dpi=(_DOTS_PER_INCH,) * 2, pnginfo=header)


def _slice(
    prepared: PreparedImage, bodies: np.ndarray, crop: tuple[Any, ...]
) -> tuple[Image.Image, float]:
    """The slice with its bodies in colour and with square pixels, and the length of a pixel."""
    grey = np.asarray(prepared.image[crop])[..., None]
    labels = bodies.take(prepared.visible_labels(crop), mode="clip").astype(np.int64)
    tints = (255 * _OPACITY * BODY_COLOURS).astype(np.uint8)[(labels - 1) % len(BODY_COLOURS)]
    rgb = np.where(labels[..., None] > 0, (grey * (1 - _OPACITY)).astype(np.uint8) + tints, grey)
    lengths = voxel_size(prepared)[[isinstance(part, slice) for part in crop]] * labels.shape
    height, width = np.ceil(lengths * _SIDE / lengths.max() - 1e-6).astype(int).tolist()
    return Image.fromarray(rgb).resize((width, height)), lengths.max() / _SIDE


def _draw_scale_bar(page: Image.Image, pixel: float, unit: str | None, ink: str) -> None:
    """Draw a bar of 1, 2 or 5 times a power of ten, at most a quarter of the page wide."""
    if unit in UNITS:
        pixel, unit = pixel * in_nanometres(unit), "nm"
        if pixel * page.width / 4 >= 1000:
            pixel, unit = pixel / 1000, "µm"
    longest = pixel * page.width / 4
    lengths = np.array([1, 2, 5]) * 10.0 ** np.floor(np.log10(longest))
    length = lengths[lengths <= longest].max()
    # Pillow's own font has no µ. napari draws with vispy, which brings this one.
    font = ImageFont.truetype(str(files("vispy") / "util/fonts/data/OpenSans-Regular.ttf"), 60)
    pen, right, middle = ImageDraw.Draw(page), page.width - 60, page.height - 65
    left = right - round(length / pixel)
    pen.rectangle((left, middle - 10, right - 1, middle + 10), ink)
    text = f"{length:g} {unit if unit in UNITS else 'pixels'}"
    pen.text((left - 30, middle), text, ink, font, "rm")
