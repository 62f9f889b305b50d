"""Null-event draws, also called thinning or uniformisation.

Every site makes *attempts* at a constant rate, whatever its states: its weight times a bound on the
total value of any column of its layer. For each attempt, in order of time:

1. Draw its time, its site by weight, and a chance between 0 and the bound (see ``attempts``).
2. Lay the values of the cells of the site's column end to end. If the chance falls in one of them,
   that cell fires. If it falls beyond them all, the attempt is a null event.

A cell thus fires at the rate weight × bound × value / bound, which is its true rate. No rate has to
be kept up to date, so an attempt costs the same at any degree, unless it changes the counts that
responses read. If each link of a layer has a reverse of the same weight, a column holds the cells
of both directions, and only one link of each edge makes attempts.
"""

import numpy as np
from numpy.typing import NDArray

from ...compiled import inlined, inner
from ...compiled.bits import lowest_bit, never_inline
from ..attempts import draw_attempts, time_of
from ..changes import add_firing
from ..neighbours import ResponseArrays, prefetch_counts, update_counts
from .layers import RateArrays, RateWork, pick_cell


@inlined
def null_events(
    arrays: RateArrays, work: RateWork, run: np.record, state: NDArray, changes: NDArray
) -> None:
    """Make a batch of attempts, or as many as come before ``run.end``."""
    table = arrays.table
    layers = arrays.layers[run.epoch]
    now = run.time
    attempts = work.batch[: draw_attempts(layers, arrays.alias, arrays.tried, run, work.batch)]
    prefetch_counts(arrays.responses, work.counts, attempts)
    values = table.value[run.regime]
    fired = _apply(
        arrays.tried.shape[1] == 3,
        table.first_cell,
        table.cells,
        values,
        arrays.responses,
        work.counts,
        run,
        state,
        attempts,
    )
    filled = run.filled
    while fired:  # write the rows of the attempts that fired, in order
        attempt = attempts[lowest_bit(fired)]
        fired &= fired - np.uint64(1)
        time = time_of(attempt, layers, now, run)
        filled = add_firing(changes, filled, time, table.cells[attempt.cell], attempt.nodes)
    run.filled = filled


@inner
def _apply(
    has_triples: bool,
    first_cell: NDArray,
    cells: NDArray,
    values: NDArray,
    responses: ResponseArrays | None,
    counts: NDArray,
    run: np.record,
    state: NDArray,
    attempts: NDArray,
) -> np.uint64:
    """Take step 2 for each attempt in turn. Give a bit for each, which is set if it fired."""
    never_inline()
    fired = np.uint64(0)
    for number in range(len(attempts)):
        attempt = attempts[number]
        i, j, k = attempt.nodes[0], attempt.nodes[1], attempt.nodes[2]
        old_i, old_j = state[i], state[j]
        first = first_cell[attempt.layer, old_i, old_j, state[k] if has_triples else old_i]
        attempt.cell = pick_cell(cells, values, responses, counts, first, i, attempt.chance)
        cell = cells[attempt.cell]
        # A null event adds zeros, which is quicker than a branch that cannot be foreseen.
        state[j] = old_j + cell.difference[1]
        state[i] = old_i + cell.difference[0]  # after j, since a site of one node repeats it
        if has_triples:
            state[k] += cell.difference[2]
        update_counts(responses, counts, run, cell, attempt.nodes)
        fired |= np.uint64(cell.fires) << np.uint64(number)
    return fired
