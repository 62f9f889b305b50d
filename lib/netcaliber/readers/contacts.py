"""Read a list of timed contacts as a network that changes."""

import math
import re
from collections.abc import Sequence
from itertools import cycle, filterfalse

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import listing
from ..model.numbers import ranks
from .cells import split
from .columns import (
    ends_lie_elsewhere,
    filled,
    kinship,
    may_hold_nodes,
    named_ends,
    names_time,
    note_unread,
    pick,
    plain,
    rises,
)
from .graphs import MOST_EDGES, SIDES, number_nodes
from .header import Header, konect_kind, read_rows, stated_direction
from .nodes import add_attributes
from .reading import File, FilePath, check_limit, check_span, fault, note, reading, refuse
from .text import read_text
from .values import is_date, names_dates, read_times

MOST_WINDOWS = 500_000
_DIGITS = 6  # of a window; decimal times such as 0.3 are not exact in binary
_END = re.compile(r"(t|time|date)?(end|stop)(time|date)?(stamp)?(utc|m?s)?|terminus")
_PAIR = ["source", "target"]
_LONGER = "Give a longer resolution=."


def read_contacts(
    path: FilePath,
    *,
    resolution: float | None = None,
    unit: float = 1,
    duration: float | None = None,
    directed: bool | None = None,
    columns: Sequence[str | int] | None = None,
    header: Header = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    nodes: FilePath | pd.DataFrame | None = None,
    part: str | int | None = None,
    end: str | int | bool | None = None,
    dayfirst: bool | None = None,
) -> list[tuple[float, nx.Graph]]:
    """Read rows ``t i j`` as a changing network, for `Model`.

    Time 0 is the start of the first contact. Time is cut into windows, and an edge's "weight" is
    the share of its window that the pair spent in contact. With ``weight="weight"`` in `Model`, a
    rate thus gives the same exposure at any resolution.

    Parameters
    ----------
    path : str or path
        A local file. Times are numbers, or dates, which count in seconds.
    resolution : float, optional
        The length of a window, in the file's time. By default, `duration`.
    unit : float
        The model's unit of time, or its step, in the file's time. For a file in seconds, 3600
        makes rates per hour. In discrete time, `resolution` must be a multiple of it.
    duration : float, optional
        How long a contact lasts if no later end is given, in the file's time. By default, the
        spacing of the times.
    directed : bool, optional
        Whether a contact acts from i to j alone. By default it does not, unless a comment says so.
    columns : three of str or int, optional
        The columns of t, i and j, by name or counted from 0.
    header, separator, decimal, encoding, nodes, part : optional
        As for `read_network`.
    end : str, int or False, optional
        The column of the times at which contacts end. By default, one with a name such as "end"
        or "end_time". False reads none.
    dayfirst : bool, optional
        Whether 01/03/2024 is in March. It is needed only if both orders fit every date.

    Returns
    -------
    list of (time, graph)
        The first graph holds every node, and the notes in ``graph["notes"]``. Spans without
        contacts are empty graphs, and so is the last, which starts as the last window ends.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import netcaliber as nc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "ward.txt")
    ...     _ = path.write_text("t i j\\n20 1 2\\n40 1 2\\n140 2 3\\n")
    ...     ward = nc.read_contacts(path, resolution=60, unit=60, duration=20, directed=False)
    >>> for minute, graph in ward:
    ...     print(minute, [(i, j, round(w, 2)) for i, j, w in graph.edges(data="weight")])
    0 [(1, 2, 0.67)]
    1 []
    2 [(2, 3, 0.33)]
    3 []
    """
    for name, span in {"unit": unit, "resolution": resolution, "duration": duration}.items():
        if span is not None or name == "unit":
            check_span(span, f"{name} must be a number above 0, in the file's time")
    file = File(path, separator, decimal, encoding, part, dayfirst, directed)
    with reading(file):
        table = _with_clock(read_rows(split(read_text()), header, columns, 3))
        start, *pair = pick(table, columns, 3) if columns else _find_columns(table)
        ends = filled(table, [start, *pair], "a time and two nodes")[:, 1:]
        labels, ends = number_nodes([], SIDES + ends if konect_kind() == "bip" else ends)
        if end is None:
            end = next(filter(_names_end, table.columns.drop([start, *pair])), False)
            if end:
                note(f"Contacts last until the time in {end!r}; end=False leaves it unread.")
        clocks = [start] if end is False else pick(table, [start, end], 2)
        # A date and a time of day have become the same text.
        read = [name for name in table for clock in clocks if table[name].equals(table[clock])]
        note_unread(
            table,
            read + pair,
            "Every row counts as one contact. For contacts of different lengths, give the times "
            "at which they end (the start plus any duration) in a column, and name it in end=.",
        )

        times = _times(table[clocks], max(unit, resolution or 0, duration or 0))
        if duration is None:
            duration = _spacing(times)
            note(
                f"A contact without a later end was taken to last {duration:g}, the spacing of "
                "the times; duration= sets it, and resolution= the length of a window."
            )
        if (directed := stated_direction()) is None:
            note("Contacts were taken to act both ways; directed=True or False says which.")
        resolution = resolution or duration
        starts = times[0]
        stops = np.where(times[-1] > starts, times[-1], starts + duration)
        pairs = ends if directed else np.sort(ends)
        shares, merged = _shares(pairs, starts / resolution, stops / resolution)
        kind = nx.DiGraph if directed else nx.Graph
        timeline = _timeline(shares, labels, resolution / unit, kind)
        _, first = timeline[0]
        if nodes is not None:
            add_attributes(first, nodes)
    first.graph.update(
        notes="\n".join(file.notes),
        merged=merged,
        origin=table[start].iloc[starts.argmin()],
        resolution=resolution,
        duration=duration,
        unit=unit,
    )
    return timeline


def _names_end(name: object) -> bool:
    return bool(_END.fullmatch(plain(name)))


def _with_clock(table: pd.DataFrame) -> pd.DataFrame:
    """Join each column of times of day with that of its dates, and write the result in both."""
    first = table.iloc[0]
    days = first.index[first.map(is_date) & ~first.str.contains(":")]
    clocks = first.index[first.str.fullmatch(r"\d\d?:\d\d[\d:.]*")]
    joined = table.copy()
    if len(days) in (1, len(clocks)):
        # Backwards, so that a date which serves a start and an end is left with the start.
        for day, clock in zip(cycle(reversed(days)), reversed(clocks)):
            joined[day] = joined[clock] = table[day] + " " + table[clock]
    return joined


def _find_columns(table: pd.DataFrame) -> list:
    """Find the columns of t, i and j: by their names, or else by their order and their labels."""
    names = list(table)
    if konect_kind() and len(names) == 4:
        return [names[3], *names[:2]]
    if len(names) < 3:
        return [*names, "j", "t"][:3]  # to be refused for its first row
    timed = [name for name, cell in table.iloc[0].items() if names_time(name) or is_date(cell)]
    pair = [names[place] for place in named_ends(names) or ()]
    rest = [name for name in may_hold_nodes(table) if name not in pair]
    if len(names) > 3 and (pair or plain(names[0]) in ("start", "begin", "onset")):
        rest = list(filterfalse(_names_end, rest))  # elsewhere, "start" and "end" can be nodes
    timed = list(filterfalse(_names_end, timed)) or timed
    sure = timed and pair
    if len(timed) > 1:  # such as a day and a time stamp, of which one must tell all moments apart
        moments = len(table[timed].drop_duplicates())
        timed = [name for name in timed if table[name].nunique() == moments][:1]
    elif not timed:
        if not pair and len(rest) > 2 and _may_end_in_time(table[rest]):
            raise fault(
                "The first two columns share their values, so the rows may be 'i j t' rather than "
                "'t i j'. Give the places of t, i and j: columns=(2, 0, 1) or columns=(0, 1, 2).",
                table.index[0],
            )
        timed = rest[:1]
        rest = rest[1:]
    chosen = timed + (pair or rest[:2])
    if len(chosen) < 3 or (
        not pair and not kinship(table[rest], 0) and ends_lie_elsewhere(table[rest])
    ):
        raise fault(
            f"Which of the columns {listing(names)} hold t, i and j? Name them in that order "
            "with columns=, and any column of end times with end=."
        )
    if not sure:
        note(f"The columns {listing(chosen)} were taken as t, i and j; columns= names others.")
    return chosen


def _may_end_in_time(table: pd.DataFrame) -> bool:
    """Tell whether the first two columns look as much like nodes as the second and third do."""
    before = kinship(table, 0)
    after = kinship(table, 1)
    first, second, third = map(set, table.iloc[:, :3].to_numpy().T)
    if not rises(table.iloc[:, 0]):
        return (before > 0 and before >= after) or (rises(table.iloc[:, 2]) and len(third) > 2)
    # Sorted steps meet small labels by chance, but go beyond them.
    return 2 * before > after and len(first - second - third) < len(first & second)


def _times(clocks: pd.DataFrame, longest: float) -> NDArray[np.float64]:
    """Give a row of starts, and one of ends if there are any, counted from the first contact.

    `longest` is the longest span that the user has given in the file's time.
    """
    # Starts and ends are read as one column, so that they agree on the order of day and month.
    stamps = pd.concat(map(clocks.get, clocks)).rename(clocks.columns[0])
    times, dated = read_times(stamps)
    in_days = not dated and names_dates(stamps.name) and "timestamp" not in plain(stamps.name)
    if in_days and 10_000 < times.min() <= times.max() < 100_000:
        serial = (
            f"{stamps.name!r} holds numbers such as {stamps.iloc[0]}, as a spreadsheet counts "
            "days, so give unit, resolution and duration in days: unit=1 makes rates per day."
        )
        if longest >= 3600:  # an hour in seconds, but ten years in days
            raise fault(f"{serial} If they are seconds, call the column 'time'.")
        note(serial)
    refuse(stamps[~np.isfinite(times)], "{} is not a time.")
    # Differences of large stamps carry their round-off, which is cut off here.
    digits = 15 - math.ceil(math.log10(abs(times).max() or 1))
    times = np.round(times - times.min(), digits).reshape(-1, len(clocks))
    refuse(
        clocks[times[-1] < times[0]],
        f"This contact ends before it starts. If {clocks.columns[-1]!r} does not hold the ends, "
        "give end=False.",
    )
    return times


def _spacing(times: NDArray[np.float64]) -> float:
    """Give the longest tick on which all whole times fall, or else the smallest gap."""
    gaps = np.diff(np.unique(times))
    if (gaps % 1).any() or times.max() > 2**53:
        return float(f"{gaps.min():.9g}")
    return math.gcd(*map(int, gaps)) or 1


def _shares(pairs: NDArray, start: NDArray, end: NDArray) -> tuple[pd.Series, int]:
    """From times counted in windows, give each pair's share of each, and count the overlaps."""
    contacts = pd.DataFrame(pairs, columns=_PAIR).assign(start=start, end=end)
    contacts = contacts.sort_values("start")
    by_pair = contacts.groupby(_PAIR)
    start = contacts["start"].to_numpy()
    # Where contacts overlap, each stands for the time until the next begins.
    latest = by_pair["end"].cummax().to_numpy()
    end = np.fmin(latest, by_pair["start"].shift(-1).to_numpy())
    overlaps = int((latest - end > (latest - start) / 10**_DIGITS).sum())
    if overlaps:
        note(f"Contacts that overlap another of the same pair ({overlaps:,}) were merged.")

    first = np.floor(start.round(_DIGITS))
    spans = np.maximum(np.ceil(end.round(_DIGITS)) - first, 1)
    check_limit(spans.sum(), MOST_EDGES, "edges over all windows", _LONGER)
    row, later = ranks(spans.astype(int))
    window = first[row] + later
    check_limit(len(np.unique(window)), MOST_WINDOWS, "windows with contacts", _LONGER)
    share = np.minimum(end[row], window + 1) - np.maximum(start[row], window)
    pieces = contacts.iloc[row].assign(window=window, share=share)
    shares = pieces.groupby(["window", *_PAIR])["share"].sum().round(12).clip(upper=1)
    return shares[shares > 0], overlaps


def _timeline(
    shares: pd.Series, labels: list, length: float, kind: type[nx.Graph]
) -> list[tuple[float, nx.Graph]]:
    """Give a graph for each window with contacts, and an empty one for the gap after it."""
    windows = shares.index.unique("window")
    graphs = {window: kind() for window in windows.union(windows + 1).union([0])}
    graphs[0].add_nodes_from(labels)
    for (window, source, target), share in shares.items():
        graphs[window].add_edge(labels[source], labels[target], weight=share)
    timeline = []
    for window, graph in graphs.items():
        start = float(f"{window * length:.14g}")
        timeline.append((int(start) if start.is_integer() else start, graph))
    return timeline
