"""All censuses of N nodes, and how a change of states leads from one to another."""

from functools import cache, partial
from itertools import combinations

import numpy as np

from .kernels import Array, Indices


class Censuses:
    """The censuses in lexicographic order: ``counts[state, census]`` nodes are in that state.

    `place` finds a census from the tuple of its counts. ``left[state, a, b, census]`` counts the
    nodes in a state but for a pair that is in the states a and b.
    """

    def __init__(self, nodes: int, states: int) -> None:
        # Stars and bars: a census is a choice of places for the bars between the states.
        bars = np.array(list(combinations(range(nodes + states - 1), states - 1)))
        self.counts = np.diff(bars, prepend=-1, append=nodes + states - 1).T.copy() - 1
        self.place = {tuple(census): n for n, census in enumerate(self.counts.T.tolist())}
        self._unit = unit = np.eye(states, dtype=np.int64)
        in_pair = unit[:, :, None, None] + unit[:, None, :, None]
        self.left = np.maximum(self.counts[:, None, None] - in_pair, 0.0)
        self.shifted = cache(partial(_shifted, self.place))

    def __len__(self) -> int:
        return self.counts.shape[1]

    def carry(self, chances: Array, old: int, new: int) -> Array:
        """Move chances, with censuses along the last axis, as one node goes from `old` to `new`."""
        if old == new:
            return chances
        earlier = self.shifted(*self._unit[old] - self._unit[new])
        return chances[..., earlier] * (self.counts[new] > 0)


def _shifted(place: dict[tuple, int], *shift: int) -> Indices:
    """Give the place of each census plus a shift, or its own if that sum is no census."""
    sums = np.add(list(place), shift).tolist()
    return np.array([place.get(tuple(census), own) for own, census in enumerate(sums)])
