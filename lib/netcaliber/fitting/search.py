"""The space in which `fit_curves` searches: a box, whatever bounds the values obey."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from ..model import Model

Vector = NDArray[np.float64]

_LINEAR_BELOW = 0.05  # of the typical value
_FASTEST = 300  # times the typical rate: the work of a solver grows with the rates
_HEAVIEST = 1e6


class Space:
    """Coordinates for the free values, linear near 0 and logarithmic far from it.

    A typical value makes an interaction act a few times on each node while the data last.
    """

    def __init__(self, model: Model, free: list[str], duration: float) -> None:
        process, sites = model.process, model.sites
        values = np.array(list(process.values.values()))
        chosen = [list(process.values).index(name) for name in free]
        self.given = values[chosen]
        lasts = np.diff(np.minimum(np.append(sites.starts, np.inf), duration))
        in_force = np.repeat(np.append(duration, lasts), np.diff(sites.bounds, prepend=0))
        by_size = np.bincount(sites.size, sites.weight * in_force, 4) / len(model.nodes)
        chances = np.zeros(len(values))
        columns: dict[tuple[int, ...], Vector] = defaultdict(lambda: np.zeros(len(values)))
        for size in (1, 2, 3):
            cells = process.transitions(size)
            chances[cells.interaction] = np.maximum(chances[cells.interaction], by_size[size])
            for before, interaction in zip(cells.before.tolist(), cells.interaction, strict=True):
                columns[tuple(before)][interaction] += 1
        self.typical = 3 / np.where(chances > 0, chances, duration)[chosen]
        if process.continuous:
            largest = np.maximum(10 * self.given, _FASTEST * self.typical)
        else:
            self.typical = np.minimum(self.typical, 0.5)
            largest = np.maximum(10 * self.given, _HEAVIEST)
        self.upper = np.arcsinh(largest / (_LINEAR_BELOW * self.typical))

        # Only probabilities are bound by their columns.
        offers = np.array(list(columns.values()))[: None if process.kind == "probabilities" else 0]
        values[chosen] = 0
        self._offers, self._room = offers[:, chosen], np.maximum(1 - offers @ values, 0)

    def values(self, position: Vector) -> Vector:
        """Give the values at a position. Probabilities share out their columns as weights do."""
        raw = _LINEAR_BELOW * self.typical * np.sinh(position)
        return raw * self._least(self._room / (1 + self._offers @ raw), 1.0)

    def position(self, values: Vector) -> Vector:
        """Give a position in the box at or near some values."""
        left = np.maximum(self._room - self._offers @ values, 0.01)
        raw = values / self._least(left, 1.0)
        return np.clip(np.arcsinh(raw / (_LINEAR_BELOW * self.typical)), 0.01, self.upper - 0.01)

    def headroom(self, values: Vector) -> Vector:
        """Give how far each value alone could rise."""
        left = np.maximum(self._room - self._offers @ values, 0)
        each = left[:, None] / np.maximum(self._offers, 1)
        return np.where(self._offers > 0, each, np.inf).min(axis=0, initial=np.inf)

    def _least(self, by_column: Vector, most: float) -> Vector:
        return np.where(self._offers > 0, by_column[:, None], most).min(axis=0, initial=most)
