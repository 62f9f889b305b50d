"""Fit a process to populations or node probabilities, by least squares through `solve`."""

import math
from collections.abc import Callable, Iterable
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from ..caliber.conditioning import check_model
from ..caliber.given import Vector
from ..model import Model
from ..progress import progress, report
from ..readers.curves import Observations, read_curves
from ..solvers import solve
from .intervals import DROP, Curvature, Z, summarise
from .result import Fit
from .search import Search
from .space import Space

MOST_STEPS = 200
_ACCURACY = 1e-8  # of a solver, relative to the largest value
_STEP = 2e-4  # relative, for derivatives
_NO_SLOPE = 2e-5  # a derivative that is 0 within its accuracy

_ASSUMPTIONS = (
    "Errors assume that method={!r} gives the true mean, and that the data scatter about it "
    "independently, with one normal spread (estimated at {:.3g}). The chance in one realisation, "
    "or in an average of several, carries over from time to time, and then they are too small."
)


def fit_curves(
    model: Model, observed: Any, *, method: str, free: Iterable[str] | None = None
) -> Fit:
    """Find the weights, probabilities or rates whose curves come closest to observed ones.

    The sum of squared differences is minimised by SciPy's trust-region method. The errors assume
    that `method` gives the true mean, and that the data scatter about it independently with one
    normal spread. They cover neither the bias of an approximation nor chance that carries over
    from one time to the next.

    Parameters
    ----------
    model : Model
        Its values are one of the starts of the search, and are kept where they are not free.
    observed : pandas.DataFrame, path, xarray.Dataset or xarray.DataArray
        A table has a column for each observed state, and times in its index or a column ``time``.
        It holds numbers of nodes or, with a column ``node``, probabilities. Of a result,
        ``probability`` is used if it is there, and else ``population``. NaN marks a gap.
    method : str
        Any method of `solve`.
    free : sequence of str, optional
        The interactions to fit, all by default.

    Returns
    -------
    Fit
        With ``model``, ``log_likelihood``, ``aic``, ``converged``, ``assumptions`` and ``summary``.
        That gives for each free interaction the ``estimate``, its standard ``error``, the 95%
        interval from ``low`` to ``high``, and a ``note`` wherever the data cannot tell. An
        estimate that would be arbitrary is NaN.

    Examples
    --------
    >>> import networkx as nx
    >>> import pandas as pd
    >>> import netcaliber as nc
    >>> model = nc.Model(nc.processes.sir(infection=0), nx.path_graph(4), ["I"] * 4)
    >>> halving = pd.DataFrame({"I": [2, 1, None, 0.25]}, index=[1, 2, 3, 4])
    >>> fit = nc.fit_curves(model, halving, method="exact", free=["recovery"])
    >>> fit.summary["estimate"].round(3).to_dict()
    {'recovery': 0.693}
    """
    check_model(model, "fit_curves")
    data = read_curves(model, observed)
    space = Space(model, free, data.times[-1])
    search = _LeastSquares(space, data, method)
    with progress("fit_curves, solutions"):
        summary = search.run(space.starts)

    values = search.best
    for which in search.traceless:  # it keeps the model's own value, if that does no harm
        restored = space.ranges.moved(values, which, space.starts[0][which])
        if search.same_curves(restored):
            values = restored
    if search.is_persistent():
        note = "the misfit persists from time to time, so the error is likely too small"
        summary["note"] = summary["note"].replace("", note)
    log_likelihood = search.top - search.count * math.log(search.scale)
    assumptions = _ASSUMPTIONS.format(method, search.scale * search.spread)
    return Fit(
        space.model(values), summary, log_likelihood, search.rank + 1, search.converged, assumptions
    )


class _LeastSquares(Search):
    """The search for curves. Residuals are in units of the largest observation."""

    def __init__(self, space: Space, data: Observations, method: str) -> None:
        super().__init__(space, self._log_likelihood)
        self.data = data
        self.method = method
        self.seen = ~np.isnan(data.values)
        self.scale = np.nanmax(np.abs(data.values)) or 1.0
        self.count = self.seen.sum()
        # States that add up to the whole are one observation fewer than they seem.
        closed = np.isclose(data.values.sum(axis=1), data.whole, rtol=1e-3, atol=0)
        if closed.mean() > 0.5:
            self.count -= closed.sum()
        self._solutions = count(1)

    def residuals(self, values: Vector) -> Vector:
        report(next(self._solutions))
        data = self.data
        result = solve(self.space.model(values), data.times, method=self.method, nodes=data.nodes)
        curves = (
            result["probability"].values if data.nodes else result["population"].values[:, None]
        )
        return (curves[data.time, data.node] - data.values)[self.seen] / self.scale

    def same_curves(self, values: Vector) -> bool:
        return np.abs(self.residuals(values) - self.left).max() <= _ACCURACY

    def _variance(self, values: Vector) -> float:
        return np.square(self.residuals(values)).sum() / self.count + _ACCURACY**2

    def _log_likelihood(self, values: Vector) -> float:
        """Give ln L for normal scatter, of the spread that suits these values best."""
        return -self.count / 2 * math.log(2 * math.pi * math.e * self._variance(values))

    def optimise(
        self, values_at: Callable[[Vector], Vector], start: Vector, upper: Vector, rough: bool
    ) -> tuple[Vector, bool]:
        from scipy.optimize import least_squares

        # Offset by 1, since SciPy sizes its first step and its differences by the position.
        found = least_squares(
            lambda shifted: self.residuals(values_at(shifted - 1)),
            start + 1,
            bounds=(1, upper + 1),
            diff_step=1e-6,
            ftol=1e-4 if rough else 1e-7,
            xtol=1e-9,
            gtol=1e-13,
            max_nfev=MOST_STEPS,
        )
        return found.x - 1, found.success

    def summarise(self) -> pd.DataFrame:
        """Judge the values by Student's t, since the spread is estimated from the same data."""
        from scipy.special import stdtrit

        best = self.best
        ranges = self.space.ranges
        headroom = ranges.headroom(best)
        scales = np.maximum(best, np.minimum(ranges.unit, ranges.ceiling))
        self.left = residuals = self.residuals(best)
        slopes = np.zeros((len(best), len(residuals)))
        for which, value in enumerate(best):
            # Differences of second order. Downwards there is always room, unless the value is 0.
            step = _STEP * scales[which]
            step = -step if value > 2 * step else min(step, headroom[which] / 2)
            if step:
                near = self.residuals(ranges.moved(best, which, value + step))
                far = self.residuals(ranges.moved(best, which, value + 2 * step))
                slopes[which] = (4 * near - far - 3 * residuals) / (2 * step) * scales[which]
        curvature = Curvature.of(slopes @ slopes.T, scales, _NO_SLOPE**2)
        self.rank = len(best) - round(curvature.untold.sum())
        spare = self.count - self.rank
        self.spread = math.sqrt(self._variance(best) * self.count / spare) if spare > 0 else np.nan
        student = stdtrit(spare, 0.975)
        loose = np.isnan(curvature.errors)
        flat = np.flatnonzero(loose).tolist()
        self.traceless = [which for which in flat if self.same_curves(ranges.moved(best, which, 0))]
        errors = self.spread * curvature.errors

        # The routine expects normal quantiles, so it is given errors and losses scaled to suit.
        shrink = DROP / (self.count / 2 * np.log1p(student**2 / spare))
        widened = errors * student / Z
        for which in np.flatnonzero((errors < best) & (headroom > 3 * best)).tolist():
            # Slopes alone would miss a curve that levels off at larger values.
            if shrink * (self.top - self.height(ranges.moved(best, which, 4 * best[which]))) < DROP:
                widened[which] = np.inf

        def loss(which: int, value: float) -> float:
            # To follow a ridge of near-perfect fits would take thousands of solutions.
            if spare <= 0 or which in self.traceless or curvature.partners[which].any():
                return 0
            return shrink * self.loss(which, value)

        summary = summarise(ranges, best, loss, curvature._replace(errors=widened))
        summary["error"] = np.where(summary["error"].isna(), np.nan, errors)
        if spare <= 0:
            summary.loc[~loose, "estimate"] = best[~loose]
            summary.loc[~loose, "note"] = "no observation is left over to estimate an error from"
        return summary

    def is_persistent(self) -> bool:
        """Tell whether each residual resembles the next in its curve more than chance allows."""
        residuals = self.left
        row, state = np.nonzero(self.seen)
        by_curve = pd.Series(residuals).groupby([state, self.data.node[row]])
        likeness = np.nansum(residuals * by_curve.shift())
        least = max(0.3, 2 / math.sqrt(self.count))
        return self.spread > 100 * _ACCURACY and likeness > least * residuals @ residuals
