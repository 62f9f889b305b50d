"""Closures with rates keep a state that dips far below the integrator's absolute tolerance."""

from itertools import product

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import expit, logit

import netcaliber as nc
from netcaliber.solvers.closures import integration

METHODS = ["maxent", "pair", "independent", "mixed"]
FULL, EMPTY = nx.complete_graph(11), nx.empty_graph(11)


def sirs(waning, graph=FULL):
    rules = {"infection": "I S -> I I", "recovery": "I -> R", "waning": "R -> S"}
    rates = {"infection": 0.3, "recovery": 1, "waning": waning}
    process = nc.Process(["S", "I", "R"], rules, rates=rates)
    return nc.Model(process, graph, np.tile([0.99, 0.01, 0], (len(graph), 1)))


def paused(pause, full=FULL, empty=EMPTY):
    network = [(0, full), (5, empty), (5 + pause, full)]
    return nc.Model(nc.processes.sis(0.3, 1), network, np.tile([0.99, 0.01], (len(full), 1)))


def logistic(pause, since):
    """The mean-field's infected share, some time after the contacts have resumed."""
    before = expit(logit(0.015) + 2 * 5) * np.exp(-pause)
    return 2 / 3 * expit(logit(before) + 2 * np.asarray(since))


def test_sirs_has_its_later_waves_on_time_and_settles():
    def in_logarithms(_, state):
        s, i = state[0], np.exp(state[1])
        return 0.002 * (1 - s - i) - 3 * s * i, 3 * s - 1

    times = np.arange(0, 1000, 5)
    expected = solve_ivp(
        in_logarithms, (0, 1000), [0.99, np.log(0.01)], "DOP853", times, rtol=1e-12, atol=1e-12
    ).y
    assert expected[1].min() < -60
    result = nc.solve(sirs(0.002), [*times, 1.5e4], method="independent")["probability"][:, 0]
    np.testing.assert_allclose(result[:-1, 0], expected[0], atol=1e-5)
    np.testing.assert_allclose(np.log(result[:-1, 1]), expected[1], atol=1e-4)
    assert result[-1, 0] == pytest.approx(1 / 3, abs=1e-5)


def test_sirs_has_a_second_wave_with_linked_pairs():
    infected = nc.solve(sirs(0.002), np.arange(0, 700, 5), method="pair")["probability"][:, 0, 1]
    assert 0 < infected.min() < 1e-40
    assert infected.sel(time=slice(100, None)).max() > 0.01


@pytest.mark.parametrize(
    ("method", "pause"), [*product(METHODS[1:], [35, 40, 50, 60, 80]), ("maxent", 80)]
)
def test_sis_returns_after_a_pause(method, pause):
    since = np.array([pause / 2, pause / 2 + 2, 80])
    result = nc.solve(paused(pause), 5 + pause + since, method=method)["probability"][:, 0, 1]
    if method in ("independent", "mixed"):
        np.testing.assert_allclose(result, logistic(pause, since), atol=1e-5)
    else:
        level = nc.solve(paused(1), [30], method=method)["probability"][0, 0, 1].item()
        assert result[-1] == pytest.approx(level, abs=1e-5)
        assert level > 0.6


@pytest.mark.parametrize("method", ["maxent", "pair"])
def test_a_trace_grows_at_one_rate_whatever_its_size(method):
    infected = nc.solve(paused(80), [95, 100, 115, 120], method=method)["probability"][:, 0, 1]
    assert infected[1] < 1e-18 < infected[2] < infected[3] < 1e-5
    assert infected[1] / infected[0] == pytest.approx((infected[3] / infected[2]).item(), rel=1e-3)


def test_a_dip_in_one_part_of_the_network_is_followed_beside_an_endemic_part():
    model = paused(60, nx.disjoint_union(FULL, FULL), nx.disjoint_union(EMPTY, FULL))
    result = nc.solve(model, [95, 97], method="independent")["probability"][:, 0, 1]
    np.testing.assert_allclose(result, logistic(60, [30, 32]), atol=1e-5)


def test_a_very_weak_link_seeds_a_second_part_on_time():
    matrix = nx.to_numpy_array(nx.disjoint_union(FULL, FULL))
    matrix[0, 11:] = 1e-30
    start = np.repeat([[1 / 3, 2 / 3], [1, 0]], 11, axis=0)
    model, times = nc.Model(nc.processes.sis(0.3, 1), matrix, start), np.array([35, 36])
    expected = 2 / 3 * expit(np.log(0.15e-30) + 2 * times)
    result = nc.solve(model, times, method="independent")["probability"][:, -1, 1]
    np.testing.assert_allclose(result, expected, atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_return_from_below_the_floor_is_announced(method):
    with pytest.warns(UserWarning, match="fell below .* grew again after time 205") as caught:
        nc.solve(paused(200), [300], method=method)
    assert [each.filename for each in caught] == [__file__]


def test_a_slow_return_from_below_the_floor_is_announced():
    with pytest.warns(UserWarning, match="fell below .* simulate"):
        nc.solve(sirs(4e-4), [1500], method="mixed")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS[1:])
def test_a_state_that_is_removed_stays_so_and_one_that_is_set_is_no_return(method):
    graph, process = nx.path_graph(4), nc.processes.sis(3, 1)
    cured = nc.Model(process, graph, {0: "I"}, interventions=[(1, dict.fromkeys(graph, "S"))])
    assert nc.solve(cured, [500], method=method)["population"][0, 1] == 0
    later = {"infection": nc.Factor(time=[(0, 0), (200, 1)])}
    again = nc.Model(process, graph, {0: "I"}, factors=later, interventions=[(200, {0: "I"})])
    fresh = nc.solve(nc.Model(process, graph, {0: "I"}), [3], method=method)["probability"]
    np.testing.assert_allclose(
        nc.solve(again, [203], method=method)["probability"], fresh, atol=1e-6
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("kind", "unit"), [("probabilities", 12), ("rates", 0.4)])
def test_a_state_that_links_have_worn_down_returns(method, kind, unit):
    rules = {"birth": "b a -> b b", "death": ["b a -> a a", "b b -> a b"]}
    process = nc.Process(["a", "b"], rules, **{kind: {"birth": 0.8, "death": 0.2}})
    pause = {"birth": nc.Factor(time=[(0, 1), (5 * unit, 0), (300 * unit, 1)])}
    model = nc.Model(process, nx.complete_graph(6), np.full((6, 2), 0.5), factors=pause)
    times = unit * np.array([5, 100, 200, 300, 330])
    early, *low, back = nc.solve(model, times, method=method)["probability"].values[:, 0, 1]
    assert 0 < low[2] < 1e-20 * early
    assert low[2] / low[1] == pytest.approx(low[1] / low[0], rel=1e-2)
    assert back > 2 * low[2]


def test_a_probability_that_stops_the_integrator_is_given_up_with_a_warning(monkeypatch):
    # The closure drives d through 0 near time 40. Round-off decides whether a step then fails.
    class Failing(integration.KrylovBDF):
        def _step_impl(self):
            return (False, "") if self.t > 40 and np.ndim(self.atol) else super()._step_impl()

    monkeypatch.setattr(integration, "KrylovBDF", Failing)
    rules = {"b d -> d c": 196, "d -> b": 1.08, "b b -> d d": 3.18, "b c -> a a": 0.44}
    process = nc.Process(list("abcd"), {rule: rule for rule in rules}, rates=rules)
    graph = nx.connected_watts_strogatz_graph(6, 2, 0.5, seed=66)
    model = nc.Model(process, graph, list("dbdbbb"))
    with pytest.warns(UserWarning, match="could not be followed") as caught:
        result = nc.solve(model, [60], method="maxent")
    assert caught[0].filename == __file__
    assert result["population"].sel(state="d") < 1e-9
    assert result["population"].sel(state="a").item() == pytest.approx(4.694077, abs=1e-5)
