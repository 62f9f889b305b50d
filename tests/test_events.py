import networkx as nx
import numpy as np
import pytest
from scipy import stats

import netcaliber as nc
from brute_force import CASES, STUDIES

WALK = nc.Process(
    ["empty", "walker"], {"hop": "walker empty -> empty walker"}, probabilities={"hop": 1}
)


def adaptive(kind):
    rules = {
        "infect": "I S -> I I",
        "avoid": "S I -> S I; rewire to S",
        "roam": "I I -> S I; rewire",
        "cut": "I S -> I S; cut",
        "restore": "I S -> S I; restore",
    }
    process = nc.Process(["S", "I"], rules, **{kind: dict.fromkeys(rules, 0.5)})
    return nc.Model(process, nx.cycle_graph(6), {0: "I", 3: "I"})


@pytest.mark.parametrize("name", [*CASES, *STUDIES, "adaptive rates", "adaptive weights"])
def test_replaying_the_log_gives_what_simulate_counted(name):
    case, count = (CASES | STUDIES).get(name), 60
    model = case.model() if case else adaptive(name.split()[1])
    in_steps = not model.process.continuous
    times = np.arange(8) if in_steps else np.array([0, 1, 2.5, 7])
    log = nc.events(model, times, realisations=count, seed=5)
    first = model.initial.argmax(axis=1) * (model.chain.seeds is None)
    state = np.tile(first, (len(times), count, 1))
    for row in log.dropna(subset="after").itertuples():
        node = model.node_index[row.node]
        if row.time > 0:
            assert state[-1, row.realisation, node] == model.state_index[row.before]
        state[times >= row.time, row.realisation, node] = model.state_index[row.after]

    record = ["pair", "census", "paths"] + ["successive"] * in_steps
    counted = nc.simulate(model, times, realisations=count, seed=5, record=record)
    is_in = np.eye(len(model.process.states))[state]  # by time, realisation, node and state
    path = is_in.sum(axis=2)
    expected = {
        "probability": is_in.mean(axis=1),
        "pair": np.einsum("tria,trjb->tiajb", is_in, is_in) / count,
        "census": (path[..., None] == np.arange(len(first) + 1)).mean(axis=1),
        "path": path.swapaxes(0, 1),
    }
    if in_steps:
        expected["successive"] = np.einsum("tria,trib->tiab", is_in[:-1], is_in[1:]) / count
    for variable, values in expected.items():
        np.testing.assert_array_equal(counted[variable], values, variable)


def test_each_event_is_a_rule_of_its_interaction_on_a_link():
    case = CASES["plain"]
    model = case.model()
    log = nc.events(model, 200, realisations=1, seed=2)
    state = list(case.initial)
    assert len(log)
    for _, rows in log.groupby("time"):
        site = rows["source"].iloc[0], rows["target"].iloc[0]
        before = " ".join(state[node] for node in site)
        for row in rows.itertuples():
            state[row.node] = row.after
        rule = f"{before} -> {' '.join(state[node] for node in site)}"
        assert case.network.has_edge(*site)
        assert rule in model.process.interactions[rows["interaction"].iloc[0]]


def test_waiting_times_are_exponential_with_no_time_step():
    model = nc.Model(nc.processes.sir(0, 2), nx.path_graph(2), {0: "I"})
    waits = nc.events(model, [100], realisations=20_000, seed=1)["time"]
    assert stats.kstest(waits, stats.expon(scale=1 / 2).cdf).pvalue > 1e-4
    assert stats.kstest(waits, stats.expon(scale=1 / 2.2).cdf).pvalue < 1e-4


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        (nx.cycle_graph(7), 7 * 6 / 2),
        (nx.complete_graph(7), 6 * sum(1 / k for k in range(1, 7))),
    ],
)
def test_mean_cover_time_is_the_classical_one(graph, expected):
    model = nc.Model(WALK, graph, {0: "walker"}, activity={"walker": 1})
    log = nc.events(model, 200, realisations=3000, seed=1)
    arrivals = log[(log["after"] == "walker") & (log["node"] != 0)]
    first_visits = arrivals.groupby(["realisation", "node"])["time"].min()
    assert len(first_visits) == 3000 * 6
    cover = first_visits.groupby("realisation").max()
    assert abs(cover.mean() - expected) < 4 * cover.sem() < abs(cover.mean() - 1.1 * expected)


def test_a_log_longer_than_its_first_buffer_is_whole():
    model = nc.Model(WALK, nx.grid_2d_graph(3, 3), {(0, 0): "walker"}, activity={"walker": 1})
    log = nc.events(model, [300_000], realisations=2, seed=1)
    assert len(log) == 2 * 2 * 300_000
    assert log["node"].iloc[0] == (0, 0)


def test_a_log_too_large_is_refused():
    model = nc.Model(WALK, nx.cycle_graph(5), {0: "walker"}, activity={"walker": 1})
    with pytest.raises(MemoryError, match="fewer realisations"):
        nc.events(model, 1000, realisations=10**9, seed=1)


def test_a_log_with_no_changes_has_its_columns():
    model = nc.Model(nc.processes.sis(), nx.path_graph(2), {})
    log = nc.events(model, 2.5, realisations=3, seed=1)
    assert log.empty
    assert {"realisation", "time", "node", "before", "after"} <= set(log)
    assert log.attrs["realisations"] == 3


def test_a_study_logs_its_seeds_and_interventions_but_no_stages():
    model, count = STUDIES["rates, a study with stages"].model(), 200
    log = nc.events(model, [6], realisations=count, seed=1)
    drawn = log[log["before"].isna()]
    assert drawn["after"].value_counts().to_dict() == {"b": 2 * count, "c": count, "a": 0}
    assert (log["before"].astype(object) != log["after"].astype(object)).all()
    forced = log[log["before"].notna() & log["interaction"].isna()]
    expected = {(0, 2, "b"), (2, 0, "b"), (2, 3, "a"), (3, 1, "b")}
    assert set(forced[["time", "node", "after"]].itertuples(index=False)) == expected
    assert forced[["source", "target", "third"]].isna().all(axis=None)
    state = np.zeros((count, 4), int)
    for row in log.itertuples():
        state[row.realisation, row.node] = model.state_index[row.after]
    counted = nc.simulate(model, [6], realisations=count, seed=1)["probability"]
    np.testing.assert_array_equal(np.eye(3)[state].sum(axis=0) / count, counted[0])


@pytest.mark.parametrize("nodes", [2, 300])  # by the direct method alone, and by null events too
def test_a_shaped_wait_is_a_gamma(nodes):
    process = nc.Process(["I", "R"], {"end": "I -> R"}, rates={"end": 0.5}, shapes={"end": 4})
    model = nc.Model(process, nx.path_graph(nodes), {})
    waits = nc.events(model, [100], realisations=18_000 // nodes, seed=1)["time"]
    assert stats.kstest(waits, stats.gamma(4, scale=2 / 4).cdf).pvalue > 1e-4
    assert stats.kstest(waits, stats.gamma(5, scale=2 / 5).cdf).pvalue < 1e-4
