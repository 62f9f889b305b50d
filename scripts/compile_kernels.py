"""Compile the kernels now, by one small call of each method, so that no notebook waits for them."""

import os
from concurrent.futures import ProcessPoolExecutor

import networkx as nx
import pandas as pd

import netcaliber as nc

RING = nx.cycle_graph(4)
STEPS = nc.Model(nc.processes.competition(), RING, {0: "occupied"})
RATES = nc.Model(nc.processes.sis(), RING, {0: "I"})
AVOIDANCE = nc.Process(["S", "I"], {"avoid": "S I -> S I; rewire"}, rates={"avoid": 1})


def simulation() -> None:
    for model in (STEPS, RATES, nc.Model(AVOIDANCE, RING, {0: "I"})):
        nc.simulate(model, 2, realisations=1000, seed=1)
        # By so late a time, a run with rates has fallen quiet and taken up the direct method.
        nc.simulate(model, [10_000], realisations=1, seed=1, record=["pair", "links", "firings"])
    nc.Ensemble(RATES, realisations=1, seed=1)
    for model in (STEPS, RATES):
        nc.fit_events(model, nc.events(model, 20, realisations=20, seed=1), until=20)


def other_simulation() -> None:
    for model in (
        nc.Model(nc.processes.threshold(0.5), RING, {0: "active"}),
        nc.Model(nc.processes.ising(0.5, synchronous=True), RING, {}),
        nc.Model(nc.processes.sis(0.5, 0.5, synchronous=True), RING, {0: "I"}),
        nc.Model(STEPS.process, RING, {0: "occupied"}, activity={"occupied": 1}),
    ):
        nc.simulate(model, [10_000], realisations=1, seed=1)


def closures() -> None:
    for method in ("census", "maxent", "pair", "independent", "mixed"):
        for model in (STEPS, RATES):
            nc.solve(model, 2, method=method)


def exact() -> None:
    nc.solve(STEPS, [1, float("inf")], method="exact", record=["pair", "census"])
    facts = pd.DataFrame({"time": [1], "state": "I", "value": 1})
    nc.condition(RATES, 2, observed=facts, method="exact")
    nc.condition(RATES, 2, averages=facts, method="exact")
    nc.solve(nc.Model(STEPS.process, nx.cycle_graph(12), {}), 1, method="exact")  # by its parts


if __name__ == "__main__":
    os.environ["TQDM_DISABLE"] = "1"
    print("Compiling the kernels. This takes a minute or two, and is done once.", flush=True)
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 3)) as pool:
        for job in [
            pool.submit(group) for group in (simulation, closures, other_simulation, exact)
        ]:
            job.result()
