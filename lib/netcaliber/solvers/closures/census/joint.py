"""The joint distributions of the census and each pair: their start, a step, an intervention."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from ....model.chain import Chain
from ...epochs import moved
from ...threads import Threads
from ..pairs import ALONE, PairClosure, linked_pairs
from .censuses import Censuses
from .kernels import Array, Changes, Indices, Rates, move_pairs, sum_by_node
from .stepping import integrate

_NO_WEIGHT = 1e-14  # the censuses at either end of the list are skipped while they hold less
_SHARE = 20_000  # cells that are worth a thread


def with_lone_nodes(linked: Indices, nodes: int) -> Indices:
    """Add to the linked pairs one for each node that is in none of them."""
    lone = np.setdiff1d(np.arange(nodes), linked)
    return np.vstack([linked, np.column_stack([lone, (lone + 1) % nodes])]).copy()


def _tabulate(views: Indices, reverse: Indices, censuses: Censuses) -> Changes:
    states = len(censuses.counts)
    unit = np.eye(states + 1, states, dtype=np.int64)  # whose last row, of zeros, is ALONE's
    moves = unit[views[:, 2:]].sum(axis=1) - unit[views[:, :2]].sum(axis=1)
    shifts, shift = np.unique(moves, axis=0, return_inverse=True)
    target = np.array([censuses.shifted(*each) for each in shifts], np.uint32)
    share = (1 + np.sign(reverse - np.arange(len(views)))) / 2
    share = np.where(views[:, 1] == ALONE, 1, share) * moves.any(axis=1)
    ways = np.zeros((len(views), states, states, len(censuses)))
    for c in np.flatnonzero(share):
        u, v = views[c, :2]
        ways[c] = censuses.left[u] * (v == ALONE or np.maximum(censuses.left[v] - (u == v), 0))
    one_of = 1 / np.maximum(censuses.counts - unit[:-1, :, None], 1)
    target = target.reshape(-1, len(censuses))
    arrays = views, reverse, shift.ravel(), target, share, ways, one_of
    return Changes(*map(np.ascontiguousarray, arrays))  # any other layout would be compiled anew


class Joint(PairClosure):
    """The state is ``cells[pair, a, b, census]``: the chance of that census with the pair in a, b.

    The pairs are the linked ones, and then one for each node that is in none of them.
    """

    def __init__(self, chain: Chain) -> None:
        (nodes, states), linked = chain.initial.shape, linked_pairs(chain)
        super().__init__(chain, with_lone_nodes(linked, nodes))
        self.index = self.index[: linked.size]  # a lone node's pair is not reported
        self.censuses = Censuses(nodes, states)
        self._threads = Threads()
        # By node and ordered pair: 1 where that begins with the node.
        self._incidence = sparse.eye_array(nodes, format="csr")[self.ends.ravel()].T.tocsr()
        self._degree = self._incidence.sum(axis=1)[:, None]
        _, from_source, from_target = self.view_of_cell
        reverse = np.arange(len(self.views))
        reverse[from_source], reverse[from_target] = from_target, from_source
        self._changes = _tabulate(self.views, reverse, self.censuses)
        self._sums = np.zeros((nodes, len(self.views), states + 2, len(self.censuses)))
        self._step_size = np.inf

    def tabulate(self, epoch: int) -> Rates:
        by_node, by_pair = (table.T for table in super().tabulate(epoch))
        greatest = np.maximum(by_node.max(axis=0), by_pair.max(axis=0))
        by_end = by_pair.reshape(len(self.ends), 2, -1)
        return Rates(by_end.copy(), (by_node + self._incidence @ by_pair).copy(), greatest)

    def stepper(self, end: float) -> Self:
        return self

    def advance(self, cells: Array, epoch: int, stops: list[float]) -> Iterator[Array]:
        if not self.chain.continuous:
            yield from super().advance(cells, epoch, stops)
            return
        euler = partial(self.step, cells, self.tabulate(epoch))
        for now, stop in pairwise(stops):
            self._step_size = integrate(cells, euler, now, stop - now, self._step_size)
            yield cells

    def step(self, cells: Array, rates: Rates, span: float) -> float:  # type: ignore[override]
        """Make an Euler step in place, and give the greatest rate of leaving a cell.

        A discrete step has the length 1.
        """
        live = np.flatnonzero(self.weights(cells) > _NO_WEIGHT).astype(np.uint64)
        most = 1 + cells[..., 0].size * len(live) // (2 * _SHARE)
        shared = cells, live[0], live[-1] + 1, self._changes, rates, self._sums
        halves = self._incidence.indptr, self._incidence.indices
        self._threads.run(most, len(self._sums), sum_by_node, *shared, *halves)
        self._made = np.zeros(rates.pair.shape)  # by pair, end and view
        rest = self.ends, self._sums[:, :, -2:].sum(axis=0), float(span), self._made
        return max(self._threads.run(most, len(self.ends), move_pairs, *shared, *rest))

    def change(self, cells: Array, rates: Rates) -> Array:
        after = cells.copy()
        self.step(after, rates, 1.0)
        u, _, x, _ = self.views.T
        self.flow.fill(0)
        np.add.at(self.flow.T, (x, u), (self._by_node(self._made) * (u != x)).T)
        return after - cells

    def weights(self, cells: Array) -> Array:
        """Give the chance of each census, as a mean over the pairs."""
        return cells.reshape(-1, len(self.censuses)).sum(axis=0) / len(self.ends)

    def marginals(self, cells: Array) -> Array:
        """Sum out the census. A node's probabilities are the mean over its pairs."""
        state = np.append(self.initial, cells.sum(axis=3))
        self.singles(state)[:] = self._by_node(state[self.places].sum(axis=1).T)
        self.renormalise(state)
        return state

    def _by_node(self, by_end: Array) -> Array:
        """Average, for each node, the rows of the ordered pairs that begin with it."""
        return self._incidence @ by_end.reshape(self.ends.size, -1) / self._degree

    def intervene(self, cells: Array, nodes: Indices, new: Indices) -> Array:
        """Move each of these nodes from the state h to ``new[k, h]``, one after another."""
        states, carry = range(cells.shape[1]), self.censuses.carry
        for node, goes in zip(nodes, new, strict=True):
            known = np.zeros(self.censuses.counts.shape)  # by the state of the node, and census
            for pair, end in np.argwhere(self.ends == node):
                own = cells[pair].swapaxes(0, end)
                known += own.sum(axis=1)
                own[:] = moved(np.array([[carry(own[h], h, goes[h]) for h in states]]), goes[None])
            others = np.flatnonzero((self.ends != node).all(axis=1))
            for some in np.array_split(others, len(states)):  # each takes S times its memory
                parts = _split(cells[some], self.censuses.left, known)
                cells[some] = sum(carry(parts[:, h], h, goes[h]) for h in states)
        return cells

    def start(self) -> Array:
        """Give the cells at time 0. All later work is in place, so `cells` keeps up with it."""
        chain, censuses, (first, second) = self.chain, self.censuses, self.ends.T
        self.cells = np.zeros((len(self.ends), *self.flow.shape[1:], len(censuses)))
        if chain.seeds is not None:
            self.cells[..., censuses.place[*chain.seeds]] = self.joints(super().start())
            return self.cells
        initial = chain.initial.copy()
        if 0 in chain.maps:  # exact for independent nodes, and `intervene` then finds nothing to do
            nodes, new = chain.maps[0]
            initial[nodes] = moved(initial[nodes], new)
        # All nodes begin in the commonest state, and are then drawn: those of the pair last.
        usual = initial.sum(axis=0).argmax()
        others = np.tile(1.0 * (censuses.counts[usual] == len(initial)), (len(self.ends), 1))
        for node in np.flatnonzero(initial[:, usual] != initial.sum(axis=1)):
            apart = (first != node) & (second != node)
            options = [(p, s) for s, p in enumerate(initial[node]) if p]
            others[apart] = sum(p * censuses.carry(others[apart], usual, s) for p, s in options)
        for a, b in np.ndindex(self.flow.shape[1:]):
            drawn = censuses.carry(censuses.carry(others, usual, a), usual, b)
            self.cells[:, a, b] = (initial[first, a] * initial[second, b])[:, None] * drawn
        return self.cells


def _split(cells: Array, left: Array, known: Array) -> Array:
    """Share each pair's cells among the states h of a third node, of which `known` is P(h, n).

    The shares start from the nodes that are left in each state, and are fitted to `known`.
    """
    parts = cells[:, None] * left
    for _ in range(8):
        # The second term decides where `known` rules out every state that is left.
        wanted = known / (known.sum(axis=0) + 1e-200) + 1e-30
        parts /= parts.sum(axis=(2, 3), keepdims=True) + 1e-200
        parts *= wanted[:, None, None]
        parts *= cells[:, None] / (parts.sum(axis=1, keepdims=True) + 1e-200)
    return parts
