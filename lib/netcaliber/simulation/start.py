"""The initial state of a realisation: a fixed reference, and the random draws that change it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import inlined
from ..model.chain import Chain
from .changes import DRAWN, add_change
from .random_numbers import below, next_bits, realisation_key, uniform
from .table import live_states


class Start(NamedTuple):
    """The initial state."""

    reference: NDArray[np.uint8]  # by node: its likeliest state, or the first if there are seeds
    uncertain: NDArray[np.int64]  # the nodes whose states are drawn independently
    chances: NDArray[np.float64]  # their cumulative probabilities, by state
    seeds: NDArray[np.uint8]  # states, each for a node drawn among those still in the first state
    shown: NDArray[np.uint8]  # by inner state: the user's state
    nodes: NDArray[np.uint32]  # all of them
    live: NDArray[np.uint32]  # those that can start an interaction in the reference state


def make_start(chain: Chain) -> Start:
    """Lay out the initial state."""
    node_count, state_count = chain.initial.shape
    nodes = np.arange(node_count, dtype=np.uint32)
    if chain.seeds is None:
        reference = chain.initial.argmax(axis=1).astype(np.uint8)
        uncertain = np.flatnonzero(chain.initial[nodes, reference] < 1)
        seeds = np.empty(0, np.uint8)
    else:
        reference = np.zeros(node_count, np.uint8)
        uncertain = np.empty(0, np.int64)
        seeds = np.repeat(np.arange(1, state_count, dtype=np.uint8), chain.seeds[1:])
    chances = np.ascontiguousarray(chain.initial[uncertain].cumsum(axis=1))
    chances /= chances[:, -1:]  # ends on exactly 1, so that a draw cannot pass the last state
    live = nodes[live_states(chain)[reference]]
    return Start(reference, uncertain, chances, seeds, chain.shown.astype(np.uint8), nodes, live)


@inlined
def draw_start(
    start: Start, key: np.uint64, realisation: int, run: np.record, state: NDArray, changes: NDArray
) -> None:
    """Change the reference into an initial state, by random numbers that no kernel uses."""
    run.key = realisation_key(~key, realisation)
    for number in range(len(start.uncertain)):
        node = start.uncertain[number]
        chance = uniform(next_bits(run))
        new = 0
        while chance > start.chances[number, new]:
            new += 1
        add_change(changes, run, 0.0, node, state[node], np.uint8(new), DRAWN)
        state[node] = new
    placed = 0
    while placed < len(start.seeds):
        node = below(next_bits(run), len(state))
        if state[node] == 0:
            add_change(changes, run, 0.0, node, state[node], start.seeds[placed], DRAWN)
            state[node] = start.seeds[placed]
            placed += 1
