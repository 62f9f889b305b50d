"""Put a table of node attributes on a graph."""

from collections.abc import Hashable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from ..errors import listing
from .columns import numbers_rows, plain
from .graphs import records
from .reading import note
from .table import EMPTY, Labels, Table
from .values import typed

_KEYS = ("node", "id", "name", "label", "vertex")


def add_attributes(graph: nx.Graph, data: Any) -> None:
    """Give each node the cells of its row. A row without edges adds a node."""
    table = Table(data, "nodes", [], _KEYS)
    labels = Labels("node", graph)
    key, cells = _find_labels(table, labels)
    codes = labels.codes(cells)
    numbered = all(isinstance(node, int) for node in graph)
    nodes = [int(cell) if numbered and str(cell).isdecimal() else cell for cell in cells]
    for row in np.flatnonzero(codes >= 0):
        nodes[row] = labels.labels[codes[row]]
    table.refuse(codes == EMPTY, "This row names no node. Complete it or remove it.")
    table.refuse(pd.Index(nodes).duplicated(), "The node {!r} has a second row. Keep one.", nodes)
    if added := [node for node in nodes if node not in graph]:
        note(f"{len(added):,} of the nodes in the table have no edges: {listing(added)}.")
    if left := graph.nodes - nodes:
        note(f"{len(left):,} of the nodes are not in the table of nodes: {listing(left)}.")
    attributes = table.frame.drop(columns=[key, ""], errors="ignore")
    if table.path:
        with table.reading():
            attributes = attributes.apply(typed)
    graph.add_nodes_from(zip(nodes, records(attributes), strict=True))


def _find_labels(table: Table, labels: Labels) -> tuple[Hashable, Any]:
    """Choose among the columns with a usual name, the index and the first column."""
    frame = table.frame
    offered = {name: frame[name] for name in frame if plain(name) in _KEYS}
    if not table.path:
        offered[None] = frame.index
    offered |= dict(frame.iloc[:, : 2 if "" in frame else 1].items())

    def matches(name: Hashable) -> tuple[int, bool]:
        found = len({code for code in labels.codes(offered[name]) if code >= 0})
        # Row numbers match numbered nodes by chance, so they must match all, and lose a tie.
        by_chance = name in (None, "") and numbers_rows(offered[name])
        return 0 if by_chance and found < len(labels.labels) else found, not by_chance

    best = max(offered, key=matches)
    if not matches(best)[0]:
        raise table.error(
            f"No column names the network's nodes ({listing(labels.labels)}). Call that column "
            "'node'."
        )
    return best, offered[best]
