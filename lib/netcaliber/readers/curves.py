"""Read observed populations or node probabilities into one list of numbers."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pandas.api.types import is_hashable

from ..errors import unknown
from ..model import Model
from .facts import OUTBREAKS
from .table import EMPTY, Labels, Table
from .values import is_number

_KEYS = ["time", "node", *OUTBREAKS]  # outbreaks are repeats of the one mean curve


class Observations(NamedTuple):
    """A row for each time (and node), with a column for each state and NaN for a gap."""

    times: NDArray[np.float64]  # distinct and increasing
    nodes: list[Any]  # the labels of those observed; none for populations
    time: NDArray[np.int64]  # by row: position in times
    node: NDArray[np.int64]  # by row: position in nodes
    values: NDArray[np.float64]
    whole: float  # what the states of a row add up to


def read_curves(model: Model, observed: Any) -> Observations:
    """Check the data. Time 0 is left out, since no value of any interaction affects it."""
    table = Table(_as_frame(observed), "observed", _KEYS, model.process.states)
    columns = _state_columns(model, table)
    if "time" not in table.frame and table.path is None and table.frame.index.nlevels == 1:
        table.frame["time"] = table.frame.index
    table.check_unread(
        [*_KEYS, *columns.values()],
        "To add up groups, use read_observations with sum_over=. Call a column of repeats "
        "'outbreak'.",
        _KEYS,
    )
    time = table.times()
    values = np.full((len(time), len(model.process.states)), np.nan)
    for state, column in columns.items():
        values[:, state] = table.numbers(column)
    filled = ~np.isnan(values).all(axis=1)
    table.check_times(time, model.process.continuous, filled)
    if by_node := "node" in table.frame:
        node = table.codes("node", Labels("node", model.nodes), filled)
        whole = 1
        meaning = "Probabilities run from 0 to 1"
    else:
        node = np.zeros(len(time), np.int64)
        whole = len(model.nodes)
        meaning = f"Populations count the {whole} nodes"
    for column in values.T:  # noise may take a value out of range, but not this far
        table.refuse(
            abs(column - whole / 2) > 1.5 * whole,
            f"{{:g}} is far out of range. {meaning}; leave a gap empty.",
            column,
        )
    if whole > 2 and np.allclose(values[filled].sum(axis=1), 1, atol=0.02) and filled.any():
        raise table.error(f"The states add up to 1. {meaning}, so multiply by {whole}.")
    kept = filled & (time > 0)
    if not kept.any():
        raise table.error("Nothing is observed after time 0, so there is nothing to fit.")
    times, moment = np.unique(time[kept], return_inverse=True)
    nodes, node = np.unique(node[kept], return_inverse=True)
    order = np.lexsort((moment, node))
    chosen = [model.nodes[each] for each in nodes] if by_node else []
    return Observations(times, chosen, moment[order], node[order], values[kept][order], whole)


def _as_frame(observed: Any) -> Any:
    """Give a table with a column for each state, or its path."""
    if isinstance(observed, xr.Dataset):
        observed = observed.get("probability", observed.get("population"))
        if observed is None:
            raise ValueError("observed has neither 'probability' nor 'population'. Give one.")
    if isinstance(observed, xr.DataArray):
        dimensions = [name for name in ("time", "node", "state") if name in observed.coords]
        if not {"time", "state", *observed.dims} <= set(dimensions):
            raise ValueError(
                "observed must have the labelled dimensions time and state, and may have node, "
                f"but it has {observed.dims}."
            )
        observed = observed.expand_dims([name for name in dimensions if name not in observed.dims])
        observed = observed.to_series().reset_index(name="value")
    if isinstance(observed, pd.Series):
        return observed.to_frame()
    if isinstance(observed, pd.DataFrame) and "value" in observed:  # facts, one a row
        nodes = observed.get("node", ())
        if "interaction" in observed or not all(map(is_hashable, nodes)):
            raise ValueError(
                "fit_curves takes the states of all nodes or of single ones. Counts of an "
                "interaction, or within a group, are for fit_observations."
            )
        if "state" in observed:
            if observed.shape[1] == 2:  # the times are in the index
                observed = observed.reset_index(names="time")
            keys = list(observed.columns.drop(["state", "value"]))
            repeat = observed.groupby([*keys, "state"], dropna=False).cumcount()
            wide = observed.set_index([repeat, *keys, "state"])["value"].unstack()
            return wide.reset_index(keys).set_index(keys[0], drop=False)
    return observed


def _state_columns(model: Model, table: Table) -> dict[int, Any]:
    """Match columns to states. Row numbers and remarks are passed over; no other number is."""
    states = Labels("state", model.process.states)
    columns = {}
    folded = [str(state).casefold() for state in states.labels]
    for column, cells in table.frame.items():
        if column in _KEYS:
            continue
        state = states.find(column)
        if state < 0 and folded.count(word := str(column).strip().casefold()) == 1:
            state = folded.index(word)
        if state < 0:
            remarks = not any(is_number(str(cell).strip()) for cell in cells)
            if "time" in table.frame and (remarks or state == EMPTY or column == "Unnamed: 0"):
                continue
            raise table.error(
                f"{unknown('state', column, states.labels, 'the columns')} If it holds "
                f"the times, call it 'time', or use read_observations(..., time={column!r}). Drop "
                "any other column of numbers."
            )
        if state in columns:
            raise table.error(f"Two columns hold the state {column!r}. Drop one.")
        columns[state] = column
    return columns
