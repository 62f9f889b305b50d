"""The paper's population equation: independent nodes on a complete graph, summed over nodes.

Let C(σ | s, r) be the chance that a node in s, drawn with a node in r, leaves in σ (the mean over
its being the source and the target). With 0 the empty state and Greek letters the others,

    γ_σ       = C(σ | 0, 0)
    γ_σ(α)    = C(σ | 0, α) + C(σ | α, 0) − 2 C(σ | 0, 0)
    γ_σ(α, β) = C(σ | α, β) − C(σ | α, 0) − C(σ | 0, β) + C(σ | 0, 0)

    ΔX_σ / 2 = γ_σ − X_σ / N + Σ γ_σ(α) X_α / N + Σ γ_σ(α, β) X_α X_β / (N (N − 1))

The last sum should have X_α X_β − Σ_i ρ_i(α) ρ_i(β) for X_α X_β, since no node meets itself. The
paper drops that term, which is smaller by a factor of order N, and so does this module.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..model.chain import refuse
from ..model.labels import index_of, positions, storable_labels
from ..model.numbers import non_negative
from ..model.process import Process
from ..results.request import check_times


class PopulationEquation:
    """The paper's equation for expected populations under complete mixing, from any table.

    It gives the logistic, Lotka–Volterra and SIR equations for the paper's three processes. It
    drops a term of relative size 1/N, so on a small or full network a population can leave the
    range from 0 to N. ``solve(method="mixed")`` keeps that term, and takes a whole model,
    with its factors and interventions; this equation knows the process alone.

    Parameters
    ----------
    process : Process
        In discrete time, with two-node rules only. The table need not be mirror-symmetric.
    empty : state, optional
        The state that the equation eliminates; by default the first.

    Attributes
    ----------
    gamma : xarray.Dataset
        ``constant`` is γ_σ, ``linear`` γ_σ(α) and ``quadratic`` γ_σ(α, β). The dimensions
        ``state`` (σ), ``alpha`` and ``beta`` run over the states that are not empty.

    Examples
    --------
    >>> import netcaliber as nc
    >>> growth = nc.Process(
    ...     ["empty", "full"], {"r": "full empty -> full full"}, probabilities={"r": 0.5}
    ... )
    >>> equation = nc.PopulationEquation(growth)
    >>> equation.gamma["linear"].item(), equation.gamma["quadratic"].item()
    (1.25, -0.25)
    """

    def __init__(self, process: Process, *, empty: Hashable | None = None) -> None:
        if not isinstance(process, Process):
            raise TypeError(f"process must be a Process, not a {type(process).__name__}.")
        refuse(process, "PopulationEquation", "adaptive", "responses", "synchronous")
        if process.continuous or any(len(process.transitions(size).value) for size in (1, 3)):
            raise ValueError(
                "The population equation is for two-node rules in discrete time. For rates, or "
                "for one- or three-node rules, use solve(method='mixed')."
            )
        self._index = index_of(process.states)
        self._labels = storable_labels(process.states)
        self._empty = 0 if empty is None else positions("state", [empty], self._index, "empty")[0]
        unit = np.eye(len(self._index))
        # C by the new state, the node's own and the other's. Each cell moves some from "no change".
        outcome = np.dstack([unit] * len(unit))
        for (source, target), after, _, value in zip(*process.transitions(2), strict=True):
            outcome[:, source, target] += value / 2 * (unit[after[0]] - unit[source])
            outcome[:, target, source] += value / 2 * (unit[after[1]] - unit[target])
        # The coefficients are kept for every state. They vanish where α or β is the empty one.
        nothing = unit[self._empty]
        difference = unit - nothing
        self._gamma = (
            outcome @ nothing @ nothing,
            (nothing @ outcome + outcome @ nothing) @ difference.T,
            difference @ outcome @ difference.T,
        )

    @property
    def gamma(self) -> xr.Dataset:
        """The coefficients γ_σ, γ_σ(α) and γ_σ(α, β)."""
        dimensions = "state", "alpha", "beta"
        named = zip(("constant", "linear", "quadratic"), self._gamma, strict=True)
        every = xr.Dataset(
            {name: (dimensions[: values.ndim], values) for name, values in named},
            coords=dict.fromkeys(dimensions, self._labels),
        )
        return every.drop_isel(dict.fromkeys(dimensions, self._empty))

    def change(self, population: Mapping[Hashable, float]) -> pd.Series:
        """Give ΔX, the change of each population in one step.

        Parameters
        ----------
        population : mapping
            How many nodes are in each state, the empty one included: the total is N. A state
            left out has none.

        Examples
        --------
        >>> import netcaliber as nc
        >>> equation = nc.PopulationEquation(nc.processes.competition())
        >>> equation.change({"empty": 100}).round(3).to_dict()
        {'empty': -0.667, 'occupied': 0.667}
        """
        change = self._change(self._check_population(population))
        return pd.Series(change, list(self._index), name="change")

    def iterate(self, population: Mapping[Hashable, float], times: Any) -> xr.DataArray:
        """Iterate the equation.

        Parameters
        ----------
        population : mapping
            The populations at step 0, as for :meth:`change`.
        times : int or sequence
            The steps to record; an integer T means 0, 1, ..., T.

        Returns
        -------
        xarray.DataArray
            By time and state, like ``result["population"]``.

        Examples
        --------
        >>> import netcaliber as nc
        >>> equation = nc.PopulationEquation(nc.processes.competition())
        >>> equation.iterate({"empty": 100}, [0, 1000]).round(1).values.tolist()
        [[100.0, 0.0], [50.0, 50.0]]
        """
        counts = self._check_population(population)
        steps = check_times(times, continuous=False).astype(np.int64)
        history = np.empty((len(steps), len(counts)))
        with np.errstate(all="ignore"):  # nothing in the equation keeps it bounded
            for row, gap in enumerate(np.diff(steps, prepend=0)):
                for _ in range(gap):
                    counts += self._change(counts)
                history[row] = counts
        coords = {"time": steps, "state": self._labels}
        return xr.DataArray(history, coords, ("time", "state"), name="population")

    def _change(self, counts: NDArray) -> NDArray:
        total = counts.sum()
        constant, linear, quadratic = self._gamma
        met = quadratic @ counts @ counts / (total - 1)
        return 2 * (constant + (linear @ counts - counts + met) / total)

    def _check_population(self, population: Any) -> NDArray[np.float64]:
        if isinstance(population, xr.DataArray) and population.dims == ("state",):
            population = population.to_series()
        if not isinstance(population, Mapping | pd.Series):
            raise TypeError(
                f"population must be {{state: number of nodes}}, not a {type(population).__name__}."
            )
        given = dict(population.items())
        counts = np.zeros(len(self._index))
        counts[positions("state", given, self._index, "population")] = [
            non_negative(count, f"The population of {state!r}") for state, count in given.items()
        ]
        if counts.sum() < 2 - 1e-9:
            raise ValueError(
                f"The populations add up to {counts.sum():g}, and a link needs 2 nodes. Give "
                "numbers of nodes, not shares, and include the empty state."
            )
        return counts
