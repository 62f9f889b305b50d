"""The method "exact" at an infinite time."""

import math
from itertools import permutations, product

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import expm

import netcaliber as nc
from brute_force import CASES, random_case
from netcaliber.results.request import make_request
from netcaliber.solvers import exact
from netcaliber.solvers.exact import long_run, step


@pytest.fixture(params=["elimination", "iteration"])
def either_way(request, monkeypatch):
    """Send small models down the path that large ones take, too."""
    if request.param == "iteration":
        monkeypatch.setattr(long_run, "_ALWAYS_ELIMINATED", 0)
        monkeypatch.setattr(long_run, "MOST_ELIMINATED", 0)
        monkeypatch.setattr(step, "MOST_SPARSE", 0)


@pytest.fixture
def low_limits(monkeypatch):
    """Let small models try iteration, fall back on elimination, or be too large for that."""
    monkeypatch.setattr(long_run, "_ALWAYS_ELIMINATED", 32)
    monkeypatch.setattr(long_run, "MOST_ELIMINATED", 128)


def limit(model, record=()):
    return nc.solve(model, [math.inf], method="exact", record=record).isel(time=0)


def pairs_by_squaring(case):
    """A lazy chain has the same time average and no period, so its powers converge to it."""
    onehot = 1.0 * (np.array(case.configurations)[:, :, None] == np.array(case.states))
    distribution = (onehot * case.model().initial).sum(axis=2).prod(axis=1)
    identity = np.eye(len(distribution))
    for (begins, graph), (ends, _) in zip(case.timeline, case.timeline[1:], strict=False):
        once = case.generator(graph)
        once = expm(once) if case.kind == "rates" else identity + once
        distribution = np.linalg.matrix_power(once, ends - begins) @ distribution
    generator = case.generator(case.timeline[-1][1])
    power = identity + generator / (2 * np.abs(generator).max() or 1)
    for _ in range(50):
        power = power @ power
        power /= power.sum(axis=0)
    return np.einsum("c,cis,cjr->isjr", power @ distribution / distribution.sum(), onehot, onehot)


@pytest.mark.parametrize(
    "case",
    [*CASES.values(), *(random_case(seed, states=2 + seed % 2) for seed in range(12))],
    ids=[*CASES, *map(str, range(12))],
)
def test_the_limit_agrees_with_powers_of_the_full_matrix(case, either_way):
    result = limit(case.model(), ["pair"])
    np.testing.assert_allclose(result["pair"], pairs_by_squaring(case), rtol=0, atol=1e-10)


@pytest.mark.parametrize("network", [nx.star_graph(5), nx.lollipop_graph(6, 8)])
def test_an_opinion_wins_with_its_initial_share(network):
    model = nc.Model(nc.processes.voter(), network, {0: "B", 3: "B"})
    census = limit(model, ["census"])["census"].sel(state="B").to_numpy()
    share = 2 / len(network)
    np.testing.assert_allclose(census, [1 - share, *[0] * (len(network) - 1), share], atol=1e-10)


def test_a_periodic_walk_is_averaged_over_time(either_way):
    walk = nc.Process(
        ["empty", "here"], {"move": "here empty -> empty here"}, probabilities={"move": 1}
    )
    network = nx.path_graph(4)
    result = nc.solve(
        nc.Model(walk, network, {0: "here"}, activity={"here": 1}),
        [100, 101, math.inf],
        method="exact",
        record=["successive"],
    )
    here = result["probability"].sel(state="here").to_numpy()
    assert not (here[0] * here[1]).any()
    np.testing.assert_allclose(here[2], np.array([1, 2, 2, 1]) / 6, atol=1e-12)


def test_each_closed_class_keeps_its_initial_probability():
    """Hopping round a ring keeps the number of particles, and spreads them evenly."""
    hop = nc.Process(["empty", "full"], {"hop": "full empty -> empty full"}, rates={"hop": 1})
    full = np.linspace(0.1, 0.6, 13)
    model = nc.Model(hop, nx.cycle_graph(13, nx.DiGraph), np.column_stack([1 - full, full]))
    result = nc.solve(model, [0, math.inf], method="exact", record=["census"])
    np.testing.assert_allclose(result["census"][1], result["census"][0], atol=1e-12)
    np.testing.assert_allclose(result["probability"][1, :, 1], full.mean(), atol=1e-10)


def test_a_metastable_epidemic_dies_out_in_the_end():
    model = nc.Model(nc.processes.sis(20, 1), nx.complete_graph(13), dict.fromkeys(range(13), "I"))
    infected = nc.solve(model, [1, math.inf], method="exact")["population"].sel(state="I")
    assert infected[0] > 12
    assert infected[1] == 0


def contrarians(nodes, pull):
    """Minorities grow, so consensus takes ages. On a complete graph the count is a simple chain."""
    rules = {"copy": ["A B -> A A", "B A -> B B"], "up": "A A B -> A B B", "down": "B B A -> B A A"}
    process = nc.Process(["A", "B"], rules, rates={"copy": 1, "up": pull, "down": 1.1 * pull})
    groups = [triple for triple in product(range(nodes), repeat=3) if len(set(triple)) == 3]
    model = nc.Model(process, nx.complete_graph(nodes), {0: "B"}, groups=groups)
    count = np.arange(1, nodes)
    odds = np.cumprod((1 + 1.1 * pull * (count - 1)) / (1 + pull * (nodes - count - 1)))
    return model, 1 / (1 + odds.sum())


@pytest.mark.parametrize(("nodes", "pull"), [(4, 1e12), (7, 1e12), (13, 0.3)])
def test_slow_absorption_has_the_odds_of_gamblers_ruin(nodes, pull, low_limits):
    model, wins = contrarians(nodes, pull)
    assert limit(model)["probability"][0, 1] == pytest.approx(wins, rel=1e-8)


def test_absorption_too_slow_to_verify_is_an_error(low_limits):
    with pytest.raises(RuntimeError, match="leaves its 254 transient configurations too slowly"):
        limit(contrarians(8, 1e12)[0])


def two_camps(nodes):
    """Fast hops within each of two rings, and almost none between them."""
    network = nx.disjoint_union(
        nx.cycle_graph(nodes // 2), nx.cycle_graph(nodes // 2)
    ).to_directed()
    nx.set_edge_attributes(network, 1.0, "w")
    network.add_weighted_edges_from([(0, nodes - 1, 3e-17), (nodes - 1, 0, 1e-17)], weight="w")
    hop = nc.Process(["empty", "full"], {"hop": "full empty -> empty full"}, rates={"hop": 1})
    return nc.Model(hop, network, dict.fromkeys(range(nodes // 2), "full"), weight="w")


def test_slow_mixing_is_not_mistaken_for_convergence(low_limits):
    """Every mixture of the camps has a residual below round-off. Detailed balance picks one."""
    crossed = np.arange(4 + 1)
    weights = np.array([math.comb(4, k) ** 2 * 3.0**k for k in crossed])
    full = limit(two_camps(8))["probability"].sel(state="full")
    assert full[4:].sum() == pytest.approx(crossed @ weights / weights.sum(), rel=1e-10)
    with pytest.raises(RuntimeError, match="mixes within a class of 252 configurations"):
        limit(two_camps(10))


@pytest.mark.parametrize(("states", "nodes"), [(2, 22), (3, 14), (4, 11)])
def test_the_stated_sizes_are_served_even_if_links_change_both_ends(states, nodes):
    pairs = [f"{a} {b}" for a, b in product("abcd"[:states], repeat=2)]
    changes = [f"{old} -> {new}" for old, new in permutations(pairs, 2)]
    process = nc.Process(list("abcd"[:states]), {"any": changes[::2]}, rates={"any": 1})
    model = nc.Model(process, nx.circulant_graph(nodes, [1, 2]), {})
    request = make_request(model, [math.inf], memory_limit=4e9, long_run=True)
    assert exact.refusal(model, request) is None


def test_the_long_run_counts_its_own_memory():
    model = nc.Model(nc.processes.sis(), nx.cycle_graph(16), {0: "I"})
    nc.solve(model, [0.1], method="exact", memory_limit=1e7)
    with pytest.raises(ValueError, match=r"MB of memory for the long run of 2\^16"):
        nc.solve(model, [math.inf], method="exact", memory_limit=1e7)
