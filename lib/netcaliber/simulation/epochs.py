"""The epochs of a model: the spans of time in which nothing about it changes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.chain import Chain

EPOCH = np.dtype(
    [
        ("start", np.float64),
        ("clock", np.float64),  # when its events begin: with rates, just after its start
        ("end", np.float64),
        ("network", np.int64),
        ("regime", np.int64),
        ("first_set", np.int64),  # the rows of Epochs.set_node with which it begins
        ("last_set", np.int64),  # the row after them
    ]
)


class Epochs(NamedTuple):
    """The epochs, their time factors, and the interventions with which they begin."""

    spans: NDArray  # of EPOCH
    regimes: NDArray[np.float64]  # each distinct set of time factors, by regime and term
    set_node: NDArray[np.int64]  # by row: a node that an intervention sets
    set_state: NDArray[np.uint8]  # by row and old state: its new one


def list_epochs(chain: Chain) -> Epochs:
    """Lay out the epochs.

    One that changes nothing is left out. It would change the random numbers that follow it, and so
    part two models that do not differ yet.
    """
    regimes, regime = np.unique(chain.time_factor, axis=0, return_inverse=True)
    regime = regime.ravel()
    network = chain.sites.network
    set_count = np.zeros(len(network), np.int64)
    set_node = [np.empty(0, np.int64)]
    set_state = [np.empty((0, len(chain.shown)), np.int64)]
    for epoch, (nodes, new) in sorted(chain.maps.items()):
        set_count[epoch] = len(nodes)
        set_node.append(nodes)
        set_state.append(new)
    kept = (np.diff(regime, prepend=-1) != 0) | (np.diff(network, prepend=-1) != 0)
    kept |= set_count > 0

    spans = np.empty(kept.sum(), EPOCH)
    spans["start"] = spans["clock"] = chain.sites.starts[kept]
    if chain.continuous:  # however high its rates, a record at an epoch's start shows no event
        spans["clock"][1:] = np.nextafter(spans["start"][1:], np.inf)
    spans["end"] = np.append(spans["start"][1:], np.inf)
    spans["network"] = network[kept]
    spans["regime"] = regime[kept]
    spans["last_set"] = set_count[kept].cumsum()
    spans["first_set"] = spans["last_set"] - set_count[kept]
    return Epochs(
        spans, np.array(regimes), np.concatenate(set_node), np.vstack(set_state).astype(np.uint8)
    )
