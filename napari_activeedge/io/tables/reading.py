"""Reading the wanted columns of a table, however it was saved."""

import csv
import io
import os
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError
from ..lazy import reading
from ..text import check_text_size, decode_text
from ..units import length_unit
from .numbers import decimal_marks, number, whole_number
from .writing import WORKBOOK, unguarded

_SUMMARY = re.compile(r"\s*((grand |sub)?totals?|sum|mean|average):?\s*", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.+?)(?:[\s_/(\[]|\bin\b)+([^\W_]+)[)\]]?\s*")
_LINES_ABOVE_HEADER, _LONGEST_HEADING = 50, 100

#: For each column's name, what turns a cell into its value or raises `ValueError`.
Kinds = Mapping[str, Callable[[str], Any]]
#: The cells of each row, after the number of its line.
_Rows = Iterator[tuple[int, list[str]]]


class MissingColumns(InputError):
    """A table has no header that names all the required columns."""


class TableData(NamedTuple):
    """The columns that were read from a table."""

    values: dict[str, list[Any]]
    lines: list[int]  #: the line of each row in the file
    units: dict[str, str]  #: by column, where a heading ends in a unit, as in "x (nm)"


def read_table(
    path: str | os.PathLike[str], kinds: Kinds, optional: Iterable[str] = ()
) -> list[dict[str, Any]]:
    """The rows of a table, each a dict of the columns that `Table.columns` gives."""
    values = Table(Path(path)).columns(kinds, optional).values
    return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]


class Table:
    """A CSV file or a workbook.

    The encoding, the separator, the order and case of the columns, further columns, empty rows and
    lines above the header do not matter.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._is_workbook = path, path.suffix.lower() in (WORKBOOK, ".xlsm")
        if path.suffix.lower() in (".xls", ".ods", ".numbers"):
            raise InputError(f"{path} is a workbook of a kind that is not read. Save it as .xlsx.")
        with reading(path):
            if self._is_workbook:
                with zipfile.ZipFile(path) as archive:
                    check_text_size(sum(part.file_size for part in archive.infolist()), path)
            else:
                check_text_size(path.stat().st_size, path)
                self._text = decode_text(path.read_bytes(), path)
                if not self._text.strip():
                    raise InputError(f"{path} is empty. Export or save the table again.")

    def columns(self, kinds: Kinds, optional: Iterable[str] = ()) -> TableData:
        """The wanted columns. A missing or empty ``optional`` cell is None, or "" for text."""
        optional, path = set(optional), self._path
        with reading(path):
            titles, rows, separator = self._below_header(list(kinds), optional)
            header = [_heading(title)[0] for title in titles]
            if repeated := [name for name in kinds if header.count(_key(name)) > 1]:
                raise InputError(f"{path} has the column {repeated[0]!r} twice. Remove one.")
            places = {name: header.index(_key(name)) for name in kinds if _key(name) in header}
            cells, lines = self._cells(rows, titles, places)
        # A workbook stores its numbers, not their text, so the decimal mark is always a point.
        numeric = [cells[name] for name in places if kinds[name] is float]
        marks = {"."} if self._is_workbook else decimal_marks(numeric, separator)
        parsers: dict[Any, Any] = {int: whole_number, float: partial(number, marks=marks)}
        values: dict[str, list[Any]] = {name: [] for name in kinds}
        for name, kind in kinds.items():
            parse, may_be_blank = parsers.get(kind, kind), name in optional and kind is not str
            for line, cell in zip(lines, cells.pop(name, [""] * len(lines)), strict=True):
                try:
                    values[name].append(None if may_be_blank and not cell else parse(cell))
                except ValueError as error:
                    raise InputError(
                        f"Line {line} of {path} has {cell!r} in the column {name!r}: {error}."
                    ) from error
        units = {name: unit for name, at in places.items() if (unit := _heading(titles[at])[1])}
        return TableData(values, lines, units)

    def _cells(
        self, rows: _Rows, titles: list[str], places: dict[str, int]
    ) -> tuple[dict[str, list[str]], list[int]]:
        """The text of the columns at these places, and the line of each row."""
        cells: dict[str, list[str]] = {name: [] for name in places}
        lines, last = [], []
        for line, row in rows:
            if not "".join(row).strip() or row == titles:
                continue
            if not self._is_workbook and "".join(row[len(titles) :]).strip():
                raise InputError(
                    f"Line {line} of {self._path} has more cells than the header. Put quotes "
                    "around any value that holds the separator."
                )
            for name, place in places.items():
                # macOS stores accents as separate characters, and some exports pad with NUL.
                cell = row[place].rstrip("\0").strip() if place < len(row) else ""
                cell = unicodedata.normalize("NFC", cell)
                cells[name].append(cell if self._is_workbook else unguarded(cell))
            lines.append(line)
            last = row
        # A last row of totals would be read as data, if its label is in a column that is not read.
        for place, cell in enumerate(last):
            if place not in places.values() and _SUMMARY.fullmatch(cell):
                where = f"Line {lines[-1]} of {self._path}"
                raise InputError(f"{where} is a summary ({cell!r}). Remove it.")
        return cells, lines

    def _below_header(self, names: list[str], optional: set[str]) -> tuple[list[str], _Rows, str]:
        """The header's cells, the rows below it, and the separator that finds that header."""
        required = [name for name in names if name not in optional]
        missing, best = required, 0
        for separator, above, below in self._sheets() if self._is_workbook else self._splits():
            for line, cells in islice(above, _LINES_ABOVE_HEADER):
                header = {_heading(cell)[0] for cell in cells}
                absent = [name for name in required if _key(name) not in header]
                known = len(header & set(map(_key, names)))
                # Below a header that lacks a column, a cell may happen to hold that column's name.
                if not absent and known >= best:
                    return cells, below(line), separator
                if known > best:
                    missing, best = absent, known
        raise MissingColumns(
            f"{self._path} lacks the column{'s' * (len(missing) > 1)} {', '.join(missing)}. Its "
            f"header must name {', '.join(required)}."
        )

    def _splits(self) -> Iterator[tuple[str, _Rows, Callable[[int], _Rows]]]:
        """For each separator: the text's lines one by one, and the rows that follow a line."""
        stream = io.StringIO(self._text, newline=None)
        for separator in ",;\t|":
            stream.seek(0)
            split = partial(csv.reader, delimiter=separator, skipinitialspace=True)
            lines = (next(split([line]), []) for line in stream)
            # One more line comes out as an empty row, unless a quote is still open.
            rows = partial(self._numbered, split(chain(stream, "\n")))
            yield separator, enumerate(lines, 1), rows

    def _numbered(self, reader: Any, above: int) -> _Rows:
        line, start, row = above + 1, above, []
        for row in reader:
            yield line, row
            start, line = line, above + reader.line_num + 1
        if row:
            raise InputError(f"Line {start} of {self._path} opens a quote that is never closed.")

    def _sheets(self) -> Iterator[tuple[str, _Rows, Callable[[int], _Rows]]]:
        """Like `_splits`, for each sheet of a workbook."""
        from openpyxl import load_workbook

        content = io.BytesIO(self._path.read_bytes())
        with closing(load_workbook(content, read_only=True, data_only=True)) as workbook:
            sheets = []
            for sheet in workbook.worksheets:
                sheet.reset_dimensions()  # Some programs state wrong ones.
                sheets.append(
                    [["" if cell is None else str(cell) for cell in row] for row in sheet.values]
                )
        for cells in sheets:
            rows = enumerate(cells, 1)
            yield "", rows, partial(lambda rest, _: rest, rows)


def _heading(title: str) -> tuple[str, str | None]:
    """The key of a column's name, and the unit that follows it."""
    found = _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", title[:_LONGEST_HEADING]))
    # In the table of answers, "x_a" is a side and not in ångström.
    is_side = title.lower().strip().endswith(("_a", " a"))
    if found and not is_side and (unit := length_unit(found[2])):
        return _key(found[1]), unit
    return _key(title), None


def _key(name: str) -> str:
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", name).lower()
