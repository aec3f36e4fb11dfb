"""Writing a table in which text stays text."""

import csv
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..disk.atomic import atomic_path
from ..text import printable

WORKBOOK = ".xlsx"
# Text that a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_LOOKS_ACTIVE = re.compile(
    r"\s*([=+\-@'#(]|[$€£.,]?\d|(true|false)\s*$|"
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/. ]*\d)|[\t\r]",
    re.IGNORECASE,
)
#: A spreadsheet that expects another separator starts a new cell after one of these.
_BREAK = r"(?<=[;\t\r\n])"
_EXACT = 10**15  # Spreadsheets keep fifteen digits.
_WORKBOOK_ROWS = 2**20 - 1


def write_table(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Write a CSV file or, if the name ends in .xlsx, a workbook; whole or not at all."""
    table = [[_plain(value) for value in row] for row in rows]
    is_workbook = Path(path).suffix.lower() == WORKBOOK
    if is_workbook and len(table) > _WORKBOOK_ROWS:
        raise InputError(f"{len(table):,} rows do not fit in the workbook {path}. Write a .csv.")
    with atomic_path(path) as temporary:
        (_write_workbook if is_workbook else _write_csv)(temporary, [header, *table])


def _plain(value: Any) -> Any:
    """A Python value. An integer that a spreadsheet would round becomes text."""
    if isinstance(value, int | np.integer | np.bool_):
        return str(value) if abs(int(value)) >= _EXACT else int(value)
    return printable(value) if isinstance(value, str) else value


def _write_csv(path: Path, rows: list[Sequence[Any]]) -> None:
    # Without a byte order mark, Excel assumes the system's code page.
    marked = any(isinstance(cell, str) and not cell.isascii() for row in rows for cell in row)
    with path.open("w", encoding="utf-8-sig" if marked else "utf-8", newline="") as file:
        csv.writer(file).writerows(
            [_guarded(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
        )


def _guarded(text: str) -> str:
    """The text with an apostrophe wherever a spreadsheet could start to run or convert it."""
    inner = re.sub(rf"""{_BREAK}(?=[ "]*[=+\-@'])""", "'", text)
    return "'" + inner if _LOOKS_ACTIVE.match(text) else inner


def unguarded(cell: str) -> str:
    """The text of a CSV cell without the apostrophes that `write_table` adds."""
    return re.sub(rf"(^|{_BREAK})'", "", cell) if "'" in cell else cell


def _write_workbook(path: Path, rows: list[Sequence[Any]]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet()

    def as_text(text: str) -> Any:
        cell = WriteOnlyCell(sheet, text)
        cell.data_type = "s"  # or else "=A1" would be a formula
        return cell

    for row in rows:
        sheet.append([as_text(cell) if isinstance(cell, str) else cell for cell in row])
    workbook.save(path)
