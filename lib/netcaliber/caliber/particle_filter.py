"""A bootstrap particle filter: realisations run side by side, and the facts choose among them.

At each fact a particle's weight is multiplied by the chance of the report, or by exp(−λ × quantity)
for an average. When few particles carry the weight they are resampled: the likely ones are copied
and the others dropped. The product of the mean weights estimates the evidence without bias.

Copies share their past, so particles are not independent. *Families*, which descend from different
particles of time 0, nearly are. Every standard error is the scatter between them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model import Model
from ..progress import progress, report
from ..results.request import TooLargeError, format_bytes
from ..simulation.paused import first_states, move_on, populations_of
from ..simulation.random_numbers import seed_key
from .given import Given, ImpossibleError, Vector

MOST_FAMILIES = 200  # neighbours are pooled into this many, which is enough for an error
MEND = "Raise realisations=, allow for more noise=, or give values that suit the facts."


class Snapshot(NamedTuple):
    """What is kept of each particle at one time."""

    states: NDArray[np.uint8]  # inner states, of the nodes that are kept
    population: NDArray[np.int32]
    firings: NDArray[np.int64]  # since time 0


class Sample(NamedTuple):
    """Weighted paths. Each array has a row for each particle that is left at the end."""

    log_evidence: float
    weights: Vector  # they sum to 1
    family: NDArray[np.int64]
    quantities: Vector  # by row of the averages
    snapshots: dict[float, Snapshot]  # by time, of the particles that there were then
    ancestors: dict[float, NDArray]  # by time: the row in its snapshot
    hardest: str  # the fact that left the fewest particles in effect

    @property
    def thinness(self) -> tuple[float, str]:
        """The effective number of families, and the hardest fact."""
        return effective(np.bincount(self.family, self.weights)), self.hardest

    @property
    def variance(self) -> float:
        """The variance of `log_evidence`, from how far the families' shares have drifted."""
        born = np.bincount(_founders(len(self.weights))) / len(self.weights)
        shares = np.bincount(self.family, self.weights, len(born))
        return float(np.square(shares - born).sum() / max(1 - shares @ shares, 0.2))


def effective(weights: NDArray) -> float:
    """Give the number of equal weights that would be worth as much as these."""
    return float(weights.sum() ** 2 / (weights @ weights))


def check_memory(model: Model, count: int, limit: float, kept: float = 0, mend: str = "") -> None:
    """Refuse particles that would not fit, beside `kept` bytes of their past."""
    each = 2 * len(model.nodes) + 32 * (len(model.process.states) + len(model.process.values))
    if (needed := count * each + kept) > limit:
        raise TooLargeError(
            f"{count:,} particles need {format_bytes(needed)} of memory, and the limit is "
            f"{format_bytes(limit)}. Take fewer realisations{mend}, or raise memory_limit=."
        )


@progress("particle filter", total=1)
def run_filter(
    model: Model,
    given: Given,
    count: int,
    generator: np.random.Generator,
    keep_times: Any = (),
    keep_nodes: Any = (),
) -> Sample:
    """Run `count` particles through the facts, or say which fact leaves none.

    The sample has a snapshot, with the states of `keep_nodes`, at each of `keep_times`.
    """
    stops = sorted(given.times.union(keep_times))
    seed = int(generator.integers(2**63))
    states = first_states(model, count, seed_key(seed))
    weights = even = np.full(count, 1 / count)
    family = _founders(count)
    quantities = np.zeros((count, len(given.averages)))
    fired = np.zeros((count, len(model.process.values)), np.int64)  # since time 0
    # By table: how often each interaction had fired when its present period began.
    earlier = {given.observed: fired, given.averages: fired}
    snapshots = {}
    ancestors = {}
    log_evidence = 0.0
    fewest = np.inf, ""  # particles in effect, and the fact that left them
    for stop, time in enumerate(stops):
        if stop:
            fired = fired + move_on(model, states, stops[stop - 1], time, seed_key(seed, stop))
        populations = populations_of(model, states).astype(np.int32)
        if time in keep_times:
            snapshots[time] = Snapshot(states.take(keep_nodes, axis=1), populations, fired)
            ancestors[time] = np.arange(count, dtype=np.int32)

        for facts, row in given.at(time):
            if facts.interaction[row] >= 0:
                true = (fired - earlier[facts])[:, facts.interaction[row]]
            elif len(facts.nodes[row]) < len(model.nodes):
                counted = model.chain.shown == facts.state[row]
                true = counted[states[:, facts.nodes[row]]].sum(axis=1)
            else:
                true = populations[:, facts.state[row]]
            if facts is given.averages:
                quantities[:, row] = true
            weights, gain = reweigh(weights, given.log_weight(facts, row, true))
            if gain == -np.inf:
                cause = (
                    f"None of the {count:,} particles agrees that {facts.describe(row)}. Either "
                    "that cannot hold together with the model and the facts before it, or it is "
                    f"too rare. {MEND} On a small network, method='exact' tells which."
                )
                raise ImpossibleError(facts.error(row, cause))
            log_evidence += gain
            fewest = min(fewest, (effective(weights), facts.describe(row)))
        for facts, before in earlier.items():
            begins = np.isin(range(fired.shape[1]), facts.interaction[facts.since == time])
            earlier[facts] = np.where(begins, fired, before)

        if time < stops[-1] and effective(weights) < count / 2:
            parents = _resample(weights, generator)
            weights = even
            states = states[parents]
            family = family[parents]
            quantities = quantities[parents]
            fired = fired[parents]
            earlier = {facts: before[parents] for facts, before in earlier.items()}
            ancestors = {then: line[parents] for then, line in ancestors.items()}
        report((stop + 1) / len(stops))
    return Sample(log_evidence, weights, family, quantities, snapshots, ancestors, fewest[1])


def _resample(weights: Vector, generator: np.random.Generator) -> NDArray[np.int64]:
    """Choose each new particle's parent by systematic resampling.

    That keeps the particles in order, so a family's size is right to within one.
    """
    edges = np.cumsum(weights)
    marks = (np.arange(len(weights)) + 1 - generator.random()) / len(weights) * edges[-1]
    return np.searchsorted(edges, marks)


def reweigh(weights: Vector, logs: Vector) -> tuple[Vector, float]:
    """Multiply weights by exp(logs). Give them normalised, and the logarithm of their sum."""
    top = logs[weights > 0].max()
    if top == -np.inf:
        return weights, -np.inf
    weights = weights * np.exp(np.minimum(logs - top, 0))
    return weights / weights.sum(), float(top + np.log(weights.sum()))


def _founders(count: int) -> NDArray[np.int64]:
    return np.arange(count) * min(count, MOST_FAMILIES) // count
