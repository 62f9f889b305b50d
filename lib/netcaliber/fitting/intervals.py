"""What the data tell of each value: the one routine behind the intervals and notes of every fit.

The *profile* of a value is the greatest ln L that the other values allow while it is held, and its
*loss* is how far that lies below the maximum. A 95% interval holds the values that lose less than
1.92, which is half the 95% point of χ² with one degree of freedom. Where the curvature shows that a
value is well determined, the profile is a parabola in its logarithm and need not be followed.

If the best value lies on an edge, such as 0, that rule is too bold: it would reject values that
give the very same data one time in seven. The one bound is then put where the data are 20 times
less likely, a loss of 3.0. Whatever the edge itself loses is taken off that, down to 1.92, so the
bound does not jump as the best value leaves the edge.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import compress
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..caliber.given import Vector
from ..errors import listing

Z = NormalDist().inv_cdf(0.975)
DROP = Z**2 / 2
ONE_SIDED_DROP = math.log(20)
NEXT_TO_NOTHING = 1e-6  # in units: 0 itself could make the data impossible
WIDER = 10  # how far beyond the largest value a search goes, where that turns out to matter
_NO_TRACE = "leaves no trace in these data: it is never possible, or is hidden, or trades off"

_FIRST_STEP = 0.15  # towards an end, in the logarithm of a value
_LEVEL = 0.3  # a profile that loses no more is flat
_WELL_DETERMINED = 5  # standard errors between a value and its nearest edge

Row = tuple[float, float, float, float, str]


class Ranges(NamedTuple):
    """Where the values may lie: from 0, as far as ``offers @ values <= 1`` allows."""

    names: Sequence[str]
    unit: Vector  # a value that barely shows; searches are linear below it and logarithmic above
    largest: Vector  # a value beyond which more is unlikely to make a difference
    offers: Vector  # by limit and value

    @np.errstate(divide="ignore", invalid="ignore")
    def headroom(self, values: Vector) -> Vector:
        """Give how far each value alone could rise."""
        left = np.maximum(1 - self.offers @ values, 0)
        return np.fmin.reduce(left[:, None] / self.offers, initial=np.inf)

    def moved(self, values: Vector, which: int, value: float) -> Vector:
        """Give the values with one of them changed, as far as there is room."""
        moved = values.copy()
        moved[which] = min(value, values[which] + self.headroom(values)[which])
        return moved

    @property
    def ceiling(self) -> Vector:
        """The most that each value can be."""
        return self.headroom(0 * self.unit)


def tightest(offers: Vector, by_limit: Vector) -> Vector:
    """Give for each value the least of 1 and some numbers, of the limits in which it has a part."""
    return np.where(offers > 0, by_limit[:, None], 1).min(axis=0, initial=1)


class Curvature(NamedTuple):
    """What the second derivatives of ln L say."""

    errors: Vector  # NaN for a value that can move along a ridge
    untold: Vector  # each value's share in the directions in which ln L does not curve
    partners: NDArray[np.bool_]  # by value: the others that can make up for a change of it

    @classmethod
    def of(cls, information: Vector, scales: Vector, negligible: float) -> "Curvature":
        """Invert the information, which is about changes of each value by its scale."""
        curvature, axes = np.linalg.eigh(information)
        flat = curvature < negligible
        ridges = (axes * flat) @ axes.T
        errors = scales * np.sqrt(axes[:, ~flat] ** 2 @ (1 / curvature[~flat]))
        loose = np.diag(ridges) > 1e-6
        errors[loose] = np.nan
        tied = np.outer(loose, loose) & (np.abs(ridges) > 1e-4)
        np.fill_diagonal(tied, False)
        return cls(errors, np.diag(ridges), tied)


def summarise(
    ranges: Ranges,
    best: Vector,
    loss: Callable[[int, float], float],
    curvature: Curvature | None = None,
    one_sided_drop: float = ONE_SIDED_DROP,
) -> pd.DataFrame:
    """Give each value's estimate, error, interval and note, from its ``loss(which, value)``."""
    rows = []
    for which in range(len(best)):
        error = curvature.errors[which] if curvature else math.nan
        partners = list(compress(ranges.names, curvature.partners[which])) if curvature else []
        own_loss = cache(partial(loss, which))
        rows.append(_judge(ranges, best, which, own_loss, error, partners, one_sided_drop))
    index = pd.Index(ranges.names, name="interaction")
    return pd.DataFrame(rows, index, ["estimate", "error", "low", "high", "note"])


def _judge(
    ranges: Ranges,
    best: Vector,
    which: int,
    loss: Callable[[float], float],
    error: float,
    partners: list[str],
    one_sided_drop: float,
) -> Row:
    value = best[which]
    headroom = ranges.headroom(best)[which]
    ceiling = ranges.ceiling[which]
    if _WELL_DETERMINED * error < min(value, headroom):
        factor = math.exp(Z * error / value)
        return value, error, value / factor, value * factor, ""

    unit = ranges.unit[which]
    # The curvature tells roughly how far off the ends are, on the scale of the search.
    first_step = Z * error / math.hypot(value, unit) if 0 < error < value else _FIRST_STEP
    end = partial(_find_end, loss, unit, value, first_step)
    least = min(NEXT_TO_NOTHING * unit, ceiling / 2)
    most = min(ranges.largest[which], ceiling * (1 - 1e-9))
    low = end(min(least, value), DROP)
    drop = DROP if low else max(DROP, one_sided_drop - loss(least))
    high = end(max(most, value), drop)
    if not high and WIDER * most < ceiling and abs(loss(most) - loss(most / 3)) > _LEVEL / 6:
        most *= WIDER  # the profile has not levelled off yet
        high = end(max(most, value), drop)
    if low and not high:
        low = end(least, max(DROP, one_sided_drop - loss(most)))
    flat = partners or (not low and max(loss(least), loss((high or most) / 2)) < _LEVEL)
    if flat and high:  # the best value is no more on the edge than anywhere else
        high = end(most, DROP)

    estimate = 0.0 if value < 2 * least else value
    unbounded = not high and ceiling == math.inf
    if flat:
        estimate = math.nan
        note = f"trades off with {listing(partners)}: the data fix only a combination"
        note = note if partners else _NO_TRACE
    elif unbounded and (loss(most) < _LEVEL or value > most / 2):
        estimate = math.nan
        note = "a much larger value does as well"
    elif unbounded:
        note = "weakly determined: the data allow any larger value that the search can reach"
    elif high and not low:
        note = "cannot be told from 0: the data give only an upper bound"
    elif not (low and high) or headroom < 1e-4 * value:
        note = "on the edge: its column may add up to 1, so that sites change whenever drawn"
    else:
        if math.isnan(error):
            error = value * math.log(high / low) / (2 * Z)
        return value, error, low, high, ""
    return estimate, math.nan, low or 0.0, high or ceiling, note


def _find_end(
    loss: Callable[[float], float],
    unit: float,
    best: float,
    first_step: float,
    edge: float,
    drop: float,
) -> float | None:
    """Go from the best value towards an edge, and give where `drop` is lost, if anywhere."""
    from scipy.optimize import brentq

    centre = math.asinh(best / unit)
    whole = abs(math.asinh(edge / unit) - centre)  # the length of the way
    unknown = [math.inf]  # where the profile is out of the search's reach

    def value_at(way: float) -> float:
        return edge if way == whole else unit * math.sinh(centre + math.copysign(way, edge - best))

    def beyond(way: float) -> float:
        """Give 0 at the end, or close enough to it. This is linear if the profile is a parabola."""
        lost = loss(value_at(way)) if way else 0
        if math.isnan(lost):
            unknown.append(way)
            return 1
        return round(math.sqrt(max(lost, 0) / drop) - 1, 3)

    inner = 0.0
    outer = min(first_step, whole / 2)
    while (miss := beyond(outer)) < 0:
        if outer == whole:
            return None
        inner = outer
        growth = 1.1 / np.clip(1 + miss, 0.2, 0.85)
        outer = min(growth * outer, outer + 2, whole)  # a long leap may cost a solver much
    tolerance = 3e-3 * min(outer, 1)
    way = brentq(beyond, inner, outer, xtol=tolerance)
    return value_at(way) if way + 2 * tolerance < min(unknown) else None
