"""Fit a process to a few reports about each outbreak, by maximising their evidence."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import count
from numbers import Real
from typing import Any

import numpy as np

from ..caliber.conditioning import check_method, check_model
from ..caliber.exact import Passes
from ..caliber.given import Given, ImpossibleError, Vector
from ..caliber.particle_filter import check_memory, run_filter
from ..errors import unknown
from ..model import Model
from ..progress import progress, report
from ..readers.facts import Facts, read_facts, read_outbreaks
from ..results.request import make_request
from .result import Fit
from .search import Search
from .space import Space
from .surface import Run, scatter, survey

_MOST_STARTS = 100

_NOTES_ON_NOISE = {
    "from 0": "from its lower limit",
    "on the edge.*": "on the edge: it may be at a limit",
}
_ASSUMPTIONS = (
    "Intervals are those of the profile likelihood. They assume that the rules, the network and "
    "the noise are right, and they include the luck of each path that was observed."
)


def fit_observations(
    model: Model,
    observed: Any,
    *,
    noise: Any = None,
    noise_parameters: Mapping[str, tuple[float, float, float]] | None = None,
    method: str,
    free: Iterable[str] | None = None,
    realisations: int | None = None,
    seed: int | None = None,
    memory_limit: float | None = None,
) -> Fit:
    """Find the weights, probabilities or rates from tests and noisy counts of outbreaks.

    The estimate is the maximum of the likelihood: of the ``log_evidence`` that `condition` gives.
    The intervals come from its profile, so they include the chance in the process itself.

    Parameters
    ----------
    model : Model
        Its values are one of the starts of the search, and are kept where they are not free.
    observed : pandas.DataFrame or path
        The facts, one a row, as for `condition`. A column ``outbreak`` or ``realisation`` tells
        independent runs of the model apart, and their log evidence is added.
    noise : callable or mapping, optional
        Gives the SciPy distribution of a report from its true value, as for `condition`.
    noise_parameters : mapping, optional
        Further arguments of the noise to fit, each as ``name: (start, lowest, highest)``. With
        ``noise=lambda true, seen: binom(true, seen)``, give ``{"seen": (0.5, 0, 1)}``.
    method : {"exact", "simulation"}
        The master equation, or a particle filter. The filter is run some 20 to 100 times for
        each free value, last of all at the estimate and at the ends of the intervals.
    free : sequence of str, optional
        The interactions to fit, all by default.
    realisations, seed : int
        For ``"simulation"``: the particles for each outbreak in a run, and the fit's seed.
    memory_limit : float, optional
        Bytes that the work may take, with the same default as in `solve`.

    Returns
    -------
    Fit
        With ``model``, ``log_likelihood``, ``aic``, ``converged``, ``assumptions`` and ``summary``.
        That gives for each free interaction and parameter of the noise the ``estimate``, the 95%
        interval from ``low`` to ``high``, the standard ``error`` that its width implies, and a
        ``note`` wherever the data cannot tell. An estimate that would be arbitrary is NaN, and so
        is an end that the particles cannot place. ``monte_carlo_error`` is about the others.

    Examples
    --------
    Of four infected nodes, two are left after one unit of time:

    >>> import networkx as nx
    >>> import pandas as pd
    >>> import netcaliber as nc
    >>> model = nc.Model(nc.processes.sir(), nx.path_graph(4), ["I"] * 4)
    >>> seen = pd.DataFrame({"time": [1], "state": ["I"], "value": [2]})
    >>> fit = nc.fit_observations(model, seen, method="exact", free=["recovery"])
    >>> fit.summary.loc["recovery", ["estimate", "low", "high"]].astype(float).round(2).tolist()
    [0.69, 0.11, 2.23]
    """
    check_model(model, "fit_observations")
    particles, entropy = check_method(method, realisations, seed)
    request = make_request(model, [0], nodes=[], memory_limit=memory_limit)
    outbreaks = read_outbreaks(model, observed, "observed", noise)
    duration = max(facts.time.max() for facts in outbreaks)
    if duration == 0:
        raise outbreaks[0].error(
            None, "Nothing is observed after time 0, so there is nothing to fit."
        )
    _check_noise_parameters(noise_parameters, model, outbreaks)
    space = Space(model, free, duration, noise_parameters)
    example = {facts.signature: facts for facts in reversed(outbreaks)}
    copies = Counter(example[facts.signature] for facts in outbreaks)
    check_memory(model, particles * max(copies.values()), request.memory_limit)
    generator = np.random.default_rng(entropy)
    no_averages = read_facts(model, None, "averages")
    evaluations = count(1)
    refusals = []  # of the runs in which the reports were impossible

    def run(values: Vector) -> Run:
        report(next(evaluations))
        trial = space.model(values)
        parameters = space.noise_parameters(values)
        total = variance = 0.0
        try:
            for facts, number in copies.items():
                given = Given(facts.with_noise_parameters(parameters), no_averages, np.zeros(0))
                if method == "exact":
                    passes = Passes(trial, request, given)
                    total += number * passes.attempt(passes.log_total)
                    continue
                # Identical outbreaks pool their particles, since one error would count for all.
                sample = run_filter(trial, given, number * particles, generator)
                # The evidence is unbiased, so its logarithm is too low by half its variance.
                total += number * (sample.log_evidence + min(sample.variance, 2) / 2)
                variance += number**2 * sample.variance
        except ImpossibleError as refusal:
            refusals.append(str(refusal))
            return Run(values, -math.inf, 2.0)  # for a filter, that may be bad luck
        return Run(values, total, variance)

    with progress("fit_observations, evaluations"):
        # Exact reports leave no particle alive, except near values that suit them.
        starts = [run(scatter(space, start, 0.0, generator)) for start in space.starts]
        while len(refusals) == len(starts):
            if method == "exact" or len(starts) == _MOST_STARTS:
                raise ValueError(refusals[1])  # at the typical values
            starts.append(run(scatter(space, space.starts[len(starts) % 2], 1.0, generator)))
        if method == "exact":
            search = Search(space, lambda values: run(values).height)
            summary = search.run(space.starts)
            error = 0.0
            remark = ""
        else:
            best = max(starts, key=lambda start: start.height)
            search, summary, error, remark = survey(space, run, best.values, generator)

    summary[["estimate", "low", "high"]] += space.floor[:, None]
    summary.loc[space.noise, "note"] = summary["note"].replace(_NOTES_ON_NOISE, regex=True)
    fitted = space.model(search.best)
    assumptions = _ASSUMPTIONS + remark
    return Fit(fitted, summary, search.top, len(summary), search.converged, assumptions, error)


def _check_noise_parameters(parameters: Any, model: Model, outbreaks: list[Facts]) -> None:
    form = (
        "noise_parameters maps each name to (start, lowest, highest), as in {'seen': (0.5, 0, 1)}"
    )
    if not isinstance(parameters, Mapping | None):
        raise TypeError(f"{form}.")
    arguments = sorted({name for facts in outbreaks for name in facts.noise_names})
    for name, numbers in (parameters or {}).items():
        if name not in arguments:
            raise unknown("argument of the noise", name, arguments, "noise_parameters")
        if name in model.process.values or name in outbreaks[0].table.frame:
            raise ValueError(
                f"The noise's {name!r} is also an interaction or a column of the facts. Rename it."
            )
        match numbers:
            case [Real(), Real(), Real()] if -math.inf < numbers[1] < numbers[0] < numbers[2]:
                continue
        raise ValueError(
            f"{form}, but {name!r} has {numbers!r}. The start lies between the limits, and only "
            "the highest may be infinite."
        )
