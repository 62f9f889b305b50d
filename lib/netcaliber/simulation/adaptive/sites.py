"""The sites of an adaptive network, and their rates.

A site is one node, a link, or an undirected edge, which reads each rule both ways. A link keeps
its number, its weight and its own factors wherever it moves. A cut link is still a site, on which
only the rules that restore it act.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import inlined
from ...compiled.bits import zeros_apart
from ...model.chain import Chain, Moving
from ...model.rules import RESTORE
from ..alias import ALIAS
from ..attempts import bounds_of, make_layers, new_batch
from ..epochs import Epochs
from ..sum_tree import SumTree, new_tree
from ..switching import CHOICE
from ..table import Layer, Table, make_table, pad
from .ends import make_rings

NODE, AWAKE, IDLE = range(3)  # the table's layers: nodes, links that act, and links that are cut
_SITE = np.dtype(
    [
        ("weight", np.float64),
        ("nodes", np.uint32, 3),
        ("layer", np.uint32),
    ]
)


class AdaptiveWork(NamedTuple):
    """The network as it is now, and the other working arrays of one thread."""

    sites: NDArray
    rings: NDArray[np.uint32]  # of ends
    population: NDArray[np.int64]
    choice: NDArray  # of the method
    batch: NDArray  # of attempts
    tree: SumTree
    futile: NDArray[np.int64]  # one number: how many draws in a row have changed nothing


class AdaptiveArrays(NamedTuple):
    """The network as it was given, and all that stays fixed."""

    table: Table
    sites: NDArray  # those of one node come first
    rings: NDArray[np.uint32]
    alias: NDArray  # empty, since sites are drawn evenly
    layers: NDArray  # of attempts, by regime: those of the nodes, and those of the links
    activity: NDArray[np.float64]  # by state; 1 unless `by_activity`
    site_factor: NDArray[np.float64]  # by site, direction and term; empty if all factors are 1
    end_factor: NDArray[np.float64]  # for a source, then a target: by node and term
    continuous: bool
    by_activity: bool
    normalised: bool  # whether the values are weights
    directed: bool

    def new_work(self, nodes: int) -> AdaptiveWork:
        """Make the working arrays of one thread."""
        return AdaptiveWork(
            zeros_apart(len(self.sites), _SITE),
            zeros_apart(self.rings.shape, np.uint32),
            zeros_apart(len(self.activity), np.int64),
            zeros_apart(1, CHOICE),
            new_batch(),
            new_tree(len(self.sites)),
            zeros_apart(1, np.int64),
        )


def lay_out(chain: Chain, epochs: Epochs) -> AdaptiveArrays:
    """Lay out a model whose links move."""
    moving = chain.moving
    assert moving is not None
    nodes = pad(np.array(chain.sites.nodes))
    kept = moving.directed | (nodes[:, 0] <= nodes[:, 1])
    sites = np.zeros(kept.sum(), _SITE)
    sites["weight"] = chain.sites.weight[kept]
    sites["nodes"] = nodes[kept]
    sites["layer"] = np.where(chain.sites.size[kept] == 1, NODE, AWAKE)

    site_factor = _site_factors(chain, moving)[kept]
    end_factor = np.array(moving.end_factor)
    largest = site_factor.max(axis=(0, 1), initial=0) * end_factor.max(1, initial=1).prod(axis=0)
    alike = (site_factor == 1).all() and (end_factor == 1).all()
    singles, pairs = chain.cells[1], chain.cells[2]
    layers = [
        Layer(singles, np.arange(len(singles.value))),
        Layer(pairs, np.flatnonzero(pairs.action != RESTORE), not moving.directed),
        Layer(pairs, np.flatnonzero(pairs.action == RESTORE), not moving.directed),
    ]
    table = make_table(chain, epochs.regimes, layers, largest)

    # Sites are drawn evenly, so each kind needs a bound that holds for its heaviest.
    count = np.bincount(sites["layer"], minlength=2)
    heaviest = [sites["weight"][sites["layer"] == kind].max(initial=0) for kind in (NODE, AWAKE)]
    bound = np.maximum.reduceat(bounds_of(table), [NODE, AWAKE], axis=1) * heaviest
    return AdaptiveArrays(
        table,
        sites,
        make_rings(sites["nodes"], len(chain.initial)),
        np.empty(0, ALIAS),
        make_layers(np.array([0, count[NODE]]), count, bound, count),
        np.ones(len(chain.shown)) if chain.activity is None else np.array(chain.activity),
        site_factor[:0].copy() if alike else site_factor,
        end_factor,
        chain.continuous,
        chain.activity is not None,
        chain.kind == "weights",
        moving.directed,
    )


def _site_factors(chain: Chain, moving: Moving) -> NDArray[np.float64]:
    """Give the factors that stay with a site wherever it moves, read forwards and backwards."""
    sites = chain.sites
    factor = np.where(sites.size[:, None] == 1, chain.site_factor[sites.table], moving.link_factor)
    reverse = np.arange(len(factor))
    if not moving.directed:  # sorted by target, the k-th link is the reverse of the k-th by source
        links = np.flatnonzero(sites.size == 2)
        reverse[links] = links[np.argsort(sites.nodes[links, 1], kind="stable")]
    return np.stack([factor, factor[reverse]], axis=1)


@inlined
def first_cell_of(table: Table, site: np.record, state: NDArray) -> int:
    """Give the first cell of the column that a site now has."""
    nodes = site.nodes
    return np.int64(table.first_cell[site.layer, state[nodes[0]], state[nodes[1]], state[nodes[0]]])  # type: ignore[return-value]


@inlined
def add_up(
    arrays: AdaptiveArrays,
    work: AdaptiveWork,
    run: np.record,
    state: NDArray,
    site: int,
    point: float,
) -> tuple[float, int]:
    """Add up the rates of a site's cells, for a unit of weight, until they pass a point.

    Give the sum and that cell. If the point lies beyond them all, the cell is "no change".
    """
    cells = arrays.table.cells
    first = first_cell_of(arrays.table, work.sites[site], state)
    total = 0.0
    cell = first
    while cells[cell].fires:
        rate = cell_value(arrays, work, run, site, cell)
        if arrays.normalised:  # each direction of an edge is a column of its own
            weights = 1.0
            other = first
            while cells[other].fires:
                if cells[other].backwards == cells[cell].backwards:
                    weights += cell_value(arrays, work, run, site, other)
                other += 1
            rate /= weights
        source_state = cells[cell].before[np.int64(cells[cell].backwards)]
        total += rate * arrays.activity[source_state]
        if point < total:
            break
        cell += 1
    return total, cell


@inlined
def cell_value(
    arrays: AdaptiveArrays, work: AdaptiveWork, run: np.record, site: int, number: int
) -> float:
    """Give the value of a cell on a site, times the factors of the site and of its present ends."""
    value = arrays.table.value[run.regime, number]
    if len(arrays.site_factor) == 0:
        return value
    cell = arrays.table.cells[number]
    source = np.int64(cell.backwards)
    value *= arrays.site_factor[site, source, cell.term]
    if work.sites[site].layer != NODE:
        nodes = work.sites[site].nodes
        value *= arrays.end_factor[0, nodes[source], cell.term]
        value *= arrays.end_factor[1, nodes[1 - source], cell.term]
    return value


@inlined
def activity_of(arrays: AdaptiveArrays, site: np.record, state: NDArray) -> float:
    """Give the activity of a site's source. An undirected edge has two."""
    activity = arrays.activity[state[site.nodes[0]]]
    if site.layer != NODE and not arrays.directed:
        activity += arrays.activity[state[site.nodes[1]]]
    return activity
