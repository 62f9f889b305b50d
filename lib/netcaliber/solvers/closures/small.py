"""Small probabilities that the equations can amplify, and that so need relative accuracy.

An infection that dips to 10⁻³⁰ between two waves decides when the next one comes. So each such
probability has a tolerance in proportion to its size.
"""

import numpy as np
from numpy.typing import NDArray

from ...model.chain import Chain
from .closure import Array, Closure

ABSOLUTE, RELATIVE = 1e-12, 1e-8  # the tolerance is the lesser of the two
SMALL = ABSOLUTE / RELATIVE


def amplified_states(chain: Chain) -> NDArray[np.bool_]:
    """Mark the states of which a trace can multiply, and those that can give rise to them.

    A state multiplies if a change that needs it leaves two nodes in states that the site's other
    nodes did not have. In SEIR that is I, and then E.
    """
    changes = [
        (before, after)
        for cells in chain.cells.values()
        for before, after in zip(cells.before.tolist(), cells.after.tolist(), strict=True)
    ]
    marked = {
        state
        for before, after in changes
        for place, state in enumerate(before)
        if sum(new not in before[:place] + before[place + 1 :] for new in after) > 1
    }
    while feeding := next((b for b, a in changes if marked & {*a} and not marked & {*b}), None):
        marked |= {*feeding}
    return np.isin(np.arange(len(chain.shown)), list(marked))


def tolerance(closure: Closure, state: Array, followed: NDArray[np.bool_]) -> Array:
    """Give each unknown's absolute tolerance, which is relative for the nodes and states marked."""
    singles = closure.singles(state)
    small = followed & (singles > 0) & (singles < SMALL)
    if not small.any():
        return np.array(ABSOLUTE)
    return closure.spread(np.where(small, RELATIVE * singles, ABSOLUTE) + 1e-18 * closure.floor)


def fastest_growth(closure: Closure, state: Array, tables: tuple, amplified: NDArray) -> float:
    """Bound the rate at which a trace multiplies, by the flows from an even distribution."""
    states = len(amplified)
    even = np.full_like(state, states**-2.0)
    closure.singles(even)[:] = 1 / states
    closure.change(even, tables)
    size = 3 if len(closure.chain.cells[3].value) else 2
    return states**size * closure.flow[:, :, amplified].max(initial=1e-300)
