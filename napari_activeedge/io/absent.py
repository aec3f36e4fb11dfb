"""Reporting the chunks of a store that were never written, or have been lost."""

import random
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ..errors import InputError
from .axes import find_axes
from .formats import is_store, open_spec
from .lazy import Box, Stored
from .opening import region_box
from .spec import Spec, parse_spec
from .volume import Volume

#: The most chunks that are checked, on a disk, at an address, and in shards, where each must be
#: read. Beyond that, a sample is.
_MOST_FILES, _MOST_REQUESTS, _MOST_READ = 20_000, 1_000, 100
_REQUESTS_AT_ONCE = 8


def check_chunks(volume: Volume) -> list[str]:
    """A note on the share of a volume's chunks that are absent. Raises if all are absent."""
    if volume.source is None:
        return []
    spec, name = parse_spec(volume.source), volume.name
    if not (spec.url or is_store(spec.path)):
        return []
    stored = open_spec(spec, "image", verbatim=True)
    if getattr(stored.array, "files", None) is None:
        return []
    box = _stored_box(stored, spec, volume)
    files, folder = stored.array.files, stored.array.folder
    local, count = isinstance(folder.place, Path), files.count(box)
    most = _MOST_READ if files.hashed else _MOST_FILES if local else _MOST_REQUESTS
    numbers = random.Random(0).sample(range(count), min(count, most))

    def is_absent(number: int) -> bool:
        file, part = files.chunk(number, box)
        return not (stored.array.is_stored(part) if files.hashed else stored.array.find_chunk(file))

    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        absent = sum((map if local else pool.map)(is_absent, numbers))
    if absent == count:
        raise InputError(
            f"{name} has no chunks, so it holds nothing. Its copy or download may be incomplete, "
            "or this scale or region was never written."
        )
    if not absent:
        return []
    share = f"{100 * absent / len(numbers):.3g}%"
    many = f"{absent:,} of {count:,}" if count <= most else "by a sample"
    return [
        f"{share} of the chunks of {name} are absent ({many}), and are read as empty. That is "
        "right where there is only background; otherwise copy the store again."
    ]


def _stored_box(stored: Stored, spec: Spec, volume: Volume) -> Box:
    """The region that a volume's name gives, in the order of its store's axes."""
    shape, name = tuple(stored.array.shape), volume.name
    if not spec.region:
        return tuple(slice(0, length) for length in shape)
    role = "image" if stored.axes is None and volume.channels > 1 else "labels"
    return region_box(spec.region, find_axes(stored, spec.axes, role, None, name), shape, name)
