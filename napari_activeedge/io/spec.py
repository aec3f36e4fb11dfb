"""The text that names a volume: ``path[:dataset][@axes][[z=0:100,c=1]]``."""

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import urlsplit

from ..errors import InputError
from .text import printable

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5")
TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg")
MRC_SUFFIXES = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali")
DM_SUFFIXES = (".dm3", ".dm4")
NRRD_SUFFIXES = (".nrrd", ".nhdr")
SLICE_SUFFIXES = (*PICTURE_SUFFIXES, *TIFF_SUFFIXES, *DM_SUFFIXES)
VOLUME_SUFFIXES = (*SLICE_SUFFIXES, *HDF5_SUFFIXES, *MRC_SUFFIXES, *NRRD_SUFFIXES, ".nii", ".npy")
STORE_SUFFIXES = (".zarr", ".n5", ".precomputed")

_REGION = re.compile(r"\[(\s*[a-z]\s*=[^\[\]]*)\]$")
_RANGE = re.compile(r"([tzyxc])=(?:(\d+)|(\d*):(\d*))")
_AXES = re.compile(r"@([tzyxc]{2,5})$", re.IGNORECASE)
_CONTAINERS = "|".join(map(re.escape, (*HDF5_SUFFIXES, *TIFF_SUFFIXES, *STORE_SUFFIXES)))
# Neuroglancer puts the format before an address.
_ADDRESS = re.compile(r"(?:(?:precomputed|n5|zarr[23]?)://)?(([a-z][a-z0-9]+)://.*)")
_DATASET = re.compile(rf"(.*(?:{_CONTAINERS})(?:\.gz)?)[/\\]?:(.*)", re.IGNORECASE)


@dataclass(frozen=True)
class Spec:
    """Where a volume is. ``str(spec)`` gives text that `parse_spec` reads back.

    A remote volume has a ``url``, and its ``path`` is only the last part of the address.
    """

    path: Path
    dataset: str | None = None
    axes: str | None = None
    region: dict[str, slice] = field(default_factory=dict)
    url: str | None = None
    overwrite: bool = False  #: whether an output may replace a volume that we did not write

    def __str__(self) -> str:
        ranges = ",".join(
            f"{axis}={part.start or 0}:{'' if part.stop is None else part.stop}"
            for axis, part in self.region.items()
        )
        return (
            (self.url or str(self.path))
            + (f":{self.dataset}" if self.dataset else "")
            + (f"@{self.axes}" if self.axes else "")
            + (f"[{ranges}]" if ranges else "")
        )


def suffix_of(path: Path) -> str:
    """The lower-case suffix that tells the format, ignoring a final ``.gz``."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def stem_of(path: Path) -> str:
    """A file's name without the suffixes that tell its format."""
    return re.sub(r"(\.ome)?\.[a-z][a-z0-9]*(\.gz)?$", "", path.name, flags=re.IGNORECASE)


def public_name(source: str) -> str:
    """The name of a volume for others to read: no folder, host, password or access token."""
    spec = parse_spec(source)
    name = Path(urlsplit(spec.url).path).name if spec.url else spec.path.name
    return printable(str(replace(spec, path=Path(name), url=None)))


def parse_spec(spec: str | os.PathLike[str] | Spec) -> Spec:
    """Split a volume's name into its parts. A path that exists is never split."""
    if isinstance(spec, Spec):
        return spec
    text = os.path.expanduser(os.fspath(spec))
    if not text.strip():
        raise InputError("The name of a volume is empty. Give a file or a folder of slices.")
    region, axes, dataset = {}, None, None
    if not os.path.exists(text) and (found := _REGION.search(text)):
        text, region = text[: found.start()], _parse_region(found[1])
    if not os.path.exists(text) and (found := _AXES.search(text)):
        text, axes = text[: found.start()], found[1].lower()
    if found := _ADDRESS.fullmatch(text):
        if found[2] not in ("http", "https", "s3", "gs"):
            raise InputError(
                f"{text} is an address that cannot be read. Use https://, s3:// or gs://, or "
                "download it first."
            )
        inner = _DATASET.fullmatch(found[1])
        url, dataset = (inner[1], inner[2].strip("/") or None) if inner else (found[1], None)
        url = url.rstrip("/")
        return Spec(Path(url.rpartition("/")[2]), dataset, axes, region, url)
    if not os.path.exists(text):
        text, dataset = _split_dataset(text)
    return Spec(Path(os.path.abspath(text)), dataset, axes, region)


def _split_dataset(text: str) -> tuple[str, str | None]:
    if found := _DATASET.fullmatch(text):
        return found[1], found[2].strip("/") or None
    head, _, tail = text.rpartition(":")
    if len(head) > 1 and os.path.exists(head):  # One letter before the colon is a Windows drive.
        return head, tail.strip("/") or None
    for parent in Path(text).parents:  # ilastik writes file.h5/dataset.
        if suffix_of(parent) in HDF5_SUFFIXES and os.path.isfile(parent):
            return str(parent), Path(text).relative_to(parent).as_posix()
    return text, None


def _parse_region(text: str) -> dict[str, slice]:
    region = {}
    for part in text.replace(" ", "").split(","):
        found = _RANGE.fullmatch(part)
        if not found or found[1] in region:
            raise InputError(
                f"Cannot read the region [{text}]. Name each axis once, as in [z=0:100,x=256:,c=1]."
            )
        axis, index, start, stop = found.groups()
        if index:
            region[axis] = slice(int(index), int(index) + 1)
        else:
            region[axis] = slice(int(start or 0), int(stop) if stop else None)
    return region


def choose(path: Path, found: dict[str, str], wanted: str | None, kind: str = "dataset") -> str:
    """The wanted volume, or the only one in a file or group; ``found`` describes each by name."""
    if wanted in found or (wanted is None and len(found) == 1):
        return wanted or next(iter(found))
    inside = {name: about for name, about in found.items() if name.startswith(f"{wanted}/")}
    if wanted and inside and kind == "dataset":
        return choose(path, inside, None)
    if not found:
        raise InputError(f"{path} holds no array of two or more dimensions.")
    listing = ", ".join(f"{name} ({about})" for name, about in list(found.items())[:20])
    problem = f"has no {kind} {wanted!r}. It holds" if wanted else "holds several volumes"
    raise InputError(
        f"{path} {problem}: {listing}{', ...' if len(found) > 20 else ''}. "
        f"Name the {kind}, as in {path.name}:{next(iter(found))}"
    )
