"""The choices that are saved with a project but are not part of its history."""

from dataclasses import dataclass, field
from typing import Any

from ..agglomeration import MergeSettings
from ..forest import Forest
from ..learning import LearnSettings
from ..pipeline import Options

#: Ask what teaches most, what is likeliest wrong in the preview, or the answers most in doubt.
MODES = ("train", "guided", "review")


@dataclass(frozen=True, eq=False)
class Settings:
    """``forest`` is a loaded model's; ``window`` is any JSON that the window wants back.

    With ``keep_bodies``, rounds only choose queries, and nothing but a decision changes a body.
    """

    options: Options
    learn: LearnSettings
    merge: MergeSettings
    mode: str = "train"
    forest: Forest | None = None
    window: dict[str, Any] = field(default_factory=dict)
    keep_bodies: bool = False


@dataclass(frozen=True)
class Schedule:
    """How far the last round and the bodies on show are behind.

    ``seen`` is the number of decisions that the last round learned from, or None if it is
    outdated whatever their number. ``merge`` made the bodies on show; None if they are outdated.
    ``token`` is new each time that the round is outdated, so a round that is running can tell.
    """

    seen: int | None = None
    merge: MergeSettings | None = None
    token: object = field(default_factory=object, compare=False, repr=False)
