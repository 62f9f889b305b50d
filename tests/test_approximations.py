"""The four approximations, against their definitions, the full matrix, EoN and closed forms."""

import signal
import tracemalloc
from dataclasses import replace
from functools import cache, reduce
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import netcaliber as nc
from brute_force import CASES, digraph, random_case
from netcaliber import compendium
from netcaliber.solvers.closures import integration, maxent, pair, stiff

METHODS = ["maxent", "pair", "independent", "mixed"]
CLOSURES = ["maxent", "pair"]
ACTIVE = [name for name, case in CASES.items() if "activity" in case.options]
TRIPLES = [name for name, case in CASES.items() if "flee" in case.rules and name not in ACTIVE]
PAIRS = [name for name in CASES if name not in ACTIVE + TRIPLES]
NOT_STIFF = [name for name in PAIRS if "stiff" not in name]


def close(actual, expected, tolerance):
    assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


def by_definition(case, times, method, sweeps=0):
    """Evolve a closure from its definition, sharing no code with the package."""
    count, states = len(case.timeline[0][1]), len(case.states)
    sites = [case.sites(graph) for _, graph in case.timeline]
    linked = {tuple(sorted(site)) for each in sites for site, _ in each if len(site) == 2}
    followed = {"pair": sorted(linked), "maxent": list(combinations(range(count), 2))}
    pairs = followed.get(method, [])

    @cache
    def generator(size):
        table = np.zeros((states,) * 2 * size)
        for before in product(range(states), repeat=size):
            for after, value in case.outcomes(tuple(case.states[s] for s in before)).items():
                table[(*map(case.states.index, after), *before)] += value
                table[(*before, *before)] -= value
        return table

    def ratio(top, bottom):
        return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)

    def change(_, flat, epoch):
        singles = flat[: count * states].reshape(count, states)
        held = dict(zip(pairs, flat[count * states :].reshape(-1, states, states), strict=True))
        held |= {(j, i): joint.T for (i, j), joint in held.items()}

        @cache
        def greatest_entropy(i, j, k):
            triple = np.ones((states,) * 3)
            for _ in range(sweeps):
                for axis, margin in enumerate([held[j, k], held[i, k], held[i, j]]):
                    triple *= np.expand_dims(ratio(margin, triple.sum(axis)), axis)
            return triple

        def joint(nodes, middle):
            if not pairs or len(nodes) == 1:
                return reduce(np.multiply.outer, singles[list(nodes)])
            if len(nodes) == 2:
                return held[nodes]
            if method == "maxent":
                return greatest_entropy(*sorted(nodes)).transpose(np.argsort(np.argsort(nodes)))
            a, b = (node for node in nodes if node != middle)
            given_middle = ratio(held[middle, b], singles[middle][:, None])
            return np.einsum(held[middle, a], [middle, a], given_middle, [middle, b], list(nodes))

        def moved(group):
            total = np.zeros((states,) * len(group))
            for site, weight in sites[epoch]:
                if shared := set(site) & set(group):
                    nodes = (*site, *(node for node in group if node not in site))
                    after = np.tensordot(generator(len(site)), joint(nodes, min(shared)), len(site))
                    share = 1 if case.kind == "rates" else sum(w for _, w in sites[epoch])
                    total += weight / share * np.einsum(after, list(nodes), list(group))
            return total.ravel()

        by_node = np.array([moved((node,)) for node in range(count)])
        if method == "mixed":
            by_node[:] = by_node.mean(axis=0)
        return np.concatenate([by_node.ravel(), *map(moved, pairs)])

    start = np.array(case.initial)
    start = start if start.ndim == 2 else 1.0 * (start[:, None] == np.array(case.states))
    if method == "mixed":
        start = np.tile(start.mean(axis=0), (count, 1))
    flat = np.concatenate(
        [start.ravel(), *(np.outer(start[i], start[j]).ravel() for i, j in pairs)]
    )
    history = [flat]
    for time in range(times):
        epoch = sum(begins <= time for begins, _ in case.timeline) - 1
        if case.kind == "rates":
            run = solve_ivp(change, (0, 1), flat, "DOP853", args=(epoch,), rtol=1e-8, atol=1e-10)
            flat = run.y[:, -1]
        else:
            flat = flat + change(time, flat, epoch)
        history.append(flat)
    return np.array(history)[:, : count * states].reshape(-1, count, states)


def assert_valid(result, tolerance=1e-12):
    singles, pairs = result["probability"].values, result["pair"].values
    assert singles.min() >= 0
    close(singles.sum(axis=2), 1, tolerance)
    assert np.nanmin(pairs) >= 0
    gap = pairs.sum(axis=4) - singles[..., None]
    assert np.nanmax(abs(gap)) <= tolerance
    assert_allclose(pairs, pairs.transpose(0, 3, 4, 1, 2), atol=1e-15)


# Each method is what it says.


@pytest.mark.parametrize("name", NOT_STIFF + TRIPLES)
@pytest.mark.parametrize("method", ["independent", "mixed"])
def test_single_node_methods_follow_their_definition(method, name):
    result = nc.solve(CASES[name].model(), 7, method=method)
    close(result["probability"], by_definition(CASES[name], 7, method), 1e-7)


@pytest.mark.parametrize("name", NOT_STIFF)
def test_pair_follows_its_definition(name):
    result = nc.solve(CASES[name].model(), 7, method="pair")
    close(result["probability"], by_definition(CASES[name], 7, "pair"), 1e-7)


@pytest.mark.parametrize("name", ["uncertain start", "changing", "self-loops", "rates, gentle"])
def test_maxent_follows_its_definition(name, monkeypatch):
    # From a start with no zeros, where scaling converges geometrically.
    case = replace(CASES[name], initial=np.random.default_rng(1).dirichlet([2, 2, 2], 4))
    expected = by_definition(case, 6, "maxent", sweeps=10)
    close(nc.solve(case.model(), 6, method="maxent")["probability"], expected, 1e-7)
    monkeypatch.setattr(maxent, "SWEEPS", 0)
    assert abs(nc.solve(case.model(), 6, method="maxent")["probability"] - expected).max() > 1e-5


@pytest.mark.parametrize("kind", ["weights", "probabilities", "rates"])
@pytest.mark.parametrize("method", CLOSURES)
def test_closures_are_exact_on_two_nodes(method, kind):
    first = digraph((0, 1, 2.0), (1, 0, 0.5), (1, 1, 1.0), nodes=2)
    network = [(0, first), (2, digraph((1, 0, 1.0), (0, 0, 3.0), nodes=2))]
    case = replace(random_case(3, kind, nodes=2), network=network, options={"weight": "w"})
    case.rules["alone"] = (["a -> c", "b -> a"], 0.4)
    record = ["pair"] if kind == "rates" else ["pair", "successive"]
    result = nc.solve(case.model(), [0, 1, 2, 3, 9], method=method, record=record)
    expected = case.solve([0, 1, 2, 3, 9])
    for name in ["probability", "population", *record]:
        close(result[name], expected[name], 1e-8 if kind == "rates" else 1e-13)


@pytest.mark.parametrize(("method", "steps"), [("independent", 1), ("pair", 1), ("maxent", 2)])
def test_first_steps_from_independent_nodes_are_exact(method, steps):
    case = CASES["uncertain start"]
    result = nc.solve(case.model(), steps, method=method, record=["successive"])
    for name in ("probability", "successive"):
        close(result[name], case.solve(range(steps + 1))[name], 1e-14)


def test_pair_is_exact_for_sir_on_a_tree():
    tree = nx.Graph([(0, 1), (1, 2), (1, 3), (3, 4), (3, 5), (0, 6)])
    model = nc.Model(nc.processes.sir(1.5, 1), tree, {1: "I", 5: "I"})
    exact = nc.solve(model, 6, method="exact")["probability"]
    close(nc.solve(model, 6, method="pair")["probability"], exact, 1e-8)
    assert abs(nc.solve(model, 6, method="independent")["probability"] - exact).max() > 0.1


@pytest.mark.parametrize(("method", "infected"), [("independent", 18.4757), ("pair", 17.6901)])
def test_known_values_on_the_karate_club(method, infected):
    model = nc.Model(nc.processes.sis(0.5, 1), nx.karate_club_graph(), {0: "I", 33: "I"})
    result = nc.solve(model, [10], method=method)
    assert result["population"].sel(state="I").item() == pytest.approx(infected, abs=6e-5)


@pytest.mark.filterwarnings("ignore:::EoN")
@pytest.mark.parametrize(
    ("method", "name"), [("independent", "SIS_individual_based"), ("pair", "SIS_pair_based")]
)
def test_agrees_with_eon(method, name):
    graph, infected = nx.krackhardt_kite_graph(), np.linspace(0.05, 0.5, 10)
    theirs = getattr(pytest.importorskip("EoN"), name)(
        graph, 0.7, 1, nodelist=list(graph), Y0=infected, tmax=5, tcount=6
    )
    model = nc.Model(nc.processes.sis(0.7, 1), graph, np.c_[1 - infected, infected])
    close(nc.solve(model, 5, method=method)["population"].sel(state="I"), theirs[2], 1e-4)


@pytest.mark.parametrize("name", ["changing", "rates, gentle"])
@pytest.mark.parametrize("method", ["pair", "independent"])
def test_copies_of_a_network_evolve_alike(method, name):
    case = CASES[name]
    many = [(time, nx.disjoint_union_all([graph] * 150)) for time, graph in case.timeline]
    copies = replace(case, network=many, initial=list(case.initial) * 150)
    alone = case.model()
    if case.kind != "rates":  # a step draws one site among all copies
        case, copies = (replace(each, kind="probabilities") for each in (case, copies))
        alone = case.model().with_values({x: v / 150 for x, (_, v) in case.rules.items()})
    expected = np.tile(nc.solve(alone, 7, method=method)["probability"], (1, 150, 1))
    close(nc.solve(copies.model(), 7, method=method)["probability"], expected, 1e-9)


def test_mixed_sis_is_the_logistic_curve():
    model = nc.Model(nc.processes.sis(0.2, 1), nx.complete_graph(21), {0: "I"})
    times = np.linspace(0, 4, 17)
    growth, level = 0.2 * 20 - 1, 1 - 1 / (0.2 * 20)
    expected = level / (1 + (21 * level - 1) * np.exp(-growth * times))
    result = nc.solve(model, times, method="mixed")
    close(result["population"].sel(state="I"), 21 * expected, 1e-6)


@pytest.mark.parametrize("network", compendium.NETWORKS)
@pytest.mark.parametrize("process", compendium.PROCESSES[:2])  # the third has 4¹⁰ configurations
def test_maxent_beats_independent_in_the_study(process, network):
    model = compendium.paper_model(process, network)
    exact = nc.solve(model, 300, method="exact")["probability"]
    error = {
        method: abs(nc.solve(model, 300, method=method)["probability"] - exact).max()
        for method in METHODS[:3]
    }
    assert error["maxent"] < error["pair"] < error["independent"]


# Results stay distributions.


@pytest.mark.parametrize("process", compendium.PROCESSES)
@pytest.mark.parametrize("method", METHODS)
def test_long_runs_stay_valid(method, process):
    steps = 10**4 if method in CLOSURES else 10**5
    times = [0, 1, 2, 5, 50, 500, steps]
    model = compendium.paper_model(process, "rewired")
    assert_valid(nc.solve(model, times, method=method, record=["pair"]))


@pytest.mark.parametrize("kind", ["probabilities", "rates"])
@pytest.mark.parametrize("method", METHODS)
def test_extinction_is_reached(method, kind):
    rules = {"birth": "b a -> b b", "death": ["b a -> a a", "b b -> a b"]}
    process = nc.Process(["a", "b"], rules, **{kind: {"birth": 0.1, "death": 0.9}})
    model = nc.Model(process, nx.wheel_graph(6), {0: "b", 1: "b"})
    result = nc.solve(model, [1, 3, 10, 100, 1000, 10**4], method=method, record=["pair"])
    assert_valid(result)
    assert result["population"].sel(state="b")[-1] < 1e-9


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["weights", "rates"]), st.integers(2, 4))
def test_any_model_stays_valid_whatever_the_order_of_its_nodes(seed, kind, states):
    case = random_case(seed, kind, nodes=5, states=states)
    backwards = nx.empty_graph(range(4, -1, -1), nx.DiGraph)
    backwards.add_edges_from(case.network.edges)
    reordered = replace(case, network=backwards, initial=case.initial[::-1])
    times = [0, 0.1, 1] if kind == "rates" else [0, 1, 2, 3, 30]
    for method in METHODS:
        result = nc.solve(case.model(), times, method=method, record=["pair"])
        assert_valid(result)
        other = nc.solve(reordered.model(), times, method=method)
        close(other["probability"].sel(node=range(5)), result["probability"], 1e-7)


# What is recorded.


@pytest.mark.parametrize("method", METHODS)
def test_successive_joins_one_step_to_the_next(method):
    result = nc.solve(CASES["changing"].model(), 8, method=method, record=["successive"])
    assert result["successive"].min() >= 0
    close(result["successive"].sum("next_state"), result["probability"][:-1], 1e-14)
    close(result["successive"].sum("state"), result["probability"][1:], 1e-14)


@pytest.mark.parametrize("name", ["changing", "rates"])
@pytest.mark.parametrize("method", METHODS)
def test_chosen_times_and_nodes_are_a_selection(method, name):
    model, nodes, times = CASES[name].model(), [3, 0, 2], [3, 7]
    whole = nc.solve(model, 7, method=method, record=["pair"])
    part = nc.solve(model, times, method=method, record=["pair"], nodes=nodes)
    expected = whole.sel(time=times, node=nodes, other=nodes)
    for variable in whole:
        assert_allclose(part[variable], expected[variable], atol=1e-12)
    assert list(nc.solve(model, [0], method=method, nodes=[])) == ["population"]


def test_pair_knows_nothing_of_unlinked_nodes():
    model = nc.Model(nc.processes.sis(), nx.path_graph(3), {0: "I"})
    known = nc.solve(model, [1], method="pair", record=["pair"])["pair"].notnull()
    expected = [[1, 1, 0], [1, 1, 1], [0, 1, 1]]
    assert known.all(["time", "state", "other_state"]).values.tolist() == expected


@pytest.mark.parametrize("method", METHODS)
def test_a_model_with_no_sites_stays_as_it_is(method):
    with pytest.warns(UserWarning, match="can never fire"):
        model = nc.Model(nc.processes.voter(), np.eye(2), np.full((2, 2), 0.5))
    close(nc.solve(model, 2, method=method)["probability"], 0.5, 0)


@pytest.mark.parametrize("method", METHODS)
def test_one_node_rules_alone_and_rates_of_zero(method):
    decay = nc.Process(["a", "b"], {"decay": "a -> b"}, rates={"decay": 2})
    model = nc.Model(decay, nx.path_graph(3), {})
    close(nc.solve(model, [1], method=method)["probability"][0, :, 0], np.exp(-2), 1e-8)
    still = nc.solve(model.with_values({"decay": 0}), [1e9], method=method)
    close(still["probability"][0, :, 0], 1, 0)


# Stiff equations.


@pytest.fixture
def evaluations(monkeypatch):
    """Count the evaluations of "pair" and "maxent", and stop a run that makes very many."""
    made = []

    def counting(*arguments, change=pair.LinkedPairs.change):
        made.append(None)
        assert len(made) < 50_000
        return change(*arguments)

    monkeypatch.setattr(pair.LinkedPairs, "change", counting)
    return made


@pytest.mark.parametrize("graph", [nx.krackhardt_kite_graph(), nx.lollipop_graph(7, 3)])
def test_maxent_passes_where_pairs_fit_no_triple(graph, evaluations):
    model = nc.Model(nc.processes.sir(), graph, {9: "I"})
    assert_valid(nc.solve(model, 10, method="maxent", record=["pair"]))
    assert len(evaluations) < 3000


def test_maxent_drains_a_cell_in_proportion_to_what_it_holds():
    # Nodes 0 and 1 nearly always agree, as do 1 and 2. No triple then lets 0 and 2 differ.
    closure = maxent.AllPairs(nc.Model(nc.processes.voter(), nx.complete_graph(3), {}).chain)
    state, rare = closure.start(), 1e-8
    agree = np.array([[0.5 - rare, rare], [rare, 0.5 - rare]])
    closure.singles(state)[:] = 0.5
    closure.joints(state)[:] = agree, agree[::-1], agree
    change = closure.change(state, closure.tabulate(0))
    assert (change > -10 * state).all()
    close(closure.joints(change).sum(axis=2), closure.singles(change)[closure.ends[:, 0]], 1e-14)


@pytest.mark.parametrize("method", CLOSURES)
def test_a_settled_state_takes_no_more_steps(method, evaluations):
    rules = ["d a -> c c", "c b -> b a", "c d -> b c", "c b -> a d", "d d -> d b", "d d -> d a"]
    names = [f"r{n}" for n in range(6)]
    rates = dict(zip(names, [0.72, 1.14, 0.34, 0.69, 4.05, 4.55], strict=True))
    process = nc.Process(list("abcd"), dict(zip(names, rules, strict=True)), rates=rates)
    model = nc.Model(process, nx.star_graph(8), list("dabcdabcd"))
    result = nc.solve(model, [100, 1e4], method=method, record=["pair"])
    assert_valid(result)
    close(result["probability"][-1], result["probability"][0], 1e-6)
    assert len(evaluations) < 15_000


@pytest.mark.parametrize("seed", [1e-9, 1e-11, 1e-14])
def test_a_tiny_seed_is_not_taken_for_a_settled_state(seed):
    start = np.tile([1 - seed, 0, seed, 0], (6, 1))
    model = nc.Model(nc.processes.seir(0.5, 1e4, 1), nx.complete_graph(6), start)
    spared = nc.solve(model, [100], method="independent")["probability"][0, 0, 0].item()
    assert spared < 0.5
    assert spared == pytest.approx(np.exp(-2.5 * (1 - spared)), abs=1e-5)  # the final size


def test_short_epochs_take_few_evaluations_and_lose_no_accuracy(evaluations):
    graph, process = nx.krackhardt_kite_graph(), nc.processes.sis()
    networks = [(n / 500, nx.path_graph(10) if n % 2 else graph) for n in range(200)]
    model = nc.Model(process, networks, {0: "I"})
    nc.solve(model, [0.4], method="pair")
    assert len(evaluations) < 200 * 9  # a step of order 8 needs 13
    links = [(n / 50, nx.path_graph(2) if n % 2 else nx.empty_graph(2)) for n in range(100)]
    model = nc.Model(process, links, {0: "I"})
    exact = nc.solve(model, [0.51, 2], method="exact")["probability"]
    close(nc.solve(model, [0.51, 2], method="pair")["probability"], exact, 1e-8)


@pytest.mark.parametrize("fault", ["unused", "idle", "missing"])
def test_a_scipy_with_other_internals_is_refused(fault, monkeypatch):
    step = stiff.BDF._step_impl

    def altered(solver):
        if fault == "missing":
            del solver.D
        solver.solve_lu = lambda _, target: target * (fault == "unused")
        return step(solver)

    monkeypatch.setattr(stiff.BDF, "_step_impl", altered)
    stiff.check_scipy.cache_clear()
    model = nc.Model(nc.processes.sis(2e6, 1e6), nx.path_graph(3), {0: "I"})
    with pytest.raises(RuntimeError, match="does not work with SciPy"):
        nc.solve(model, [10], method="independent")


@pytest.mark.parametrize("method", CLOSURES)
def test_stiff_rates_on_two_nodes_match_the_matrix(method):
    case = replace(CASES["rates, stiff"], network=nx.path_graph(2), initial=["b", "a"], options={})
    case.rules = {**case.rules, "spread": ("b a -> b b", 1e7)}
    times = [1e-7, 0.01, 1, 10]
    result = nc.solve(case.model(), times, method=method, record=["pair"])
    close(result["pair"], case.solve(times)["pair"], 1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_implicit_steps_agree_with_explicit_ones(method, monkeypatch):
    model, switched = CASES["rates, stiff"].model(), []
    monkeypatch.setattr(integration, "check_scipy", lambda: switched.append(None))
    monkeypatch.setattr(integration, "_WORTH_SWITCHING", 10)
    implicit = nc.solve(model, 4, method=method)
    monkeypatch.setattr(integration, "_WORTH_SWITCHING", np.inf)
    close(implicit["probability"], nc.solve(model, 4, method=method)["probability"], 1e-6)
    assert len(switched) == 1


@pytest.mark.parametrize(
    ("process", "time"),
    [(nc.processes.sir(1e6, 1), 10), (nc.processes.sis(1, 1e6), 10), (nc.processes.sis(), 1e9)],
)
def test_rates_far_apart_and_late_times_take_few_steps(process, time, evaluations):
    model = nc.Model(process, nx.krackhardt_kite_graph(), {0: "I"})
    assert_valid(nc.solve(model, [time], method="pair", record=["pair"]))
    assert len(evaluations) < 20_000  # explicit steps would need over 10⁷


def test_a_hub_adds_no_steps(evaluations):
    model = nc.Model(nc.processes.sis(2, 1), nx.star_graph(2000), {1: "I"})
    nc.solve(model, [10], method="pair", nodes=[])
    assert len(evaluations) < 10_000  # explicit steps would need over 50,000


def test_an_endless_integration_is_refused():
    rules = {"beat": ["a b -> a a", "b c -> b b", "c a -> c c"]}  # which cycles for ever
    process = nc.Process(["a", "b", "c"], rules, rates={"beat": 1})
    model = nc.Model(process, nx.complete_graph(4), list("aabc"))
    with pytest.raises(ValueError, match="would need over 1,000,000 steps.*earlier times"):
        nc.solve(model, [1e12], method="mixed")


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
@pytest.mark.parametrize("method", METHODS)
def test_an_interrupt_gets_through(method):
    model = compendium.paper_model("competition", "regular")
    nc.solve(model, 1, method=method)
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.05)
            nc.solve(model, [10**12], method=method)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


# Refusals.


@pytest.mark.parametrize("method", METHODS)
def test_activity_and_census_are_refused(method):
    with pytest.raises(ValueError, match=f"'{method}' cannot serve activity=.*one of 'exact'\\."):
        nc.solve(CASES["activity"].model(), 3, method=method)
    with pytest.raises(
        ValueError, match=f"'{method}' cannot record 'census'.*'exact', 'census'\\."
    ):
        nc.solve(CASES["plain"].model(), 3, method=method, record=["census"])


@pytest.mark.parametrize("method", CLOSURES)
def test_closures_refuse_three_node_rules(method):
    with pytest.raises(ValueError, match="three-node rules.*'exact', 'independent', 'mixed'"):
        nc.solve(CASES["groups"].model(), 3, method=method)


def test_maxent_refuses_large_networks():
    with pytest.raises(ValueError, match="up to 300 nodes, not 301.*'pair', 'independent'"):
        nc.solve(nc.Model(nc.processes.sis(), nx.path_graph(301), {}), 1, method="maxent")
    with pytest.raises(ValueError, match="probabilities of triples"):
        nc.solve(nc.Model(nc.processes.seir(), nx.complete_graph(100), {}), 1, method="maxent")


@pytest.mark.parametrize("process", [nc.processes.sir(1e4, 1), nc.processes.predator_prey()])
@pytest.mark.parametrize(("method", "size"), [("independent", 3000), ("pair", 600)])
def test_memory_limit_is_kept(method, size, process):
    start = np.tile([0.8, 0.1, 0.1], (size, 1))
    networks = [(time, nx.cycle_graph(size)) for time in (0, 1)]
    model = nc.Model(process, networks, start)
    nc.solve(model, [0, 1] if not process.continuous else [1e-6], method=method, nodes=[])
    tracemalloc.start()
    nc.solve(model, [2], method=method, nodes=[])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with pytest.raises(ValueError, match=r"needs .* of memory.*memory_limit=.*'mixed'"):
        nc.solve(model, [2], method=method, nodes=[], memory_limit=peak)
    assert peak < 6e6  # a matrix of nodes by nodes would not fit in this


@pytest.mark.parametrize("process", [nc.processes.sis(), nc.processes.predator_prey()])
@pytest.mark.parametrize("method", ["pair", "independent", "mixed"])
@pytest.mark.parametrize(
    ("record", "graph"), [("pair", nx.cycle_graph(200)), ("links", nx.complete_graph(100))]
)
def test_memory_limit_covers_what_is_recorded(record, graph, method, process):
    model = nc.Model(process, graph, {0: process.states[1]})
    times = [0, 1e-4, 2e-4] if process.continuous else 2
    nc.solve(model, times, method=method)
    tracemalloc.start()
    nc.solve(model, times, method=method, record=[record])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with pytest.raises(ValueError, match="memory_limit="):
        nc.solve(model, times, method=method, record=[record], memory_limit=peak)
