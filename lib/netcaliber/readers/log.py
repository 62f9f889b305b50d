"""Check a log of changes, and put it in order as arrays of indices."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import listing
from ..model import Model
from ..model.numbers import check_whole
from ..model.sites import ABSENT
from .reading import check_span
from .table import EMPTY, Labels, Table
from .values import is_blank

SITE = ("source", "target", "third")
COLUMNS = ("realisation", "time", "node", "before", "after", "interaction", *SITE)

FORCED = -5  # in place of an interaction: the row is one of the model's interventions

Indices = NDArray[np.int64]


class Log(NamedTuple):
    """Rows in order of realisation and time. EMPTY stands for what a row does not say."""

    time: NDArray[np.float64]
    node: Indices
    before: Indices
    after: Indices
    interaction: Indices
    site: Indices  # three columns; ABSENT where the site is known to have fewer nodes
    events: Indices  # the first row of each event, then the number of rows
    forced: Indices  # by event: where its interventions begin, which come last
    runs: Indices  # the first event of each realisation, then the number of events
    repeats: NDArray[np.float64]  # how many realisations each stands for
    origin: Indices  # each row's position in the user's table


def check_until(until: Any, continuous: bool) -> float:
    """Return the end of the observation as a float."""
    check_span(until, "until must be the time at which watching stopped, a number above 0")
    if not continuous and (until % 1 or until > 2**53):
        raise ValueError(f"This process runs in whole steps, up to 2**53, not until={until!r}.")
    return float(until)


def read_log(model: Model, table: Table, until: float, realisations: Any) -> Log:
    """Check all that can be checked without replaying the log."""
    rows, names = _read_rows(model, table, until)
    repeats = np.ones(len(names))
    if silent := _count_realisations(model, table, rows, names, realisations, until) - len(names):
        repeats = np.append(repeats, silent)  # one stands for all in which nothing changed
    settings = _settings(model, until)
    kept = ~_overwritten(model, rows, settings)
    _check_starts(model, table, rows, kept & (rows["time"] == 0), len(repeats))

    settings = settings.merge(pd.DataFrame({"run": range(len(repeats))}), how="cross")
    rows = pd.concat([rows[kept], settings.reindex(columns=rows.columns, fill_value=EMPTY)])
    rows = rows.iloc[np.lexsort((rows["time"], rows["run"]))]
    for column in SITE[1:]:
        if column in table.frame:
            rows.loc[(rows["source"] >= 0) & (rows[column] == EMPTY), column] = ABSENT

    seen = (rows["interaction"] != FORCED).to_numpy()
    events = np.flatnonzero(np.append(_opens_event(model, table, rows, seen), True))
    return Log(
        **{column: np.array(rows[column]) for column in COLUMNS[1:6]},
        site=np.array(rows[list(SITE)], order="C"),
        events=events,
        forced=events[:-1] + np.add.reduceat(seen, events[:-1]),
        runs=np.searchsorted(rows["run"].iloc[events[:-1]], range(len(repeats) + 1)),
        repeats=repeats,
        origin=np.array(rows.index),
    )


def _read_rows(model: Model, table: Table, until: float) -> tuple[pd.DataFrame, pd.Index]:
    """Give each row's time, labels and "run" as numbers, and the names of the realisations."""
    table.require("time", "node", "after")
    table.check_unread(
        COLUMNS,
        f"A log has {listing(COLUMNS)}; call a column that tells runs apart 'realisation'.",
        keys=["realisation", "time", "node", "after"],
    )
    time = table.times()
    if table.origin:  # a row with only a date says when time 0 was
        said = (time != 0) | ~table.frame[["node", "after"]].map(is_blank).all(axis=1).to_numpy()
        table.frame = table.frame[said]
        time = time[said]
    run, names = table.runs(["realisation"], time)
    table.check_times(time, model.process.continuous)
    table.refuse(
        time > until,
        f"The time {{:.15g}} is after until={until:.15g}. Give the time at which watching stopped, "
        "or drop the later rows.",
        time,
    )

    nodes = Labels("node", model.nodes)
    states = Labels("state", model.process.states)
    interactions = Labels("interaction", model.process.values)
    rows = pd.DataFrame({"run": run, "time": time})
    labels = {"before": states, "after": states, "interaction": interactions}
    for column in COLUMNS[2:]:
        optional = column not in ("node", "after")
        rows[column] = table.codes(column, labels.get(column, nodes), optional=optional)
    return rows, names


def _settings(model: Model, until: float) -> pd.DataFrame:
    """Give a row for each state that the model's interventions set."""
    rows = [
        (time, node, after, FORCED)
        for epoch, (nodes, new) in model.chain.maps.items()
        if (time := model.sites.starts[epoch]) <= until
        for node, after in zip(nodes, new[:, 0], strict=True)
    ]
    types = {"time": float, "node": np.int64, "after": np.int64, "interaction": np.int64}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _overwritten(model: Model, rows: pd.DataFrame, settings: pd.DataFrame) -> pd.Series:
    """Mark the rows that the model's interventions replace, so that a log may have them or not.

    In discrete time, the row of a step may look just like that of the intervention at its end.
    Whatever that step did to a node that is then set therefore counts as unseen.
    """
    set_to = rows[["time", "node"]].merge(settings, how="left")["after"]
    uncaused = (rows["interaction"] == EMPTY) & (rows["source"] == EMPTY)
    unseen = (rows["time"] == 0) | (not model.process.continuous)
    return (unseen & set_to.notna()) | (uncaused & (set_to == rows["after"]))


def _count_realisations(
    model: Model, table: Table, rows: pd.DataFrame, names: pd.Index, given: Any, until: float
) -> int:
    """Count the realisations, including those that left no row."""
    shown = len(names)
    least = max(shown, 1)
    if given is not None:
        return check_whole(given, "realisations", least)
    if _uncertain(model).any() and not _set_at_first(model).any():  # then each one has rows
        return least
    # pandas hands attrs on to a part of a log, which may or may not cover every realisation.
    stated = table.frame.attrs.get("realisations", 0)
    if stated >= least and table.frame.attrs.get("shown", shown) == shown:
        return int(stated)
    mend = "Say how many were watched with realisations=, counting those in which nothing changed."
    numbers = pd.to_numeric(list(names), errors="coerce")
    if shown and not (numbers % 1).any() and np.ptp(numbers) >= shown:
        raise table.error(
            f"The realisations are numbered from {min(numbers):.0f} to {max(numbers):.0f}, but "
            f"only {shown} have rows. {mend}"
        )
    # If first changes come steadily, a share exp(-until / wait) of all realisations has none.
    wait = rows.groupby("run")["time"].min().mean()
    if stated:
        table.warn(
            f"This log was made with {stated} realisations and has been changed since. Only the "
            f"{least} that it shows are counted. {mend}"
        )
    elif until < wait * math.log(least):
        table.warn(
            f"Some of the {shown} realisations first change so late that others probably never "
            f"did. Those leave no rows, and without them the estimates are too high. {mend}"
        )
    return least


def _uncertain(model: Model) -> NDArray[np.bool_]:
    """Mark the nodes whose initial state is left to chance."""
    return np.count_nonzero(model.initial, axis=1) > 1


def _set_at_first(model: Model) -> NDArray[np.bool_]:
    """Mark the nodes whose state an intervention sets at time 0."""
    return np.isin(range(len(model.nodes)), model.chain.maps.get(0, [[]])[0])


def _check_starts(
    model: Model, table: Table, rows: pd.DataFrame, starting: pd.Series, runs: int
) -> None:
    """Demand one possible initial state for each uncertain node in each realisation."""
    run, node, before, after = rows[["run", "node", "before", "after"]].to_numpy().T
    if model.process.continuous:
        mend = "If times are rounded, round them up."
    else:
        mend = "Count time from the start; the first step has time 1."
    table.refuse(
        starting & (before >= 0) & (before != after),
        "Nothing can change at time 0: a row there only gives a node's initial state, in 'after'. "
        + mend,
    )
    names = table.frame["node"].tolist()
    table.refuse(
        starting & rows.assign(starting=starting).duplicated(["starting", "run", "node"]),
        "Node {!r} is given a second initial state.",
        names,
    )
    table.refuse(
        starting & (model.initial[node, after] == 0),
        "Node {!r} cannot start in {!r}: the model's initial state rules it out. A change needs a "
        f"later time. {mend}",
        names,
        table.frame["after"].tolist(),
    )
    seeds = model.chain.seeds
    if seeds is None:
        needed = _uncertain(model) & ~_set_at_first(model)
        wrong = np.bincount(run, starting & needed[node], runs) < needed.sum()
        needed[node[starting & (run == wrong.argmax())]] = False
        cause = (
            f"The model leaves the initial state of node {model.nodes[needed.argmax()]!r} to "
            "chance, and a realisation does not give it. Add a row at time 0 with the state in "
            "'after', or give the model a definite initial state."
        )
    else:  # the nodes left out are in the first state, and those that are set may be in any
        lacking = np.tile(seeds, (runs, 1))
        np.subtract.at(lacking, (run[starting], after[starting]), 1)
        lacking = lacking[:, 1:]
        wrong = (lacking < 0).any(axis=1) | (lacking.sum(axis=1) > _set_at_first(model).sum())
        counts = dict(zip(model.process.states, seeds.tolist(), strict=True))
        cause = (
            f"The model starts at random with the counts {counts}, and the rows at time 0 of a "
            "realisation do not. Give one for each node that does not start in the first state."
        )
    if wrong.any():  # perhaps only in a realisation without rows
        raise table.error(cause, min(np.flatnonzero(wrong[run]), default=None))


def _opens_event(
    model: Model, table: Table, rows: pd.DataFrame, seen: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Mark the first row of each event. The rows of one time make one, but for those at time 0."""
    changes = rows.diff() != 0
    first = np.array(changes["run"] | changes["time"] | (rows["time"] == 0))
    if not model.process.continuous:
        return first
    first[1:] |= seen[:-1] & ~seen[1:]
    # Only rounding can give two events one time, but one event may change two nodes.
    tied = ~first & seen
    tables = model.chain.cells.values()
    if any(((cells.before != cells.after).sum(axis=1) > 1).any() for cells in tables):
        tied &= changes[["interaction", *SITE]].to_numpy().any(axis=1)
    if tied.any():
        table.warn(
            f"{tied.sum():,} of the events share their time with the one before, so the times "
            "seem rounded. They are taken as exact, in the order listed. For coarse times, such "
            "as days, use fit_curves."
        )
    return first | tied
