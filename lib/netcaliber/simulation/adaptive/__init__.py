"""Adaptive networks: realisations in which rules rewire, cut and restore links.

The methods are those of ``rates/``, on sites that move.

*Null-event draws* take a node or a link evenly, at a rate that bounds every true one, and keep the
attempt in proportion to the site's true rate.

*The direct method* keeps the true rate of every site in a tree of sums. After an event it sets
afresh the rates of the sites that touch a node which changed.

With rates, a run changes between them by the rule in ``switching``. In discrete time it always uses
the direct method. A site's "rate" is then its chance to fire in a step, and the wait for the next
event is geometric. With activity the "rate" is the site's weight in the draw, so each draw is one
step, and may change nothing.

``sites`` has the sites and their rates, ``ends`` those of each node, and ``moves`` what an
event does to them.
"""

import numpy as np
from numpy.typing import NDArray

from ...compiled import inlined, inner
from ...compiled.bits import copy_row
from ..attempts import draw_attempts, time_of
from ..contract import advance
from ..random_numbers import next_bits, uniform
from ..sum_tree import clear, draw_item, rate_of, set_rate, total_rate
from ..switching import ATTEMPT, EVENT, UPDATE, choose, reconsider
from .ends import NEXT
from .moves import apply_cell, is_stuck
from .sites import AdaptiveArrays, AdaptiveWork, activity_of, add_up, first_cell_of, lay_out

__all__ = ["lay_out"]

_EVENTS_IN_A_CALL = 8


@advance.register(AdaptiveArrays)
def advance_adaptive(
    arrays: AdaptiveArrays,
    work: AdaptiveWork,
    run: np.record,
    state: NDArray,
    changes: NDArray,
    candidates: NDArray,
) -> None:
    """Go on by the method that has lately been the cheaper."""
    choice = work.choice[0]
    if run.new_states:
        _restart(arrays, work, run, state)
        choose(choice, not arrays.continuous)

    time = run.time
    effort = run.effort
    filled = run.filled
    if choice.direct:
        _direct_method(arrays, work, run, state, changes)
        attempt_rate = arrays.layers[run.regime, -1].rate
        other_effort = ATTEMPT * attempt_rate * (run.time - time)
    else:
        _null_events(arrays, work, run, state, changes)
        sites_of_a_node = 2 * len(work.sites) / len(state)
        other_effort = (EVENT + UPDATE * sites_of_a_node) * (run.filled - filled)
    if not arrays.continuous:  # steps have no other method
        other_effort = np.inf
    reconsider(choice, run.effort - effort, other_effort, UPDATE * len(work.sites))


@inlined
def _restart(arrays: AdaptiveArrays, work: AdaptiveWork, run: np.record, state: NDArray) -> None:
    """Count the populations, and give a new realisation the network as it was given."""
    if run.epoch == 0:  # in a later one, an intervention set the states
        copy_row(arrays.sites, work.sites)
        copy_row(arrays.rings.flat, work.rings.flat)
        run.effort += len(work.sites)
    for each in range(len(work.population)):
        work.population[each] = 0
    for node in range(len(state)):
        work.population[state[node]] += 1
    work.futile[0] = 0


@inlined
def _null_events(
    arrays: AdaptiveArrays, work: AdaptiveWork, run: np.record, state: NDArray, changes: NDArray
) -> None:
    """Make a batch of attempts, or as many as come before ``run.end``."""
    layers = arrays.layers[run.regime]
    now = run.time
    count = draw_attempts(layers, arrays.alias, work.sites["nodes"], run, work.batch)
    for attempt in work.batch[:count]:
        site = np.int64(attempt.site)
        chance = attempt.chance / work.sites[site].weight
        first = first_cell_of(arrays.table, work.sites[site], state)
        if chance < arrays.table.bound[run.regime, first]:
            cell = arrays.table.cells[add_up(arrays, work, run, state, site, chance)[1]]
            apply_cell(
                arrays, work, run, time_of(attempt, layers, now, run), state, changes, site, cell
            )


@inlined
def _direct_method(
    arrays: AdaptiveArrays, work: AdaptiveWork, run: np.record, state: NDArray, changes: NDArray
) -> None:
    """Draw a few events, or as many as come before ``run.end``."""
    tree = work.tree
    if work.choice[0].must_start or run.new_epoch:
        clear(tree)
        for each in range(len(work.sites)):
            _refresh(arrays, work, run, state, each)

    for _ in range(_EVENTS_IN_A_CALL):
        # A rule can fire for ever in vain, if its link has nowhere to go. Looking for that takes a
        # pass over the sites, so it waits until as many draws have changed nothing.
        if work.futile[0] > len(work.sites):
            work.futile[0] = 0
            if is_stuck(arrays, work, run, state):
                run.time = run.end
                return
        run.time += _draw_wait(arrays, run, total_rate(tree))
        if run.time > run.end:
            run.time = run.end
            return
        site = np.int64(draw_item(tree, uniform(next_bits(run))))
        point = uniform(next_bits(run)) * rate_of(tree, site) / work.sites[site].weight
        cell = arrays.table.cells[add_up(arrays, work, run, state, site, point)[1]]
        first_change = run.filled
        apply_cell(arrays, work, run, run.time, state, changes, site, cell)
        work.futile[0] = work.futile[0] + 1 if run.filled == first_change else 0
        run.effort += EVENT

        # Refresh the site, and all those on the ring of each node that changed.
        _refresh(arrays, work, run, state, site)
        for row in range(first_change, first_change + cell.changing):
            head = 2 * len(work.sites) + changes[row].node
            end = work.rings[head, NEXT]
            while end != head:
                _refresh(arrays, work, run, state, end // 2)
                end = work.rings[end, NEXT]


@inlined
def _draw_wait(arrays: AdaptiveArrays, run: np.record, total: float) -> float:
    """Give the wait for the next draw: exponential, one step or geometric; infinite at rate 0."""
    exponential = -np.log(uniform(next_bits(run)))
    if arrays.continuous or total == 0:
        return exponential / total
    if arrays.by_activity or total >= 1:
        return 1.0
    return 1 + np.floor(exponential / -np.log1p(-total))


@inner
def _refresh(
    arrays: AdaptiveArrays, work: AdaptiveWork, run: np.record, state: NDArray, site: int
) -> None:
    """Set the rate of a site in the tree, from the present states and ends."""
    if arrays.by_activity:
        rate = activity_of(arrays, work.sites[site], state)
    else:
        rate = add_up(arrays, work, run, state, site, np.inf)[0]
    rate *= work.sites[site].weight
    if rate != rate_of(work.tree, site):
        set_rate(work.tree, site, rate, rate > 0)
    run.effort += UPDATE
