"""What a cell of text means: a blank, a number or a date. Every reader asks here."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime
from itertools import filterfalse
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .reading import current_file, note, refuse

_BLANKS = ("", "na", "n/a", "nan", "-nan", "<na>", "nat", "none", "null")
_LOOKS_LIKE_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_LOOKS_LIKE_DATE = re.compile(
    r"(?i).*\d:\d\d|\d+[-/ ]\w+[-/ ]\d|\d+\.\d\d?\.\d{4}|\d{4}\.\d\d?\.\d"
    rf"|(\w+,? )?(\d\w*\W*({_MONTHS})[a-z]*\W*\d\d|({_MONTHS})[a-z]*\W+\d\w*,? \d{{4}})"
)
_COMPACT_DATE = re.compile(r"(1[89]|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?")

# The spellings of a date. Each may follow a day of the week, and be followed by a time of day.
_DAY = r"(?P<day>\d\d?)(st|nd|rd|th)?"
_MONTH = r"(?P<month>\d\d?)"
_MONTH_NAME = rf"(?P<month>{_MONTHS})[a-z]*"
_YEAR = r"(?P<year>\d{4}|\d\d)"
*_UNAMBIGUOUS, _DAY_FIRST, _MONTH_FIRST = (
    re.compile(
        rf"(?i)((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{spelling}"
        r"([T ,]*(?<!\d(?=\d+:))(?P<clock>\d[\d:]+|[\d:]{6,}\.\d+))?"
        r" ?(Z|UTC|GMT|(?P<offset>[-+][\d:]+))?"
    )
    for spelling in (
        rf"(?P<year>\d{{4}})[-/. ]?(?P<month>\d\d?|{_MONTHS})[-/. ]?{_DAY}",  # 2024-03-01
        rf"{_DAY}\W*{_MONTH_NAME}\W*{_YEAR}",  # 1 Mar 2024 and 01-Mar-24
        rf"{_MONTH_NAME}\W*{_DAY}\W+{_YEAR}",  # March 1, 2024
        rf"{_DAY}\.{_MONTH}\.(?P<year>\d{{4}})",  # 01.03.2024, which no one writes month first
        rf"{_DAY}[-/]{_MONTH}[-/]{_YEAR}",
        rf"{_MONTH}[-/]{_DAY}[-/]{_YEAR}",
    )
)
_BEFORE_LONE_DIGIT = re.compile(r"(?<![\d.])(?=\d(?!\d))")
_AMBIGUOUS_DATE = (
    "is ambiguous: the day or the month could come first. Write the dates as in 2024-03-01 or "
    "1 Mar 2024. read_contacts and read_observations also take dayfirst=True or False."
)


def is_blank(cell: Any) -> bool:
    """Tell whether a cell is empty, or holds a word for a missing value, such as NA."""
    return str(cell).strip().casefold() in _BLANKS


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number, with either decimal mark."""
    return bool(_LOOKS_LIKE_NUMBER.fullmatch(cell))


def is_date(cell: str) -> bool:
    """Tell whether a cell looks like a date or a time of day, in any spelling."""
    return bool(_LOOKS_LIKE_DATE.match(cell))


def is_datum(cell: str) -> bool:
    """Tell whether a cell looks like a number or a date, and so like no name."""
    return is_number(cell) or is_date(cell)


def number(cell: str, mark: str = ".") -> float | None:
    """Read one number with the given decimal mark. Other text gives None."""
    thousands = "[.,' \xa0\u202f]".replace(mark, "")
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({thousands}\d{{3}})+([{mark}]\d*)?", cell):
        cell = re.sub(thousands, "", cell)
    with suppress(ValueError):
        if not re.search(f"_|{thousands}", cell.strip()):
            return float(cell.replace(mark, ".").replace("−", "-"))
    return None


def numbers(column: pd.Series) -> NDArray[np.float64]:
    """Read a column of text, indexed by line, as numbers with NaN for a blank.

    The decimal mark is the point, unless the column as a whole shows it to be the comma.
    """
    cells = column.to_numpy(object)
    text = "".join(cells)
    file = current_file()
    # Among semicolons, 1.400 can be a German 1400.
    marks = file.decimal or (".," if file.separator == ";" or "," in text else ".")
    with suppress(ValueError):  # plain numbers throughout, which is many times quicker
        if marks == "." and "_" not in text:
            return cells.astype(float)
    hint = ", or has another decimal mark than expected" if file.decimal or "," in text else ""
    return _read_column(
        column,
        number,
        marks,
        f"is not a number{hint}.",
        "could be {:g} or {:g}. Write the numbers another way. read_network, read_contacts and "
        "read_observations also take decimal='.' or decimal=','.",
    )


def typed(column: pd.Series, numeric: bool = False) -> pd.Series:
    """Give a column of attributes as whole numbers, numbers or else text, with NaN for a gap.

    With `numeric`, text is refused. Otherwise codes such as 007 stay text too.
    """
    text = column.where(column != "")
    first = column.head(200)
    if not numeric and first.str.match(r"0\d").any():
        return text
    try:
        values = numbers(column)
    except ValueError as doubt:
        if numeric:
            raise
        if first.map(is_number).mean() > 0.5:
            note(f"The column {column.name!r} stays text: {str(doubt).split(': ', 1)[1]}")
        return text
    whole = (abs(values) < 2**53).all() and not (values % 1).any()
    return pd.Series(values, column.index, np.int64 if whole else float)


def note_twins(labels: Iterable[str]) -> None:
    """Point out two labels, such as "Ann" and "ann" or "1" and "1.0", that may be meant as one."""
    first: dict[str, str] = {}
    for label in labels:
        twin = first.setdefault(label.casefold().removesuffix(".0").strip(" ."), label)
        if twin != label:
            note(f"Labels stay as typed, so {twin!r} and {label!r} are kept apart.")
            break


def names_dates(name: object) -> bool:
    """Tell whether a column's name, such as "move_date", says that it holds dates."""
    return bool(re.search(r"(?i:(?<![a-z])(date|timestamp))|Date", str(name)))


def read_times(column: pd.Series) -> tuple[NDArray[np.float64], bool]:
    """Read numbers, or else dates as seconds since 1970. Tell too whether they were dates.

    20240301 is a date only in a column whose name says so. 01/03/2024 is read as `dayfirst`
    says, or else in the one order of day and month that fits the whole column.
    """
    first = next(filterfalse(is_blank, column), "")
    compact = _COMPACT_DATE.fullmatch(first)
    if not (is_date(first) or (compact and names_dates(column.name))):
        if compact and all(map(_COMPACT_DATE.fullmatch, column)):
            note(
                f"Times such as {first} were read as plain numbers. If they are dates, call their "
                "column 'date'."
            )
        return numbers(column), False
    dayfirst = current_file().dayfirst
    orders = [_DAY_FIRST if dayfirst else _MONTH_FIRST]
    if dayfirst is None and any(map(_DAY_FIRST.fullmatch, column)):
        orders.append(_DAY_FIRST)
        # In 24/03/01, even the year could be either.
        _refuse(column[column.str.match(r"\d\d?[-/]\d\d?[-/]\d\d\b")], _AMBIGUOUS_DATE)
    unfit = "is not a time. Write a number, or a date as in 2024-03-01 or 2024-03-01 14:05:00."
    return _read_column(column, _seconds, orders, unfit, _AMBIGUOUS_DATE), True


def _seconds(cell: str, order: re.Pattern[str]) -> float | None:
    """Read one date with the given order of day and month. Other text gives None."""
    for spelling in (*_UNAMBIGUOUS, order):
        if date := spelling.fullmatch(cell):
            year = date["year"]
            month = date["month"].lower()
            if len(year) == 2:
                year = ("20" if year < "69" else "19") + year  # as POSIX has it
            if month.isalpha():
                month = str(_MONTHS.split("|").index(month) + 1)
            iso = f"{year}-{month}-{date['day']} {date['clock'] or 0}{date['offset'] or 'Z'}"
            with suppress(ValueError):
                return datetime.fromisoformat(_BEFORE_LONE_DIGIT.sub("0", iso)).timestamp()
    return None


def _read_column(
    column: pd.Series, parse: Callable, conventions: Iterable, unfit: str, ambiguous: str
) -> NDArray[np.float64]:
    """Read a column by the convention that fits every cell, with NaN for a blank.

    ``parse(cell, convention)`` gives a number or None. `unfit` is said of a cell that the best
    convention leaves unread, and `ambiguous` of one on which two that fit disagree.
    """
    cells = [cell for cell in column.unique() if not is_blank(cell)]
    readings = [[parse(cell, each) for cell in cells] for each in conventions]
    fitting = [reading for reading in readings if None not in reading]
    if not fitting:
        best = min(readings, key=lambda reading: reading.count(None))
        _refuse(column[column == cells[best.index(None)]], unfit)
    for cell, *values in zip(cells, *fitting, strict=True):
        if len(set(values)) > 1:
            _refuse(column[column == cell], ambiguous.format(*values))
    return column.map(dict(zip(cells, fitting[0], strict=True))).to_numpy(float, copy=True)


def _refuse(cells: pd.Series, cause: str) -> None:
    """Raise for the first of these cells of a column, if there are any."""
    name = f" in the column {cells.name!r}" if isinstance(cells.name, str) else ""
    refuse(cells, f"{{}}{name} {cause}")
