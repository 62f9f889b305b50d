"""Axes, legends and the look of each of several results."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from ..errors import check_type
from ..style import METHOD_COLOURS, METHOD_DASHES, METHOD_MARKERS, state_colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}


class Look(NamedTuple):
    """What tells one result from the others."""

    colour: str
    dashes: Any  # "none" for markers alone
    marker: str


def looks(results: Collection[xr.Dataset]) -> Iterable[Look]:
    """Give each result its method's look, or the next in turn if methods do not tell them apart."""
    methods = [result.attrs.get("method", "") for result in results]
    if len(METHOD_COLOURS.keys() & methods) == len(results):
        return [
            Look(METHOD_COLOURS[name], METHOD_DASHES.get(name, "none"), METHOD_MARKERS[name])
            for name in methods
        ]
    colours = state_colours(range(len(results))).values()
    return map(Look, colours, cycle(METHOD_DASHES.values()), cycle("osD^vPX"))


def axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Give the user's axes, or those of a new figure."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]
    check_type(ax, Axes, "ax must be one matplotlib Axes")
    return ax


def key(colour: str = "k", **style: Any) -> Line2D:
    """Make a line for a legend."""
    from matplotlib.lines import Line2D

    return Line2D([], [], color=colour, **style)


def add_legend(ax: Axes, entries: Mapping[Any, str]) -> None:
    """Put a legend of ``{handle: label}`` beside the axes, where it covers no data."""
    legend = ax.legend(
        entries,
        ["?"] * len(entries),  # matplotlib would drop a label that starts with an underscore
        loc="upper left",
        bbox_to_anchor=(1.02, 1),
        borderaxespad=0,
        frameon=False,
        handlelength=2.6,
        ncols=math.ceil(len(entries) / 14),
    )
    for text, label in zip(legend.get_texts(), entries.values(), strict=True):
        text.set(text=label, **AS_TYPED)
