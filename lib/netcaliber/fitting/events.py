"""Fit a process to a log of its changes, by maximum likelihood."""

import math
from typing import Any

import numpy as np

from ..caliber.conditioning import check_model
from ..model import Model
from ..progress import progress
from ..readers.log import COLUMNS, check_until, read_log
from ..readers.table import Table
from .intervals import Curvature, Ranges, summarise
from .likelihood import Likelihood
from .replay import replay
from .result import Fit

_NEGLIGIBLE = 1e-3  # a count of events, or information in units of such counts

_ASSUMPTIONS = (
    "Errors assume that the rules and the network are right, and that the log misses no change. "
    "Realisations: {:,}, each watched until {:.15g}."
)


def fit_events(model: Model, log: Any, *, until: float, realisations: int | None = None) -> Fit:
    """Find the weights, probabilities or rates from a log of changes on a known network.

    The estimate is the maximum of the likelihood, at which the expected count of each interaction
    equals the observed one. Time without change counts as evidence, and a change that several
    sites or interactions could have caused is shared among them.

    Parameters
    ----------
    model : Model
        Everything but the values, which do not affect the estimate. Its factors are taken as
        known, and the log may leave its interventions out. It cannot have shapes, responses,
        synchronous steps or adaptive rules.
    log : pandas.DataFrame or path
        A row for each node that changes, as `events` gives. ``time``, ``node`` and ``after`` are
        needed; ``realisation``, ``before``, ``interaction``, ``source``, ``target`` and ``third``
        are used where present. A node whose initial state is uncertain needs a row at time 0.
    until : float
        When watching stopped, which is seldom the time of the last change.
    realisations : int, optional
        How many were watched, including those in which nothing changed. By default, the number
        that `events` noted in ``log.attrs``, or else the number that the log shows.

    Returns
    -------
    Fit
        With ``model``, ``log_likelihood``, ``aic``, ``converged``, ``assumptions`` and ``summary``.
        That gives by interaction the ``estimate``, its standard ``error``, the 95% interval from
        ``low`` to ``high``, the ``observed`` and ``expected`` counts, and a ``note`` wherever the
        log cannot tell. There the error is NaN, and so is an estimate that would be arbitrary.

    Raises
    ------
    ValueError
        If the model could not have produced the log. It names the first impossible row.

    Examples
    --------
    One node is infected after 2 units of time, and two recover after 3 and 1:

    >>> import networkx as nx
    >>> import pandas as pd
    >>> import netcaliber as nc
    >>> model = nc.Model(nc.processes.sir(), nx.path_graph(2), {0: "I"})
    >>> log = pd.DataFrame({"time": [2, 3, 3.5], "node": [1, 1, 0], "after": ["I", "R", "R"]})
    >>> nc.fit_events(model, log, until=10).summary["estimate"].round(3).to_dict()
    {'infection': 0.5, 'recovery': 0.444}
    """
    check_model(model, "fit_events", "responses", "synchronous")
    if len(model.chain.shown) > len(model.process.states):
        raise ValueError(
            "fit_events cannot serve a process with shapes=: its stages are hidden, so the log "
            "lacks some changes. Use fit_observations or fit_curves, or leave shapes= out."
        )
    until = check_until(until, model.process.continuous)
    table = Table(log, "log", COLUMNS)
    rows = read_log(model, table, until, realisations)
    likelihood = Likelihood(model.process.kind, replay(model, table, rows, until))
    for which in np.flatnonzero((likelihood.suspected > 0) & ~likelihood.possible):
        raise table.error(
            f"{list(model.process.values)[which]!r} only ever had its chance for no time at all, "
            "so it has no finite rate. Give the times with more digits."
        )
    with progress("fit_events, evaluations"):
        return _fit(model, likelihood, _ASSUMPTIONS.format(int(rows.repeats.sum()), until))


def _fit(model: Model, likelihood: Likelihood, assumptions: str) -> Fit:
    """Find the maximum, and add to the usual notes what only a log can tell."""
    possible = likelihood.possible
    unit = 0.05 / np.where(possible, likelihood.opportunity, 1)
    limits = likelihood.offers if likelihood.kind == "probabilities" else likelihood.offers[:0]
    best, converged = likelihood.maximise()
    largest = 1e6 * np.maximum(unit, best.values)
    ranges = Ranges(list(model.process.values), unit, largest, limits)

    seen = likelihood.observed(best) >= _NEGLIGIBLE
    information = likelihood.derivatives(best)[1] * np.outer(seen, seen)
    curvature = Curvature.of(information, best.values, _NEGLIGIBLE)
    if (curvature.errors < ranges.headroom(best.values))[seen].all():
        best, _ = likelihood.climb(best, seen, 0.0, 1e-8)  # far from any edge, no credit is needed
    values = np.where(seen, best.values, 0)

    def loss(which: int, value: float) -> float:
        if not (possible[which] and converged):
            return 0
        return best.log_likelihood - likelihood.profile(which, value)

    summary = summarise(ranges, values, loss, curvature)
    summary.insert(4, "observed", (seen * likelihood.observed(best)).round(6))
    summary.insert(5, "expected", (seen * likelihood.expected(best)).round(6))
    bounded = "; the log gives only an upper bound"
    never = ~seen & (summary["estimate"] == 0)
    summary.loc[never, "note"] = "never seen, though it had the chance" + bounded
    not_needed = never & (likelihood.suspected > 0)
    summary.loc[not_needed, "note"] = "not needed, as others explain its changes" + bounded
    summary.loc[~possible, "note"] = "never possible: no site was ever in a state for it to act on"
    if likelihood.kind == "weights":
        infinite = np.isnan(curvature.errors) & (summary["low"] > 0) & np.isinf(summary["high"])
        note = "its sites seem to change whenever drawn; the log gives only a lower bound"
        summary.loc[infinite, ["estimate", "note"]] = math.inf, note
    untold = curvature.untold[summary["estimate"].isna()].sum()

    for which in np.flatnonzero(~possible).tolist():  # it keeps its value, if there is room
        values = ranges.moved(values, which, model.process.values[ranges.names[which]])
    fitted = model.with_values(dict(zip(ranges.names, values, strict=True)))
    parameters = len(values) - round(untold)
    return Fit(fitted, summary, float(best.log_likelihood), parameters, converged, assumptions)
