"""The nodes and edges as a file lists them, and the graph that they mean."""

import re
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import listing
from .cells import TOO_LARGE
from .columns import WEIGHTS, find_column, names_time, plain
from .header import stated_direction
from .reading import check_limit, fault, note, refuse
from .values import is_number, note_twins, numbers

MOST_NODES = 5_000_000
MOST_EDGES = 10_000_000
MOST_LAYER_VALUES = 30_000_000  # edges × layers

SIDES = np.array(["L", "R"], object)  # put before the labels of two kinds of node that share them

_TIE = re.compile(r"(?i)(^|[\W_])(tie|link|edge|linked|connected|adjacent)$")
_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,99}")


@dataclass
class Edges:
    """Edges as the file has them: in its order, with its repeats, between labels that are text."""

    ends: Any  # a source and a target for each edge
    attributes: pd.DataFrame  # a row for each edge, indexed by its line (None if unknown)
    arrows: Any = None  # whether they are directed, for all or for each, if the file says
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)  # those declared


def build_graph(
    found: Edges,
    repeats: str,
    layer: str | bool | None,
    tie: str | bool | None,
) -> nx.Graph:
    """Settle labels, weights, direction, ties, repeats and layers, in that order."""
    labels, ends = number_nodes(found.nodes, found.ends)
    del found.ends  # as text, they take much memory
    attributes = _with_weights(found.attributes)
    directed: Any = stated_direction()
    has_arcs = np.any(found.arrows)
    if directed is None and found.arrows is not None:
        directed = has_arcs
    back = np.logical_not(found.arrows) & np.not_equal(*ends.T)
    if directed and has_arcs and back.any():
        note("The edges are of both kinds, so each undirected one became two links.")
        ends = np.vstack([ends, ends[back, ::-1]])
        attributes = pd.concat([attributes, attributes[back]])

    if tie is None and not found.nodes:
        tie = _find_tie(ends, attributes)
    if tie:
        kept = _has_tie(attributes, tie)
        absent = np.setdiff1d(_pairs(ends[~kept]), _pairs(ends[kept]))
        ends = ends[kept]
        attributes = attributes[kept]
        if directed is None and np.isin(_pairs(ends[:, ::-1]), absent).any():
            note("Some ties are 0 in one direction only, so the network is directed.")
            directed = True
    if directed is None:
        note(
            "The file does not say whether it is directed, so it was read as undirected; "
            "directed=True or False says which."
        )

    listed = len(ends)
    if layer is None:
        layer = next((name for name in attributes if plain(name) == "layer"), False)
    layer = layer and find_column(layer, attributes, "edge attribute")
    numeric = attributes.select_dtypes("number")
    summed = [name for name in numeric if repeats == "sum" and name.lower() in WEIGHTS]
    if repeats == "keep":
        graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
        edge = np.arange(listed)
    else:
        graph = nx.DiGraph() if directed else nx.Graph()
        edge = pd.factorize(_pairs(ends if directed else np.sort(ends)))[0]
    # One pair in two layers is no repeat.
    alike = edge + listed * pd.factorize(attributes[layer])[0] if layer else edge
    first = _firsts(alike)
    if not first.all():
        backwards = np.greater(*ends.T) & (not directed)
        attributes = _merge(attributes, alike, first, backwards, summed)
    if layer:
        attributes = _with_layers(attributes, layer, edge[first], summed)
    ends = ends[_firsts(edge)]

    graph.add_nodes_from(zip_longest(labels, found.nodes.values(), fillvalue={}))
    graph.add_edges_from(zip(*np.array(labels, object)[ends.T], records(attributes), strict=True))
    graph.graph["merged"] = listed - len(ends)
    return graph


def check_size(line: object, nodes: int, edges: int = 0) -> None:
    """Refuse a network that networkx would take minutes and many gigabytes to hold."""
    check_limit(nodes, MOST_NODES, "nodes", TOO_LARGE, line)
    check_limit(edges, MOST_EDGES, "edges", TOO_LARGE, line)


def number_nodes(declared: Collection[str], ends: Any) -> tuple[list[Hashable], NDArray[np.int64]]:
    """Give the nodes' labels in order, and the positions of each edge's ends among them."""
    codes, typed = pd.factorize(np.append(np.array([*declared], object), np.array(ends, object)))
    codes = codes[len(declared) :].reshape(-1, 2)
    labels = list(typed)
    check_size(None, len(labels), len(codes))
    if not labels:
        raise fault("The file lists no nodes and no edges.")
    if not all(map(_PLAIN_INTEGER.fullmatch, labels)):
        note_twins(labels)
        return labels, codes
    labels = list(map(int, labels))
    if declared:
        return labels, codes
    negative = [label for label in labels if label < 0]
    if 0 < 2 * len(negative) < len(labels):
        note(
            f"The negative labels ({listing(negative)}) were read as nodes. If they are markers, "
            "as for an unknown partner, remove their rows."
        )
    return sorted(labels), np.argsort(np.argsort(labels))[codes]


def records(attributes: pd.DataFrame) -> Iterator[dict[Any, Any]]:
    """Yield each row's attributes, without those that it lacks."""
    names = list(attributes)
    for row in attributes.astype(object).to_numpy(na_value=None):
        yield {name: cell for name, cell in zip(names, row, strict=True) if cell is not None}


def _pairs(ends: NDArray) -> NDArray:
    """Give one number for each ordered pair of nodes."""
    return ends @ [MOST_NODES, 1]


def _firsts(groups: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Mark the first row of each group."""
    return ~pd.Index(groups).duplicated()


def _with_weights(attributes: pd.DataFrame) -> pd.DataFrame:
    """Call the weights "weight", whatever the letter case, and give every edge a finite one."""
    if "weight" not in map(str.casefold, attributes):
        return attributes
    attributes = attributes.rename(columns={find_column("weight", attributes): "weight"})
    weights = attributes["weight"]
    if weights.dtype.kind not in "iuf":
        weights = pd.Series(numbers(weights.map(str)), weights.index)
    refuse(weights[np.isinf(weights)], "A weight is infinite.")
    if len(missing := weights.index[weights.isna()]):
        note(f"Edges without a weight ({_tally(missing)}) were given weight 1.")
    return attributes.assign(weight=weights.to_numpy(float, na_value=1, copy=True))


def _find_tie(ends: NDArray[np.int64], attributes: pd.DataFrame) -> str | None:
    """Find a column in which 0 means no edge, as it must if the table lists every pair of nodes."""
    numeric = attributes.select_dtypes("number")
    amounts = [name for name in numeric if not (names_time(name) or plain(name) == "layer")]
    zeros = [name for name in amounts if (numeric[name] == 0).any()]
    if not zeros:
        return None
    count = ends.max() + 1
    pairs = pd.unique(_pairs(np.sort(ends[np.not_equal(*ends.T)])))
    complete = count > 2 and 2 * len(pairs) == count * (count - 1)
    binary = [name for name in zeros if numeric[name].dropna().isin((0, 1)).all()]
    ties = list(filter(_TIE.search, binary)) or (zeros if complete else [])
    if not ties:
        for name in zeros:
            if name in binary or name.lower() in WEIGHTS:
                note(f"Rows with 0 in {name!r} are edges; tie={name!r} leaves them out.")
        return None
    tie, *others = ties
    if others or (len(amounts) > 1 and not _TIE.search(tie)):
        raise fault(
            f"The table seems to list pairs without a tie too: {listing(ties)} can be 0. "
            f"Give tie={tie!r} to keep the rows where it is not 0, or tie=False to keep all."
        )
    note(f"Rows with 0 in {tie!r} were read as no edge; tie=False keeps them.")
    return tie


def _has_tie(attributes: pd.DataFrame, name: object) -> NDArray[np.bool_]:
    column = attributes[find_column(name, attributes, "edge attribute")]
    if column.dtype.kind not in "iufb":
        raise fault(f"tie must name a column of numbers, and {name!r} holds text.")
    return column.fillna(0).to_numpy(bool)


def _merge(
    attributes: pd.DataFrame,
    alike: NDArray[np.int64],
    first: NDArray[np.bool_],
    backwards: NDArray[np.bool_],
    summed: list[str],
) -> pd.DataFrame:
    """Merge the rows that are alike into the first of them, adding up the columns `summed`."""
    merged = attributes[first].copy()
    for name in summed:
        each_way = attributes[name].groupby([alike, backwards], sort=False).sum()
        by_edge = each_way.groupby(level=0, sort=False)
        # A file that gives each edge from both ends, with equal weights, says one thing twice.
        mirrored = by_edge.min().equals(by_edge.max())
        merged[name] = by_edge.agg("max" if mirrored else "sum").to_numpy(float)
    how = f"adding up {listing(summed)} unless both ends list the same, and " if summed else ""
    note(
        f"Repeated edges ({_tally(attributes.index[~first])}) were merged, {how}keeping the first "
        "of any other attribute; repeats='keep' keeps them."
    )
    return merged


def _with_layers(
    attributes: pd.DataFrame, column: Any, edge: NDArray[np.int64], summed: list[str]
) -> pd.DataFrame:
    """Join the rows of each edge, and give it a number for each layer: its weight there, or 0."""
    layer, labels = pd.factorize(attributes[column])
    refuse(
        attributes[layer < 0], f"An edge has no {column!r}. Name its layer, or give layer=False."
    )
    joined = attributes[_firsts(edge)].copy()
    check_limit(len(joined) * len(labels), MOST_LAYER_VALUES, "edges × layers", "Give layer=False.")
    for name in summed:
        joined[name] = np.bincount(edge, attributes[name].fillna(0))
    names = [
        f"layer_{name}" if is_number(name) or name in (*attributes, "weight") else name
        for name in map(str, labels)
    ]
    amounts = np.zeros((len(joined), len(names)))
    amounts[edge, layer] = attributes.get("weight", 1)
    note(
        f"Each edge has an attribute for each layer ({listing(names)}): its weight there, which "
        "is 1 if the file gives none, or else 0."
    )
    return pd.concat([joined, pd.DataFrame(amounts, joined.index, names)], axis=1)


def _tally(lines: pd.Index) -> str:
    return f"{len(lines):,}" + (f", the first on line {lines[0]}" if lines[0] else "")
