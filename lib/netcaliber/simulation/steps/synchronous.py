"""Synchronous steps. In each:

1. Every node, and every link, draws a cell from its column, given the old states. A cell that
   fires *offers* a change to one node.
2. A node that has offers takes one of them, drawn evenly. It does so as they come: the n-th
   replaces the one that it holds with the chance 1 / n.
3. All those nodes change, and the counts of their neighbours follow.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import inlined
from ...compiled.bits import lowest_bit, zeros_apart
from ...model.chain import Chain
from ..attempts import BATCH
from ..changes import add_firing
from ..contract import advance
from ..epochs import Epochs
from ..neighbours import count_afresh, new_counts, update_counts
from ..random_numbers import below, next_bits, random_bits, uniform
from ..switching import ATTEMPT
from .columns import Columns, draw_cell, make_columns

# What a node has been offered in this step, and the offer that it holds.
_OFFER = np.dtype([("count", np.uint32), ("site", np.uint32), ("cell", np.uint32)])


class SynchronousWork(NamedTuple):
    """The working arrays of one thread."""

    counts: NDArray[np.uint32]  # of neighbours
    drawn: NDArray[np.uint32]  # the cells of a batch of sites
    offers: NDArray  # by node
    offered: NDArray[np.uint32]  # the nodes that have any


class SynchronousArrays(NamedTuple):
    """The nodes' sites come before ``bounds[0]``, and the links of network n from ``bounds[n]``."""

    columns: Columns
    bounds: NDArray[np.int64]

    def new_work(self, nodes: int) -> SynchronousWork:
        """Make the working arrays of one thread."""
        return SynchronousWork(
            new_counts(self.columns.responses),
            zeros_apart(BATCH, np.uint32),
            zeros_apart(nodes, _OFFER),
            zeros_apart(nodes, np.uint32),
        )


def lay_out(chain: Chain, epochs: Epochs) -> SynchronousArrays:
    """Lay out a model with synchronous steps."""
    bounds = np.array(chain.sites.bounds)
    return SynchronousArrays(make_columns(chain, epochs), bounds)


@advance.register(SynchronousArrays)
def take_synchronous_step(
    arrays: SynchronousArrays,
    work: SynchronousWork,
    run: np.record,
    state: NDArray,
    changes: NDArray,
    candidates: NDArray,
) -> None:
    """Take one step. Its parts 1 and 2 go a batch of sites at a time."""
    columns = arrays.columns
    if run.new_epoch:
        count_afresh(columns.responses, work.counts, run, state)

    offered = np.int64(0)
    node_sites = (0, arrays.bounds[0])
    link_sites = (arrays.bounds[run.network], arrays.bounds[run.network + 1])
    for first, last in (node_sites, link_sites):
        run.effort += ATTEMPT * (last - first)
        for batch in range(first, last, BATCH):
            drawn = work.drawn[: last - batch]
            fired = _draw_cells(columns, work.counts, run, state, batch, drawn)
            while fired:
                number = np.int64(lowest_bit(fired))
                fired &= fired - np.uint64(1)
                offered = _offer(columns, work, run, batch + number, drawn[number], offered)

    run.time += 1  # part 3
    filled = run.filled
    for node in work.offered[:offered]:
        offer = work.offers[node]
        offer.count = 0
        cell = columns.table.cells[offer.cell]
        site = columns.nodes[offer.site]
        state[node] += cell.difference[cell.places[0]]
        filled = add_firing(changes, filled, run.time, cell, site)
        update_counts(columns.responses, work.counts, run, cell, site)
    run.filled = filled


@inlined
def _draw_cells(
    columns: Columns, counts: NDArray, run: np.record, state: NDArray, first: int, drawn: NDArray
) -> np.uint64:
    """Draw a cell for each site from `first` on. Give a bit for each, set if its cell fires."""
    key = next_bits(run)
    regime = np.uint64(run.regime)
    fired = np.uint64(0)
    for number in range(len(drawn)):
        chance = uniform(random_bits(key, number))
        cell = draw_cell(columns, counts, regime, state, np.uint64(first + number), chance)
        drawn[number] = cell
        fired |= np.uint64(columns.table.cells[cell].fires) << np.uint64(number)
    return fired


@inlined
def _offer(
    columns: Columns, work: SynchronousWork, run: np.record, site: int, cell: int, offered: int
) -> int:
    """Offer a cell's change to its node. Give the new number of nodes that have offers."""
    node = columns.nodes[site, columns.table.cells[cell].places[0]]
    offer = work.offers[node]
    offer.count += 1
    if offer.count == 1:
        work.offered[offered] = node
        offered += 1
    elif below(next_bits(run), offer.count) > 0:
        return offered
    offer.site = site
    offer.cell = cell
    return offered
