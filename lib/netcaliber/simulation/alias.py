"""Walker's alias method: draw one of many rows by weight, in constant time.

Draw a row evenly. Keep it with the chance `keep`, and otherwise take its `other` row. The table is
built as in Vose, IEEE Trans. Softw. Eng. 17, 972 (1991).
"""

import numpy as np
from numpy.typing import NDArray

from ..compiled import inlined, kernel
from ..compiled.bits import multiply_wide, select
from .random_numbers import uniform

# However small a row's chance is, it is right to seven digits.
ALIAS = np.dtype([("keep", np.float32), ("other", np.uint32)])


@inlined
def draw_row(alias: NDArray, first: int, count: int, bits: np.uint64) -> np.uint64:
    """Draw among `count` rows from `first` on, by weight. An empty table means equal weights."""
    offset, spare_bits = multiply_wide(bits, count)
    row = np.uint64(first) + offset
    return follow_alias(alias, row, spare_bits) if len(alias) else row


@inlined
def follow_alias(alias: NDArray, row: np.uint64, bits: np.uint64) -> np.uint64:
    """Keep a row, or take its other one."""
    return select(uniform(bits) < alias[row].keep, row, np.uint64(alias[row].other))


def alias_table(weight: NDArray[np.float64], bounds: NDArray[np.int64]) -> NDArray:
    """Prepare :func:`draw_row` for each group of rows between two bounds."""
    differs = np.zeros(len(weight) + 1, bool)
    differs[1:-1] = weight[1:] != weight[:-1]
    differs[bounds] = False
    if not differs.any():
        return np.empty(0, ALIAS)
    table = np.empty(len(weight), ALIAS)
    _fill(table, np.array(weight), np.array(bounds), np.empty(np.diff(bounds).max(), np.int64))
    return table


@kernel(allocates=False)
def _fill(table: NDArray, share: NDArray, bounds: NDArray, stack: NDArray) -> None:
    for group in range(len(bounds) - 1):
        rows = range(bounds[group], bounds[group + 1])
        total = 0.0
        for row in rows:
            total += share[row]
        # Rows below the mean fill the stack from its bottom, and the others from its top.
        light = 0
        heavy = len(stack)
        for row in rows:
            share[row] = share[row] / total * len(rows) if total else 1.0
            table[row].keep = 1
            table[row].other = row
            if share[row] < 1:
                stack[light] = row
                light += 1
            else:
                heavy -= 1
                stack[heavy] = row
        # A heavy row makes up what a light one lacks, and may then be light itself.
        while light > 0 and heavy < len(stack):
            row = stack[light - 1]
            donor = stack[heavy]
            table[row].keep = share[row]
            table[row].other = donor
            share[donor] -= 1 - share[row]
            if share[donor] < 1:
                stack[light - 1] = donor
                heavy += 1
            else:
                light -= 1
