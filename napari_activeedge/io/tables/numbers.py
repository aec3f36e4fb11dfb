"""Numbers as spreadsheets show them in different countries."""

import re
from collections.abc import Sequence

_GROUPED = re.compile(r"-?[1-9]\d{0,2}([ ,'’\u00a0\u202f])\d{3}(\1\d{3})*")
#: A number such as 1.204 or 1,204, whose mark could be a decimal or a thousands separator.
_EITHER = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_WITH_DECIMALS = re.compile(r"[-+−]?[\d.,]*([.,])\d+")
_SPACES = re.compile("[ '’\u00a0\u202f]")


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


def decimal_marks(columns: Sequence[Sequence[str]], separator: str) -> set[str]:
    """The decimal marks of a table's numbers; none if they cannot be told."""
    cells = [cell for column in columns for cell in column if "." in cell or "," in cell]
    plain = (_WITH_DECIMALS.fullmatch(cell) for cell in cells if not _EITHER.fullmatch(cell))
    if marks := {found[1] for found in plain if found and found[0].count(found[1]) == 1}:
        return marks
    used = {cell[-4] for cell in cells if _EITHER.fullmatch(cell)}
    ungrouped = any(re.match(r"-?\d{4}", cell) for column in columns for cell in column)
    # A column that is shown with three decimals has them in every row.
    fixed = all(len({cell.isdecimal() for cell in column if cell}) < 2 for column in columns)
    usual = {";": ",", ",": "."}.get(separator, "." if fixed else "")
    return used if ungrouped or (used == {usual} and (fixed or separator == ",")) else set()


def number(cell: str, marks: set[str]) -> float:
    """A number whose decimals follow one of ``marks``; `ValueError` if it is ambiguous."""
    text = cell.replace("−", "-")
    if _EITHER.fullmatch(text) and not marks:
        raise ValueError(
            f"this could mean decimals or thousands; write {cell}0 for decimals, or save "
            "without thousands separators"
        )
    for mark in {".", ","} - marks:
        text = re.sub(rf"(?<=\d)[{mark}](?=\d{{3}}(?!\d))", "", text) if mark in text else text
    try:
        return float((_SPACES.sub("", text) if _GROUPED.match(text) else text).replace(",", "."))
    except ValueError:
        raise ValueError("expected a number") from None
