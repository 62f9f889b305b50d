"""Integrate a closure in continuous time.

Steps are explicit until the equations prove stiff, as they do when rates lie far apart or
the last time is long after the state has settled. From then on they are implicit, until nothing
moves any more.

A small probability that can multiply is followed to relative accuracy (see `small`), down to the
closure's `floor`. One that falls further is *lost*. A source that adds less than the floor over the
whole run keeps it from vanishing. If it then grows again it does so too early, and the user is
warned.
"""

import warnings
from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy.integrate import DOP853, RK45, OdeSolver

from ...progress import report
from ..epochs import Indices
from .closure import MOST_STEPS, Array, Closure, too_slow
from .small import ABSOLUTE, SMALL, amplified_states, fastest_growth, tolerance
from .stiff import KrylovBDF, check_scipy, fastest_rate

_RELATIVE = 1e-9
_STIFFNESS_EVERY, _PACE_EVERY = 50, 1000
_NOISE, _DRIFT = 1e-8, 1e-5  # of a settled probability: between two checks, and to the end
_WORTH_SWITCHING = 150  # explicit steps to go, which cost about as much as an implicit run


class Integrator:
    """Carries the state of a closure through the epochs, up to the time `end`."""

    def __init__(self, closure: Closure, end: float) -> None:
        self._closure, self._end = closure, end
        self._amplified = amplified_states(closure.chain)
        self._lost = np.zeros(closure.initial.shape, bool)
        # The source goes where probability has been: it is a multiple of the sum of past states.
        self._past = closure.start()
        self._source = np.zeros_like(self._past)
        self._step_size: float | None = None  # with which the next epoch starts
        self._warned = False

    def intervene(self, state: Array, nodes: Indices, new: Indices) -> Array:
        """Apply a map, to the source too, so that it does not bring back what the map removes."""
        for each in (state, self._past, self._source):
            self._closure.intervene(each, nodes, new)
        return state

    def advance(self, state: Array, epoch: int, stops: list[float]) -> Iterator[Array]:
        """Yield the state at each stop but the first."""
        # Each epoch has a clock of its own, so that a late one can still take short steps.
        self._tables, self._start = self._closure.tabulate(epoch), stops[0]
        solvers = self._steps(state, stops[-1] - stops[0], last=stops[-1] == self._end)
        reached = 0.0
        for time in np.subtract(stops[1:], stops[0]):
            while reached < time:
                solver, between = next(solvers), None
                reached = solver.t
                report(self._start + reached)
            if time:
                if time < reached and not between:
                    between = solver.dense_output()
                state = between(time) if between else solver.y.copy()
                self._closure.renormalise(state)
            yield state
        if reached:
            # The next epoch starts explicit, and an implicit step could be far too long for that.
            self._step_size = None if isinstance(solver, KrylovBDF) else solver.h_abs
            _release(solver)

    def _change(self, _: float, state: Array) -> Array:
        change = self._closure.change(state, self._tables)
        change += self._source
        return change

    def _steps(self, state: Array, duration: float, last: bool) -> Iterator[OdeSolver]:
        """Yield the solver after each of its steps through one epoch."""
        closure = self._closure
        self._fastest = fastest_growth(closure, state, self._tables, self._amplified)
        unfilled = self._amplified & (closure.singles(state) <= 0)
        longest = 1 / self._fastest if unfilled.any() else np.inf
        first = self._step_size and min(self._step_size, duration, longest)
        explicit = RK45 if first == duration else DOP853  # a short epoch wastes a high order
        atol = tolerance(closure, state, self._amplified)
        # A trial step that is too long may overflow. It is then rejected like any other.
        with np.errstate(all="ignore"):
            solver = explicit(
                self._change, 0, state, duration, longest, _RELATIVE, atol, False, first
            )
        paced, checked, checked_state = 0.0, 0.0, state
        for step in count(1):
            before = closure.singles(solver.y).copy()
            with np.errstate(all="ignore"):
                solver.step()
            stuck = solver.status == "failed"
            if not stuck:
                yield solver
                rise, swing = self._follow_small(solver, before)
            now, state, left = solver.t, solver.y, duration - solver.t
            if step % _PACE_EVERY == 0:
                # While the time reached still doubles, steps are growing and the pace says nothing.
                stuck |= now < 2 * paced and left * _PACE_EVERY > MOST_STEPS * (now - paced)
                paced = now
            if stuck:
                if not (self._amplified & (before < SMALL)).any():
                    raise too_slow(now, duration)
                self._warn(
                    f"Very small probabilities could not be followed after time {self._start:g}, "
                    f"and are now right to {ABSOLUTE:g} only. A state that should return from "
                    "below that may not",
                    stacklevel=7,
                )
                self._amplified[:] = self._lost[:] = self._source[:] = 0
                solver = DOP853(self._change, now, state, duration, rtol=_RELATIVE, atol=ABSOLUTE)
            elif step % _STIFFNESS_EVERY == 0:
                implicit, size, atol = isinstance(solver, KrylovBDF), solver.step_size, solver.atol
                # Ratios of probabilities that have decayed to nothing would keep steps short for
                # ever. They count if they grow, or if they fall and a later epoch may raise them.
                moved = np.abs(state - checked_state).max()
                drift = max(moved / (now - checked), rise / size, 0 if last else swing / size)
                if moved < _NOISE and drift * left < _DRIFT and (implicit or swing > 0.1):
                    _release(solver)
                    solver = DOP853(lambda _, y: 0 * y, now, state, duration, first_step=left)
                elif (  # stability, and not accuracy, keeps explicit steps short
                    not implicit
                    and left > _WORTH_SWITCHING * size
                    and swing < 0.1
                    and size * fastest_rate(self._change, state, 100 * atol) > 1.5
                ):
                    _release(solver)
                    check_scipy()
                    solver = KrylovBDF(self._change, now, state, duration, atol)
                checked, checked_state = now, state.copy()

    def _follow_small(self, solver: OdeSolver, before: Array) -> tuple[float, float]:
        """Set the next step's tolerance from the last, which began with the singles `before`.

        Give the most by which that step raised, and changed, the logarithm of a small probability.
        """
        closure, floor = self._closure, self._closure.floor
        after = closure.singles(solver.y)
        self._past += solver.y
        small = self._amplified & (after < SMALL)
        growth = small * np.log((np.abs(after) + 1e-300) / (np.abs(before) + 1e-300))
        # What rises faster than any rate allows is being filled from larger neighbours, and is as
        # accurate as they are. It must not be stepped over, as it begins to multiply.
        filling = growth > max(0.1, solver.step_size * self._fastest)
        followed = small & ~filling & (before > 0) & ((before >= floor) | self._lost)
        solver.max_step = 1 / self._fastest if filling.any() else np.inf
        solver.atol = tolerance(closure, solver.y, followed)
        if (self._lost & followed & (after > 1e10 * floor) & (after < 1e20 * floor)).any():
            self._warn(
                f"A probability fell below {floor:g}, which this closure cannot follow, and grew "
                f"again after time {self._start:g}. It returns too early",
                stacklevel=8,
            )
        self._lost &= after < 1e10 * floor
        past = closure.singles(self._past)
        lost = small & (after < 1e3 * floor) & (after < 1e-9 * past)
        if (lost & ~self._lost).any():  # only then, since a jump in the source costs steps
            self._lost |= lost
            self._source = floor / self._end / past[0].sum() * self._past
        if followed.any():
            closure.align(solver.D[0] if isinstance(solver, KrylovBDF) else solver.y)
        return growth.max(), np.abs(growth[followed]).max(initial=0)

    def _warn(self, cause: str, stacklevel: int) -> None:
        if not self._warned:
            mend = "On a finite network such a state would have died out: use simulate()."
            warnings.warn(f"{cause}, so later times may be wrong. {mend}", stacklevel=stacklevel)
        self._warned = True


def _release(solver: OdeSolver) -> None:
    """Free a solver's arrays now. It refers to itself, so they would wait for the collector."""
    vars(solver).clear()
