"""The method "exact": the master equation, for every one of the S^N configurations.

`changes` lists what the sites can do. `matrix` makes a sparse matrix of that list, with the help
of `synchronous`, and `product` multiplies by it through much smaller ones. `step` carries
a distribution through time by either, `long_run` finds its limit, and `marginals` reads off what
is recorded.
"""

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from ...compiled.vectors import LANES
from ...model import Model
from ...model.chain import Chain
from ...results.request import Request, format_bytes
from ..epochs import Array, follow, successive
from . import long_run
from .changes import list_changes
from .configurations import count_configurations, intervene, start
from .marginals import flows, snapshot
from .matrix import BLOCK_BYTES, most_entries
from .product import count_groups
from .step import MOST_DENSE, Step, needs_matrix

MOST_STEPS = 10**9

_TAIL = 1e-17  # of the Poisson series
_VECTORS = 6  # that a step holds at once; activity takes two more
_OVERHEAD = 2e6  # bytes, for labels, blocks and the smallest matrices
_MOST_DIGITS = 15  # no machine holds 10^15 configurations, whatever memory_limit says


def refusal(model: Model, request: Request, vectors: int = 0, matrices: int = 0) -> str | None:
    """Say why the model is too large, or the last time too late."""
    if reason := memory_refusal(model, request, vectors, matrices):
        return reason
    if (steps := _most_steps(model.chain, request.times)) > MOST_STEPS:
        return (
            f"would take up to {steps:.2g} steps to reach the last time, past the limit of "
            f"{MOST_STEPS:.0e} (in solve, a last time of math.inf gives the long run directly)"
        )
    return None


def _most_steps(chain: Chain, times: Array) -> float:
    """Bound the steps to the last finite time. With rates, let every change be possible at once."""
    starts = chain.sites.starts[chain.sites.starts <= times[-1]]
    ends = np.append(starts[1:], times[np.isfinite(times)].max(initial=starts[-1]))
    if not chain.continuous:
        return ends[-1]
    rates = [list_changes(chain, epoch).value.sum() for epoch in range(len(ends))]
    response = chain.responses.table.max(initial=1) if chain.responses else 1
    return response * np.diff(ends, prepend=0) @ rates


def memory_refusal(model: Model, request: Request, vectors: int, matrices: int) -> str | None:
    """Say why the model is too large, with so many more vectors and copies of the matrix."""
    chain, (node_count, state_count) = model.chain, model.chain.initial.shape
    digits = node_count * math.log10(state_count)
    if digits < _MOST_DIGITS:
        need = working_bytes(chain, request, vectors, matrices)
        if need <= request.memory_limit:
            return None
        size = format_bytes(need)
    else:
        size = f"about 10^{digits + math.log10(8 * _VECTORS):.0f} bytes"
    return (
        f"needs {size} of memory for {'the long run of ' if math.isinf(request.times[-1]) else ''}"
        f"{state_count}^{node_count} configurations"
        f"{' (with stages)' if model.process.shapes else ''}, and memory_limit is "
        f"{format_bytes(request.memory_limit)}"
    )


def working_bytes(chain: Chain, request: Request, vectors: float, matrices: float) -> float:
    """Bound the memory that the work takes, with the result."""
    size, last = count_configurations(chain), request.times[-1]
    vectors += _VECTORS if chain.activity is None else _VECTORS + 2
    other = _OVERHEAD + request.result_bytes
    if request.record:  # the joint probabilities of the largest sites, or of pairs
        other += 24 * chain.initial.size ** (3 if len(chain.cells[3].value) else 2)
    if math.isinf(last):
        other += long_run.working_bytes(chain)
    if chain.synchronous:
        other += BLOCK_BYTES
    if size > MOST_DENSE:  # or else the overhead covers the matrices
        entries = max(most_entries(chain, epoch) for epoch in range(chain.sites.epoch_at(last) + 1))
        if needs_matrix(chain):  # one epoch's is held while the blocks of the next are joined
            matrices += 3
        else:  # the smaller matrices of a product, and a block of its table
            width = len(chain.shown) ** (len(chain.initial) // count_groups(chain))
            matrices += 2 / width
            vectors += LANES / width
        other += matrices * entries * (12.0 if entries < 2**31 else 16.0)
    return 8.0 * vectors * size + other


def evolve(model: Model, request: Request) -> Iterator[dict[str, Array]]:
    """Yield the marginals at each recorded time."""
    chain, times = model.chain, request.times
    step_in = lru_cache(1)(partial(Step, chain))

    def advance(distribution: Array, epoch: int, stops: list[float]) -> Iterator[Array]:
        for now, stop in pairwise(stops):
            if math.isinf(stop):
                step_in.cache_clear()
                yield long_run.limit(chain, distribution)
            else:
                distribution, _ = step_in(epoch).carry(distribution, stop - now, _TAIL, now)
                yield distribution

    for time, distribution in follow(chain, times, start(chain), advance, intervene):
        found = snapshot(distribution, chain, request, time)
        if "successive" in request.record and time < times[-1]:
            epoch = chain.sites.epoch_at(time)
            moves = flows(distribution, chain, epoch, step_in(epoch))
            found["successive"] = successive(moves, found["probability"], chain, time).clip(0, 1)
        yield found
