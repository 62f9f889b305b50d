"""A binary tree of sums: set an item's rate, or draw an item by its rate, in logarithmic time.

Entry k of `sums` is the sum of the entries 2k and 2k + 1, and the second half of it holds the
leaves. Only the items that were put in have a leaf, and those leaves lie together at the left. The
root is the lowest entry that covers them, so a few items make a shallow tree on any network.

Each sum is made afresh from its two parts, so round-off does not build up.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import inlined, inner
from ..compiled.bits import select, zeros_apart

_NO_LEAF = 0
_SIZE = np.dtype([("leaves", np.int64), ("root", np.int64)])


class SumTree(NamedTuple):
    """The rates of some items. It starts empty, as all zeros."""

    sums: NDArray[np.float64]
    leaf_of: NDArray[np.uint32]  # by item: its entry in `sums`, or _NO_LEAF
    item_of: NDArray[np.uint32]  # by leaf, counted from the left
    size: NDArray  # one record: the leaves in use, and the entry of the root


def new_tree(items: int) -> SumTree:
    """Make an empty tree with room for so many items."""
    room = 1 << items.bit_length()
    return SumTree(
        zeros_apart(2 * room),
        zeros_apart(items, np.uint32),
        zeros_apart(room, np.uint32),
        zeros_apart(1, _SIZE),
    )


@inlined
def total_rate(tree: SumTree) -> float:
    """Give the sum of all rates."""
    return tree.sums[tree.size[0].root]


@inlined
def rate_of(tree: SumTree, item: int) -> float:
    """Give the rate of an item, which is 0 if it is not in the tree."""
    return tree.sums[tree.leaf_of[item]]


@inlined
def draw_item(tree: SumTree, share: float) -> int:
    """Draw an item in proportion to its rate, given a uniform number."""
    entry = tree.size[0].root
    point = share * tree.sums[entry]
    while entry < len(tree.item_of):
        left = tree.sums[2 * entry]
        goes_right = (point >= left) & (tree.sums[2 * entry + 1] > 0)
        point = select(goes_right, point - left, point)
        entry = 2 * entry + goes_right
    return tree.item_of[entry - len(tree.item_of)]


@inner
def set_rate(tree: SumTree, item: int, rate: float, keeps_leaf: bool) -> None:
    """Set the rate of an item. With `keeps_leaf` it is given a leaf, and otherwise it loses it."""
    size = tree.size[0]
    leftmost = len(tree.item_of)
    leaf = np.int64(tree.leaf_of[item])
    if keeps_leaf:
        if leaf == _NO_LEAF:
            leaf = leftmost + size.leaves
            tree.leaf_of[item] = leaf
            tree.item_of[size.leaves] = item
            size.leaves += 1
        _set_leaf(tree.sums, size, leaf, rate)
    elif leaf != _NO_LEAF:  # the last item moves into the gap
        last = leftmost + size.leaves - 1
        moved = tree.item_of[size.leaves - 1]
        tree.item_of[leaf - leftmost] = moved
        tree.leaf_of[moved] = leaf
        tree.leaf_of[item] = _NO_LEAF
        _set_leaf(tree.sums, size, leaf, tree.sums[last])
        _set_leaf(tree.sums, size, last, 0.0)
        size.leaves -= 1


@inlined
def _set_leaf(sums: NDArray[np.float64], size: np.record, entry: int, rate: float) -> None:
    sums[entry] = rate
    covered = 1
    while covered < size.leaves:
        rate += sums[entry ^ 1]  # its sibling
        entry >>= 1
        sums[entry] = rate
        covered *= 2
    size.root = entry


@inlined
def clear(tree: SumTree) -> None:
    """Take out all items, in a time that does not depend on the tree's capacity."""
    size = tree.size[0]
    for number in range(size.leaves):
        entry = np.int64(tree.leaf_of[tree.item_of[number]])
        tree.leaf_of[tree.item_of[number]] = _NO_LEAF
        while tree.sums[entry] != 0:
            tree.sums[entry] = 0.0
            entry >>= 1
    size.leaves = 0
