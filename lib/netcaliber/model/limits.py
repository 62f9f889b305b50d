"""The limit on a column of values, once factors and responses apply: 1, for probabilities."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..errors import listing
from .cells import Cells
from .chain import Chain
from .numbers import LARGEST, group_rows, ranks
from .responses import Responses
from .rules import REWIRE

if TYPE_CHECKING:
    from .model import Model

SPARE_NEIGHBOURHOODS = 4_000_000  # how many may be tried, beyond one for each node and link


@np.errstate(over="ignore", invalid="ignore")
def check_columns(model: "Model") -> None:
    """Add up each column at every site and time, and refuse the first that is too large."""
    chain, sites = model.chain, model.sites
    if not (model.factor_summary or chain.responses):
        return  # the process has checked its own values
    limit = 1 + 1e-12 if chain.kind == "probabilities" else LARGEST

    def excesses(cells: Cells, factors: NDArray) -> Iterator[tuple[int, str]]:
        """Yield each row of factors that takes a column past the limit, and say which column."""
        totals = cells.column_totals(cells.value * factors)
        for case, cell in np.argwhere(~(totals <= limit)):
            yield (
                case,
                (
                    f"With their factors and responses, the {chain.kind} of "
                    f"{cells.rivals(cell, model.process.values)} come to {totals[case, cell]:.6g}"
                ),
            )

    mend = f"which is over {limit:g}. Lower them."
    most = chain.site_factor.max(axis=0) * chain.time_factor.max(axis=0)  # by term
    if chain.responses:
        most[: len(chain.responses.largest)] *= chain.responses.largest
    for size, cells in chain.cells.items():
        if any(excesses(cells, most[None, cells.term])):  # or else no site need be tried
            for epoch, rows, factors in _cases(chain, size):
                for case, excess in excesses(cells, factors):
                    site = listing(model.nodes[node] for node in sites.nodes[rows[case], :size])
                    raise ValueError(
                        f"{excess} on the site of {site} from time {sites.starts[epoch]:g}, {mend}"
                    )
    cells = chain.cells[2]
    if chain.moving and REWIRE in cells.action:
        most = chain.moving.link_factor[sites.size == 2].max(axis=0, initial=0)
        most = most * chain.moving.end_factor.max(axis=1).prod(axis=0) * chain.time_factor
        for _, excess in excesses(cells, most[:, cells.term]):
            raise ValueError(f"{excess} on a rewired link, which may join any two nodes, {mend}")


def loads(model: "Model") -> NDArray[np.float64]:
    """Give the matrix for which probabilities are valid just if ``loads @ values <= 1``."""
    plain = model.process.response_of < 0  # these must be valid without their factors too
    found = []
    for size, cells in model.chain.cells.items():
        cases = [plain[cells.interaction], *(factors for *_, factors in _cases(model.chain, size))]
        by_case = np.vstack(cases)
        for column in np.unique(cells.column):
            own = cells.column == column
            found.append(by_case[:, own] @ np.eye(len(plain))[cells.interaction[own]])
    return np.unique(np.vstack(found), axis=0)


def _cases(chain: Chain, size: int) -> Iterator[tuple[int, NDArray, NDArray]]:
    """Yield each kind of epoch, with rows of sites and what multiplies each cell there."""
    sites, cells = chain.sites, chain.cells[size]
    _, epochs = group_rows(sites.network, *chain.time_factor.T)
    for epoch in epochs:
        rows = sites.rows(epoch, size)
        factors = (chain.site_factor * chain.time_factor[epoch])[:, cells.term][sites.table[rows]]
        if chain.responses and size == 1:
            rows, multipliers = _neighbourhoods(chain.responses, sites.network[epoch])
            factors = factors[rows] * multipliers[:, cells.interaction]
        yield epoch, rows, factors


def _neighbourhoods(responses: Responses, network: int) -> tuple[NDArray, NDArray]:
    """List all that a node can see: give the node, and the multipliers by interaction.

    The responses of a column need not peak together. The shares of the neighbours in several
    states each reach 1, and yet never add up to more.
    """
    first, *others = np.unique(responses.score.T, axis=0)  # the kinds of neighbour
    left = responses.links[network].sum(axis=0)  # how many neighbours are still of the first kind
    node = np.arange(len(left))
    entry = responses.zero[network].T + np.outer(left, first)
    room = SPARE_NEIGHBOURHOODS + (left + 1).sum()
    for score in others:
        if (left + 1).sum() > room:
            raise ValueError(
                "At their largest, the responses may take a column of probabilities over 1, and "
                "there are too many neighbourhoods to tell whether that can happen. Lower the "
                "probabilities, or give weights= or rates=."
            )
        case, number = ranks(left + 1)
        node = node[case]
        left = left[case] - number
        entry = entry[case] + np.outer(number, score - first)
    response = responses.of_interaction
    return node, np.where(response >= 0, responses.table[entry[:, response]], 1)
