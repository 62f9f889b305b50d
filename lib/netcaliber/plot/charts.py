"""Populations against time, and probabilities against node, for one result or several."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..errors import check_limit
from ..model.numbers import check_whole
from ..style import WIDTH, state_colours
from .bands import band_edges, choose_band, describe_bands, is_difference, standard_errors
from .canvas import AS_TYPED, add_legend, axes, key, looks
from .lookup import (
    Results,
    all_states,
    by_label,
    choose,
    node_count,
    of_state,
    recorded_time,
    time_word,
    variable,
    when,
)
from .reports import read_reports

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NODES = 10_000
_MOST_NAMED = 60
_MOST_MARKERS = 25
_SIZE = WIDTH, 3.0
_SINGLE_RUN: dict[str, Any] = {"linewidth": 0.5, "alpha": 0.6}
_OBSERVED: dict[str, Any] = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 4,
    "fillstyle": "none",
}


def populations(
    result: Results,
    *,
    ax: Axes | None = None,
    states: Iterable[Hashable] | None = None,
    band: str | None = "auto",
    level: float = 0.95,
    runs: int = 5,
    legend: bool = True,
    fractions: bool = False,
    interactions: Collection[str] | None = None,
    observed: Any = None,
    reported: Any = 1,
) -> Axes:
    """Draw the number of nodes in each state against time, with a band.

    A line is the mean, or with ``band="paths"`` the median of the realisations.
    Colour shows the state and dashes the result; if one state is drawn for several results,
    colour shows the result. A simulation beside theory is drawn as markers. The long run
    (a last time of ``inf``) is a triangle on the right edge.

    Parameters
    ----------
    result : Dataset, list or mapping
        One result, several (labelled by their methods), or ``{label: result}``.
    ax : matplotlib.axes.Axes, optional
    states : sequence, optional
        The states to draw. By default they are those in `observed`, or else all.
    band : {"auto", "paths", "spread", "error", None}
        ``"paths"`` draws the median, the quantiles that hold half and `level` of the realisations
        at each time, and some single runs. It needs ``record=["paths"]``.
        ``"spread"`` shows how realisations differ: at each time, the central range of counts
        that holds at least `level` of them. It needs ``record=["census"]``. ``"error"`` shows how
        well a simulation knows its mean: ± 1.96 standard errors at the default level. ``"auto"``
        is the first of these that a result allows. Each result that allows the band gets one.
    level : float
        What the band covers, between 0 and 1.
    runs : int
        How many single runs ``band="paths"`` draws: the first ones, so none is picked.
    legend : bool
        Put a legend, which also says what the band is, to the right of the axes.
    fractions : bool
        Divide all that is drawn by the number of nodes.
    interactions : sequence, optional
        Draw the mean firings of these per unit of time, such as the daily new cases, in the middle
        of each period. They need ``record=["firings"]``, and have no band. By default they are
        those in `observed`.
    observed : DataFrame, optional
        Facts to draw as rings, as `read_observations` gives them.
    reported : float or sequence
        The share of cases that is reported, in all or by row. Observed values are divided by it.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import networkx as nx
    >>> import netcaliber as nc
    >>> model = nc.Model(nc.processes.sis(0.5, 1), nx.karate_club_graph(), {0: "I", 33: "I"})
    >>> runs = nc.simulate(model, 10, realisations=1000, seed=1, record=["census"])
    >>> ax = nc.plot.populations([runs, nc.solve(model, 10, method="pair")], states=["I"])
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['simulation', 'pair', 'central 95% of realisations']
    """
    labelled = by_label(result)
    results = labelled.values()
    reports = read_reports(observed, reported)
    if states is None and interactions is None and len(reports):
        states = reports["state"].dropna()
        interactions = reports["interaction"].dropna()
    shown = choose("state", states, results, "population")
    fired = []
    if interactions is not None and len(interactions):
        fired = choose("interaction", interactions, results, "firings")
        shown = [] if states is None else shown
    names = _not_empty(shown + fired)
    band = choose_band(results, band) if shown else None
    band_labels = describe_bands(level)
    runs = check_whole(runs, "runs", 0)
    colours = state_colours(all_states(results) + fired)
    several = len(results) > 1
    by_result = several and len(names) == 1  # whether colour shows the result
    ax = axes(ax, _SIZE)

    entries = {} if by_result else {key(colours[name]): name for name in names}
    for (label, each), look in zip(labelled.items(), looks(results), strict=True):
        unit = node_count(each) if fractions else 1
        times = np.atleast_1d(each["time"])
        median = band == "paths" and "path" in each
        dashes = "-" if not several or (median and look.dashes == "none") else look.dashes
        line: dict[str, Any] = {"linestyle": dashes}
        if dashes == "none" or np.isfinite(times).sum() == 1:
            every = math.ceil(len(times) / _MOST_MARKERS)
            line.update(marker=look.marker, markevery=every, markersize=3.5)
        for name in names:
            colour = look.colour if by_result else colours[name]
            if name in fired:
                firings = variable(each, "firings").sel(interaction=name) / unit
                periods = np.diff(times)
                ax.plot(times[1:] - periods / 2, np.diff(firings) / periods, color=colour, **line)
            elif name in each["state"]:
                values = of_state(each, "population", name).values / unit
                if median:
                    paths = of_state(each, "path", name) / unit
                    ax.plot(times, paths[:runs].T, color=colour, **_SINGLE_RUN)
                    values = np.median(paths, axis=0)
                ax.plot(times, values, color=colour, **line)  # matplotlib skips an infinite time
                for low, high in band_edges(each, name, band, level):
                    ax.fill_between(
                        times, low / unit, high / unit, color=colour, alpha=0.18, linewidth=0
                    )
                if np.isinf(times[-1]):
                    edge = ax.get_yaxis_transform()
                    ax.plot(1, values[-1], "<", color=colour, transform=edge, clip_on=False)
        if band == "paths":
            label = f"{label}, {'median' if median else 'mean'}" if several else "median"
        if several or median:
            entries[key(look.colour if by_result else "k", **line)] = label

    if band:
        entries[key(alpha=0.15, linewidth=8, solid_capstyle="butt")] = band_labels[band]
    if band == "paths" and runs:
        entries[key(**_SINGLE_RUN)] = "single runs"
    if any(np.inf in each["time"] for each in results):
        entries[key(marker="<", linestyle="none")] = "long run"
    if len(reports):
        for name in names:
            rows = reports[reports["interaction" if name in fired else "state"] == name]
            colour = "k" if by_result else colours[name]
            ax.plot(rows["time"], rows["value"] / unit, color=colour, **_OBSERVED)
        label = "observed" if np.all(reported == 1) else "observed / share reported"
        entries[key(**_OBSERVED)] = label
    ax.set_xlabel(max(map(time_word, results)))  # "time", unless all are in steps
    ax.set_ylabel(_quantity(shown, fired, fractions), **AS_TYPED)
    if legend:
        add_legend(ax, entries)
    return ax


def _quantity(states: list[str], interactions: list[str], fractions: bool) -> str:
    """Say what the vertical axis shows."""
    words = []
    if states:
        words.append(f"nodes in state {states[0]}" if len(states) == 1 else "nodes")
    if interactions:
        words.append("firings per unit of time")
    return ", or\n".join(words) + (",\nas a share of all nodes" if fractions else "")


def nodes(
    results: Results,
    state: Hashable,
    time: float | None = None,
    *,
    ax: Axes | None = None,
    nodes: Iterable[Hashable] | None = None,
    level: float = 0.95,
    legend: bool = True,
) -> Axes:
    """Draw each node's probability of one state at one time, for results side by side.

    Parameters
    ----------
    results : Dataset, list or mapping
        One result, several (labelled by their methods), or ``{label: result}``.
    state
    time : float, optional
        A recorded time; by default the last that all results share.
    ax : matplotlib.axes.Axes, optional
    nodes : sequence, optional
        The nodes to draw, in this order; by default all that were recorded. More than 10,000
        are refused, and more than 60 are numbered by position rather than named.
    level : float
        What a simulation's error bars cover: ± 1.96 standard errors by default. A difference of
        two results has none.
    legend : bool
        Put a legend to the right of the axes.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import networkx as nx
    >>> import netcaliber as nc
    >>> model = nc.Model(nc.processes.sir(), nx.path_graph("abc"), {"a": "I"})
    >>> results = [nc.solve(model, 5, method=method) for method in ("pair", "independent")]
    >>> nc.plot.nodes(results, "R").get_ylabel()
    'probability of R at time 5'
    """
    labelled = by_label(results)
    datasets = list(labelled.values())
    chosen = _not_empty(choose("node", nodes, datasets, "probability"))
    check_limit(
        "This chart",
        len(chosen),
        "nodes",
        MOST_NODES,
        "Choose some with nodes=[...], or draw populations().",
    )
    if time is None:
        shared = reduce(np.intersect1d, [each["time"].values for each in datasets])
        if not shared.size:
            raise ValueError("These results share no recorded time. Run them with the same times.")
        time = shared.max()

    def by_node(result: xr.Dataset, name: str) -> xr.DataArray:
        array = of_state(result, name, state).reindex(node=chosen)  # NaN if not recorded
        return array.loc[recorded_time(array, time)]

    chances = [by_node(each, "probability") for each in datasets]
    named = len(chosen) <= _MOST_NAMED
    z = standard_errors(level)
    ax = axes(ax, _SIZE)

    entries = {}
    for number, (label, look) in enumerate(zip(labelled, looks(datasets), strict=True)):
        each = datasets[number]
        bars = None
        if "probability_error" in each and not is_difference(each, "probability"):
            bars = z * by_node(each, "probability_error")
            label += f" ± {z:.3g} s.e."
        drawn = ax.errorbar(
            np.arange(len(chosen)) + 0.6 * ((number + 0.5) / len(datasets) - 0.5),
            chances[number],
            bars,
            color=look.colour,
            marker=look.marker,
            markersize=(3.5 if named else 1.5) * (3 if look.marker == "_" else 1),
            linestyle="none",
            elinewidth=0.8,
        )
        entries[drawn] = label
    if named:
        crowded = len(chosen) * (max(map(len, chosen)) + 1) > 60
        ax.set_xticks(range(len(chosen)), chosen, rotation=90 if crowded else 0, **AS_TYPED)
        if len(chosen) > 30:
            ax.tick_params("x", labelsize="x-small")
    ax.set_xlabel("node" if named else "node, by position")
    ax.set_ylabel(f"probability of {state} {when(datasets[0], time)}", **AS_TYPED)
    if legend:
        add_legend(ax, entries)
    return ax


def _not_empty(chosen: list[str]) -> list[str]:
    if not chosen:
        raise ValueError("The list is empty, so there is nothing to draw. Name some, or omit it.")
    return chosen
