"""Maximum caliber over whole trajectories: the process that stays closest to a model, given facts.

Among all distributions Q of trajectories Γ that agree with the facts, the one of least relative
entropy to the model's P is

    Q(Γ) = P(Γ) × (chance of the reports, given Γ) × exp(−Σ λ_k F_k(Γ)) / Z

where the multiplier λ_k makes the quantity F_k take its stated average. With reports alone this is
Bayes' rule, and Z is the evidence.
"""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from ..errors import listing, unknown
from ..model import Model
from ..model.numbers import check_whole
from ..readers.facts import read_facts
from ..results.request import make_request
from . import exact
from .given import Given
from .smoother import smooth

METHODS = ("exact", "simulation")


def condition(
    model: Model,
    times: Any,
    *,
    observed: Any = None,
    averages: Any = None,
    noise: Any = None,
    method: str,
    realisations: int | None = None,
    seed: int | None = None,
    record: Iterable[str] = (),
    nodes: Iterable[Hashable] | None = None,
    memory_limit: float | None = None,
) -> xr.Dataset:
    """Give the distribution of trajectories that is closest to the model's, given some facts.

    A fact is a row with a ``time`` and a ``value``, about one of three quantities. With ``state``
    and ``node``: 1 if that node is in the state, else 0 (1 if there is no column ``value``). With
    ``state``: the number of nodes in it, among all or among a list in ``node``. With
    ``interaction``: how often it fired since the previous row about it, or since time 0; a column
    ``cumulative`` may hold running totals instead. An empty value is a missing report.
    `read_observations` makes such rows from a table with a column for each quantity.

    Parameters
    ----------
    model : Model
    times : int or sequence
        The steps or instants to record. Each uses all the facts, later ones too.
    observed : DataFrame or path, optional
        Facts about the one trajectory that happened.
    averages : DataFrame or path, optional
        Facts that hold on average. A trajectory's chance is multiplied by exp(−Σ λ × quantity).
    noise : callable or mapping, optional
        Turns an array of true values into the SciPy distribution of the observed one, as
        ``scipy.stats.poisson`` does. Without it a report is exact. A mapping gives one for each
        kind of row: ``"node"``, ``"state"`` or ``"interaction"``. A column ``noise`` gives a row
        its own: a function, or another key of the mapping. Further arguments of a function, as in
        ``lambda true, tests: ...``, are read from the columns of those names.
    method : {"exact", "simulation"}
        Forward and backward passes of the master equation, or a particle filter and smoother.
    realisations, seed : int, optional
        The number of particles, and their seed, for ``"simulation"``.
    record : sequence of {"pair", "census", "links"}
        Variables to add to ``probability`` and ``population``. ``"simulation"`` also takes
        ``"successive"``, ``"firings"``, and ``"paths"``: a draw from its weighted trajectories,
        with repeats.
    nodes, memory_limit
        As for `solve`.

    Returns
    -------
    xarray.Dataset
        As from `solve`. With `observed` it has ``log_evidence``, the logarithm of the chance of the
        reports under the model. With `averages` it has ``multiplier`` (λ, by row) and
        ``relative_entropy``, in nats. ``"simulation"`` adds a standard error for each, named with
        ``_error``, and ``effective_paths``: how many distinct trajectories its sample is worth at
        each time. If its particles collapse it warns, and the estimates are NaN.

    Examples
    --------
    Who had the first case, if node 3 was still well at time 1 and node 2 had recovered by time 2?

    >>> import networkx as nx
    >>> import pandas as pd
    >>> import netcaliber as nc
    >>> model = nc.Model(nc.processes.sir(1, 0.5), nx.path_graph(4), nc.RandomStart({"I": 1}))
    >>> tests = pd.DataFrame({"time": [1, 2], "node": [3, 2], "state": ["S", "R"]})
    >>> result = nc.condition(model, [0], observed=tests, method="exact")
    >>> result["probability"].sel(time=0, state="I").round(3).values.tolist()
    [0.164, 0.321, 0.515, 0.0]
    """
    count, seed = check_method(method, realisations, seed)
    request = make_request(model, times, record, nodes, memory_limit, realisations=count)
    model.chain.refuse("condition", "adaptive")
    if method == "exact" and (refused := request.record & {"successive", "firings", "paths"}):
        raise ValueError(
            f"condition(method='exact') cannot record {listing(sorted(refused))}. It records "
            "'pair', 'census' and 'links'. Use method='simulation'."
        )
    if observed is None and averages is None:
        raise ValueError("Give facts in observed= or averages=. Without any, use solve().")
    if observed is None and noise is not None:
        raise ValueError("noise= describes the reports in observed=, and there are none.")
    reports = read_facts(model, observed, "observed", noise)
    means = read_facts(model, averages, "averages")
    if len(origins := {reports.table.origin, means.table.origin} - {None}) > 1:
        raise ValueError(
            f"The dates of observed= and averages= count from different days, {listing(origins)}. "
            "Add a row with only the earlier date, so that both start there."
        )
    given = Given(reports, means, np.zeros(len(means)))
    if method == "simulation":
        return smooth(model, request, given, count, seed)
    return exact.condition(model, request, given)


def check_model(model: Model, task: str, *features: str) -> None:
    """Refuse what is no model, or an adaptive one, or one with some other features."""
    make_request(model, [0], nodes=[])
    model.chain.refuse(task, "adaptive", *features)


def check_method(method: str, realisations: Any, seed: Any) -> tuple[int, int]:
    """Give the number of particles and their seed, which are 0 for the exact method."""
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if method == "exact":
        if realisations is not None or seed is not None:
            raise ValueError("method='exact' draws nothing at random. Omit realisations and seed.")
        return 0, 0
    if realisations is None or seed is None:
        raise ValueError(
            "method='simulation' needs the number of particles and a seed, such as "
            "realisations=10_000, seed=1."
        )
    return check_whole(realisations, "realisations", 10), check_whole(seed, "seed", 0)
