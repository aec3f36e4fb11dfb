"""Formats that need another library, or that are known but not read."""

import importlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..spec import suffix_of

_BIO_FORMATS = (
    "Convert it with Bio-Formats (bfconvert FILE out.ome.tif), or save it as TIFF in Fiji"
)
_FIJI = "Open it in Fiji, and save it as TIFF"
_ITK = "Save it as NRRD or NIfTI with ITK-SNAP or 3D Slicer"
_UNPACK = "Unpack it, and name what it holds"
_WEBKNOSSOS = "Export it as TIFF with the webknossos command"

#: By suffix, or by the name of a file typical of the format: its name, and a way to convert it.
_KNOWN = {
    key: (title, advice)
    for keys, title, advice in (
        (".czi", "Zeiss CZI", _BIO_FORMATS),
        (".lsm .zvi", "Zeiss LSM or ZVI", _BIO_FORMATS),
        (".lif .lof", "Leica LIF", _BIO_FORMATS),
        (".nd2", "Nikon ND2", _BIO_FORMATS),
        (".oib .oif .oir .vsi", "Olympus", _BIO_FORMATS),
        (".dv .r3d", "DeltaVision", _BIO_FORMATS),
        (".ics .ids", "ICS", _BIO_FORMATS),
        (".svs .ndpi", "whole-slide", _BIO_FORMATS),
        (".am .amiramesh", "Amira", _BIO_FORMATS),
        (".dm2", "DigitalMicrograph 2", _BIO_FORMATS),
        (".jp2 .j2k .jpx", "JPEG 2000", _BIO_FORMATS),
        (".ser .emi", "FEI TIA", "Save it as TIFF with TIA or HyperSpy"),
        (".eer", "Falcon EER", "Sum its frames into MRC with RELION or IMOD"),
        (".em .spi", "EM or SPIDER", "Convert it with EMAN2: e2proc3d.py FILE out.mrc"),
        (".mod", "IMOD model", "Paint it into an MRC volume with imodmop"),
        (".mha .mhd", "MetaImage", _ITK),
        (".hdr .img", "Analyze", _ITK),
        (".dcm .dicom", "DICOM", _ITK),
        (".vtk .vti", "VTK", _ITK),
        (".bmp .gif .pgm .ppm .webp .avi", "picture or movie", _FIJI),
        (".raw .dat .bin", "bare binary", "Use Fiji's File > Import > Raw, and save it as TIFF"),
        (".mat", "MATLAB", "Save it again with -v7.3, which is HDF5"),
        (".npz", "NumPy archive", "Save the array alone, with numpy.save"),
        (".zip .ozx .tar .tgz .7z", "archive", _UNPACK),
        (".vsv .vsvi .vss", "VAST", "Export it as TIFF slices in VAST"),
        (".wkw datasource-properties.json", "webKnossos", _WEBKNOSSOS),
        ("knossos.conf", "KNOSSOS", "Export it as TIFF slices with knossos_utils"),
    )
    for key in keys.split()
}


def refusal(paths: Iterable[Path]) -> InputError | None:
    """The error for the first of these files whose format is known and not read."""
    for path in paths:
        if known := _KNOWN.get(path.name.lower()) or _KNOWN.get(suffix_of(path)):
            return InputError(f"{path} is in the {known[0]} format, which is not read. {known[1]}.")
    return None


def optional(module: str, subject: str) -> Any:
    """A library of the ``formats`` extra. ``subject`` starts the message if it is missing."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{subject} needs the library {module}. Install napari-activeedge with its 'formats' "
            'extra: in its folder, pip install ".[formats]"'
        ) from error
