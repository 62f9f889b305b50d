"""`condition(method="simulation")`: estimates from the lines of descent of a particle filter.

The ancestors of the last particles are a weighted sample of whole paths, given all the facts. For
averages, the multipliers are fitted on that sample, and the filter is run again with them until a
small correction of the weights makes the averages hold.
"""

import warnings
from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from ..model import Model
from ..progress import progress, report
from ..readers.facts import Facts
from ..results.dataset import make_result
from ..results.request import Request
from ..simulation.averages import run_attributes
from .dual import minimise_dual
from .given import Given, Vector
from .particle_filter import (
    MEND,
    MOST_FAMILIES,
    Sample,
    check_memory,
    effective,
    reweigh,
    run_filter,
)

MOST_RUNS = 30
COLLAPSED = 4  # with fewer effective families, nothing is estimated
THIN = 20  # with fewer, the errors are rough

_CHUNK = 2_000_000  # numbers at a time


def smooth(model: Model, request: Request, given: Given, count: int, seed: int) -> xr.Dataset:
    """Give the result of `condition`, from arguments that have been checked."""
    observed, averages, _ = given
    times = request.times
    if "successive" in request.record:
        times = np.union1d(times, times[:-1] + 1)
    nodes = np.arange(len(model.nodes)) if "links" in request.record else request.nodes
    snapshot = len(nodes) + 8 * (len(model.process.states) + len(model.process.values) + 1)
    past = len(times) * snapshot + 36 * len(averages)  # bytes for a particle
    sums = 24 * MOST_FAMILIES * max(prod(shape[1:]) for shape in _shapes(request).values())
    held = count * past + 2 * request.result_bytes + sums
    check_memory(model, count, request.memory_limit, held, ", times or nodes (nodes=[...])")
    generator = np.random.default_rng(seed)
    run = partial(run_filter, model, given, count, generator, times, nodes)

    sample = run()
    thinnest = sample.thinness  # of the samples that the result rests on
    totals: dict[str, Any] = {}
    if observed:
        totals["log_evidence"] = sample.log_evidence
        totals["log_evidence_error"] = sample.variance**0.5
    if averages:
        sample = _match(run, sample, given)
        thinnest = min(thinnest, sample.thinness)
        totals |= given.totals(sample.log_evidence)
        totals["multiplier_error"] = averages.by_row(_Scatter(sample).of_multipliers())
        totals["relative_entropy_error"] = sample.variance**0.5

    arrays = _estimates(model, request, sample)
    paths = [effective(np.bincount(sample.ancestors[t], sample.weights)) for t in request.times]
    totals["effective_paths"] = "time", paths
    if "paths" in request.record:
        drawn = generator.choice(count, count, p=sample.weights)
        populations = [
            _values(model, request, sample, "population", t, drawn) for t in request.times
        ]
        arrays["path"] = np.stack(populations, axis=1, dtype=np.int64)
    result = make_result(model, request, arrays, **run_attributes(count, seed))
    return _judged(result.assign(totals), count, *thinnest)


def _judged(result: xr.Dataset, count: int, families: float, hardest: str) -> xr.Dataset:
    """Warn of a thin sample, and withhold the estimates of a collapsed one."""
    if families >= THIN:
        return result
    verdict = "so the standard errors are rough, and may be too small"
    if families < COLLAPSED:
        verdict = "so they have collapsed: the estimates are NaN, and log_evidence is unreliable"
        withheld = result.drop_vars(["effective_paths", "log_evidence"], errors="ignore")
        result = result.assign(withheld * np.nan)
    warnings.warn(
        f"The {count:,} particles descend in effect from {families:.1f} trajectories, {verdict}. "
        f"They were fewest given that {hardest}. {MEND}",
        stacklevel=4,
    )
    return result


def _match(run: Callable[[], Sample], sample: Sample, given: Given) -> Sample:
    """Move the multipliers, in place, until a sample has the stated averages. Give that sample."""
    _, averages, multipliers = given
    for number in range(MOST_RUNS):
        step = _descend(sample, averages)
        multipliers += step
        weights, gain = reweigh(sample.weights, -sample.quantities @ step)
        gaps = sample.quantities - averages.value
        miss = np.abs(weights @ gaps) / np.maximum(averages.value, 1)
        if number and miss.max() < 1e-9 and effective(weights) > 0.7 * effective(sample.weights):
            # At the edge of what can be, the quantity no longer varies and λ grows without end.
            miss = np.abs(multipliers) * (weights @ gaps**2 < 1e-7)
            if miss.max() < 1:
                return sample._replace(weights=weights, log_evidence=sample.log_evidence + gain)
            break
        if number and not step.any():
            break
        sample = run()
    raise averages.error(
        int(miss.argmax()),
        "This average is out of reach of the particles. Either it is at or past the edge of what "
        "the model and the other facts allow, or the paths that it needs are too rare. Give a "
        "certain fact in observed=; otherwise raise realisations=, or try method='exact'.",
    )


def _descend(sample: Sample, averages: Facts) -> Vector:
    """Minimise the dual on the sample, as far as a fifth of its effective particles remain."""
    least = 0.2 * effective(sample.weights)

    def tilted(multipliers: Vector) -> tuple[float, Vector]:
        weights, log_total = reweigh(sample.weights, -sample.quantities @ multipliers)
        return log_total if effective(weights) >= least else np.inf, weights @ sample.quantities

    inverse = _inverse_covariance(sample.weights, sample.quantities)
    return minimise_dual(averages, tilted, inverse)[0]


def _inverse_covariance(weights: Vector, quantities: Vector) -> Vector:
    """Invert it among the directions that vary, since averages may follow from one another."""
    centred = quantities - weights @ quantities
    covariance = (centred.T * weights) @ centred
    spread = np.sqrt(np.diag(covariance))
    spread[spread < 1e-7] = np.inf
    unit = np.outer(spread, spread)
    return np.linalg.pinv(covariance / unit, 1e-10, hermitian=True) / unit


class _Scatter:
    """Gives means over the particles, and their standard errors.

    The error is the scatter between families of what the averages do not fix: the residual of a
    regression on their quantities.
    """

    def __init__(self, sample: Sample) -> None:
        weights = sample.weights
        centred = sample.quantities - weights @ sample.quantities
        by_family = sparse.csr_array((weights, (sample.family, np.arange(len(weights)))))
        self._shares = by_family.sum(axis=1)
        # By family: how far it moves the multipliers.
        self._pull = by_family @ centred @ _inverse_covariance(weights, centred)
        # The share of the scatter that is left once the mean is estimated, as (n − 1) / n is.
        self._spare = max(1 - self._shares @ self._shares, 1e-9)
        # By sum and particle: one sum for each family, then one for each average.
        self._terms = sparse.vstack([by_family, sparse.csr_array(centred.T * weights)], "csr")

    def estimate(
        self, values: Callable[[NDArray], NDArray], ancestors: NDArray, width: int
    ) -> tuple[Vector, Vector]:
        """Average the `values` of particles, which are the same for those with one ancestor."""
        _, first, merged = np.unique(ancestors, return_index=True, return_inverse=True)
        terms = (self._terms @ sparse.eye_array(len(first), format="csr")[merged]).tocsc()
        size = max(_CHUNK // width, 1)
        sums: Any = 0
        for low in range(0, len(first), size):
            particles = first[low : low + size]
            sums += terms[:, low : low + size] @ values(particles).reshape(len(particles), -1)
        by_family, covariances = np.split(sums, [len(self._shares)])
        mean = by_family.sum(axis=0)
        residuals = by_family - np.outer(self._shares, mean) - self._pull @ covariances
        return mean, np.sqrt(np.square(residuals).sum(axis=0) / self._spare)

    def of_multipliers(self) -> Vector:
        """Give the standard errors of the multipliers."""
        return np.sqrt(np.square(self._pull).sum(axis=0) / self._spare)


def _shapes(request: Request) -> dict[str, tuple[int, ...]]:
    """Give the shapes of the variables that are means over the particles."""
    return {
        name: shape for name, shape in request.shapes.items() if name != "path" and all(shape[1:])
    }


def _values(
    model: Model, request: Request, sample: Sample, name: str, time: float, particles: NDArray
) -> NDArray:
    """Give a variable at one time, on the paths of some of the last particles."""
    kept = sample.snapshots[time]
    line = sample.ancestors[time][particles]
    if name in ("population", "firings"):
        return getattr(kept, name)[line]
    if name == "census":
        return kept.population[line, :, None] == np.arange(len(model.nodes) + 1)
    shown = model.chain.shown
    count = len(model.process.states)
    inner = kept.states[line]
    if name == "links":
        source, target = model.chain.links(model.sites.epoch_at(time)).T
        cells = (count * path[source] + path[target] for path in shown[inner])
        return np.array([np.bincount(path, minlength=count**2) for path in cells])
    if "links" in request.record:  # for which all nodes were kept
        inner = inner[:, request.nodes]
    now = np.eye(count)[shown].take(inner, axis=0)
    if name == "successive":
        later = _values(model, request, sample, "probability", time + 1, particles)
        return np.einsum("pis,pir->pisr", now, later)
    return np.einsum("pis,pjr->pisjr", now, now) if name == "pair" else now


@progress("smoother", total=1)
def _estimates(model: Model, request: Request, sample: Sample) -> dict[str, NDArray]:
    """Give each variable that is a mean, and its standard error."""
    scatter = _Scatter(sample)
    shapes = _shapes(request)
    arrays = {name + end: np.zeros(shapes[name]) for name in shapes for end in ("", "_error")}
    for row, time in enumerate(request.times):
        for name, shape in shapes.items():
            if row < shape[0]:
                values = partial(_values, model, request, sample, name, time)
                ancestors = sample.ancestors[time + 1 if name == "successive" else time]
                mean, error = scatter.estimate(
                    values, ancestors, prod(shape[1:]) + len(model.nodes)
                )
                arrays[name][row].flat = mean
                arrays[f"{name}_error"][row].flat = error
        report((row + 1) / len(request.times))
    return arrays
