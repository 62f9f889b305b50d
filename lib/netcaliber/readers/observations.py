"""Turn a table as it was published, with a column for each quantity, into facts."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from .reading import check_switches
from .table import Labels, Table
from .values import is_blank

_ALL_GROUPS = re.compile(r"\s*(all|total|overall|both)\b", re.IGNORECASE)
_SERIES = ["outbreak", "node"]  # the rows that agree in these follow one another in time


def read_observations(
    source: Any,
    *,
    time: Hashable,
    states: Mapping[Hashable, Hashable] | None = None,
    interactions: Mapping[str, Hashable] | None = None,
    cumulative: bool = False,
    revised: bool = False,
    start: Any = None,
    outbreak: Hashable = None,
    node: Hashable = None,
    members: Mapping[Hashable, Iterable[Hashable]] | None = None,
    sum_over: str | Sequence[Hashable] = (),
    keep: str | Sequence[Hashable] = (),
    dayfirst: bool | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    part: str | int | None = None,
) -> pd.DataFrame:
    """Turn a table of counts, as it was published, into facts.

    You name the columns, and nothing is guessed. An empty cell is a missing report.

    Parameters
    ----------
    source : path or DataFrame
    time : str
        The column of times or dates. Dates count in days.
    states : mapping, optional
        ``{state: column}``, where the column counts the nodes that are in the state.
    interactions : mapping, optional
        ``{interaction: column}``, where the column counts its firings since the row before, as
        daily new cases do.
    cumulative : bool
        The columns of `interactions` hold running totals.
    revised : bool
        Accept a total that falls, or a negative count, as a correction. The earlier totals that
        exceed it are dropped, so that their periods merge into one.
    start : date, number or str, optional
        Time 0, when the model's initial state holds, or the column that gives it for each
        outbreak. What came before it is left out. With dates, the default is the earliest.
    outbreak : str, optional
        The column that tells independent outbreaks apart.
    node : str, optional
        The column that names the node that a row is about, or with `members` its group.
    members : mapping, optional
        ``{group: nodes}``. A state is then counted among those nodes.
    sum_over : str or list, optional
        Columns, such as age groups, whose rows are added up. A sum that lacks a part is missing.
    keep : str or list, optional
        Columns of numbers to pass on to a noise function that names them, such as ``tests``.
        They are added up with the counts.
    dayfirst : bool, optional
        Whether 01/03/2024 is in March, where the dates do not show it.
    separator, decimal, encoding, part
        As for `read_network`.

    Returns
    -------
    pandas.DataFrame
        One fact a row, for `condition`, `fit_observations`, `plot.populations` and, if all are
        about states, `fit_curves`.

    Examples
    --------
    >>> import pandas as pd
    >>> import netcaliber as nc
    >>> dates = ["2 Mar 2024", "2 Mar 2024", "3 Mar 2024", "3 Mar 2024"]
    >>> table = pd.DataFrame({"date": dates, "age": ["child", "adult"] * 2, "new": [1, 0, 4, 2]})
    >>> cases = {"infection": "new"}
    >>> options = {"time": "date", "start": "1 Mar 2024", "sum_over": "age"}
    >>> nc.read_observations(table, interactions=cases, **options)
       time  value interaction
    0   1.0    1.0   infection
    1   2.0    6.0   infection
    """
    check_switches(cumulative=cumulative, revised=revised)
    quantities = _quantities(state=states, interaction=interactions)
    sum_over = sum_over if is_list_like(sum_over) else [sum_over]
    keep = keep if is_list_like(keep) else [keep]
    if is_list_like(start):
        raise TypeError("start is one date or number, or the column that holds each outbreak's.")
    if members is not None and node is None:
        raise TypeError("members= needs node=, the column that names each row's group.")
    counted = [column for _, _, column in quantities]
    if isinstance(source, pd.DataFrame):
        source = source.reset_index([n for n in source.index.names if n and n not in source])
    table = Table(
        source,
        "source",
        headings=[],
        expected=[time, *counted],
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        part=part,
        dayfirst=dayfirst,
    )
    numbers = pd.DataFrame({name: table.numbers(table.column(name)) for name in [*counted, *keep]})
    filled = numbers.notna().any(axis=1)

    # What each row is about. Without a column for it, all rows have one outbreak and one node.
    named = {"outbreak": outbreak, "node": node, "time": time}
    columns = {key: table.column(name) for key, name in named.items() if name is not None}
    keys = pd.DataFrame(0, numbers.index, list(named))
    for key, column in columns.items():
        keys[key] = table.times(column, start) if key == "time" else table.frame[column].array
        table.refuse(
            filled & keys[key].map(is_blank), f"The {key} is missing. Fill it in, or drop the row."
        )
    if outbreak is not None and table.origin:
        raise table.error(
            "Give time 0 in start=: one date, or a column with the date of each outbreak."
        )
    if not filled[keys["time"] >= 0].any():
        raise table.error("Nothing is observed from time 0 on. Check the columns, and start=.")

    parts = list(map(table.column, sum_over))
    apart = [*columns.values(), *parts]
    table.check_unread(
        [*apart, *map(table.column, numbers), start],
        "Name a column that tells rows apart in outbreak=, node= or sum_over=, and one that the "
        "noise needs in keep=.",
        apart,
    )
    sums = _add_up(table, keys, parts, numbers)
    rows = keys.dropna(subset="time").drop_duplicates().sort_values("time")
    pieces = []
    for kind, name, column in quantities:
        piece = rows.join(sums[list(keep)]).assign(value=sums[column], **{kind: name})
        for _, series in piece.groupby(_SERIES):
            if kind == "interaction":
                series = _counts(table, series, cumulative, revised)
            pieces.append(series[series["time"] >= 0])
    facts = pd.concat(pieces).drop(columns=named.keys() - columns)
    if members is not None:
        groups = table.codes(columns["node"], Labels("group", members), filled)
        facts["node"] = pd.Series(map(list, members.values()))[groups[facts.index]].array
    return facts.reset_index(drop=True)


def _quantities(**kinds: Any) -> list[tuple[str, Hashable, Hashable]]:
    """List what is counted: "state" or "interaction", its name, and its column."""
    given = {kind: columns for kind, columns in kinds.items() if columns}
    if not given or not all(isinstance(columns, Mapping) for columns in given.values()):
        raise TypeError(
            "Say what the columns count, as in states={'I': 'in_bed'} or "
            "interactions={'infection': 'new_cases'}."
        )
    return [(kind, name, column) for kind in given for name, column in given[kind].items()]


def _add_up(table: Table, keys: pd.DataFrame, parts: list, numbers: pd.DataFrame) -> pd.DataFrame:
    """Give each row the sum of those that differ from it only in the columns `parts`."""
    labelled = keys.copy()
    for number, column in enumerate(parts):
        labelled[number] = table.text(column).to_numpy()
        table.refuse(
            labelled[number].str.match(_ALL_GROUPS),
            "This row is a total of the others, so it would count twice. Keep only one kind.",
        )
    table.refuse(
        labelled.duplicated() & keys["time"].notna(),
        "This time comes twice. Keep one row, or add them up.",
    )
    groups = numbers.groupby([keys[key] for key in keys])
    present = groups.transform("size")
    expected = present.groupby([keys[key] for key in _SERIES]).transform("max")
    if (present < expected).any():
        table.warn(
            "Some times lack a row for one of the groups, so their sums are missing. Where a "
            "group had no cases, give it a row with 0."
        )
    return groups.transform("sum").where(groups.transform("count").eq(expected, axis=0))


def _counts(table: Table, series: pd.DataFrame, cumulative: bool, revised: bool) -> pd.DataFrame:
    """Give the count of an interaction in each period, from its rows in order of time."""
    periods = np.diff(series["time"][series["time"] > 0], prepend=0).round(6)
    if cumulative:
        series = series.dropna(subset="value")
    elif len(set(periods)) > 1:
        table.warn(
            "Each count covers the time since the row before it, or since time 0, which is from "
            f"{periods.min():g} to {periods.max():g}. Where a report is missing, add an empty row."
        )
    totals = series["value"] if cumulative else series["value"].fillna(0).cumsum()
    gaps = series["value"].isna().cumsum()
    if revised:
        series = series[totals <= totals[::-1].cummin()[::-1]]
    counts = _rises(totals[series.index]).mask(_rises(gaps[series.index]) > 0)
    early = (series["time"].shift() < 0) | (series["time"] <= 0)
    if (counts[early] > 0).any():
        table.warn("The counts up to time 0 are left out. To use them, give an earlier start=.")
    counts = counts.mask(early)
    if (counts < 0).any():
        raise table.error(
            "The total falls here. If that corrects earlier rows, give revised=True.",
            (counts < 0).idxmax(),
        )
    return series.assign(value=counts)


def _rises(totals: pd.Series) -> pd.Series:
    return totals - totals.shift(fill_value=0)
