"""The facts of one conditioning, as both methods see them: each row weighs a trajectory."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..readers.facts import Facts

Vector = NDArray[np.float64]


class ImpossibleError(ValueError):
    """No trajectory that was tried agrees with the reports."""


class Given(NamedTuple):
    """The reports, the averages, and a multiplier λ for each average. Either table may be empty."""

    observed: Facts
    averages: Facts
    multipliers: Vector

    @property
    def times(self) -> set[float]:
        """Time 0, the times of the facts, and those from which they count an interaction."""
        observed, averages, _ = self
        return {0.0, *observed.time, *observed.since, *averages.time, *averages.since}

    def at(self, time: float) -> Iterator[tuple[Facts, int]]:
        """Yield the table and row of each fact about one time."""
        for facts in self.observed, self.averages:
            for row in np.flatnonzero(facts.time == time).tolist():
                yield facts, row

    def log_weight(self, facts: Facts, row: int, true: NDArray) -> Vector:
        """Give the logarithm of a row's weight, for some true values of its quantity."""
        if facts is self.averages:
            return -self.multipliers[row] * true
        return facts.log_chance(row, true)

    def totals(self, log_total: float) -> dict[str, object]:
        """Say what log Z means, once the multipliers make the averages hold."""
        _, averages, multipliers = self
        if not averages:
            return {"log_evidence": log_total}
        distance = -log_total - float(multipliers @ averages.value)
        if not self.observed:  # without densities of reports, only round-off makes it negative
            distance = max(distance, 0.0)
        return {"multiplier": averages.by_row(multipliers), "relative_entropy": distance}
