"""Factors: how an interaction's value differs by node, by link and in time."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .by_node import numbers_by_node
from .foreign import is_graph
from .labels import by_interaction
from .links import Links, as_graph_or_matrix, list_links, name_link
from .numbers import check_schedule, group_rows, non_negative, out_of_range
from .process import Process
from .sites import Sites

Vector = NDArray[np.float64]

# The sizes of site on which each part acts, and their name.
_SERVES = {
    "node": ({1}, "one node"),
    "source": ({2, 3}, "two or three nodes"),
    "target": ({2, 3}, "two or three nodes"),
    "link": ({2}, "two nodes"),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Factor:
    """Multiplies an interaction's value at each site by the product of the parts given.

    For ``weights`` that comes before the column is normalised, so it is a local Lagrange
    multiplier. The model's ``weight=`` applies as well.

    Parameters
    ----------
    node : str, mapping, Series or array, optional
        For one-node rules: the name of a node attribute, or a number for every node, by label or
        in node order.
    source, target : str, mapping, Series or array, optional
        The same for the first and the last node of a longer rule, as it is written. A mirrored
        rule swaps them.
    link : str, graph or matrix, optional
        For two-node rules: the name of an edge attribute, or a layer. A layer's edges count 1, its
        matrix entries count as they are, and other links count 0.
    time : sequence, optional
        ``[(0, x0), (t1, x1), ...]``, where ``x1`` holds from the time ``t1`` on.

    Examples
    --------
    >>> import networkx as nx
    >>> import netcaliber as nc
    >>> lockdown = nc.Factor(target=[1, 1, 0.5], time=[(0, 1), (10, 0.2), (24, 1)])
    >>> nc.Model(nc.processes.sir(), nx.path_graph(3), {0: "I"}, factors={"infection": lockdown})
    <Model: 3 states on 3 nodes and 4 links, in continuous time>
    """

    node: Any = None
    source: Any = None
    target: Any = None
    link: Any = None
    time: Any = None


@dataclass
class Term:
    """The factor of an interaction, as written or mirrored, in numbers. A part not given is 1."""

    sizes: set[int]  # of the sites on which the interaction acts
    node: Vector  # by node, as are the next two
    source: Vector
    target: Vector
    link: Sequence[sparse.csr_array] = ()  # by network
    times: Any = (0.0,)  # at which the factor in time changes
    values: Sequence[float] = (1.0,)  # of that factor, from each of those times on

    def at(self, instants: Vector) -> Vector:
        """Give the factor in time at some instants."""
        return np.take(self.values, np.searchsorted(self.times, instants, "right") - 1)


def read_factors(
    factors: Mapping[str, Factor] | None, process: Process, links: Links
) -> tuple[list[Term], dict[str, dict[str, Any]]]:
    """Check a model's factors. Give its terms, and a summary for the description in a result."""
    ones = np.broadcast_to(1.0, len(links.index))
    terms = {name: Term(sizes, ones, ones, ones) for name, sizes in process.sizes.items()}
    summary: dict[str, dict[str, Any]] = {}
    for name, factor in by_interaction(factors, list(terms), "factors", Factor).items():
        term = terms[name]
        summary[name] = {}
        usable = [part for part, (sizes, _) in _SERVES.items() if term.sizes & sizes]
        for part, given in vars(factor).items():
            if given is None:
                continue
            what = f"the {part} factor of {name!r}"
            summary[name][part] = given if isinstance(given, str) else "given"
            if part == "time":
                term.times, values = check_schedule(
                    given, what, "[(0, 1), (10, 0.2)]", process.continuous
                )
                term.values = [non_negative(value, f"A value of {what}") for value in values]
                summary[name][part] = np.transpose([term.times, term.values]).tolist()
            elif part not in usable:
                raise ValueError(
                    f"{part}= is for rules of {_SERVES[part][1]}, and {name!r} has none. "
                    f"Use {'= or '.join(usable)}=."
                )
            elif part != "link":
                setattr(term, part, _by_node(given, links, what))
            elif isinstance(given, str):
                term.link = _by_attribute(given, links, process.kind, what)
            else:
                term.link = [_by_layer(given, links, what)] * len(links.graphs)
    written = list(terms.values())
    mirrored = [replace(term, source=term.target, target=term.source) for term in written]
    return written + mirrored if process.mirror else written, summary


def link_factors(terms: Sequence[Term], sites: Sites) -> Vector:
    """Give the factors of the links, by site and term."""
    factor = np.ones((len(sites.weight), len(terms)))
    for column, term in zip(factor.T, terms, strict=True):
        for matrix, (first, last) in zip(term.link, pairwise(sites.bounds), strict=False):
            if len(rows := first + np.flatnonzero(sites.size[first:last] == 2)):
                column[rows] = matrix[sites.nodes[rows, 0], sites.nodes[rows, 1]]
    return factor


@np.errstate(over="ignore")
def share_tables(terms: Sequence[Term], sites: Sites) -> tuple[NDArray[np.int32], Vector]:
    """Give sites with equal factors one table. Return each site's, and the factors by term."""
    factor = link_factors(terms, sites)
    first = sites.nodes[:, 0]
    last = sites.nodes[np.arange(len(factor)), sites.size - 1]
    for column, term in zip(factor.T, terms, strict=True):
        column *= np.where(sites.size > 1, term.source[first] * term.target[last], term.node[first])
        column[~np.isin(sites.size, list(term.sizes))] = 0
    table, examples = group_rows(sites.size, *factor.T)
    return table.astype(np.int32), factor[examples]


def _by_node(given: Any, links: Links, what: str) -> Vector:
    values = numbers_by_node(given, links, what)
    for node in out_of_range(values):
        non_negative(values[node], f"The value of {what} at the node {list(links.index)[node]!r}")
    return values


def _by_layer(given: Any, links: Links, what: str) -> sparse.csr_array:
    if isinstance(given, Mapping):
        raise TypeError(
            f"Give {what} as an edge attribute's name, a graph or a matrix. For numbers "
            "by edge, call networkx.set_edge_attributes and give the attribute's name."
        )
    graph = as_graph_or_matrix(given, beside=links.graphs[0])
    layer = list_links(graph, links.index, None, what, what).tocsr()
    if is_graph(graph):
        layer.data[:] = 1
        if any(weight != 1 for *_, weight in graph.edges(data="weight", default=1)):
            warnings.warn(
                f"In {what}, a graph's edges count 1, so its weights are left out. To "
                "use them, give link= the name of the network's edge attribute, or the matrix "
                "networkx.to_pandas_adjacency(layer). To do without, give a graph that has none.",
                stacklevel=4,
            )
    # Not from the weights, since an edge of weight 0 is still an edge.
    edges: Any = sum(list_links(network, links.index, None) for network in links.graphs)
    if (lacking := (layer > 0) > (edges > 0)).nnz:
        raise ValueError(
            f"The layer in {what} has the link {name_link(lacking, 0, links.index)}, which the "
            "network lacks. Make the network the union of its layers, as networkx.compose does."
        )
    return layer


def _by_attribute(name: str, links: Links, kind: str, what: str) -> list[sparse.csr_array]:
    factors = []
    for graph, totals in zip(links.graphs, links.weights, strict=True):
        factor = list_links(graph, links.index, name, what)
        if is_graph(graph) and graph.is_multigraph():
            # Parallel edges are one link, whose factor is the mean of theirs by weight.
            if kind == "weights" and factor.nnz > totals.nnz:
                raise ValueError(
                    f"Parallel edges cannot share {what}, since weights= are normalised on each "
                    "link. Give a networkx.Graph or DiGraph."
                )
            factor.data *= list_links(graph, links.index, links.attribute).data
            factor = factor * totals.power(-1)
        factors.append(factor.tocsr())
    return factors
