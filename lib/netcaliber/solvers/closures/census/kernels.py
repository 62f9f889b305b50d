"""One step of every pair's chain on (n, x_i, x_j): first sums by node, then the pairs.

Censuses lie along the last axis of every array. Those from `start` to `stop` are taken in runs of
at most `RUN`, so that the inner loops are vector operations within the cache. A run begins at
`first`, and `lanes` counts through it. All are unsigned, which spares the check for counting from
the end.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....compiled import kernel
from ...epochs import Array, Indices
from ..pairs import ALONE

RUN: Any = np.uint64(128)
_TINY = 1e-200  # added to a divisor that is 0 only where the dividend is
_NEGLIGIBLE = 1e-60  # set to 0, since products of less are subnormal and very slow
_NOTICEABLE = 1e-10  # the least probability whose rate may shorten a step
_FAST = {"contract", "reassoc", "nnan", "ninf", "nsz"}


class Changes(NamedTuple):
    """The views u v → x y of `pairs`, and what each of those changes does to a census."""

    states: Indices  # u, v, x and y
    reverse: Indices  # the same change, seen from the other node
    shift: Indices  # a row of `target`
    target: NDArray[np.uint32]  # by shift and census: the census that follows
    share: Array  # counts each change that moves the census once over its two views
    ways: Array  # by change, a, b and census: choices of nodes for it, with a pair in a, b left out
    one_of: Array  # by u, b and census: 1 / the nodes in b, with a node in u left out


class Rates(NamedTuple):
    """The rates of the changes in one epoch, or their chances in one step."""

    pair: Array  # by pair, the end from which it is seen, and change
    node: Array  # by node and change: its own, or the sum over its pairs
    greatest: Array  # by change: of any one node or pair


class _View(NamedTuple):
    """One pair's distribution over a run of censuses n, seen from the node i at one end."""

    seen: Array  # P(n, x_i, x_k)
    given: Array  # P(x_k | n, x_i)
    again: Array  # normalises `given` again, once one more node is known to be in some state
    margin: Array  # P(n, x_i)
    total: Array  # 1 / P(n)
    each: Array  # two rows for sums along the way
    chances: Array


@kernel()
def _empty_view(states: int) -> _View:
    # Rows are taken by index: unpacked ones lose their layout, and the loops run at half the speed.
    joint, rows = np.empty((4, states, states, RUN)), np.empty((3, RUN))
    return _View(joint[0], joint[1], joint[2], joint[3, 0], rows[0], rows[1], rows[2])


@kernel(allocates=False, fastmath=_FAST)
def _condition(
    joint: Array, end: int, first: int, lanes: range, one_of: Array, view: _View
) -> None:
    """Fill a view from one pair's cells."""
    states = len(joint)
    seen, given, again, margin, total, _, _ = view
    total.fill(_TINY)
    margin.fill(0.0)
    for u in range(states):
        for v in range(states):
            cell = joint[v, u] if end else joint[u, v]
            for n in lanes:
                seen[u, v, n] = cell[first + n]
                margin[u, n] += cell[first + n]
        for n in lanes:
            total[n] += margin[u, n]
        for v in range(states):
            for n in lanes:
                chance = seen[u, v, n] / (margin[u, n] + _TINY)
                given[u, v, n] = chance
                again[u, v, n] = 1 / max(1 - chance * one_of[u, v, first + n], 1e-12)
    for n in lanes:
        total[n] = 1 / total[n]


@kernel(fastmath=_FAST)
def sum_by_node(
    joints: Array,
    start: int,
    stop: int,
    changes: Changes,
    rates: Rates,
    sums: Array,
    bounds: Indices,
    halves: Indices,
    first_node: int,
    last_node: int,
) -> None:
    """Sum over each node's pairs, by change and census.

    With S states, the first S rows are the node's rate given its state and that of one more node,
    but for a factor that all its pairs share. Row S is its rate given its state (for a one-node
    change, the chance of that state), and row S + 1 is the flow. Between its `bounds`, `halves`
    lists a node's pairs, as 2 × pair + end.
    """
    states = joints.shape[1]
    view = _empty_view(states)
    seen, given, again, margin, total, _, _ = view
    for node in range(first_node, last_node):
        halves_here = halves[bounds[node] : bounds[node + 1]]
        for first in range(start, stop, RUN):
            lanes = range(min(RUN, stop - first))
            sums[node, :, :, first : first + RUN] = 0.0
            for half in halves_here:
                pair, end = divmod(half, 2)
                _condition(joints[pair], end, first, lanes, changes.one_of, view)
                for c, (u, v, _, _) in enumerate(changes.states):
                    into, rate = sums[node, c], rates.pair[pair, end, c]
                    if v == ALONE:
                        part, rate = 1 / len(halves_here), rates.node[node, c]
                        for n in lanes:
                            chance = part * margin[u, n] * total[n]
                            into[states, first + n] += chance
                            into[states + 1, first + n] += rate * chance
                    elif rate > 0:
                        for b in range(states):
                            for n in lanes:
                                into[b, first + n] += rate * given[u, v, n] * again[u, b, n]
                        for n in lanes:
                            into[states, first + n] += rate * given[u, v, n]
                        for n in lanes:
                            into[states + 1, first + n] += rate * seen[u, v, n] * total[n]


@kernel(allocates=False, fastmath=_FAST)
def _rates_at_end(
    pair: int,
    end: int,
    node: int,
    first: int,
    lanes: range,
    changes: Changes,
    rates: Rates,
    sums: Array,
    view: _View,
    beside: Array,
    leaving: Array,
) -> None:
    """Fill `beside` with one node's rates apart from this pair's link, by change and partner."""
    states = len(leaving)
    given, again, scale = view.given, view.again, view.each
    for c, (u, v, _, _) in enumerate(changes.states):
        mine, out = sums[node, c], beside[c]
        own = rates.pair[pair, end, c]
        most = max(rates.node[node, c] - own, 0.0)
        if v == ALONE:
            out.fill(most)
        else:
            scale.fill(_TINY)
            for b in range(states):
                taken = 1.0 * (b == v)
                for n in lanes:
                    rate = max(mine[b, first + n] - own * given[u, v, n] * again[u, b, n], 0.0)
                    rate *= 1 - taken * changes.one_of[u, b, first + n]
                    out[b, n] = rate
                    scale[n] += rate * given[u, b, n]
            for n in lanes:
                scale[n] = max(mine[states, first + n] - own * given[u, v, n], 0.0) / scale[n]
            for b in range(states):
                for n in lanes:
                    out[b, n] = min(out[b, n] * scale[n], most)
        for b in range(states):
            cell = leaving[b, u] if end else leaving[u, b]
            linked = own if b == v and not end else 0.0
            for n in lanes:
                cell[n] += out[b, n] + linked


@kernel(allocates=False, fastmath=_FAST)
def _rates_elsewhere(
    pair: int,
    ends: Indices,
    first: int,
    lanes: range,
    changes: Changes,
    rates: Rates,
    sums: Array,
    totals: Array,
    view: _View,
    moving: Array,
) -> None:
    """Add to `moving`, by shift, the rates of changes that touch neither node of the pair."""
    seen, _, _, _, total, each, chances = view
    states = len(seen)
    i, j = sums[ends[pair, 0]], sums[ends[pair, 1]]
    for c, (u, v, _, _) in enumerate(changes.states):
        share, most, r = changes.share[c], rates.greatest[c], changes.reverse[c]
        if not share * most:
            continue
        ways, flow = changes.ways[c], states + 1
        if v == ALONE:
            for n in lanes:
                k = first + n
                rest = totals[c, 1, k] - i[c, flow, k] - j[c, flow, k]
                others = totals[c, 0, k] - i[c, states, k] - j[c, states, k]
                each[n] = min(max(rest, 0.0) / (max(others, 0.0) + _TINY), most)
        else:
            forward, backward = rates.pair[pair, :, c]
            chances.fill(_TINY)
            for a in range(states):
                for b in range(states):
                    for n in lanes:
                        chances[n] += seen[a, b, n] * total[n] * ways[a, b, first + n]
            for n in lanes:
                k = first + n
                near = i[c, flow, k] + i[r, flow, k] + j[c, flow, k] + j[r, flow, k]
                own = (forward * seen[u, v, n] + backward * seen[v, u, n]) * total[n]
                each[n] = share * min(max(totals[c, 1, k] - near + own, 0.0) / chances[n], most)
        out = moving[changes.shift[c]]
        for a in range(states):
            for b in range(states):
                for n in lanes:
                    out[a, b, n] += each[n] * ways[a, b, first + n]


@kernel(fastmath=_FAST)
def move_pairs(
    joints: Array,
    start: int,
    stop: int,
    changes: Changes,
    rates: Rates,
    sums: Array,
    ends: Indices,
    totals: Array,
    span: float,
    made: Array,
    first_pair: int,
    last_pair: int,
) -> float:
    """Make an Euler step of length `span` in place, and give the greatest rate of leaving a cell.

    A cell never loses more than it holds. `made` gets the chance of each change, by pair and end.
    """
    states, shifts = joints.shape[1], len(changes.target)
    view = _empty_view(states)
    beside = np.empty((2, len(changes.states), states, RUN))
    leaving, source = np.empty_like(view.seen), np.empty_like(view.seen)
    moving = np.empty((shifts, states, states, RUN))
    gains = np.zeros(joints.shape[1:])
    fastest = np.zeros(RUN)
    for pair in range(first_pair, last_pair):
        for first in range(start, stop, RUN):
            lanes = range(min(RUN, stop - first))
            leaving.fill(0.0)
            moving.fill(0.0)
            for end in range(1, -1, -1):  # which leaves the view as the first node sees it
                _condition(joints[pair], end, first, lanes, changes.one_of, view)
                node = ends[pair, end]
                _rates_at_end(
                    pair, end, node, first, lanes, changes, rates, sums, view, beside[end], leaving
                )
            _rates_elsewhere(pair, ends, first, lanes, changes, rates, sums, totals, view, moving)
            # From here on `moving` holds what arrives in each cell, before its census is shifted.
            for a in range(states):
                for b in range(states):
                    for shift in range(shifts):
                        for n in lanes:
                            leaving[a, b, n] += moving[shift, a, b, n]
                    for n in lanes:
                        held, rate = view.seen[a, b, n], leaving[a, b, n]
                        fastest[n] = max(fastest[n], rate if held > _NOTICEABLE else 0.0)
                        source[a, b, n] = held * span / max(span * rate, 1.0)
                    for n in lanes:
                        gains[a, b, first + n] -= source[a, b, n] * leaving[a, b, n]
                    for shift in range(shifts):
                        for n in lanes:
                            moving[shift, a, b, n] *= source[a, b, n]
            for c, (u, v, x, y) in enumerate(changes.states):
                arriving, own = moving[changes.shift[c]], rates.pair[pair, 0, c]
                if own > 0:
                    chance = 0.0
                    for n in lanes:
                        arriving[x, y, n] += own * source[u, v, n]
                        chance += own * source[u, v, n]
                    made[pair, 0, c] += chance
                    made[pair, 1, changes.reverse[c]] += chance
                for b in range(states):
                    for end in range(2):
                        old = source[b, u] if end else source[u, b]
                        new = arriving[b, x] if end else arriving[x, b]
                        chance = 0.0
                        for n in lanes:
                            amount = beside[end, c, b, n] * old[n]
                            new[n] += amount
                            chance += amount
                        made[pair, end, c] += chance
            for shift in range(shifts):
                for a in range(states):
                    for b in range(states):
                        for n in lanes:
                            gains[a, b, changes.target[shift, first + n]] += moving[shift, a, b, n]
        cells = joints[pair].flat
        for k, gain in enumerate(gains.flat):
            held = cells[k] + gain
            cells[k] = held if held > _NEGLIGIBLE else 0.0
        gains.fill(0.0)
    return fastest.max()
