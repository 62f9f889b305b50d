"""Edge lists, plain or as SNAP, KONECT, Gephi and networkx write them, and lists of neighbours."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..errors import listing
from .cells import SAMPLE, reach
from .columns import (
    WEIGHTS,
    ends_lie_elsewhere,
    ends_lie_later,
    filled,
    may_hold_nodes,
    named_ends,
    names_time,
    pick,
    plain,
    rises,
)
from .graphs import SIDES, Edges
from .header import konect_kind
from .reading import current_file, fault, note, refuse
from .text import line_at
from .values import is_blank, is_date, is_number, typed

NEIGHBOURS = "If each row lists a node and then its neighbours, give format='neighbours'."

_NETWORKX_ROW = re.compile(
    r"(?m)^(\S+ \S+ )\{(?:.*?['\"]weight['\"]: ?(?:np\.\w+\()?([^,)}]+))?.*\}[ \t]*$"
)
_NETWORKX_ROW_WITH_BLANKS = re.compile(r"(?m)^(?![#%])(?:[^\s{]+ ){3,}\{('.*)?\}[ \t]*$")
_UNIX_TIME = re.compile(r"([6-9]|1\d|2[01])\d{8}(\d{3}|\.\d+)?")  # from 1989 to 2039, in s or ms
_MOST_NUMBERED_LAYERS = 100  # a first column that goes higher is likelier a time


class ContactListError(ValueError):
    """Rows ``t i j`` were given where edges were expected."""


def without_dictionaries(text: str) -> str:
    """Turn the rows ``1 2 {'weight': 3}`` that networkx writes into ``1 2 3``."""
    if found := _NETWORKX_ROW_WITH_BLANKS.search(text[:1_000_000]):
        raise fault(
            "The labels hold blanks, so the two ends of an edge cannot be told apart. Write the "
            "file again with delimiter='\\t' and data=False, or as GraphML.",
            line_at(text, found.start()),
        )
    if not _NETWORKX_ROW.search(text[:10_000]):
        return text
    if re.search(r"(['\"])(?!weight\1)\w+\1:", text):
        note("Of the attributes in braces, only 'weight' was read.")
    return _NETWORKX_ROW.sub(r"\1\2", text)


def read_neighbours(table: pd.DataFrame, columns: Sequence[str | int] | None) -> Edges:
    """Read rows that name a node and then those that it links to."""
    if columns:
        table = table[pick(table, columns, len(columns))]
    nodes = filled(table, table.columns[:1], "a node")[:, 0]
    picks = table.iloc[:, 1:]
    row, column = np.nonzero(picks.isin(nodes) | ~picks.map(is_blank))  # NA may be a node
    ends = np.column_stack([nodes[row], picks.to_numpy()[row, column]])
    return Edges(ends, table.iloc[row, :0], nodes={node: {} for node in nodes})


def read_edge_list(table: pd.DataFrame, columns: Sequence[str | int] | None) -> Edges:
    """Tell a table's columns apart: the two ends, Gephi's Type, and attributes."""
    headed = isinstance(table.columns[0], str)
    konect = konect_kind()
    places = named_ends(table)
    if places is None and columns is None and not konect:
        if headed:
            places = _find_ends(table)
        else:
            table = _without_sizes(table)
            _check_unnamed(table)
    # A file with one column is refused for its first row, which lacks a target.
    names = pick(table, columns or places or (0, 1), 2) if table.shape[1] > 1 else [0, 1]
    ends = filled(table, names, "a source and a target")
    others = table.drop(columns=names)
    if not headed:
        others = _name_attributes(others, min(names), konect)

    edges = Edges(ends, pd.DataFrame(index=table.index))
    if konect == "bip":
        note("The two sides are numbered apart, so their nodes are L1, ... and R1, ...")
        edges.ends = SIDES + ends
        edges.nodes = {node: {"bipartite": int(node[0] == "R")} for node in edges.ends.flat}
    for name, column in others.loc[:, others.any()].items():
        if names_time(name):
            note(
                f"The column {name!r} is only kept as an attribute, so every edge is always "
                "there; read_contacts reads a network that changes."
            )
        if plain(name) == "type" and column.str.fullmatch("(un)?directed", case=False).any():
            edges.arrows = _gephi_arrows(column)
            current_file().above = ""  # the column overrules what a title says
        else:
            amounts = name.lower() in WEIGHTS and any(map(is_number, column.head(SAMPLE)))
            edges.attributes[name] = typed(column, amounts)
    return edges


def _gephi_arrows(column: pd.Series) -> pd.Series:
    """Read Gephi's column Type. Where it is empty, an edge is of the kind that comes first."""
    kinds = column[column != ""].str.lower()
    refuse(
        kinds[~kinds.str.fullmatch("(un)?directed")], "Type must be Directed or Undirected, not {}."
    )
    return kinds.reindex(column.index, fill_value=kinds.iloc[0]) == "directed"


def _find_ends(table: pd.DataFrame) -> list:
    """Take the first two columns that can hold nodes, unless names or labels speak against it."""
    names = may_hold_nodes(table)
    words = list(map(plain, names))
    # A 0 beside fractions is an entry of a matrix, and no node.
    cells = " ".join(table[names[:2]].head(SAMPLE).to_numpy().flat)
    entries = re.match(r"(?=(.* )?0( |$))(.* )?\d*[.,]\d*[1-9]\d*( |$)", cells)
    if (
        len(names) < 2
        or {"id", "label"} & set(words[:2])
        or {"source", "target", "from", "to"} & set(words[2:])
        or ends_lie_elsewhere(table[names])
        or (entries and table.shape[1] > 2)
    ):
        raise fault(
            f"Which of the columns {listing(table)} hold the two ends of an edge? Name them, as "
            f"in columns=('from', 'to'). {NEIGHBOURS}"
        )
    if table.shape[1] > 2:
        note(f"The columns {listing(names[:2])} were taken as the ends; columns= names others.")
    return names[:2]


def _without_sizes(table: pd.DataFrame) -> pd.DataFrame:
    """Drop a first row "N N M" above M edges, as Matrix Market has. "N M" could be an edge."""
    first = list(filter(None, table.iloc[0]))
    rest = table[1:]
    if len(rest) < 2 or (edges := str(len(rest))) not in first:
        return table
    nodes = str(len({*rest.iloc[:, :2].to_numpy().flat}))
    if first == [nodes, nodes, edges]:
        note("The first row was skipped as the numbers of nodes and edges.")
        return rest.loc[:, rest.any()]
    if first == [nodes, edges]:
        note("The first row was read as an edge; if it counts nodes and edges, put # before it.")
    return table


def _check_unnamed(table: pd.DataFrame) -> None:
    """Refuse a table with no header whose first two columns are unlikely to be the ends."""
    if table.shape[1] < 3:
        return
    mend = "If the first two fields are the ends, give columns=(0, 1)."
    lengths = reach(table)
    if len(set(lengths) - {1}) > 2 or lengths.max() > lengths[:SAMPLE].max() + 1:
        raise fault(
            "This row has more fields than others. Quote any label that holds the separator. "
            f"{NEIGHBOURS} {mend}",
            table.index[lengths.argmax()],
        )
    first, second, third = map(set, table.iloc[:10_000, :3].to_numpy().T)
    later = ends_lie_later(table)
    if is_date(table.iat[0, 0]) or (
        later
        and rises(table.iloc[:, 0])
        and (table.shape[1] == 3 or float(table.iat[-1, 0]) > _MOST_NUMBERED_LAYERS)
        and 10 * len(first & second) < len(first)
        and len(second & third) > 4
    ):
        raise ContactListError(
            f"{current_file().path}: The rows look like timed contacts, 't i j', which "
            f"read_contacts reads. {mend}"
        )
    if later:
        raise fault(
            "The second and third fields share their labels, so the first may be a layer or a "
            f"time. Name every column, as in header=('layer', 'source', 'target', 'weight'). {mend}"
        )
    words = all(third) and not any(map(is_number, third)) and not second & (first | third)
    if words and (first & third or second <= {"->", "--", "-"}):
        raise fault(f"The ends seem to be the first and third fields: give columns=(0, 2). {mend}")


def _name_attributes(others: pd.DataFrame, first_end: int, konect: str | None) -> pd.DataFrame:
    """Name the columns of a table without a header. The next after the source may be weights."""
    names = {place: f"column{place + 1}" for place in others}
    after = [place for place in others if place > first_end]
    for order, place in enumerate(after[:2]):
        sample = list(filter(None, others[place].head(SAMPLE)))
        stamps = all(is_date(cell) or _UNIX_TIME.fullmatch(cell) for cell in sample)
        if order == 1 if konect else stamps:
            names[place] = "time"
            break
        if order == 0 and 2 * sum(map(is_number, sample)) >= len(sample):
            names[place] = "weight"
    if names and not konect:
        note(
            f"Besides the ends, the fields were kept as {listing(names.values())}. If the first "
            "is a layer, name every column, as in header=('layer', 'source', 'target', 'weight'); "
            "if the third is a time, call read_contacts with columns=(2, 0, 1)."
        )
    return others.rename(columns=names)
