"""``"maxent"``: all pairs of nodes, with each triple closed by maximum entropy.

A link i–k changes the pair i, j through the triple ρ_ijk. Of all triples with the three margins
ρ_ij, ρ_jk and ρ_ki, the one of greatest entropy is a product f(i, j) g(j, k) h(k, i), which
iterative scaling finds (Rogers, arXiv:1103.4980). Unlinked pairs are followed too, because one
draw a step and chance extinction correlate all nodes. The method is exact on two nodes.

Scaling makes a fixed number of sweeps from Kirkwood's product, so the equations stay smooth. The
three pairs may be the margins of no triple at all. Scaling then leaves too much in some cells of
i, j, which a link would go on draining after they are empty, so the excess is moved to the others.
The margin on the link i–k is kept, so a pair's margins move exactly as its nodes do. What remains
is what no pair can tell: when a run either takes hold or dies out, three nodes are more alike than
their pairs imply.

Cost: links × N × S³ for each step or evaluation, and memory for N² S² / 2 unknowns.
It records ``pair``, ``links`` and ``successive``, and refuses three-node rules, ``census`` and
``activity``.
"""

from collections.abc import Iterator

import numpy as np

from ...compiled import inner, kernel
from ...model import Model
from ...model.chain import Chain
from ...results.request import Request
from ..epochs import Indices
from .closure import Array
from .marching import march
from .pair import LinkedPairs, memory_refusal
from .pairs import ALONE, three_node_refusal
from .small import ABSOLUTE, RELATIVE, SMALL, amplified_states

MOST_NODES = 300
MOST_TRIPLE_CELLS = 50_000_000
SWEEPS = 8

_LANES = 64  # triples that are scaled side by side, so that the inner loops use vector instructions
_TRIPLE_BYTES = 256  # for a link and a third node, while the triples of the next epoch are listed
_EMPTY = 1e-70  # a smaller probability counts as 0
_FLOOR = 1e-150  # added to each divisor, so that no factor or product of two overflows


def refusal(model: Model, request: Request) -> str | None:
    """Say why this method cannot serve, if it cannot."""
    if reason := three_node_refusal(model):
        return reason
    nodes, states = model.chain.initial.shape
    if nodes > MOST_NODES:
        return f"follows all pairs of nodes, and takes up to {MOST_NODES} nodes, not {nodes:,}"
    links = min(int(np.diff(model.sites.bounds).max()), nodes * (nodes - 1))
    if (cells := links * (nodes - 2) * states**3) > MOST_TRIPLE_CELLS:
        return (
            f"would fit {cells:,} probabilities of triples at each step (links × nodes × "
            f"states³), past its limit of {MOST_TRIPLE_CELLS:,}"
        )
    return memory_refusal(model, request, nodes * (nodes - 1) // 2, _TRIPLE_BYTES * links * nodes)


def evolve(model: Model, request: Request) -> Iterator[dict[str, Array]]:
    """Yield the variables at each recorded time."""
    return march(AllPairs(model.chain), request)


class AllPairs(LinkedPairs):
    """The equations of all pairs. What third nodes do comes from the triple of greatest entropy."""

    floor = 1e-50
    by_hazards = False

    def __init__(self, chain: Chain) -> None:
        super().__init__(chain, np.column_stack(np.triu_indices(len(chain.initial), 1)))
        self._amplified = amplified_states(chain)
        u, v, x, _ = self.views.T
        self._by_partner = (u != x) & (v != ALONE)  # the views in which a link changes this end

    def tabulate(self, epoch: int) -> tuple:
        """Add the triples i, j, k in which k can change i, as the ordered pairs ij, jk, ki, ik."""
        by_node, by_pair = super().tabulate(epoch)
        rates = by_pair[self._by_partner]
        links = self.ordered[rates.any(axis=0)]
        link, j = np.nonzero((links[:, :, None] != np.arange(len(self.initial))).all(axis=1))
        i, k = links[link].T
        triples = [self.find(np.column_stack(ends)) for ends in [(i, j), (j, k), (k, i), (i, k)]]
        return by_node, by_pair, np.array(triples), self.views[self._by_partner], rates[None]

    def add_triples(self, singles: Array, joints: Array, gain: Array, tables: tuple) -> None:
        joints[joints < _EMPTY] = 0
        padding: Array | float = _EMPTY
        if self.chain.continuous:  # what is below the integrator's error must not steer a triple
            error = np.where(self._amplified, RELATIVE * np.abs(singles), 1)
            padding = self.spread(np.minimum(error, ABSOLUTE) + _EMPTY).take(self.places)
        padded = np.sqrt(joints**2 + padding**2)
        _add_triples(gain, joints, padded, SWEEPS, *tables[2:])

    def renormalise(self, state: Array) -> None:
        if self.singles(state).min() < SMALL:
            self.align(state)
        super().renormalise(state)

    def align(self, state: Array) -> None:
        # A gap between a pair's margin and its node never shrinks. The likeliest state can take it.
        singles, pairs = self.singles(state), np.arange(len(self.ends))
        for joints, own, other in self.from_either_end(state):
            joints[pairs, :, singles.argmax(axis=1)[other]] += singles[own] - joints.sum(axis=2)


@inner
def _gather(out: Array, table: Array, pairs: Indices) -> None:
    """Copy some ordered pairs of a table into the lanes."""
    for x, y in np.ndindex(out.shape[:2]):
        for lane, pair in enumerate(pairs):
            out[x, y, lane] = table[x, y, pair]


@kernel(allocates=False, fastmath={"contract"})
def _scale(factor: Array, target: Array, left: Array, right: Array, total: Array) -> None:
    """Set one factor of factor(x, y) left(y, z) right(z, x), so that its sum over z is `target`."""
    states = len(factor)
    for x in range(states):
        for y in range(states):
            for lane in range(_LANES):
                total[lane] = _FLOOR
            for z in range(states):
                for lane in range(_LANES):
                    total[lane] += left[y, z, lane] * right[z, x, lane]
            for lane in range(_LANES):
                factor[x, y, lane] = target[x, y, lane] / total[lane]


@kernel(fastmath={"contract"})
def _add_triples(
    gain: Array,
    joints: Array,
    padded: Array,
    sweeps: int,
    triples: Indices,
    views: Indices,
    rates: Array,
) -> None:
    """Add to the gain of each ordered pair i, j what each third node k does to i.

    `padded` is `joints` with no cell at 0. Each triple is fitted to it, as f(i, j) g(j, k) h(k, i).
    """
    states = len(joints)
    shape = states, states, _LANES
    f, g, h, ij, jk, ki, actual_ij, actual_ki, fitted, moved = [np.ones(shape) for _ in range(10)]
    total, lack, rate = np.empty(_LANES), np.empty(_LANES), np.zeros((1, len(views), _LANES))
    for first in range(0, triples.shape[1], _LANES):
        of_ij, of_jk, of_ki, of_ik = triples[:, first : first + _LANES]
        _gather(ij, padded, of_ij)
        _gather(jk, padded, of_jk)
        _gather(g, padded, of_jk)
        _gather(ki, padded, of_ki)
        _gather(actual_ij, joints, of_ij)
        _gather(actual_ki, joints, of_ki)
        _gather(rate, rates, of_ik)
        # Start from Kirkwood's product. Its divisors for i and j are absorbed by the first scaling.
        f.fill(1.0)
        _scale(h, ki, f, g, total)
        for _ in range(sweeps):
            _scale(f, ij, g, h, total)
            _scale(g, jk, h, f, total)
            _scale(h, ki, f, g, total)
        # Cut the triple down, so that it vanishes with each cell of the actual ρ_ij and ρ_ki. The
        # cut is smooth, and of second order in the misfit, unlike min(1, fitted / f).
        _scale(fitted, ij, g, h, total)
        f *= 2 / (f / fitted + fitted / f) * actual_ij / ij
        h *= actual_ki / ki
        moved.fill(0.0)
        for view, (x, z, new, _) in enumerate(views):
            # What the triple now lacks of ρ_ki is shared out as j is distributed given i.
            for lane in range(_LANES):
                lack[lane], total[lane] = actual_ki[z, x, lane], _FLOOR
            for y in range(states):
                for lane in range(_LANES):
                    fitted[x, y, lane] = f[x, y, lane] * g[y, z, lane] * h[z, x, lane]
                    lack[lane] -= fitted[x, y, lane]
                    total[lane] += actual_ij[x, y, lane]
            for y in range(states):
                for lane in range(_LANES):
                    triple = fitted[x, y, lane] + lack[lane] * (actual_ij[x, y, lane] / total[lane])
                    moved[x, y, lane] -= rate[0, view, lane] * triple
                    moved[new, y, lane] += rate[0, view, lane] * triple
        for x, y in np.ndindex(states, states):
            for lane, pair in enumerate(of_ij):
                gain[x, y, pair] += moved[x, y, lane]
