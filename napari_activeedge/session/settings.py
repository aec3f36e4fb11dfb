"""The choices that are saved with a project but are not part of its history."""

from dataclasses import dataclass, field
from typing import Any

from ..agglomeration import MergeSettings
from ..forest import Forest
from ..learning import LearnSettings
from ..pipeline import Options

#: Ask about what teaches most, or about the preview's likeliest errors.
MODES = ("train", "guided")


@dataclass(frozen=True, eq=False)
class Settings:
    """A project's settings. ``forest`` is a loaded model's; ``window`` is the window's own JSON.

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
    """How far the last round and the displayed bodies lag behind the decisions and settings.

    ``seen`` is the number of decisions that the last round learned from, or None if it is
    outdated whatever their number. ``merge`` made the displayed bodies; None if outdated.
    ``token`` changes whenever the round becomes outdated, so that a running round can notice.
    """

    seen: int | None = None
    merge: MergeSettings | None = None
    token: object = field(default_factory=object, compare=False, repr=False)
