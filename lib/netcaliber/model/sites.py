"""Sites: the weighted, ordered tuples of nodes on which the tables of a process act.

In discrete time a site's weight is the chance that a step draws it, before any activity is
applied. In continuous time it multiplies the rates of the table. In synchronous steps it is 1.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..errors import check_limit
from .fixed import read_only
from .links import Links
from .numbers import ranks
from .process import Process

ABSENT = -1
MOST_PATHS = 20_000_000

_Part = tuple[list[NDArray], NDArray[np.float64]]  # the nodes, by place in a site, and weights


@dataclass(frozen=True, eq=False)
class Sites:
    """All sites of a model, each once in each network, sorted by network, size and nodes.

    An epoch is a span of time in which nothing about the model changes. The rows before
    ``bounds[0]`` are always in force (unless steps draw one site). With ``n = network[e]``, the
    rows from ``bounds[n]`` to ``bounds[n + 1]`` are in force from ``starts[e]`` to the next start.
    """

    nodes: NDArray[np.int32]  # three columns, padded with ABSENT
    weight: NDArray[np.float64]
    starts: NDArray[np.float64]
    bounds: NDArray[np.int64]
    network: NDArray[np.int64]  # by epoch
    table: NDArray[np.int32]  # by site: which of the chain's tables acts on it

    def __post_init__(self) -> None:
        for array in vars(self).values():
            read_only(array)  # kernels trust these indices

    @cached_property
    def size(self) -> NDArray[np.int8]:
        """How many nodes each site has."""
        return _size(self.nodes)

    @cached_property
    def digest(self) -> str:
        """A checksum that tells one network from another."""
        changes = np.diff(self.network, prepend=-1) != 0
        order = self.network[changes]
        # The order is left out unless a network comes back, as stored results have it.
        again = [order] if len(order) >= len(self.bounds) else []
        return checksum([self.nodes, self.weight, self.starts[changes], self.bounds, *again])

    def matches(self, digest: str) -> bool:
        """Tell whether a result's checksum is of these sites, even if it lists each epoch's."""
        if digest == self.digest:
            return True
        blocks = [slice(self.bounds[0]), *(slice(*self.bounds[n : n + 2]) for n in self.network)]
        bounds = np.cumsum([len(self.weight[block]) for block in blocks])
        arrays = [array[block] for array in (self.nodes, self.weight) for block in blocks]
        return digest == checksum([*arrays, self.starts, bounds])

    def epoch_at(self, time: float) -> int:
        """Give the epoch in force at an instant, or in the step from it to the next."""
        return int(np.searchsorted(self.starts, time, "right")) - 1

    def rounded_up(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Move a time that round-off left short of an epoch, as 3 × 0.3 is of 0.9, to its start.

        It stays where a later one of the times is no further on, since the gap is then meant.
        """
        start = np.append(self.starts, np.inf)[self.starts.searchsorted(times)]
        in_order = np.sort(np.append(times, np.inf))
        later = in_order[in_order[:-1].searchsorted(times, "right")]
        return np.where((times >= start * (1 - 1e-14)) & (start < later), start, times)

    def rows(self, epoch: int, size: int) -> NDArray[np.int64]:
        """Give the rows of an epoch's sites of one size."""
        network = self.network[epoch]
        rows = np.r_[: self.bounds[0], self.bounds[network] : self.bounds[network + 1]]
        return rows[self.size[rows] == size]


def checksum(arrays: Iterable[NDArray]) -> str:
    """Give a short checksum of some arrays."""
    total = hashlib.sha256()
    for array in arrays:
        total.update(np.ascontiguousarray(array).data)
    return total.hexdigest()[:16]


def build_sites(links: Links, groups: NDArray[np.int64] | None, process: Process) -> Sites:
    """List the sites of a process on a network, as :class:`Model` defines them."""
    count = len(links.index)
    sizes = process.site_sizes
    triples = [] if groups is None else [_merge(groups, np.ones(len(groups)), count)]
    # The sites that are always in force, and then those of each network.
    if not process.draws_one_site:
        singles = [([np.arange(count)], np.ones(count))] if 1 in sizes else []
        blocks = [singles + triples]
        blocks += [[_pairs(matrix)] if 2 in sizes else [] for matrix in links.weights]
    elif 3 in sizes and groups is None:
        blocks = [[], *([_two_link_paths(matrix)] for matrix in links.weights)]
    else:  # a group's chance of being drawn depends on the links beside it
        blocks = [[], *([_loops(matrix), _pairs(matrix), *triples] for matrix in links.weights)]
    bounds = np.cumsum([sum(len(weights) for _, weights in block) for block in blocks])
    members = [columns for block in blocks for columns, _ in block]
    weight = np.concatenate([weights for block in blocks for _, weights in block])
    del blocks  # so that a large network's weights are not held twice beside its nodes
    nodes = _stack(members, len(weight))
    del members
    for first, last in pairwise(bounds if process.draws_one_site else ()):
        weight[first:last] /= weight[first:last].cumsum()[-1:]
    table = np.zeros(len(weight), np.int32)
    return Sites(nodes, weight, links.starts, bounds, links.network, table)


def _stack(members: list[list[NDArray]], count: int) -> NDArray[np.int32]:
    """Put the nodes of all parts in one array of three columns."""
    nodes = unfilled = np.full((count, 3), ABSENT, np.int32)
    for columns in members:
        for place, column in enumerate(columns):
            unfilled[: len(column), place] = column
        unfilled = unfilled[len(column) :]
    return nodes


def _loops(matrix: sparse.csr_array) -> _Part:
    nodes = np.flatnonzero(matrix.diagonal())
    return [nodes], matrix.diagonal()[nodes]


def _pairs(matrix: sparse.csr_array) -> _Part:
    links = matrix.tocoo(copy=False)
    apart = links.row != links.col
    return [links.row[apart], links.col[apart]], links.data[apart]


def _size(nodes: NDArray[np.int32]) -> NDArray[np.int8]:
    return np.int8(1) + (nodes[:, 1] != ABSENT) + (nodes[:, 2] != ABSENT)


def _two_link_paths(matrix: sparse.csr_array) -> _Part:
    """Follow each link i → j by each link j → k, in proportion to the second's weight."""
    source, target = matrix.tocoo().coords
    # From a dead end the path goes nowhere, which is as if it took a self-loop.
    onward = matrix + sparse.diags_array(np.diff(matrix.indptr) == 0, dtype=float)
    choices = np.diff(onward.indptr)[target]
    check_limit(
        "Three-node rules act on every path of two links. This network",
        choices.sum(),
        "of them",
        MOST_PATHS,
        "Name the triples that matter in groups=.",
    )
    first, rank = ranks(choices)
    i, j = source[first], target[first]
    second = onward.indptr[j] + rank
    share = onward.data[second]
    weight = matrix.data[first] * share / np.bincount(first, share)[first]
    # The site is the path's distinct nodes, in order of first appearance.
    k = onward.indices[second]
    k[(k == i) | (k == j)] = ABSENT
    nodes = np.column_stack([i, np.where(j == i, k, j), np.where(j == i, ABSENT, k)])
    return _merge(nodes, weight, matrix.shape[0])


def _merge(nodes: NDArray, weight: NDArray[np.float64], node_count: int) -> _Part:
    """Sort the sites and add up the weights of equal ones."""
    # A sparse matrix does both, and much faster than sorting by several keys.
    base = np.int64(node_count + 1)
    row = _size(nodes) * base + nodes[:, 0]
    column = (nodes[:, 1] - ABSENT) * base + (nodes[:, 2] - ABSENT)
    merged = sparse.csr_array((weight, (row, column)), shape=(4 * base, base**2)).tocoo()
    return [merged.row % base, merged.col // base + ABSENT, merged.col % base + ABSENT], merged.data
