"""Adaptive networks, against the chain on states and edges together."""

import json
import pickle
import re
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import permutations
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import netcaliber as nc
from edge_chain import EdgeChain

AVOID = {"infect": "I S -> I I", "recover": "I -> S", "avoid": "S I -> S I; rewire to S"}
EVERYTHING = {
    "infect": "I S -> I I",
    "recover": "I -> S",
    "avoid": "S I -> S I; rewire to S",
    "roam": "I I -> S I; rewire",
    "cut": "S I -> S I; cut",
    "restore": ["S S -> S S; restore", "I S -> S I; restore"],
}
VALUES = {"infect": 0.9, "recover": 0.3, "avoid": 0.5, "roam": 0.7, "cut": 0.2, "restore": 0.6}
RUNS = 40_000

pytestmark = pytest.mark.filterwarnings("ignore:One-node rules")


def avoidance(graph, initial, avoid=1.0, **options):
    rates = {"infect": 1, "recover": 0.5, "avoid": avoid}
    return nc.Model(nc.Process(["S", "I"], AVOID, rates=rates), graph, initial, **options)


def small(directed, nodes=3):
    """Give a network with unequal weights, two self-loops and room to rewire."""
    graph = nx.empty_graph(nodes, nx.DiGraph if directed else nx.Graph)
    edges = [(0, 1, 1), (1, 0, 2.5), (2, 1, 1)] if directed else [(0, 1, 1), (1, 2, 2.5)]
    graph.add_weighted_edges_from([*edges, (0, 0, 0.5), (1, 1, 1)])
    return graph


def worst_z(model, chain, starts, times, interventions=(), seed=1):
    """Give the largest error of a simulation, in standard errors of the exact distribution."""
    runs = nc.simulate(model, times, realisations=RUNS, seed=seed, record=["links"])
    worst = 0
    for row, chances in enumerate(chain.solve(starts, times, interventions)):
        probability, links, variance = chain.moments(chances)
        for name, mean, spread in [
            ("probability", probability, probability * (1 - probability)),
            ("links", links, variance),
        ]:
            error = np.sqrt(np.maximum(spread, 0) / RUNS) + 1e-9
            worst = max(worst, (abs(runs[name][row].values - mean) / error).max())
    return worst


def test_the_chain_and_the_simulator_give_the_known_values():
    model = avoidance(nx.path_graph(4), {0: "I"})
    chain = EdgeChain("SI", AVOID, "rates", model.process.values, nx.path_graph(4))
    probability, links, _ = chain.moments(chain.solve(["ISSS"], [2])[0])
    assert probability[:, 1] == pytest.approx([0.420077, 0.244223, 0.177277, 0.096366], abs=1e-6)
    assert links[0, 1] == pytest.approx(0.312529, abs=1e-6)
    assert worst_z(model, chain, ["ISSS"], [0, 0.5, 2]) < 4.5
    assert worst_z(model.with_values({"avoid": 1.1}), chain, ["ISSS"], [0, 0.5, 2]) > 4.5


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(
    ("kind", "activity"),
    [("rates", None), ("weights", None), ("probabilities", None), ("weights", {"S": 1, "I": 3})],
)
def test_every_action_in_both_kinds_of_time(directed, kind, activity):
    graph = small(directed, 3 if directed or activity else 4)
    start, times = "ISIS"[: len(graph)], [0, 0.5, 2] if kind == "rates" else [0, 1, 2, 9]
    process = nc.Process(["S", "I"], EVERYTHING, **{kind: VALUES})
    model = nc.Model(process, graph, list(start), weight="weight", activity=activity)
    chain = EdgeChain("SI", EVERYTHING, kind, VALUES, graph, activity=activity)
    assert worst_z(model, chain, [start], times) < 4.5


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(
    ("kind", "activity"), [("rates", None), ("weights", None), ("weights", {"S": 2, "I": 1})]
)
def test_factors_interventions_and_a_random_start(directed, kind, activity):
    graph = small(directed)
    count = len(graph)
    frail, wary = np.array([0.2, 1, 3, 2])[:count], np.array([2, 0, 1, 4])[:count]
    layer = nx.to_numpy_array(graph, weight=None) * (1 + np.arange(count**2).reshape(count, -1) / 3)

    def factor(name, nodes, link, time):
        if name == "infect":
            return frail[nodes[1]] * layer[link]
        by_name = {"recover": frail[nodes[0]], "avoid": wary[nodes[0]] * (3 if time >= 2 else 1)}
        return by_name.get(name, 1)

    factors = {
        "infect": nc.Factor(target=frail, link=layer),
        "recover": nc.Factor(node=frail),
        "avoid": nc.Factor(source=wary, time=[(0, 1), (2, 3)]),
    }
    interventions = [(0, {2: "I"}), (1, {0: "I"}), (4, {1: "S"})]
    model = nc.Model(
        nc.Process(["S", "I"], EVERYTHING, **{kind: VALUES}),
        graph,
        nc.RandomStart({"I": 1}),
        weight="weight",
        activity=activity,
        factors=factors,
        interventions=interventions,
    )
    chain = EdgeChain("SI", EVERYTHING, kind, VALUES, graph, factor, activity)
    starts = sorted(set(permutations("ISSS"[:count])))
    assert worst_z(model, chain, starts, [0, 1, 2, 4], interventions) < 4.5


@pytest.mark.parametrize("unlike", [False, True])
@pytest.mark.parametrize("kind", ["rates", "probabilities"])
def test_the_direct_method(kind, unlike):
    """A rule that is quick but never applies makes null events so dear that they are given up."""
    rules = EVERYTHING | {"never": "X X -> S S"}
    values = {name: value / 300 for name, value in VALUES.items()} | {"never": 1}
    graph, frail = small(False), [0.2, 1, 0.7]
    if kind == "probabilities":
        graph = nx.Graph(graph.edges)
    factors = {"infect": nc.Factor(target=frail)} if unlike else {}
    process = nc.Process(["S", "I", "X"], rules, **{kind: values})
    weight = "weight" if kind == "rates" else None
    model = nc.Model(process, graph, list("ISI"), weight=weight, factors=factors)

    def factor(name, nodes, *_):
        return frail[nodes[1]] if unlike and name == "infect" else 1

    chain = EdgeChain("SIX", rules, kind, values, graph, factor)
    assert worst_z(model, chain, ["ISI"], [20, 600] if kind == "rates" else [200, 4000]) < 4.5


def test_an_outbreak_that_grows_and_fades_agrees_with_the_static_simulator():
    """Its draws go from null events to the direct method, back, and there once more."""
    graph, times = nx.gnm_random_graph(150, 450, 1), [1, 3, 6, 12]
    rules = {"infect": "I S -> I I", "recover": "I -> R", "avoid": "S I -> S I; rewire"}
    rates = {"infect": 0.4, "recover": 0.5, "avoid": 0}
    adaptive, static, wrong = (
        nc.simulate(nc.Model(process, graph, {0: "I"}), times, realisations=4000, seed=seed)
        for seed, process in enumerate(
            [
                nc.Process(["S", "I", "R"], rules, rates=rates),
                nc.processes.sir(0.4, 0.5),
                nc.processes.sir(0.44, 0.5),
            ]
        )
    )
    errors = np.hypot(adaptive["population_error"], static["population_error"])
    assert (abs(adaptive - static)["population"] / errors).max() < 4.5
    assert (abs(adaptive - wrong)["population"] / errors).max() > 4.5


def test_stages_are_hidden_states():
    rules = AVOID | {"avoid": "S I -> S I; rewire to I"}
    rates = {"infect": 1, "recover": 0.5, "avoid": 1}
    staged = nc.Process(["S", "I"], rules, rates=rates, shapes={"recover": 2})
    model = nc.Model(staged, nx.path_graph(4), {0: "I"})
    by_hand = {
        "infect": ["I S -> I I", "J S -> J I"],
        "recover": ["I -> J", "J -> S"],
        "avoid": ["S I -> S I; rewire to I J", "S J -> S J; rewire to I J"],
    }
    chain = EdgeChain("SIJ", by_hand, "rates", rates | {"recover": 1}, nx.path_graph(4))
    exact = 1 - chain.moments(chain.solve(["ISSS"], [2])[0])[0][:, 0]
    runs = nc.simulate(model, [2], realisations=RUNS, seed=1, record=["links"]).isel(time=0)
    assert (abs(runs["probability"][:, 1] - exact) < 4.5 * runs["probability_error"][:, 1]).all()
    assert runs["links"].sum() == pytest.approx(6)
    log = nc.events(model, 2, realisations=50, seed=1)
    assert (log["before"] != log["after"]).all()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.integers(3, 40),
    st.floats(0.05, 1),
    st.booleans(),
    st.sampled_from(["rates", "weights"]),
    st.integers(0, 100),
)
def test_the_log_replays_to_what_simulate_counts(nodes, density, directed, kind, seed):
    graph = nx.gnp_random_graph(nodes, density, seed, directed)
    graph.add_edges_from([(0, 1), (2, 2)])
    for number, edge in enumerate(graph.edges):
        graph.edges[edge]["weight"] = 1 + number % 7
    process = nc.Process(["S", "I"], EVERYTHING, **{kind: VALUES})
    model = nc.Model(process, graph, np.full((nodes, 2), 0.5), weight="weight")
    end = 1 if kind == "rates" else 300
    asked = {"realisations": 2, "seed": seed}
    runs = nc.simulate(model, [0, end], record=["links", "paths"], **asked)
    log = nc.events(model, end, **asked)
    for time in (0, end):
        links = np.zeros((2, 2))
        for realisation in range(2):
            now = nc.network_at(model, log, time, realisation)
            ill = [now.nodes[node]["state"] == "I" for node in now]
            assert sum(ill) == runs["path"].sel(realisation=realisation, time=time, state="I")
            for i, j in now.to_directed().edges:
                links[int(ill[i]), int(ill[j])] += (i != j) / 2
        assert (runs["links"].sel(time=time) == links).all()


@pytest.mark.parametrize("directed", [False, True])
def test_rewiring_keeps_the_links_and_makes_no_loop_or_double_link(directed):
    # The few hubs keep changing, so the lists of their links grow and shrink many times.
    rules = {"rise": "S -> I", "fall": "I -> S"}
    rules["follow"] = ["S S -> S S; rewire to I", "I S -> I S; rewire"]
    process = nc.Process(["S", "I"], rules, rates={"rise": 0.005, "fall": 0.1, "follow": 1})
    graph = nx.gnm_random_graph(60, 100, 1, directed)
    nx.set_edge_attributes(graph, {edge: 1 + n / 100 for n, edge in enumerate(graph.edges)}, "w")
    model = nc.Model(process, graph, {}, weight="w")
    log = nc.events(model, 400, realisations=1, seed=1)
    assert (log["link"] == "rewired").sum() > 2000
    later = nc.network_at(model, log, 400)
    assert later.is_directed() == directed
    assert nx.number_of_selfloops(later) == 0
    assert sorted(w for *_, w in later.edges(data="weight")) == sorted(
        w for *_, w in graph.edges(data="w")
    )
    if directed:
        assert dict(later.out_degree) == dict(graph.out_degree)


def test_the_log_has_a_row_for_each_node_and_link_that_changes():
    process = nc.Process(["S", "I"], {"go": "I S -> I I; rewire"}, probabilities={"go": 1})
    graph = nx.DiGraph({"Ada": ["Bo"], "Bo": [], (1, 2): []})
    model = nc.Model(process, graph, {"Ada": "I"})
    log = nc.events(model, 9, realisations=1, seed=1)
    shown = log[["time", "node", "after", "source", "target", "link", "new_target"]].astype(object)
    assert shown.where(shown.notna(), None).values.tolist() == [
        [1, "Bo", "I", "Ada", "Bo", None, None],
        [1, None, None, "Ada", "Bo", "rewired", (1, 2)],
        [2, (1, 2), "I", "Ada", (1, 2), None, None],
        [2, None, None, "Ada", (1, 2), "rewired", "Bo"],
    ]
    assert list(nc.network_at(model, log, 1).edges) == [("Ada", (1, 2))]
    static = nc.Model(nc.processes.sis(), graph, {"Ada": "I"})
    assert "link" not in nc.events(static, 1, realisations=1, seed=1)


def test_a_log_read_from_a_file_replays_too(tmp_path):
    model = avoidance(nx.karate_club_graph(), nc.RandomStart({"I": 20}))
    log = nc.events(model, 3, realisations=2, seed=1)
    log.to_csv(tmp_path / "log.csv", index=False)
    again = nc.network_at(model, pd.read_csv(tmp_path / "log.csv"), 2, 1)
    assert nx.utils.graphs_equal(again, nc.network_at(model, log, 2, 1))
    assert {type(node) for edge in again.edges for node in edge} == {int}
    first = nx.get_node_attributes(nc.network_at(model, log, 0), "state")
    assert list(first.values()).count("I") == 20


@pytest.mark.parametrize("values", ["rates", "weights", "activity"])
@pytest.mark.parametrize("graph", [nx.complete_graph(5), nx.cycle_graph(9)])
def test_a_run_ends_once_nothing_can_happen(values, graph):
    """On the complete graph the rule keeps firing, but its link has nowhere to go."""
    kind, activity = ("weights", {"S": 1}) if values == "activity" else (values, None)
    process = nc.Process(["S", "I"], {"avoid": AVOID["avoid"]}, **{kind: {"avoid": 1}})
    model = nc.Model(process, graph, {0: "I"}, activity=activity)
    runs = nc.simulate(model, [0, 10**15], realisations=20, seed=1, record=["links"])
    assert runs["links"].sel(state="S", other_state="I")[-1] == (4 if len(graph) == 5 else 0)


@pytest.mark.parametrize(
    ("alpha", "like_minded", "expected"),
    [(0.5, False, 0.119), (0.75, False, 0.465), (0.38, True, 0.055), (0.46, True, 0.43)],
)
def test_the_evolving_voter_model(alpha, like_minded, expected):
    """The expected minorities are means of 30 runs of a separate simulation.

    They are skewed, so a dozen runs would be too few to estimate their spread.
    """
    rules = {
        "copy": ["A B -> B B", "B A -> A A"],
        "move": [f"{a} {b} -> {a} {b}; rewire" + f" to {a}" * like_minded for a, b in ("AB", "BA")],
    }
    process = nc.Process(["A", "B"], rules, rates={"copy": 1 - alpha, "move": alpha})
    model = nc.Model(process, nx.gnm_random_graph(1000, 2000, 1), nc.RandomStart({"B": 500}))
    runs = nc.simulate(model, [1e9], realisations=30, seed=1, record=["paths"], nodes=[])
    minority = runs["path"].min("state") / 1000
    assert abs(minority.mean() - expected) < 4 * minority.std(ddof=1) * np.sqrt(1 / 30 + 1 / 30)


def test_the_example_in_the_manual():
    page = (Path(__file__).parents[1] / "docs" / "adaptive.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names := {})
    assert names["graph"].number_of_edges() == 1000
    assert names["like_with_like"] > 0


def test_a_seed_fixes_the_paths():
    model = avoidance(nx.gnm_random_graph(200, 800, 1), nc.RandomStart({"I": 100}))
    asked = {"realisations": 12, "seed": 3, "record": ["paths", "links", "census"]}
    here = nc.simulate(model, 10, **asked)
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(2)):
        with pool:
            xr.testing.assert_identical(nc.simulate(model, 10, executor=pool, **asked), here)
    fewer = nc.simulate(pickle.loads(pickle.dumps(model)), [4], **asked)
    xr.testing.assert_identical(fewer, here.sel(time=[4]))
    assert nc.simulate(model, 10, realisations=12, seed=3)["population"].equals(here["population"])


def test_paths_agree_until_the_models_differ():
    graph = nx.karate_club_graph()
    later = {"factors": {"avoid": nc.Factor(time=[(0, 1), (2, 9)])}}
    plain, changed = (
        nc.events(avoidance(graph, {0: "I", 33: "I"}, **options), 4, realisations=9, seed=1)
        for options in ({}, later | {"interventions": [(3, {5: "I"})]})
    )
    early = [log[log["time"] < 2].reset_index(drop=True) for log in (plain, changed)]
    pd.testing.assert_frame_equal(*early)
    assert not plain.equals(changed)


def test_what_cannot_serve_names_simulate():
    model = avoidance(nx.path_graph(3), {0: "I"})
    process = nc.Process(["S", "I"], EVERYTHING, weights=VALUES)
    steps = nc.Model(process, small(False), {0: "I"})
    runs = nc.simulate(steps, 3, realisations=9, seed=1, record=["pair", "successive"])
    calls = [
        lambda: nc.fit_events(model, nc.events(model, 1, realisations=5, seed=1), until=1),
        lambda: nc.fit_curves(model, pd.DataFrame({"time": [1, 2], "I": [1, 1]}), method="pair"),
        lambda: nc.predict_successive(steps, runs),
        lambda: nc.PopulationEquation(process),
    ]
    for method in nc.solvers.METHODS:
        calls.append(lambda method=method: nc.solve(model, 1, method=method))
    facts = pd.DataFrame({"time": [1.0], "state": ["I"], "value": [1]})
    for method in ("exact", "simulation"):
        asked = {"method": method} | ({"realisations": 99, "seed": 1} if method != "exact" else {})
        calls.append(lambda asked=asked: nc.condition(model, 1, observed=facts, **asked))
        calls.append(lambda asked=asked: nc.fit_observations(model, facts, **asked))
    for call in calls:
        with pytest.raises(ValueError, match=r"adaptive.*simulate"):
            call()


def test_a_process_file_takes_the_rules(tmp_path):
    lines = ['states = ["S", "I"]', "[interactions]"]
    lines += [f"{name} = {json.dumps(rules)}" for name, rules in EVERYTHING.items()]
    lines += ["[rates]", *(f"{name} = {value}" for name, value in VALUES.items())]
    (tmp_path / "wary.toml").write_text("\n".join(lines))
    expected = nc.Process(["S", "I"], EVERYTHING, rates=VALUES)
    assert nc.read_process(tmp_path / "wary.toml").rules == expected.rules


def test_models_that_cannot_be_served():
    rules = {"a": "S I -> S I; cut", "b": "I I S -> I I I"}
    with pytest.raises(ValueError, match="both three-node rules and"):
        nc.Model(nc.Process(["S", "I"], rules, weights={"a": 1, "b": 1}), nx.path_graph(3), {})
    # No link joins the two large factors at first, but a rewired one could.
    process = nc.Process(["S", "I"], {"a": "S I -> S I; rewire"}, probabilities={"a": 0.4})
    factors = {"a": nc.Factor(source=[2, 1, 1], target=[1, 1, 2])}
    with pytest.raises(ValueError, match=r"'a' come to 1.6.*any two nodes"):
        nc.Model(process, nx.path_graph(3), {}, factors=factors)


def test_network_at_refuses_what_it_cannot_know():
    model = avoidance(nx.karate_club_graph(), {0: "I", 33: "I"})
    log = nc.events(model, 2, realisations=2, seed=1)
    for arguments, message in [
        ((model, log, 3), "ends at time 2"),
        ((model, log, -1), "time is -1"),
        ((model, log, 1, 2), "realisations 0 to 1"),
        ((model, log.drop(columns="link"), 1), "no column 'link'"),
        ((model, log[log["after"] != "I"], 2), "does not follow"),
        ((avoidance(nx.path_graph(34), {0: "I", 33: "I"}), log, 2), "does not follow"),
        ((nc.Model(nc.processes.sis(), nx.path_graph(2), {}), log, 1), "No rule"),
    ]:
        with pytest.raises(ValueError, match=message):
            nc.network_at(*arguments)
