"""The commands and their options. Nothing heavy is imported, so ``--help`` is instant.

An option that is not given is None, and the library's own default then applies.
"""

import argparse
from typing import Any, NoReturn

from .. import __version__
from ..registry import COMPANIONS, DEVICES, EXPORTS, MERGE_METHODS, QUERY_RULES, ROLES
from . import values

# A test holds these lists equal to the library's.
SUPERPIXEL_METHODS = ("watershed", "salient")
FIRST_SETS = ("kmeans", "degree")
GOALS = ("finish", "connections")

COMMANDS = {
    "gui": "open napari with the plugin (the default; with no input, on a synthetic sample)",
    "simulate": "run the window's rounds with a ground truth giving the answers",
    "train": "train a model on a ground truth, or on the answers of projects",
    "segment": "apply a model to an image, in memory or block by block",
    "superpixels": "cut an image into superpixels",
    "probabilities": "write the membrane map of strokes, traced cells, a model or a package",
    "evaluate": "score a segmentation against a ground truth",
    "info": "describe a volume, a project or a model",
    "export": "write a project's segmentation, model, tables, meshes or skeletons",
    "add": "add synapses, seeds, tracings or answers to a project",
    "merge": "join copies of a project, or regions that were handed out, into a new one",
}

_VOLUMES = "V is a volume: a file, a folder of slices, or file.h5:dataset."
_POINTS = {
    "synapses": "a table of pre and post points, or CREMI's annotations",
    "seeds": "a table of points; those of different cells never share a body",
    "tracings": "SWC or NML: one tree, or one SWC file in a folder, is one cell",
}
_WRITE_VOLUMES = ("simulate", "segment", "superpixels", "probabilities", "export")
_SWITCH = argparse.BooleanOptionalAction


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"activeedge: error: {message} (see '{self.prog} --help').\n")


def build_parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    parser = _Parser(
        prog="activeedge",
        description="Segment neurons in electron microscopy by answering yes/no questions.",
        epilog=_VOLUMES,
        # An abbreviation that works today would break when a later option shares its start.
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"activeedge {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    builders = [_gui, _simulate, _train, _segment, _superpixels, _probabilities]
    builders += [_evaluate, _info, _export, _add, _merge]
    for (name, summary), build in zip(COMMANDS.items(), builders, strict=True):
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(
            name, help=summary, description=description, epilog=_VOLUMES, allow_abbrev=False
        )
        build(command)
        add = command.add_argument
        if name in _WRITE_VOLUMES:
            replacing = "also replace a volume that another program wrote"
            add("--overwrite", action="store_true", help=replacing)
        if name != "gui":
            add("--json", action="store_true", help="print the result as one JSON object")
            add("--quiet", action="store_true", help="show no progress")
    return parser


def _gui(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("project", nargs="?", metavar="PROJECT", help="a project to open")
    parser.add_argument("--image", metavar="V", help="the grayscale image")
    _block_options(parser)
    _image_options(parser)


def _simulate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--image", metavar="V", help="the grayscale image (default: the synthetic sample)")
    add("--truth", metavar="V", help="the ground truth; 0 is not labelled")
    _unlabelled(parser)
    add("--answers", type=values.whole(0), default=100, metavar="N", help="queries to answer (100)")
    add("--proofread", type=values.whole(0), default=0, metavar="N", help="guided ones after (0)")
    add("--finish", type=values.whole(0), default=0, metavar="N", help="largest cells, last (0)")
    add("--per-cell", type=values.whole(0), default=200, metavar="N", help="most questions (200)")
    add("--check", action="store_true", help="last, measure the accuracy by a random sample")
    _points(parser, "synapses", "seeds")
    add("--error-rate", type=values.fraction, default=0.0, metavar="P", help="share answered wrong")
    add(
        "--errors",
        choices=("fresh", "sticky", "place"),
        help="drawn anew (default), or tied to a boundary or a place",
    )
    add("--unsure-rate", type=values.fraction, default=0.0, metavar="P", help="share not sure")
    _seed(parser)
    add("--output", metavar="V", help="write the final segmentation")
    add("--model", metavar="FILE", help="write the trained model")
    add("--project", metavar="PATH", help="keep the work as a new project")
    add = parser.add_argument_group("learning").add_argument
    add("--strategy", choices=list(QUERY_RULES), help="the query rule (impact)")
    add("--first-set", dest="first", choices=FIRST_SETS, help="how the first queries are picked")
    add("--goal", choices=GOALS, help="this volume (default), or the synapses")
    add("--batch", type=values.whole(1), metavar="N", help="answers in a round (10)")
    summary = "train a network after 100, 250, 600 and 1,500 answers; or do not even adapt one"
    parser.add_argument("--network", action=_SWITCH, help=summary)
    _merge_options(parser, "--merge-method")
    _block_options(parser)
    _image_options(parser)


def _train(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--image", metavar="V", help="the grayscale image")
    add("--truth", metavar="V", help="the ground truth; 0 is not labelled")
    _unlabelled(parser)
    add("--project", action="append", metavar="PATH", help="use its answers instead; repeatable")
    add("--model", required=True, metavar="FILE", help="the model to write")
    _seed(parser)
    add = parser.add_argument_group("training on a ground truth").add_argument
    summary = "first train a network for the membranes, on the truth"
    add("--network", action="store_true", default=None, help=summary)
    add("--method", choices=("flat", "lash", "gala"), help="how examples are gathered (gala)")
    add("--classifier", choices=("forest", "boosted"), help="random forest (default) or boosting")
    add("--epochs", type=values.whole(1), metavar="N", help="on-policy passes of lash and gala")
    add("--augment", action="store_true", default=None, help="add rotations and reflections")
    _merge_options(parser, "--merge-method")
    _image_options(parser)


def _segment(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--image", required=True, nargs="+", action="extend", metavar="V", help="the image, or many"
    )
    add("--model", metavar="FILE", help="the model; only --method mean works without one")
    add("--output", required=True, metavar="V", help="the result; of many: out/{name}.tif")
    _merge_options(parser, "--method")
    group = _block_options(parser)
    group.add_argument("--project", metavar="PATH", help="also leave a project, to proofread")
    _image_options(parser)


def _superpixels(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--image", required=True, metavar="V", help="the grayscale image")
    add("--output", required=True, metavar="V", help="the superpixels to write")
    _superpixel_options(parser, "--")
    _seed(parser)
    _image_options(parser, graph=False)


def _probabilities(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--image", required=True, metavar="V", help="the grayscale image")
    add("--output", required=True, metavar="V", help="the map to write; 255 is membrane")
    add("--model", metavar="FILE", help="use its pixel classifier or its network")
    summary = "learn from --traced with a network, not the pixel classifier"
    add("--network", action="store_true", default=None, help=summary)
    _seed(parser)
    _image_options(parser, graph=False)


def _evaluate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("segmentation", metavar="SEGMENTATION", help="a volume of labels")
    add("truth", metavar="TRUTH", help="labels, where 0 is not labelled; or SWC or NML tracings")
    _points(parser)
    add("--per-slice", action="store_true", help="count a label in each slice as a body of its own")
    _unlabelled(parser)
    add("--border", type=values.whole(0), metavar="N", help="leave out N voxels at true borders")
    _axes(parser)


def _info(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="PATH", help="a volume, a project or a model")
    _axes(parser)
    _voxel_size(parser)


def _export(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("project", metavar="PROJECT", help="the project")
    for export in EXPORTS.values():
        summary = f"write {export.summary} ({', '.join(export.formats)})"
        metavar = "V" if export.is_volume else "FILE"
        add(f"--{export.flag.replace('_', '-')}", metavar=metavar, help=summary)
    add("--model", metavar="FILE", help="write the model")
    add("--background", choices=("white", "black"), default="white", help="of the picture (white)")
    add("--bodies", type=values.bodies, metavar="WHICH", help="only: done, named, or ID,ID,…")
    add("--synapses", metavar="FILE", help="use these (CSV or CREMI), and not the project's own")
    _points(parser)
    add("--hand-out", metavar="PATH", help="write the region --roi as a project of its own")
    add("--roi", type=values.region, metavar="Z0:Z1,Y0:Y1,X0:X1", help="the region to hand out")


def _add(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("project", metavar="PROJECT", help="the project")
    parser.add_argument("--answers", metavar="CSV", help="a table of answers")
    _points(parser, "synapses", "seeds", "tracings")


def _merge(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("projects", nargs="+", metavar="PROJECT", help="they are only read")
    parser.add_argument("--output", required=True, metavar="PROJECT", help="the new project")


def _points(parser: argparse.ArgumentParser, *kinds: str) -> None:
    for kind in kinds:
        parser.add_argument(f"--{kind}", metavar="FILE", help=_POINTS[kind])
    parser.add_argument("--point-unit", metavar="UNIT", help="of positions: voxel, nm, um, …")


def _image_options(parser: argparse.ArgumentParser, graph: bool = True) -> None:
    group = parser.add_argument_group(
        "the image (what is not given is computed, or told from the data)"
    )
    add = group.add_argument
    for role in COMPANIONS:
        add(f"--{role.replace('_', '-')}", metavar="V", help=ROLES[role].summary)
    add("--membrane-model", metavar="PATH", help="a bioimage.io package that makes the map")
    add("--trust-model", action="store_true", default=None, help="let it run its own Python code")
    add(
        "--pretrained", action=_SWITCH, help="find membranes with the built-in network (if it fits)"
    )
    add("--device", choices=DEVICES, help="where PyTorch or a package works (the best there is)")
    add("--roi", type=values.region, metavar="Z0:Z1,Y0:Y1,X0:X1", help="a part of every input")
    add("--per-slice", action="store_true", default=None, help="segment each slice on its own")
    _voxel_size(group)
    _axes(group)
    add("--membranes", choices=("dark", "bright"), help="how they look in the image")
    add("--membrane-channel", type=values.whole(0), metavar="C", help="counted from 0")
    add("--mito-channel", type=values.whole(0), metavar="C", help="counted from 0")
    add("--find-tissue", action=_SWITCH, help="make padding and blank sections background (on)")
    add("--flatten", action=_SWITCH, help="even out brightness and contrast (on)")
    add("--invert", action=_SWITCH, help="the probabilities are low on membranes")
    if graph:
        add("--link-slices", action="store_true", default=None, help="2D superpixels, 3D bodies")
        add("--rescale", action=_SWITCH, help="apply a model at its own voxel size (on)")
        add("--align", action=_SWITCH, help="link bodies across shifted sections (on)")
        add("--shape-features", action="store_true", default=None, help="add those of LASH")
        _superpixel_options(group, "--superpixel-")


def _superpixel_options(group: argparse._ActionsContainer, prefix: str) -> None:
    def add(name: str, **more: Any) -> None:
        group.add_argument(f"{prefix}{name}", dest=f"superpixel_{name}", **more)

    add("method", choices=SUPERPIXEL_METHODS, help="how superpixels are made (watershed)")
    add("size", type=values.positive, metavar="S", help="larger makes fewer superpixels")
    add("count", type=values.whole(1), metavar="N", help="how many; in each slice, if per slice")
    add("similarity", type=values.positive, metavar="S", help="salient: merge down to this, to 2")


def _merge_options(parser: argparse.ArgumentParser, method_flag: str) -> None:
    add = parser.add_argument_group("merging superpixels into bodies").add_argument
    add(method_flag, dest="merge_method", choices=list(MERGE_METHODS), help="the agglomeration")
    add("--threshold", type=values.fraction, metavar="T", help="0 to 1; higher merges more")
    add("--context", action=_SWITCH, help="merge cytoplasm first, then absorb mitochondria")
    add("--enclosed", action=_SWITCH, help="merge enclosed bodies into their surroundings")
    add("--time-limit", type=values.positive, metavar="SECONDS", help="for the exact multicut")


def _block_options(parser: argparse.ArgumentParser) -> argparse._ActionsContainer:
    group = parser.add_argument_group("block by block, on Dask (any of these turns it on)")
    group.add_argument(
        "--block-shape", type=values.block_shape, metavar="Z,Y,X", help="about 256,256,256 if unset"
    )
    add = group.add_mutually_exclusive_group().add_argument
    add("--workers", type=values.whole(1), metavar="N", help="worker processes on this machine")
    add("--scheduler", metavar="ADDRESS", help="the scheduler of a running Dask cluster")
    return group


def _axes(group: argparse._ActionsContainer) -> None:
    group.add_argument("--axes", help="the order of the axes in the file, such as zyx or cyx")


def _voxel_size(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--voxel-size",
        action=values.StoreVoxelSize,
        metavar="Z,Y,X",
        help="in place of the file's; may end in a unit: 30,6,6nm",
    )
    group.set_defaults(unit=None)


def _unlabelled(parser: argparse.ArgumentParser) -> None:
    text = "the truth's id that means the same as 0 (-1, or its type's largest)"
    parser.add_argument("--unlabelled", type=int, metavar="ID", help=text)


def _seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=values.whole(0), default=0, metavar="K", help="for every random choice (0)"
    )
