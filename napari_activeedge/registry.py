"""The inputs that a user can give, and the methods that they can choose from.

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


def is_learnt_from(role: str) -> bool:
    """Whether an input serves only to make a predictor, which then takes its place."""
    return role in MEMBRANE_SOURCES and ROLES[role].kind != "probabilities"
