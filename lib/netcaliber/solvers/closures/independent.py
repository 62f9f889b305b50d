"""``"independent"``: the paper's approximation, in which a site's nodes are independent.

The chance that a site is in the states (s, r) is taken as ρ_i(s) ρ_j(r), and likewise for three
nodes. Each site of weight w and cell of value B then moves w B ρ_i(s) ρ_j(r) of probability at
each node that the cell changes. With rates this is the quenched mean-field (for SIS, the
N-intertwined model).

Cost: one pass over sites × cells for each step or evaluation, and memory for those values and for
N × S unknowns. It records ``pair`` and ``links`` (from the product) and ``successive``, and refuses
``census`` and ``activity``. It knows nothing of chance extinction, so it errs most where a state
can die out.
"""

from collections.abc import Iterator

import numpy as np

from ...compiled import kernel
from ...model import Model
from ...model.chain import Chain
from ...results.request import Request
from .closure import Array, Closure, add_flow, common_refusal, normalise_rows, site_bytes
from .marching import march

_WORK_PER_CALL = 10**7  # sites × cells, between two chances to take an interrupt


def refusal(model: Model, request: Request) -> str | None:
    """Say why this method cannot serve, if it cannot."""
    return common_refusal(model, request, model.chain.initial.size, site_bytes(model.chain))


def evolve(model: Model, request: Request) -> Iterator[dict[str, Array]]:
    """Yield the variables at each recorded time."""
    return march(IndependentNodes(model.chain), request)


class IndependentNodes(Closure):
    """The equations of single nodes, closed by the product."""

    def __init__(self, chain: Chain, initial: Array | None = None) -> None:
        super().__init__(chain, initial)
        work = len(chain.sites.weight) * sum(each.before.size for each in chain.cells.values())
        self.steps_at_once = 1 + _WORK_PER_CALL // (work + self.flow.size)

    def tabulate(self, epoch: int) -> tuple:
        return tuple(
            (cells.before, cells.after, *self.sites(epoch, size))
            for size, cells in self.chain.cells.items()
        )

    def change(self, state: Array, tables: tuple) -> Array:
        change = np.zeros(self.initial.shape)
        _change(self.singles(state), change, self.flow, tables)
        return change.ravel()

    def step(self, state: Array, tables: tuple, steps: int) -> None:
        # Compiled, since a step here can cost far less than a call from Python.
        _steps(self.singles(state), steps, self.flow, tables)


@kernel(allocates=False)
def _change(singles: Array, change: Array, flow: Array, by_size: tuple) -> None:
    """Fill `flow` from the singles, and then add its effect to `change`."""
    flow.fill(0.0)
    for before, after, nodes, values in by_size:
        size = before.shape[1]
        for cell, old in enumerate(before):
            first, middle, last = (
                singles[:, old[0]],
                singles[:, old[size // 2]],
                singles[:, old[-1]],
            )
            for place, new in enumerate(after[cell]):
                if new == old[place]:
                    continue
                moving = flow[:, old[place], new]
                for site in range(len(nodes)):
                    amount = values[site, cell] * first[nodes[site, 0]]
                    if size > 1:
                        amount *= middle[nodes[site, 1]]
                    if size > 2:
                        amount *= last[nodes[site, 2]]
                    moving[nodes[site, place]] += amount
    add_flow(flow, change)


@kernel(allocates=False)
def _steps(singles: Array, steps: int, flow: Array, by_size: tuple) -> None:
    for _ in range(steps):
        _change(singles, singles, flow, by_size)
        normalise_rows(singles)
