"""``"mixed"``: complete mixing, in which all nodes share one distribution x.

Each site draws its nodes' states independently from x, and what it changes is spread over all N
nodes. Of the network only W_k remains, the total weight of the sites of k nodes in each epoch:

    change of x(σ) = Σ_k (W_k / N) Σ_cells B x(s_1) ... x(s_k) (σ's after − σ's before)

Where tables differ by site, B is their weighted mean. x starts as the mean of the nodes' initial
distributions, and every node reports it, at time 0 too; setting k nodes moves k / N of it.
With rates, SIR is the textbook equation dx_S/dt = −β x_S x_I, in which β is the rate of a link
times the mean (weighted) degree: N − 1 on a complete graph. It equals ``"independent"`` wherever
all nodes are alike. It is the paper's population equation before that drops its smallest term.

Cost: one pass over the sites in each epoch, after which a step does not depend on their number.
It records ``pair`` and ``links`` (from the product) and ``successive``, and refuses ``census`` and
``activity``.
"""

from collections.abc import Iterator

import numpy as np

from ...model import Model
from ...model.chain import Chain
from ...results.request import Request
from ..epochs import Indices, moved
from .closure import Array, common_refusal
from .independent import IndependentNodes
from .marching import march

_STEPS_AT_ONCE = 10_000


def refusal(model: Model, request: Request) -> str | None:
    """Say why this method cannot serve, if it cannot."""
    return common_refusal(model, request, len(model.chain.shown))


def evolve(model: Model, request: Request) -> Iterator[dict[str, Array]]:
    """Yield the variables at each recorded time."""
    return march(MixedNodes(model.chain), request)


class MixedNodes(IndependentNodes):
    """One node that stands for all, with one site of each size, on which it meets itself."""

    def __init__(self, chain: Chain) -> None:
        super().__init__(chain, chain.initial.mean(axis=0, keepdims=True))
        self.steps_at_once = _STEPS_AT_ONCE

    def sites(self, epoch: int, size: int) -> tuple:
        sites, values = self.chain.sites, self.chain.values(epoch, size)
        rows = sites.rows(epoch, size)
        total = np.bincount(sites.table[rows], sites.weight[rows], len(values)) @ values
        return np.zeros((1, size), np.uint32), total[None] / len(self.chain.initial)

    def intervene(self, state: Array, nodes: Indices, new: Indices) -> Array:
        count, arrived = len(self.chain.initial), moved(np.broadcast_to(state, new.shape), new)
        state[:] = ((count - len(nodes)) * state + arrived.sum(axis=0)) / count
        return state
