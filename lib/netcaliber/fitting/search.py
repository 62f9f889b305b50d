"""The maximum and the profiles of a log likelihood that has no derivatives, by numerical search."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import chain

import numpy as np
import pandas as pd

from ..caliber.given import Vector
from .intervals import NEXT_TO_NOTHING, ONE_SIDED_DROP, WIDER, summarise
from .space import Space


class Search:
    """A local search of `height`, which gives ln L at some values.

    Attributes
    ----------
    best, top, converged
        After `run`: the best values, their height, and whether the search came to rest.
    profiles : list of lists
        For each value, the points of its profile so far: their heights and all their values.
    """

    def __init__(self, space: Space, height: Callable[[Vector], float]) -> None:
        self.space = space
        self.height = height

    def run(self, starts: Iterable[Vector]) -> pd.DataFrame:
        """Find the maximum, and say what is known of each value."""
        self._starts = list(starts)
        for _ in range(4):
            self.top, self.best, self.converged = self._maximise(self._starts)
            self.profiles = [[(self.top, self.best)] for _ in self.best]
            summary = self.summarise()
            found = chain(*self.profiles)
            higher = [values for height, values in found if height > self.top + 0.01]
            if not higher:
                return summary
            self._starts += higher  # a profile has come upon another hill
        self.converged = False
        return summary

    def summarise(self) -> pd.DataFrame:
        """Judge the values at the present maximum."""
        # A one-sided bound keeps the values under which these very data have a chance of 5%.
        one_sided_drop = ONE_SIDED_DROP + min(self.top, 0)
        return summarise(self.space.ranges, self.best, self.loss, one_sided_drop=one_sided_drop)

    def nearest(self, which: int, value: float, deepest: float = math.inf) -> Vector:
        """Give the known point of a profile that is nearest to a value, down to some loss."""
        points = [values for height, values in self.profiles[which] if self.top - height < deepest]
        reached = np.array(points)[:, which]
        return points[np.abs(reached - min(value, reached.max())).argmin()]

    def loss(self, which: int, value: float) -> float:
        """Give how far ln L lies below the top when one value is held and the others are best.

        That is NaN if the others would have to pass the limits of the search.
        """
        nearest = self.nearest(which, value)
        # Rates often do best if they keep their ratios. And a value on a plateau would stay there,
        # though it may now do better elsewhere, so the first starts are tried too.
        scaled = nearest * value / (nearest[which] or value)
        height, values, _ = self._maximise([nearest, scaled, *self._starts], which, value)
        self.profiles[which].append((height, values))
        return np.minimum(self.top - height, 1e12)

    def _maximise(
        self, starts: Sequence[Vector], which: int | None = None, value: float = 0.0
    ) -> tuple[float, Vector, bool]:
        """Climb from the best of some starts, with the value numbered `which` held, if any is."""
        ranges = self.space.ranges
        free = np.arange(len(ranges.names)) != which
        held = np.where(free, 0, value)
        if not free.any():
            return self.height(held), held, True

        def values_at(moved: Vector) -> Vector:
            position = np.zeros(len(free))
            position[free] = moved
            return self.space.values(position, held)

        def height_at(moved: Vector) -> float:
            return self.height(values_at(moved))

        places = [self.space.position(np.where(free, each, held))[free] for each in starts]
        limit = np.arcsinh(ranges.largest / ranges.unit)[free]
        wider = limit + math.log(WIDER)
        place = max(np.clip(places, 0.01, wider - 0.01), key=height_at)
        # The limit of the search must not shape the answer, so it yields where ln L still rises.
        for upper in (np.maximum(limit, place + 0.01), wider):
            place, converged = self.optimise(values_at, place, upper, which is not None)
            height = height_at(place)
            at_limit = place > upper - 0.1
            if not at_limit.any() or height_at(place - at_limit / 2) > height - 0.1:
                break
        else:
            if which is not None:  # the profile lies higher, and nobody knows how much
                height = math.nan
        return height, values_at(place), converged

    def optimise(
        self, values_at: Callable[[Vector], Vector], start: Vector, upper: Vector, rough: bool
    ) -> tuple[Vector, bool]:
        """Give the best position up to `upper`, and whether the optimiser came to rest."""
        from scipy.optimize import minimize

        def depth(position: Vector) -> float:
            inside = np.minimum(position, upper)
            return min(-self.height(values_at(inside)), 1e12) + np.square(position - inside).sum()

        # Given upper bounds too, SciPy's first step could go to a corner, which is costly.
        bounds = [(NEXT_TO_NOTHING, None)] * len(start)
        options = {"gtol": 1e-2 if rough else 1e-4, "ftol": 1e-13, "eps": 1e-6, "maxiter": 200}
        found = minimize(depth, start, method="L-BFGS-B", bounds=bounds, options=options)
        return np.minimum(found.x, upper), found.nit < options["maxiter"]
