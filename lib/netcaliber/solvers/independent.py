"""``"independent"``: the paper's approximation, in which a site's nodes are independent.

The chance that a site is in the states (s, r) is taken as ρ_i(s) ρ_j(r), and likewise for three
nodes. Each site of weight w and cell of value B then moves w B ρ_i(s) ρ_j(r) of probability at
each node that the cell changes. With rates this is the individual-based mean field (for SIS, the
N-intertwined model).

Cost: one pass over sites × cells for each step or evaluation, and memory for N × S unknowns.
It serves one-, two- and three-node rules, weights and changing networks. It records ``pair``
(the product) and ``successive``, and refuses ``census`` and ``activity``. It knows nothing of
chance extinction, so it errs most where a state can die out.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..compiled import kernel
from ..model import Model
from ..process import Process
from ..request import Request
from ..sites import ABSENT, Sites
from .closure import Array, Closure, add_flow, common_refusal, rows_in_force
from .marching import march


def refusal(model: Model, request: Request) -> str | None:
    """Say why this method cannot serve, if it cannot."""
    return common_refusal(model, request, model.initial.size)


def evolve(model: Model, request: Request) -> Iterator[dict[str, Array]]:
    """Yield the variables at each recorded time."""
    return march(IndependentNodes(model.process, model.sites, model.initial), model, request)


class IndependentNodes(Closure):
    """The equations of single nodes, closed by the product."""

    def __init__(self, process: Process, sites: Sites, initial: Array) -> None:
        super().__init__(process, initial)
        self._arrays = sites.nodes, sites.weight, sites.bounds, *self.effects, self.flow

    def change(self, state: Array, epoch: int) -> Array:
        change = np.zeros(self.initial.shape)
        _change(self.singles(state), change, epoch, *self._arrays)
        return change.ravel()

    def distinct_pairs(self, state: Array, nodes: NDArray[np.int64]) -> Array:
        chosen = self.singles(state)[nodes]
        return np.multiply.outer(chosen, chosen)


@kernel(allocates=False)
def _change(
    singles: Array,
    change: Array,
    epoch: int,
    nodes: NDArray,
    weight: Array,
    site_bounds: NDArray,
    before: NDArray,
    position: NDArray,
    move: NDArray,
    value: Array,
    bounds: NDArray,
    moves: NDArray,
    flow: Array,
) -> None:
    flow[:] = 0.0
    for first, last in rows_in_force(site_bounds, epoch):
        for site in range(first, last):
            i, j, k = nodes[site, 0], nodes[site, 1], nodes[site, 2]
            size = 1 + (j != ABSENT) + (k != ABSENT)
            for row in range(bounds[size - 1], bounds[size]):
                amount = weight[site] * value[row] * singles[i, before[row, 0]]
                if size > 1:
                    amount *= singles[j, before[row, 1]]
                if size > 2:
                    amount *= singles[k, before[row, 2]]
                flow[nodes[site, position[row]], move[row]] += amount
    add_flow(flow, moves, change)
