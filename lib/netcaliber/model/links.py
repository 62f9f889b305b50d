"""Turn a graph, a matrix or a sequence of them into weighted links between node indices."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .foreign import is_data_array, is_graph
from .labels import Counted, index_of
from .numbers import as_numbers, check_schedule, non_negative, out_of_range

if TYPE_CHECKING:
    import networkx as nx


class Links(NamedTuple):
    """A network that may change in time. One that comes back is held once.

    The weights may share their arrays with the user's matrix, so copy whatever is to be kept.
    """

    index: Mapping[Hashable, int]  # type: ignore[assignment]  # each node's position
    starts: NDArray[np.float64]  # when each network comes into force
    network: NDArray[np.int64]  # by start: which one
    graphs: list[Any]  # by network: as it was given
    weights: list[sparse.csr_array]  # by network: of the links above 0, parallel ones added up
    attribute: Hashable | None  # of the edges, which holds those weights


def read_links(network: Any, weight: Hashable | None, continuous: bool) -> Links:
    """Check a network, which may change over time, and find its links."""
    timeline = network if _is_timeline(network) else [(0, network)]
    starts, given = check_schedule(timeline, "a changing network", "[(0, g0), (5, g1)]", continuous)
    order, _ = pd.factorize(np.array(list(map(id, given))))
    first, *later = {id(graph): graph for graph in given}.values()
    first = as_graph_or_matrix(first)
    graphs = [first, *(as_graph_or_matrix(graph, beside=first) for graph in later)]
    index = index_of(first) if _has_labels(first) else Counted(first.shape[0])
    weights = [_weights(graph, index, weight) for graph in graphs]
    return Links(index, starts, order, graphs, weights, weight)


def _weights(
    network: Any, index: Mapping[Hashable, int], attribute: Hashable | None
) -> sparse.csr_array:
    """Add up parallel links, and drop those of weight 0."""
    links = list_links(network, index, attribute)
    if isinstance(network, sparse.csr_array | sparse.csr_matrix) and links.data.all():
        matrix = sparse.csr_array(network, dtype=float)  # not a copy, since it may be large
        if matrix.has_canonical_format:
            return matrix
    matrix = links.tocsr()
    matrix.eliminate_zeros()
    return matrix


def list_links(
    network: Any,
    index: Mapping[Hashable, int],
    attribute: Hashable | None,
    what: str = "the weight",
    place: str = "a later network",
) -> sparse.coo_array:
    """Give the links of a graph or matrix, each with its entry, its attribute or else 1.

    Parallel edges are still apart. `what` and `place` name the values and the network in errors.
    """
    if _has_labels(network):
        for node in network:
            if node not in index:
                raise ValueError(
                    f"Unknown node {node!r} in {place}. The network's first graph fixes the "
                    "nodes: add every node to it, linked or not."
                )
    elif network.shape[0] != len(index):
        raise ValueError(
            f"The matrix of {place} has {network.shape[0]} rows, but the model has "
            f"{len(index)} nodes. Give it a row for each of them, in the same order."
        )
    read = _graph_links if is_graph(network) else _matrix_links
    values, ends = read(network, index, attribute, what)
    ends = [np.asarray(end, np.int32) for end in ends]
    links = sparse.coo_array((values, ends), shape=(len(index),) * 2)
    for link in out_of_range(values):
        non_negative(
            values[link], f"The value of {what} on the link {name_link(links, link, index)}"
        )
    return links


def name_link(matrix: Any, entry: int | np.integer, index: Mapping[Hashable, int]) -> str:
    """Name the link of a sparse matrix's entry, for an error message."""
    return " → ".join(repr(list(index)[end[entry]]) for end in matrix.tocoo().coords)


def is_directed(links: Links) -> bool:
    """Tell whether a link moves alone or with its reverse, if the network can be adaptive."""
    graph, matrix = links.graphs[0], links.weights[0]
    if len(links.starts) > 1:
        raise ValueError(
            "A network cannot both follow a schedule and be changed by rules. Give one graph, and "
            "switch interactions on and off with Factor(time=...)."
        )
    if is_graph(graph):
        if graph.is_multigraph():
            raise ValueError(
                "Rules cannot move or cut one of several parallel edges. Give a networkx.Graph or "
                "DiGraph, with the number of edges as a weight."
            )
        return bool(graph.is_directed())
    if not (matrix != matrix.T).nnz:
        raise ValueError(
            "This matrix is symmetric, so a rule could move an undirected edge or one link of two. "
            "Say which: give networkx.Graph(matrix) or networkx.DiGraph(matrix)."
        )
    return True


def _is_timeline(network: Any) -> bool:
    """Tell ``[(time, graph), ...]`` from a graph, and from the rows of a matrix."""
    match network:
        case [[_, graph], *_]:
            return not np.isscalar(graph)
    return False


def as_graph_or_matrix(network: Any, beside: Any = None) -> Any:
    """Return a graph as it is, and anything else as a square matrix.

    `beside` is the network that fixes the nodes. If it has labels, a matrix keeps its own.
    """
    if is_graph(network):
        return network
    if is_data_array(network) and network.ndim == 2 and network.indexes and _has_labels(beside):
        network = network.to_pandas()
    first = network[0] if isinstance(network, list | tuple) and network else None
    if is_graph(first):
        raise ValueError(
            "A network that changes needs the time at which each graph begins, as in "
            "[(0, g0), (5, g1)]. For one graph a step, pass list(enumerate(graphs))."
        )
    if isinstance(first, tuple) and len(first) == len(network) < 4:
        raise ValueError(
            "These tuples could be edges or the rows of a matrix. Pass networkx.Graph(edges) or "
            "numpy.array(rows)."
        )
    if isinstance(network, pd.DataFrame):
        if not network.index.is_unique or set(network.index) != set(network.columns):
            raise ValueError(
                "A DataFrame is read as an adjacency matrix, so its rows and columns must carry "
                "the same labels. For a list of edges, use networkx.from_pandas_edgelist."
            )
        return network[network.index]
    try:
        matrix = network if sparse.issparse(network) else np.asarray(network, float)
    except (TypeError, ValueError):
        raise TypeError(
            "network must be a networkx graph, an adjacency matrix or a list of (time, graph) "
            f"pairs, not this {type(network).__name__}. For a file, call read_network first."
        ) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"An adjacency matrix must be square, not of shape {matrix.shape}. For a list of "
            "edges, pass networkx.Graph(edges)."
        )
    return matrix


def _has_labels(network: Any) -> bool:
    return is_graph(network) or isinstance(network, pd.DataFrame)


def _matrix_links(
    matrix: Any, index: Mapping[Hashable, int], attribute: Hashable | None, what: str
) -> tuple[NDArray[np.float64], Any]:
    if attribute not in (None, "weight"):
        raise ValueError(
            f"A matrix has no attribute {attribute!r}: its entries are the weights. Give a graph "
            f"that has it, or do not name an attribute as {what}."
        )
    entries = sparse.coo_array(matrix, dtype=float)
    if _has_labels(matrix):
        return entries.data, np.take([index[node] for node in matrix], entries.coords)
    return entries.data, entries.coords


def _graph_links(
    graph: "nx.Graph", index: Mapping[Hashable, int], attribute: Hashable | None, what: str
) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
    # Adjacency lists an undirected edge from both ends and a self-loop once, as links count them.
    # It is also much quicker to walk than the edges.
    rows = dict(graph.adjacency())
    source = np.repeat([index[node] for node in rows], list(map(len, rows.values())))
    ends = np.array([source, [index[node] for row in rows.values() for node in row]], np.int32)
    edges: Any = (edge for row in rows.values() for edge in row.values())
    if graph.is_multigraph():
        bundles = list(edges)
        ends = ends.repeat(list(map(len, bundles)), axis=1)
        edges = (edge for bundle in bundles for edge in bundle.values())
    if attribute is None:
        return np.ones(ends.shape[1]), ends
    values = as_numbers(edge.get(attribute) for edge in edges)
    for link in np.flatnonzero(np.isnan(values)):
        source, target = (list(index)[end] for end in ends[:, link])
        raise ValueError(
            f"The edge {source!r}–{target!r} has no number under the attribute {attribute!r}; it "
            f"has {graph[source][target]}. As {what}, name an attribute that every edge has, "
            "or none at all."
        )
    return values, ends
