"""States that a user sets: at the start, at random, or by an intervention."""

from collections.abc import Hashable, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_list_like

from ..errors import check_type, listing
from .by_node import as_pandas, by_node
from .labels import axis_positions, distinct_positions, numbers_by_state, positions
from .numbers import check_schedule, check_whole
from .process import Process

_Index = Mapping[Hashable, int]


class RandomStart:
    """An initial state with an exact number of nodes in each state, chosen at random.

    Every choice of nodes is equally likely, and each realisation makes its own. ``"exact"`` starts
    from that very distribution, and the closures from its margins.

    Parameters
    ----------
    counts : mapping
        How many nodes are in each state. The rest are in the first.

    Examples
    --------
    >>> import networkx as nx
    >>> import netcaliber as nc
    >>> nc.Model(nc.processes.sis(), nx.path_graph(4), nc.RandomStart({"I": 1})).initial[0]
    array([0.75, 0.25])
    """

    def __init__(self, counts: Mapping[Hashable, int]) -> None:
        check_type(counts, Mapping | pd.Series, "RandomStart takes counts by state, as in {'I': 3}")
        self.counts = {
            state: check_whole(count, f"The count of {state!r}", 0)
            for state, count in counts.items()
        }

    def __repr__(self) -> str:
        return f"RandomStart({self.counts})"


def check_initial(
    initial: Any, nodes: _Index, states: _Index
) -> tuple[NDArray[np.float64], NDArray[np.int64] | None]:
    """Give the probabilities by node and state, and the counts by state of a random start."""
    if isinstance(initial, RandomStart):
        seeds = _check_counts(initial.counts, len(nodes), states)
        return np.tile(seeds / len(nodes), (len(nodes), 1)), seeds
    if not is_list_like(initial, allow_sets=False):
        raise TypeError(
            "initial must be {node: state}, a list of states in node order, an array of "
            f"probabilities or a RandomStart, not {initial!r}."
        )
    initial = as_pandas(initial)
    if isinstance(initial, pd.DataFrame):
        columns = axis_positions("state", initial.columns, states, "initial")
        initial = initial.iloc[:, columns.argsort()]
    places, entries = _states_by_node(initial, nodes, states, "initial")
    if not isinstance(initial, Mapping) and np.ndim(entries[:1]) > 1:  # a row for each node
        return _check_probabilities(entries, places, nodes, states), None
    definite = np.zeros(len(nodes), int)
    definite[places] = positions("state", entries, states, "initial")
    return np.eye(len(states)).take(definite, axis=0), None


def check_interventions(
    interventions: Any, nodes: _Index, states: _Index, process: Process
) -> dict[float, tuple[NDArray[np.int64], NDArray[np.int64]]]:
    """Give, by time, the nodes that are set, and where each goes from each inner state."""
    if interventions is None:
        return {}
    times, settings = check_schedule(
        interventions, "interventions", "[(30, {'Ada': 'I'})]", process.continuous, from_zero=False
    )
    maps = {}
    for time, setting in zip(times, settings, strict=True):
        where = f"the intervention at time {time:g}"
        check_type(
            setting, Mapping | pd.Series, f"Give {where} as {{node: state}} or {{state: [nodes]}}"
        )
        chosen, entries = _states_by_node(setting, nodes, states, where)
        new = positions("state", entries, states, where)[:, None]
        kept = process.shown == new  # a node that is there already keeps its stage
        maps[time] = chosen, np.where(kept, range(len(process.shown)), new)
    return maps


def _states_by_node(given: Any, nodes: _Index, states: _Index, where: str) -> tuple[NDArray, Any]:
    """Do as `by_node` does, and read ``{state: [nodes]}`` too."""
    pairs = dict(given.items()) if isinstance(given, Mapping | pd.Series) else {}
    if pairs and all(key in states for key in pairs):
        if all(_is_list_of_nodes(value, nodes) for value in pairs.values()):
            lists = {state: list(members) for state, members in pairs.items()}
            chosen = distinct_positions("node", chain(*lists.values()), nodes, where)
            return chosen, [state for state in lists for _ in lists[state]]
        for key in pairs:
            if key not in nodes:
                raise ValueError(
                    f"In {where}, {key!r} is a state and not a node. Write {{node: state}}, or "
                    "{state: [nodes]} with a list. To start from so many random nodes, write "
                    "RandomStart({state: count})."
                )
    return by_node(given, nodes, where)


def _is_list_of_nodes(value: Any, nodes: _Index) -> bool:
    if isinstance(value, tuple | frozenset):  # which could be one node's label
        return value not in nodes
    return is_list_like(value)


def _check_counts(counts: Mapping[Hashable, int], total: int, states: _Index) -> NDArray[np.int64]:
    named = distinct_positions("state", counts, states, "RandomStart")
    placed = sum(counts.values())
    if placed > total or (0 in named and placed < total):
        raise ValueError(
            f"RandomStart places {placed} nodes, but the network has {total}. Leave out the first "
            "state, which has the rest, and place no more nodes than there are."
        )
    seeds = numbers_by_state(counts, states, "RandomStart").astype(np.int64)
    seeds[0] += total - placed
    return seeds


def _check_probabilities(
    rows: Any, places: NDArray[np.int64], nodes: _Index, states: _Index
) -> NDArray[np.float64]:
    shape = len(nodes), len(states)
    try:
        chances = np.array(rows, float).reshape(len(places), -1)
    except (TypeError, ValueError):
        chances = np.empty((0, 0))
    if chances.shape != shape:
        raise ValueError(
            f"Initial probabilities must be numbers of shape {shape}: a row for each node and "
            f"a column for each of the states {listing(states)}."
        )
    chances = chances.take(places.argsort(), axis=0)
    totals = chances.sum(axis=1, keepdims=True)
    valid = ((chances >= 0) & (abs(totals - 1) < 1e-6)).all(axis=1)
    for row in np.flatnonzero(~valid):
        raise ValueError(
            f"The initial probabilities of node {list(nodes)[row]!r} are "
            f"{chances[row].tolist()}. They must sum to 1, and none be negative or NaN."
        )
    return chances / totals
