"""The draw from a site's column, which is the paper's table at work.

A cell's value v is multiplied by its factors and its response. With probabilities, the cell fires
with the chance v. With weights, "no change" weighs 1, and the chance is v / (1 + Σ v).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import inlined
from ...model.chain import Chain
from ..epochs import Epochs
from ..neighbours import ResponseArrays, lay_out_responses, multiplier_of
from ..table import NO_CHANGE, Layer, Table, make_table, pad


class Columns(NamedTuple):
    """The sites and their rules. The table has a layer for each size of site."""

    table: Table  # its `bound` is on the chance of any change
    normalised: bool  # whether the values are weights
    responses: ResponseArrays | None
    nodes: NDArray[np.uint32]  # by site and place
    factor_row: NDArray[np.uint32]  # by site: which of the chain's tables acts on it
    factor: NDArray[np.float64]  # by that row and term


def make_columns(chain: Chain, epochs: Epochs, order: NDArray | slice = np.s_[:]) -> Columns:
    """Lay out the rules, and the chain's sites in some order."""
    layers = [Layer(cells, np.arange(len(cells.value))) for cells in chain.cells.values()]
    table = make_table(chain, epochs.regimes, layers, chain.site_factor.max(axis=0))
    normalised = chain.kind == "weights"
    bound = table.bound / (1 + table.bound) if normalised else table.bound
    return Columns(
        table._replace(bound=bound * (1 + 1e-9)),  # so that round-off cannot take it below a chance
        normalised,
        lay_out_responses(chain),
        pad(np.array(chain.sites.nodes[order])),
        chain.sites.table[order].astype(np.uint32),
        np.array(chain.site_factor, order="C"),
    )


@inlined
def draw_cell(
    columns: Columns, counts: NDArray, regime: int, state: NDArray, site: int, chance: float
) -> int:
    """Give the cell that a uniform number selects in the column of a site.

    `counts` are those of ``neighbours``, which only responses read.
    """
    table = columns.table
    i, j, k = columns.nodes[site, 0], columns.nodes[site, 1], columns.nodes[site, 2]
    # The layer is the number of the site's nodes, less one.
    first = np.int64(table.first_cell[(j != i) + (k != i), state[i], state[j], state[k]])
    if chance >= table.bound[regime, first]:
        return NO_CHANGE

    if columns.normalised:
        total = 1.0
        cell = first
        while table.cells[cell].fires:
            total += _value(columns, counts, regime, site, cell)
            cell += 1
        chance *= total
    chosen = cell = first
    while table.cells[cell].fires:
        chance -= _value(columns, counts, regime, site, cell)
        chosen += chance >= 0  # quicker than a branch that cannot be foreseen
        cell += 1
    return chosen  # type: ignore[return-value]


@inlined
def _value(columns: Columns, counts: NDArray, regime: int, site: int, number: int) -> float:
    cell = columns.table.cells[number]
    factor = columns.factor[columns.factor_row[site], cell.term]
    multiplier = multiplier_of(columns.responses, counts, cell, columns.nodes[site, 0])
    return columns.table.value[regime, number] * factor * multiplier
