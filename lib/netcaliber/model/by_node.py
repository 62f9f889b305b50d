"""Read something that users give for each node: a state, a row of probabilities or a number."""

from collections.abc import Hashable, Mapping
from itertools import chain, compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_list_like

from ..errors import listing, unknown
from .foreign import is_data_array, is_graph, is_node_view
from .labels import axis_positions, distinct_positions, with_defaults
from .links import Links
from .numbers import as_numbers


def as_pandas(given: Any) -> Any:
    """Turn a DataArray into a Series or DataFrame by node, and leave anything else as it is."""
    if is_data_array(given) and given.ndim in (1, 2):
        return given.transpose("node", ..., missing_dims="ignore").to_pandas()
    return given


def by_node(given: Any, index: Mapping[Hashable, int], what: str) -> tuple[NDArray[np.int64], Any]:
    """Give the positions of the nodes that have an entry, and those entries.

    A mapping or a labelled table may leave nodes out. A plain sequence has them all, in order.
    """
    given = dict(given) if is_node_view(given) else as_pandas(given)
    if isinstance(given, pd.Series | pd.DataFrame):
        return axis_positions("node", given.index, index, what), given.to_numpy(object)
    if isinstance(given, Mapping):
        given = with_defaults(given, index)
        return distinct_positions("node", given, index, what), list(given.values())
    if np.ma.is_masked(given):
        raise ValueError(f"Some entries of {what} are masked. Give them a value, by filled().")
    found = f"is a single {type(given).__name__}"
    if is_list_like(given, allow_sets=False):
        entries = np.asarray(given) if hasattr(given, "shape") else list(given)
        if len(entries) == len(index):
            return np.arange(len(index)), entries
        found = f"has length {len(entries)}"
    raise ValueError(
        f"Give {what} as a mapping from nodes, or as a list with an entry for each node in order. "
        f"It {found}, and the network has {len(index)} nodes."
    )


def numbers_by_node(given: Any, links: Links, what: str) -> NDArray[np.float64]:
    """Read a number for every node, in any form of `by_node` or as a node attribute's name."""
    if isinstance(given, str):
        given = _attribute(links.graphs[0], given, what)
    places, entries = by_node(given, links.index, what)
    values = np.full(len(links.index), np.nan)
    values[places] = as_numbers(entries)
    if (missing := np.isnan(values)).any():
        raise ValueError(
            f"Give every node a number: {what} is missing, text or NaN at {missing.sum()} of the "
            f"nodes: {listing(compress(links.index, missing))}."
        )
    return values


def _attribute(network: Any, name: str, what: str) -> Any:
    rows = network.nodes.values() if is_graph(network) else ()
    known = dict.fromkeys(chain.from_iterable(rows))
    if not known:
        raise ValueError(
            f"The network's nodes have no attributes, so none is {name!r}. Set it on the graph, "
            f"or give {what} as {{node: number}}."
        )
    if name not in known:
        raise unknown("node attribute", name, known, what)
    return network.nodes(data=name)
