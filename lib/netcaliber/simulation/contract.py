"""What the driver and a kernel owe each other.

A kernel's module has three things:

``lay_out(chain, epochs) -> arrays``
    The model as a NamedTuple of a class of the kernel's own, which all threads share. It holds
    what numba can read: arrays, numbers, None and other NamedTuples.
``arrays.new_work(node_count) -> work``
    The arrays that one thread may write to. They pickle, so that a run can move between machines.
a function decorated with ``@advance.register(that class)``
    The kernel itself, which numba compiles. :func:`advance` says what it does.

Import the module in ``driver``, and give it its models in ``choose_kernel``.

``steps/one_site`` is the shortest example. A kernel finds what it needs here:

- Sites: those of ``chain.sites`` before ``bounds[0]``, and those of the network ``run.network``.
- Rules: ``table.make_table``, with the values of ``run.regime``. They leave out the site's weight,
  its factors and the responses. In steps, ``columns.draw_cell`` applies the last two.
- Random numbers: ``uniform(next_bits(run))``, from ``random_numbers``.
- Changes: ``changes.fire``, which sets the states and writes the rows.

It must serve all that its models can have: factors, a changing network, three-node sites, and
responses (see ``neighbours``). ``lay_out`` refuses the rest, by ``chain.refuse`` or a ValueError.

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
        ("key", np.uint64),  # of its random numbers; `next_bits` moves it on
        ("time", np.float64),
        ("end", np.float64),  # of the epoch, or of the realisation if that comes first
        ("next_record", np.float64),  # a change before this time may be dated as late as it
        ("record", np.int64),  # which of the recorded times that is
        ("epoch", np.int64),
        ("network", np.int64),  # the one in force
        ("regime", np.int64),  # the set of time factors in force
        ("filled", np.int64),  # how many rows of the buffer of changes are in use
        ("effort", np.int64),  # since the last pause, roughly in nanoseconds
        ("new_epoch", np.bool_),  # whether this is the kernel's first call in the epoch
        ("new_states", np.bool_),  # whether the driver has just set states; implies new_epoch
        ("candidates", np.int64),  # how many nodes the driver has listed as candidates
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

    The kernel changes `state`, which has each node's inner state, and writes every such change in
    `changes`. It moves ``run.time`` on, to ``run.end`` if the next event would come later, and is
    called until it gets there. The changes of the step from t to t + 1 have the time t + 1.

    One call may write MOST_IN_A_CALL rows, and one more for each node. Nothing checks that, so a
    longer step must be spread over several calls. The kernel adds to ``run.effort``, in the units
    of ``switching``, and by that the driver knows when to pause.

    At ``run.end`` it may also move ``run.epoch`` past epochs in which nothing happens.

    `work` still holds the last realisation, so whatever the kernel keeps there must be made again
    when ``run.new_states`` or ``run.new_epoch`` says so. A kernel makes no arrays, and marks its
    helpers ``@inlined``.

    `candidates` includes every node in a live state, and may repeat one. It is all nodes except in
    a realisation's first call, where it spares a small outbreak a search of the whole network.
    """
