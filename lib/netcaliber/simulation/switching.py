"""The choice between null-event draws and the direct method.

The rule: a run changes method once the other one would have saved it more effort than it costs to
start. Both methods are exact, and the choice looks only at the past, so it leaves the law alone.

Effort is counted, not timed, so that a seed fixes the path. The units are roughly nanoseconds, and
all kernels count ``run.effort`` in them.
"""

import numpy as np

from ..compiled import inlined

ATTEMPT = 10  # one null-event draw
VISIT = 2  # finding the rate of one site
UPDATE = 25  # setting one rate in the tree of sums
EVENT = 80  # drawing one event by the direct method
NULL_START = 500  # taking up null-event draws
DIRECT_START = 8000  # the least for the direct method, so that short runs need not compile it

CHOICE = np.dtype(
    [
        ("regret", np.float64),  # the effort that the other method would lately have saved
        ("direct", np.bool_),
        ("must_start", np.bool_),  # whether the method has yet to be started
    ],
    align=True,
)


@inlined
def choose(choice: np.record, direct: bool) -> None:
    """Take up a method."""
    choice.direct = direct
    choice.must_start = True
    choice.regret = 0.0


@inlined
def reconsider(choice: np.record, effort: int, other_effort: float, direct_start: int) -> None:
    """Compare some effort with what the other method would have needed, and change if that pays."""
    if not choice.must_start:  # the cost of starting has been allowed for
        choice.regret += effort - other_effort
    choice.must_start = False
    if choice.regret < 0:
        choice.regret = 0.0
    if choice.regret > (NULL_START if choice.direct else DIRECT_START + direct_start):
        choose(choice, not choice.direct)
