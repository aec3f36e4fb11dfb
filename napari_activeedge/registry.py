"""The inputs that a user can give, and the methods and exports that they can choose from.

A method's name here is the name of its module, which is imported only when it is used. So the
command line and the window can list their choices without loading a library.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

from .errors import InputError

T = TypeVar("T")


class Registry(dict[str, T]):
    """What the front ends show of each module of a package, by the module's name."""

    def __init__(self, what: str, package: str, entries: Mapping[str, T]) -> None:
        super().__init__(entries)
        self._what, self._package = what, package

    def check(self, name: object) -> str:
        if not (isinstance(name, str) and name in self):
            raise InputError(f"Unknown {self._what} {name!r}. Use one of: {', '.join(self)}.")
        return name

    def load(self, name: str) -> Any:
        return import_module(f"{__package__}.{self._package}.{self.check(name)}")


class Role(NamedTuple):
    """A kind of input volume. Its name is its keyword in Python, and its flag."""

    kind: str  #: how a file is read: as an "image", as "labels" or as "probabilities"
    title: str  #: in the window
    summary: str
    #: Whether the user paints the volume, so that a project keeps a copy and not a link.
    painted: bool = False
    #: Whether only the superpixels depend on the volume, so that a project can lose its file.
    dispensable: bool = False


#: Where a bioimage.io package or a saved U-Net can run.
DEVICES = ("cpu", "cuda", "mps")

#: The title of each rule in the window.
QUERY_RULES: Registry[str] = Registry(
    "strategy",
    "learning.rules",
    {
        "impact": "costliest errors (recommended)",
        "disagreement": "forest against propagation",
        "uncertain": "least certain",
        "random": "random",
        "cotrain": "forest against forest",
        "iwal": "importance-weighted",
    },
)

#: The title of each method in the window, which does not offer those that have none.
MERGE_METHODS: Registry[str | None] = Registry(
    "method",
    "agglomeration.methods",
    {
        "blended": "blended (recommended)",
        "sections": "blended, for serial sections",
        "delayed": "delayed agglomeration",
        "standard": "standard agglomeration",
        "mean": "mean membrane (untrained)",
        "linkage": None,
        "multicut": "multicut",
        "exact": None,
    },
)

#: Where membrane probabilities come from. The user chooses a source by giving its input; the
#: sources without one are the built-in network, as shipped or trained further.
MEMBRANE_SOURCES: Registry[Role | None] = Registry(
    "source of membrane probabilities",
    "pipeline.sources",
    {
        "probabilities": Role("probabilities", "Membrane map", "a membrane map, or class maps"),
        "scribbles": Role("labels", "Strokes", "1 membrane, 2 cytoplasm, 3 mitochondrion", True),
        "traced": Role("labels", "Traced cells", "labels of some cells or a patch; 0 is unknown"),
        "network": None,
        "pretrained": None,
    },
)

ROLES: dict[str, Role] = {
    "image": Role("image", "Image", "the grayscale image, 2D or 3D"),
    "superpixels": Role(
        "labels", "Superpixels", "pieces of cells; 0 is background", dispensable=True
    ),
    "segmentation": Role(
        "labels",
        "Segmentation",
        "bodies to proofread; superpixels are made within them",
        dispensable=True,
    ),
    **{name: role for name, role in MEMBRANE_SOURCES.items() if role},
    "mask": Role("labels", "Mask", "0 where there is nothing to segment", dispensable=True),
}

#: The inputs that go with an image.
COMPANIONS = tuple(role for role in ROLES if role != "image")


class Export(NamedTuple):
    """A kind of export. Its name is the ``what`` of `Session.export`."""

    flag: str  #: of ``activeedge export``
    title: str  #: of its button in the window
    summary: str
    formats: Mapping[str, str]  #: the name of each format, by its suffix
    is_volume: bool = False


_TABLE = {".csv": "Table", ".xlsx": "Workbook"}
_VOLUME = {".tif": "TIFF", ".h5": "HDF5", ".ome.zarr": "OME-Zarr", ".precomputed": "Neuroglancer"}
_HDF5, _TEXT = {".h5": "HDF5"}, {".txt": "Paragraph and record", ".json": "Record"}
_MESH, _TREE = {".obj": "Wavefront", ".ply": "Stanford"}, {".swc": "SWC", ".nml": "webKnossos"}

EXPORTS = {
    "labels": Export("output", "Export the segmentation", "the segmentation", _VOLUME, True),
    "neuroproof": Export("neuroproof", "NeuroProof file", "superpixels and bodies", _HDF5, True),
    "mitochondria": Export("mitochondria", "Mitochondria", "each mitochondrion", _VOLUME, True),
    "superpixels": Export("superpixel_table", "Superpixels", "each superpixel's body", _TABLE),
    "bodies": Export("body_table", "Bodies", "the table of bodies", _TABLE),
    "answers": Export("answer_table", "Answers", "the answers", _TABLE),
    "contacts": Export("contact_table", "Contact areas", "the areas where bodies touch", _TABLE),
    "connections": Export("connection_table", "Connections", "the wiring diagram", _TABLE),
    "synapses": Export("synapse_table", "Synapses", "each synapse with its two bodies", _TABLE),
    "meshes": Export("meshes", "Meshes", "the surfaces of the bodies", _MESH),
    "skeletons": Export("skeletons", "Skeletons", "the centre lines of the bodies", _TREE),
    "methods": Export("methods", "Methods text", "how the result was made", _TEXT),
    "picture": Export("picture", "Picture", "a picture of the bodies", {".png": "PNG"}),
}


def is_learnt_from(role: str) -> bool:
    """Whether an input serves only to make a predictor, which then takes its place."""
    return role in MEMBRANE_SOURCES and ROLES[role].kind != "probabilities"
