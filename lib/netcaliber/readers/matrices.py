"""Matrices: square tables of one set of nodes, rectangles of two, and Matrix Market."""

import io
import re
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ..errors import listing
from .cells import SAMPLE, reach
from .columns import kinship, named_ends, names_no_node, numbers_rows
from .edge_lists import NEIGHBOURS
from .graphs import Edges, check_size
from .header import TOTAL, count_titles, stated_direction, without_titles, without_totals
from .reading import fault, note
from .text import line_at
from .values import is_blank, is_datum, is_number, number, numbers

_MOST_NAMED_COLUMNS = 8  # among more, "i" and "j" are likelier nodes than the names of the ends
_MATRIX_MARKET = re.compile(
    r"(?is)\s*%+ ?MatrixMarket(?P<kind>[^\n]*)"  # Network Repository writes one percent sign
    r".*?\n[ \t]*(?P<size>\d{1,18}([ \t]+\d{1,18}){1,2})[ \t]*(?=\n|$)"
)
_BIPARTITE = "If its rows and columns are different things, give format='bipartite'."
_OTHER_READINGS = f"{_BIPARTITE} If each row is an edge, give format='edgelist'. {NEIGHBOURS}"


def read_matrix(cells: pd.DataFrame, format: str | None, header: bool) -> Edges | None:
    """Read a table as a matrix. Without a `format`, give None if it is likelier to be edges."""
    cells = without_titles(cells, count_titles(cells, 1, headed=True))
    cells = _with_corner(cells.iloc[:, : reach(cells).max()], format == "bipartite")
    if TOTAL.fullmatch(cells.iat[-1, 0]):
        cells = without_totals(cells)
    if TOTAL.fullmatch(cells.iat[0, -1]):
        cells = without_totals(cells.T).T
    grid = cells.to_numpy()
    if format == "bipartite":
        return _edges(cells, *_margins(grid, header), two_sides=True)
    height, width = grid.shape
    square = height == width > 2
    head = grid[0]
    corner, *above = head
    side = grid[1:, 0]
    # A row of entries may start with a blank or NA too, but then its numbers repeat.
    headed = not (is_number(corner) or (_are_entries(above).all() and len(set(above)) < width - 1))
    if square and headed and _same_labels(above, side):
        return _edges(cells, 1, 1)
    named = named_ends(head) or any(map(names_no_node, head))
    if named and not format and width <= _MOST_NAMED_COLUMNS:
        return None

    # A square with labels on one side only, or on none, shows which by its shape.
    if square and not corner and side[0] == "0" and numbers_rows(side):
        return _edges(cells.iloc[:, 1:], 1, 0)  # pandas has numbered the rows
    top = int(height == width + 1 and len(set(head) - {""}) == width)
    left = int(width == height + 1 and all(grid[:, 0]) and not is_number(corner))
    entries = grid[top:, left:]
    if len(entries) == width - left > 1 and _are_entries(entries[:2]).all():
        return _edges(cells, top, left) if format or _is_adjacency(entries) else None

    if not format:
        if width < 3 or height < 2 or _are_entries(grid[1:6, 1:]).mean() < 0.7:
            return None
        shared = set(above) & set(side)
        misspelt = square and 2 * len(shared) > len(side)
        if not corner and all([*above, *side]) and not numbers_rows(side):
            hollow = square and not _roughly(grid.diagonal()).any()
            if not hollow and all(map(TOTAL.fullmatch, shared)):
                return _edges(cells, 1, 1, two_sides=True)
        elif not (misspelt or _resembles_matrix(cells)):
            return None
    elif square:
        note("Rows and columns differ in their labels, and were matched by their order.")
        return _edges(cells, 1, 1)
    if square:
        raise fault(
            f"The matrix has labels on one side only: {listing(sorted(set(above) ^ set(side)))}. "
            "If its rows and columns are the same nodes in the same order, give format='matrix'. "
            + _OTHER_READINGS
        )
    raise fault(
        "An adjacency matrix is square, with the same labels on its rows and columns, and these "
        f"{height:,} rows of up to {width:,} fields do not form one. {_OTHER_READINGS}"
    )


@partial(np.vectorize, otypes=[bool])
def _are_entries(cell: str) -> bool:
    """Mark the cells that hold a number or nothing."""
    return is_number(cell) or is_blank(cell) or cell == "-"


@partial(np.vectorize, otypes=[float])
def _roughly(cell: str) -> float:
    """Read cells as numbers only to judge them, with 0 for whatever is none."""
    return np.nan_to_num(number(cell.replace(",", ".")) or 0)


def _as_spelt_by_r(labels: Iterable[str]) -> list[str]:
    """Drop what R changes in the names of columns, as in "X1" and "Ann.Lee", and letter case."""
    return [re.sub(r"^[XV](?=\d)|[\W_]", "", label).casefold() for label in labels]


def _same_labels(above: Sequence[str], side: NDArray) -> bool:
    """Tell whether two lists name the same nodes: in any order, or else as R respells them."""
    return sorted(above) == sorted(side) or _as_spelt_by_r(above) == _as_spelt_by_r(side)


def _with_corner(cells: pd.DataFrame, two_sides: bool) -> pd.DataFrame:
    """Put the labels of the rows on the left, under an empty corner, which R leaves out."""
    grid = cells.to_numpy(copy=True)
    *above, last = grid[0]
    if last or not all(above):
        return cells
    worded = not any(map(is_datum, above if two_sides else [*above, *grid[1:SAMPLE, 0]]))
    if _same_labels(above, grid[1:, -1]):
        grid = np.roll(grid, 1, axis=1)
    elif worded or _same_labels(above, grid[1:, 0]):
        grid[0] = ["", *above]
    return pd.DataFrame(grid, cells.index, dtype=object)


def _is_adjacency(entries: NDArray) -> bool:
    """Judge a square of numbers, which a few edges or a list of neighbours can make too."""
    values = _roughly(entries[:SAMPLE, :SAMPLE])
    hollow = not values.diagonal().any()
    if len(values) > 4:
        first = set(values[:, 0])
        rest = set(values[:, 1:].flat) - {0}
        if not hollow and len(first) == len(values) and len(rest & first) > len(rest - first):
            raise fault(
                "The numbers in this square are those of its first column, so they may be nodes. "
                f"{NEIGHBOURS} If they are the entries of a matrix, give format='matrix'."
            )
    else:
        binary = set(values.flat) <= {0, 1}
        likely = binary or hollow if len(values) > 2 else binary and hollow
        if not likely and not (values[:, :2] % 1).any():
            return False
    note("The table was read as a matrix; format='edgelist' reads it as edges.")
    return True


def _resembles_matrix(cells: pd.DataFrame) -> bool:
    """Tell whether a table of numbers is too unlike an edge list to be read as one unasked."""
    height, width = cells.shape
    body = cells.iloc[1:SAMPLE]
    # Where an edge list has its targets, a matrix has zeros, ones and fractions.
    shares = [body[place].str.fullmatch(r"[01]?|\d*[.,]\d+([eE].*)?").mean() for place in (1, 2)]
    if width > 3 and height > 2 and min(shares) > 0.5 and set(body[1]) != {"1"}:
        return True
    # In an edge list the first two columns share their labels, and the sources come back.
    if height > 5 and kinship(cells, 0) > 2 * kinship(cells, 1):
        return False
    labelled = height > 2 and cells[0][1:].is_unique
    if width > 4:
        return labelled or (20 * width > height and _are_entries(body[0]).all())
    return labelled and not any(map(is_datum, [*cells.iloc[0], *body[0]]))


def _margins(grid: NDArray, header: bool) -> tuple[int, int]:
    """Count the rows of labels above a rectangle, and the columns of labels beside it: 0 or 1."""
    corner = grid[0, 0]
    top = int(header or not corner or not _are_entries(grid[0, 1:]).all())
    side = grid[top:, 0]
    left = not corner or not _are_entries(side).all()
    if top and not left:
        left = all(np.diff(_roughly(side)) > 0)
        note(f"The first column was read as {'labels' if left else 'entries'}.")
    return top, int(left)


def _edges(cells: pd.DataFrame, top: int, left: int, two_sides: bool = False) -> Edges:
    """List the edges of a matrix with `top` rows and `left` columns of labels.

    Labels that it lacks count from 0.
    """
    entries = cells.iloc[top:, left:]
    rows = pd.Index(cells.iloc[top:, 0] if left else map(str, range(len(entries))))
    columns = pd.Index(cells.iloc[0, left:] if top else map(str, range(entries.shape[1])))
    if not two_sides:
        if top and left and set(rows) == set(columns):  # perhaps in another order
            entries = entries.set_axis(columns, axis=1)[rows]
        rows = columns = rows if left else columns
    for labels in (rows, columns):
        if labels.empty or "" in labels or labels.has_duplicates:
            raise fault(
                "A matrix needs entries, and a label of its own for each row and column, but has "
                f"{listing(labels[labels.duplicated()]) or 'an empty one'}."
            )
    values = numbers(entries.stack().droplevel(1).replace("-", "")).reshape(entries.shape)

    given = ~np.isnan(values)
    values[~given] = 0
    inner = values[:-1, :-1]
    called_total = TOTAL.fullmatch(rows[-1])
    if (
        min(values.shape) > 2
        and np.allclose(inner.sum(axis=0), values[-1, :-1], rtol=0.01)
        and np.allclose(inner.sum(axis=1), values[:-1, -1], rtol=0.01)
        and (called_total or 0 < values[-1, -1] == inner.sum())
    ):
        note("The last row and column of the matrix held totals, which were left out.")
        return _edges(cells.iloc[:-1, :-1], top, left, two_sides)
    if called_total:
        note(f"{rows[-1]!r} does not hold the sums of the others, so it was read as a node.")
    if not two_sides:
        np.fill_diagonal(given, True)  # it is often left empty
        if not (np.triu(given, 1).any() and np.tril(given, -1).any()):
            note("Half of the matrix is empty, so it was taken to mirror the other half.")
            values = np.where(given, values, values.T)
    if not given.all():
        note("Cells of the matrix that stay empty were read as 0.")
    return _from_entries(sparse.coo_array(values), rows, columns, two_sides)


def _from_entries(
    entries: sparse.coo_array, rows: pd.Index, columns: pd.Index, two_sides: bool
) -> Edges:
    """List a matrix's edges. A square one that is not symmetric is directed, from row to column."""
    nodes: dict[str, dict] = {label: {} for label in rows}
    symmetric = not two_sides and not (entries - entries.T).count_nonzero()
    if two_sides:
        note("Rows and columns were read as two kinds of node.")
        if rows.isin(columns).any():
            note("They share labels, so their nodes are L1, ... and R1, ...")
            rows = "L" + rows
            columns = "R" + columns
        nodes = {label: {"bipartite": int(label in columns)} for label in rows.append(columns)}
    elif not symmetric:
        note("The matrix is not symmetric, so an entry is a link from its row to its column.")
    elif not stated_direction():
        entries = sparse.triu(entries)
    entries.eliminate_zeros()
    ends = np.column_stack([rows[entries.row], columns[entries.col]])
    weights = pd.DataFrame({"weight": entries.data}, [None] * len(ends), dtype=float)
    return Edges(ends, weights, not (two_sides or symmetric), nodes)


def read_matrix_market(text: str, bipartite: bool = False) -> Edges:
    """Read Matrix Market through SciPy. The nodes are 1 to N, as the file numbers them."""
    from scipy.io import mmread

    # Network Repository puts the sizes in a comment, which then counts the lines of entries.
    hidden = re.search(r"(?m)^%[ \t]*(\d+[ \t]+\d+[ \t]+(\d+))[ \t]*$", text[:10_000])
    if hidden and int(hidden[2]) == len(re.findall(r"(?m)^[ \t]*\d", text)):
        text = text.replace(hidden[0], hidden[1], 1)
    found = _MATRIX_MARKET.match(text)
    if not found:
        raise fault("No line gives the numbers of rows, columns and entries.")
    line = line_at(text, found.start("size"))
    kind = " ".join(found["kind"].lower().split())
    rows, columns, *count = map(int, found["size"].split())
    if rows != columns and not bipartite:
        raise fault(f"An adjacency matrix is square, not {rows} × {columns}. {_BIPARTITE}", line)
    if "complex" in kind:
        raise fault("The entries are complex, and weights must be real.", 1)
    nodes = rows + columns if bipartite else rows
    check_size(line, nodes, count[0] if count else rows * columns)
    # SciPy reads "0,5" as 0 and drops a weight from a pattern, both in silence.
    body = re.sub(r"(?m)^%.*", "", text[found.end() :]).replace(",", ".")
    if odd := re.search(r"[^-+.eE\d\s]+", body):
        raise fault(
            f"{odd[0][:40]!r} is not part of a number.", line + body.count("\n", 0, odd.start())
        )
    weighted = "array" in kind or re.match(r"\s*\S+[ \t]+\S+[ \t]+\S", body)
    kind = re.sub("pattern|integer|real", "real" if weighted else "pattern", kind)
    comments = "\n%" * (line - 2)  # so that SciPy counts the lines as the file does
    mended = f"%%MatrixMarket {kind}{comments}\n{found['size']}{body}\n"
    try:
        entries = sparse.coo_array(mmread(io.BytesIO(mended.encode()), spmatrix=False))
    except (ValueError, OverflowError) as error:
        raise fault(str(error)) from None
    names = pd.RangeIndex(1, nodes + 1).astype(str)
    return _from_entries(entries, names[:rows], names[:columns], bipartite)
