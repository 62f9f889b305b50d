"""Realisations that pause and go on, as an `Ensemble` and the particle filter need.

The process is a Markov chain of the inner states, in which the stages of a shaped wait are states
too. A realisation therefore needs nothing but its states to go on, and a pause keeps its law.
Each stretch of time must be given a key of its own for its random numbers.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..compiled import kernel, thread_count
from ..model import Model
from ..progress import progress
from .changes import END
from .driver import Runner, Task, prepare
from .workers import run_on_threads, split

_SITES_IN_A_RANGE = 20_000  # of all its realisations; fewer are not worth a thread or a call
_MOST_RANGES_PER_THREAD = 4  # between two pauses, more would cost more than they even out


def first_states(model: Model, count: int, key: np.uint64) -> NDArray[np.uint8]:
    """Draw the inner states at time 0, after any intervention then, by realisation and node."""
    model.chain.refuse("A run that pauses", "adaptive")
    states = np.empty((count, len(model.initial)), np.uint8)
    _run(model, Task(key, np.zeros(1), held=states, chosen=np.arange(count)))
    return states


def move_on(
    model: Model,
    states: NDArray[np.uint8],
    since: float,
    until: float,
    key: np.uint64,
    chosen: NDArray[np.int64] | None = None,
) -> NDArray[np.int64]:
    """Take realisations, or the chosen ones, from just after one time up to another, in place.

    Give the number of firings, by realisation that was run and by interaction.
    """
    node_count, state_count = model.chain.initial.shape
    fits = states.dtype == np.uint8 and states.shape[1:] == (node_count,) and states.flags.carray
    if not fits or states.max(initial=0) >= state_count:
        raise ValueError(f"States are rows of {node_count} bytes below {state_count}, in C order.")
    chosen = np.arange(len(states)) if chosen is None else chosen
    end = np.array([until], float)
    return _run(model, Task(key, end, since=float(since), held=states, chosen=chosen, begun=True))


def _run(model: Model, task: Task) -> NDArray[np.int64]:
    prepared = prepare(model.chain)
    firings = np.zeros((len(task.chosen), len(model.process.values)), np.int64)

    def run(runner: Runner, first: int, last: int) -> Iterator[float]:
        for realisation, changes in runner.turns(prepared, first, last):
            _count_firings(changes, firings[realisation:])
            yield runner.position

    unit = 1 + _SITES_IN_A_RANGE // (1 + len(model.sites.weight))
    unit = max(unit, len(firings) // (_MOST_RANGES_PER_THREAD * thread_count()))
    threads = split(len(firings), thread_count(), unit)
    workers = [partial(run, Runner(prepared, task)) for _ in threads]
    with progress("Simulating", len(firings)):
        run_on_threads(workers, len(firings), unit)
    return firings


def populations_of(model: Model, states: NDArray[np.uint8]) -> NDArray[np.int64]:
    """Count the nodes in each of the user's states, by realisation."""
    populations = np.zeros((len(states), len(model.process.states)), np.int64)
    _count_populations(states, np.array(model.chain.shown), populations)
    return populations


@kernel(allocates=False)
def _count_firings(changes: NDArray, firings: NDArray[np.int64]) -> None:
    realisation = 0
    for change in changes:
        if change.effect.firing:
            firings[realisation, change.effect.interaction] += 1
        realisation += change.effect.interaction == END


@kernel(allocates=False)
def _count_populations(states: NDArray, shown: NDArray, populations: NDArray) -> None:
    for realisation in range(len(states)):
        own = states[realisation]
        for inner in range(len(shown)):
            total = np.int32(0)
            for node in range(len(own)):  # a pass for each state takes many nodes at a time
                total = np.int32(total + (own[node] == np.uint8(inner)))
            populations[realisation, shown[inner]] += total
