"""What is recorded of a distribution over configurations, each in a few passes over it."""

from functools import partial

import numpy as np

from ...model.chain import Chain
from ...results.request import Request
from ..epochs import Array
from .changes import list_changes, total_activity
from .configurations import act_on_node, tally
from .step import Step


def snapshot(distribution: Array, chain: Chain, request: Request, time: float) -> dict[str, Array]:
    """Give the variables of one time, in the user's states. The distribution may have any total."""
    node_count, state_count = shape = len(chain.initial), int(chain.shown.max()) + 1
    if len(chain.shown) > state_count:  # sum over the stages
        for node in range(node_count):
            distribution = act_on_node(np.eye(state_count)[:, chain.shown], node, distribution)
    probability = marginals(distribution, *shape)
    found = {"probability": probability}
    if request.record & {"pair", "links"}:
        upper = marginals(distribution, *shape, 2).reshape(probability.size, -1)
        pairs = (upper + upper.T + np.diag(probability.ravel())).reshape(shape * 2)
        source, target = chain.links(chain.sites.epoch_at(time)).T
        found["pair"] = pairs[request.nodes][:, :, request.nodes]
        found["links"] = pairs[source, :, target].sum(axis=0)
    if "census" in request.record:
        counts = (tally(np.broadcast_to(marks, shape)) for marks in np.eye(state_count))
        found["census"] = np.array([np.bincount(count, distribution) for count in counts])
    total = probability[0].sum()
    return {  # round-off must not take a probability past 1
        name: np.minimum(array / total, np.inf if name == "links" else 1)
        for name, array in found.items()
    }


def marginals(distribution: Array, node_count: int, state_count: int, order: int = 1) -> Array:
    """Give the joint probabilities of `order` nodes, at (i, s, j, r, ...) for i < j < ...."""
    joint = np.zeros((node_count, state_count) * order)
    for node in range(node_count - order + 1):
        slabs = distribution.reshape(state_count, -1)  # by the state of this node
        if order == 1:
            joint[node] = slabs.sum(axis=1)
        else:
            later = (slice(node + 1, None), slice(None)) * (order - 1)
            rest = node_count - node - 1, state_count, order - 1
            joint[node, :, *later] = [marginals(slab, *rest) for slab in slabs]
        distribution = slabs.sum(axis=0)
    return joint


def flows(distribution: Array, chain: Chain, epoch: int, step: Step) -> Array:
    """Give the chance that each node goes from each state to each other one in the next step."""
    shape = _, state_count = chain.initial.shape
    if chain.synchronous:  # follow the configurations in which a node has one state
        found = np.zeros((*shape, state_count))
        for node, state in np.ndindex(shape):
            part = act_on_node(np.diag(np.arange(state_count) == state), node, distribution)
            found[node, state] = marginals(step.multiply(part), *shape)[node]
        return found
    drawn = distribution / total_activity(chain, epoch)
    return list_changes(chain, epoch).flows(chain, partial(marginals, drawn, *shape))
