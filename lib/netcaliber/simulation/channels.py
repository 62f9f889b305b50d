"""Choose the next site in constant time when its chance depends on the states.

A *channel* is a run of sites with an upper bound on their total rate, which depends only on the
nodes that the channel watches. Channels whose bounds lie within a factor of two share a *level*.
A draw takes a level by its total and a channel in it uniformly, and is thinned to the true rate,
which leaves the process exact (composition and rejection: Slepoy, Thompson and Plimpton, J. Chem.
Phys. 128, 205101, 2008).

A *loose* channel holds all sites of one size that leave a node, and watches only that node. A
change then costs the same at a hub as at a leaf, but some draws come to nothing (Cota and
Ferreira, Comput. Phys. Commun. 219, 303, 2017). A *tight* channel is one site and watches all its
nodes: no draw is wasted on a site that cannot fire, but a change costs the node's degree.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import kernel
from ..model import Model
from .bits import inlined
from .draws import alias_table
from .plan import Plan, encode

CHANNEL = np.dtype(
    [
        ("weight", np.float64),
        *[(name, np.uint32) for name in ("i", "j", "k")],  # the nodes that it watches
        ("table", np.uint32),  # where its part of Channels.bound begins
        ("first", np.uint32),  # its sites
        ("count", np.uint32),
    ]
)

# Loose channels waste at most this many draws for each link of a node that changes. Tight ones
# visit each link from both ends, so beyond it they are the cheaper.
_MOST_WASTE = 2.0


class Channels(NamedTuple):
    """What stays fixed during a run. It is empty where the states do not decide the site."""

    channel: NDArray
    bounds: NDArray[np.int64]  # as in Sites, but counting channels
    alias: NDArray  # for drawing a site of a channel
    bound: NDArray[np.float64]  # per unit of weight, by table + the code of the watched nodes
    first_watcher: NDArray[np.uint32]  # by node
    watchers: NDArray[np.uint32]  # the channels that watch each node, in order
    awake: NDArray[np.uint32]  # the channels that may have a rate at time 0
    level_of: NDArray[np.uint16]  # by binary exponent; level 0 means no rate
    ceiling: NDArray[np.float64]  # by level: the greatest bound in it
    first_seat: NDArray[np.int64]  # by level: where its members begin, then their total


class Levels(NamedTuple):
    """Which channel is on which level, at one moment of one realisation."""

    members: NDArray[np.uint32]
    filled: NDArray[np.int64]  # by level
    place: NDArray[np.uint32]  # by channel: its level, and its seat in `members`
    cumulative: NDArray[np.float64]  # by level


def no_channels() -> Channels:
    """Give empty arrays of the right types, so that one compiled kernel serves every model."""
    none, whole, real = np.empty(0, np.uint32), np.zeros(1, np.int64), np.empty(0)
    alias, levels = alias_table(real, whole), np.empty(0, np.uint16)
    return Channels(np.empty(0, CHANNEL), whole, alias, real, none, none, none, levels, real, whole)


def make_channels(model: Model, plan: Plan) -> Channels:
    """Group a model's sites into channels, and find the levels that those can reach."""
    sites, radix, extra_node = model.sites, plan.radix, len(model.nodes)
    loose_bound = _loose_bounds(model, plan)
    begins = np.ones(len(sites.weight) + 1, bool)
    if loose := _prefers_loose(model, loose_bound):
        begins[1:-1] = (np.diff(sites.nodes[:, 0]) != 0) | (np.diff(sites.size) != 0)
        begins[sites.bounds] = True
    runs = np.flatnonzero(begins)
    first = runs[:-1]
    channel = np.empty(len(first), CHANNEL)
    channel["first"], channel["count"] = first, np.diff(runs)
    if loose:
        channel["weight"] = np.add.reduceat(sites.weight, first)
        channel["i"], channel["j"], channel["k"] = plan.sites[first, 0], extra_node, extra_node
        channel["table"] = (sites.size[first] - 1) * np.int64(radix**3)
        bound = np.zeros((3, radix**3))
        bound[:, -radix:] = loose_bound  # the codes of one state beside two extra ones
    else:
        channel["weight"], channel["table"] = sites.weight, 0
        channel["i"], channel["j"], channel["k"] = plan.sites.T
        bound = plan.leaving[None]

    bounds = np.searchsorted(runs, sites.bounds)
    first_watcher, watchers = _list_watchers(channel, extra_node)
    opening = channel[: bounds[1]]
    states = (plan.reference[opening[name]].astype(np.int64) for name in "ijk")
    rate = bound.ravel()[opening["table"] + encode.py_func(radix, *states).astype(np.int64)]
    awake = np.flatnonzero((rate > 0) | (len(plan.uncertain) > 0)).astype(np.uint32)
    alias = alias_table(sites.weight, runs) if loose else no_channels().alias
    return Channels(
        channel,
        bounds,
        alias,
        bound.ravel(),
        first_watcher,
        watchers,
        awake,
        *_levels(channel, bound),
    )


def empty_levels(channels: Channels) -> Levels:
    """Make the working arrays of one thread."""
    count = len(channels.ceiling)
    return Levels(
        np.zeros(channels.first_seat[-1], np.uint32),
        np.zeros(count, np.int64),
        np.zeros((len(channels.channel), 2), np.uint32),
        np.zeros(count),
    )


def _loose_bounds(model: Model, plan: Plan) -> NDArray[np.float64]:
    """By size of site and state of its source: the most that any other states could give."""
    if model.activity is not None:  # a draw is a step, whether or not anything changes
        return np.tile(np.append(model.activity, 0), (3, 1))
    rates = plan.leaving.reshape((plan.radix,) * 3)
    return np.array([rates[-1, -1], rates[-1, :-1].max(axis=0), rates[:-1].max(axis=(0, 1))])


def _prefers_loose(model: Model, loose_bound: NDArray[np.float64]) -> bool:
    """Loose channels pay if one-node rules soon end every state that wastes draws."""
    shared = model.sites.weight[model.sites.size > 1]
    if model.activity is not None or not len(shared):
        return True
    wasted = loose_bound[1:].sum(axis=0) * shared.mean()
    return bool((wasted <= _MOST_WASTE * loose_bound[0]).all())


def _levels(channel: NDArray, bound: NDArray[np.float64]) -> tuple[NDArray, NDArray, NDArray]:
    ceiling, seats = np.zeros(2048), np.zeros(2048, np.int64)
    for number, row in enumerate(bound):
        in_table = channel["table"] == number * len(row)
        weights, counts = np.unique(channel["weight"][in_table], return_counts=True)
        for value in np.unique(row[row > 0]):
            with np.errstate(over="ignore"):
                rates = weights * value
            if (rates > 1e280).any():
                raise ValueError("A rate times a weight is too large to add up. Scale them down.")
            exponents = _exponent.py_func(rates.view(np.int64))
            np.maximum.at(ceiling, exponents, rates)
            np.add.at(seats, exponents, counts)
    used = np.union1d(0, np.flatnonzero(seats))
    level_of = np.zeros(2048, np.uint16)
    level_of[used] = np.arange(len(used))
    return level_of, ceiling[used], np.append(0, np.minimum(seats[used], len(channel)).cumsum())


@kernel()
def _list_watchers(channel: NDArray, extra_node: int) -> tuple[NDArray, NDArray]:
    first = np.zeros(extra_node + 2, np.uint32)
    for each in channel:
        for node in (each.i, each.j, each.k):
            if node != extra_node:
                first[node + 2] += 1
    for node in range(extra_node):
        first[node + 2] += first[node + 1]
    watchers = np.empty(first[-1], np.uint32)
    for number, each in enumerate(channel):
        for node in (each.i, each.j, each.k):
            if node != extra_node:
                watchers[first[node + 1]] = number
                first[node + 1] += 1
    return first, watchers


@inlined
def _exponent(bits: int) -> int:
    """Round the binary logarithm of a float up, from its bits. Only zero gives 0."""
    return (bits + (2**52 - 1)) >> 52


@inlined
def bound_of(plan: Plan, channels: Channels, state: NDArray[np.uint8], channel: np.void) -> float:
    """Give a channel's bound in the present states, per unit of its weight."""
    code = encode(plan.radix, state[channel["i"]], state[channel["j"]], state[channel["k"]])
    return channels.bound[channel["table"] + code]


@inlined
def seat(channels: Channels, levels: Levels, number: np.uint32, level: np.uint32) -> None:
    """Move a channel to a level."""
    old = levels.place[number, 0]
    if old == level:
        return
    if old:
        levels.filled[old] -= 1
        last = levels.members[np.uint64(channels.first_seat[old] + levels.filled[old])]
        vacated = levels.place[number, 1]
        levels.members[vacated], levels.place[last, 1] = last, vacated
    if level:
        taken = np.uint64(channels.first_seat[level] + levels.filled[level])
        levels.filled[level] += 1
        levels.members[taken], levels.place[number, 1] = number, taken
    levels.place[number, 0] = level


@inlined
def refresh(
    plan: Plan, channels: Channels, levels: Levels, state: NDArray[np.uint8], number: np.uint32
) -> None:
    """Put a channel on the level that the present states give it."""
    channel = channels.channel[number]
    rate = np.float64(channel.weight * bound_of(plan, channels, state, channel))
    level = channels.level_of[np.uint64(_exponent(rate.view(np.int64)))]
    seat(channels, levels, number, np.uint32(level))


@inlined
def refresh_around(
    plan: Plan, channels: Channels, levels: Levels, state: NDArray[np.uint8], node: int, epoch: int
) -> None:
    """Refresh the channels in force that watch a node."""
    position, end = np.int64(channels.first_watcher[node]), channels.first_watcher[node + 1]
    always, first, last = channels.bounds[0], channels.bounds[epoch], channels.bounds[epoch + 1]
    while position < end:
        number = channels.watchers[np.uint64(position)]
        if number >= last:
            break
        if always <= number < first:  # past epochs: there may be thousands to skip
            high = np.int64(end)
            while position < high:
                middle = (position + high) // 2
                if channels.watchers[middle] < first:
                    position = middle + 1
                else:
                    high = middle
        else:
            refresh(plan, channels, levels, state, number)
            position += 1


@inlined
def add_up(channels: Channels, levels: Levels) -> float:
    """Give the total of all ceilings. Adding afresh each time leaves no round-off to build up."""
    total = 0.0
    for level in range(1, len(levels.filled)):
        total += levels.filled[level] * channels.ceiling[level]
        levels.cumulative[level] = total
    return total


@inlined
def clear(channels: Channels, levels: Levels) -> None:
    """Empty every level, at a cost that does not depend on the channels that are on none."""
    for level in range(1, len(levels.filled)):
        for offset in range(levels.filled[level]):
            levels.place[levels.members[channels.first_seat[level] + offset], 0] = 0
        levels.filled[level] = 0
