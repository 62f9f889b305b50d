"""Read what is known about trajectories: states of nodes, counts of nodes and counts of firings."""

from ast import literal_eval
from collections import Counter
from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pandas.api.types import is_hashable, is_list_like

from ..errors import listing
from ..model import Model
from ..model.numbers import snap
from .noise import read_noise
from .table import EMPTY, UNKNOWN, Labels, Table

OUTBREAKS = ["outbreak", "realisation"]

_KEYS = ["time", "node", "state", "interaction", *OUTBREAKS]
_COLUMNS = [*_KEYS, "value", "cumulative", "noise"]


@dataclass(frozen=True, eq=False)
class Facts:
    """The rows about one outbreak that have a value, in the table's order.

    Each array has an entry for each row. Nodes, states and interactions are given by their
    positions in the model, and a state or interaction that is left out is negative.
    """

    model: Model
    table: Table
    rows: NDArray[np.int64]  # where each stands in the table
    time: NDArray[np.float64]
    since: NDArray[np.float64]  # an interaction is counted after this time, up to its own
    nodes: NDArray[np.object_]  # an array of those that are counted: one, a group or all
    state: NDArray[np.int64]
    interaction: NDArray[np.int64]
    value: NDArray[np.float64]
    noise: NDArray[np.object_]  # a Noise, or None if the report is exact
    arguments: NDArray[np.object_]  # a dictionary of the cells that the noise takes
    parameters: Mapping[str, float] = field(default_factory=dict)  # of the noise, for all rows

    def __len__(self) -> int:
        return len(self.time)

    @property
    def noise_names(self) -> set[str]:
        """The arguments of the noise functions, which `with_noise_parameters` can set."""
        return {name for noise in self.noise if noise for name in noise.names}

    @property
    def signature(self) -> Hashable:
        """Equal for two outbreaks of one table if they have the same facts, in any order."""
        columns = self.time, self.since, self.state, self.interaction, self.value, self.noise
        rows = zip(*columns, map(bytes, self.nodes), map(repr, self.arguments), strict=True)
        return frozenset(Counter(rows).items())

    def with_noise_parameters(self, parameters: Mapping[str, float]) -> "Facts":
        """Give the same facts, where each noise function gets the parameters that it names."""
        return replace(self, parameters=parameters)

    def by_row(self, values: NDArray) -> xr.DataArray:
        """Give a number for each row its label in the frame, or its line in the file."""
        labels = self.table.frame.index[self.rows].to_flat_index()
        labels = labels if labels.dtype.kind in "iu" else labels.astype(str)
        return xr.DataArray(values, {"row": labels.to_numpy()}, "row")

    def is_exact(self, row: int) -> bool:
        """Tell whether a row reports the true value."""
        return self.noise[row] is None

    def log_chance(self, row: int, true: NDArray) -> NDArray[np.float64]:
        """Give the logarithm of the chance, or density, of a row's report for each true value."""
        if self.is_exact(row):
            return np.where(true == self.value[row], 0.0, -np.inf)
        given = self.arguments[row] | self.parameters
        with np.errstate(all="ignore"):
            logs = self.noise[row].log_chance(self.value[row], true, len(self.nodes[row]), given)
        for wrong in true[~(logs < np.inf)][:1]:
            raise self.error(
                row,
                f"noise gives no distribution for the true value {wrong}. Check its parameters.",
            )
        return logs

    def error(self, row: int | None, cause: str) -> ValueError:
        """Make the error for one row, or for the whole table."""
        return self.table.error(cause, None if row is None else self.rows[row])

    def describe(self, row: int) -> str:
        """Put a row into words."""
        process = self.model.process
        time = self.time[row]
        value = self.value[row]
        nodes = self.nodes[row]
        if self.interaction[row] >= 0:
            name = list(process.values)[self.interaction[row]]
            return f"{name!r} fires {value:g} times between times {self.since[row]:g} and {time:g}"
        state = f"{process.states[self.state[row]]!r} at time {time:g}"
        if len(nodes) == len(self.model.nodes):
            return f"{value:g} nodes are {state}"
        names = listing(self.model.nodes[node] for node in nodes)
        if len(nodes) > 1:
            return f"{value:g} of the nodes {names} are {state}"
        if value in (0, 1):
            return f"node {names} {'is' if value else 'is not'} {state}"
        return f"node {names} is {state} with chance {value:g}"


def read_facts(model: Model, data: Any, name: str, noise: Any = None) -> Facts:
    """Check a table about a single outbreak."""
    facts, *others = read_outbreaks(model, data, name, noise)
    if others:
        raise facts.error(
            None,
            "The column 'outbreak' or 'realisation' tells several outbreaks apart, and condition "
            "takes one. Give the rows of one at a time; fit_observations takes them all.",
        )
    return facts


def read_outbreaks(model: Model, data: Any, name: str, noise: Any = None) -> list[Facts]:
    """Check the table ``"observed"`` or ``"averages"``, and give the facts of each outbreak.

    None is a table with no rows, about one outbreak.
    """
    rows = pd.DataFrame(columns=_COLUMNS) if data is None else data
    table = Table(rows, name, _COLUMNS)
    frame = table.frame
    if "state" not in frame and "interaction" not in frame:
        raise table.error(
            f"There is no column 'state' or 'interaction', only {listing(frame)}. Give one "
            "fact a row, with a time, a state and a value, or use read_observations."
        )
    time = table.times()
    time = model.sites.rounded_up(time) if model.process.continuous else snap(time)
    state = _positions(table, "state", model.process.states)
    interaction = _positions(table, "interaction", model.process.values)
    nodes, single = _nodes(table, model)
    sizes = np.array(list(map(len, nodes)))
    fired = interaction >= 0
    named = fired | (state >= 0)

    value = snap(table.numbers("value"))
    total = snap(table.numbers("cumulative"))
    if "value" not in frame:
        value[single & named] = 1
        if "cumulative" not in frame:
            table.refuse(named & ~single, "There is no column 'value' to hold this row's count.")
    elif single.any() and np.isnan(value[single]).all():
        table.warn("No row about a node has a value, so all are left out. Write 1 or 0.")
    reported = ~np.isnan(value) | ~np.isnan(total)
    used = named | reported
    table.check_times(time, model.process.continuous, used)
    table.refuse(used & (fired == (state >= 0)), "Name either a state or an interaction.")
    table.refuse(
        fired & (sizes < len(model.nodes)),
        "An interaction is counted over all nodes. Leave 'node' empty, and add up the groups, as "
        "sum_over= does in read_observations.",
    )

    kinds = np.select([fired, single], ["interaction", "node"], "state")
    noises, arguments = read_noise(table, noise, kinds, reported)
    outbreak, _ = table.runs(OUTBREAKS, time, used)
    table.check_unread(
        [*_COLUMNS, *set().union(*arguments)],
        f"Facts have {listing(_COLUMNS)}. For other tables there is read_observations.",
        keys=_KEYS,
    )
    since, value = _periods(table, outbreak, interaction, time, value, total)
    known = ~np.isnan(value)

    # A report with noise can be any number. An average need not be whole.
    exact = known & pd.isna(noises)
    most = np.where(fired, np.inf, sizes)
    mend = " If it is a noisy report, give noise=." if name == "observed" else ""
    table.refuse(np.isinf(value), "The value must be finite.")
    table.refuse(
        exact & ((value < 0) | (value > most)),
        "The value {:g} is out of reach: it cannot be negative, and the most is {:.0f}." + mend,
        value,
        most,
    )
    if name == "observed":
        table.refuse(exact & (value % 1 > 0), "{:g} is no whole number." + mend, value)
    else:
        table.refuse(known & ~exact, "An average has no noise. Drop the column 'noise'.")
    table.refuse(
        known & fired & (time == 0) & (value != 0),
        "Nothing has fired by time 0. Start the clock earlier, or put these in initial.",
    )
    if data is not None and not known.any():
        raise table.error("No row has a value, so nothing is known.")

    columns: Any = time, since, nodes, state, interaction, value, noises, arguments
    groups = [np.flatnonzero(known & (outbreak == each)) for each in np.unique(outbreak[known])]
    return [
        Facts(model, table, rows, *(column[rows] for column in columns))
        for rows in groups or [np.arange(0)]
    ]


def _positions(table: Table, column: str, known: Any) -> NDArray[np.int64]:
    table.refuse(
        ~table.cells(column).map(is_hashable).astype(bool), f"Name one {column} in each row."
    )
    return table.codes(column, Labels(column, known), optional=True)


def _nodes(table: Table, model: Model) -> tuple[NDArray[np.object_], NDArray[np.bool_]]:
    """Give the nodes that each row counts, and mark the rows that name a single node."""
    labels = Labels("node", model.nodes)
    nodes = np.empty(len(table.frame), object)
    nodes.fill(np.arange(len(model.nodes)))
    single = np.zeros(len(nodes), bool)
    for row, cell in enumerate(table.cells("node")):
        # A tuple is a node if the network has such a label, and otherwise a group.
        found = labels.find(cell) if is_hashable(cell) else UNKNOWN
        if found == EMPTY:
            continue
        if found == UNKNOWN and str(cell).startswith("["):
            with suppress(ValueError, SyntaxError):  # a list as pandas writes it to a file
                cell = literal_eval(cell)
        single[row] = found >= 0 or not is_list_like(cell)
        members = [cell] if single[row] else list(cell)
        nodes[row] = places = np.array(list(map(labels.find, members)))
        if (places < 0).any():
            raise table.error(labels.complaint(members[places.argmin()], "node"), row)
        if not 0 < len(members) == len(set(places)):
            raise table.error(
                "List each node of a group once, and give no mask or empty list.", row
            )
    return nodes, single


def _periods(
    table: Table,
    outbreak: NDArray[np.int64],
    interaction: NDArray[np.int64],
    time: NDArray[np.float64],
    value: NDArray[np.float64],
    total: NDArray[np.float64],
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Give the time since which each row counts, and the values with running totals as counts.

    An interaction is counted since its last row in the same outbreak. A row without a value ends
    a period too, but a missing total does not.
    """
    fired = interaction >= 0
    summed = ~np.isnan(total)
    rows = pd.DataFrame({"time": time, "total": total})
    series = [pd.Series(outbreak), pd.Series(interaction)]
    cumulative = rows["total"].groupby(series).transform("count") > 0
    table.refuse(
        np.where(fired, cumulative & ~np.isnan(value), summed),
        "'cumulative' is for an interaction, in place of 'value'. Keep each to one column.",
    )
    ends = rows[fired & (summed | ~cumulative)].sort_values("time", kind="stable")
    earlier, counted = ends.groupby(series).shift().reindex(rows.index).to_numpy().T
    table.refuse(
        earlier == time,
        "Another row counts this interaction up to the same time. Add them up, or tell separate "
        "outbreaks apart by a column 'outbreak'.",
    )
    rise = snap(total - np.nan_to_num(counted))
    table.refuse(
        rise < 0,
        "A cumulative count cannot fall. If it was revised, empty the earlier totals that exceed "
        "it, as read_observations(..., cumulative=True, revised=True) does.",
    )
    since = np.where(fired, np.nan_to_num(earlier), time)
    return since, np.where(summed & (time > 0), rise, value)  # a total at time 0 only starts it
