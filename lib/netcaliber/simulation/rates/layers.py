"""A model with rates, laid out so that no kernel has to look up a factor.

Interactions whose factors are the same on every site of one size share a *layer*: a copy of those
sites, with the factors multiplied into their weights. The rate of a cell on a site is then the
site's weight times the cell's value. A model without factors has one layer for each size.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...compiled import inlined
from ...compiled.bits import zeros_apart
from ...model.chain import Chain
from ...model.sites import checksum
from ..alias import ALIAS, alias_table
from ..attempts import bounds_of, chances_of_no_attempt, make_layers, new_batch
from ..epochs import Epochs
from ..neighbours import ResponseArrays, lay_out_responses, multiplier_of, new_counts
from ..switching import CHOICE, EVENT, UPDATE, VISIT
from ..table import Layer, Table, live_states, make_table, pad
from .node_sites import NodeRates, NodeSites, list_node_sites, new_node_rates


class RateWork(NamedTuple):
    """The working arrays of one thread."""

    choice: NDArray  # of the method
    counts: NDArray[np.uint32]  # of neighbours
    batch: NDArray  # of attempts
    rates: NodeRates


class RateArrays(NamedTuple):
    """What both methods read. Sites are sorted by layer, network and first node."""

    table: Table
    responses: ResponseArrays | None
    in_force: NDArray[np.int64]  # by epoch and layer: the first site, and the one after the last
    first_site: NDArray[np.int64]  # by layer, and last the number of all sites
    nodes: NDArray[np.uint32]  # by site and place; the third is left out if no site needs it
    weight: NDArray[np.float64]  # by site; empty if all are 1, which saves much memory
    tried: NDArray[np.uint32]  # as `nodes`, less one link of each edge that is read both ways
    alias: NDArray  # for drawing a row of `tried` by weight
    layers: NDArray  # by epoch and layer: its rows of `tried`, and their rate of attempts
    no_attempt: NDArray[np.float64]  # by epoch: the chance that it has none
    live: NDArray[np.bool_]  # by state: whether a node in it can ever have a rate
    event_cost: NDArray[np.int64]  # by network: a guess at the effort of one direct event
    start_cost: NDArray[np.int64]  # and at that of adding up all rates
    node_count: int
    direct: NodeSites | None = None  # until a run asks for the direct method

    def new_work(self, nodes: int) -> RateWork:
        """Make the working arrays of one thread."""
        counts = new_counts(self.responses)
        return RateWork(zeros_apart(1, CHOICE), counts, new_batch(), new_node_rates(nodes))

    def completed(self) -> "RateArrays":
        """Add what only the direct method needs."""
        return self._replace(direct=list_node_sites(self))


def lay_out(chain: Chain, epochs: Epochs) -> RateArrays:
    """Lay out a model with rates."""
    event_cost, start_cost = _guess_costs(chain)
    layers, rows, weights = zip(*_split_into_layers(chain), strict=True)
    table = make_table(chain, epochs.regimes, layers)
    first_site = np.cumsum([0, *map(len, weights)])
    width = 3 if len(chain.cells[3].value) else 2
    nodes = pad(np.concatenate([chain.sites.nodes[own, :width] for own in rows]))
    all_one = all((each == 1).all() for each in weights)
    weight = np.empty(0) if all_one else np.concatenate(weights)
    blocks = first_site[:-1, None] + [_blocks_of(chain, own) for own in rows]

    # Where a rule is read both ways, one link of each edge makes the attempts of both.
    one_way = np.repeat([not layer.both_ways for layer in layers], np.diff(first_site))
    tried = np.flatnonzero(one_way | (nodes[:, 0] < nodes[:, 1]))
    tried_blocks = np.searchsorted(tried, blocks)
    count = np.diff(tried_blocks)
    strength = count.astype(float)
    alias = np.empty(0, ALIAS)
    if not all_one:
        tried_weight = weight[tried]
        strength[count > 0] = np.add.reduceat(tried_weight, tried_blocks[:, :-1][count > 0])
        alias = alias_table(tried_weight, tried_blocks.ravel())

    of_links = [layer.cells is chain.cells[2] for layer in layers]
    # The block in force, by epoch and layer: the network's for links, and otherwise the first.
    now = np.arange(len(layers)), np.outer(epochs.spans["network"] + 1, of_links)
    bound = bounds_of(table)[epochs.spans["regime"]]
    by_epoch = make_layers(tried_blocks[now], count[now], bound, strength[now])
    return RateArrays(
        table,
        lay_out_responses(chain),
        np.stack([blocks[now], blocks[:, 1:][now]], axis=2),
        first_site,
        nodes,
        weight,
        nodes.take(tried, axis=0),
        alias,
        by_epoch,
        chances_of_no_attempt(by_epoch, epochs.spans),
        live_states(chain),
        event_cost,
        start_cost,
        len(chain.initial),
    )


def _split_into_layers(chain: Chain) -> Iterator[tuple[Layer, slice, NDArray[np.float64]]]:
    """Yield the rules of each layer, its rows of the chain's sites, and their weights."""
    sites = chain.sites
    has_factors = (chain.site_factor != 1).any()
    for size, cells in chain.cells.items():
        is_own = np.append(sites.size == size, True)  # with rates, the sites of a size lie together
        own = slice(is_own.argmax(), is_own.argmax() + is_own.sum() - 1)
        terms_by_factor = defaultdict(list)
        for term in np.unique(cells.term):
            label = checksum([chain.site_factor[sites.table[own], term]]) if has_factors else ""
            terms_by_factor[label].append(term)
        # The order goes by the factors alone, so that a rule which has yet to act cannot change it.
        for _, terms in sorted(terms_by_factor.items()):
            weight = sites.weight[own]
            if has_factors:
                weight = weight * chain.site_factor[sites.table[own], terms[0]]
            both_ways = size == 2 and _is_symmetric(chain, own, weight)
            yield Layer(cells, np.flatnonzero(np.isin(cells.term, terms)), both_ways), own, weight


def _blocks_of(chain: Chain, own: slice) -> NDArray[np.int64]:
    """Give the bounds of a layer's *blocks*: its sites always in force, then each network's."""
    return np.clip([0, *chain.sites.bounds], own.start, own.stop) - own.start


def _is_symmetric(chain: Chain, own: slice, weight: NDArray[np.float64]) -> bool:
    """Tell whether each link has a reverse of its weight, in its own network."""
    counts = np.diff(_blocks_of(chain, own))
    size = len(chain.initial) * len(counts)  # of a matrix with the networks along its diagonal
    corners = np.arange(0, size, len(chain.initial), dtype=sparse.get_index_dtype(maxval=size))
    ends = np.add(chain.sites.nodes[own, :2].T, corners.repeat(counts), order="C")
    entries = np.ones(len(weight), bool) if (weight == weight[:1]).all() else weight
    matrix = sparse.csr_array((entries, ends), (size, size))
    del ends  # which would otherwise set the peak of memory
    return (matrix != matrix.T).nnz == 0


def _guess_costs(chain: Chain) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Give RateArrays.event_cost and .start_cost."""
    degrees = np.diff([firsts for firsts, _ in chain.adjacency]).astype(np.int64)
    links = degrees.sum(axis=1)
    # Events befall nodes in proportion to their degrees, so hubs count the more.
    degree = np.square(degrees).sum(axis=1) // np.maximum(links, 1)
    per_neighbour = VISIT / 4 if chain.responses is None else UPDATE
    event_cost = EVENT + 3 * UPDATE + (per_neighbour * degree).astype(np.int64)
    return event_cost, 4 * len(chain.initial) + links // 4


@inlined
def pick_cell(
    cells: NDArray,
    values: NDArray,
    responses: ResponseArrays | None,
    counts: NDArray,
    first: np.uint32,
    node: np.uint32,
    chance: float,
) -> np.uint32:
    """Lay the values of a column's cells end to end, and give the cell in which a chance falls."""
    cell = first
    while True:
        chance -= values[cell] * multiplier_of(responses, counts, cells[cell], node)
        if chance < 0:
            return cell
        cell = np.uint32(cell + 1)
