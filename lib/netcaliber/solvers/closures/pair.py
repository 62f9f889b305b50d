"""``"pair"``: linked pairs, with two neighbours of a node independent given that node.

A link's own table acts on ρ_ij exactly. Another neighbour k of i acts through the triple, taken as

    ρ_ijk(s, r, q) = ρ_ij(s, r) ρ_ik(s, q) / ρ_i(s)

also where j and k are linked. So k gives i a hazard for each change of state, whatever j is. The
hazards are summed once for each node, and each pair takes off its own part, which keeps a hub as
cheap as its links. The method is exact on two nodes, and for SIR with rates on a tree from a
definite state (Sharkey, Kiss, Wilkinson and Simon). Short loops and chance extinction are what
it misses.

Cost: linear in the number of linked pairs, with S² unknowns for each. On a changing network
those are the pairs that are ever linked, so a correlation outlives its link.
It records ``successive``, ``links``, and ``pair`` with NaN for two nodes that are never linked, of
which it knows nothing. It refuses three-node rules, ``census`` and ``activity``.
"""

from collections.abc import Iterator

import numpy as np

from ...compiled import kernel
from ...model import Model
from ...results.request import Request
from ..epochs import Array, Indices
from .closure import add_flow, common_refusal, site_bytes
from .marching import march
from .pairs import ALONE, PairClosure, linked_pairs, list_views, three_node_refusal


def refusal(model: Model, request: Request) -> str | None:
    """Say why this method cannot serve, if it cannot."""
    pairs = len(linked_pairs(model.chain))
    return three_node_refusal(model) or memory_refusal(model, request, pairs)


def memory_refusal(model: Model, request: Request, pairs: int, extra: float = 0) -> str | None:
    """Say why `LinkedPairs` cannot serve, with so many pairs and `extra` bytes beside its own."""
    chain = model.chain
    cells, views = len(chain.shown) ** 2, len(list_views(chain)[0])
    extra += site_bytes(chain) + 32 * pairs * (2 * cells + views + 4)  # by ordered pair
    return common_refusal(model, request, chain.initial.size + pairs * cells, extra)


def evolve(model: Model, request: Request) -> Iterator[dict[str, Array]]:
    """Yield the variables at each recorded time."""
    return march(LinkedPairs(model.chain, linked_pairs(model.chain)), request)


class LinkedPairs(PairClosure):
    """The equations of pairs, closed by independence given the middle node."""

    by_hazards = True  # whether other neighbours act on a pair through their hazards

    def change(self, state: Array, tables: tuple) -> Array:
        joints, singles = state.take(self.places), self.singles(state)
        # The pair's own margin stands for ρ_i, so that a ratio to it stays within [0, 1].
        margin = np.maximum(joints, 0).sum(axis=1)
        fixed = self.ordered, self.views, self.by_hazards
        gain = _gain(singles, joints, margin, self.flow, *fixed, *tables[:2])
        self.add_triples(singles, joints, gain, tables)
        change = np.zeros(len(state))
        # A pair changes by what it gains as seen from either end.
        np.add(gain[..., ::2].swapaxes(0, 1), gain[..., 1::2], out=self.joints(change).T)
        add_flow(self.flow, self.singles(change))
        return change

    def add_triples(self, singles: Array, joints: Array, gain: Array, tables: tuple) -> None:
        """Add what third nodes do to the first node of each ordered pair, if hazards do not."""


@kernel()
def _gain(
    singles: Array,
    joints: Array,
    margin: Array,
    flow: Array,
    ordered: Indices,
    views: Indices,
    by_hazards: bool,
    by_node: Array,
    by_pair: Array,
) -> Array:
    """Fill `flow`, and give the change of `joints`, which is by two states and ordered pair.

    An ordered pair gets half of what its link does, and all else that befalls its first node.
    """
    states, _, count = joints.shape
    gain, own = np.zeros(joints.shape), np.zeros(count)
    flow.fill(0.0)
    for view, (u, v, x, y) in enumerate(views):
        for pair in range(count):
            own[pair] = by_pair[view, pair] * joints[u, v, pair]  # which is 0 if v is ALONE
            gain[u, v, pair] -= own[pair] / 2
            gain[x, y, pair] += own[pair] / 2
        if u == x:
            continue
        hazard, moving = by_node[view].copy(), flow[:, u, x]
        for pair, node in enumerate(ordered[:, 0]):
            if by_hazards:
                own[pair] = own[pair] / margin[u, pair] if own[pair] > 0 else 0.0
                hazard[node] += own[pair]
            else:
                moving[node] += own[pair]
        for node, chance in enumerate(singles[:, u]):
            moving[node] += hazard[node] * chance
        if by_hazards or v == ALONE:
            for pair, node in enumerate(ordered[:, 0]):
                own[pair] = hazard[node] - own[pair]  # now the hazard from all but this pair
            for other in range(states):
                for pair in range(count):
                    amount = own[pair] * joints[u, other, pair]
                    gain[u, other, pair] -= amount
                    gain[x, other, pair] += amount
    return gain
