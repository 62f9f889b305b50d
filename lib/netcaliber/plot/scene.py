"""Draw a network whose nodes are coloured by probabilities, at one recorded time after another."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray
from scipy import sparse

from ..errors import check_limit, check_type
from ..model.links import Links, read_links
from ..model.numbers import as_number
from ..style import state_colours
from .canvas import AS_TYPED, axes
from .lookup import all_states, as_recorded, model_summary, when

MOST_LAID_OUT = 1_000
MOST_DRAWN = 200_000
_MOST_NAMED = 40
_LINK_COLOUR = "#AAAAAA"


def draw_scene(
    result: xr.Dataset,
    chances: xr.DataArray,
    graph: Any,
    ax: Axes | None,
    positions: Mapping[Any, Any] | None,
    labels: bool | None,
    vmax: float | None,
    colorbar: bool,
) -> tuple[Axes, Callable[[int], None]]:
    """Draw a network at the first time, given one state's probabilities by time and node.

    Give the axes, and a function that redraws them at the time of any index.
    """
    if vmax is not None and not 0 < as_number(vmax) <= 1:
        raise ValueError(f"vmax must be a probability above 0, or None, not {vmax!r}.")
    links = read_links(graph, None, continuous=True)
    size = max(len(links.index), *(matrix.nnz // 2 for matrix in links.weights))
    check_limit("This network", size, "nodes or edges", MOST_DRAWN, "Draw graph.subgraph(nodes).")
    nodes = list(links.index)
    recorded, values = _recorded_values(result, chances, nodes)
    places = _lay_out(links) if positions is None else _read_positions(positions, nodes)
    state = chances["state"].item()
    colour = state_colours(all_states([result]))[state]
    area = np.clip(6000 / len(nodes), 2, 200)
    ax = axes(ax, (4.8, 3.8))
    x, y = places.T
    dots = ax.scatter(
        x[recorded],
        y[recorded],
        s=area,
        c=values[0],
        cmap=LinearSegmentedColormap.from_list("probability", ["white", colour]),
        norm=Normalize(0, vmax or values.max() or 1),
        edgecolors="#444444",
        linewidths=min(0.6, area / 50),
        zorder=2,
        clip_on=False,
    )
    ax.scatter(x[~recorded], y[~recorded], s=area / 6, c="#777777", marker="x")
    if labels or (labels is None and len(nodes) <= _MOST_NAMED):
        _name_nodes(ax, list(map(str, nodes)), places, area, recorded.all())
    if colorbar:
        bar = ax.figure.colorbar(dots, ax=ax, shrink=0.8)
        bar.set_label(f"probability of {state}", **AS_TYPED)
    ax.margins(0.1)
    ax.set_axis_off()
    drawn: list[Artist] = []

    def show(frame: int) -> None:
        time = chances["time"].item(frame)
        dots.set_array(values[frame])
        ax.set_title(f"{state} {when(result, time)}", **AS_TYPED)
        while drawn:
            drawn.pop().remove()
        in_force = links.weights[links.network[links.starts <= time][-1]]
        drawn.extend(_draw_links(ax, in_force > 0, places, area))

    show(0)
    return ax, show


def _draw_links(ax: Axes, links: sparse.csr_array, places: Any, area: float) -> list[Artist]:
    """Draw a line for each pair, an arrow along a link with no reverse, and a ring for a loop."""
    one_way = links > links.T
    width = 0.8 if links.nnz < 1000 else 0.25
    ends = places[np.transpose((one_way + sparse.triu(links, 1)).nonzero())]
    lines = LineCollection(ends, colors=_LINK_COLOUR, linewidths=width, zorder=1)
    ax.add_collection(lines, autolim=False)
    start, end = places[np.array(one_way.nonzero())]
    arrows = ax.quiver(
        *start.T,
        *0.6 * (end - start).T,
        angles="xy",
        scale_units="xy",
        scale=1,
        units="inches",
        width=width / 72,
        headwidth=7,
        headlength=8,
        headaxislength=7,
        color=_LINK_COLOUR,
        zorder=1,
    )
    x, y = places[links.diagonal()].T
    rings = ax.scatter(
        x,
        y,
        s=area,
        marker=MarkerStyle("o", transform=Affine2D().scale(0.8).translate(0, 0.6)),
        facecolors="none",
        edgecolors=_LINK_COLOUR,
        zorder=1,
        clip_on=False,
    )
    return [lines, arrows, rings]


def _name_nodes(ax: Axes, names: list[str], places: NDArray, area: float, all_dots: Any) -> None:
    inside = max(map(len, names)) <= 2 and area >= 100 and all_dots
    backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5}
    for name, place in zip(names, places, strict=True):
        ax.annotate(
            name,
            place,
            (0, -0.5 if inside else -1.5 - area**0.5 / 2),
            textcoords="offset points",
            ha="center",
            va="center" if inside else "top",
            fontsize=7,
            bbox=None if inside else backing,  # or links would run through the name
            **AS_TYPED,
        )


def _recorded_values(
    result: xr.Dataset, chances: xr.DataArray, nodes: list[Hashable]
) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """Tell which of the graph's nodes were recorded, and give their values by time."""
    known = chances.indexes["node"]
    columns = known.get_indexer(as_recorded(nodes, known))
    recorded = columns >= 0
    whole = len(known) == model_summary(result).get("nodes")
    if not recorded.any() or (whole and not recorded.all()):
        which = f"the graph's node {nodes[recorded.argmin()]!r}" if nodes else "an empty graph"
        raise ValueError(
            f"The result holds nothing for {which}. Give the network that the model was built on, "
            "or a part of it with some recorded nodes."
        )
    values = chances.values[:, columns[recorded]]
    if values.min() < -1e-6:
        warnings.warn(
            "Some values are negative, as in a difference of results, and have the colour of 0. "
            "Draw the difference each way, or use plot.nodes.",
            stacklevel=4,
        )
    return recorded, values


def _lay_out(links: Links) -> NDArray[np.float64]:
    """Place the nodes by all the links that they ever have."""
    check_limit(
        "This network",
        len(links.index),
        "nodes to lay out",
        MOST_LAID_OUT,
        "Give positions={node: (x, y)}, or draw a subgraph.",
    )
    ever: Any = sum(links.weights)
    graph = nx.Graph(ever > 0)
    if len(graph) <= 100 and nx.is_connected(graph):
        places = nx.kamada_kawai_layout(graph)
    else:
        places = nx.spring_layout(graph, seed=0)
    return np.array(list(places.values()))


def _read_positions(positions: Mapping[Any, Any], nodes: list[Hashable]) -> NDArray[np.float64]:
    check_type(positions, Mapping, "positions must be {node: (x, y)}, as networkx's layouts give")
    places = np.full((len(nodes), 2), np.nan)
    for node, place in zip(nodes, places, strict=True):
        with suppress(KeyError, TypeError, ValueError):
            place[0], place[1] = positions[node]
        if not np.isfinite(place).all():
            raise ValueError(f"positions must give node {node!r} two finite numbers, as (x, y).")
    return places
