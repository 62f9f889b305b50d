"""The rules of a model, as one table that every kernel reads.

As in the paper, the states of a site choose a *column*, and each *cell* of that column is a change
that can befall the site. The cells of a column lie one after another, and the last is "no change".

Sites come in *layers*, each with columns of its own. A layer holds sites of one size, and a kernel
may keep several layers of a size; they are not the layers of a multilayer network. A site always
has three *places* for nodes, and a smaller one fills the rest with its first node.

A *term* is an interaction as it is written, or as it is mirrored; each has its own factors. A
*regime* is one set of time factors, which all the epochs that have it share. The table's values
include the time factors, but not the factors by site, nor the responses.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.chain import Cells, Chain
from ..model.rules import KEEP
from ..model.sites import ABSENT
from .changes import EFFECT

CELL = np.dtype(
    [
        ("fires", np.uint8),  # 1, or 0 for "no change"
        ("backwards", np.bool_),  # whether the rule reads the link from its target to its source
        ("before", np.uint8, 3),  # by place in the site
        ("difference", np.int8, 3),  # new state minus old; 0 in the places that only pad the site
        ("changing", np.uint8),  # how many nodes change
        ("places", np.uint8, 3),  # of the nodes that change, and then the others
        ("effects", EFFECT, 3),  # on the nodes in that order
        ("response", np.int16),  # which response multiplies it, or NO_RESPONSE
        ("action", np.uint8),
        ("term", np.uint32),  # which factors multiply it
        ("onto", np.uint64),  # a bit for each state to which the link may be rewired
    ],
    align=True,
)
NO_RESPONSE = -1
NO_CHANGE = 0  # the only cell of all the columns in which nothing can happen


class Layer(NamedTuple):
    """The rules that act on some sites."""

    cells: Cells
    rows: NDArray[np.int64]  # which of the cells
    both_ways: bool = False  # whether each rule is also read from the link's target to its source


class Table(NamedTuple):
    """The cells of all layers. `total` and `bound` are by regime and a column's first cell."""

    first_cell: NDArray[np.uint32]  # by layer and three states
    cells: NDArray
    value: NDArray[np.float64]  # by regime and cell, times its time factor; "no change" has inf
    total: NDArray[np.float64]  # the sum of the values that are read forwards
    bound: NDArray[np.float64]  # the most that all values can sum to, with factors and responses


def make_table(
    chain: Chain, regimes: NDArray, layers: Sequence[Layer], largest_factor: NDArray | float = 1.0
) -> Table:
    """Lay out the rules. `largest_factor` bounds, by term, the factors that a kernel applies."""
    columns: dict[tuple, list] = defaultdict(list)
    for number, layer in enumerate(layers):
        for backwards in (False, True) if layer.both_ways else (False,):
            for row in layer.rows:
                cell = _make_cell(chain, layer.cells, row, backwards)
                columns[number, *cell["before"].tolist()].append((cell, layer.cells.value[row]))

    states = len(chain.shown)
    first_cell = np.full((len(layers), states, states, states), NO_CHANGE, np.uint32)
    no_change = np.zeros((), CELL)
    no_change["response"] = NO_RESPONSE
    listed = [(no_change, 0.0)]
    for column, own in columns.items():
        first_cell[column] = len(listed)
        listed += [*own, (no_change, 0.0)]
    cells = np.array([cell for cell, _ in listed], CELL)
    value = np.array([value for _, value in listed]) * regimes[:, cells["term"]]

    largest = np.broadcast_to(largest_factor, regimes.shape[1])[cells["term"]]
    if chain.responses is not None:
        by_interaction = chain.responses.largest[cells["effects"]["interaction"][:, 0]]
        largest = largest * by_interaction
    firsts = np.flatnonzero(np.append(True, cells["fires"][:-1] == 0))
    total = np.zeros(value.shape)
    total[:, firsts] = np.add.reduceat(value * ~cells["backwards"], firsts, axis=1)
    bound = np.zeros(value.shape)
    bound[:, firsts] = np.add.reduceat(value * largest, firsts, axis=1)
    value[:, cells["fires"] == 0] = np.inf  # so that every search of a column ends there
    return Table(first_cell, cells, np.ascontiguousarray(value), total, bound)


def _make_cell(chain: Chain, cells: Cells, row: int, backwards: bool) -> NDArray:
    direction = -1 if backwards else 1
    before = cells.before[row, ::direction]
    after = cells.after[row, ::direction]
    cell = np.zeros((), CELL)
    for name in ("action", "term", "onto"):
        cell[name] = getattr(cells, name)[row]
    cell["fires"] = 1
    cell["backwards"] = backwards
    cell["before"] = before[0]
    cell["before"][: len(before)] = before
    cell["difference"][: len(before)] = after - before
    cell["changing"] = np.count_nonzero(cell["difference"])
    cell["places"] = np.argsort(cell["difference"] == 0, kind="stable")
    interaction = cells.interaction[row]
    responses = chain.responses
    cell["response"] = NO_RESPONSE if responses is None else responses.of_interaction[interaction]

    effects = cell["effects"]
    effects["interaction"] = interaction
    effects["before"] = chain.shown[cell["before"]][cell["places"]]
    effects["after"] = chain.shown[cell["before"] + cell["difference"]][cell["places"]]
    effects["backwards"] = backwards
    effects["firing"][0] = (effects["before"] != effects["after"]).any() or cell["action"] != KEEP
    return cell


def live_states(chain: Chain) -> NDArray[np.bool_]:
    """Tell, for each state, whether a node in it can ever start an interaction."""
    if chain.activity is not None:
        return chain.activity > 0
    live = np.zeros(len(chain.shown), bool)
    for cells in chain.cells.values():
        live[cells.before[cells.value > 0, 0]] = True
    return live


def pad(nodes: NDArray[np.int32]) -> NDArray[np.uint32]:
    """Fill the empty places of sites with their first nodes, in place."""
    first = nodes[:, 0].copy()
    for place in range(1, nodes.shape[1]):
        np.copyto(nodes[:, place], first, where=nodes[:, place] == ABSENT)
    return nodes.view(np.uint32)
