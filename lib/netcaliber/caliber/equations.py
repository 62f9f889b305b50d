"""The paper's single-node equation, which gives one step of each node from the pairs before it.

With P(i, j) the chance that a step draws the link i → j, B the two-node table and A the one-node
table, the chance that node k is in s and then in s' ≠ s is

    ρ_k(s, s') = P(k, k) A(s' | s) ρ_k(s)
                 + Σ_i Σ_{r, r'} [P(k, i) B(s', r' | s, r) + P(i, k) B(r', s' | r, s)] ρ_ki(s, r)

and ρ_k(s, s) is what remains of ρ_k(s).
"""

import json

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..errors import listing
from ..model import Model
from ..model.labels import storable_labels
from ..results.request import DIMENSIONS
from ..solvers.epochs import successive
from ..solvers.exact.changes import list_changes
from .conditioning import check_model


def predict_successive(model: Model, result: xr.Dataset) -> xr.DataArray:
    """Predict each node's next step from a result's pairs, by the paper's single-node equation.

    The equation is exact, so on a simulation it differs from the measured ``successive`` by
    sampling error alone. It serves weights, changing networks, factors and interventions.

    Parameters
    ----------
    model : Model
        In discrete time, without three-node rules or activity. Its network and states must be
        the result's; its table may differ, which tests that table against the result.
    result : xarray.Dataset
        From `simulate` or `solve` with ``record=["pair"]``, for all nodes.

    Returns
    -------
    xarray.DataArray
        Shaped and labelled like ``result["successive"]``: step, node, state, next_state.

    Examples
    --------
    >>> import networkx as nx
    >>> import netcaliber as nc
    >>> model = nc.Model(nc.processes.competition(), nx.cycle_graph(4), {0: "occupied"})
    >>> result = nc.solve(model, 5, method="maxent", record=["pair", "successive"])
    >>> bool(abs(nc.predict_successive(model, result) - result["successive"]).max() < 1e-12)
    True
    """
    _check_model(model)
    _check_result(model, result)
    chain = model.chain
    labels = {name: _labels(model, result, name) for name in DIMENSIONS["pair"][1:]}
    ordered = result[["probability", "pair"]].sel(labels)  # as the model has its nodes and states
    ordered = ordered.transpose(*DIMENSIONS["pair"])
    singles, pairs = ordered["probability"].to_numpy(), ordered["pair"].to_numpy()
    steps = result["time"].to_numpy()[:-1]
    predicted = np.zeros((len(steps), *chain.initial.shape, len(chain.shown)))
    for row, step in enumerate(steps):
        changes = list_changes(chain, chain.sites.epoch_at(step))
        flows = changes.flows(chain, {1: singles[row], 2: pairs[row]}.__getitem__)
        predicted[row] = successive(flows, singles[row], chain, step)
    coords = steps, labels["node"], labels["state"], labels["state"]
    array = xr.DataArray(predicted, coords, DIMENSIONS["successive"], name="successive")
    states = result["state"].to_numpy()
    return array.sel(node=result["node"].to_numpy(), state=states, next_state=states)


def _check_model(model: Model) -> None:
    check_model(model, "predict_successive", "responses", "synchronous")
    if model.process.continuous:
        raise ValueError(
            "predict_successive gives one step, and a process given by rates has no steps. "
            "Use events() for the changes in continuous time."
        )
    mend = "Use record=['successive'] in simulate() or solve(method='exact')."
    if len(model.chain.cells[3].value):
        raise ValueError(
            f"predict_successive cannot serve three-node rules, which depend on triples. {mend}"
        )
    if model.activity is not None:
        raise ValueError(
            "predict_successive cannot serve activity=, which makes the choice of a link depend "
            f"on all nodes. {mend}"
        )


def _check_result(model: Model, result: xr.Dataset) -> None:
    if not isinstance(result, xr.Dataset):
        raise TypeError(
            f"result must be the Dataset from simulate() or solve(), not a {type(result).__name__}."
        )
    for name in ("pair", "probability"):
        if name not in result:
            raise ValueError(f"The result has no {name!r}. Make it with record=['pair'].")
        if set(result[name].dims) != set(DIMENSIONS[name]):
            raise ValueError(
                f"The result's {name!r} must have the dimensions {listing(DIMENSIONS[name])}, "
                f"not {listing(result[name].dims)}. Select with lists, which keep a dimension."
            )
    made_from = json.loads(result.attrs.get("model", "{}"))
    if not model.sites.matches(made_from.get("sites_checksum", model.sites.digest)):
        raise ValueError(
            "The result is of another network than the model's (its links, weights or order of "
            "nodes differ). Give the model that made it, or one that differs in its table alone."
        )


def _labels(model: Model, result: xr.Dataset, dimension: str) -> NDArray:
    """Give the model's nodes or states, which must be those along a dimension of the result."""
    kind, names = ("state", model.process.states) if "state" in dimension else ("node", model.nodes)
    wanted, held = storable_labels(names).tolist(), result[dimension].to_numpy().tolist()
    if len(held) != len(wanted) or set(held) != set(wanted):
        mend = "Record all nodes: leave nodes= out." if kind == "node" else "Give its own model."
        raise ValueError(
            f"The result holds the {kind}s {listing(held)}, but the equation needs all of the "
            f"model's {kind}s and no others: {listing(wanted)}. {mend}"
        )
    return storable_labels(names)
