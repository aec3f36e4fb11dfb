"""The NML format of webKnossos and KNOSSOS, whose positions are always voxels."""

from collections.abc import Iterator
from xml.etree import ElementTree

import numpy as np

from ...errors import InputError
from ..spec import public_name
from ..text import printable
from ..units import in_nanometres
from ..volume import Volume
from .positions import nearest_voxels, voxel_sides
from .trees import Tree, edges_between


def read_nml(name: str, data: bytes, image: Volume) -> Iterator[Tree]:
    """The trees of a file. Its voxels are of its own scale, which may not be the image's."""
    root = ElementTree.fromstring(data.lstrip())
    stated = {parameter.tag for parameter in root.iterfind("parameters/*")}
    # Only KNOSSOS names its version, and it counts from 1 unless it says otherwise.
    first = bool(stated & {"createdin", "lastsavedin"}) and "nodes_0_based" not in stated
    steps = _voxels_of_image(root.find("parameters/scale"), image)
    for thing in root.iter("thing"):
        nodes = [[float(node.attrib[key]) for key in ("id", *"zyx")] for node in thing.iter("node")]
        links = [float(e.attrib[end]) for e in thing.iter("edge") for end in ("source", "target")]
        table = np.array(nodes).reshape(-1, 4)
        if not np.isfinite(table).all():
            raise InputError(f"{name} has a node without a finite position. Remove it.")
        if len(table):
            yield Tree(
                thing.get("name") or f"tree {thing.get('id')}",
                (table[:, 1:] - first) * steps - image.corner,
                edges_between(table[:, 0], np.array(links), name),
                np.zeros(len(table)),
            )


def _voxels_of_image(scale: ElementTree.Element | None, image: Volume) -> np.ndarray:
    """How many of the image's voxels one of the file's spans, along z, y and x."""
    if scale is None or not (image.voxel_size and image.unit):
        return np.ones(3)
    sides = np.array([float(scale.attrib[axis]) for axis in "zyx"])
    if (sides == 1).all():  # Ones stand for a size that was not known.
        return sides
    steps = sides * in_nanometres(scale.get("unit")) / in_nanometres(image.unit)
    return np.where((image.ndim == 2, False, False), 1, steps / voxel_sides(image))


def nml_lines(trees: list[tuple[int, Tree]], image: Volume) -> Iterator[str]:
    """The trees of labelled bodies as one file. The scale and the radii are in nanometres."""
    add, nanometres = ElementTree.SubElement, in_nanometres(image.unit)
    root = ElementTree.Element("things")
    parameters = add(root, "parameters")
    add(parameters, "experiment", name=public_name(image.file or "image").partition(".")[0])
    z, y, x = (f"{side:.9g}" for side in voxel_sides(image) * nanometres)
    add(parameters, "scale", x=x, y=y, z=z)
    add(parameters, "nodes_0_based")
    first = 1
    for label, tree in trees:
        red, green, blue = np.random.default_rng(label).uniform(0.2, 1, 3).round(2)
        colour = {"color.r": str(red), "color.g": str(green), "color.b": str(blue), "color.a": "1"}
        thing = add(root, "thing", colour, id=str(label), name=tree.name)
        nodes, edges = add(thing, "nodes"), add(thing, "edges")
        places = (nearest_voxels(tree.voxels) + image.corner).astype(str).tolist()
        for node, ((z, y, x), radius) in enumerate(zip(places, tree.radii, strict=True), first):
            add(nodes, "node", id=str(node), radius=f"{radius * nanometres:.6g}", x=x, y=y, z=z)
        for source, target in (tree.edges + first).astype(str).tolist():
            add(edges, "edge", source=source, target=target)
        first += len(places)
    for name in ("branchpoints", "comments", "groups"):
        add(root, name)
    ElementTree.indent(root)
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield printable(ElementTree.tostring(root, "unicode")) + "\n"
