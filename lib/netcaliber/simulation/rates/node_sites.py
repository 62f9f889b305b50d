"""The sites and the rate of each node, which only the direct method needs.

The first node of a site *leads* it, and the others *follow*. These lists take time and memory, and
the direct method takes some seconds to compile, so both wait until a run asks for them.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled.bits import zeros_apart
from ..site_lists import SiteLists, make_lists
from ..sum_tree import SumTree, new_tree

if TYPE_CHECKING:
    from .layers import RateArrays


class NodeRates(NamedTuple):
    """The working arrays of one thread."""

    tree: SumTree  # the rates of the nodes that are in a live state
    peak: NDArray[np.float64]  # by node: its greatest rate since that was last added up
    is_stale: NDArray[np.bool_]  # by node: whether its rate is to be added up afresh
    stale: NDArray[np.uint32]  # a list of those nodes


def new_node_rates(nodes: int) -> NodeRates:
    """Make the working arrays of one thread."""
    return NodeRates(
        new_tree(nodes), zeros_apart(nodes), zeros_apart(nodes, bool), zeros_apart(nodes, np.uint32)
    )


class NodeSites(NamedTuple):
    """The sites that each node leads and follows, and the states for which they matter."""

    nodes: NDArray[np.uint32]  # by site, in all three places
    led: SiteLists  # by layer × nodes + node
    followed: SiteLists
    leads: NDArray[np.bool_]  # by regime, layer and state: whether a rule has it in first place
    follows: NDArray[np.bool_]  # the same for the later places


def list_node_sites(arrays: "RateArrays") -> NodeSites:
    """Lay out what the direct method needs."""
    table = arrays.table
    layer_count, state_count = table.first_cell.shape[:2]
    leads = np.zeros((len(table.total), layer_count, state_count), bool)
    follows = np.zeros_like(leads)
    is_follower = arrays.nodes[:, 1:] != arrays.nodes[:, :1]
    sizes = 1 + np.append(is_follower.sum(axis=1), 0)[arrays.first_site[:-1]]
    for layer, first, *others in np.argwhere(table.first_cell):
        acts = table.total[:, table.first_cell[layer, first, *others]] > 0
        leads[acts, layer, first] = True
        for state in others[: sizes[layer] - 1]:
            follows[acts, layer, state] = True

    list_count = layer_count * arrays.node_count
    first_list = np.arange(0, list_count, arrays.node_count).repeat(np.diff(arrays.first_site))
    lists = first_list[:, None] + arrays.nodes
    network_changes = len(arrays.event_cost) > 1
    return NodeSites(
        arrays.nodes.take([0, 1, 2], axis=1, mode="wrap"),
        make_lists(lists[:, 0], np.arange(len(lists)), list_count, network_changes),
        make_lists(
            lists[:, 1:][is_follower], is_follower.nonzero()[0], list_count, network_changes
        ),
        leads,
        follows,
    )
