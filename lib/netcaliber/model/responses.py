"""Responses: how an interaction's value at a node depends on the states of its neighbours.

The user's function is called once, when a model is made, and solvers see only its table. Nodes
with the same degree and the same by-node values share a block of that table, which runs from
their lowest count to their highest.
"""

import copy
import pickle
import reprlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ..errors import check_limit, check_type
from .by_node import numbers_by_node
from .labels import index_of, numbers_by_state
from .links import Links, name_link
from .numbers import group_rows, out_of_range, ranks, snap, unwrap

if TYPE_CHECKING:
    from .process import Process

MOST_SCORE = 10**6  # also of a link's weight
SPARE_ENTRIES = 10**7  # what a table may hold beyond ten entries for each node and link


@dataclass(frozen=True, eq=False, init=False)
class Response:
    """Multiplies the value of one-node rules by a function of the node's neighbours.

    The multiplier is ``function(count, degree, **by_node)``. Like a `Factor`, it applies before a
    column of ``weights`` is normalised. A node's neighbours are the sources of the links into it,
    itself excepted, on the network in force. A link of whole weight w counts as w neighbours.

    Parameters
    ----------
    neighbours : state, list or mapping
        The state or states to count, or a whole number for each state, such as
        ``{"up": 1, "down": -1}``. ``count`` is its sum over the node's neighbours.
    function : callable
        Takes arrays, and gives numbers that are finite and not negative. It is called when a model
        is made, on every count that so many neighbours can give.
    **by_node
        Further arguments of the function: one number, or any form that ``Factor(node=)`` takes.

    Examples
    --------
    >>> import networkx as nx
    >>> import netcaliber as nc
    >>> enough = nc.Response("A", lambda count, degree, level: count >= level * degree, level=0.5)
    >>> adoption = nc.Process(
    ...     ["S", "A"], {"adopt": "S -> A"}, rates={"adopt": 1}, responses={"adopt": enough}
    ... )
    >>> nc.Model(adoption, nx.path_graph(3), {0: "A"})
    <Model: 2 states on 3 nodes and 4 links, in continuous time>
    """

    neighbours: Mapping[Hashable, int]
    function: Callable[..., Any]
    by_node: dict[str, Any]

    def __init__(self, neighbours: Any, function: Callable[..., Any], **by_node: Any) -> None:
        if not hasattr(neighbours, "items"):
            listed = pd.api.types.is_list_like(neighbours)
            neighbours = dict.fromkeys(neighbours if listed else [neighbours], 1)
        check_type(
            function, Callable, "A Response needs a function, as lambda count, degree: count"
        )
        vars(self).update(neighbours=copy.copy(neighbours), function=function, by_node=by_node)

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", "function")
        more = "".join(f", {key}={reprlib.repr(value)}" for key, value in self.by_node.items())
        return f"Response({self.neighbours}, {name}{more})"


class Responses(NamedTuple):
    """A model's responses as a table: the multiplier is ``table[zero[network, r, node] + count]``.

    The count is the sum of ``score[r]`` over the node's neighbours, and may be negative.
    """

    of_interaction: NDArray[np.int64]  # which response multiplies it, or -1
    score: NDArray[np.int64]  # by response and state
    zero: NDArray[np.int64]  # by network, response and node
    table: NDArray[np.float64]
    links: list[sparse.csr_array]  # by network: how many times i counts as a neighbour of j
    largest: NDArray[np.float64]  # the greatest multiplier, by interaction; 1 without a response


def portable(response: Response) -> Response:
    """Leave out a function that cannot be pickled. A model has its table, and needs it no more."""
    try:
        pickle.dumps(response)
    except (pickle.PicklingError, AttributeError, TypeError):
        return Response(response.neighbours, _left_behind)
    return response


def _left_behind(count: NDArray, degree: NDArray) -> None:
    raise LookupError(
        "This process comes from a pickled or copied model, which keeps the table of a lambda but "
        "not the lambda. Make a new model from the original process."
    )


def scores_of(response: Response, states: tuple[Hashable, ...], name: str) -> NDArray[np.int64]:
    """Give what a neighbour in each state adds to the count."""
    where = f"the response of {name!r}"
    score = numbers_by_state(response.neighbours, index_of(states), where)
    if not len(response.neighbours) or not abs(score).max() <= MOST_SCORE or (score % 1).any():
        raise ValueError(
            f"In {where}, neighbours must be a state, a list of states, or a whole number up to "
            f"±1,000,000 for each state, as in {{'up': 1, 'down': -1}}, not "
            f"{response.neighbours}. Count in whole units, and scale the count in the function."
        )
    return score.astype(np.int64)


def tabulate(process: "Process", links: Links) -> Responses:
    """Call each response on all the counts that can occur in a network."""
    neighbours = [_neighbours(matrix, links) for matrix in links.weights]
    degree = np.array([matrix.sum(axis=0) for matrix in neighbours])  # by network and node
    room = SPARE_ENTRIES + 10 * (degree.size + sum(matrix.nnz for matrix in neighbours))
    zeros, largest = [], []
    table = np.empty(0)
    for (name, response), score in zip(process.responses.items(), process.scores, strict=True):
        zero, blocks = _blocks(name, response, score, degree, links, room)
        zeros.append(len(table) + zero)
        largest.append(blocks.max())
        table = np.append(table, blocks)
    return Responses(
        process.response_of,
        np.array(process.scores),
        np.stack(zeros, 1),
        table,
        neighbours,
        np.append(largest, 1)[process.response_of],
    )


def _neighbours(matrix: sparse.csr_array, links: Links) -> sparse.csr_array:
    matrix = matrix - sparse.diags_array(matrix.diagonal())  # a node is not its own neighbour
    times = snap(matrix.data)
    for link in np.flatnonzero((times % 1 > 0) | (times > MOST_SCORE)):
        raise ValueError(
            f"A response counts neighbours, so weights must be whole numbers up to 1,000,000, "
            f"but the link {name_link(matrix, link, links.index)} weighs {times[link]:g}. Scale "
            "and round the weights, or leave them out."
        )
    return matrix.rint().astype(np.int64)


def _blocks(
    name: str, response: Response, score: NDArray, degree: NDArray, links: Links, room: int
) -> tuple[NDArray, NDArray]:
    """Give one response's `zero`, by network and node, and its table."""
    by_node = {}
    for key, given in response.by_node.items():
        if isinstance(unwrap(given), Real):
            given = np.full(len(links.index), given)
        by_node[key] = numbers_by_node(given, links, f"{key}= in the response of {name!r}")
    # Which block each node has in each network, and the first node that has each block.
    block, first = group_rows(*np.broadcast_arrays(degree, *by_node.values()))
    lengths = degree.flat[first] * float(np.ptp(score)) + 1
    check_limit(
        f"On this network, the response of {name!r}",
        lengths.sum(),
        "counts to tabulate",
        room,
        "Use smaller whole numbers in neighbours, or as weights.",
    )
    owner, above_lowest = ranks(lengths.astype(int))
    degrees = degree.flat[first[owner]]
    node = first[owner] % len(links.index)
    # A count that cannot occur, such as an odd sum of two spins, holds the lowest count's value.
    lowest = score.min()
    fewest = _fewest_neighbours(score - lowest, above_lowest.max() + 1)
    count = degrees * lowest + np.where(fewest[above_lowest] <= degrees, above_lowest, 0)
    arguments = {key: values[node] for key, values in by_node.items()}
    table = _call(name, response.function, count, degrees, arguments)
    for wrong in out_of_range(table):
        raise ValueError(
            f"The response of {name!r} is {table[wrong]} at count={count[wrong]} and "
            f"degree={degrees[wrong]}, as for the node {list(links.index)[node[wrong]]!r}. "
            "It must be finite and not negative. For nodes without neighbours, divide by "
            "numpy.maximum(degree, 1)."
        )
    return np.flatnonzero(above_lowest == 0)[block] - degree * lowest, table


def _fewest_neighbours(scores: NDArray, length: int) -> NDArray[np.float64]:
    """Give the fewest scores that add up to each of 0, 1, ..., as the lengths of shortest paths."""
    from scipy.sparse.csgraph import dijkstra  # slow to import

    steps = sum(sparse.eye_array(length + scores.max(), k=score) for score in set(scores))
    return dijkstra(steps, indices=0, unweighted=True)


def _call(
    name: str, function: Callable[..., Any], count: NDArray, degree: NDArray, by_node: dict
) -> NDArray[np.float64]:
    try:
        with np.errstate(all="ignore"):
            try:  # with floats first, since a power of integers overflows without a word
                values = function(count.astype(float), degree.astype(float), **by_node)
            except (IndexError, TypeError):
                values = function(count.copy(), degree.copy(), **by_node)
        return np.broadcast_to(np.asarray(values, float), count.shape)
    except (IndexError, TypeError, ValueError) as error:
        mend = (
            f" It is called as function({', '.join(['count', 'degree', *by_node])}) with arrays, "
            "and must give a number for each entry. Use numpy.where in place of if, or wrap it in "
            "numpy.vectorize."
        )
        if getattr(function, "__module__", "") == "netcaliber.processes":
            mend = ""  # a ready-made one says itself what is wrong
        raise ValueError(
            f"The response of {name!r} failed: {str(error).rstrip('.')}.{mend}"
        ) from error
