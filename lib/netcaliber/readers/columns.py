"""Tell what the columns of a table hold, by their names and by their labels."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from ..errors import listing, unknown
from .cells import SAMPLE
from .reading import fault, note, refuse
from .values import is_blank, is_date

WEIGHTS = ("weight", "weights", "w", "value", "count", "strength", "duration", "frequency")

_TIME = re.compile(
    r"t|ts|step|day|week|month|year|unixts|(t|time|date)(start|end|stop)"
    r"|(date|unix|contact|start|end|stop|event)?(time|date)(stamp|step)?(utc|m?s)?"
)
_ENDS = re.findall(
    r"(\w+) (\w+)",
    "source target, src dst, src dest, src tgt, src trg, source destination, from to, "
    "origin destination, sender receiver, sender recipient, ego alter, node1 node2, "
    "actor recipient, caller callee, nodea nodeb, id1 id2, i j, u v",
)


def plain(name: object) -> str:
    """Reduce a column's name to what tells it from others: "FromNodeId" to "from"."""
    word = re.sub(r"\(.*\)|\[.*\]|[\W_]", "", str(name).casefold())
    return re.sub(r"(?<=.)(node|vertex)?(id)?$", "", word, count=1)


def named_ends(names: Iterable[object]) -> list[int] | None:
    """Give the places of the source and the target, if a row has the usual names for them."""
    words = list(map(plain, names))
    for pair in _ENDS:
        if set(pair) <= set(words):
            return list(map(words.index, pair))
    return None


def names_time(name: object) -> bool:
    """Tell whether a column's name says that it holds times."""
    return bool(_TIME.fullmatch(plain(name)))


def names_no_node(name: object) -> bool:
    """Tell whether a column's name says that it holds times, layers or amounts."""
    return names_time(name) or plain(name) in (*WEIGHTS, "layer")


def may_hold_nodes(table: pd.DataFrame) -> list:
    """Name the columns that hold no dates, and whose names do not rule nodes out."""
    first = table.iloc[0]
    return [name for name in table if not (names_no_node(name) or is_date(first[name]))]


def rises(column: pd.Series) -> bool:
    """Tell whether a column holds numbers that never fall, as the times of a log do."""
    return pd.to_numeric(column, "coerce").is_monotonic_increasing


def numbers_rows(column: Any) -> bool:
    """Tell whether a column counts the rows, as pandas and R do."""
    return any(
        all(str(cell) == str(row) for row, cell in enumerate(column[:SAMPLE], first))
        for first in (0, 1)
    )


def kinship(table: pd.DataFrame, place: int) -> float:
    """Give the share of labels that a column has in common with the next, as ends of edges do."""
    step = 1 + len(table) // 20_000
    one, other = (set(table.iloc[::step, column]) - {""} for column in (place, place + 1))
    return len(one & other) / max(1, len(one | other))


def ends_lie_later(table: pd.DataFrame) -> bool:
    """Tell whether the second and third columns look more like nodes than the first two."""
    if table.shape[1] < 3:
        return False
    before = kinship(table, 0)
    after = kinship(table, 1)
    first, second, third = table.iloc[:, :3].nunique()
    if 10 * first < min(second, third):  # a few layers of a large, sparse network
        return after > 2 * before
    if table.shape[1] > 3 or not before:
        return after >= max(before, 0.3) and second > 2
    return after > max(2 * before, 0.3) and second > 4  # a few small weights look like nodes


def ends_lie_elsewhere(table: pd.DataFrame) -> bool:
    """Tell whether any two later columns look more like nodes than the first two.

    Attributes of the two ends share their labels too. Columns after the third therefore count
    only if the first two share none, and if they are as varied as one of those, or the first is
    a reference that never repeats.
    """
    varied = table.nunique().to_numpy()
    least = 2 if varied[0] == len(table) else max(5, min(varied[:2]))
    return ends_lie_later(table) or any(
        varied[place] >= least and kinship(table, place) > 0.3 and not kinship(table, 0)
        for place in range(2, len(varied) - 1)
    )


def check_distinct(names: Iterable[Hashable]) -> None:
    """Refuse a header that gives two columns one name."""
    for name, count in Counter(names).items():
        if count > 1:
            raise fault(f"Two columns are called {name!r}. Rename one.")


def find_column(name: object, names: Iterable, kind: str = "column") -> Any:
    """Give the one of `names` that the user means, in any letter case."""
    found = [each for each in names if str(each).casefold() == str(name).casefold()]
    if not found:
        raise fault(str(unknown(kind, name, list(names))))
    return name if name in found else found[0]


def pick(table: pd.DataFrame, columns: Sequence[str | int], count: int) -> list:
    """Give the columns that the user names, or counts from 0."""
    counted: dict = dict(enumerate(table))
    names = [find_column(counted.get(column, column), table) for column in columns]
    if not len(names) == len(set(names)) == count:
        raise ValueError(f"columns must name {count} different columns, not {columns!r}.")
    return names


def filled(table: pd.DataFrame, names: list, need: str) -> NDArray:
    """Give the cells of some columns, refusing an empty one or one that runs over several lines."""
    cells = table.reindex(columns=names, fill_value="").to_numpy(object)
    refuse(
        table[~cells.all(axis=1)].apply(" | ".join, axis=1),
        f"A row needs {need}, and this has {{}}. Complete it or remove it. If its fields were not "
        "told apart, give separator=.",
    )
    refuse(
        table[["\n" in text for text in cells.sum(axis=1)]],
        "A label holds a line break. Remove it, or close the quotation mark before it.",
    )
    return cells


def note_unread(table: pd.DataFrame, read: Iterable[Hashable], mend: str) -> list:
    """Pass over no column in silence: any may hold a group, an end time or a second run.

    The columns that are not among those `read` are named in a note, and returned. `mend` is a
    sentence that says what to do. Empty columns and row numbers say nothing, and are exempt.
    """
    others = table.drop(columns=[*read, "", "Unnamed: 0"], errors="ignore")
    unread = [name for name, cells in others.items() if not all(map(is_blank, cells))]
    if unread:
        note(f"Columns that were not read: {listing(unread)}. {mend}")
    return unread
