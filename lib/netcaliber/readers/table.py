"""A user's table, from a file or a DataFrame, with its labels matched to those of a model."""

import os
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import listing, unknown
from ..model.labels import index_of
from .cells import split
from .columns import check_distinct, find_column, note_unread, plain
from .header import name_columns, without_totals
from .reading import File, fault, note, reading, refuse
from .text import read_text
from .values import (
    is_blank,
    is_date,
    is_datum,
    is_number,
    names_dates,
    note_twins,
    number,
    numbers,
    read_times,
)

EMPTY = -2
UNKNOWN = -3

_TIMES = ("time", "date", "datetime", "timestamp", "day", "days")  # in order of preference
_DAY = pd.Timedelta(days=1)


class Labels:
    """Finds a model's labels again after a file has turned them into text or floats."""

    def __init__(self, kind: str, known: Iterable[Hashable]) -> None:
        self.kind = kind
        self.labels = list(known)
        self.index = index_of(self.labels)

    def codes(self, cells: pd.Series | pd.Index) -> NDArray[np.int64]:
        """Give the position of each cell's label, or EMPTY or UNKNOWN."""
        codes, distinct = pd.factorize(cells)
        return np.array([*map(self.find, distinct.tolist()), EMPTY], np.int64)[codes]

    def find(self, cell: Hashable) -> int:
        """Give the position of one label, or EMPTY or UNKNOWN."""
        if cell in self.index:
            return self.index[cell]
        text, value = _spellings(cell)
        if text in self._by_spelling:
            return self._by_spelling[text]
        place = self._by_spelling.get(value, EMPTY if is_blank(text) else UNKNOWN)
        # "007" and "7" are different labels, unless pandas has made numbers of them.
        typed = place >= 0 and isinstance(cell, str) and isinstance(self.labels[place], str)
        return UNKNOWN if typed and text.isdecimal() else place

    def complaint(self, cell: Hashable, column: str) -> str:
        """Say what is wrong with a cell that names no label."""
        if not is_blank(cell):
            return str(unknown(self.kind, cell, self.index, f"the column {column!r}"))
        hint = " pandas reads NA as empty, so give the file's path instead."
        lost = any(map(is_blank, self.labels))
        return f"The column {column!r} is empty. Name the {self.kind}.{hint if lost else ''}"

    @cached_property
    def _by_spelling(self) -> dict[Any, int]:
        """The position for each spelling, or UNKNOWN if two labels share it."""
        places: dict[Any, int] = {}
        for label, place in self.index.items():
            for spelling in set(_spellings(label)):
                places[spelling] = UNKNOWN if spelling in places else place
        return places


def _spellings(label: Hashable) -> tuple[str, Any]:
    """Give a label's text, and the number that it stands for, or else the text again."""
    text = unicodedata.normalize("NFC", str(label).strip())
    value = int(text) if text.isdecimal() else number(text.replace(",", "."))
    return text, text if value is None or is_blank(text) else value


class Table:
    """Rows of data whose faults are reported by line of the file, or by label of the index.

    Parameters
    ----------
    data : DataFrame or path
    name : str
        What errors call a DataFrame.
    headings : sequence of str
        The reader's own columns, in lower case. They are matched in any letter case, in the index
        too. If "time" is among them, a column such as "date" or "day" stands in for it.
    expected : sequence
        Other words that mark a file's header, such as states or the columns that a user names.
    **options
        Those of `File`.

    Attributes
    ----------
    frame : DataFrame
        From a file, stripped text indexed by line. A column without a name is called "".
    origin : str or None
        The date that is time 0, once `times` has read dates.
    """

    def __init__(
        self,
        data: Any,
        name: str,
        headings: Sequence[str],
        expected: Sequence[object] = (),
        **options: Any,
    ) -> None:
        self.origin: str | None = None
        self.path = data if isinstance(data, str | os.PathLike) else None
        self.file = File(self.path or name, **options)
        times = _TIMES if "time" in headings else ()
        if isinstance(data, pd.DataFrame):
            self.file.row_word = "row"
        elif not self.path:
            raise TypeError(
                f"{name} must be a DataFrame or the path of a CSV file, not a "
                f"{type(data).__name__}."
            )
        with self.reading():
            frame = _read_file([*headings, *times, *expected]) if self.path else data
            frame = without_totals(frame, expected)

        levels = frame.index.names
        if levels == [None] and frame.index.dtype.kind in "mM":
            levels = ["date"]
        words = {plain(column): column for column in [*levels, *frame] if column not in expected}
        self._time_name = next((words[word] for word in times if word in words), "time")

        def heading(column: Hashable) -> Hashable:
            word = str(column).strip().casefold().replace("realization", "realisation")
            return word if word in headings else "time" if column == self._time_name else column

        self.frame = frame.set_axis(list(map(heading, frame)), axis=1)
        for level, column in enumerate(map(heading, levels)):
            if column in headings and column not in self.frame:
                self.frame[column] = frame.index.get_level_values(level)
        with self.reading():
            check_distinct(self.frame)

    def reading(self) -> AbstractContextManager[File]:
        """Make this the current file, for the functions that call `note` or `fault`."""
        return reading(self.file, stacklevel=6)

    def warn(self, text: str) -> None:
        """Tell the user what was assumed."""
        with self.reading():
            note(text)

    def error(self, cause: str, row: Any = None) -> ValueError:
        """Make the error for the row at a position, or for the whole table."""
        cause += f" The dates count in days from {self.origin}." if self.origin else ""
        return self.file.error(cause, None if row is None else self.frame.index[row])

    def require(self, *columns: str) -> None:
        """Refuse a table that lacks one of these columns."""
        for column in columns:
            if column not in self.frame:
                raise self.error(
                    f"There is no column {column!r}, only {listing(self.frame)}. "
                    f"Name the columns {listing(columns)}."
                )

    def column(self, name: Hashable) -> Hashable:
        """Give the column that the user names, in any letter case, as `frame` spells it."""
        with self.reading():
            return find_column(name, self.frame)

    def check_unread(self, read: Iterable[Hashable], mend: str, keys: Sequence[Hashable]) -> None:
        """Note the columns that are not read, and refuse one that alone tells two rows apart.

        Rows that agree in all `keys` would otherwise be taken for repeats of one thing. `mend` is
        a sentence that says what to do.
        """
        with self.reading():
            for name in note_unread(self.frame, read, mend):
                cells = self.frame.reindex(columns=[*keys, name]).map(str)
                refuse(
                    cells[cells.duplicated(keys) & ~cells.duplicated()],
                    f"Only the column {name!r} tells this row from an earlier one, and it is not "
                    f"read. {mend}",
                )

    def cells(self, column: Hashable) -> pd.Series:
        """Give a column. One that the table lacks is empty, and durations count in days."""
        cells = self.frame.get(column, pd.Series(np.nan, self.frame.index))
        return cells / _DAY if cells.dtype.kind == "m" else cells

    def text(self, column: Hashable) -> pd.Series:
        """Give a column as text, as a file would have it."""
        cells = self.cells(column)
        return cells.astype(object).where(cells.notna(), "").map(str)

    def numbers(self, column: Hashable) -> NDArray[np.float64]:
        """Read a column as numbers, with NaN for a blank."""
        cells = self.cells(column)
        with suppress(ValueError, TypeError):
            if not self.path and cells.dtype.kind != "M":
                return cells.to_numpy(float, na_value=np.nan)
        with self.reading():
            return numbers(self.text(column))

    def times(self, column: Any = "time", start: Any = None) -> NDArray[np.float64]:
        """Read times, with NaN for a blank. Dates count in days.

        `start` is time 0: a number, a date, or the column that gives it for each row. By default
        it is 0, or the earliest date.
        """
        self.require(column)
        name = self._time_name if column == "time" else column
        if start is None and self.cells(column).dtype.kind == "f" and not names_dates(name):
            return self.numbers(column)  # much quicker than by way of text
        text = self.text(column).rename(name)
        with self.reading():
            time, dated = read_times(text)
            if not dated and names_dates(name) and (time > 10_000).any():  # serial or Unix time
                raise fault(
                    "The dates are plain numbers. Write them as in 2024-03-01, or call the column "
                    "'time' and count from the start."
                )
            if start is not None:
                starts = self.text(start) if start in self.frame else pd.Series(str(start), [None])
                zero, starts_dated = read_times(starts.rename("start date" if dated else "start"))
                if starts_dated != dated:
                    raise fault("The times and start= must both be dates, or both numbers.")
                time = time - zero
            elif dated:
                self.origin = text.iloc[np.nanargmin(time)].removesuffix(" 00:00:00")
                time = time - np.nanmin(time)
                note(
                    f"The dates count in days from {self.origin}, which is time 0, when the "
                    "model's initial state holds. To start earlier, add a row with the earlier "
                    "date, or give start= in read_observations."
                )
        return time / _DAY.total_seconds() if dated else time

    def runs(
        self, columns: Sequence[str], time: NDArray[np.float64], rows: Any = True
    ) -> tuple[NDArray[np.int64], pd.Index]:
        """Number the independent runs that some columns tell apart, and give the last one's names.

        Only the rows that are marked need to name their run.
        """
        runs: Any = 0
        for column in columns:
            codes, names = pd.factorize(self.cells(column), use_na_sentinel=False)
            blank = names.map(is_blank).to_numpy(bool)
            self.refuse(
                rows & blank[codes] & ~blank.all(),
                f"The column {column!r} is empty. Fill it in every row.",
            )
            with self.reading():
                note_twins(map(str, names))
            runs = runs * len(names) + codes
        if self.origin and runs.any():
            self.refuse(
                rows & ~np.isin(runs, runs[time == 0]),
                "The dates of this outbreak or realisation begin later than another's, so its time "
                "0 is unclear. Count the time from the start of each, or name a column of starts "
                "in read_observations.",
            )
        return runs, names

    def refuse(self, wrong: Any, cause: str, *columns: Any) -> None:
        """Raise for the first row that a mask marks. Its entries of `columns` fill the braces."""
        if wrong.any():
            row = wrong.argmax()
            raise self.error(cause.format(*(column[row] for column in columns)), row)

    def check_times(self, time: NDArray[np.float64], continuous: bool, rows: Any = True) -> None:
        """Refuse a time that no process of this kind has, in the rows that a mask marks."""
        self.refuse(
            rows & (~np.isfinite(time) | (time < 0)),
            "The time is {:g}. It must be a finite number from 0 on.",
            time,
        )
        if not continuous:
            self.refuse(
                rows & (time != np.floor(time)),
                "This process runs in whole steps, so it has no time {:.15g}. Count time in "
                "steps, or describe the process by rates=.",
                time,
            )

    def codes(
        self, column: Any, labels: Labels, rows: Any = True, optional: bool = False
    ) -> NDArray[np.int64]:
        """Give the position of each cell's label, refusing any other in the rows that are marked.

        If the label is `optional`, a blank is accepted and gives EMPTY.
        """
        cells = self.cells(column)
        codes = labels.codes(cells)
        if (wrong := rows & (codes == UNKNOWN if optional else codes < 0)).any():
            row = wrong.argmax()
            raise self.error(labels.complaint(cells.tolist()[row], column), row)
        return codes


def _read_file(expected: list) -> pd.DataFrame:
    """Read a table under the header that has most of the expected words."""
    words = set(map(plain, expected)) - {""}

    def known(names: list[str]) -> int:
        found = {plain(name) for name in names if not is_number(name)} & words
        return 0 if any(map(is_date, names)) else len(found)

    cells = split(read_text())
    table = name_columns(cells, True, known, 1)
    if all(map(is_datum, filter(None, table))):
        raise fault(
            "The table starts with numbers. Add a header row that names the columns.",
            cells.index[0],
        )
    return table
