"""The work of one call of `simulate`, in a form that threads share and executors can be sent."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..model import Model
from ..results.request import Request
from .driver import Prepared, Runner, Task, prepare
from .random_numbers import seed_key
from .steps import lockstep
from .tally import Recorder, Tally


class Counter(Runner):
    """A runner that counts the changes which it draws."""

    def __init__(self, prepared: Prepared, recorder: Recorder, task: Task) -> None:
        super().__init__(prepared, task)
        self._cursor = recorder.new_cursor()

    def count(
        self, job: "Job", tally: Tally, first_path: int, first: int, last: int
    ) -> Iterator[float]:
        """Count a range of realisations in turns, and yield the position after each.

        The tally's paths begin at the realisation `first_path`.
        """
        for realisation, changes in self.turns(job.prepared, first, last):
            job.recorder.count(self._cursor, tally, changes, realisation - first_path)
            yield self.position


class Job:
    """A model, what to record of it, and a seed, as arrays."""

    def __init__(self, model: Model, request: Request, realisations: int, seed: int) -> None:
        self.realisations = realisations
        self.task = Task(seed_key(seed), np.array(request.times))
        self.prepared = prepare(model.chain)
        self.recorder = Recorder(model.chain, request, self.prepared.start.reference)
        self.in_lockstep = lockstep.suits(model.chain, self.prepared, request, realisations)
        self.unit = lockstep.LANES if self.in_lockstep else 1  # ranges come in whole units

    def new_counter(self) -> Counter | lockstep.BlockCounter:
        """Make what one thread counts its realisations with."""
        kind = lockstep.BlockCounter if self.in_lockstep else Counter
        return kind(self.prepared, self.recorder, self.task)

    def averages(self, tally: Tally) -> dict[str, NDArray]:
        """Give the variables of the result, from the counts of all realisations."""
        if self.in_lockstep:
            lockstep.complete(self.recorder, tally, self.realisations)
        else:
            self.recorder.accumulate(tally, self.realisations)
        return self.recorder.averages(tally, self.realisations)
