"""What a cell of text means: a blank, a number or a date. Every reader asks here."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .reading import current_file, note, refuse

_BLANKS = ("", "na", "n/a", "nan", "<na>", "nat", "none", "null")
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
        r"([T ,]*(?<!\d(?=\d+:))(?P<clock>\d[\d:.]+))? ?(Z|UTC|GMT|(?P<offset>[-+][\d:]+))?"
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
    """Read one number with the given decimal mark. A blank gives NaN, and other text None."""
    if is_blank(cell):
        return np.nan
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
    codes, distinct = pd.factorize(cells)
    readings = [[number(cell, mark) for cell in distinct] for mark in marks]
    valid = [np.array(reading, float)[codes] for reading in readings if None not in reading]
    if not valid:
        cell = distinct[min(readings, key=lambda reading: reading.count(None)).index(None)]
        _refuse(column[column == cell], "is not a number, or has another decimal mark.")
    if (doubtful := (valid[0] != valid[-1]) & ~np.isnan(valid[0])).any():
        one, other = (values[doubtful][0] for values in valid)
        _refuse(
            column[doubtful],
            f"could be {one:g} or {other:g}. Write the numbers another way. read_network, "
            "read_contacts and read_observations also take decimal='.' or decimal=','.",
        )
    return valid[0]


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


def dates(column: pd.Series) -> NDArray[np.float64] | None:
    """Read dates as seconds since the earliest, with NaN for a blank. Give None for numbers.

    20240301 is a date only in a column whose name says so. 01/03/2024 is read as `dayfirst`
    says, or else in the one order of day and month that fits the whole column.
    """
    first = next((cell for cell in column if not is_blank(cell)), "")
    if not (is_date(first) or (_COMPACT_DATE.fullmatch(first) and names_dates(column.name))):
        if first and all(map(_COMPACT_DATE.fullmatch, column)):
            note(
                f"Times such as {first} were read as plain numbers. If they are dates, call their "
                "column 'date'."
            )
        return None
    dayfirst = current_file().dayfirst
    by_day = _read_dates(column, _DAY_FIRST if dayfirst in (True, None) else _MONTH_FIRST)
    by_month = _read_dates(column, _DAY_FIRST if dayfirst else _MONTH_FIRST)
    best = max(by_day, by_month, key=pd.Series.count)
    _refuse(
        column[best.isna() & ~column.map(is_blank)],
        "is not a time. Write a number, or a date as in 2024-03-01 or 2024-03-01 14:05:00.",
    )
    both_fit = best.notna() & (by_day != by_month) & (by_day.count() == by_month.count())
    # In 24/03/01, even the year could be either.
    short_year = column.str.match(r"\d\d?[-/]\d\d?[-/]\d\d\b") & (dayfirst is None)
    _refuse(
        column[both_fit | short_year],
        "is ambiguous: the day or the month could come first. Write the dates as in 2024-03-01 or "
        "1 Mar 2024. read_contacts and read_observations also take dayfirst=True or False.",
    )
    return (best - best.min()).dt.total_seconds().to_numpy()


def _read_dates(column: pd.Series, order: re.Pattern[str]) -> pd.Series:
    """Read dates with one order of day and month, with NaT for what is no date."""
    rewritten = {cell: _in_iso_8601(cell, order) for cell in column.unique()}
    return pd.to_datetime(column.map(rewritten), format="ISO8601", utc=True, errors="coerce")


def _in_iso_8601(cell: str, order: re.Pattern[str]) -> str:
    """Write a date in the one spelling that pandas reads without guessing."""
    for spelling in (*_UNAMBIGUOUS, order):
        if date := spelling.fullmatch(cell):
            year = date["year"]
            month = date["month"].lower()
            if len(year) == 2:
                year = ("20" if year < "69" else "19") + year  # as POSIX has it
            if month.isalpha():
                month = str(_MONTHS.split("|").index(month) + 1)
            return f"{year}-{month}-{date['day']} {date['clock'] or '00:00'}{date['offset'] or 'Z'}"
    return ""


def _refuse(cells: pd.Series, cause: str) -> None:
    """Raise for the first of these cells of a column, if there are any."""
    name = f" in the column {cells.name!r}" if isinstance(cells.name, str) else ""
    refuse(cells, f"{{}}{name} {cause}")
