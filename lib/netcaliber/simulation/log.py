"""The log of changes in single realisations."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..model import Model
from ..model.numbers import check_whole, unwrap
from ..model.rules import KEEP, REWIRE
from ..progress import progress, report
from ..results.request import TooLargeError, format_bytes, make_request
from .averages import check_realisations
from .changes import DRAWN, END
from .driver import Runner, Task, prepare
from .random_numbers import seed_key

_ROW_BYTES = 180  # of a change, its row in the DataFrame and the copies between them


def events(
    model: Model, times: Any, *, realisations: int, seed: int, memory_limit: float | None = None
) -> pd.DataFrame:
    """List every change in the realisations that `simulate` averages for the same seed.

    Parameters
    ----------
    model : Model
    times : number or sequence
        The log runs from time 0 to this time, or to the last of these.
    realisations : int
    seed : int
    memory_limit : float, optional
        Bytes that the log may take, with the same default as in `simulate`.

    Returns
    -------
    pandas.DataFrame
        A row for each node that changes, in order of ``realisation`` and ``time``; rows that
        share both are one event. In discrete time, the step from t to t + 1 has time t + 1.
        ``node`` goes from the state ``before`` to ``after``, through ``interaction``, on the site
        ``source``, ``target``, ``third`` (missing where the site has fewer nodes). A node whose
        initial state is drawn (of a `RandomStart`, each seed) has a row at time 0 with only that
        state, in ``after``. A node that an intervention changes has a row with ``before`` too, but
        no interaction or site. The stages of a waiting time never show.
        A realisation with no change has no rows; ``attrs["realisations"]`` counts them all.
        An adaptive model adds a row without a node for each link that changes: ``link`` says
        whether it was "rewired" (to ``new_target``), "cut" or "restored". See `network_at`.

    Examples
    --------
    >>> import networkx as nx
    >>> import netcaliber as nc
    >>> relay = nc.Process(["S", "I"], {"tell": "I S -> I I"}, probabilities={"tell": 1})
    >>> model = nc.Model(relay, nx.DiGraph([("Ada", "Bo")]), {"Ada": "I"})
    >>> nc.events(model, 5, realisations=1, seed=1)
       realisation  time node before after interaction source target third
    0            0     1   Bo      S     I        tell    Ada     Bo  None
    """
    times = unwrap(times)
    end = make_request(model, [times] if np.isscalar(times) else times, nodes=[]).times[-1]
    request = make_request(model, [end], nodes=[], memory_limit=memory_limit)
    realisations = check_realisations(realisations)
    key = seed_key(check_whole(seed, "seed", 0))
    most = max(int(min(request.memory_limit, 1e15) // _ROW_BYTES), 1)
    prepared = prepare(model.chain)
    runner = Runner(prepared, Task(key, np.array([end]), lists_events=True))
    kept_changes, their_realisations = [], []
    rows = 0
    with progress("Simulating", realisations):
        for first, changes in runner.turns(prepared, 0, realisations):
            effect = changes["effect"]
            kept = effect["before"] != effect["after"]
            kept |= (effect["interaction"] == DRAWN) | (changes["action"] != KEEP)
            kept_changes.append(changes[kept])
            their_realisations.append(first + np.cumsum(effect["interaction"] == END)[kept])
            rows += kept.sum()
            expected = int(rows) * realisations // (runner.next + 1)
            if rows > most or (rows > 2**20 and expected > 2 * most):
                raise TooLargeError(
                    f"This log would have about {max(rows, expected):,} rows or more, which is "
                    f"past the memory limit of {format_bytes(request.memory_limit)}. Ask for fewer "
                    "realisations or an earlier time, use simulate() for averages, or raise "
                    "memory_limit=."
                )
            report(runner.position)
    log = np.concatenate(kept_changes, dtype=changes.dtype)
    del kept_changes
    frame = _as_frame(model, log, np.concatenate(their_realisations))
    frame.attrs["realisations"] = realisations
    frame.attrs["shown"] = frame["realisation"].nunique()  # tells fit_events a part from the whole
    if model.chain.adaptive:
        frame.attrs["until"] = float(end)  # for network_at
    return frame


def _as_frame(model: Model, log: NDArray, realisation: NDArray) -> pd.DataFrame:
    process = model.process
    effect = log["effect"]
    fired = effect["interaction"] >= 0
    of_link = log["action"] != KEEP
    labels = _labels_then_missing(model.nodes)

    def nodes(numbers: NDArray, known: NDArray) -> pd.Index:
        return labels.take(np.where(known, numbers.astype(int), -1))

    def named(codes: NDArray, names: Sequence[Hashable], known: NDArray) -> pd.Categorical:
        return pd.Categorical.from_codes(np.where(known, codes.astype(int), -1), list(names))

    first, second, third = (log["site"][:, place] for place in range(3))
    backwards: NDArray = effect["backwards"]
    frame = pd.DataFrame(
        {
            "realisation": realisation,
            "time": log["time"] if process.continuous else log["time"].astype(np.int64),
            "node": _labels_then_missing(model.nodes, missing=False).take(log["node"]),
            "before": named(
                effect["before"], process.states, (effect["interaction"] != DRAWN) & ~of_link
            ),
            "after": named(effect["after"], process.states, ~of_link),
            "interaction": named(effect["interaction"], list(process.values), fired),
            "source": nodes(np.where(backwards, second, first), fired),
            "target": nodes(np.where(backwards, first, second), fired & (second != first)),
            "third": nodes(third, fired & (third != first) & ~of_link),
        }
    )
    if model.chain.adaptive:
        frame["node"] = nodes(log["node"], ~of_link)
        frame["link"] = named(log["action"] - 1, ["rewired", "cut", "restored"], of_link)
        frame["new_target"] = nodes(third, log["action"] == REWIRE)
    return frame


def _labels_then_missing(nodes: Sequence[Hashable], missing: bool = True) -> pd.Index:
    """Keep the user's labels as they are: tuples whole, and integers as integers beside gaps."""
    labels = pd.Index(list(nodes), tupleize_cols=False)
    if not missing:
        return labels
    kind = "Int64" if labels.dtype == np.int64 else object
    return pd.Index([*nodes, None], kind, tupleize_cols=False)
