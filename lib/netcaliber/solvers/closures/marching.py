"""Carry a closure through time, and read off what was asked for.

Only the current state is held, and no kernel runs for long, so an interrupt is prompt.
"""

from collections.abc import Iterator

import numpy as np

from ...results.request import Request
from ..epochs import follow, successive
from .closure import Array, Closure


def march(closure: Closure, request: Request) -> Iterator[dict[str, Array]]:
    """Yield the variables at each recorded time. A closure of one node stands for all nodes."""
    chain, times, count = closure.chain, request.times, len(request.nodes)
    shown = np.eye(chain.shown.max() + 1)[chain.shown]  # a product with this sums the stages
    copies = len(chain.initial) // len(closure.initial)
    stepper = closure.stepper(times[-1])
    for time, state in follow(chain, times, closure.start(), stepper.advance, stepper.intervene):
        marginals = closure.marginals(state)
        probability = closure.singles(marginals).dot(shown).repeat(copies, axis=0)
        snapshot = {"probability": probability}
        if "pair" in request.record:
            every = request.nodes[np.argwhere(np.ones((count, count)))]
            pairs = closure.joint(marginals, every // copies)
            if len(shown) > len(shown.T):  # without stages, this slow product changes nothing
                pairs = shown.T @ pairs @ shown
            pairs[:: count + 1] = probability[request.nodes, :, None] * np.eye(len(shown.T))
            snapshot["pair"] = pairs.reshape(count, count, *pairs.shape[1:]).swapaxes(1, 2)
        if "links" in request.record:
            links = chain.links(chain.sites.epoch_at(time)) // copies
            snapshot["links"] = shown.T @ closure.joint(marginals, links).sum(axis=0) @ shown
        if "successive" in request.record and time < times[-1]:
            closure.change(state, closure.tabulate(chain.sites.epoch_at(time)))
            joint = successive(closure.flow, probability, chain, time).clip(0)
            if copies > 1:  # a map at the next step has moved some nodes, and all share that
                joint[:] = joint.mean(axis=0)
            snapshot["successive"] = joint
        yield snapshot
