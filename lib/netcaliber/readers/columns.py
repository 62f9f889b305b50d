"""Find the header of an edge list or a contact list, and the columns that hold its nodes."""

import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from ..errors import listing, unknown
from .text import SAMPLE, FilePath, fields, file_error, is_number, reach, under_header

_MOST_TITLE_ROWS = 50
_ENDS = re.findall(
    r"(\w+) (\w+)",
    "source target, src dst, src dest, src tgt, src trg, source destination, from to, "
    "origin destination, sender receiver, sender recipient, ego alter, node1 node2, "
    "nodea nodeb, id1 id2, i j, u v",
)


def plain(name: str) -> str:
    """Reduce a column's name to what tells it from others: "FromNodeId" to "from"."""
    word = re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.casefold())
    return re.sub(r"(?<=.)(node|vertex)?(id)?$", "", word, count=1) if word != "id" else word


def named_ends(names: Sequence[str]) -> list[int] | None:
    """Give the places of the source and the target, if a row has the usual names for them."""
    words = [plain(name) for name in names]
    pair = next((pair for pair in _ENDS if pair[0] in words and pair[1] in words), None)
    return [words.index(word) for word in pair] if pair else None


def name_columns(
    cells: pd.DataFrame,
    comments: list[str],
    separator: str,
    path: FilePath,
    notes: list[str],
    header: bool | None,
    columns: Sequence[str | int] | None,
    needed: int,
) -> tuple[pd.DataFrame, list[str]]:
    """Give the rows of data, under their header if they have one, and the lines of text above."""
    top = cells.head(SAMPLE).to_numpy().tolist()
    lengths = reach(cells.head(SAMPLE))
    usual = Counter(lengths[::-1]).most_common(1)[0][0]
    wanted = {name.casefold() for name in columns or () if isinstance(name, str)}

    def is_header(names: list[str]) -> bool:
        if wanted:
            return wanted <= {name.casefold() for name in names}
        return named_ends(names) is not None

    def recurs(row: int) -> bool:
        labels = [cell for cell in top[row][:needed] if cell]
        return bool(cells.iloc[row + 1 :, :needed].isin(labels).any(axis=None))

    def is_title(row: int) -> bool:
        if lengths[row] < min(needed, usual):
            return not recurs(row)
        fits = lengths[row] == usual or (header and lengths[row] == usual - 1)
        return not (fits or is_number(top[row][0]) or recurs(row))

    names = None
    start = next((row for row, line in enumerate(top[:_MOST_TITLE_ROWS]) if is_header(line)), None)
    # "u v" can be an edge between the nodes u and v.
    letters = start is not None and not wanted and max(map(len, top[start])) == 1
    if header is False or (start is not None and letters and not header and recurs(start)):
        start = None
    if start is not None:
        names = top[start]
    else:
        start = 0
        while start < min(len(top) - 1, _MOST_TITLE_ROWS) and is_title(start):
            start += 1
        for comment in reversed(comments if header is not False else []):
            for mark in (separator, " "):
                if is_header(found := fields(comment.lstrip("#% \t").split(":")[-1], mark)):
                    names = names or (found if len(found) == usual else None)
        if names:
            return under_header(cells.iloc[start:], names, path), comments
        if header is None:
            header = _looks_like_header(
                top[start:], needed, recurs(start), cells.index[start], notes
            )
        names = top[start] if header else None
    if start:
        lines = f"Lines {cells.index[0]} to " if start > 1 else "Line "
        notes.append(f"{lines}{cells.index[start - 1]}: skipped as a title.")
    above = comments + [" ".join(row) for row in top[:start]]
    if names:
        return under_header(cells.iloc[start + 1 :], names, path), above
    rows = cells.iloc[start:]
    return rows[[place for place in rows if rows[place].any()]], above


def _looks_like_header(
    rows: list[list[str]], needed: int, recurs: bool, line: int, notes: list[str]
) -> bool:
    """Judge a first row that has none of the usual names."""
    first, rest = rows[0], rows[1:]
    if not rest:
        return False
    over_numbers = [
        name
        for place, name in enumerate(first)
        if name and name != "NA" and all(is_number(row[place]) for row in rest)
    ]
    worded = not any(map(is_number, first))
    corner = not first[0] and all(first[1 : needed + 1])  # above pandas' or R's row numbers
    corner &= worded or first[1:3] == ["0", "1"]
    if not corner and (recurs or not worded):
        return False
    twins = re.fullmatch(r"(.{3,})[1a] \1[2b]", " ".join(map(plain, first[:2])))  # Person A, B
    verdict = bool(corner or over_numbers or twins)
    notes.append(
        f"Line {line} ({listing(filter(None, first))}) was read as "
        + (
            "a header; header=False reads it as data."
            if verdict
            else "data; header=True reads it as a header."
        )
    )
    return verdict


def pick(
    table: pd.DataFrame, columns: Sequence[str | int], count: int, path: FilePath
) -> list[int]:
    """Give the places of the columns that the user names, or counts from 0."""
    names = [str(name).casefold() for name in table]
    places = []
    for column in [columns] if isinstance(columns, str) else columns:
        if isinstance(column, str) and column.casefold() in names:
            places.append(names.index(column.casefold()))
        elif not isinstance(column, str) and column in range(len(names)):
            places.append(column)
        else:
            raise file_error(path, None, str(unknown("column", column, list(table))))
    if not len(places) == len(set(places)) == count:
        raise ValueError(f"columns must name {count} different columns, not {columns!r}.")
    return places


def check_filled(table: pd.DataFrame, places: Sequence[int], path: FilePath, need: str) -> None:
    """Refuse a row that lacks one of its nodes, or whose label runs over several lines."""
    if table.empty:
        raise file_error(path, None, "The file has a header, but no rows below it.")
    if max(places) >= table.shape[1]:
        raise file_error(
            path,
            table.index[0],
            f"A row needs {need}, and this has {listing(table.iloc[0])}. If its fields were not "
            "told apart, give separator=.",
        )
    for place in places:
        column = table.iloc[:, place].to_numpy()
        if not (filled := column.astype(bool)).all():
            row = table.iloc[filled.argmin()]
            cause = f"A row needs {need}, and this has {listing(row)}. Complete it or remove it."
            raise file_error(path, row.name, cause)
        if "\n" in "".join(column):
            row = next(row for row, label in enumerate(column) if "\n" in label)
            cause = "A label holds a line break. Remove it, or close the quotation mark before it."
            raise file_error(path, table.index[row], cause)
