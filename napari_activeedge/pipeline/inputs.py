"""The volumes that a user gives, opened but not yet read."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from ..errors import InputError
from ..io import Volume, as_volume, merge_affinities
from ..messages import Message, Option
from ..network.packages import axes_seen, is_package_map, package_map
from ..pixels.tiles import Box
from ..registry import COMPANIONS, ROLES
from .options import Options


class Inputs(Mapping[str, Volume]):
    """An image and what goes with it, by role and all on one grid. None stands for not given."""

    def __init__(self, volumes: Mapping[str, Volume | None]) -> None:
        check_roles(volumes, ROLES)
        self._volumes = {role: volume for role in ROLES if (volume := volumes.get(role))}

    def __getitem__(self, role: str) -> Volume:
        return self._volumes[role]

    def __iter__(self) -> Iterator[str]:
        return iter(self._volumes)

    def __len__(self) -> int:
        return len(self._volumes)

    @property
    def image(self) -> Volume:
        return self._volumes["image"]

    @property
    def notes(self) -> list[str]:
        """The readers' notes for the user."""
        return [note for volume in self.values() for note in volume.notes]

    def replace(self, **changes: Volume | None) -> "Inputs":
        return Inputs({**self, **changes})

    def without(self, roles: Iterable[str]) -> "Inputs":
        return Inputs({**self, **dict.fromkeys(roles)})

    def only(self, roles: Iterable[str]) -> "Inputs":
        return Inputs({role: self.get(role) for role in roles})

    def crop(self, box: Box) -> "Inputs":
        return self.map(lambda volume: volume.crop(box))

    def map(self, change: Callable[[Volume], Volume]) -> "Inputs":
        return Inputs({role: change(volume) for role, volume in self.items()})


def check_roles(given: Iterable[str], allowed: Iterable[str]) -> None:
    if unknown := sorted(set(given) - set(allowed)):
        choices = ", ".join(allowed)
        raise InputError(f"There is no input {unknown[0]!r} here. Choose from {choices}.")


def open_inputs(image: Any, *, options: Options | None = None, **others: Any) -> Inputs:
    """Open arrays, volumes or paths, and check that their shapes agree.

    The ``others`` are named by their roles, and None means not given. ``image`` may be `Inputs`
    already, which is how the window and the command line pass theirs.
    """
    if not isinstance(options, Options | None):
        raise InputError(f"'options' takes Options, not a {type(options).__name__}.")
    check_roles(others, COMPANIONS)
    options = options or Options()
    given = {role: others[role] for role in COMPANIONS if others.get(role) is not None}
    if isinstance(image, Inputs):
        image, given = image.image, {**image.without(["image"]), **given}
    picture = as_volume(image, axes=options.axes, voxel_size=options.voxel_size)
    if options.unit not in (None, picture.unit):
        picture = dataclasses.replace(picture, unit=options.unit)
    volumes = {
        role: as_volume(source, role=ROLES[role].kind, like=picture)
        for role, source in given.items()
    }
    if options.membrane_model and "probabilities" in volumes:
        if not is_package_map(volumes["probabilities"]):
            either = Message(Option("probabilities"), " or ", Option("membrane_model"))
            raise InputError(Message("Give ", either, ", not both: each says where membranes are."))
    elif options.membrane_model:
        model, trusted, device = options.membrane_model, bool(options.trust_model), options.device
        volumes["probabilities"] = package_map(model, picture, trusted=trusted, device=device)
    named = options.membrane_channel is not None or options.mito_channel is not None
    if "probabilities" in volumes and not named:
        maps = volumes["probabilities"]
        volumes["probabilities"] = merge_affinities(maps, directions=axes_seen(maps))
    return Inputs(volumes | {"image": picture})
