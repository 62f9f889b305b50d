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
It serves one- and two-node rules, weights and changing networks. It records ``successive``, and
``pair`` with NaN for two nodes that are never linked, of which it knows nothing. It refuses
three-node rules, ``census`` and ``activity``.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..compiled import kernel
from ..model import Model
from ..request import Request
from ..sites import ABSENT
from .closure import Array, add_flow, common_refusal, rows_in_force
from .marching import march
from .pair_closure import PairClosure, three_node_refusal

_INDEX_BYTES = 64  # for each site, while the pairs are listed


def refusal(model: Model, request: Request) -> str | None:
    """Say why this method cannot serve, if it cannot."""

    def holding(pairs: int) -> str | None:
        unknowns = model.initial.size + pairs * len(model.process.states) ** 2
        return common_refusal(model, request, unknowns, _INDEX_BYTES * len(model.sites.weight))

    if reason := three_node_refusal(model):
        return reason
    # Counting the pairs takes a sort, which is spared if even one for each site would fit.
    if not holding(len(model.sites.weight)):
        return None
    return holding(np.count_nonzero(np.diff(np.sort(_pair_keys(model)), prepend=-1)))


def evolve(model: Model, request: Request) -> Iterator[dict[str, Array]]:
    """Yield the variables at each recorded time."""
    return march(LinkedPairs(model), model, request)


def _pair_keys(model: Model) -> NDArray[np.int64]:
    """Number the two-node sites so that a link and its reverse are alike."""
    source, target = (model.sites.nodes[:, end][model.sites.size == 2] for end in (0, 1))
    lower = np.minimum(source, target).astype(np.int64)
    return lower * len(model.nodes) + np.maximum(source, target)


class LinkedPairs(PairClosure):
    """The equations of linked pairs, closed by independence given the middle node."""

    def __init__(self, model: Model) -> None:
        sites = model.sites
        pair_of = np.zeros(len(sites.weight), np.int64)
        keys, pair_of[sites.size == 2] = np.unique(_pair_keys(model), return_inverse=True)
        super().__init__(model, np.column_stack(np.divmod(keys, len(model.nodes))))
        network = sites.nodes, sites.weight, sites.bounds, pair_of, self.ends
        self._arrays = network, tuple(self.effects), self.cells, self.flow

    def change(self, state: Array, epoch: int) -> Array:
        change = np.zeros(len(state))
        _change(*self._views(state), *self._views(change), epoch, *self._arrays)
        return change

    def _views(self, state: Array) -> tuple[Array, Array]:
        return self.singles(state), self.joints(state).reshape(-1, self.initial.shape[1] ** 2)


@kernel(allocates=False)
def _change(
    singles: Array,
    joints: Array,
    single_change: Array,
    joint_change: Array,
    epoch: int,
    network: tuple,
    effects: tuple,
    cells: tuple,
    flow: Array,
) -> None:
    nodes, weight, site_bounds, pair_of, ends = network
    before, position, move, value, bounds, moves = effects
    cell_before, cell_after, cell_value = cells
    states = singles.shape[1]
    hazard = flow  # until it is multiplied by the nodes' probabilities, at the end
    hazard[:] = 0.0
    for first, last in rows_in_force(site_bounds, epoch):
        for site in range(first, last):
            if nodes[site, 1] == ABSENT:
                for row in range(bounds[0], bounds[1]):
                    hazard[nodes[site, 0], move[row]] += weight[site] * value[row]
                continue
            pair = pair_of[site]
            lower = int(nodes[site, 0] > nodes[site, 1])  # the lower node's position in the site
            for cell in range(len(cell_value)):
                a, b = cell_before[cell, lower], cell_before[cell, 1 - lower]
                amount = weight[site] * cell_value[cell] * joints[pair, a * states + b]
                joint_change[pair, a * states + b] -= amount
                a, b = cell_after[cell, lower], cell_after[cell, 1 - lower]
                joint_change[pair, a * states + b] += amount
            for row in range(bounds[1], bounds[2]):
                end = position[row]
                old, new = moves[move[row], 0], moves[move[row], 1]
                # Steps through a pair's cells, for the moving node's state and for the other's.
                own, other = (states, 1) if end == lower else (1, states)
                # The pair's own margin stands for ρ_i, so the ratio stays within [0, 1].
                margin = 0.0
                for b in range(states):
                    margin += max(joints[pair, old * own + b * other], 0.0)
                part = joints[pair, old * own + before[row, 1 - end] * other]
                if part > 0:
                    given = weight[site] * value[row] * (part / margin)
                    hazard[nodes[site, end], move[row]] += given
                    for b in range(states):
                        amount = given * joints[pair, old * own + b * other]
                        joint_change[pair, old * own + b * other] += amount
                        joint_change[pair, new * own + b * other] -= amount
    for pair in range(len(ends)):
        for each in range(len(moves)):
            old, new = moves[each, 0], moves[each, 1]
            of_first, of_second = hazard[ends[pair, 0], each], hazard[ends[pair, 1], each]
            for b in range(states):
                amount = of_first * joints[pair, old * states + b]
                joint_change[pair, old * states + b] -= amount
                joint_change[pair, new * states + b] += amount
                amount = of_second * joints[pair, b * states + old]
                joint_change[pair, b * states + old] -= amount
                joint_change[pair, b * states + new] += amount
    for node in range(len(singles)):
        for each in range(len(moves)):
            flow[node, each] *= singles[node, moves[each, 0]]
    add_flow(flow, moves, single_change)
