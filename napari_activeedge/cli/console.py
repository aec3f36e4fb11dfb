"""What the commands print: results on standard output, everything else on standard error."""

import json
import logging
import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

from tqdm import tqdm

_log = logging.getLogger("napari_activeedge")


def note(sentence: str) -> None:
    """Tell the user something that is not the command's result."""
    _log.warning(sentence)


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """Print each of the library's notes once, clear of any progress bar, and list them."""
    notes: list[str] = []

    class Printer(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if (sentence := record.getMessage()) not in notes:
                notes.append(sentence)
                tqdm.write(sentence, file=sys.stderr)

    _log.addHandler(printer := Printer())
    try:
        yield notes
    finally:
        _log.removeHandler(printer)


class Bars:
    """A progress callback that shows a bar for each step, and clears it afterwards.

    Where standard error is a log, only steps that last get a bar, and it is redrawn seldom.
    """

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._step: str | None = None
        self._bar: tqdm | None = None

    def __call__(self, step: str, done: int, total: int) -> None:
        if self._quiet:
            return
        if self._bar is None or step != self._step or done < self._bar.n:
            self._clear()
            terminal = sys.stderr.isatty()
            self._step = step
            self._bar = tqdm(
                desc=step,
                total=total,
                initial=done,
                leave=False,
                file=sys.stderr,
                miniters=0,
                delay=0 if terminal else 2,
                mininterval=0.1 if terminal else 10,
                bar_format="{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]",
            )
        self._bar.total = total
        self._bar.update(done - self._bar.n)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._clear()

    def _clear(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None


def show(result: Mapping[str, Any], as_json: bool) -> None:
    """Print a result: one JSON object, or a line for each entry and a table for a list of them."""
    plain = _plain(result)
    if as_json:
        print(json.dumps(plain, allow_nan=False))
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
    """``value`` in the types that JSON has, which leave out NaN and infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)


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
