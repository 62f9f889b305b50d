"""The one loop over time: through each epoch, and across the map of states that may begin it."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ..model.chain import Chain

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
State = TypeVar("State")


def follow(
    chain: Chain,
    times: Array,
    state: State,
    advance: Callable[[State, int, list[float]], Iterator[State]],
    intervene: Callable[[State, Indices, Indices], State],
) -> Iterator[tuple[float, State]]:
    """Yield each time with a method's state then, given its state before time 0.

    ``advance(state, epoch, stops)`` is given the state at the first of some times in one epoch,
    and yields it at each of the others. ``intervene(state, nodes, new)`` applies a map.
    """
    starts = chain.sites.starts
    starts = starts[starts <= times[-1]].tolist()
    for epoch, recorded in enumerate(np.split(times, np.searchsorted(times, starts[1:]))):
        if epoch in chain.maps:
            state = intervene(state, *chain.maps[epoch])
        end = starts[epoch + 1 : epoch + 2]  # which the last epoch does not have
        stops = [*recorded.tolist(), *end]
        states = advance(state, epoch, [starts[epoch], *stops])
        for time, state in zip(stops, states, strict=True):
            if time not in end:
                yield time, state


def site_values(chain: Chain, epoch: int, size: int) -> tuple[Indices, Array]:
    """Give the rows of an epoch's sites of one size, and each cell's value times their weights.

    In synchronous steps a column of weights is not yet normalised, since responses come first.
    """
    rows = chain.sites.rows(epoch, size)
    tables = chain.products(epoch, size) if chain.synchronous else chain.values(epoch, size)
    values = tables[chain.sites.table[rows]]
    values *= chain.sites.weight[rows, None]
    return rows, values


def map_at(chain: Chain, time: float) -> tuple[Indices, Indices] | None:
    """Give the map that acts at this very time: its nodes, and the new state for each old one."""
    if not chain.maps:
        return None
    epoch = chain.sites.epoch_at(time)
    return chain.maps.get(epoch) if chain.sites.starts[epoch] == time else None


def moved(chances: Array, new: Indices) -> Array:
    """Move what each row holds in the state h, which is its next axis, to ``new[row, h]``."""
    result = np.zeros(chances.shape)
    np.add.at(result, (np.arange(len(new))[:, None], new), chances)
    return result


def successive(flows: Array, probability: Array, chain: Chain, step: float) -> Array:
    """Give the joint probabilities of each node's states at a step and at the next.

    `flows` holds the chance of each change, by node, old state and new. What does not change
    stays, and a map at the next step then acts on the later state.
    """
    stays = probability - flows.sum(axis=2)
    joint = flows + stays[:, :, None] * np.eye(probability.shape[1])
    if setting := map_at(chain, step + 1):
        nodes, new = setting
        joint[nodes] = moved(joint[nodes].mT, new).mT
    return joint
