"""`master_equation`, and the exact method for responses and synchronous steps that runs on it."""

import math
import tracemalloc

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import netcaliber as nc
from brute_force import CASES, STUDIES, Case, neighbour_case
from netcaliber.solvers.exact import matrix as builder

pytestmark = pytest.mark.filterwarnings("ignore:.*can never fire")

PAW = nx.Graph([(0, 1), (1, 2), (2, 3), (0, 2)])
NEIGHBOURS = {f"neighbours {seed}": neighbour_case(seed) for seed in range(3, 24)}
# Both ends of a link can change. A node has one way out of its state, or several.
EITHER_END = {
    name: Case(
        list("abc"),
        rules,
        "weights",
        nx.complete_graph(3),
        list("abc"),
        mirror=True,
        synchronous=True,
    )
    for name, rules in {
        "one way": {"x0": (["a b -> a a", "b a -> b b"], 0.7), "x1": ("c -> a", 0.4)},
        "several ways": {"x0": ("a b -> a a", 0.7), "x1": (["a b -> c b", "a -> b"], 0.4)},
    }.items()
}
ALL = CASES | STUDIES | NEIGHBOURS | EITHER_END


def exact(model, times, *record):
    return nc.solve(model, times, method="exact", record=record)


@pytest.mark.parametrize("name", ALL)
def test_the_tilted_matrix_is_that_of_the_brute_force(name, monkeypatch):
    monkeypatch.setattr(builder, "_BLOCK", 2000)  # so that there are several
    case = ALL[name]
    multipliers = {next(iter(case.rules)): 0.6}
    matrix, configurations, initial = nc.master_equation(
        case.model(), time=3, multipliers=multipliers
    )
    expected = case.generator(case.graph_at(3), 3, multipliers)
    expected += np.eye(len(expected)) * (case.kind != "rates")
    # The brute force lists a state's stages after it, and the package lists them last.
    inner = [*case.states, *(state for state in case.inner_states if "'" in state)]
    order = np.lexsort(np.vectorize(inner.index)(case.configurations).T[::-1])
    assert isinstance(matrix, sparse.csc_array)
    assert_allclose(matrix.toarray(), expected[order][:, order], rtol=0, atol=1e-12)
    assert (configurations == case.onehot.argmax(axis=2)[order]).all()
    assert_allclose(initial, (case.intervention(0) @ case.start())[order], atol=1e-15)


@pytest.mark.parametrize("name", NEIGHBOURS | EITHER_END)
def test_every_record_and_the_long_run_agree_with_the_brute_force(name):
    case, times = ALL[name], [0, 1, 2, 3, 5]
    expected = case.solve(times)
    result = exact(case.model(), times, *expected)
    for variable, array in expected.items():
        assert_allclose(result[variable], array, rtol=0, atol=1e-12, err_msg=variable)
    # A lazy chain has the same time average and no period, so its powers converge to it.
    generator = case.generator(case.graph_at(5), 5)
    power = np.eye(len(generator)) + generator / max(2 * np.abs(generator).max(), 1)
    for _ in range(40):
        power = power @ power
        power /= power.sum(axis=0)
    limit = np.tensordot(power @ case.distribution(5), case.onehot, 1)
    assert_allclose(exact(case.model(), [math.inf])["probability"][0], limit, atol=1e-9)


def test_adoption_has_its_known_values():
    response = nc.Response("A", lambda count, degree, level: count >= level * degree, level=0.5)
    rules, rates = {"adopt": "S -> A", "lapse": "A -> S"}, {"adopt": 1.0, "lapse": 0.5}
    process = nc.Process(["S", "A"], rules, rates=rates, responses={"adopt": response})
    found = exact(nc.Model(process, PAW, {0: "A"}), [2])["probability"][0, :, 1]
    assert_allclose(found, [0.467854, 0.418067, 0.245298, 0.132625], atol=6e-7)


def test_a_synchronous_epidemic_with_vaccination_has_its_known_values():
    chances = {"I S -> I I": 0.4, "I -> R": 0.3, "S -> R": 0.1}
    rules = {rule: rule for rule in chances}
    process = nc.Process(list("SIR"), rules, probabilities=chances, synchronous=True)
    found = exact(nc.Model(process, PAW, {0: "I"}), [3])["probability"][0]
    assert_allclose(found[:, 1], [0.343, 0.401714, 0.401714, 0.201708], atol=6e-7)
    assert_allclose(found[:, 2], [0.657, 0.402525, 0.402525, 0.285008], atol=6e-7)


def test_a_household_follows_reed_and_frost():
    model = nc.Model(nc.processes.sir(0.3, 1, synchronous=True), nx.complete_graph(3), {0: "I"})
    sizes = exact(model, [math.inf], "census")["census"].sel(state="R")[0]
    assert_allclose(sizes, [0, 0.49, 0.294, 0.216], atol=1e-14)


def test_sis_has_its_known_quasi_stationary_state():
    matrix, configurations, initial = nc.master_equation(
        nc.Model(nc.processes.sis(1, 0.5), PAW, {0: "I"})
    )
    alive = matrix.toarray()[1:, 1:]
    values, vectors = np.linalg.eig(alive)
    state = vectors[:, values.real.argmax()].real
    assert values.real.max() == pytest.approx(-0.044333, abs=6e-7)
    assert state @ configurations[1:].sum(axis=1) / state.sum() == pytest.approx(2.931227, abs=6e-7)
    assert np.linalg.solve(-alive, initial[1:]).sum() == pytest.approx(18.002084, abs=6e-7)


def test_tilted_sis_has_its_known_eigenvalue_and_rates_of_infection():
    rates = {"I S -> I I": 1, "I -> S": 0.5, "S -> I": 0.1}
    model = nc.Model(nc.Process(["S", "I"], {rule: rule for rule in rates}, rates=rates), PAW, {})

    def top(multiplier):
        matrix = nc.master_equation(model, multipliers={"I S -> I I": multiplier}).matrix
        return np.linalg.eigvals(matrix.toarray()).real.max()

    assert top(0.5) == pytest.approx(-0.275721, abs=6e-7)
    slopes = [(top(at - 1e-5) - top(at + 1e-5)) / 2e-5 for at in (0, 0.5)]
    assert_allclose(slopes, [1.184476, 0.094904], atol=6e-7)


def test_glauber_on_a_ring_loses_its_magnetisation_exponentially():
    model = nc.Model(nc.processes.ising(0.4), nx.cycle_graph(14), ["up"] * 14)
    up = exact(model, [2])["probability"].sel(state="up")
    assert_allclose(2 * up - 1, math.exp(-(1 - math.tanh(0.8)) * 2), rtol=1e-12)


def test_synchronous_glauber_on_twelve_nodes_settles_on_perettos_law():
    graph = nx.connected_watts_strogatz_graph(12, 4, 0.5, seed=1)
    model = nc.Model(nc.processes.ising(0.2, synchronous=True), graph, {})
    spins = 2 * np.indices([2] * 12).reshape(12, -1).T - 1
    law = np.cosh(0.2 * spins @ nx.to_numpy_array(graph)).prod(axis=1)
    census = exact(model, [math.inf], "census")["census"].sel(state="up")[0]
    assert_allclose(census, np.bincount((spins > 0).sum(axis=1), law / law.sum()), atol=1e-9)


@pytest.mark.parametrize(("synchronous", "nodes"), [(False, 16), (True, 10)])
def test_no_more_memory_is_used_than_the_limit_allows(synchronous, nodes):
    process = nc.processes.ising(0.2, synchronous=synchronous)
    pause = {next(iter(process.values)): nc.Factor(time=[(0, 1), (1, 0.5)])}
    model = nc.Model(process, nx.cycle_graph(nodes), {}, factors=pause)
    for call in (nc.master_equation, lambda *a, **k: nc.solve(*a, 2, method="exact", **k)):
        tracemalloc.start()
        try:
            call(model)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        with pytest.raises(ValueError, match="of memory for 2"):
            call(model, memory_limit=peak)


@pytest.mark.parametrize(("synchronous", "nodes"), [(False, 25), (True, 15), (True, 100)])
def test_a_large_model_is_refused_with_its_size(synchronous, nodes):
    model = nc.Model(nc.processes.ising(0.2, synchronous=synchronous), nx.cycle_graph(nodes), {})
    with pytest.raises(ValueError, match=rf"of memory for 2\^{nodes} .* Use simulate\(\)\.$"):
        exact(model, 1)
    with pytest.raises(ValueError, match=rf"master_equation needs .* for 2\^{nodes} "):
        nc.master_equation(model)


def test_too_many_links_that_can_change_either_end_are_refused():
    case = Case(
        **{**vars(EITHER_END["several ways"]), "network": nx.complete_graph(5), "initial": {"b": 1}}
    )
    with pytest.raises(ValueError, match="20 links can change either end.*simulate"):
        exact(case.model(), 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": -1}, "time"),
        ({"time": math.inf}, "time"),
        ({"multipliers": {"infect": 1}}, "Did you mean 'infection'"),
        ({"multipliers": {"infection": math.nan}}, "must be a number"),
        ({"multipliers": {"infection": -1000}}, "from -700 up"),
        ({"multipliers": [1, 2]}, "each interaction's name to a number"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nc.master_equation(nc.Model(nc.processes.sis(), PAW, {}), **arguments)


def test_an_adaptive_network_is_refused():
    process = nc.Process(["a", "b"], {"flee": "a b -> a b; rewire"}, rates={"flee": 1})
    with pytest.raises(ValueError, match="master_equation cannot serve an adaptive network"):
        nc.master_equation(nc.Model(process, PAW, {0: "b"}))
