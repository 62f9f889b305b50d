"""A model as a Markov chain, in the plain arrays that every solver reads.

Tables act on sites. All tables have the same cells, and differ only in their values: a cell's own,
times a factor for the table and a factor for the epoch. That gives layers, unlike nodes and values
that change in time. Stages of a waiting time are inner states, which `shown` sums again, and an
intervention is a map of states between two epochs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .cells import Cells
from .responses import Responses
from .sites import Sites

# Each feature that some tasks cannot serve: what it is, and what can serve it.
_FEATURES = {
    "adaptive": (
        "an adaptive network, whose rules rewire, cut or restore links. Use simulate or events, "
        "or leave those rules out"
    ),
    "responses": (
        "responses, which depend on all of a node's neighbours at once. Use simulate, events, "
        "solve(method='exact'), condition or fit_observations"
    ),
    "synchronous": (
        "synchronous steps, in which all nodes change at once. Use simulate, events, "
        "solve(method='exact'), condition or fit_observations"
    ),
}


def refuse(subject: object, task: str, *features: str) -> None:
    """Stop a task if a chain or process is "adaptive", has "responses" or is "synchronous"."""
    for feature in features:
        if getattr(subject, feature):
            raise ValueError(f"{task} cannot serve {_FEATURES[feature]}.")


class Moving(NamedTuple):
    """What links that move need: the parts of `Chain.site_factor`, not yet multiplied."""

    directed: bool
    weight: NDArray[np.float64]  # of each link in `Chain.adjacency`, as the user gave it
    end_factor: NDArray[np.float64]  # for a link's source, then its target: by node and term
    link_factor: NDArray[np.float64]  # by site and term


@dataclass(frozen=True, eq=False)
class Chain:
    """All that a solver knows of a model. Its states are the inner ones."""

    kind: str  # "weights", "probabilities" or "rates"
    shown: NDArray[np.int64]  # by inner state; it begins 0, 1, ... with the user's own
    initial: NDArray[np.float64]  # by node and state: independent, unless there are seeds
    seeds: NDArray[np.int64] | None  # by state: exact counts, placed evenly among the nodes
    activity: NDArray[np.float64] | None
    sites: Sites
    cells: dict[int, Cells]  # by the size of the site
    site_factor: NDArray[np.float64]  # by table and term
    time_factor: NDArray[np.float64]  # by epoch and term
    # As an epoch begins, the k-th of its nodes goes from the state h to ``new[k, h]``.
    maps: dict[int, tuple[NDArray[np.int64], NDArray[np.int64]]]
    adjacency: list[tuple[NDArray, NDArray]]  # by network: the links, as in a CSR matrix
    moving: Moving | None
    # In synchronous steps the sites are those of continuous time, and all of them draw at once.
    synchronous: bool
    responses: Responses | None  # multipliers of one-node cells, which `values` leaves out

    @property
    def continuous(self) -> bool:
        """Whether time is continuous."""
        return self.kind == "rates"

    @property
    def adaptive(self) -> bool:
        """Whether a cell rewires, cuts or restores its link."""
        return self.moving is not None

    refuse = refuse

    def products(self, epoch: int, size: int) -> NDArray[np.float64]:
        """Give each cell's value times its factors, by table and cell."""
        cells = self.cells[size]
        return self.site_factor[:, cells.term] * (cells.value * self.time_factor[epoch, cells.term])

    def values(self, epoch: int, size: int) -> NDArray[np.float64]:
        """Give the rate or probability of each change, by table and cell, without responses."""
        return np.ascontiguousarray(self.cells[size].entries(self.products(epoch, size), self.kind))

    def exposure(self, until: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Give each site's weight times how long it is in force, and each term's mean in time."""
        sites = self.sites
        lengths = np.diff(np.minimum(sites.starts, until), append=until)  # of the epochs
        in_force = np.append(until, np.bincount(sites.network, lengths))  # always, then by network
        by_site = sites.weight * in_force.repeat(np.diff(sites.bounds, prepend=0))
        return by_site, lengths @ self.time_factor / (until or 1)

    def links(self, epoch: int) -> NDArray[np.int32]:
        """Give the source and target of each link that ``record=["links"]`` counts: no loops."""
        firsts, targets = self.adjacency[self.sites.network[epoch]]
        sources = np.repeat(np.arange(len(firsts) - 1), np.diff(firsts))
        return np.column_stack([sources, targets]).astype(np.int32)[sources != targets]
