"""From options to the library's volumes and settings."""

from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from ..agglomeration import MergeChanges
from ..io import Volume, as_volume
from ..io.opening import check_range
from ..pipeline import Inputs, Options, SuperpixelSettings, open_by_role
from ..registry import ROLES
from .console import note


def stated(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named options that the command has, and that were given."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def read_options(args: Namespace) -> Options:
    """How to prepare the image."""
    optional = vars(args).get  # for the options that only some commands have
    return Options(
        per_slice=args.per_slice,
        link_slices=optional("link_slices"),
        voxel_size=args.voxel_size,
        unit=args.unit,
        axes=args.axes,
        membranes=args.membranes,
        membrane_channel=args.membrane_channel,
        mito_channel=args.mito_channel,
        invert=args.invert,
        shape_features=optional("shape_features"),
        find_tissue=args.find_tissue,
        flatten=args.flatten,
        rescale=optional("rescale"),
        align=optional("align"),
        unlabelled=optional("unlabelled"),
        network=optional("network"),
        membrane_model=args.membrane_model,
        trust_model=args.trust_model,
        pretrained=args.pretrained,
        device=args.device,
        superpixels=SuperpixelSettings(
            method=optional("superpixel_method") or SuperpixelSettings.method,
            size=optional("superpixel_size"),
            count=optional("superpixel_count"),
            similarity=optional("superpixel_similarity"),
        ),
    )


def read_merge(args: Namespace) -> MergeChanges:
    """The merge settings to change."""
    changes = MergeChanges()
    if args.merge_method is not None:
        changes["method"] = args.merge_method
    if args.threshold is not None:
        changes["threshold"] = args.threshold
    if args.context is not None:
        changes["context"] = args.context
    if args.enclosed is not None:
        changes["enclosed"] = args.enclosed
    if args.time_limit is not None:
        changes["time_limit"] = args.time_limit
    return changes


def open_volumes(args: Namespace) -> tuple[Inputs, Volume | None]:
    """The inputs and any truth, checked against each other and cut to --roi."""
    inputs, truth = open_by_role(stated(args, ROLES), read_options(args)), None
    if getattr(args, "truth", None) is not None:
        truth = as_volume(args.truth, role="labels", like=inputs.image)
        for sentence in truth.notes:
            note(sentence)
    if args.roi is None:
        return inputs, truth
    box = _check_region(args.roi, inputs.image)
    return inputs.map(lambda volume: volume.crop(box)), truth and truth.crop(box)


def _check_region(region: tuple[slice, ...], image: Volume) -> tuple[slice, ...]:
    box = zip("zyx", (slice(None), *region)[-3:], image.grid, strict=True)
    return tuple(check_range(part, axis, length, "--roi") for axis, part, length in box)
