"""Which links lie on which node, kept so that an end can move in constant time.

The two *ends* of a site have the numbers 2 × site and 2 × site + 1. Those that lie on one node form
a ring, a doubly linked list, together with a *head* for that node. The heads are numbered last.
"""

import numpy as np
from numpy.typing import NDArray

from ...compiled import inlined

NEXT, PREVIOUS, OWNER = range(3)  # the columns of the rings


def make_rings(nodes: NDArray, node_count: int) -> NDArray[np.uint32]:
    """Give the next, the previous and the node of each end and head, from the sites' nodes."""
    owner = np.append(nodes[:, :2], np.arange(node_count))
    order = np.argsort(owner, kind="stable")  # so each node's ends, and then its head
    rings = np.empty((len(order), 3), np.uint32)
    rings[:, OWNER] = owner
    rings[order, NEXT] = np.roll(order, -1)
    heads = rings[nodes[:, :2].size :, NEXT]
    heads[:] = np.roll(heads, 1)  # each led on to the next node's ring, and now closes its own
    rings[rings[:, NEXT], PREVIOUS] = np.arange(len(order))
    return rings


@inlined
def move_end(rings: NDArray, end: int, head: int) -> None:
    """Take an end out of its ring, and put it in that of a head."""
    rings[rings[end, PREVIOUS], NEXT] = rings[end, NEXT]
    rings[rings[end, NEXT], PREVIOUS] = rings[end, PREVIOUS]
    rings[end, NEXT] = rings[head, NEXT]
    rings[end, PREVIOUS] = head
    rings[rings[head, NEXT], PREVIOUS] = end
    rings[head, NEXT] = end
    rings[end, OWNER] = rings[head, OWNER]
