"""Runs that pause, so that what happens next can depend on how each is going."""

import copy
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ..errors import listing
from ..model import Model
from ..model.labels import distinct_positions, index_of, positions, storable_labels
from ..model.numbers import check_whole, non_negative
from ..results.dataset import make_result
from ..results.request import TooLargeError, check_times, format_bytes, make_request
from .averages import run_attributes
from .paused import first_states, move_on, populations_of
from .random_numbers import seed_key
from .tally import standard_error


class _Present(NamedTuple):
    """All that changes. A call replaces it whole, so an interrupt or an error leaves it alone."""

    states: NDArray[np.uint8]  # the inner ones, by realisation and node
    firings: dict[str, NDArray[np.int64]]  # by interaction, then realisation
    populations: dict[float, NDArray[np.int64]]  # by time so far, then realisation and state


class Ensemble:
    """Realisations that pause, can be looked at and changed, and go on.

    A pause leaves the law of the paths as it is, and the clocks of shaped waits go on through it.

    Parameters
    ----------
    model : Model
        Any but an adaptive one. The realisations start from its initial state, at time 0.
    realisations : int
    seed : int
        With the same calls, it gives the same result on any number of threads. The paths are not
        those that `simulate` gives for it.
    memory_limit : float, optional
        Bytes that the ensemble may take, with the same default as in `simulate`.

    Examples
    --------
    Each run locks down for as long as it has 10 cases or more.

    >>> import networkx as nx
    >>> import numpy as np
    >>> import netcaliber as nc
    >>> plain = nc.Model(nc.processes.sir(0.3, 0.2), nx.karate_club_graph(), {0: "I"})
    >>> lockdown = plain.with_values({"infection": 0.03})
    >>> runs = nc.Ensemble(plain, realisations=1000, seed=1)
    >>> for day in range(1, 31):
    ...     crowded = runs.population.sel(state="I") >= 10
    ...     runs.advance(day, np.where(crowded, lockdown, plain))
    >>> dict(runs.result()["path"].sizes)
    {'realisation': 1000, 'time': 31, 'state': 3}
    """

    def __init__(
        self, model: Model, *, realisations: int, seed: int, memory_limit: float | None = None
    ) -> None:
        self._count = check_whole(realisations, "realisations", 1)
        self._seed = check_whole(seed, "seed", 0)
        self._memory_limit = make_request(model, [0], (), [], memory_limit).memory_limit
        self._model = model
        self._check_memory(times=1)
        states = first_states(model, self._count, seed_key(self._seed))
        firings = dict.fromkeys(model.process.values, np.zeros(self._count, np.int64))
        self._present = _Present(states, firings, {0: populations_of(model, states)})

    def __repr__(self) -> str:
        nodes = len(self._model.initial)
        return f"<Ensemble: {self._count:,} realisations on {nodes:,} nodes, at time {self.time:g}>"

    @property
    def time(self) -> float:
        """The present."""
        return max(self._present.populations)

    @property
    def states(self) -> xr.DataArray:
        """The state of each node now, by realisation and node."""
        labels = np.array(storable_labels(self._model.process.states).tolist())
        self._check_memory(len(self._present.populations), bytes_per_node=1 + labels.itemsize)
        states = labels[self._model.chain.shown][self._present.states]
        return self._labelled(states, "node", self._model.nodes)

    @property
    def population(self) -> xr.DataArray:
        """The number of nodes in each state now, by realisation and state."""
        now = self._present.populations[self.time]
        return self._labelled(now.copy(), "state", self._model.process.states)

    @property
    def firings(self) -> xr.DataArray:
        """How often each interaction has fired since time 0, by realisation and interaction."""
        firings = self._present.firings
        return self._labelled(np.column_stack([*firings.values()]), "interaction", [*firings])

    def advance(self, time: float, model: Any = None) -> None:
        """Go on to a later time.

        Parameters
        ----------
        time : number
        model : Model or sequence of them, optional
            What holds until then: one model, or one for each realisation, as ``numpy.where`` gives.
            Without it the first model holds, whatever an earlier call was given. All must have the
            same nodes, states and shapes. A model's initial state is not used, and its
            interventions act if they come after the present, and up to `time`.

        Examples
        --------
        >>> import netcaliber as nc
        >>> model = nc.Model(nc.processes.sis(), [[0, 1], [1, 0]], ["I", "S"])
        >>> runs = nc.Ensemble(model, realisations=10, seed=1)
        >>> runs.advance(2.5)
        >>> runs.advance(4, model.with_values({"infection": 0}))
        >>> runs
        <Ensemble: 10 realisations on 2 nodes, at time 4>
        """
        until = check_times([non_negative(time, "time")], self._model.process.continuous).item()
        if until < self.time:
            raise ValueError(
                f"The ensemble is at time {self.time:g}, and cannot go back to {until:g}. Give the "
                "time to reach, not a duration. To return to a time, make a copy() there."
            )
        groups = self._group_by_model(self._model if model is None else model)
        if until == self.time:
            return
        present = self._present
        self._check_memory(times=len(present.populations) + 1)

        key = seed_key(self._seed, len(present.populations))
        states = present.states.copy()
        firings = {name: counts.copy() for name, counts in present.firings.items()}
        for each, chosen in groups:
            span = [each.sites.rounded_up(np.array([end], float))[0] for end in (self.time, until)]
            fired = move_on(each, states, span[0], span[1], key, chosen)
            for name, counts in zip(each.process.values, fired.T, strict=True):
                firings.setdefault(name, np.zeros(self._count, np.int64))[chosen] += counts
        self._replace(until, states, firings)

    def set(self, state: Hashable, where: Any) -> None:
        """Put nodes in a state. One that is in it already is left alone, and so is its clock.

        Parameters
        ----------
        state
        where : array of bool
            True for the nodes to set. It broadcasts over realisation and node. A DataArray or a
            Series is matched by its labels.

        Examples
        --------
        >>> import netcaliber as nc
        >>> model = nc.Model(nc.processes.sir(), [[0, 1], [1, 0]], ["I", "S"])
        >>> runs = nc.Ensemble(model, realisations=2, seed=1)
        >>> runs.set("R", runs.states == "S")
        >>> runs.states.values.tolist()
        [['I', 'R'], ['I', 'R']]
        """
        (new,) = positions("state", [state], self._model.state_index, "set")
        if np.asarray(where).dtype != bool:
            raise TypeError(
                "where must hold True or False. For a list of nodes, give "
                "runs.states['node'].isin(nodes)."
            )
        mask = self._broadcast(where, "where", ["realisation", "node"])
        shown = self._model.chain.shown
        becomes = np.where(shown == new, np.arange(len(shown)), new).astype(np.uint8)
        states = self._present.states.copy()
        states[mask] = becomes[states[mask]]
        self._replace(self.time, states, self._present.firings)

    def copy(self) -> "Ensemble":
        """Give an ensemble with the same past, which goes on by itself.

        Both use the same random numbers, so equal calls give equal futures.

        Examples
        --------
        >>> import netcaliber as nc
        >>> model = nc.Model(nc.processes.sis(), [[0, 1], [1, 0]], ["I", "S"])
        >>> runs = nc.Ensemble(model, realisations=10, seed=1)
        >>> runs.copy().advance(5)
        >>> runs.time
        0
        """
        return copy.copy(self)

    def result(self) -> xr.Dataset:
        """Give what `simulate` gives with ``record=["paths"], nodes=[]``, at the times so far.

        A time shows the states after any `set` at it. The attribute ``model`` describes the first
        model alone. For incidence, keep `firings` after each call of `advance`.

        Examples
        --------
        >>> import netcaliber as nc
        >>> model = nc.Model(nc.processes.sis(), [[0, 1], [1, 0]], ["I", "S"])
        >>> runs = nc.Ensemble(model, realisations=10, seed=1)
        >>> runs.advance(2.5)
        >>> runs.result()["time"].values.tolist()
        [0.0, 2.5]
        """
        populations = self._present.populations
        request = make_request(self._model, [*populations], ["paths"], [], realisations=self._count)
        path = np.stack([*populations.values()], axis=1)
        arrays = {
            "population": path.mean(axis=0),
            "population_error": standard_error(path.var(axis=0), self._count),
            "path": path,
        }
        return make_result(self._model, request, arrays, **run_attributes(self._count, self._seed))

    def _replace(self, time: float, states: NDArray, firings: dict[str, NDArray]) -> None:
        populations = self._present.populations | {time: populations_of(self._model, states)}
        self._present = _Present(states, firings, populations)

    def _labelled(self, values: NDArray, dimension: str, labels: Any) -> xr.DataArray:
        coordinates = {"realisation": np.arange(self._count), dimension: storable_labels(labels)}
        return xr.DataArray(values, coordinates, ("realisation", dimension))

    def _check_memory(self, times: int, bytes_per_node: int = 2) -> None:
        """A step needs the states twice over, and the result the populations."""
        nodes, states = self._model.initial.shape
        needed = self._count * (bytes_per_node * nodes + 16 * times * states)
        if needed > self._memory_limit:
            raise TooLargeError(
                f"{self._count:,} realisations of {nodes:,} nodes, with {times:,} times, need "
                f"{format_bytes(needed)} of memory, and the limit is "
                f"{format_bytes(self._memory_limit)}. Take fewer, or raise memory_limit=."
            )

    def _group_by_model(self, given: Any) -> list[tuple[Model, NDArray[np.int64]]]:
        """Give each distinct model, checked, with the realisations that are to run under it."""
        models = self._broadcast(given, "model", ["realisation"])
        identities = np.fromiter(map(id, models), np.int64)
        order = np.argsort(identities, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(identities[order])) + 1)
        for chosen in groups:
            _check_alike(models[chosen[0]], self._model)
        groups.sort(key=lambda chosen: chosen[0])
        return [(models[chosen[0]], chosen) for chosen in groups]

    def _broadcast(self, given: Any, name: str, dimensions: list[str]) -> NDArray:
        """Give an array with these dimensions, from one that may lack some or carry labels."""
        indices = {"realisation": index_of(range(self._count)), "node": self._model.node_index}
        shape = [len(indices[dimension]) for dimension in dimensions]
        if isinstance(given, pd.Series | pd.DataFrame):
            by_run = given.index.name == "realisation"
            own = dimensions[: given.ndim] if by_run else dimensions[-given.ndim :]
            given = xr.DataArray(given.to_numpy(), list(zip(own, given.axes, strict=True)))
        if isinstance(given, xr.DataArray):
            if strange := [dimension for dimension in given.dims if dimension not in dimensions]:
                raise ValueError(
                    f"{name} has the dimension {strange[0]!r}, and may have only "
                    f"{listing(dimensions)}. Select one {strange[0]}, or sum over them."
                )
            for dimension, labels in given.indexes.items():
                index = indices[str(dimension)]
                found = distinct_positions(str(dimension), labels, index, name)
                if len(found) < len(index):
                    raise ValueError(
                        f"{name} has {len(found):,} of the {len(index):,} labels of {dimension!r}. "
                        "Give them all, as reindex(..., fill_value=False) does for a mask."
                    )
                given = given.isel({dimension: np.argsort(found)})
            given = given.variable.set_dims(dimensions)
        try:
            return np.broadcast_to(given, shape)
        except ValueError:
            raise ValueError(
                f"{name} has the shape {np.shape(given)}, which does not fit {tuple(shape)}, by "
                f"{' and '.join(dimensions)}. Give that shape."
            ) from None


def _check_alike(model: Any, first: Model) -> None:
    """Refuse a model under which the inner states would mean something else."""
    if not isinstance(model, Model):
        raise TypeError(f"model must be a Model, or one for each realisation, not {model!r}.")
    model.chain.refuse("A run that pauses", "adaptive")
    for what, describe in {
        "nodes": lambda each: each.nodes,
        "states": lambda each: each.process.states,
        "kind of time (steps or rates)": lambda each: each.process.continuous,
        "shaped waits": _shaped_waits,
    }.items():
        if describe(model) != describe(first):
            raise ValueError(
                f"This model differs from the ensemble's first in its {what}, or in their order. "
                "Make it by with_values, or from the same process and nodes."
            )


def _shaped_waits(model: Model) -> list[tuple[list[str], float]]:
    shapes = model.process.shapes
    rules = model.process.interactions
    return [(rules[name], shapes[name]) for name in rules if shapes.get(name, 1) > 1]
