"""``"census"``: each linked pair jointly with the census n, the number of nodes in each state.

Runs that die out and runs that take hold then lie at different n, and are not averaged into one
correlation. Each pair (i, j) is a Markov chain on (n, x_i, x_j), with three kinds of change.

1. The pair's own link, and the one-node rules of i and j, act at their true rates.
2. Another link (i, k) finds k in the state v with the chance P(v | n, x_i) that the pair (i, k)
   gives. Knowing x_j leaves one node fewer in that state, so the odds of v = x_j shrink by
   (m - 1) / m, where m counts the nodes in that state but for i. The rates are then scaled so that
   their mean over x_j is as before.
3. Any other change moves n alone. Its flow is the sum over the pairs that hold it, and is shared
   among (x_i, x_j) as the number of ways to choose its nodes from those that are left.

No rate is negative or greater than the links could give, and no step takes more from a cell than it
holds, so every pair stays a distribution. A node's probabilities are the mean over its pairs.
The method is exact on two nodes, and on a complete graph of like nodes from an exchangeable start.
It misses short loops, and where on the network the other nodes of a state lie.

Cost: censuses × linked pairs, since rates are summed by node. It records ``census``, ``links``,
``successive``, and ``pair`` with NaN for two nodes that are never linked. It refuses three-node
rules and ``activity``.
"""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from math import comb

import numpy as np

from ....compiled import thread_count
from ....model import Model
from ....results.request import Request
from ..closure import common_refusal
from ..marching import march
from ..pairs import linked_pairs, list_views, three_node_refusal
from .joint import Joint, with_lone_nodes
from .kernels import RUN, Array, Indices

MOST_CELLS = 20_000_000  # censuses × pairs × S²; one step then takes up to a second

_COPIES = 7  # of the cells, in a Runge–Kutta step or an intervention


def refusal(model: Model, request: Request) -> str | None:
    """Say why this method cannot serve, if it cannot."""
    chain, (nodes, states) = model.chain, model.chain.initial.shape
    if reason := three_node_refusal(model):
        return reason
    if nodes < 2:
        return "follows pairs of nodes, and this network has one node"
    censuses = comb(nodes + states - 1, states - 1)
    pairs = len(with_lone_nodes(linked_pairs(chain), nodes))
    if censuses * pairs * states**2 > MOST_CELLS:
        return (
            f"is limited to {MOST_CELLS:,} for censuses × linked pairs × states², and {nodes:,} "
            f"nodes in {states} states have {Decimal(censuses):,.7g} censuses and "
            f"{pairs:,} pairs"
        )
    changes = len(list_views(chain)[0])
    by_census = _COPIES * pairs * states**2 + changes * (nodes * (states + 2) + states**2 + 1)
    by_thread = states**2 * (censuses + int(RUN) * (2 * changes + 7))
    numbers = censuses * (by_census + states**3) + thread_count() * by_thread + 8 * pairs * changes
    others = replace(request, record=request.record - {"census"})
    return common_refusal(model, others, (pairs + nodes) * states**2 / 10, 8 * numbers)


def evolve(model: Model, request: Request) -> Iterator[dict[str, Array]]:
    """Yield the variables at each recorded time."""
    closure = Joint(model.chain)
    for snapshot in march(closure, request):
        if "census" in request.record:
            means = snapshot["probability"].sum(axis=0)
            counts = (
                np.eye(len(means), dtype=np.int64)[:, model.chain.shown] @ closure.censuses.counts
            )
            weights = _with_means(closure.weights(closure.cells), counts, means)
            snapshot["census"] = np.array([np.bincount(count, weights) for count in counts])
        yield snapshot


def _with_means(weights: Array, counts: Indices, means: Array) -> Array:
    """Tilt the chances of the censuses, by Newton's method, until the counts have these means.

    The pairs disagree a little, so that the mean census is not quite the sum over the nodes.
    """
    weights = weights / weights.sum()
    for _ in range(30):
        now = counts @ weights
        if np.abs(means - now).max() < 1e-12:
            break
        apart = counts - now[:, None]
        tilt = np.linalg.lstsq((apart * weights) @ apart.T, means - now, rcond=1e-10)[0] @ apart
        weights = weights * (1 + np.clip(tilt, -0.5, 1))
        weights /= weights.sum()
    return weights
