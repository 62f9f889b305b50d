"""Waiting times with a shape, as a process with more states.

A wait of shape k passes through m = ⌈k⌉ stages of one rate. Where k is not whole it skips the last
with a chance that gives the gamma's mean and variance, which makes it a mixture of two Erlang
distributions. Each shaped rule out of a state has its own clock, and an *inner state* is a state
with the stage of each of its clocks. A state at its first stages keeps the state's own number.
Any other rule has the shape 1, and so one stage, which it ends at its own rate.
"""

import math
from collections.abc import Sequence
from decimal import Decimal
from itertools import product

import numpy as np
from numpy.typing import NDArray

from .numbers import non_negative, snap
from .rules import MOST_STATES, Rule


def check_shape(given: object, name: str, one_node_rate: bool) -> float:
    """Return an interaction's shape as a float, if it can be served."""
    if not one_node_rate:
        raise ValueError(
            f"{name!r} cannot have a shape: only a one-node rule with a rate has a waiting "
            "time of its own. Give rates=, and shapes for rules such as 'I -> R'."
        )
    shape = float(snap(non_negative(given, f"The shape of {name!r}")))
    if shape < 1:
        raise ValueError(
            f"The shape of {name!r} is {given}, and must be 1 or more. For waits that vary "
            "more than an exponential one, split the state into a quick and a slow one."
        )
    return shape


def expand(
    rules: Sequence[Rule], state_count: int, shapes: Sequence[float]
) -> tuple[NDArray[np.int64], list[Rule]]:
    """Rewrite rules for inner states, and give the state that each of those shows."""
    # By state: how many stages each one-node rule out of it has.
    lengths = [
        {rule: math.ceil(shapes[rule.interaction]) for rule in rules if rule.before == (state,)}
        for state in range(state_count)
    ]
    if (total := sum(math.prod(own.values()) for own in lengths)) > MOST_STATES:
        raise ValueError(
            f"These shapes need {Decimal(total):.4g} stages in all, past the limit of "
            f"{MOST_STATES}. A state has one, or the product of the shapes that leave it. Lower "
            "the shapes."
        )
    inner = [
        (state, dict(zip(own, stages, strict=True)))
        for state, own in enumerate(lengths)
        for stages in product(*map(range, own.values()))
    ]
    inner.sort(key=lambda each: any(each[1].values()))  # first stages keep their states' numbers
    shown = np.array([state for state, _ in inner])
    within = [np.flatnonzero(shown == state).tolist() for state in range(state_count)]
    expanded = []
    for rule in rules:
        onto = tuple(each for state in rule.onto for each in within[state])
        for before in product(*(within[state] for state in rule.before)):
            state, stages = inner[before[0]]
            ends, moves_on = _stage_rates(shapes[rule.interaction], stages.get(rule, 0))
            if ends:
                sides = zip(before, rule.before, rule.after, strict=True)
                after = tuple(now if old == new else new for now, old, new in sides)
                expanded.append(rule._replace(before=before, after=after, onto=onto, multiple=ends))
            if moves_on:
                after = (inner.index((state, stages | {rule: stages[rule] + 1})),)
                expanded.append(rule._replace(before=before, after=after, multiple=moves_on))
    return shown, expanded


def _stage_rates(shape: float, stage: int) -> tuple[float, float]:
    """Give the rates at which a wait of mean 1 ends in a stage, and moves on to the next."""
    count = math.ceil(shape)
    root = math.sqrt(count * (shape + 1 - count) * shape)
    skip = (count - root) / (shape + 1)
    rate = count - skip
    ends = {count - 1: 1.0, count - 2: skip}.get(stage, 0.0)
    return rate * ends, rate * (1 - ends)
