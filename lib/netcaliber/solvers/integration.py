"""Integrate a closure in continuous time, one epoch after another."""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import DOP853, OdeSolver

from ..sites import Sites
from .closure import Array, Closure

_TOLERANCES = {"rtol": 1e-9, "atol": 1e-12}


def integrate(closure: Closure, sites: Sites, times: Array) -> Iterator[Array]:
    """Yield the state at each time."""
    state = closure.start()
    done = int(times[0] == 0)
    if done:
        yield state
    stride = None
    ends = np.minimum(np.append(sites.starts[1:], np.inf), times[-1])
    for epoch in range(np.searchsorted(sites.starts, times[-1])):
        # Each epoch has a clock of its own, so that a late one can still take short steps.
        start, end = sites.starts[epoch], ends[epoch]
        for solver in _steps(closure, epoch, state, end - start, stride):
            between = None
            while done < len(times) and times[done] < end and times[done] - start <= solver.t:
                between = between or solver.dense_output()
                recorded = between(times[done] - start)
                closure.renormalise(recorded)
                yield recorded
                done += 1
        state, stride = solver.y, solver.h_abs
        closure.renormalise(state)
        if times[done] == end:
            yield state
            done += 1


def _steps(
    closure: Closure, epoch: int, state: Array, duration: float, stride: float | None
) -> Iterator[OdeSolver]:
    """Yield the solver after each of its steps through one epoch."""

    def change(_: float, state: Array) -> Array:
        return closure.change(state, epoch)

    first = min(stride, duration) if stride else None
    solver = DOP853(change, 0, state, duration, first_step=first, **_TOLERANCES)
    while solver.status == "running":
        solver.step()
        yield solver
