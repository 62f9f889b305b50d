"""The network coloured by the probability of a state, still or moving."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..model.numbers import as_number
from .lookup import checked, of_state, recorded_time

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

MOST_FRAMES = 500


def network(
    result: xr.Dataset,
    graph: Any,
    state: Hashable,
    time: float | None = None,
    *,
    ax: Axes | None = None,
    positions: Mapping[Any, Any] | None = None,
    labels: bool | None = None,
    vmax: float | None = 1.0,
    colorbar: bool = True,
) -> Axes:
    """Draw the network with each node coloured by its probability of one state.

    A link with no reverse has an arrow, a self-loop is a ring, and a node that was not recorded
    is a cross. Laying out more than 1,000 nodes is refused, and so is drawing more than 200,000
    nodes or edges.

    Parameters
    ----------
    result : xarray.Dataset
    graph : graph, matrix or list
        The network as it was given to `Model`, or a subgraph of it. Of a network that changes,
        the links in force at `time` are drawn.
    state
    time : float, optional
        A recorded time, by default the last.
    ax : matplotlib.axes.Axes, optional
    positions : mapping, optional
        ``{node: (x, y)}``, as networkx's layouts give. The default is the same at every call.
    labels : bool, optional
        Whether to name the nodes. By default, up to 40 are named.
    vmax : float or None
        The probability that gets the full colour. None means the largest that is drawn.
    colorbar : bool

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import networkx as nx
    >>> import netcaliber as nc
    >>> graph = nx.karate_club_graph()
    >>> result = nc.solve(nc.Model(nc.processes.sis(0.5, 1), graph, {0: "I"}), 5, method="pair")
    >>> nc.plot.network(result, graph, "I", time=1).get_title()
    'I at time 1'
    """
    from .scene import draw_scene

    chances = of_state(checked(result), "probability", state)
    moment = chances[-1:] if time is None else chances.loc[[recorded_time(chances, time)]]
    return draw_scene(result, moment, graph, ax, positions, labels, vmax, colorbar)[0]


def animation(
    result: xr.Dataset,
    graph: Any,
    state: Hashable,
    *,
    ax: Axes | None = None,
    positions: Mapping[Any, Any] | None = None,
    labels: bool | None = None,
    vmax: float | None = 1.0,
    colorbar: bool = True,
    frames: int = 40,
    interval: float = 200,
) -> FuncAnimation:
    """Animate :func:`network` over the recorded times.

    As the last line of a notebook's cell it shows as a GIF, which needs no ffmpeg. Its
    ``save("name.gif", writer="pillow")`` writes a file, and ``to_jshtml()`` gives a player.

    Parameters
    ----------
    result, graph, state, ax, positions, labels, vmax, colorbar
        As for :func:`network`, with the same limits. All frames share one scale of colour.
    frames : int
        The most frames to show, from 2 to 500. If more times were recorded, the frames are
        spread evenly among them, from the first to the last.
    interval : float
        Milliseconds for each frame.

    Returns
    -------
    matplotlib.animation.FuncAnimation

    Examples
    --------
    >>> import networkx as nx
    >>> import netcaliber as nc
    >>> graph = nx.path_graph(4)
    >>> result = nc.solve(nc.Model(nc.processes.sir(), graph, {0: "I"}), 2, method="pair")
    >>> "<script" in nc.plot.animation(result, graph, "I").to_jshtml()
    True
    """
    from .film import Film
    from .scene import draw_scene

    if as_number(frames) not in range(2, MOST_FRAMES + 1):
        raise ValueError(f"frames must be a whole number from 2 to {MOST_FRAMES}, not {frames!r}.")
    if not 10 <= as_number(interval) <= 60_000:
        raise ValueError(f"interval must be 10 to 60,000 milliseconds, not {interval!r}.")
    chances = of_state(checked(result), "probability", state)
    rows = np.unique(np.linspace(0, len(chances) - 1, int(frames)).round().astype(int))
    drawn, show = draw_scene(result, chances[rows], graph, ax, positions, labels, vmax, colorbar)
    return Film(drawn, show, len(rows), interval, own_figure=ax is None)
