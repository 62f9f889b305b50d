"""The method "exact" at finite times."""

import math
import tracemalloc
from itertools import product
from unittest import mock

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netcaliber as nc
from brute_force import CASES, Case, digraph, random_case
from netcaliber.solvers.exact import product as matrix_free
from netcaliber.solvers.exact import step


def assert_as_brute_force(case, times):
    """Solve a small model with its matrix, and then without, as a large one is solved."""
    expected = case.solve(times)
    for most_dense, most_sparse in [(step.MOST_DENSE, step.MOST_SPARSE), (0, 0)]:
        with mock.patch.multiple(step, MOST_DENSE=most_dense, MOST_SPARSE=most_sparse):
            result = nc.solve(case.model(), times, method="exact", record=list(expected))
        for name, array in expected.items():
            np.testing.assert_allclose(result[name], array, rtol=0, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("name", CASES)
def test_each_feature_agrees_with_the_full_matrix(name):
    case = CASES[name]
    assert_as_brute_force(case, [0, 0.3, 2, 4.5, 7] if case.kind == "rates" else [0, 1, 2, 4, 5, 9])


@pytest.mark.parametrize("name", ["all, with activity", "rates, all"])
def test_networks_may_change_between_recorded_times(name):
    assert_as_brute_force(CASES[name], [3, 8])


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(["weights", "probabilities", "rates"]),
    shape=st.sampled_from([(2, 2), (2, 4), (3, 3), (3, 4), (4, 3), (5, 2), (6, 2)]),
)
def test_random_directed_networks_and_tables(seed, kind, shape):
    assert_as_brute_force(random_case(seed, kind, *shape), [0, 1, 2, 10])


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(
    kind=st.sampled_from(["weights", "rates"]),
    sizes=st.sets(st.sampled_from([1, 3])),
    features=st.sets(st.sampled_from(["weight", "activity", "groups", "changing", "uncertain"])),
)
def test_features_in_any_combination(kind, sizes, features):
    full = CASES["all, with groups"]
    rules = {
        name: (rule, value)
        for name, (rule, value) in full.rules.items()
        if len(np.atleast_1d(rule)[0].split()) // 2 in {2, *sizes}
    }
    if kind == "rates":
        features = (features | {"groups"}) - {"activity"}
    if 3 not in sizes:
        features = features - {"groups"}
    network = full.network if "changing" in features else full.network[0][1]
    initial = full.initial if "uncertain" in features else ["c", "b", "a", "b"]
    options = {name: value for name, value in full.options.items() if name in features}
    assert_as_brute_force(Case(full.states, rules, kind, network, initial, options), [1, 3, 6])


def test_a_sparse_matrix_and_its_parts_agree_with_the_full_matrix():
    assert_as_brute_force(random_case(1, nodes=9, states=2), [0, 1, 6])


def wide_case(nodes, states, arity):
    """Random rules of every size up to `arity`, from an uncertain state."""
    random = np.random.default_rng(nodes)
    names = [f"s{number}" for number in range(states)]
    rules = {}
    for size, _ in product(range(1, arity + 1), range(12)):
        before, after = (" ".join(side) for side in random.choice(names, (2, size)))
        if before != after:
            rules[f"{before} -> {after}"] = (f"{before} -> {after}", random.uniform())
    graph = nx.gnm_random_graph(nodes, 2 * nodes, seed=1, directed=True)
    graph.add_edges_from([(0, 0), (nodes - 1, nodes - 1)])
    return Case(names, rules, "weights", graph, random.dirichlet(np.ones(states), nodes))


def tensor_steps(case, steps):
    """The distribution with an axis for each node, moved by slicing: for sizes past the matrix."""
    tensor = np.ones(())
    for chances in case.initial:
        tensor = np.multiply.outer(tensor, chances)
    sites = case.sites(case.network)
    total = sum(weight for _, weight in sites)
    befores = {tuple(rule.split(" -> ")[0].split()) for rule in case.rules}
    for _ in range(steps):
        old = tensor.copy()
        for (site, weight), before in product(sites, befores):
            for after, value in case.outcomes(before).items() if len(before) == len(site) else ():
                source, target = (tuple(map(case.states.index, side)) for side in (before, after))
                flow = np.moveaxis(old, site, range(len(site)))[source] * value * weight / total
                view = np.moveaxis(tensor, site, range(len(site)))
                view[source] -= flow
                view[target] += flow
    return tensor


# Three or four groups of nodes, which give tables of 9 to 81 columns.
@pytest.mark.parametrize("shape", [(9, 4, 2), (6, 6, 2), (10, 3, 2), (16, 2, 3), (9, 3, 3)])
def test_wide_tables_agree_with_slicing_a_tensor(shape):
    case, nodes = wide_case(*shape), range(shape[0])
    result = nc.solve(case.model(), [3], method="exact", record=["pair", "census"])
    tensor = tensor_steps(case, 3)
    for i in nodes:
        for j in nodes[i + 1 :]:
            expected = np.einsum(tensor, nodes, [i, j])
            np.testing.assert_allclose(result["pair"][0, i, :, j], expected, rtol=0, atol=1e-12)
    counts = (np.indices(tensor.shape, np.int8) == 0).sum(axis=0)
    expected = np.bincount(counts.ravel(), tensor.ravel())
    np.testing.assert_allclose(result["census"][0, 0], expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("kind", ["weights", "rates"])
def test_the_number_of_threads_changes_no_digit(kind, monkeypatch):
    model = random_case(2, kind, nodes=10, states=3).model()
    monkeypatch.setattr(matrix_free, "_SHARE", 1)
    results = []
    for threads in (1, 2, 7):
        monkeypatch.setattr("netcaliber.solvers.threads.thread_count", lambda n=threads: n)
        times = [1, 4] if kind == "weights" else [0.1]
        results.append(nc.solve(model, times, method="exact", record=["pair"]))
    assert results[0].identical(results[1])
    assert results[0].identical(results[2])


def test_chosen_nodes_are_a_selection_of_all():
    model, record = CASES["all, with groups"].model(), ["pair", "successive", "census"]
    whole = nc.solve(model, 3, method="exact", record=record)
    part = nc.solve(model, 3, method="exact", record=record, nodes=[3, 0])
    assert part.identical(whole.sel(node=[3, 0], other=[3, 0]))


def test_competition_on_four_nodes_has_its_known_values():
    process = nc.processes.competition(b=0.1, d=0.2, m=0.5, r=0.8, c=0.3)
    network = digraph((0, 1, 1), (1, 2, 1), (2, 0, 1), (2, 3, 1), (3, 2, 1))
    result = nc.solve(nc.Model(process, network, {0: "occupied"}), [1, 20], method="exact")
    expected = [
        [0.888, 0.120666666667, 0.154, 0.033333333333],
        [0.587322480517, 0.584981568331, 0.583950948938, 0.570986751530],
    ]
    np.testing.assert_allclose(result["probability"][..., 1], expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("network", "mean"),
    [(nx.cycle_graph(6), 6 * 5 / 2), (nx.complete_graph(5), 4 * (1 + 1 / 2 + 1 / 3 + 1 / 4))],
)
def test_mean_cover_times_are_the_classical_ones(network, mean):
    rules = {"move": ["here new -> seen here", "here seen -> seen here"]}
    walk = nc.Process(["new", "seen", "here"], rules, probabilities={"move": 1})
    model = nc.Model(walk, network, {0: "here"}, activity={"here": 1})
    census = nc.solve(model, 400, method="exact", record=["census"])["census"]
    assert (1 - census.sel(state="new", count=0)).sum() == pytest.approx(mean, abs=1e-10)
    assert census.min() >= 0


@pytest.mark.parametrize("name", ["plain", "weighted", "self-loops", "changing", "uncertain start"])
def test_the_single_node_equation_holds(name):
    model = CASES[name].model()
    result = nc.solve(model, 8, method="exact", record=["pair", "successive"])
    assert abs(nc.predict_successive(model, result) - result["successive"]).max() < 1e-12


def test_the_single_node_equation_holds_for_the_epidemic():
    network = nx.connected_watts_strogatz_graph(9, 4, 0.5, seed=1)
    process = nc.processes.epidemic(c=0.9, h=0.2, d2=0.4)
    model = nc.Model(process, network, [process.states[node % 4] for node in network])
    result = nc.solve(model, 10, method="exact", record=["pair", "successive"])
    assert abs(nc.predict_successive(model, result) - result["successive"]).max() < 1e-12


def test_a_process_that_cannot_move_stays_put():
    model = nc.Model(nc.processes.sis(0, 0), nx.path_graph(3), {0: "I"})
    result = nc.solve(model, [0, 5, math.inf], method="exact")
    assert (result["probability"] == model.initial).all()


def test_a_small_model_with_very_fast_rates_keeps_its_slow_decay():
    rates = {"a -> b": 1e7, "b -> a": 1e7, "a -> c": 1, "b -> c": 1}
    process = nc.Process(list("abc"), {rule: rule for rule in rates}, rates=rates)
    found = nc.solve(nc.Model(process, np.eye(1), {}), [20], method="exact")["probability"]
    np.testing.assert_allclose(found[0, 0, :2], math.exp(-20) / 2, rtol=1e-6)


def test_24_nodes_with_two_states_fit_the_default_limit():
    process = nc.Process(["S", "I"], {"spread": "I S -> I I"}, probabilities={"spread": 1})
    model = nc.Model(process, nx.cycle_graph(24, nx.DiGraph), {22: "I"})
    infected = nc.solve(model, [2], method="exact")["probability"].sel(time=2, state="I")
    expected = np.zeros(24)
    expected[[22, 23, 0]] = 1, 1 - (23 / 24) ** 2, 1 / 24**2
    np.testing.assert_allclose(infected, expected, rtol=0, atol=1e-15)


@pytest.mark.parametrize("nodes", [34, 60, 100_000])
def test_a_large_model_is_refused_with_its_size(nodes):
    model = nc.Model(nc.processes.sis(), nx.path_graph(nodes), {0: "I"})
    size = rf"needs (\d+ ?GB|about 10\^\d+ bytes) of memory for 2\^{nodes} configurations"
    with pytest.raises(ValueError, match=size + r".*memory_limit.*simulate.*'pair'"):
        nc.solve(model, 1, method="exact")


@pytest.mark.parametrize(
    ("times", "options", "kind"),
    [
        ([1, 2], {}, "weights"),
        ([1, 2], {"activity": {"b": 1}}, "weights"),
        ([0.01], {}, "rates"),
        ([math.inf], {}, "weights"),
    ],
)
def test_no_more_memory_is_used_than_the_limit_allows(times, options, kind):
    case = random_case(3, kind, nodes=17, states=2)
    case.options = options
    model, record = case.model(), ["pair", "census"]
    nc.solve(random_case(3, kind, 3, 2).model(), times, method="exact", record=record)  # compiles
    tracemalloc.start()
    try:
        nc.solve(model, times, method="exact", record=record)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    with pytest.raises(ValueError, match="of memory for"):
        nc.solve(model, times, method="exact", record=record, memory_limit=peak)


@pytest.mark.parametrize("process", [nc.processes.competition(), nc.processes.sis(1e6, 1)])
def test_a_time_out_of_reach_is_refused(process, monkeypatch):
    monkeypatch.setattr(step.Step, "carry", None)  # not even the first epoch may be begun
    changing = nc.Model(process, [(0, nx.path_graph(3)), (5, nx.cycle_graph(3))], {})
    for times in [1, 1e12], [1e12, math.inf]:
        with pytest.raises(ValueError, match="steps to reach the last time"):
            nc.solve(changing, times, method="exact")
    model = nc.Model(process, nx.path_graph(3), {})
    with pytest.raises(ValueError, match=r"steps to reach the last time.*math\.inf"):
        nc.solve(model, [1e12], method="exact")
