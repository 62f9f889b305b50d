"""The changes that the sites of one epoch allow, in one list that both kinds of product read."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...model.chain import Chain
from ..epochs import Array, Indices, site_values
from .configurations import over_nodes

_ROUND_OFF = 1e-14  # a lesser chance of staying is 0


class Changes(NamedTuple):
    """A row for each site in force and each cell of its table whose value is not 0.

    A row's nodes are sorted, and padded to three with a phantom node N that is always in state 0.
    """

    nodes: Indices
    before: Indices  # the states of those nodes
    after: Indices
    site: Indices
    column: Indices  # of the site's table
    response: Indices  # which multiplies the change, or -1
    # The rate or probability, times the site's weight and activity. Responses are left out, and so
    # in synchronous steps a column of weights is not yet normalised.
    value: Array
    tilt: Array  # multiplies what arrives by the change, and not what leaves

    def flows(self, chain: Chain, joint: Callable[[int], Array]) -> Array:
        """Give the flows by node, old state and new.

        ``joint(k)`` gives the probabilities of k nodes, at (i, s, j, r, ...) for i < j < ....
        """
        sizes = (self.nodes < len(chain.initial)).sum(axis=1)
        cases = np.dstack([self.nodes, self.before]).reshape(-1, 6)
        chances = np.zeros(len(sizes))
        for size in np.unique(sizes):
            chances[sizes == size] = joint(size)[*cases[sizes == size, : 2 * size].T]
        flows = np.zeros((*chain.initial.shape, len(chain.shown)))
        change, _ = moves = np.nonzero(self.before != self.after)
        where = self.nodes[moves], self.before[moves], self.after[moves]
        np.add.at(flows, where, (chances * self.value)[change])
        return flows


def list_changes(chain: Chain, epoch: int, multipliers: tuple[float, ...] = ()) -> Changes:
    """Apply the tables to the sites. A multiplier λ tilts an interaction's firings by exp(−λ)."""
    parts = []
    for size, cells in chain.cells.items():
        rows, value = site_values(chain, epoch, size)
        if chain.activity is not None:
            value *= chain.activity[cells.before[:, 0]] / chain.activity.max()
        row, cell = np.nonzero(value)
        site = rows[row]
        own = np.array([chain.sites.nodes[site, :size], cells.before[cell], cells.after[cell]])
        padded = np.zeros((3, len(site), 3), np.int64)
        padded[0] = len(chain.initial)
        padded[:, :, :size] = np.take_along_axis(own, np.argsort(own[:1]), axis=2)
        response = np.full(len(cell), -1)
        if chain.responses:
            response = chain.responses.of_interaction[cells.interaction[cell]]
        tilt = np.ones(len(cell))
        if multipliers:  # passing from one stage of a wait to the next is no firing
            fires = (chain.shown[cells.before] != chain.shown[cells.after]).any(axis=1)
            tilt = np.exp(-np.where(fires, np.take(multipliers, cells.interaction), 0))[cell]
        parts.append((*padded, site, cells.column[cell], response, value[row, cell], tilt))
    return Changes(*map(np.concatenate, zip(*parts, strict=True)))


def total_activity(chain: Chain, epoch: int) -> Array | float:
    """Give each configuration's sum of weight × activity over the sites, by which a step divides.

    It is 1 where no site is active, and for a model without activity.
    """
    if chain.activity is None:
        return 1.0
    rows = np.concatenate([chain.sites.rows(epoch, size) for size in chain.cells])
    strength = np.bincount(chain.sites.nodes[rows, 0], chain.sites.weight[rows], len(chain.initial))
    total = over_nodes(np.add, np.outer(strength, chain.activity / chain.activity.max()))
    total[total == 0] = 1
    return total


def staying(leaving: Array) -> Array:
    """Give the chance of no change. Round-off must not let a certain change fail."""
    return np.where(leaving > 1 - _ROUND_OFF, 0, 1 - leaving)
