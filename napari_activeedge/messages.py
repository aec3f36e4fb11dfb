"""Sentences that name an option, which each front end words in its own way."""

import logging
from collections.abc import Callable, Iterable
from typing import NamedTuple, Self


class Option(NamedTuple):
    """An input or a setting by its Python name, and perhaps a value for it."""

    name: str
    value: object = None

    def __str__(self) -> str:
        return f"'{self.name}'" if self.value is None else f"{self.name}={self.value!r}"


class Message(str):
    """Text for Python callers, which records where it names an `Option`.

    Examples
    --------
    >>> advice = Message("Try ", Option("per_slice", True), ".")
    >>> print(advice)
    Try per_slice=True.
    >>> worded(advice, lambda option: option.name.upper())
    'Try PER_SLICE.'
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, *pieces: str | Option) -> Self:
        parts = tuple(part for piece in pieces for part in getattr(piece, "parts", (piece,)))
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message


def joined(pieces: Iterable[str | Option], between: str = " ") -> Message:
    """Like ``str.join``, but the result still records its options."""
    return Message(*[part for piece in pieces for part in (between, piece)][1:])


def message_of(error: BaseException) -> str:
    """The text of an error, as a `Message` if it was raised with one."""
    text = error.args[0] if len(error.args) == 1 else None
    return text if isinstance(text, Message) else str(error)


def worded(text: str, wording: Callable[[Option], str]) -> str:
    """``text`` with each option that it names in a front end's own words."""
    parts = text.parts if isinstance(text, Message) else (text,)
    return "".join(wording(part) if isinstance(part, Option) else part for part in parts)


def tell(notes: Iterable[str]) -> None:
    """Log notes for the user, each sentence once."""
    for note in dict.fromkeys(notes):
        logging.getLogger(__package__).warning(note)
