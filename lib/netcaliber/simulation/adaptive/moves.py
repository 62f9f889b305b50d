"""What an event does in an adaptive network: new states, and a link rewired, cut or restored."""

import numpy as np
from numpy.typing import NDArray

from ...compiled import inlined
from ...model.rules import CUT, KEEP, REWIRE
from ..changes import add_change, fire
from ..random_numbers import below, next_bits
from .ends import NEXT, OWNER, move_end
from .sites import AWAKE, IDLE, AdaptiveArrays, AdaptiveWork, cell_value, first_cell_of

_NO_TARGET = -1
_ANY = np.int64(-1)  # in place of one node
_TRIES_BEFORE_A_CHECK = 16


@inlined
def apply_cell(
    arrays: AdaptiveArrays,
    work: AdaptiveWork,
    run: np.record,
    time: float,
    state: NDArray,
    changes: NDArray,
    number: int,
    cell: np.record,
) -> None:
    """Make the changes that a cell holds on the site of this `number`, and add their rows.

    A link with nowhere to go stays where it is, but the states still change.
    """
    site = work.sites[number]
    moving_side = 1 - np.int64(cell.backwards)  # the place of the rule's target
    source = site.nodes[1 - moving_side]
    target = site.nodes[moving_side]
    action = cell.action
    new_target = np.int64(target)
    if action == REWIRE:  # by the states as they were before the event
        new_target = _draw_target(arrays, work, run, state, source, cell.onto)
        if new_target == _NO_TARGET:
            action = KEEP

    fire(changes, run, time, state, cell, site.nodes)
    for place in range(2):
        work.population[cell.before[place]] -= 1
        work.population[cell.before[place] + cell.difference[place]] += 1
    if action == KEEP:
        return

    effect = cell.effects[0]
    change = add_change(
        changes, run, time, source, effect.before, effect.before, effect.interaction
    )
    change.effect.firing = cell.changing == 0
    change.effect.backwards = False
    change.action = action
    change.link = number - arrays.layers[0, AWAKE].first
    change.site[0] = source
    change.site[1] = target
    change.site[2] = new_target
    if action == REWIRE:
        move_end(work.rings, 2 * number + moving_side, 2 * len(work.sites) + new_target)
        site.nodes[moving_side] = new_target
        site.nodes[2] = site.nodes[0]
    else:
        site.layer = IDLE if action == CUT else AWAKE


@inlined
def _allows(onto: np.uint64, state: int) -> bool:
    return onto >> np.uint64(state) & np.uint64(1) != 0


@inlined
def _count_linked(
    arrays: AdaptiveArrays,
    work: AdaptiveWork,
    state: NDArray,
    source: int,
    onto: np.uint64,
    only: int,
) -> int:
    """Count the source's targets that are in an allowed state: all of them, or `only` one node."""
    count = 0
    head = 2 * len(work.sites) + source
    end = work.rings[head, NEXT]
    while end != head:
        other = work.rings[end ^ 1, OWNER]  # of the link's other end
        if (
            only in (np.int64(other), _ANY)
            and other != source
            and (end % 2 == 0 or not arrays.directed)
        ):
            count += _allows(onto, state[other])
        end = work.rings[end, NEXT]
    return count


@inlined
def _has_target(
    arrays: AdaptiveArrays, work: AdaptiveWork, state: NDArray, source: int, onto: np.uint64
) -> bool:
    """Tell whether any node is in an allowed state, other than the source and its targets."""
    others = -np.int64(_allows(onto, state[source]))
    for each in range(len(work.population)):
        others += work.population[each] * _allows(onto, each)
    return others > _count_linked(arrays, work, state, source, onto, _ANY)


@inlined
def _draw_target(
    arrays: AdaptiveArrays,
    work: AdaptiveWork,
    run: np.record,
    state: NDArray,
    source: int,
    onto: np.uint64,
) -> int:
    """Draw evenly a node in an allowed state that is neither the source nor already its target.

    Give _NO_TARGET if there is none, which is checked only once some tries have failed.
    """
    tries = 0
    while tries != _TRIES_BEFORE_A_CHECK or _has_target(arrays, work, state, source, onto):
        tries += 1
        node = below(next_bits(run), len(state))
        if node == source or not _allows(onto, state[node]):
            continue
        if _count_linked(arrays, work, state, source, onto, node) == 0:
            run.effort += 2 * tries
            return node
    return _NO_TARGET


@inlined
def is_stuck(arrays: AdaptiveArrays, work: AdaptiveWork, run: np.record, state: NDArray) -> bool:
    """Tell whether no cell that can fire would change a node or a link."""
    for number in range(len(work.sites)):
        site = work.sites[number]
        each = first_cell_of(arrays.table, site, state)
        while arrays.table.cells[each].fires:
            cell = arrays.table.cells[each]
            source = site.nodes[np.int64(cell.backwards)]
            if cell_value(arrays, work, run, number, each) * arrays.activity[state[source]] > 0:
                only_rewires = cell.changing == 0 and cell.action == REWIRE
                if not only_rewires or _has_target(arrays, work, state, source, cell.onto):
                    return False
            each += 1
    return True
