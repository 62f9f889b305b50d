"""Rough running times, from a model's size alone, so that a choice of methods is repeatable.

The constants are seconds on one core, set from runs on networks of 10 to 100,000 nodes.
They tell a second from a minute, and no more.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..model import Model


def rough_seconds(model: Model, times: NDArray) -> dict[str, float]:
    """Estimate the time of each method of `solve`, and of one realisation ("simulation")."""
    chain, sites = model.chain, model.sites
    nodes, states = chain.initial.shape  # stages count as states
    acting = len(sites.weight) / (len(sites.bounds) - 1) + nodes  # sites in force at a time
    linked = min((sites.size == 2).sum(), nodes**2) / 2  # pairs of nodes that ever meet

    # How many steps "exact" and "census" take, and how many the other closures do.
    steps = closure_steps = events = last = float(times[-1])
    if chain.continuous:
        # The events at each site, if its fastest rule could always fire.
        by_site, time_factor = chain.exposure(last)
        factor = chain.site_factor * time_factor
        fastest = [
            (factor[:, cells.term] * cells.value).max(axis=1, initial=0)
            for cells in chain.cells.values()
        ]
        by_site *= np.array(fastest)[sites.size - 1, sites.table]
        if chain.responses:
            by_site *= chain.responses.table.max()
        events = by_site.sum()
        steps = events + 10 * (len(sites.starts) + len(times))
        busiest_node = 2 * np.bincount(sites.nodes[:, 0], by_site).max(initial=0)
        closure_steps = busiest_node + 15 * len(sites.starts) + 300
    elif chain.synchronous:
        events *= acting

    configurations = float(states) ** min(nodes, 60)  # more would take years too
    # From each configuration, a synchronous step can lead to almost any other.
    moves = configurations if chain.synchronous else acting
    per_move = 2e-9 if chain.synchronous or chain.responses else 1e-10  # stored, or not
    censuses = min(math.comb(nodes + states - 1, states - 1), 10**30)
    return {
        "exact": steps * (per_move * configurations * moves + 5e-5),
        "census": steps * (1e-8 * censuses * linked * states**2 + 1e-4),
        "maxent": closure_steps * (1.2e-8 * acting * nodes * states**3 + 1.5e-5),
        "pair": closure_steps * (2e-8 * (linked + acting) * states**2 + 1.5e-5),
        "independent": closure_steps * (2e-8 * acting * states + 1.5e-5),
        "mixed": closure_steps * 1.5e-5,
        "simulation": 3e-8 * (events + nodes + len(times)),
    }


def in_words(seconds: float) -> str:
    """Give an estimate no more precisely than it is known."""
    for length, unit in ((86_400, "days"), (3600, "hours"), (60, "minutes"), (1, "seconds")):
        if seconds > 2 * length:
            count = float(f"{seconds / length:.1g}")
            return f"about {count:g} {unit}" if count < 365 else "years"
    return "a moment"
