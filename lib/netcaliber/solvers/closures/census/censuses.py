"""All censuses of N nodes, and how a change of states leads from one to another."""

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
        self._steps: dict[tuple[int, int], Indices] = {}

    def __len__(self) -> int:
        return self.counts.shape[1]

    def shifted(self, shift: Indices) -> Indices:
        """Give the place of each census plus a shift, or its own if that sum is no census."""
        sums = (self.counts.T + shift).tolist()
        return np.array([self.place.get(tuple(census), own) for own, census in enumerate(sums)])

    def carry(self, chances: Array, old: int, new: int) -> Array:
        """Move chances, with censuses along the last axis, as one node goes from `old` to `new`."""
        if old == new:
            return chances
        if (old, new) not in self._steps:
            self._steps[old, new] = self.shifted(self._unit[old] - self._unit[new])
        return chances[..., self._steps[old, new]] * (self.counts[new] > 0)
