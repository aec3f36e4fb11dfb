"""What the commands print: results on standard output, everything else on standard error."""

import json
import logging
import sys
import time
from collections.abc import Mapping
from typing import Any, Self

from tqdm import tqdm

from ..messages import Message
from .wording import with_flags

_LOG_SECONDS = 10

_log = logging.getLogger("napari_activeedge")


class Console(logging.Handler):
    """Standard error during a command: the library's notes, each once, and progress.

    A terminal gets a bar for each step. A log gets a line now and then.
    """

    def __init__(self, quiet: bool = False, command: str = "") -> None:
        super().__init__()
        self.notes: list[str] = []
        self._quiet, self._command = quiet, command
        self._bar: tqdm | None = None
        self._logged = time.monotonic()

    def __enter__(self) -> Self:
        _log.addHandler(self)
        return self

    def __exit__(self, *exception: object) -> None:
        _log.removeHandler(self)
        self._clear()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.msg if isinstance(record.msg, Message) else record.getMessage()
        if (sentence := with_flags(text, self._command)) not in self.notes:
            self.notes.append(sentence)
            tqdm.write(sentence, file=sys.stderr)

    def progress(self, step: str, done: int, total: int) -> None:
        """The callback to give to long steps."""
        if self._quiet:
            return
        if sys.stderr.isatty():
            self._draw(step, done, total)
        elif time.monotonic() - self._logged >= _LOG_SECONDS:
            self._logged = time.monotonic()
            print(f"{step}: {done}/{total}", file=sys.stderr)

    def _draw(self, step: str, done: int, total: int) -> None:
        if self._bar is None or step != self._bar.desc or done < self._bar.n:
            self._clear()
            self._bar = tqdm(
                desc=step,
                total=total,
                initial=done,
                leave=False,
                file=sys.stderr,
                miniters=0,
                bar_format="{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]",
            )
        self._bar.total = total
        self._bar.update(done - self._bar.n)

    def _clear(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


def show(result: Mapping[str, Any], as_json: bool) -> None:
    """Print a result: one JSON object, or a line for each entry and a table for a list of them."""
    # JSON has no NaN and no infinity, so they become null.
    plain = json.loads(json.dumps(result, default=_plain), parse_constant=lambda name: None)
    if as_json:
        print(json.dumps(plain))
        return
    tables = {
        name: rows
        for name, rows in plain.items()
        if isinstance(rows, list) and rows and isinstance(rows[0], dict)
    }
    for rows in tables.values():
        _print_columns([list(rows[0]), *([_text(cell) for cell in row.values()] for row in rows)])
        print()
    _print_columns([[name, _text(value)] for name, value in plain.items() if name not in tables])


def _print_columns(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _plain(value: Any) -> Any:
    """A NumPy value as a Python one, and any other that JSON lacks as text."""
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}={_text(entry)}" for name, entry in value.items())
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.5g}"
    return "-" if value is None else str(value)
