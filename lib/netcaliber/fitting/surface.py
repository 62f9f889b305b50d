"""The maximum and the intervals of a log likelihood that can be had only with noise.

An optimiser that compares single runs of a particle filter chases their noise. Here a Gaussian
process is regressed on all the runs, and the usual search works on that smooth surface. Far from
the runs a surface knows nothing, so no answer is believed until the filter has run there:

1. Raise the surface where it is uncertain, and find its top and the ends of its intervals.
2. Run the filter at those points and regress again. Repeat until they hold no surprise.
3. Find the top and the ends of the plain surface, and run the filter at exactly those points. If
   the runs bear the surface out, these are the answer. Otherwise go back to 1.

What is regressed is the tempered likelihood L^(1/T). That is a plain bump which falls to 0, so
impossible and hopeless values do no harm.
"""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..caliber.given import Vector
from .search import Search
from .space import Space

MOST_ROUNDS = 50
ACCURACY = 0.3  # the standard error that is sought for a difference of ln L
MOST_VARIANCE = 1.5  # of one run: beyond it, the filter cannot even tell its own error

_TEMPERATURE = 6.0  # T, once the top is found
_DEEPEST = 3.1  # no interval ends further below the top
_REPEATS = 3  # at each point of an answer, since one run could bear the surface out by luck
_FAINT = 0.05  # a bump lower than this says nothing about ln L


class Run(NamedTuple):
    """ln L at some values, and the variance of that figure."""

    values: Vector
    height: float
    variance: float


class Surface:
    """The regression of the noisy heights of some runs on their values."""

    def __init__(self, unit: Vector, runs: list[Run]) -> None:
        values, heights, variances = map(np.array, zip(*runs, strict=True))
        self._unit = unit
        self._top = heights.max()
        # While the best runs differ much, a higher temperature keeps them all in sight.
        leading = np.sort(heights[heights > -np.inf])[-2 * len(unit) - 2 :]
        self.temperature = max(_TEMPERATURE, self._top - leading[0])
        bump = np.exp((heights - self._top) / self.temperature)
        # Noise grows away from the top, by more than a collapsed filter can tell.
        noise = (np.maximum(bump, 0.5) / self.temperature) ** 2 * variances + 1e-5
        noise += (0.04 * (1 - bump) ** 2) ** 2

        # Distances are measured against the spread of the good runs.
        self._points = np.arcsinh(values / unit)
        spread = np.cov(self._points.T, aweights=bump**3 + 1e-3) + 1e-10 * np.eye(len(unit))
        self._metric = np.linalg.inv(spread)

        def misfit(shape: tuple[float, float]) -> float:
            matrix = self._covariance(values, *shape) + np.diag(noise)
            return bump @ np.linalg.solve(matrix, bump) + np.linalg.slogdet(matrix)[1]

        self._shape = min(product((0.4, 0.8), (0.7, 1.4, 2.8, 5.6)), key=misfit)
        self._inverse = np.linalg.inv(self._covariance(values, *self._shape) + np.diag(noise))
        self._weights = self._inverse @ bump

    def _covariance(self, values: Vector, size: float, length: float) -> Vector:
        """Give Matérn's covariance of order 5/2 between some values and the runs."""
        gaps = np.arcsinh(values / self._unit)[..., None, :] - self._points
        apart = np.sqrt(5 * np.vecdot(gaps @ self._metric, gaps)) / length
        return size**2 * (1 + apart + apart**2 / 3) * np.exp(-apart)

    def predict(self, values: Vector) -> tuple[Vector, Vector]:
        """Give ln L at some values, or at each row of them, and its standard error."""
        covariance = self._covariance(values, *self._shape)
        bump = covariance @ self._weights
        variance = self._shape[0] ** 2 - np.vecdot(covariance @ self._inverse, covariance)
        visible = np.maximum(bump, _FAINT)
        height = self._top + _TEMPERATURE * (np.log(visible) + bump - visible)
        return height, _TEMPERATURE * np.sqrt(np.maximum(variance, 0)) / visible

    def height(self, raised: bool, values: Vector) -> float:
        """Give ln L at one point. It may be `raised` by two standard errors, but at most by 1."""
        height, error = self.predict(values)
        return float(height + np.tanh(2 * error) if raised else height)


def survey(
    space: Space, run: Callable[[Vector], Run], start: Vector, generator: np.random.Generator
) -> tuple[Search, pd.DataFrame, float, str]:
    """Search by runs of the filter, from a start at which ln L is finite.

    Give the last search, its summary, the Monte Carlo error, and some sentences about that.
    """
    size = len(start)
    new = np.array([start, *(scatter(space, start, 0.5, generator) for _ in range(4 * size + 2))])
    runs = list(map(run, new))
    surface = Surface(space.ranges.unit, runs)
    raised = True
    for rounds_left in reversed(range(MOST_ROUNDS)):
        search = Search(space, partial(surface.height, raised))
        summary = search.run(new)
        ends = np.ndenumerate(summary[["low", "high"]])
        new = np.array([search.best, *(search.nearest(k, end, _DEEPEST) for (k, _), end in ends)])
        expected, doubts = surface.predict(new)
        for _ in range(1 if raised else _REPEATS):
            runs += map(run, new)
        surface = Surface(space.ranges.unit, runs)
        found, errors = surface.predict(new)
        squares = errors**2 + (found - expected) ** 2
        falls = squares[0] + squares[1:].reshape(size, 2)  # from the top to each end
        # A one-sided bound also rests on what the opposite edge loses, and so on the top twice.
        one_sided = (summary["low"] == 0) | (summary["high"] == space.ranges.ceiling)
        falls[one_sided] += falls[one_sided, ::-1] + 2 * squares[0]
        errors = np.sqrt(falls)
        settled = max(errors.max(), *doubts) < ACCURACY and surface.temperature == _TEMPERATURE
        if settled and search.converged and not raised:
            break
        raised = not settled and rounds_left > 1

    variances = [each.variance for each in runs[-_REPEATS * len(new) :]]
    at_top, *at_ends = np.reshape(variances, (_REPEATS, -1)).mean(axis=0)
    too_noisy = np.maximum(at_ends, at_top).reshape(size, 2) > MOST_VARIANCE
    unplaced = too_noisy | (errors > 2 * ACCURACY)
    if unplaced.any():
        note = "the likelihood is too noisy: raise realisations= to place every end"
        warnings.warn(f"The particles do not suffice, and {note}.", stacklevel=3)
        summary[["low", "high"]] = summary[["low", "high"]].mask(unplaced)
        summary.loc[unplaced.any(axis=1), ["error", "note"]] = np.nan, note
        search.converged &= not unplaced.all()
    error = errors[~unplaced].max(initial=0)
    remark = (
        f" They rest on {len(runs)} runs of the filter, which scatter by {at_top**0.5:.2f} at the "
        "estimate. From there to the ends of the intervals, the fall in the log likelihood has a "
        f"standard error of at most {error:.2f}."
    )
    return search, summary, error, remark


def scatter(space: Space, values: Vector, by: float, generator: np.random.Generator) -> Vector:
    """Draw values around some others."""
    return space.values(np.abs(generator.normal(space.position(values), by)), 0 * values)
