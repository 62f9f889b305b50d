"""What the driver and a kernel owe each other.

A kernel's module has three things:

``lay_out(chain, epochs) -> arrays``
    The model as a NamedTuple of a class of the kernel's own, which all threads share.
``arrays.new_work(node_count) -> work``
    The arrays that one thread may write to. They pickle, so that a run can move between machines.
a function decorated with ``@advance.register(that class)``
    The kernel itself. :func:`advance` says what it does.

``driver.choose_kernel`` says which models it serves. It must serve all that such a model can have,
or refuse it by ``chain.refuse``: factors, a changing network, and responses too. ``steps/one_site``
is the shortest example. It reads its rules from ``table.make_table``, takes its random numbers from
``random_numbers``, and makes its changes by ``changes.fire``.

A seed must give the same path whatever is recorded, and whatever the model does later. A kernel
therefore uses ``run.end`` only to stop, and its random numbers come from ``run`` alone.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiled import by_class

# The realisation that is under way on one thread.
RUN = np.dtype(
    [
        ("number", np.int64),  # of the realisation, or of the next if none is under way
        ("key", np.uint64),  # of its random numbers
        ("time", np.float64),
        ("end", np.float64),  # of the epoch, or of the realisation if that comes first
        ("next_record", np.float64),  # until then, changes may be given a later time than their own
        ("record", np.int64),  # which of the recorded times that is
        ("epoch", np.int64),
        ("network", np.int64),  # the one in force
        ("regime", np.int64),  # the set of time factors in force
        ("filled", np.int64),  # how many rows of the buffer of changes are in use
        ("effort", np.int64),  # the work done, counted roughly in nanoseconds
        ("new_epoch", np.bool_),  # whether this is the kernel's first call in the epoch
        ("new_states", np.bool_),  # whether the driver has set states since the last call
        ("candidates", np.int64),  # how many of them the driver has listed
        ("under_way", np.bool_),
    ],
    align=True,
)


class IncompleteError(Exception):
    """Raised by a kernel that needs a part of its arrays which ``lay_out`` has put off.

    The driver then calls it again as before, with ``arrays.completed()``. A part that few runs need
    is thus laid out, and its code compiled, only for them.
    """


@by_class
def advance(
    arrays: Any, work: Any, run: np.record, state: NDArray, changes: NDArray, candidates: NDArray
) -> None:
    """Take a realisation some way from ``run.time`` towards ``run.end``.

    The kernel changes `state`, writes each change in `changes`, and moves ``run.time`` on, to
    ``run.end`` if the next event would come later. It adds its work to ``run.effort``, by which the
    driver knows when to pause. One call may write ``changes.MOST_IN_A_CALL`` rows, and one more
    for each node.

    At ``run.end`` it may also move ``run.epoch`` past epochs in which nothing happens.

    `work` still holds the last realisation, so whatever the kernel keeps there must be made again
    when ``run.new_states`` or ``run.new_epoch`` says so. A kernel makes no arrays, and marks its
    helpers ``@inlined``.

    `candidates` lists some nodes, among which are all that can start an interaction. It spares a
    small outbreak a search of the whole network.
    """
