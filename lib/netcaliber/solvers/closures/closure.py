"""What the approximations share: their contract, their discrete steps, and what none can serve.

In either kind of time, the chance of any event changes by a sum over sites and cells of the table:
the site's weight, times the cell's value, times the chance that the site is in the cell's states.
That sum is the change in one step, or the rate of change. It is exact, but for a set of nodes it
needs the distribution of a larger set. A closure supplies that from the sets that it holds.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...compiled import kernel
from ...model import Model
from ...model.chain import Chain
from ...progress import report
from ...results.request import Request, format_bytes
from ..epochs import Array, Indices, moved, site_values

MOST_STEPS = 1_000_000  # that an integrator may still need in an epoch, at its latest pace

_NEGLIGIBLE = 1e-100  # set to 0, since products of less are subnormal and very slow
_COPIES_IN_STEPS, _COPIES_IN_INTEGRATOR = 4, 82


class Closure(ABC):
    """Closed equations for a flat state, which begins with the probabilities by node and state."""

    floor = 1e-80  # with rates, the least probability that the equations can follow
    steps_at_once = 1  # between two chances to take an interrupt

    def __init__(self, chain: Chain, initial: Array | None = None) -> None:
        self.chain = chain
        self.initial = chain.initial if initial is None else initial
        # By node, old state and new: the chance of that change in one step, or its rate.
        self.flow = np.zeros((*self.initial.shape, len(chain.shown)))

    def sites(self, epoch: int, size: int) -> tuple[NDArray[np.uint32], Array]:
        """Give the nodes of each site of a size, and the rates or chances by site and cell."""
        rows, values = site_values(self.chain, epoch, size)
        # Unsigned indices spare a kernel its checks for counting from the end.
        return self.chain.sites.nodes[rows, :size].view(np.uint32), values

    @abstractmethod
    def tabulate(self, epoch: int) -> Any:
        """Lay out the values of an epoch's sites as the `tables` that `change` reads."""

    @abstractmethod
    def change(self, state: Array, tables: Any) -> Array:
        """Give the change in one step, or the rate of change, as a new array. Fill `flow` too."""

    def joint(self, state: Array, pairs: NDArray) -> Array:
        """Give the joint probabilities of some pairs of distinct nodes, by pair and two states."""
        return np.einsum("pa,pb->pab", *self.singles(state)[pairs.T])

    def intervene(self, state: Array, nodes: Indices, new: Indices) -> Array:
        """Move each of these nodes from the state h to ``new[k, h]``, in place."""
        singles = self.singles(state)
        singles[nodes] = moved(singles[nodes], new)
        return state

    def spread(self, by_node: Array) -> Array:
        """Give each unknown the least of the numbers that its nodes have in its states."""
        return by_node.ravel()

    def start(self) -> Array:
        """Give the state at time 0, as a new array."""
        return self.initial.flatten()

    def stepper(self, end: float) -> Any:
        """Give what has the `advance` and `intervene` that carry the state up to a time."""
        if not self.chain.continuous:
            return self
        from .integration import Integrator  # which loads scipy.integrate

        return Integrator(self, end)

    def advance(self, state: Array, epoch: int, stops: list[float]) -> Iterator[Array]:
        """Make discrete steps in place, and yield the state at each stop but the first."""
        tables = self.tabulate(epoch)
        for now, stop in pairwise(map(int, stops)):
            for done in range(now, stop, self.steps_at_once):
                self.step(state, tables, min(self.steps_at_once, stop - done))
                report(done)
            yield state

    def step(self, state: Array, tables: Any, steps: int) -> None:
        """Make some steps in place. Each renormalises, so that round-off cannot build up."""
        for _ in range(steps):
            state += self.change(state, tables)
            self.renormalise(state)

    def renormalise(self, state: Array) -> None:
        """Take out, in place, the error by which the state has ceased to be a distribution."""
        normalise_rows(self.singles(state))

    def align(self, state: Array) -> None:  # noqa: B027
        """Take out, in place, round-off that would outlast a probability as it falls."""

    def marginals(self, state: Array) -> Array:
        """Give the flat state that `singles` and `joint` read."""
        return state

    def singles(self, state: Array) -> Array:
        """View the probabilities by node and state."""
        return state[: self.initial.size].reshape(self.initial.shape)


def common_refusal(model: Model, request: Request, unknowns: float, extra: float = 0) -> str | None:
    """Say why a closure of this many unknowns, and `extra` bytes beside them, cannot serve."""
    if model.chain.responses or model.chain.synchronous:
        return "cannot serve responses or synchronous steps, for which there is no closure"
    if model.chain.activity is not None:
        return "cannot serve activity=, which makes the choice of a link depend on all nodes"
    if "census" in request.record:
        return "cannot record 'census', which needs the joint distribution of all nodes"
    chain, (nodes, states) = model.chain, model.chain.initial.shape
    numbers = unknowns * (_COPIES_IN_INTEGRATOR if chain.continuous else _COPIES_IN_STEPS)
    numbers += nodes * states**2
    numbers += 6 * len(chain.site_factor) * sum(len(cells.value) for cells in chain.cells.values())
    for_one_time = {
        "successive": 4 * nodes * states**2,
        "pair": (8 + 3.0 * states**2) * len(request.nodes) ** 2,
        "links": (4 + 2 * states**2) * max(len(targets) for _, targets in chain.adjacency),
    }
    numbers += sum(for_one_time[name] for name in request.record)
    if (needed := request.result_bytes + 8 * numbers + extra) > request.memory_limit:
        return (
            f"needs {format_bytes(needed)} of memory for this model, and memory_limit= is "
            f"{format_bytes(request.memory_limit)}"
        )
    return None


def site_bytes(chain: Chain) -> float:
    """Bound the memory that `Closure.sites` takes, while the last epoch's values are still held."""
    return len(chain.sites.weight) * (
        64 + 16 * max(len(each.value) for each in chain.cells.values())
    )


def too_slow(reached: float, duration: float) -> ValueError:
    """Make the error for an integration that would not end."""
    return ValueError(
        f"The equations would need over {MOST_STEPS:,} steps: they have covered a time of "
        f"{reached:.3g} out of {duration:.3g}, and their steps stay short. "
        "Ask for earlier times, or use simulate() or a simpler method, such as 'independent'."
    )


@kernel(allocates=False)
def add_flow(flow: Array, change: Array) -> None:
    """Take each node's flows from the states that they leave, and add them to those they enter."""
    for old, new in np.ndindex(flow.shape[1:]):
        if old != new:
            for node, amount in enumerate(flow[:, old, new]):
                change[node, old] -= amount
                change[node, new] += amount


@kernel(allocates=False)
def normalise_rows(singles: Array) -> None:
    """Make each node's probabilities a distribution."""
    for row in singles:
        for state, chance in enumerate(row):
            if chance < _NEGLIGIBLE:
                row[state] = 0.0
        total = row.sum()
        for state in range(len(row)):
            row[state] /= total
