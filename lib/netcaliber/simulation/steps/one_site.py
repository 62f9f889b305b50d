"""The paper's steps. In each:

1. Draw one site by its weight.
2. Draw a cell from the column of the site's states. It may be "no change".
3. Give the site's nodes the states that the cell holds.

The random numbers of a step are those at the counters 2 × step and 2 × step + 1, so ``lockstep``
can take the very same steps in another order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import inlined
from ...model.chain import Chain
from ..alias import alias_table, draw_row
from ..changes import MOST_IN_A_CALL, fire
from ..contract import advance
from ..epochs import Epochs
from ..neighbours import new_counts
from ..random_numbers import random_bits, uniform
from ..switching import ATTEMPT
from .columns import Columns, draw_cell, make_columns

_STEPS_IN_A_CALL = MOST_IN_A_CALL // 3


class StepArrays(NamedTuple):
    """The sites of the network n are those from ``bounds[n]`` to before ``bounds[n + 1]``."""

    columns: Columns
    bounds: NDArray[np.int64]
    alias: NDArray

    def new_work(self, nodes: int) -> NDArray[np.uint32]:
        """Make the counts of neighbours, of which these steps have none."""
        return new_counts(None)


def lay_out(chain: Chain, epochs: Epochs) -> StepArrays:
    """Lay out a model whose steps each draw one site."""
    bounds = np.array(chain.sites.bounds)
    return StepArrays(make_columns(chain, epochs), bounds, alias_table(chain.sites.weight, bounds))


@advance.register(StepArrays)
def take_steps(
    arrays: StepArrays,
    work: NDArray,
    run: np.record,
    state: NDArray,
    changes: NDArray,
    candidates: NDArray,
) -> None:
    """Take some hundreds of steps, or as many as come before ``run.end``."""
    columns = arrays.columns
    first = arrays.bounds[run.network]
    count = arrays.bounds[run.network + 1] - first
    if count == 0:
        run.time = run.end
    for step in range(int(run.time), int(min(run.time + _STEPS_IN_A_CALL, run.end))):
        site = draw_row(arrays.alias, first, count, random_bits(run.key, 2 * step))
        cell = draw_cell(columns, work, run.regime, state, site, step_chance(run.key, step))
        run.time = step + 1
        fire(changes, run, run.time, state, columns.table.cells[cell], columns.nodes[site])
    run.effort += ATTEMPT * _STEPS_IN_A_CALL


@inlined
def step_chance(key: np.uint64, step: int) -> float:
    """Give the uniform number with which a step draws its cell.

    Its leading byte is the lowest byte of the bits that drew the site, which that draw hardly uses.
    That byte alone mostly settles the cell, which saves ``lockstep`` a random number.
    """
    leading_byte = np.uint8(random_bits(key, 2 * step))
    return (leading_byte + uniform(random_bits(key, 2 * step + 1))) / 256
