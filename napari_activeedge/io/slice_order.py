"""The order of a series of slice files, from the counters, depths and dates in their names."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

from ..errors import InputError

#: For each file, its name with whole numbers in place of any date or decimal number.
Names = list[str]

_YEAR = r"(?:19|20)\d\d"
#: The ways to write a date, each with the orders that its day, month and year may have.
_DATES = (
    (rf"({_YEAR})[-._]?(\d\d)[-._]?(\d\d)", ("ymd",)),
    (rf"(\d\d?)[-._](\d\d?)[-._]({_YEAR})", ("dmy", "mdy")),
    (rf"(\d\d)(\d\d)({_YEAR})", ("dmy", "mdy")),
    (r"(\d\d)[-.](\d\d)[-.](\d\d)", ("dmy", "mdy", "ymd")),
)
_DAY_AND_MONTH = re.compile(r"(?<!\d)([0-3]\d)-([0-3]\d)(?!\d)")


def natural_key(name: str) -> list[str | int]:
    """Sorts 2 before 10."""
    parts = re.split(r"(\d+)", name.lower())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


def order_slices(where: Path, paths: list[Path]) -> tuple[Sequence[Path | None], tuple[str, ...]]:
    """Naturally sorted files in their true order, with None for each missing slice; and notes.

    Files that are not one series, or whose order is in doubt, are refused.
    """
    shared = os.path.commonpath([path.parent for path in paths]).rstrip(os.sep)
    names = [os.path.splitext(path)[0][len(shared) + 1 :] for path in paths]
    dated = list(_date_readings(names))
    readings = dated or _number_readings(names)
    if len({tuple(_order(reading)) for reading in readings}) > 1:
        beside = set.intersection(*(set(_fields(reading)) for reading in readings))
        counters = list(filter(_is_even, beside))  # These are the same in every reading.
        readings = [
            r for r in readings if any(_order(r) == _order(list(map(str, c))) for c in counters)
        ]
    if len({tuple(_order(reading)) for reading in readings}) != 1:
        raise _in_doubt(where, paths)
    order = _order(readings[0])
    paths, names = [paths[i] for i in order], [readings[0][i] for i in order]
    if not _is_numbered(where, paths, names):
        return paths, (f"The files of {where} are not numbered, and were stacked by name.",)
    _check_numbers(where, paths, names)
    if not dated and _follows_counter(names) is False:
        raise _in_doubt(where, paths)
    if not (dated or _follows_counter(names)) and _may_wrap_at_a_month(names):
        raise _in_doubt(where, paths)
    return (paths, ()) if dated and not _follows_counter(names) else _with_gaps(where, paths, names)


def _in_doubt(where: Path, paths: list[Path]) -> InputError:
    return InputError(
        f"The names in {where} can be put in order in more than one way ({paths[0].name} to "
        f"{paths[-1].name}). Rename the slices so that the first number that changes counts them."
    )


def _order(names: Names) -> list[int]:
    return sorted(range(len(names)), key=lambda i: natural_key(names[i]))


def _date_readings(names: Names) -> Iterator[Names]:
    """The names with a count of days for their date, in each way that fits them all."""
    for pattern, orders in _DATES:
        found = [match for name in names if (match := re.search(rf"(?<!\d){pattern}(?!\d)", name))]
        for order in orders if len(found) == len(names) else ():
            parts = [dict(zip(order, map(int, match.groups()), strict=True)) for match in found]
            try:
                days = [date(p["y"] or 2000, p["m"], p["d"]).toordinal() for p in parts]
            except ValueError:
                continue
            yield _replaced(found, days)


def _number_readings(names: Names) -> list[Names]:
    """The names as they are, or with a decimal number made whole, or both if either is possible."""
    for mark in ".,p_":
        number = rf"\d+(?:[{mark}]\d+)?"
        columns = [list(re.finditer(number, name)) for name in names]
        if len(set(map(len, columns))) > 1:
            continue
        for found in zip(*columns, strict=True):
            texts = [match[0] for match in found]
            values = [Fraction(text.replace(mark, ".")) for text in texts]
            if len(set(texts)) == 1 or not any(mark in text for text in texts):
                continue
            if len(set(values)) < len(values):  # 1.1 and 1.10 are two counters.
                break
            digits = max(len(text.partition(mark)[2]) for text in texts)
            decimal = _replaced(found, [int(value * 10**digits) for value in values])
            agree = _order(decimal) == _order(names)
            if _is_even(values) or (agree and mark in ".,"):
                return [decimal]
            if mark in ".,":
                return [decimal] if any(f"{mark}0" in text for text in texts) else [names, decimal]
            break
    return [names]


def _replaced(found: Sequence[re.Match[str]], numbers: list[int]) -> Names:
    pairs = zip(found, numbers, strict=True)
    return [f"{m.string[: m.start()]}{number}{m.string[m.end() :]}" for m, number in pairs]


def _is_even(values: Sequence[int | Fraction]) -> bool:
    """Whether distinct values come at one step, apart from rounding and a few that are missing."""
    steps = sorted(after - before for before, after in pairwise(sorted(values)))
    return len(steps) > 1 and steps[0] > 0 and sum(steps) < 1.5 * steps[0] * len(steps)


def _fields(names: Names) -> list[tuple[int, ...]]:
    """The numbers that change from name to name."""
    numbers = [tuple(map(int, re.findall(r"\d+", name))) for name in names]
    return [field for field in zip(*numbers, strict=False) if len(set(field)) > 1]


def _follows_counter(names: Names) -> bool | None:
    """Whether sorting the names also sorts their counter; None if they have no counter."""
    counters = list(filter(_is_even, _fields(sorted(names, key=natural_key))))
    return any(list(field) == sorted(field) for field in counters) if counters else None


def _may_wrap_at_a_month(names: Names) -> bool:
    """Whether sorted names hold a day and a month without a year, and the month goes back."""
    found = [match for name in names if (match := _DAY_AND_MONTH.search(name))]
    months = [int(match[2]) for match in found]
    return len(found) == len(names) and max(months) <= 12 and months != sorted(months)


def _is_numbered(where: Path, paths: list[Path], names: Names) -> bool:
    """Whether the names differ only in their numbers. Several such series are refused."""
    forms = [
        re.sub(r"\d+", "*", Path(name).name) + path.suffix
        for name, path in zip(names, paths, strict=True)
    ]
    kinds = {re.sub(r"\.tiff$", ".tif", form.lower()).replace(".jpeg", ".jpg") for form in forms}
    if len(kinds) == 1:
        return True
    if len(kinds) == len(paths) and len({path.suffix.lower() for path in paths}) == 1:
        return False
    common = [form for form, _ in Counter(forms).most_common(4)]
    raise InputError(
        f"{where} holds more than one series of files ({', '.join(common)}). Name one by a "
        f"pattern, as in '{paths[0].parent / common[0]}'."
    )


def _check_numbers(where: Path, paths: list[Path], names: Names) -> None:
    """Refuse names whose numbers do not describe a single series."""
    fields = _fields([Path(name).name for name in names])
    if len(fields) > 1 and all(len(set(field)) < len(paths) for field in fields):
        raise InputError(
            f"The names in {where} count in more than one way ({paths[0].name} to "
            f"{paths[-1].name}), as channels, tiles or frames do. Name one series by a pattern "
            "with * in place of the slice number."
        )
    if len(fields) == 1 and paths[0].parent == paths[-1].parent:
        steps = [after - before for before, after in pairwise(fields[0])]
        if min(steps) == 0:
            twin = steps.index(0)
            raise InputError(
                f"{paths[twin]} and {paths[twin + 1].name} have the same number. Remove one."
            )


def _with_gaps(
    where: Path, paths: list[Path], names: Names
) -> tuple[Sequence[Path | None], tuple[str, ...]]:
    """The files with None wherever the number that counts them skips a slice; and a note."""
    counters = []
    for field in _fields([Path(name).name for name in names]):
        steps = [after - before for before, after in pairwise(field)]
        regular = [step for step in steps if 0 < step <= 1.5 * min(steps)]
        if 2 * len(regular) >= len(steps):  # Irregular numbers, such as times, are no counters.
            counters.append([round(step * len(regular) / sum(regular)) - 1 for step in steps])
    if not any(skipped := min(counters, key=sum, default=[])):
        return paths, ()
    first = next(path for path, count in zip(paths, skipped, strict=False) if count)
    missing = f"{sum(skipped):,} of the slices of {where} are missing, first after {first.name}."
    if sum(skipped) > len(paths):
        raise InputError(f"{missing} Add them or, if none is missing, number the files afresh.")
    filled: list[Path | None] = []
    for path, count in zip(paths, [*skipped, 0], strict=True):
        filled += [path, *[None] * count]
    return filled, (f"{missing} They are blank, so that the others keep their depth.",)
