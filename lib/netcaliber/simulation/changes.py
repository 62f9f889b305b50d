"""The buffer of changes: all that passes from the kernels that draw a path to those that count it.

It has a row for each node that changes, in order of realisation and time. The driver fills it,
pauses so that it can be read, and then fills it again.
"""

import numpy as np
from numpy.typing import NDArray

from ..compiled import inlined
from ..model.rules import KEEP

# What befalls a node. A cell of the table holds this ready for each node that it changes.
EFFECT = np.dtype(
    [
        ("interaction", np.int32),  # or one of the three marks below
        ("before", np.uint8),  # the user's states, in which the stages of a wait do not show
        ("after", np.uint8),
        ("firing", np.bool_),  # true in just one row of each event that a user sees
        ("backwards", np.bool_),  # whether the rule read the link from its target to its source
    ],
    align=True,
)
CHANGE = np.dtype(
    [
        ("time", np.float64),
        ("effect", EFFECT),
        ("node", np.uint32),
        ("site", np.uint32, 3),  # its nodes, padded with the first
        # In an adaptive network, a link that changes has a row too. Its `before` equals its
        # `after`, and need not be its node's state. Its `site` is source, target and new target.
        ("action", np.uint8),
        ("link", np.uint32),
    ],
    align=True,
)
DRAWN = np.int32(-1)  # an initial state
SET = np.int32(-2)  # by an intervention
END = np.int32(-3)  # of a realisation, at an infinite time

ROWS_BEFORE_A_PAUSE = 2**15
MOST_IN_A_CALL = 1024  # rows that a kernel may write, beside one for each node


@inlined
def add_change(
    changes: NDArray,
    run: np.record,
    time: float,
    node: int,
    before: int,
    after: int,
    interaction: int,
) -> np.record:
    """Add a row that no cell holds ready, and give it."""
    change = changes[run.filled]
    run.filled += 1
    change.time = time
    change.node = node
    change.action = KEEP
    change.effect.interaction = interaction
    change.effect.before = before
    change.effect.after = after
    change.effect.firing = False
    return change


@inlined
def add_firing(changes: NDArray, filled: int, time: float, cell: np.record, site: NDArray) -> int:
    """Add a row for each node of a site that a cell changes. Give the new number of rows."""
    number = np.uint8(0)
    while number < cell.changing:
        change = changes[np.uint64(filled + number)]
        change.time = time
        change.effect = cell.effects[number]
        change.node = site[cell.places[number]]
        change.site[0], change.site[1], change.site[2] = site[0], site[1], site[2]
        change.action = KEEP
        number = np.uint8(number + 1)
    return filled + number  # type: ignore[return-value]


@inlined
def fire(
    changes: NDArray, run: np.record, time: float, state: NDArray, cell: np.record, site: NDArray
) -> None:
    """Give the nodes of a site the new states that a cell of the table holds, and add the rows."""
    run.filled = add_firing(changes, run.filled, time, cell, site)
    for place in cell.places[: cell.changing]:
        state[site[place]] += cell.difference[place]
