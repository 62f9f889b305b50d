"""The independent-node recursion exactly as the paper writes it, round-off and all."""

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..model import Model
from ..model.numbers import check_whole


def iterate_as_written(
    model: Model, steps: int, dtype: DTypeLike = np.float64, *, renormalise: bool = False
) -> NDArray:
    """Iterate the single-node equation with ρ_ki = ρ_k ρ_i, term by term as printed.

    The term for a node that is not drawn is linear in ρ and the other is quadratic, so a total
    probability of 1 is an unstable fixed point. ``solve(method="independent")`` is the same
    recursion in exact arithmetic, without that fault.

    Parameters
    ----------
    model : Model
        In the paper's setting: discrete time, two-node rules, a fixed network with no self-loops.
    steps : int
    dtype : data type
        The precision of every number in the recursion.
    renormalise : bool
        Whether to divide each node's probabilities by their total after each step.

    Returns
    -------
    numpy.ndarray
        By step (0 to `steps`), node and state. Values that overflow become infinite or NaN.

    Examples
    --------
    >>> import netcaliber as nc
    >>> model = nc.Model(nc.processes.competition(), [[0, 1], [1, 0]], ["occupied", "empty"])
    >>> iterate_as_written(model, 1)[1, :, 1]
    array([0.5, 0.5])
    """
    chain, sites = model.chain, model.sites
    in_pairs = model.process.draws_one_site and (sites.size == 2).all()
    fixed = len(sites.starts) == 1 and not chain.maps and not chain.adaptive
    if not (in_pairs and fixed) or model.factor_summary or chain.activity is not None:
        raise ValueError(
            "The paper's recursion is for discrete time and two-node rules, on a fixed network "
            "with no self-loops or activity, and no factors or interventions. Use "
            "solve(method='independent') for other models."
        )
    steps = check_whole(steps, "steps", 0)
    nodes, states = model.initial.shape
    # Normalised in the working precision, or a wider type would inherit the error of a double.
    link = np.zeros((nodes, nodes), dtype)
    link[sites.nodes[:, 0], sites.nodes[:, 1]] = sites.weight
    link /= link.sum()
    table = model.process.table().to_numpy().astype(dtype)
    table = (table / table.sum(axis=0)).reshape((states,) * 4)
    as_source = table.sum(axis=1)  # new state, own state, other's state
    as_target = table.sum(axis=0).transpose(0, 2, 1)
    idle = 1 - (link + link.T).sum(axis=1)
    history = np.empty((steps + 1, nodes, states), dtype)
    history[0] = model.initial
    with np.errstate(all="ignore"):
        for step in range(steps):
            now = history[step]
            # einsum, unlike BLAS, adds in the same order whatever the number of threads.
            targets, sources = np.einsum("ki,ir->kr", link, now), np.einsum("ik,ir->kr", link, now)
            drawn = np.einsum("nsr,ks,kr->kn", as_source, now, targets)
            drawn += np.einsum("nsr,ks,kr->kn", as_target, now, sources)
            history[step + 1] = idle[:, None] * now + drawn
            if renormalise:
                history[step + 1] /= history[step + 1].sum(axis=1, keepdims=True)
    return history
