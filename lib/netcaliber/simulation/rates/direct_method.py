"""Gillespie's direct method (J. Phys. Chem. 81, 2340, 1977), on the true rates of the nodes.

A node *leads* the sites in which it comes first: itself, its links out and some triples. Its rate
is their total. The rates are kept in a tree of sums, whose total is Λ. For each event:

1. Wait for an exponential time of mean 1 / Λ.
2. Draw a node by its rate.
3. Draw one of its sites by its rate, and a cell of that site's column by its rate. The cell fires.
4. Bring the rates up to date. A node that changed is *stale*, as is one whose responses count it,
   and its rate is added up afresh. The leaders of its other sites gain or lose the difference.

No draw is wasted, and a run in which nothing can happen ends at once. But an event costs in
proportion to the degrees of the nodes that it touches. ``node_sites`` has the arrays.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...compiled import inlined
from ..changes import add_firing
from ..contract import IncompleteError
from ..neighbours import ResponseArrays, listeners_of, multiplier_of, update_counts
from ..random_numbers import next_bits, uniform
from ..site_lists import places_between
from ..sum_tree import clear, draw_item, rate_of, set_rate, total_rate
from ..switching import EVENT, UPDATE, VISIT
from ..table import NO_CHANGE
from .layers import RateArrays, RateWork, pick_cell
from .node_sites import NodeRates, NodeSites

_EVENTS_IN_A_CALL = 8
_PAST_ALL = np.inf  # a point beyond all of a node's sites, so that a scan adds them all up
# A rate that additions have brought this far below its peak is added up afresh, since their
# round-off could matter. Without that, a heavy link could leave a residue or swallow a light one.
_LEAST_SHARE_OF_PEAK = 1e-6


@inlined
def direct_method(
    direct: NodeSites | None,
    arrays: RateArrays,
    work: RateWork,
    run: np.record,
    state: NDArray,
    changes: NDArray,
    candidates: NDArray,
) -> None:
    """Draw a few events, or as many as come before ``run.end``.

    The call that starts the method only fills the tree.
    """
    if direct is None:  # then none of the rest is compiled
        raise IncompleteError
    rates = work.rates
    tree = rates.tree
    events_left = _EVENTS_IN_A_CALL
    stale_count = np.int64(0)  # how many nodes, listed in `rates.stale`, await a fresh rate
    if work.choice[0].must_start:
        events_left = 0
        clear(tree)
        for node in candidates:
            if arrays.live[state[node]]:
                stale_count = _mark_stale(rates, node, stale_count)
    elif run.new_epoch:
        for node in tree.item_of[: tree.size[0].leaves]:
            stale_count = _mark_stale(rates, node, stale_count)

    while True:
        # The end of step 4. It comes first, since starting and a new epoch need it too.
        for node in rates.stale[:stale_count]:
            rates.is_stale[node] = False
            rates.peak[node] = _scan_sites(arrays, work.counts, run, state, node, _PAST_ALL)[0]
            set_rate(tree, node, rates.peak[node], arrays.live[state[node]])
        run.effort += UPDATE * (1 + stale_count)
        if events_left == 0:
            return
        events_left -= 1

        # Step 1. If Λ is 0, the wait is infinite.
        run.time -= np.log(uniform(next_bits(run))) / total_rate(tree)
        if run.time > run.end:
            run.time = run.end
            return

        # Steps 2 and 3.
        node = draw_item(tree, uniform(next_bits(run)))
        point = uniform(next_bits(run)) * rate_of(tree, node)
        _, site, cell_number = _scan_sites(arrays, work.counts, run, state, node, point)
        cell = arrays.table.cells[cell_number]
        nodes = direct.nodes[site]
        run.filled = add_firing(changes, run.filled, run.time, cell, nodes)
        run.effort += EVENT

        # Step 4.
        update_counts(arrays.responses, work.counts, run, cell, nodes)
        stale_count = np.int64(0)
        for place in cell.places[: cell.changing]:
            new = cell.before[place] + cell.difference[place]
            stale_count = _change_state(arrays, work, run, state, nodes[place], new, stale_count)


@inlined
def _mark_stale(rates: NodeRates, node: int, stale_count: int) -> int:
    """List a node as one whose rate must be added up afresh. Give the new length of the list."""
    if rates.is_stale[node]:
        return stale_count
    rates.is_stale[node] = True
    rates.stale[stale_count] = node
    return stale_count + 1


@inlined
def _mark_listeners_stale(
    responses: ResponseArrays | None, rates: NodeRates, run: np.record, node: int, stale_count: int
) -> int:
    """List as stale all the nodes whose responses count a node."""
    if responses is not None:
        for row in listeners_of(responses, run, node):
            stale_count = _mark_stale(rates, responses.listeners[row, 0], stale_count)
    return stale_count


@inlined
def _scan_sites(
    arrays: RateArrays, counts: NDArray, run: np.record, state: NDArray, node: int, point: float
) -> tuple[float, int, int]:
    """Add up the rates of a node's sites until they pass a point.

    Give the sum, and the site and cell in whose rate the point lies. If it lies beyond them all,
    the sum is the node's rate and the cell is "no change".
    """
    direct: Any = arrays.direct
    cells = arrays.table.cells
    values = arrays.table.value[run.regime]
    totals = arrays.table.total[run.regime]
    total = 0.0
    for layer in range(arrays.layers.shape[1]):
        if not direct.leads[run.regime, layer, state[node]]:
            continue
        in_force = arrays.in_force[run.epoch, layer]
        low, high = places_between(direct.led, layer * len(state) + node, in_force)
        run.effort += VISIT * (high - low)
        first_cell = arrays.table.first_cell[layer, state[node]]
        for place in range(np.uint64(low), np.uint64(high)):
            site = direct.led.sites[place]
            first = first_cell[state[direct.nodes[site, 1]], state[direct.nodes[site, 2]]]
            rate = _column_rate(cells, values, totals, arrays.responses, counts, first, node)
            weight = _weight_of(arrays, site)
            if point < total + weight * rate:
                chance = (point - total) / weight
                cell = pick_cell(cells, values, arrays.responses, counts, first, node, chance)
                return total, site, cell
            total += weight * rate
    return total, np.uint32(0), np.uint32(NO_CHANGE)  # type: ignore[return-value]


@inlined
def _change_state(
    arrays: RateArrays,
    work: RateWork,
    run: np.record,
    state: NDArray,
    node: int,
    new: int,
    stale_count: int,
) -> int:
    """Change a node's state, and with it the rates of the leaders of the sites that it follows.

    Mark the nodes whose rates must be added up afresh, and give their new number.
    """
    direct: Any = arrays.direct
    rates = work.rates
    first_cell = arrays.table.first_cell
    totals = arrays.table.total[run.regime]
    old = state[node]
    state[node] = new
    stale_count = _mark_stale(rates, node, stale_count)
    stale_count = _mark_listeners_stale(arrays.responses, rates, run, node, stale_count)
    for layer in range(arrays.layers.shape[1]):
        if not (direct.follows[run.regime, layer, old] or direct.follows[run.regime, layer, new]):
            continue
        in_force = arrays.in_force[run.epoch, layer]
        low, high = places_between(direct.followed, layer * len(state) + node, in_force)
        run.effort += 4 * VISIT * (high - low)  # these sites lie scattered in memory
        for place in range(low, high):
            site = direct.followed.sites[place]
            leader, j, k = direct.nodes[site, 0], direct.nodes[site, 1], direct.nodes[site, 2]
            old_j = old if j == node else state[j]
            old_k = old if k == node else state[k]
            gain = totals[first_cell[layer, state[leader], state[j], state[k]]]
            gain -= totals[first_cell[layer, state[leader], old_j, old_k]]
            gain *= _weight_of(arrays, site)
            if gain != 0:
                rate = rate_of(rates.tree, leader) + gain
                set_rate(rates.tree, leader, rate, np.bool_(True))
                run.effort += UPDATE
                rates.peak[leader] = max(rates.peak[leader], rate)
                if rate < _LEAST_SHARE_OF_PEAK * rates.peak[leader]:
                    stale_count = _mark_stale(rates, leader, stale_count)
    return stale_count


@inlined
def _weight_of(arrays: RateArrays, site: int) -> float:
    return arrays.weight[site] if len(arrays.weight) else 1.0


@inlined
def _column_rate(
    cells: NDArray,
    values: NDArray,
    totals: NDArray,
    responses: ResponseArrays | None,
    counts: NDArray,
    first: np.uint32,
    node: np.uint32,
) -> float:
    """Give the total value of the cells of a column that are read forwards."""
    if responses is None:
        return totals[first]
    total = 0.0
    cell = np.int64(first)
    while cells[cell].fires and not cells[cell].backwards:
        total += values[cell] * multiplier_of(responses, counts, cells[cell], node)
        cell += 1
    return total
