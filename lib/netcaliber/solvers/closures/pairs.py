"""What ``"pair"``, ``"maxent"`` and ``"census"`` share: single nodes, followed by pairs.

Each pair is seen from either end: the *ordered pair* 2p is the pair p as it stands, and 2p + 1 is
its reverse. A *view* is a change u v → x y as one node sees it, whose own state goes from u to x.
So a link's cell gives two views, and one table by view and ordered pair holds all links' values.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...compiled import kernel
from ...model import Model
from ...model.chain import Chain
from ..epochs import Indices, moved
from .closure import Array, Closure

ALONE = -1  # the other node's state in the view of a one-node change

_ROUND_OFF = 1e-15
_TINY = 1e-300  # the least divisor


def three_node_refusal(model: Model) -> str | None:
    """Say that a process has three-node rules, if it has."""
    if len(model.chain.cells[3].value):
        return "cannot serve three-node rules, under which a pair depends on four nodes"
    return None


def linked_pairs(chain: Chain) -> Indices:
    """List the pairs that a link ever joins, sorted and with the lower node first."""
    epochs = np.unique(chain.sites.network, return_index=True)[1]
    ends = np.vstack([chain.links(epoch) for epoch in epochs])
    keys = np.sort(np.sort(ends) @ [len(chain.initial), 1])
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], len(chain.initial)))


def list_views(chain: Chain) -> tuple[Indices, list[Indices]]:
    """List the distinct views u, v, x, y.

    Also give the view of each one-node cell, and of each link's cell from its source and target.
    """
    alone, linked = (np.hstack([chain.cells[n].before, chain.cells[n].after]) for n in (1, 2))
    every = np.vstack([np.insert(alone, [1, 2], ALONE, axis=1), linked, linked[:, [1, 0, 3, 2]]])
    views, number = np.unique(every, axis=0, return_inverse=True)
    return np.ascontiguousarray(views), np.split(
        number.ravel(), [len(alone), len(alone) + len(linked)]
    )


class PairClosure(Closure):
    """Single nodes, and the pairs in `ends`, which must hold every pair that a site joins."""

    def __init__(self, chain: Chain, ends: Indices) -> None:
        super().__init__(chain)
        self.ends = ends
        self.views, self.view_of_cell = list_views(chain)
        self.ordered = np.hstack([ends, ends[:, ::-1]]).reshape(-1, 2)
        self.index = pd.Index(self.ordered @ [len(self.initial), 1])
        # By the two states and the ordered pair: the place of that probability in the state.
        places = self.joints(np.arange(self.initial.size + len(ends) * self.flow[0].size))
        both = np.stack([places.transpose(1, 2, 0), places.T], axis=3)
        self.places = both.reshape(*self.flow.shape[1:], -1).copy()

    def find(self, links: NDArray) -> Indices:
        """Give the ordered pair of each link, or -1 if that is not followed."""
        return self.index.get_indexer(links @ [len(self.initial), 1])

    def tabulate(self, epoch: int) -> Any:
        """Give the rate or chance of each view: by node if it is alone, and by ordered pair."""
        alone, from_source, from_target = self.view_of_cell
        nodes, values = self.sites(epoch, 1)
        by_node = np.zeros((len(self.views), len(self.initial)))
        np.add.at(by_node, (alone, nodes), values)
        nodes, values = self.sites(epoch, 2)
        links = self.find(nodes)[:, None]
        by_pair = np.zeros((len(self.views), len(self.ordered)))
        np.add.at(by_pair, (from_source, links), values)
        np.add.at(by_pair, (from_target, links ^ 1), values)  # ^ 1 reverses an ordered pair
        return by_node, by_pair

    def joints(self, state: NDArray) -> NDArray:
        """View the probabilities by pair, state of its first node and state of its second."""
        states = self.initial.shape[1]
        return state[self.initial.size :].reshape(-1, states, states)

    def from_either_end(self, state: Array) -> list[tuple[Array, Indices, Indices]]:
        """View `joints` as it stands and reversed, each with its first nodes and its second."""
        joints, (first, second) = self.joints(state), self.ends.T
        return [(joints, first, second), (joints.mT, second, first)]

    def start(self) -> Array:
        joints, seeds = super().joint(self.initial.ravel(), self.ends), self.chain.seeds
        if seeds is not None and len(joints):  # two draws without replacement
            joints[:] = (np.outer(seeds, seeds) - np.diag(seeds)) / seeds.sum() / (seeds.sum() - 1)
        return np.append(self.initial, joints)

    def joint(self, state: Array, pairs: NDArray) -> Array:
        followed = np.insert(state[self.places], len(self.ordered), np.nan, axis=2)
        return followed.transpose(2, 0, 1)[self.find(pairs)]

    def intervene(self, state: Array, nodes: Indices, new: Indices) -> Array:
        for joints, own, _ in self.from_either_end(state):
            row = pd.Index(nodes).get_indexer(own)
            touched = row >= 0
            joints[touched] = moved(joints[touched], new[row[touched]])
        return super().intervene(state, nodes, new)

    def spread(self, by_node: Array) -> Array:
        first, second = by_node[self.ends.T]
        return np.append(by_node, np.minimum(first[:, :, None], second[:, None, :]))

    def renormalise(self, state: Array) -> None:
        super().renormalise(state)
        np.maximum(state, 0, out=state)
        _match_margins(self.singles(state), self.joints(state), self.ends)


@kernel()
def _match_margins(singles: Array, joints: Array, ends: Indices) -> None:
    """Make each pair a distribution whose margins are its nodes', by a change as small as the gap.

    Scale down what exceeds a margin, then share out what is missing as a product. This follows
    the rounding step of Altschuler, Weed and Rigollet (arXiv:1705.09634).
    """
    states = singles.shape[1]
    rows, columns = np.empty(states), np.empty(states)
    for joint, (i, j) in zip(joints, ends):  # noqa: B905
        for a in range(states):
            rows[a] = singles[i, a] / max(joint[a].sum(), singles[i, a], _TINY)
            columns[a] = singles[j, a] / max(joint[:, a].sum(), singles[j, a], _TINY)
        for a, b in np.ndindex(states, states):
            joint[a, b] *= min(rows[a], columns[b])
        for a in range(states):
            rows[a] = max(singles[i, a] - joint[a].sum(), 0.0)
            columns[a] = max(singles[j, a] - joint[:, a].sum(), 0.0)
        missing = rows.sum()
        if missing > _ROUND_OFF:
            for a, b in np.ndindex(states, states):
                joint[a, b] += rows[a] * columns[b] / missing
