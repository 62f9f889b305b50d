"""Responses: the counts of each node's neighbours, kept up to date, and the multipliers they give.

Each function takes None for a model without responses. numba then compiles it to nothing.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..compiled import inlined
from ..compiled.bits import prefetch, zeros_apart
from ..model.chain import Chain
from .table import NO_RESPONSE


class ResponseArrays(NamedTuple):
    """The tables of the responses, and the *listeners* of each node: those that count it."""

    score: NDArray[np.int64]  # by response and state: what a neighbour adds to the count
    zero: NDArray[np.int64]  # by network, response and node: where `multiplier` has the count 0
    multiplier: NDArray[np.float64]
    first_listener: NDArray[np.uint32]  # by network × nodes + node, then their total
    listeners: NDArray[np.uint32]  # by link: the listener, and how many times it counts the node


def lay_out_responses(chain: Chain) -> ResponseArrays | None:
    """Lay out the responses, if there are any."""
    if (responses := chain.responses) is None:
        return None
    links = sparse.vstack(responses.links, "csr")
    return ResponseArrays(
        np.array(responses.score),
        np.array(responses.zero),
        np.array(responses.table),
        links.indptr.astype(np.uint32),
        np.column_stack([links.indices, links.data]).astype(np.uint32),
    )


def new_counts(responses: ResponseArrays | None) -> NDArray[np.uint32]:
    """Make room for the counts, by node and response, each held as its place in `multiplier`."""
    return zeros_apart((0, 0) if responses is None else responses.zero.shape[:0:-1], np.uint32)


@inlined
def multiplier_of(
    responses: ResponseArrays | None, counts: NDArray, cell: np.record, node: int
) -> float:
    """Give what a response now multiplies a cell by, at a node."""
    if responses is None or cell.response == NO_RESPONSE:
        return 1.0
    return responses.multiplier[counts[node, np.uint16(cell.response)]]


@inlined
def count_afresh(
    responses: ResponseArrays | None, counts: NDArray, run: np.record, state: NDArray
) -> None:
    """Count the neighbours of all nodes."""
    if responses is None:
        return
    for response in range(counts.shape[1]):
        for node in range(len(state)):
            counts[node, response] = responses.zero[run.network, response, node]
        for node in range(len(state)):
            _add(responses, counts, run, response, node, responses.score[response, state[node]])


@inlined
def update_counts(
    responses: ResponseArrays | None,
    counts: NDArray,
    run: np.record,
    cell: np.record,
    site: NDArray,
) -> None:
    """Bring the counts up to date with the changes that a cell makes on a site."""
    if responses is None:
        return
    for place in cell.places[: cell.changing]:
        old = cell.before[place]
        for response in range(counts.shape[1]):
            score = responses.score[response]
            gain = score[old + cell.difference[place]] - score[old]
            _add(responses, counts, run, response, site[place], gain)


@inlined
def listeners_of(responses: ResponseArrays, run: np.record, node: int) -> range:
    """Give the rows of ``responses.listeners`` that belong to a node."""
    row = run.network * responses.zero.shape[2] + node
    return range(responses.first_listener[row], responses.first_listener[row + 1])


@inlined
def _add(
    responses: ResponseArrays, counts: NDArray, run: np.record, response: int, node: int, gain: int
) -> None:
    if gain != 0:
        for row in listeners_of(responses, run, node):
            counts[responses.listeners[row, 0], response] += gain * responses.listeners[row, 1]


@inlined
def prefetch_counts(responses: ResponseArrays | None, counts: NDArray, attempts: NDArray) -> None:
    """Start to fetch what the first nodes of some attempts are about to need."""
    if responses is not None:
        for attempt in attempts:
            prefetch(counts, attempt.nodes[0])
            prefetch(responses.listeners, responses.first_listener[attempt.nodes[0]])
