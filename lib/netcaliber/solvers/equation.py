"""The master equation as a SciPy matrix, for the questions that linear algebra answers."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model import Model
from ..model.labels import by_interaction
from ..model.numbers import as_number, non_negative
from ..results.request import make_request
from . import exact
from .epochs import Array, Indices
from .exact.configurations import intervene, start
from .exact.matrix import states_of, transition_matrix

_MOST_MULTIPLIER = 700  # exp(700) is close to the greatest float


class MasterEquation(NamedTuple):
    """What `master_equation` returns."""

    matrix: sparse.csc_array
    configurations: Indices
    initial: Array


def master_equation(
    model: Model,
    *,
    time: float = 0,
    multipliers: Mapping[str, float] | None = None,
    memory_limit: float | None = None,
) -> MasterEquation:
    """Give the matrix of a model's master equation, over all its configurations.

    It takes every model that ``solve(method="exact")`` takes, up to about a million configurations.

    Parameters
    ----------
    model : Model
    time : float, optional
        The matrix is that of the network and the factors in force at this time. Interventions are
        no part of it.
    multipliers : mapping, optional
        A multiplier λ for some interactions. Each of their firings is multiplied by exp(−λ), and
        the chance or rate of staying is left as it was, which gives the tilted matrix.
    memory_limit : float, optional
        As for `solve`.

    Returns
    -------
    matrix : scipy.sparse.csc_array
        With a column for each configuration before, and a row for each after. With rates it is the
        generator, so that dp/dt = matrix @ p. In steps the next distribution is matrix @ p.
    configurations : ndarray
        By configuration and node, the position of the node's state in ``process.states``. With
        ``shapes=``, configurations that differ only in the stages of their waits look alike.
    initial : ndarray
        The distribution at time 0, after any intervention at that time.

    Examples
    --------
    The mean time until an epidemic dies out:

    >>> import networkx as nx
    >>> import netcaliber as nc
    >>> from scipy.sparse.linalg import spsolve
    >>> graph = nx.Graph([(0, 1), (1, 2), (2, 3), (0, 2)])
    >>> model = nc.Model(nc.processes.sis(1, 0.5), graph, {0: "I"})
    >>> matrix, configurations, initial = nc.master_equation(model)
    >>> alive = configurations.any(axis=1)
    >>> print(spsolve(-matrix[alive][:, alive], initial[alive]).sum().round(3))
    18.002
    """
    request = make_request(model, [non_negative(time, "time")], (), [], memory_limit)
    chain = model.chain
    chain.refuse("master_equation", "adaptive")
    tilt = _check_multipliers(list(model.process.values), multipliers)
    if reason := exact.memory_refusal(model, request, vectors=2 * len(model.nodes), matrices=2):
        raise ValueError(f"master_equation {reason}. Take fewer nodes, or use simulate().")
    matrix = transition_matrix(chain, chain.sites.epoch_at(request.times[0]), tilt)
    initial = intervene(start(chain), *chain.maps[0]) if 0 in chain.maps else start(chain)
    configurations = chain.shown[states_of(chain, np.arange(len(initial)))[:-1].T]
    return MasterEquation(matrix, configurations, initial)


def _check_multipliers(names: list[str], multipliers: object) -> tuple[float, ...]:
    given = by_interaction(multipliers, names, "multipliers")
    for name, value in given.items():
        if not as_number(value) >= -_MOST_MULTIPLIER:
            raise ValueError(
                f"The multiplier of {name!r} must be a number from {-_MOST_MULTIPLIER} up, not "
                f"{value!r}."
            )
    return tuple(float(given.get(name, 0)) for name in names)
