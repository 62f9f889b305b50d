"""Continuous time on links that stay where they are.

``null_events`` is the quicker on a busy network, and ``direct_method`` on a quiet one. This module
lets a run change between them by the rule in ``switching``. ``layers`` lays out what both read.
"""

import numpy as np
from numpy.typing import NDArray

from ..attempts import skip_empty_epochs
from ..contract import advance
from ..neighbours import count_afresh
from ..switching import ATTEMPT, choose, reconsider
from .direct_method import direct_method
from .layers import RateArrays, RateWork, lay_out
from .null_events import null_events

__all__ = ["lay_out"]

_MARGIN = 8  # by which the direct method must look the cheaper, for a run to begin with it


@advance.register(RateArrays)
def advance_with_rates(
    arrays: RateArrays,
    work: RateWork,
    run: np.record,
    state: NDArray,
    changes: NDArray,
    candidates: NDArray,
) -> None:
    """Go on by the method that has lately been the cheaper."""
    choice = work.choice[0]
    event_cost = arrays.event_cost[run.network]
    if run.new_epoch:
        count_afresh(arrays.responses, work.counts, run, state)
    if run.new_states:  # with no past to go by, suppose that the live nodes' attempts all succeed
        saving = len(state) * ATTEMPT  # by the direct method, in one attempt for each node
        for node in candidates:
            saving -= _MARGIN * event_cost * arrays.live[state[node]]
            if saving <= 0:
                break
        choose(choice, saving > 0)

    time = run.time
    effort = run.effort
    filled = run.filled
    if choice.direct:
        direct_method(arrays.direct, arrays, work, run, state, changes, candidates)
        other_effort = ATTEMPT * arrays.layers[run.epoch, -1].rate * (run.time - time)
    else:
        null_events(arrays, work, run, state, changes)
        other_effort = event_cost * (run.filled - filled)
    reconsider(choice, run.effort - effort, other_effort, arrays.start_cost[run.network])
    if run.time == run.end and not (choice.direct or choice.must_start):
        skip_empty_epochs(arrays.no_attempt, run)
