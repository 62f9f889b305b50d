"""For each node, a list of some of the sites that it belongs to."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..compiled import inlined


class SiteLists(NamedTuple):
    """Sorted lists of sites, one after another, as in a CSR matrix."""

    starts: NDArray[np.uint32]  # by list, then their total
    sites: NDArray[np.uint32]
    network_changes: bool  # so that some sites are not in force


def make_lists(owner: NDArray, site: NDArray, list_count: int, network_changes: bool) -> SiteLists:
    """Put each site in the list of its owner."""
    shape = list_count, int(site.max(initial=0)) + 1
    matrix = sparse.csr_array((np.ones(len(site), bool), (owner, site)), shape)
    return SiteLists(
        matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), network_changes
    )


@inlined
def places_between(lists: SiteLists, which: int, bounds: NDArray) -> tuple[int, int]:
    """Give the range of `lists.sites` that holds one list's sites in force.

    Those are the sites numbered from ``bounds[0]`` to before ``bounds[1]``.
    """
    low = np.int64(lists.starts[which])
    high = np.int64(lists.starts[which + 1])
    if not lists.network_changes:
        return low, high  # type: ignore[return-value]
    sites = lists.sites[low:high]
    return low + np.searchsorted(sites, bounds[0]), low + np.searchsorted(sites, bounds[1])
