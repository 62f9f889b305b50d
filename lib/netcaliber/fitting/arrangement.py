"""The tables and sites of a model, arranged for replaying a log.

A site is in the *column* of its table that the states of its nodes select. Arrays by column have
four axes: the table, and a state for each of three places. The last entry along a state's axis is
for an absent node, so the index ABSENT finds it and sites of all sizes are treated alike.

Columns that offer the same interactions with the same factors are of one *kind*, in whichever table
and epoch they stand, and the likelihood cannot tell them apart. Epochs with the same time factors
are one *phase*.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..caliber.given import Vector
from ..model.chain import Chain
from ..model.sites import ABSENT, Sites
from ..readers.log import Indices
from ..results.request import TooLargeError

MOST_ENTRIES = 20_000_000  # of the tables that the factors make

_CELL = np.dtype([("before", "i8", 3), ("after", "i8", 3), ("interaction", "i8"), ("term", "i8")])
_SITE = np.dtype([("nodes", "i4", 3), ("table", "i4"), ("weight", "f8"), ("rounded", "f8")])


class Layout(NamedTuple):
    """What the replay knows of a model."""

    # By kind and interaction: the factors of the interaction's cells in such a column, summed.
    # So ``offers @ values`` is the column's total.
    offers: Vector
    kind: Indices  # by phase and column
    cells: NDArray  # of all sizes, padded with ABSENT
    factor: Vector  # by phase, table and term
    activity: Vector  # by the state of a site's first node
    sites: NDArray  # those of each node in turn, and last of all every site
    numbers: NDArray  # the row that each of them has in `Sites`
    first: NDArray  # by node: where its sites begin
    bounds: Indices  # as in `Sites`
    network: Indices  # by epoch
    phase: Indices  # by epoch
    ends: Vector  # by epoch


def arrange(chain: Chain, interactions: int) -> Layout:
    """Arrange a model that has no stages."""
    sites = chain.sites
    site_factor = chain.site_factor
    if chain.continuous:
        sites, site_factor = _split_by_factor(chain)
    time_factor, phase = _distinct(chain.time_factor)
    cells = _list_cells(chain)

    states = len(chain.shown) + 1
    third = states if len(chain.cells[3].term) or 3 in sites.size else 1
    shape = len(time_factor), len(site_factor), states, states, third, interactions
    if math.prod(shape) > MOST_ENTRIES:
        raise TooLargeError(
            f"The factors of this model make tables of {math.prod(shape):,} entries in all, and a "
            f"fit takes {MOST_ENTRIES:,}. Round the factors, so that fewer of them differ."
        )
    factor = np.multiply(time_factor[:, None], site_factor, order="C")  # one order, one compilation
    by_column = np.zeros(shape)
    for before, _, interaction, term in cells:
        by_column[..., *before, interaction] += factor[..., term]
    offers, kind = _distinct(by_column.reshape(-1, interactions))

    # A fourth place, always empty, makes the absent node a member of every site.
    members = np.c_[sites.nodes, np.full(len(sites.nodes), ABSENT)].ravel()
    count = len(chain.initial) + 1
    entries = np.ones(len(members), bool), (members % count, np.arange(len(members)) // 4)
    incidence = sparse.csr_array(entries, (count, len(sites.nodes)))
    return Layout(
        offers,
        kind.reshape(shape[:-1]),
        cells,
        factor,
        np.ones(states) if chain.activity is None else np.append(chain.activity, 1),
        _list_sites(sites)[incidence.indices],
        incidence.indices,
        incidence.indptr,
        sites.bounds,
        sites.network,
        phase,
        np.append(sites.starts[1:], np.inf),
    )


def _list_cells(chain: Chain) -> NDArray:
    """Give the cells of all sizes as records."""
    records = []
    for size, cells in chain.cells.items():
        absent = [ABSENT] * (3 - size)
        for before, after, interaction, term in zip(*cells[:4], strict=True):
            records.append(([*before, *absent], [*after, *absent], interaction, term))
    return np.array(records, _CELL)


def _list_sites(sites: Sites) -> NDArray:
    """Give the sites as records, each with a rounded weight that adds up without round-off.

    A column that all its sites have left then weighs exactly 0. Each table and size of site has
    its own unit for the rounding, since its rates may be of another order than the rest.
    """
    group = 4 * sites.table + sites.size
    unit = np.spacing(2 * np.bincount(group, sites.weight))[group]
    rounded = np.ceil(sites.weight / unit) * unit
    return np.asarray(np.rec.fromarrays([sites.nodes, sites.table, sites.weight, rounded], _SITE))


def _distinct(rows: NDArray) -> tuple[NDArray, Indices]:
    """Give the distinct rows, and which of them each row is."""
    rows = np.ascontiguousarray(rows)
    whole = rows.view(f"V{rows[0].nbytes}").ravel()  # much quicker than axis=0
    _, first, which = np.unique(whole, return_index=True, return_inverse=True)
    return rows[first], which


def _split_by_factor(chain: Chain) -> tuple[Sites, Vector]:
    """Give a site for each set of terms that share their factor, with that factor in its weight.

    Rates add, so this is the same chain. It has few tables, however much the sites differ.
    """
    sites = chain.sites
    factors, table_of_term = _distinct(chain.site_factor.T)
    weight = factors.T[sites.table] * sites.weight[:, None]
    row, table = np.nonzero(weight)
    bounds = np.searchsorted(row, sites.bounds)
    split = replace(
        sites,
        nodes=sites.nodes[row],
        weight=weight[row, table],
        bounds=bounds,
        table=table.astype(np.int32),
    )
    return split, np.eye(len(factors))[:, table_of_term]
