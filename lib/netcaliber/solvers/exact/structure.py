"""The graph of changes between configurations: what can be reached, and what is never left."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from ...compiled import kernel
from .kernels import Indices, Vector
from .tables import Tables

_BATCH = 2**16  # configurations between two chances to take an interrupt


def move_count(tables: Tables) -> float:
    """Bound the number of changes between configurations."""
    sizes = (tables.sets < tables.node_count).sum(axis=1)[tables.owner]
    return float((float(tables.state_count) ** (tables.node_count - sizes)).sum())


def moves(tables: Tables, configurations: Indices, *, values: bool = True) -> sparse.csr_array:
    """Give the changes out of some configurations: a row for each, a column for every one.

    Without `values` every entry is 1, and only the indices take memory.
    """
    size = tables.state_count**tables.node_count
    order, starts = tables.grouped(tables.before)
    jump = ((tables.after - tables.before) * tables.strides[tables.sets[tables.owner]]).sum(axis=1)
    jumps, kind = np.unique(jump[order], return_inverse=True)
    most = int(min(move_count(tables), len(configurations) * len(jumps)))
    index = np.int32 if max(most, size) < 2**31 else np.int64
    ends, columns = np.zeros(len(configurations) + 1, index), np.empty(most, index)
    entries = np.empty(most if values else 0)
    table = tables.sets, tables.cell_count, starts, kind, jumps, tables.value[order]
    for first in range(0, len(configurations), _BATCH):
        batch = configurations[first : first + _BATCH]
        shape = tables.node_count, tables.state_count
        _list_moves(batch, *shape, *table, ends[first:], columns, entries)
    entries = entries[: ends[-1]] if values else np.broadcast_to(1.0, ends[-1])
    return sparse.csr_array((entries, columns[: ends[-1]], ends), (len(configurations), size))


@kernel()
def _list_moves(
    configurations: Indices,
    node_count: int,
    state_count: int,
    sets: Indices,
    cell_count: int,
    starts: Indices,
    kind: Indices,
    jumps: Indices,
    value: Vector,
    ends: NDArray,
    columns: NDArray,
    entries: Vector,
) -> None:
    """Fill rows of a CSR matrix. Changes that make the same jump share an entry."""
    digits, slot = np.zeros(node_count + 1, np.int64), np.full(len(jumps), -1)
    count = np.int64(ends[0])
    for row, configuration in enumerate(configurations):
        rest, first = configuration, count
        for node in range(node_count - 1, -1, -1):
            rest, digits[node] = divmod(rest, state_count)
        for site in range(len(sets)):
            cell = digits[sets[site, 1]] + state_count * digits[sets[site, 2]]
            cell = digits[sets[site, 0]] + state_count * cell + site * cell_count
            for term in range(starts[cell], starts[cell + 1]):
                new = slot[kind[term]] < first
                if new:
                    slot[kind[term]], columns[count] = count, configuration + jumps[kind[term]]
                    count += 1
                if len(entries):
                    at = slot[kind[term]]
                    entries[at] = value[term] if new else entries[at] + value[term]
        ends[row + 1] = count


def classify(tables: Tables, possible: NDArray[np.bool_]) -> tuple[Indices, Indices, Indices]:
    """Sort the configurations that can be reached from the possible ones.

    Returns the transient configurations; the recurrent ones, class by class; and where each closed
    class starts among those, with the end last.
    """
    graph = moves(tables, np.arange(len(possible)), values=False)
    count, label = csgraph.connected_components(graph, connection="strong")
    reached, leaks = possible.copy(), np.zeros(count, bool)
    _explore(graph.indptr, graph.indices, label, reached, leaks)
    transient = np.flatnonzero(reached & leaks[label])
    recurrent = np.flatnonzero(reached & ~leaks[label])
    recurrent = recurrent[np.argsort(label[recurrent], kind="stable")]
    return transient, recurrent, np.flatnonzero(np.diff(label[recurrent], prepend=-1, append=-1))


@kernel()
def _explore(
    ends: NDArray, columns: NDArray, label: NDArray, reached: NDArray, leaks: NDArray
) -> None:
    """Mark all that the marked configurations lead to, and the components that they leave."""
    queue, length = np.empty(len(reached), np.int64), 0
    for configuration in np.flatnonzero(reached):
        queue[length] = configuration
        length += 1
    done = 0
    while done < length:
        old = queue[done]
        done += 1
        for new in columns[ends[old] : ends[old + 1]]:
            if label[new] != label[old]:
                leaks[label[old]] = True
            if not reached[new]:
                reached[new], queue[length] = True, new
                length += 1
