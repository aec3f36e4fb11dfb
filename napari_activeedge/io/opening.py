"""Opening a `Volume` from a name or an array. Every input passes through here."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..messages import Message, Option
from .axes import find_axes, how_to_name_axes
from .formats import open_spec
from .formats.attributes import axis_letters
from .lazy import FIRST_RESERVED, ArrayView, Box, ComputedArray, Stored, box_shape
from .memory import shape_text
from .placement import lies_elsewhere, place_on
from .spec import Spec, parse_spec
from .units import check_voxel_size, without_placeholders
from .values.labels import unpack_colours
from .volume import Volume

_KINDS = ("image", "labels", "probabilities")


def open_volume(
    spec: str | os.PathLike[str] | Spec,
    *,
    axes: str | None = None,
    voxel_size: Iterable[float] | None = None,
    role: str = "image",
    like: Volume | None = None,
) -> Volume:
    """Open a file, a folder or a pattern of slices without loading it.

    Parameters
    ----------
    spec : str or path
        A path or an address, then optionally ``:dataset``, ``@axes`` and a region such as
        ``[z=0:50,c=1]``.
    axes : str, optional
        The axes in their stored order, in place of what the file says.
    voxel_size : iterable of float, optional
        (z, y, x) or (y, x), in place of what the file says.
    role : {"image", "labels", "probabilities"}
        What the volume holds.
    like : Volume, optional
        The image that this volume belongs to. Its grid settles the axes, and must be matched;
        labels of another shape are cut or padded with 0 to match, if they state their origin.

    Returns
    -------
    Volume
        It has lazy ``data``, and ``shape``, ``axes``, ``dtype``, ``voxel_size``, ``unit``
        and ``origin``.

    Raises
    ------
    InputError
        If the file is missing or unreadable, or its axes cannot be told.
    """
    where = parse_spec(spec)
    stored = open_spec(where, role)
    if stored.lossy and role == "labels":
        raise InputError(
            f"{where} is compressed as JPEG, which is lossy: it invents ids along every border. "
            "Export the labels again from their source, as PNG or as TIFF without JPEG."
        )
    where = replace(where, dataset=stored.dataset, axes=where.axes or axes)
    return _finish(_settle(stored, where, where.axes, role, like), voxel_size, role, like)


def open_verbatim(spec: str, role: str) -> Volume:
    """A volume as earlier releases read it, whose projects hold the fingerprint of that reading.

    The data bar and reserved ids are kept, three voxel sizes mean z, y, x, slices are in natural
    order with no room for missing ones, labels may be JPEG, and Paintera's merges are ignored.
    """
    where = parse_spec(spec)
    stored = replace(open_spec(where, role, verbatim=True), rows=None, reserves_ids=False)
    if stored.axes is None and len(stored.array.shape) == len(stored.spacing) == 3:
        stored = replace(stored, usual_axes="zyx")
    where = replace(where, dataset=stored.dataset)
    return _settle(stored, where, where.axes, role, None)


def count_frames(spec: Spec) -> int:
    """The length of an image's time axis, whatever region is named; 1 if it has none."""
    stored = open_spec(spec, "image")
    axes = find_axes(stored, spec.axes, "image", None, str(spec))
    return stored.array.shape[axes.index("t")] if "t" in axes else 1


def as_volume(
    data: Any,
    *,
    axes: str | None = None,
    voxel_size: Iterable[float] | None = None,
    role: str = "image",
    like: Volume | None = None,
) -> Volume:
    """A `Volume` from an array, a lazy array, a list of scales, a name or a `Volume`.

    The keywords are those of `open_volume`. A `Volume` keeps its axes. Nothing is copied.
    """
    if isinstance(data, str | os.PathLike | Spec):
        return open_volume(data, axes=axes, voxel_size=voxel_size, role=role, like=like)
    if not isinstance(data, Volume):
        array = _one_array(data)
        names = axis_letters(getattr(array, "dims", ()), len(array.shape))  # xarray
        data = _settle(Stored(array, names), None, axes, role, like)
    return _finish(data, voxel_size, role, like)


def _one_array(data: Any) -> Any:
    if isinstance(data, Sequence) and len(data) and all(hasattr(a, "shape") for a in data):
        if len(data) == 1 or data[0].shape != data[1].shape:  # Scales, not slices.
            return max(data, key=lambda level: np.prod(level.shape, dtype=float))
    elif hasattr(data, "shape") and isinstance(getattr(data, "dtype", None), np.dtype):
        return data
    try:
        return np.asarray(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"Expected an array or the name of a file ({error}).") from error


def _settle(
    stored: Stored, spec: Spec | None, axes: str | None, role: str, like: Volume | None
) -> Volume:
    name = "The array" if spec is None else str(spec)
    region = {} if spec is None else spec.region
    shape, dtype = tuple(stored.array.shape), np.dtype(stored.array.dtype)
    if dtype.kind not in "biuf":
        raise InputError(f"{name} holds {dtype.name} values; a volume holds integers or floats.")
    if len(shape) < 2 or not all(shape):
        raise InputError(f"{name} has the shape {shape}; a volume is 2-D or 3-D, and not empty.")
    if stored.reserves_ids and role == "labels" and dtype == np.uint64:
        cleaned = ComputedArray(shape, dtype, partial(_without_reserved, stored.array))
        stored = replace(stored, array=cleaned)
    letters = find_axes(stored, axes, role, like, name)
    notes, wanted = stored.notes, region.get("y", slice(0, None))
    if stored.rows and wanted.stop is None:
        height = shape[letters.index("y")]
        box = region_box(region | {"y": slice(wanted.start, stored.rows)}, letters, shape, name)
        notes += (f"The data bar was cut off {name}. To keep it, add [y=0:{height}] to its name.",)
    else:
        box = region_box(region, letters, shape, name)
    lengths = dict(zip(letters, box_shape(box), strict=True))
    if lengths.get("t", 1) > 1:
        said = f"{name} is a time series of {lengths['t']} frames. Choose one by adding [t=0] "
        text = Message(said, "to its name, or overrule its metadata with ", Option("axes"), ".")
        if lengths.get("z", 1) == 1:
            stack = "".join(a for a, n in zip(letters, shape, strict=True) if n > 1)
            advice = how_to_name_axes(name, role, [stack.replace("t", "z")])
            text = Message(text, " If they are slices: ", advice)
        raise InputError(text)
    deep = "z" in letters and (shape[letters.index("z")] > 1 or len(shape) == 3)
    space = "zyx" if deep else "yx"
    shown = space + ("c" if lengths.get("c", 1) > 1 else "")
    volume = Volume(_view(stored.array, box, letters, shown), shown)
    if "c" not in region and _is_grey(volume, role):
        colour = letters.index("c")
        box = (*box[:colour], slice(0, 3 if volume.channels > 2 else 1), *box[colour + 1 :])
        order = list(map(letters.index, space))
        volume = Volume(ArrayView(stored.array, box, order, colour), space)
    spacing, offset = without_placeholders(stored.spacing, stored.unit), stored.offset
    if role == "image" and stored.spacing and not spacing:
        said = f"{name} states voxels of 1 {stored.unit}, a placeholder, so their size is unknown. "
        notes += (Message(said, "Give it with ", Option("voxel_size"), "."),)
    named = stored.axes or stored.usual_axes
    if named and letters != named:  # A size stays with its axis, whatever that is now called.
        renamed = list(zip(named, letters, strict=True))
        spacing = {new: spacing[old] for old, new in renamed if old in spacing}
        offset = {new: offset[old] for old, new in renamed if old in offset}
    starts = {axis: part.start for axis, part in zip(letters, box, strict=True)}
    first = tuple(round(float(offset.get(axis, 0)), 6) + starts.get(axis, 0) for axis in "zyx")
    placed = (offset or region.keys() & set("zyx")) and np.isfinite(first).all()
    sized = all(axis in spacing for axis in space)
    if role == "image" and stored.unit and not sized and {"y", "x"} <= spacing.keys():
        pixel = f"{spacing['y']:g} × {spacing['x']:g} {stored.unit}"
        said = f"{name} has pixels of {pixel}, but does not say how far apart its slices are. Give "
        notes += (Message(said, Option("voxel_size"), " to use them."),)
    if spec is not None and (like is not None or role != "image") and not axes:
        plain = letters == (named or (space if min(shape) > 4 else None))
        spec = spec if plain else replace(spec, axes=letters.replace("-", ""))
    return replace(
        volume,
        voxel_size=tuple(spacing[axis] for axis in space) if sized else None,
        unit=stored.unit if sized else None,
        source=None if spec is None else str(spec),
        file=None if spec is None else str(spec),
        offset=first if placed else None,
        is_labels=stored.is_labels,
        states_origin=bool(placed and offset),
        notes=notes,
        stored_order="".join(a for a in ("" if "z" in letters else "z") + letters if a in "zyx"),
    )


def _without_reserved(labels: Any, box: Box) -> np.ndarray:
    ids = np.asarray(labels[box])
    return np.where(ids >= np.uint64(FIRST_RESERVED), np.uint64(0), ids)


def _view(array: Any, box: Box, letters: str, shown: str) -> Any:
    view = ArrayView(array, box, [letters.index(axis) for axis in shown])
    return view[...] if isinstance(array, np.ndarray) and array.dtype.isnative else view


def region_box(region: dict[str, slice], letters: str, shape: tuple[int, ...], name: str) -> Box:
    box = [slice(0, length) for length in shape]
    for axis, part in region.items():
        if axis not in letters:
            if (part.start, part.stop) == (0, 1):
                continue
            raise InputError(f"{name} has no {axis} axis: its axes are {letters.replace('-', '')}.")
        length = shape[letters.index(axis)]
        box[letters.index(axis)] = check_range(part, axis, length, f"The region of {name}")
    return tuple(box)


def check_range(part: slice, axis: str, length: int, subject: str) -> slice:
    """``part`` with a start and a stop, after checking that it is not empty and fits ``length``."""
    start, stop = part.start or 0, length if part.stop is None else part.stop
    if start >= length or stop > length:
        fault = f"starts at {axis}={start}" if start >= length else f"ends at {axis}={stop}"
        raise InputError(
            f"{subject} {fault}, outside the image's {axis}=0:{length}. Keep within that; "
            "a range without an end goes as far as the image."
        )
    if start >= stop:
        raise InputError(f"{subject} is empty: {axis}={start}:{stop} must end after it starts.")
    return slice(start, stop)


def _is_grey(volume: Volume, role: str) -> bool:
    """Whether the channels are one grey picture saved as RGB, RGBA, or grey with alpha."""
    if volume.channels not in (2, 3, 4) or (volume.channels == 2 and volume.dtype.kind != "u"):
        return False
    values = volume.sample(planes=2)
    if volume.channels == 2:
        return bool((values[:, 1] == np.iinfo(volume.dtype).max).all())
    if role == "probabilities" and np.ptp(values[:, 0].astype(float)) == 0:
        return False  # A blank sample says nothing.
    opaque = volume.channels == 3 or volume.dtype.kind == "u" or (values[:, 3] == 1).all()
    return bool(opaque and (values[:, 1:3] == values[:, :1]).all())


def _finish(
    volume: Volume, voxel_size: Iterable[float] | None, role: str, like: Volume | None
) -> Volume:
    if role not in _KINDS:
        raise InputError(f"The role must be one of {', '.join(_KINDS)}, not {role!r}.")
    if role == "labels":
        volume = unpack_colours(volume)
    if like is not None and role == "labels" and volume.channels == 1:
        volume = place_on(volume, like)
    if like is not None and volume.grid != like.grid:
        own, other = volume.grid[-volume.ndim :], like.grid[-like.ndim :]
        advice = "They must cover the same voxels."
        if own == other[::-1]:
            advice = how_to_name_axes(volume.name, role, ["xyz"[: volume.ndim]])
        mine, theirs = volume.source or f"the array of {role}", like.source or "the image"
        said = f"The shapes differ: {mine} is {shape_text(own)}, but {theirs} is "
        raise InputError(Message(said, f"{shape_text(other)}. ", advice))
    if like is not None and lies_elsewhere(volume, like):
        raise InputError(
            f"{volume.name} has the origin {volume.origin}, but the image has {like.origin}. Name "
            "the same region of both, or save it with the image's origin."
        )
    if role == "labels" and volume.channels > 1:
        said = (
            f"{volume.name} has {volume.channels} channels, but labels have one id for each voxel, "
            "or a flat 8-bit colour. Save the ids, or add [c=0] to its name. If these are slices: "
        )
        raise InputError(Message(said, how_to_name_axes(volume.name, role, ["zyx"])))
    if voxel_size is not None:
        sizes = check_voxel_size(voxel_size, volume.ndim)
        if sizes != volume.voxel_size:  # The file's unit does not apply to the new sizes.
            notes = (n for n in volume.notes if Option("voxel_size") not in getattr(n, "parts", ()))
            return replace(volume, voxel_size=sizes, unit=None, notes=tuple(notes))
    return volume
