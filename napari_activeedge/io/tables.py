"""CSV that survives being opened and saved again in a spreadsheet."""

import codecs
import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .disk.atomic import atomic_path
from .lazy import reading
from .units import unit_symbol

# Text that a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_LOOKS_ACTIVE = re.compile(
    r"\s*([=+\-@'#(]|[$€£.,]?\d|(true|false)\s*$|"
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/. ]*\d)|[\t\r]",
    re.IGNORECASE,
)
_EXACT = 10**15  # Spreadsheets keep fifteen digits.
_GROUPED = re.compile(r"-?[1-9]\d{0,2}([ ,'’\u00a0\u202f])\d{3}(\1\d{3})*")
_GROUPED_BY_POINTS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_SUMMARY = re.compile(r"\s*((grand |sub)?totals?|sum|mean|average):?\s*", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.+?)(?:[\s_/(\[]|\bin\b)+([^\W_]+)[)\]]?\s*")
_VOXELS = ("voxel", "vox", "vx", "pixel", "pix", "px")
#: What `length_unit` calls the unit of positions that count voxels.
VOXEL = "voxel"
#: The cells of each row, after the number of its line.
_Rows = list[tuple[int, list[str]]]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def write_table(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Write a CSV file whole or not at all.

    Text that a spreadsheet would alter, and integers that it would round, get a leading
    apostrophe, which `read_table` takes off again.
    """
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        cells = [[_protect(value) for value in row] for row in rows]
        if not all(cell.isascii() for row in cells for cell in row):
            file.write("\ufeff")  # Without the mark, Excel assumes the system's code page.
        csv.writer(file).writerows([header, *cells])


def _protect(value: Any) -> str:
    if isinstance(value, str):
        return "'" + value if _LOOKS_ACTIVE.match(value) else value
    if isinstance(value, int | np.integer | np.bool_):
        return ("'" if abs(int(value)) >= _EXACT else "") + str(int(value))
    return "" if value is None else str(value)


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str] | Mapping[str, Callable[[str], Any]],
    optional: Iterable[str] = (),
    *,
    with_units: bool = False,
) -> list[dict[str, Any]]:
    """The rows of a CSV file, each a dict of the wanted columns.

    ``columns`` are names, whose cells come back as text, or map names to `str`, `int`, `float` or
    any function that raises `ValueError`; an error then names the line. The columns in
    ``optional`` may be missing or have empty cells, which give None ("" for text).

    The encoding, the separator, the order and case of the columns, further columns, empty rows and
    lines above the header do not matter.

    ``with_units`` lets a heading end in a unit, as in "x (nm)". Each row then also has its "line"
    in the file, and the "units" that the headings state, by column.
    """
    kinds = dict(columns) if isinstance(columns, Mapping) else dict.fromkeys(columns, str)
    optional = set(optional)
    with reading(path):
        text = decode_text(Path(path).read_bytes(), path)
        titles, lines, separator = _below_header(text, list(kinds), optional, path, with_units)
    header = [_heading(title, with_units)[0] for title in titles]
    stated = dict(_heading(title, with_units) for title in titles)
    units = {name: unit for name in kinds if (unit := stated.get(_key(name)))}
    if repeated := [name for name in kinds if header.count(_key(name)) > 1]:
        raise InputError(f"{path} has the column {repeated[0]!r} twice. Remove one.")
    kind_of = {_key(name): kind for name, kind in kinds.items()}
    by_column = [kind_of.get(key) for key in header]
    _refuse_a_summary(lines, by_column, path)
    if separator != ",":
        _refuse_points_for_thousands(lines, by_column, path)
    rows = []
    for line, cells in lines:
        if any(cell.strip() for cell in cells[len(header) :]):
            raise InputError(
                f"Line {line} of {path} has more cells than the header. Put quotes around any "
                "value that holds the separator."
            )
        named, row = dict(zip(header, cells, strict=False)), {}
        for name, kind in kinds.items():
            cell = named.get(_key(name), "").strip().removeprefix("'")
            if re.search("[\udc80-\udcff]", cell):
                raise InputError(
                    f"Line {line} of {path} is in a code page that the file does not name. "
                    "Save it as 'CSV UTF-8'."
                )
            try:
                blank = not cell and name in optional and kind is not str
                row[name] = None if blank else _PARSERS.get(kind, kind)(cell)
            except ValueError as error:
                raise InputError(
                    f"Line {line} of {path} has {cell!r} in the column {name!r}: {error}."
                ) from error
        rows.append(row | {"line": line, "units": units} if with_units else row)
    return rows


def _refuse_a_summary(lines: _Rows, kinds: list[Any], path: object) -> None:
    """A last row of totals would pass for data, if its label is in a column that is not read."""
    for line, cells in lines[-1:]:
        for cell, kind in zip(cells, kinds, strict=False):
            if kind is None and _SUMMARY.fullmatch(cell):
                raise InputError(f"Line {line} of {path} is a summary ({cell!r}). Remove it.")


def _refuse_points_for_thousands(lines: _Rows, kinds: list[Any], path: object) -> None:
    """Where the decimal mark is a comma, a spreadsheet may write 1204 as "1.204".

    That is suspected if every number with a point has this form, and all others are under 1,000.
    """
    numbers = [
        (line, cell.strip())
        for line, cells in lines
        for cell, kind in zip(cells, kinds, strict=False)
        if kind is float and cell.strip()
    ]
    pointed = [(line, cell) for line, cell in numbers if "." in cell]
    if (
        0 < len(pointed) < len(numbers)
        and all(_GROUPED_BY_POINTS.fullmatch(cell) for _, cell in pointed)
        and not any(re.match(r"-?\d{4}", cell) for _, cell in numbers)
    ):
        line, cell = pointed[0]
        raise InputError(
            f"Line {line} of {path} has {cell!r}, where the point could mark decimals or "
            f"thousands. Write {cell}0 for decimals, or save without thousands separators."
        )


def length_unit(name: str) -> str | None:
    """The symbol of a unit of length, `VOXEL` for voxels or pixels, or None for anything else."""
    return VOXEL if name.strip().lower().removesuffix("s") in _VOXELS else unit_symbol(name)


def _heading(title: str, with_units: bool) -> tuple[str, str | None]:
    """The key of a column's name, and the unit that follows it."""
    if with_units and (found := _WITH_UNIT.fullmatch(title)) and (unit := length_unit(found[2])):
        return _key(found[1]), unit
    return _key(title), None


def decode_text(data: bytes, path: object) -> str:
    """The text of a file, in whichever form of Unicode it was saved."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook. Save it as 'CSV UTF-8'.")
    # Bytes of some other code page matter only if they are in a column that is wanted.
    return data.decode(encoding, "surrogateescape").rstrip("\x1a\0")


def _key(name: str) -> str:
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", name).lower()


def _below_header(
    text: str, names: list[str], optional: set[str], path: object, with_units: bool
) -> tuple[list[str], _Rows, str]:
    """The header's cells, the numbered rows below it, and the separator that finds that header."""
    required = [name for name in names if name not in optional]
    missing, best = required, 0
    for separator in ",;\t|":
        stream = io.StringIO(text, newline=None)
        for number, line in zip(range(1, 51), stream, strict=False):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            header = [_heading(cell, with_units)[0] for cell in cells]
            absent = [name for name in required if _key(name) not in header]
            known = len(set(header) & set(map(_key, names)))
            # Below a header that lacks a column, a cell may happen to hold that column's name.
            if not absent and known >= best:
                rows = _numbered_rows(stream, separator, number, path)
                again = list(map(_key, cells))
                rows = [(n, row) for n, row in rows if list(map(_key, row)) != again]
                return cells, rows, separator
            if known > best:
                missing, best = absent, known
    raise InputError(
        f"{path} lacks the column{'s' * (len(missing) > 1)} {', '.join(missing)}. Its header "
        f"must name {', '.join(required)}."
    )


def _numbered_rows(lines: Iterable[str], separator: str, above: int, path: object) -> _Rows:
    """The rows that are not empty, each with the line on which it starts."""
    # One more line comes out as an empty row, unless a quote that was never closed swallows it.
    reader = csv.reader([*lines, "\n"], delimiter=separator, skipinitialspace=True)
    rows, line = [], above + 1
    for row in reader:
        rows.append((line, row))
        line = above + reader.line_num + 1
    if rows[-1][1]:
        raise InputError(f"Line {rows[-1][0]} of {path} opens a quote that is never closed.")
    return [(line, row) for line, row in rows if "".join(row).strip()]


def whole_number(cell: str) -> int:
    """An integer as a spreadsheet may show it; `ValueError` if it is rounded or ambiguous."""
    cell = cell.replace("−", "-")
    if found := re.fullmatch(r"([+-]?\d+)([.,](00?|0{4,}))?", cell):
        return int(found[1])
    if (found := _GROUPED.fullmatch(cell)) and not re.fullmatch(r"-?\d+,000", cell):
        return int(cell.replace(found[1], ""))
    if re.fullmatch(r"[\d.,+-]+e[+-]?\d+", cell, re.IGNORECASE):
        raise ValueError("a spreadsheet has rounded it; format the column as text and save again")
    raise ValueError("expected a whole number, without separators or decimals")


def _number(cell: str) -> float:
    if _GROUPED.fullmatch(cell) and "," in cell:
        raise ValueError("the comma could mark decimals or thousands; write it with a point")
    try:
        return float(cell.replace("−", "-").replace(",", "."))
    except ValueError:
        raise ValueError("expected a number") from None


_PARSERS: dict[Any, Callable[[str], Any]] = {int: whole_number, float: _number}
