"""Carry the joint distributions through continuous time, by steps that leave them distributions.

The scheme is Ketcheson's SSPRK(10,4), a Runge–Kutta method of ten stages and fourth
order. Its result is a mixture of Euler steps, so it cannot make a probability negative, and it
holds three copies of the state where the other closures' integrator holds dozens.
"""

from collections.abc import Callable

import numpy as np

from ....progress import report
from ..closure import MOST_STEPS, too_slow
from .kernels import Array

# Makes an Euler step of some length in place, and gives the greatest rate of leaving a cell.
Euler = Callable[[float], float]

_PACE_EVERY = 500
_TOLERANCE = 1e-7  # for the error that one step makes in a pair's or a census's probability
# The weights of the stages, less those of a scheme of third order on the same stages.
_ERROR_WEIGHTS = 0.1 - np.array([0.2, 0, 0, 0.3, 0, 0, 0.2, 0, 0.3, 0])


def integrate(cells: Array, euler: Euler, start: float, duration: float, stride: float) -> float:
    """Cover a span of time within one epoch, in place, and give the length of step to try next."""
    done, marked, steps = 0.0, 0.0, 0
    while done < duration:
        pieces = max(1.0, np.ceil((duration - done) / stride))
        span, before = (duration - done) / pieces, cells.copy()
        error, fastest = _try_step(cells, euler, span, before)
        longest = 6 / fastest if fastest else np.inf  # beyond it, a stage would drain a cell
        growth = 0.9 * (_TOLERANCE / error) ** 0.25 if error else np.inf
        stride = min(span * max(growth, 0.2), 5 * max(span, stride), 0.95 * longest)
        if error > _TOLERANCE or span > longest:
            cells[:] = before
        else:
            done = done + span if pieces > 1 else duration
        report(start + done)
        if (steps := steps + 1) % _PACE_EVERY == 0:
            # While the time reached still grows by half, the pace says nothing.
            if done < 1.2 * marked and duration - done > (done - marked) / _PACE_EVERY * MOST_STEPS:
                raise too_slow(done, duration)
            marked = done
    return stride


def _try_step(cells: Array, euler: Euler, span: float, before: Array) -> tuple[float, float]:
    """Make one step. Give its error and the greatest rate met, and stop once that is too great."""
    error, fastest, watched = 0.0, 0.0, _watch(cells)
    for stage, weight in enumerate(_ERROR_WEIGHTS):
        if stage == 5:
            kept = 0.04 * before + 0.36 * cells
            cells *= 0.4
            cells += 0.6 * before
            watched = _watch(cells)
        fastest = max(fastest, euler(span / 6))
        if span * fastest > 6:
            return 0.0, fastest
        earlier, watched = watched, _watch(cells)
        error = error + 6 * weight * (watched - earlier)
    cells *= 0.6
    cells += kept
    return float(np.abs(error).max()), fastest


def _watch(cells: Array) -> Array:
    return np.append(cells.sum(axis=3), cells[0].sum(axis=(0, 1)))
