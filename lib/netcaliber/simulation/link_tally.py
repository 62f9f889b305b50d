"""The count of links by the states of their ends, for ``record=["links"]``.

The changes are replayed on a copy of the states and of the links. At each recorded time, every link
in force is then looked at.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import kernel
from ..compiled.bits import copy_row, zeros_apart
from ..model.chain import Chain
from ..model.rules import KEEP, RESTORE, REWIRE
from .changes import END


class GivenLinks(NamedTuple):
    """The states and the links from which every replay starts."""

    reference: NDArray[np.uint8]
    links: NDArray[np.uint32]  # by link: its source, its target, and 1 unless it is cut
    in_force: NDArray[np.int64]  # by recorded time: the first such link, and the one after the last
    adaptive: bool
    undirected: bool  # whether a row stands for an edge, which moves as a whole

    def new_cursor(self) -> tuple[NDArray, NDArray, NDArray]:
        """Make what one thread replays on: the recorded time reached, the states and the links."""
        return zeros_apart(1, np.int64), self.reference.copy(), self.links.copy()


def list_links(chain: Chain, times: NDArray, reference: NDArray[np.uint8]) -> GivenLinks:
    """List the links of each network that is in force at a recorded time."""
    epochs = np.searchsorted(chain.sites.starts, times, "right") - 1
    _, firsts, which = np.unique(chain.sites.network[epochs], True, True)
    networks = [chain.links(epoch) for epoch in epochs[firsts]]
    undirected = chain.moving is not None and not chain.moving.directed
    if undirected:
        networks = [links[links[:, 0] < links[:, 1]] for links in networks]
    bounds = np.cumsum([0, *map(len, networks)], dtype=np.int64)
    links = np.ones((bounds[-1], 3), np.uint32)
    links[:, :2] = np.concatenate(networks)
    in_force = np.column_stack([bounds[which], bounds[which + 1]])
    return GivenLinks(reference, links, in_force, chain.adaptive, undirected)


@kernel(allocates=False)
def count_links(
    changes: NDArray,
    times: NDArray[np.float64],
    given: GivenLinks,
    row: NDArray[np.int64],
    state: NDArray[np.uint8],
    links: NDArray[np.uint32],
    counts: NDArray[np.int64],
) -> None:
    """Replay some changes, and add to the counts at the recorded times that they pass."""
    for change in changes:
        while row[0] < len(times) and change.time > times[row[0]]:
            own = counts[row[0]]
            for link in links[given.in_force[row[0], 0] : given.in_force[row[0], 1]]:
                own[state[link[0]], state[link[1]]] += link[2]
                if given.undirected:
                    own[state[link[1]], state[link[0]]] += link[2]
            row[0] += 1
        if change.effect.interaction == END:
            row[0] = 0
            copy_row(given.reference, state)
            if given.adaptive:
                copy_row(given.links.flat, links.flat)
        elif change.action == KEEP:
            state[change.node] = change.effect.after
        elif change.action == REWIRE:
            links[change.link, 0] = change.site[0]
            links[change.link, 1] = change.site[2]
        else:
            links[change.link, 2] = change.action == RESTORE
