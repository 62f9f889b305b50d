"""The driver: it takes one realisation after another through the epochs of a model.

It starts a realisation, applies the interventions, and within an epoch calls the model's kernel.
Every few milliseconds, or when the buffer of changes is full, it pauses and returns to Python.
There the changes are read, and the run can be interrupted or moved to another machine. Where it
pauses has no bearing on the path. The stretch between two pauses is a *turn*.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ..compiled import inlined, kernel
from ..compiled.bits import copy_row, zeros_apart
from ..model.chain import Chain
from . import adaptive, rates
from .changes import CHANGE, END, MOST_IN_A_CALL, ROWS_BEFORE_A_PAUSE, SET, add_change
from .contract import RUN, IncompleteError, advance
from .epochs import Epochs, list_epochs
from .random_numbers import realisation_key
from .start import Start, draw_start, make_start
from .steps import activity, one_site, synchronous

_EFFORT_BEFORE_A_PAUSE = 10_000_000
_EFFORT_OF_A_PASS = 10  # through the driver's own loop
_ALL_NODES = -1  # in run.candidates, where no shorter list is known


def choose_kernel(chain: Chain) -> Callable[[Chain, Epochs], Any]:
    """Give the function that lays a model out for the kernel that serves it."""
    if chain.adaptive:
        return adaptive.lay_out
    if chain.continuous:
        return rates.lay_out
    if chain.synchronous:
        return synchronous.lay_out
    return one_site.lay_out if chain.activity is None else activity.lay_out


class Prepared:
    """A model as the arrays that the driver and its kernel read. Threads share them."""

    def __init__(self, chain: Chain) -> None:
        self.start = make_start(chain)
        self.epochs = list_epochs(chain)
        self.arrays = choose_kernel(chain)(chain, self.epochs)


# Laying out a large network can take longer than simulating it, so it is done once for a model.
_PREPARED: WeakKeyDictionary[Chain, Prepared] = WeakKeyDictionary()


def prepare(chain: Chain) -> Prepared:
    """Lay a model out, unless that has been done."""
    if chain not in _PREPARED:
        _PREPARED[chain] = Prepared(chain)
    return _PREPARED[chain]


class Task(NamedTuple):
    """What the realisations are to do. The last four fields are for ``paused`` alone."""

    key: np.uint64  # of the seed
    times: NDArray[np.float64]  # that are recorded; the realisations end at the last
    lists_events: bool = False  # whether every change needs its own time
    since: float = 0.0  # the time at which they start
    held: NDArray[np.uint8] = np.empty((0, 0), np.uint8)  # states, by realisation and node
    chosen: NDArray[np.int64] = np.empty(0, np.int64)  # which of them to run, in order
    begun: bool = False  # whether they go on from `held`, and not from the initial state


class Runner:
    """One thread's place in a range of realisations. It pickles, so that the work can move."""

    def __init__(self, prepared: Prepared, task: Task) -> None:
        node_count = len(prepared.start.reference)
        self._task = task
        self._run = zeros_apart(1, RUN)
        self._state = zeros_apart(node_count, np.uint8)
        self._work = prepared.arrays.new_work(node_count)
        # Room for the nodes live in the reference state, those drawn, and those set at time 0.
        self._candidates = zeros_apart(3 * node_count, np.uint32)
        self._candidates[: len(prepared.start.live)] = prepared.start.live

    @property
    def next(self) -> int:
        """The realisation that is under way, or is the next to begin."""
        return int(self._run["number"][0])

    @property
    def position(self) -> float:
        """That number, plus the share of its time that the realisation has covered."""
        run, task = self._run[0], self._task
        if not run["under_way"] or run["time"] >= task.times[-1]:
            return self.next
        return self.next + (run["time"] - task.since) / (task.times[-1] - task.since)

    def turns(self, prepared: Prepared, first: int, last: int) -> Iterator[tuple[int, NDArray]]:
        """Run from the realisation `first` to before `last`, some milliseconds at a time.

        Yield each turn's first realisation, and its changes, which the next turn overwrites.
        """
        changes = np.empty(ROWS_BEFORE_A_PAUSE + MOST_IN_A_CALL + 2 * len(self._state), CHANGE)
        first_epoch = np.searchsorted(prepared.epochs.spans["end"], self._task.since, "right")
        self._run["number"] = first
        while True:
            arrays = prepared.arrays
            try:
                _drive(
                    arrays,
                    prepared.start,
                    prepared.epochs,
                    first_epoch,
                    self._task,
                    last,
                    self._run,
                    self._work,
                    self._state,
                    changes,
                    self._candidates,
                )
            except IncompleteError:
                prepared.arrays = arrays.completed()
            yield first, changes[: self._run["filled"][0]]
            if (first := self.next) == last:
                return


@kernel(allocates=False)
def _drive(
    arrays: Any,
    start: Start,
    epochs: Epochs,
    first_epoch: int,
    task: Task,
    last: int,
    runs: NDArray,
    work: Any,
    state: NDArray[np.uint8],
    changes: NDArray,
    candidates: NDArray,
) -> None:
    """Take one turn. `runs` holds one record, since only an array carries writes back to Python."""
    run = runs[0]
    until = task.times[-1]
    run.filled = 0
    run.effort = 0
    first_change = -1  # the latest realisation's first row, if it began in this turn
    while run.number < last:
        if run.filled >= ROWS_BEFORE_A_PAUSE or run.effort >= _EFFORT_BEFORE_A_PAUSE:
            return
        run.effort += _EFFORT_OF_A_PASS
        realisation = task.chosen[run.number] if len(task.chosen) else run.number

        if not run.under_way:  # begin a realisation
            run.time = task.since
            run.epoch = first_epoch
            run.record = 0
            if task.begun:
                copy_row(task.held[realisation], state)
                run.candidates = _ALL_NODES
            else:
                if first_change >= 0 and 32 * (run.filled - first_change) < len(state):
                    # A small outbreak is undone sooner than a large network is copied.
                    for row in range(first_change, run.filled):
                        state[changes[row].node] = start.reference[changes[row].node]
                else:
                    copy_row(start.reference, state)
                first_change = run.filled
                draw_start(start, task.key, realisation, run, state, changes)
                _intervene(epochs, start.shown, run, state, changes)
                run.candidates = len(start.live)
                for row in range(first_change, run.filled):
                    candidates[run.candidates] = changes[row].node
                    run.candidates += 1
            run.key = realisation_key(task.key, realisation)
            run.under_way = True
            run.new_states = True
            run.effort += len(state) // 16
            _open_epoch(epochs, run, until)

        elif run.time < run.end:  # go on within the epoch
            while task.times[run.record] < run.time:
                run.record += 1
            run.next_record = run.time if task.lists_events else task.times[run.record]
            nodes = start.nodes if run.candidates == _ALL_NODES else candidates[: run.candidates]
            advance(arrays, work, run, state, changes, nodes)
            run.new_epoch = False
            run.new_states = False
            run.candidates = _ALL_NODES

        elif epochs.spans[run.epoch].end <= until:  # begin the next epoch
            run.epoch += 1
            _intervene(epochs, start.shown, run, state, changes)
            run.time = epochs.spans[run.epoch].clock
            _open_epoch(epochs, run, until)

        else:  # end the realisation
            if len(task.chosen):
                copy_row(state, task.held[realisation])
            add_change(changes, run, np.inf, np.int64(0), np.uint8(0), np.uint8(0), END)
            run.under_way = False
            run.number += 1


@inlined
def _open_epoch(epochs: Epochs, run: np.record, until: float) -> None:
    epoch = epochs.spans[run.epoch]
    run.end = min(epoch.end, until)
    run.network = epoch.network
    run.regime = epoch.regime
    run.new_epoch = True


@inlined
def _intervene(
    epochs: Epochs, shown: NDArray, run: np.record, state: NDArray, changes: NDArray
) -> None:
    """Set the states with which the epoch begins."""
    epoch = epochs.spans[run.epoch]
    for row in range(epoch.first_set, epoch.last_set):
        node = epochs.set_node[row]
        new = epochs.set_state[row, state[node]]
        if new != state[node]:
            add_change(changes, run, epoch.start, node, shown[state[node]], shown[new], SET)
            state[node] = new
            run.new_states = True
