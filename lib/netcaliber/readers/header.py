"""Find where a table starts and ends, and what the comments and titles above it say."""

import re
from collections.abc import Callable, Sequence
from statistics import mode

import numpy as np
import pandas as pd

from ..errors import listing
from .cells import SAMPLE, fields, reach
from .columns import check_distinct, named_ends, names_time, numbers_rows, plain
from .reading import check_switches, current_file, fault, note, refuse
from .values import is_blank, is_datum, is_number

Header = bool | Sequence[str] | None

TOTAL = re.compile(
    r"(?i)(grand|row|col|column)?[ _.]?(total|sum)s?:?|all|mean|average|gesamt|summe|σ"
)
_MOST_TITLE_ROWS = 50
_DIRECTION = re.compile(
    r"\b(un-?|non-?|not (?:a )?)?(?:directed(?! by\b)|digraph)\b(\W*[:=?]\W*(false|no|0)\b)?"
)


def read_rows(
    cells: pd.DataFrame,
    header: Header,
    columns: Sequence[str | int] | None,
    needed: int,
) -> pd.DataFrame:
    """Give the rows of edges or contacts, without totals or row numbers."""
    if not isinstance(header, list | tuple):
        check_switches(header=header)
    elif not all(isinstance(name, str) for name in header) or not any(header):
        raise TypeError(f"header must be True, False or the columns' names, not {header!r}.")
    wanted = {name.casefold() for name in columns or () if isinstance(name, str)}

    def known(names: list[str]) -> int:
        return wanted <= set(map(str.casefold, names)) if wanted else bool(named_ends(names))

    table = name_columns(cells, header, known, needed)
    if table.empty:
        raise fault("The file has a header, but no rows below it.")
    return without_totals(table).drop(columns="", errors="ignore")


def name_columns(
    cells: pd.DataFrame,
    header: Header,
    known: Callable[[list[str]], int],
    needed: int,
) -> pd.DataFrame:
    """Give the rows of data, under their header if they have one. Titles join `File.above`.

    Names decide first: the header is the row or comment in which `known` counts most of them.
    Failing that, it is a row of words above numbers. The first `needed` columns are never empty.
    """
    top = cells.head(_MOST_TITLE_ROWS).to_numpy().tolist()
    best = max(top, key=known)
    start = top.index(best)
    # "u v" and "node1 node2" can be edges too.
    doubtful = not header and all(re.fullmatch(r".?|.*\d", cell) for cell in best[:2])
    named = (
        header is not False and known(best) and not (doubtful and _recurs(cells[start:], needed))
    )
    if not named:
        start = count_titles(cells, needed, header is True)
    rows = without_titles(cells, start)

    names = None if named or header is False else _header_in_comments(rows, known)
    current_file().above += "\n".join(map(" ".join, top[:start]))
    guess = not isinstance(header, bool | np.bool_)
    if named or (not names and (_looks_like_header(rows, needed) if guess else header)):
        names = top[start]
        rows = rows[1:]
    if isinstance(header, list | tuple):
        names = list(header)
    return _under_header(rows, names) if names else rows.loc[:, rows.any()]


def count_titles(cells: pd.DataFrame, needed: int, headed: bool) -> int:
    """Count the rows at the top that are unlike the rest, and whose words do not come back.

    The first `needed` columns are never empty. With `headed`, a row of names is expected.
    """
    top = cells.head(SAMPLE).to_numpy()
    lengths = reach(cells.head(SAMPLE))
    usual = mode([*lengths[lengths > 1][::-1], 1])  # among equals, that of the last row
    last = min(len(top) - 1, _MOST_TITLE_ROWS)
    for row, length in enumerate(lengths[:last]):
        fits = length == usual
        if headed:
            # A header may name columns that are mostly empty, or leave out R's row numbers.
            orderly = all(top[row, 1:length]) or is_number(top[row, length - 1])
            fits |= length >= max(2, usual - 1) and orderly
            # Words that an empty line parts from other words, above numbers, are none.
            apart = cells.index[row] + 1 not in cells.index and is_number(top[-1, usual - 1])
            fits &= not apart or any(map(is_number, top[row + 1]))
        complete = length >= min(needed, usual)
        if (complete and (fits or is_datum(next(filter(None, top[row]))))) or _recurs(
            cells[row:], needed
        ):
            return row
    return last


def without_titles(cells: pd.DataFrame, count: int) -> pd.DataFrame:
    """Drop the first rows, and say so."""
    if count:
        note(f"The text above line {cells.index[count]} was skipped as a title.")
    return cells[count:]


def without_totals(table: pd.DataFrame, labels: Sequence = ()) -> pd.DataFrame:
    """Drop the rows at either end that hold only a word such as "Total" and numbers.

    A word that is among `labels`, or stands elsewhere in the table too, is a label.
    """
    kept = np.ones(len(table), bool)
    for row in (0, -2, -1) if len(table) > 1 else ():
        filled = [str(cell) for cell in table.iloc[row] if not is_blank(cell)]
        words = [cell for cell in filled if not is_number(cell) and cell != "-"]
        if isinstance(label := table.index[row], str):  # it decides, as pandas adds up text too
            words = [label]
            filled.append(label)
        totals = len(words) == 1 < len(filled) and TOTAL.fullmatch(words[0])
        if totals and words[0] not in labels and table.isin(words).to_numpy().sum() <= 1:
            note(f"{words[0]!r} was left out as a row of totals.")
            kept[row] = False
    return table[kept]


def konect_kind() -> str | None:
    """Give the word with which KONECT opens a file: "sym", "asym" or "bip"."""
    found = re.match(r"\s*%\s*(sym|asym|bip)\b", current_file().above.lower())
    return found[1] if found else None


def stated_direction() -> bool | None:
    """Tell whether the user, or else the comments or the title, call the network directed."""
    file = current_file()
    if file.directed is not None:
        return file.directed
    if kind := konect_kind():
        return kind == "asym"
    found = _DIRECTION.search(file.above.lower().replace("_", " "))
    return bool(found[1]) == bool(found[2]) if found else None  # "undirected: false" denies twice


def _recurs(rows: pd.DataFrame, needed: int) -> bool:
    """Tell whether a label at the start of the first row stands in a later row too."""
    labels = set(rows.iloc[0, :needed]) - {""}
    return rows.iloc[1:, :needed].isin(labels).any(axis=None)


def _header_in_comments(rows: pd.DataFrame, known: Callable[[list[str]], int]) -> list[str] | None:
    """Find the last comment that names as many columns as there are, as in "# Fields: t i j"."""
    for comment in reversed(re.findall(r"\S.*", current_file().above)):
        for separator in (str(current_file().separator), " "):
            names = fields(comment.lstrip("#% \t").split(":")[-1], separator)
            if len(names) in reach(rows.head(SAMPLE)) and (
                known(names) or (names_time(names[0]) and is_datum(rows.iat[0, 0]))
            ):
                return names
    return None


def _looks_like_header(rows: pd.DataFrame, needed: int) -> bool:
    """Judge a first row that has none of the usual names."""
    first, *rest = rows.head(SAMPLE).to_numpy().tolist()
    worded = not any(map(is_datum, first))
    # pandas and R leave the corner above their row numbers empty.
    corner = not first[0] and all(first[1 : needed + 1]) and (worded or first[1:3] == ["0", "1"])
    if not rest or not (corner or (worded and not _recurs(rows, needed))):
        return False
    over_numbers = any(
        not is_blank(name) and all(map(is_datum, column))
        for name, *column in zip(first, *rest, strict=True)
    )
    twins = re.fullmatch(r"(.{3,})[1a] \1[2b]", " ".join(map(plain, first[:2])))  # Person A, B
    verdict = any((corner, over_numbers, twins))
    note(
        f"Line {rows.index[0]} ({listing(filter(None, first))}) was read as "
        f"{'a header' if verdict else 'data'}; header={not verdict} reads it the other way."
    )
    return verdict


def _under_header(rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Name the columns, and drop repeats of the header and empty columns without a name."""
    while not names[-1]:
        names = names[:-1]
    lengths = reach(rows)
    if names[0] and set(lengths) == {len(names) + 1} and numbers_rows(rows[0]):
        names = ["", *names]  # R leaves them unnamed
    refuse(
        rows[lengths > len(names)],
        f"This row has more fields than the header's {len(names)}. Name every column, and "
        "quote any text or number that holds the separator.",
    )
    check_distinct(filter(None, names))
    table = rows.reindex(columns=range(len(names)), fill_value="").set_axis(names, axis=1)
    cells = table.to_numpy()
    return table.loc[(cells != names).any(axis=1), (table.columns != "") | cells.any(axis=0)]
