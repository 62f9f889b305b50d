"""Condition exactly, by a forward and a backward pass of the master equation.

Time is cut at *knots*: the recorded times, the facts' and the starts of epochs. The forward message
φ(x) at a knot is the weight of all pasts that end in the configuration x, with the facts so far.
The backward message ψ(x) is the weight of all futures from x, with the later facts. Their product
is the conditioned distribution, and its sum is Z.

The backward pass meets the φ in reverse order. It keeps a few as checkpoints and computes the
others again, which with K knots takes 2√K vectors and one more forward pass.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import TypeVar

import numpy as np
import xarray as xr

from ..model import Model
from ..model.labels import index_of
from ..progress import progress
from ..readers.facts import Facts
from ..results.dataset import make_result
from ..results.request import Request
from ..solvers import exact, store
from ..solvers.epochs import Array, Indices, map_at
from ..solvers.exact.configurations import count_configurations, intervene, start, tally
from ..solvers.exact.marginals import snapshot
from ..solvers.exact.step import MOST_DENSE, Step, needs_matrix
from .dual import find_multipliers
from .given import Given, ImpossibleError
from .messages import Logarithmic, Message, PrecisionLostError, Scaled

Answer = TypeVar("Answer")

_MORE_VECTORS = 10  # than `solve` holds, checkpoints aside
_COMFORTABLE = 3e8  # bytes, up to which every φ is kept
_NUDGE = 2e-5  # of a multiplier: the mean of a count is a central difference of log Z

# Kept between calls, since a fit to many households asks for the same few matrices again and again.
_small_step = lru_cache(32)(Step)


def condition(model: Model, request: Request, given: Given) -> xr.Dataset:
    """Give the result of `condition`, from arguments that have been checked."""
    request.check_memory(copies=1)
    passes = Passes(model, request, given)
    totals: dict[str, object] = {}
    if given.averages:
        search = Passes(model, replace(request, times=np.zeros(1)), given)
        if given.observed:
            totals["log_evidence"] = search.attempt(search.log_total)
        with progress("condition, steps towards the multipliers"):
            given.multipliers[:] = find_multipliers(given.averages, search.tilted)
        del search  # which frees its matrices
    arrays = {name: np.empty(shape) for name, shape in request.shapes.items()}
    log_total = passes.attempt(partial(passes.record, arrays))
    totals |= given.totals(log_total)
    return make_result(model, request, arrays, method="exact").assign(totals)


class Passes:
    """The two passes over one model's facts, under their present multipliers."""

    _form: Scaled | Logarithmic  # of the messages, in the present attempt

    def __init__(self, model: Model, request: Request, given: Given) -> None:
        for row in np.flatnonzero(given.observed.interaction >= 0).tolist():
            raise given.observed.error(
                row,
                "method='exact' cannot serve an observed count of an interaction. Use "
                "method='simulation', or give it in averages=.",
            )
        self._chain = chain = model.chain
        self._request = request
        self._given = given
        self._interactions = len(model.process.values)
        self._size = count_configurations(chain)
        self._step = _small_step if self._size <= MOST_DENSE else lru_cache(2)(Step)
        times = given.times.union(request.times)
        starts = chain.sites.starts
        self._knots = np.union1d(list(times), starts[starts < max(times)])

        # Take the fewest levels of checkpoints that fit in memory.
        knots = len(self._knots)
        whole = replace(request, times=self._knots)
        fewest = 1 if knots < max(5, _COMFORTABLE / 8 / self._size) else 2
        for levels in range(fewest, knots.bit_length() + 1):
            self._passes = levels + 1
            self._kept = max(math.ceil(knots ** (1 / levels)), 2)  # at each level
            vectors = _MORE_VECTORS + levels * self._kept
            if not (reason := exact.refusal(model, whole, vectors, needs_matrix(chain))):
                return
        raise ValueError(f"method='exact' {reason}. Use method='simulation'.")

    def attempt(self, work: Callable[[], Answer]) -> Answer:
        """Do some work in the quickest form of message that keeps its digits."""
        with progress("condition", self._passes * self._knots[-1]):
            for tail in (1e-24, 1e-200) if self._chain.continuous else (1e-270,):
                self._form = Scaled(tail)
                with suppress(PrecisionLostError):
                    return work()
            self._form = Logarithmic()
            return work()

    def log_total(self) -> float:
        """Give log Z."""
        last = self._forward(self._start(), range(len(self._knots) - 1))
        _, total = self._form.product(last, self._form.make(np.ones(1)))
        if total < -500:  # entries may have underflowed, which only the backward pass can tell
            return self.record({})
        return total

    def record(self, arrays: dict[str, Array]) -> float:
        """Fill the result's arrays. Give log Z."""
        rows = index_of(self._request.times)
        for knot, forward, backward, _ in self._sweep():
            both, log_total = self._form.product(forward, backward)
            if arrays and (time := self._knots[knot]) in rows:
                found = snapshot(both, self._chain, self._request, time)
                store(found, self._request, arrays, rows[time])
        return log_total

    def tilted(self, multipliers: Array) -> tuple[float, Array]:
        """Take other multipliers. Give log Z, and the mean of each quantity in the averages."""
        self._given = self._given._replace(multipliers=multipliers)
        return self.attempt(self._means)

    def _means(self) -> tuple[float, Array]:
        averages = self._given.averages
        means = np.zeros(len(averages))
        for knot, forward, backward, ahead in self._sweep():
            both, log_total = self._form.product(forward, backward)
            for facts, row, counts in self._about_states(knot):
                if facts is averages:
                    means[row] = both @ counts / both.sum()
            for row in self._counted_after(knot):
                for nudge in (_NUDGE, -_NUDGE):
                    # Without their scales, whose round-off the difference would magnify.
                    nudges = nudge * (np.arange(len(means)) == row)
                    nudged = self._carry(Message(ahead.vector), knot, True, nudges)
                    means[row] -= self._form.product(Message(forward.vector), nudged)[1] / nudge / 2
        return log_total, means

    def _sweep(self) -> Iterator[tuple[int, Message, Message, Message]]:
        """Go back through the knots. Yield each, its φ and ψ, and the next ψ with its own facts."""
        backward = self._form.make(np.ones(self._size))
        ahead = backward
        knots = range(len(self._knots))
        for knot, forward in self._reversed(self._start(), knots):
            if knot + 1 in knots:
                ahead = self._cross(backward, knot + 1, True)
                backward = self._carry(ahead, knot, True)
            yield knot, forward, backward, ahead

    def _reversed(self, message: Message, knots: range) -> Iterator[tuple[int, Message]]:
        """Yield φ at each of some knots, the last first, given φ at the first."""
        if len(knots) == 1:
            yield knots[0], message
            return
        stride = math.ceil(len(knots) / self._kept)
        checkpoints = [(message, knots[:stride])]
        while knots := knots[stride:]:
            checkpoints.append((self._forward(*checkpoints[-1]), knots[:stride]))
        while checkpoints:
            yield from self._reversed(*checkpoints.pop())

    def _start(self) -> Message:
        self._done = 0.0  # the time that has been covered, in all passes
        return self._cross(self._form.make(start(self._chain)), 0, False)

    def _forward(self, message: Message, knots: range) -> Message:
        """Carry φ from each of some knots to the next."""
        for knot in knots:
            message = self._cross(self._carry(message, knot, False), knot + 1, False)
        return message

    def _carry(
        self, message: Message, knot: int, backward: bool, nudges: Array | float = 0.0
    ) -> Message:
        """Carry a message between a knot and the next. Nudges add to the multipliers."""
        begins, ends = self._knots[knot : knot + 2].tolist()
        _, averages, multipliers = self._given
        rows = self._counted_after(knot)
        tilt = np.bincount(
            averages.interaction[rows], (multipliers + nudges)[rows], self._interactions
        )
        step = self._step(self._chain, self._chain.sites.epoch_at(begins), tuple(tilt), backward)
        form = self._form
        left = ends - begins
        while (span := min(left, form.most_steps / step.rate)) > 0:
            linear = partial(step.carry, duration=span, tail=form.tail, done=self._done)
            message = form.apply(message, linear)
            left -= span
            self._done += span
        return message

    def _cross(self, message: Message, knot: int, backward: bool) -> Message:
        """Apply what happens at a knot: a map, and then the facts."""
        form = self._form
        setting = map_at(self._chain, self._knots[knot])
        if setting and not backward:
            message = form.apply(message, lambda vector: (intervene(vector, *setting), 0))
        for facts, row, counts in self._about_states(knot):
            logs = self._given.log_weight(facts, row, np.arange(len(facts.nodes[row]) + 1))
            message = form.weigh(message, logs, counts, backward)
            if isinstance(form, Logarithmic) and message.vector.max() == -np.inf:
                cause = (
                    f"No trajectory of the model gives the report that {facts.describe(row)}, "
                    "together with those up to then. Check the rows and the initial state, or "
                    f"allow for {'errors with' if facts.is_exact(row) else 'wider errors in'} "
                    "noise=."
                )
                raise ImpossibleError(facts.error(row, cause))
        if setting and backward:
            message = form.apply(message, lambda vector: (intervene(vector, *setting, True), 0))
        return message

    def _about_states(self, knot: int) -> Iterator[tuple[Facts, int, np.ndarray]]:
        """Yield each fact about states at a knot, with its true value in each configuration."""
        for facts, row in self._given.at(self._knots[knot]):
            if facts.state[row] >= 0:
                marks = np.zeros(self._chain.initial.shape, bool)
                marks[facts.nodes[row]] = self._chain.shown == facts.state[row]
                yield facts, row, tally(marks)

    def _counted_after(self, knot: int) -> Indices:
        """Give the rows of the averages that count an interaction from a knot to the next."""
        averages = self._given.averages
        now = self._knots[knot]
        return np.flatnonzero((averages.since <= now) & (now < averages.time))
