"""The values that a search may move: how far they range, and coordinates in which to move them."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ..caliber.given import Vector
from ..errors import listing
from ..model import Model
from ..model.labels import index_of, positions
from ..model.limits import loads
from .intervals import WIDER, Ranges, tightest

_UNIT = 0.05  # of the typical value
_FASTEST = 300  # times the typical rate: the work of a solver grows with the rates
_HEAVIEST = 1e6


class Space:
    """The free interactions, and then the parameters of the noise, less their lower limits.

    A *position* has a coordinate for each, which is linear near 0 and logarithmic far from it.
    Values that share a limit divide it as weights divide a column, so every position is valid.

    Attributes
    ----------
    free, noise : list of str
        The names of the interactions, and of the parameters of the noise.
    ranges : Ranges
    starts : list of arrays
        The given values, typical ones, and four times those. At a typical value an interaction
        acts a few times on each node while the data last.
    floor : array
        The lower limits, which are 0 for the interactions.
    """

    def __init__(
        self,
        model: Model,
        free: Iterable[str] | None,
        duration: float,
        noise_parameters: Mapping[str, tuple[float, float, float]] | None = None,
    ) -> None:
        known = model.process.values
        noise = noise_parameters or {}
        self._model = model
        self.noise = list(noise)
        if not isinstance(free, Iterable | None):
            raise TypeError(f"free must list the names of interactions, not {free!r}.")
        names = known if free is None else [free] if isinstance(free, str) else free
        chosen = pd.unique(positions("interaction", names, index_of(known), "free"))
        self.free = [list(known)[each] for each in chosen]
        if not self.free and not noise:
            raise ValueError(f"free is empty. Name some of {listing(known)}, or leave free= out.")
        values = np.array(list(known.values()))

        limited = model.process.kind == "probabilities"
        offers = loads(model) if limited else np.zeros((0, len(known)))
        typical = 3 / _chances(model, duration)
        largest = _FASTEST * typical
        if not model.process.continuous:
            typical = np.minimum(typical, 0.5 / offers.max(axis=0, initial=1))
            largest[:] = _HEAVIEST
        # The free values share the room that the others leave in a column.
        room = 1 - np.delete(offers * values, chosen, axis=1).sum(axis=1, keepdims=True)
        offers = offers[:, chosen] / np.maximum(room, 1e-15)

        # A parameter of the noise is like a probability with a column to itself.
        start, low, high = np.reshape(list(noise.values()), (-1, 3)).T
        above = np.where(high < np.inf, (high - low) / 2, start - low)
        self.floor = np.append(np.zeros(len(chosen)), low)
        given = np.append(values[chosen], start - low)
        typical = np.append(typical[chosen], above)
        self.ranges = Ranges(
            [*self.free, *noise],
            _UNIT * typical,
            np.maximum(np.append(largest[chosen], _HEAVIEST * above), given / WIDER),
            block_diag(offers, np.diag(1 / (high - low))),
        )
        self.starts = [given, typical, 4 * typical]

    def model(self, values: Vector) -> Model:
        """Give the model at some values."""
        return self._model.with_values(dict(zip(self.free, values.tolist(), strict=False)))

    def noise_parameters(self, values: Vector) -> dict[str, float]:
        """Give the parameters of the noise at some values."""
        return dict(zip(self.noise, (self.floor + values)[len(self.free) :], strict=True))

    def values(self, position: Vector, held: Vector) -> Vector:
        """Give the values at a position. Those that are `held` come on top, and take room first."""
        _, unit, _, offers = self.ranges
        weights = np.where(held > 0, 0, unit * np.sinh(position))
        shares = np.maximum(1 - offers @ held, 0) / (1 + offers @ weights)
        return held + weights * tightest(offers, shares)

    def position(self, values: Vector) -> Vector:
        """Give the position of some values, or one close by if they fill a column."""
        _, unit, _, offers = self.ranges
        weights = values / tightest(offers, np.maximum(1 - offers @ values, 0.01))
        return np.arcsinh(weights / unit)


def _chances(model: Model, duration: float) -> Vector:
    """Give roughly how often each interaction could act on a node in all, at a value of 1."""
    chain = model.chain
    sites = chain.sites
    exposure, time_factor = chain.exposure(duration)
    chances = np.zeros(len(model.process.values))
    for size, cells in chain.cells.items():
        by_table = np.bincount(sites.table, exposure * (sites.size == size), len(chain.site_factor))
        by_term = by_table @ chain.site_factor * time_factor / len(model.nodes)
        np.maximum.at(chances, cells.interaction, by_term[cells.term])
    return np.where(chances > 0, chances, duration)
