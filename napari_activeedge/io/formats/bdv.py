"""BigDataViewer's XML, which holds the voxel size and the origin of its HDF5 or N5 data."""

import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..lazy import Stored
from ..units import affine_offset, in_one_unit

_VIEWS = (
    re.compile(r"t(?P<frame>\d{5})/s(?P<setup>\d+)/"),
    re.compile(r"setup(?P<setup>\d+)/timepoint(?P<frame>\d+)"),
)


def _parse(xml: Path) -> ElementTree.Element | None:
    try:
        root = ElementTree.parse(xml).getroot()
    except (OSError, ElementTree.ParseError):
        return None
    return root if root.tag == "SpimData" else None


def data_file(xml: Path) -> Path | None:
    """The HDF5 file or N5 folder that ``xml`` describes, if it is BigDataViewer's."""
    if (root := _parse(xml)) is None:
        return None
    name = root.findtext(".//ImageLoader/hdf5") or root.findtext(".//ImageLoader/n5")
    return xml.parent / name.strip() if name else None


def with_settings(stored: Stored, xml: Path, path: str | None = None) -> Stored:
    """``stored`` with what ``xml`` says of the view at ``path``, by default its dataset."""
    view = next(filter(None, (form.search(path or stored.dataset or "") for form in _VIEWS)), None)
    if view is None or (root := _parse(xml)) is None:
        return stored
    setup, frame = int(view["setup"]), int(view["frame"])
    factors = dict(zip("xyz", stored.scale_factors, strict=True))
    for entry in root.iterfind(".//ViewSetup"):
        if int(entry.findtext("id", "-1")) == setup and (text := entry.findtext("voxelSize/size")):
            named = entry.findtext("voxelSize/unit")
            sizes = zip("xyz", map(float, text.split()), strict=True)
            spacing, unit = in_one_unit({a: (size * factors[a], named) for a, size in sizes})
            stored = replace(stored, spacing=spacing, unit=unit)
    matrix = np.eye(4)
    steps = f".//ViewRegistration[@timepoint='{frame}'][@setup='{setup}']/ViewTransform/affine"
    for step in root.iterfind(steps):  # The first is applied last.
        affine = np.array((step.text or "").split(), float).reshape(3, 4)
        matrix = matrix @ np.vstack([affine, (0, 0, 0, 1)])
    # A coarse voxel lies in the middle of the fine ones that it covers.
    offset = {a: (n + (factors[a] - 1) / 2) / factors[a] for a, n in affine_offset(matrix).items()}
    return replace(stored, offset=offset, files=(*stored.files, xml))
