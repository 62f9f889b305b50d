"""The simulator against the brute-force matrix, closed forms and EoN."""

import dataclasses
import random
from concurrent.futures import ThreadPoolExecutor

import EoN
import networkx as nx
import numba
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import netcaliber as nc
from brute_force import CASES, STUDIES, Case, digraph, neighbour_case, random_case
from netcaliber.results.request import make_request
from netcaliber.simulation.driver import prepare
from netcaliber.simulation.job import Job
from netcaliber.simulation.steps import lockstep

EVERY = CASES | STUDIES
TIMES = [0, 1, 2, 3, 5, 6, 9]
FALSE_ALARM = 1e-4  # the chance that one statistical test rejects a right simulator
SIGMAS = stats.norm.isf(FALSE_ALARM / 2)


def measurements(case):
    return ["pair", "census"] + ["successive"] * (case.kind != "rates")


def agrees(result, expected):
    """Test every count against its binomial law, sharing the false alarms among them."""
    count = result.attrs["realisations"]
    names = [name for name in expected if name not in ("population", "links")]
    seen = np.concatenate([np.rint(count * result[name].values).ravel() for name in names])
    law = stats.binom(count, np.concatenate([expected[name].ravel() for name in names]).clip(0, 1))
    return np.minimum(law.cdf(seen), law.sf(seen - 1)).min() > FALSE_ALARM / (2 * len(seen))


def scaled(case, factor):
    rules = {name: (rule, factor * value) for name, (rule, value) in case.rules.items()}
    return dataclasses.replace(case, rules=rules)


@pytest.mark.parametrize("name", EVERY)
def test_each_feature_matches_the_matrix_and_a_wrong_model_does_not(name):
    case = EVERY[name]
    result = nc.simulate(
        case.model(), TIMES, realisations=60_000, seed=1, record=measurements(case)
    )
    assert agrees(result, case.solve(TIMES))
    assert not agrees(result, scaled(case, 0.85).solve(TIMES))


@pytest.mark.parametrize("kind", ["weights", "probabilities", "rates"])
def test_random_asymmetric_tables_match_the_matrix(kind):
    for seed in range(3):
        case = random_case(seed, kind)
        record = measurements(case)
        result = nc.simulate(case.model(), TIMES, realisations=30_000, seed=seed, record=record)
        assert agrees(result, case.solve(TIMES))


@pytest.mark.filterwarnings("ignore:.*can never fire")
@pytest.mark.parametrize("kind", ["weights", "probabilities", "rates"])
def test_random_responses_and_synchronous_steps_match_the_matrix(kind):
    times, rejected = [0, 1, 2, 3, 5], 0
    for seed in range(2, 8):
        case = neighbour_case(seed, kind)
        record = measurements(case)
        result = nc.simulate(case.model(), times, realisations=30_000, seed=seed, record=record)
        assert agrees(result, case.solve(times))
        rejected += seed == 2 and not agrees(result, scaled(case, 0.85).solve(times))
    assert rejected


def test_responses_by_the_direct_method_match_the_matrix():
    """A rule that is quick but never applies makes null events so dear that they are given up."""
    for seed in range(2, 6):
        case = neighbour_case(seed, "rates")
        rules = case.rules | {"never": (f"x x -> x {case.states[0]}", 1e4)}
        model = case.model()
        initial = case.initial
        if isinstance(initial, np.ndarray):
            initial = np.pad(initial, [(0, 0), (0, 1)])
        quiet = dataclasses.replace(case, states=[*case.states, "x"], rules=rules, initial=initial)
        result = nc.simulate(quiet.model(), [1, 2, 5], realisations=20_000, seed=seed)
        exact = nc.solve(model, [1, 2, 5], method="exact")["probability"].values
        assert agrees(result.drop_sel(state="x"), {"probability": exact})


def test_a_cascade_that_has_stopped_costs_nothing_more():
    model = nc.Model(nc.processes.threshold(0.5), nx.path_graph(50), {0: "active"})
    assert nc.simulate(model, [1e15], realisations=9, seed=1)["population"][0, 1] == 50


@pytest.mark.parametrize("name", ["rates, a study with stages", "weights, a study", "synchronous"])
def test_firings_are_those_of_the_matrix_and_of_the_log(name):
    case, count = STUDIES.get(name) or neighbour_case(3, "probabilities"), 20_000
    model = case.model()
    end = nc.simulate(model, [0, 2, 5], realisations=count, seed=1, record=["firings"]).sel(time=5)
    log = nc.events(model, 5, realisations=count, seed=1)
    if not model.process.synchronous:  # the rows of one event share a time
        log = log.drop_duplicates(["realisation", "time", "interaction"])
    for interaction in case.rules:
        own = end.sel(interaction=interaction)
        fired = log.loc[log["interaction"] == interaction, "realisation"]
        fired = np.bincount(fired, minlength=count)
        assert own["firings"] == pytest.approx(fired.mean())
        assert own["firings_error"] == pytest.approx(stats.sem(fired, ddof=0))
        assert abs(own["firings"] - case.mean_firings(interaction, 5)) <= SIGMAS * stats.sem(fired)


@pytest.mark.parametrize("rule", ["S -> I", "S I -> S S"])
def test_campaigns_that_differ_by_node_have_the_same_past(rule):
    rules = {"campaign": rule, "infection": "I S -> I I", "recovery": "I -> S"}
    process = nc.Process(["S", "I"], rules, rates={"campaign": 1, "infection": 0.2, "recovery": 1})
    part, logs = "node" if rule == "S -> I" else "source", []
    for chosen in (np.ones(34), np.arange(34) % 2, np.arange(34)):
        factors = {"campaign": nc.Factor(time=[(0, 0), (4, 1)], **{part: chosen})}
        model = nc.Model(process, nx.karate_club_graph(), {0: "I"}, factors=factors)
        logs.append(nc.events(model, 6, realisations=200, seed=1))
    early = [log[log["time"] < 4].reset_index(drop=True) for log in logs]
    assert early[0].equals(early[1]) and early[0].equals(early[2])
    assert not logs[0].equals(logs[1])


def test_many_short_snapshots_match_the_master_equation_and_stay_paired():
    pairs = np.random.default_rng(1).integers(5, size=(300, 2, 2)).tolist()
    contacts = [(0, nx.empty_graph(5))] + [(n / 50, nx.Graph(p)) for n, p in enumerate(pairs, 1)]
    model, cured = (
        nc.Model(nc.processes.sir(4, 0.3), contacts, {0: "I"}, interventions=settings)
        for settings in ([], [(3.01, {"S": [0, 1]})])
    )
    times = [1.005, 3.01, 7]
    result = nc.simulate(cured, times, realisations=20_000, seed=1)
    for each in (cured, cured.with_values({"infection": 3.6})):
        exact = nc.solve(each, times, method="exact")["probability"].values
        assert agrees(result, {"probability": exact}) == (each is cured)
    logs = (nc.events(each, 7, realisations=300, seed=1) for each in (model, cured))
    first, second = (log[log["time"] < 3.01].reset_index(drop=True) for log in logs)
    assert first.equals(second)


def test_a_heavy_link_leaves_no_residue_and_swallows_no_light_one():
    # Node 1 falls at once, which takes a rate of 1e20 from node 0 and must leave its rate of 1.
    graph = nx.empty_graph(200, nx.DiGraph)
    graph.add_weighted_edges_from([(0, 1, 1e20), (0, 2, 1)])
    model = nc.Model(nc.processes.sis(1, 0), graph, {0: "I"}, weight="weight")
    end = nc.simulate(model, [1], realisations=20_000, seed=1).sel(time=1, node=2, state="S")
    assert abs(end["probability"] - np.exp(-1)) < SIGMAS * end["probability_error"]


def test_changing_between_null_events_and_the_direct_method_leaves_no_bias():
    # Long quiet spells and short busy ones: a realisation crosses over both ways many times.
    rules = {"spark": ("a -> b", 0.02), "spread": ("b a -> b b", 40.0), "burn": ("b -> c", 12.0)}
    rules["regrow"] = ("c -> a", 0.15)
    ring = digraph(*[(i, (i + step) % 5, 1.0) for i in range(5) for step in (1, 4)], nodes=5)
    case, times = Case(list("abc"), rules, "rates", ring, list("aaaaa")), [0, 3, 10, 30, 60]
    result = nc.simulate(
        case.model(), times, realisations=20_000, seed=1, record=["pair", "census"]
    )
    assert agrees(result, case.solve(times))
    assert not agrees(result, scaled(case, 0.85).solve(times))


@pytest.mark.parametrize("name", ["uncertain start", "rates"])
def test_standard_errors_are_those_of_the_census(name):
    count = 500
    result = nc.simulate(CASES[name].model(), 4, realisations=count, seed=1, record=["census"])
    mean, square = ((result["census"] * result["count"] ** power).sum("count") for power in (1, 2))
    np.testing.assert_allclose(result["population"], mean)
    np.testing.assert_allclose(count * result["population_error"] ** 2, square - mean**2, atol=1e-9)
    chance = result["probability"]
    np.testing.assert_allclose(count * result["probability_error"] ** 2, chance * (1 - chance))


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(["weights", "rates"]), st.integers(1, 700))
def test_measurements_fit_together(seed, kind, count):
    case = random_case(seed, kind)
    result = nc.simulate(case.model(), 4, realisations=count, seed=seed, record=measurements(case))
    single, close = result["probability"].values, {"atol": 1e-12}
    np.testing.assert_allclose(single.sum(axis=2), 1)
    np.testing.assert_allclose(result["population"], single.sum(axis=1), **close)
    np.testing.assert_allclose(result["pair"].sum("other_state").mean("other"), single, **close)
    np.testing.assert_array_equal(result["pair"], result["pair"].values.transpose(0, 3, 4, 1, 2))
    if kind == "weights":
        np.testing.assert_allclose(result["successive"].sum("state"), single[1:], **close)


@pytest.mark.parametrize(
    "name", ["changing", "all, by two links", "all, with activity", "rates", "rates, all"]
)
def test_a_seed_fixes_the_paths_whatever_the_threads_and_what_is_recorded(name):
    case = CASES[name]
    model, arguments = case.model(), {"realisations": 3000, "seed": 7}
    full = nc.simulate(model, 9, record=measurements(case), **arguments)
    threads = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        alone = nc.simulate(model, 9, record=measurements(case), **arguments)
    finally:
        numba.set_num_threads(threads)
    xr.testing.assert_identical(alone, full)
    part = nc.simulate(model, [3, 7], nodes=[2, 0], **arguments)
    xr.testing.assert_equal(part, full[list(part)].sel(time=[3, 7], node=[2, 0]))
    other = nc.simulate(model, [3, 7], nodes=[2, 0], realisations=3000, seed=8)
    assert not other.equals(part)


@pytest.mark.parametrize(
    "request_",
    [
        {"record": ["pair", "successive", "census"]},
        {"record": ["pair"]},  # populations then follow from the pairs
        {"record": ["pair"], "nodes": [2, 0]},
    ],
)
@pytest.mark.parametrize("name", ["plain", "self-loops", "changing", "uncertain start"])
def test_the_two_kernels_give_the_same_counts(name, request_, monkeypatch):
    arguments = {"realisations": 4500, "seed": 3, **request_}
    blocks, start_lanes = [], lockstep._start_lanes
    monkeypatch.setattr(lockstep, "_start_lanes", lambda *each: blocks.append(start_lanes(*each)))
    together = nc.simulate(CASES[name].model(), [0, 1, 4, 5, 200], **arguments)
    assert blocks
    monkeypatch.setattr(lockstep, "suits", lambda *_: False)
    one_by_one = nc.simulate(CASES[name].model(), [0, 1, 4, 5, 200], **arguments)
    xr.testing.assert_identical(together, one_by_one)


def test_global_random_state_is_untouched():
    def states():
        return random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002

    before = states()
    nc.simulate(CASES["rates, all"].model(), 3, realisations=10, seed=1)
    assert states() == before


def test_the_voter_model_is_won_with_the_initial_share():
    model = nc.Model(nc.processes.voter(), nx.star_graph(4), {0: "B", 1: "B"})
    result = nc.simulate(model, [1e3], realisations=20_000, seed=1, record=["census"])
    census = result["census"].sel(state="B").values[0]
    error = np.sqrt(0.4 * 0.6 / 20_000)
    assert census[0] + census[5] == pytest.approx(1)
    assert abs(census[5] - 2 / 5) < SIGMAS * error
    assert abs(census[5] - 5 / 8) > SIGMAS * error  # the share of degrees, right for another rule


def test_sis_on_the_karate_club_has_the_reference_value():
    model = nc.Model(nc.processes.sis(0.5, 1), nx.karate_club_graph(), {0: "I", 33: "I"})
    end = nc.simulate(model, [10], realisations=100_000, seed=1).sel(time=10, state="I")
    error = np.hypot(end["population_error"], 0.01)  # from 400,000 runs of another program
    assert abs(end["population"] - 16.61) < SIGMAS * error
    assert abs(end["population"] - 17.69) > SIGMAS * error  # the pair approximation


@pytest.mark.parametrize("name", ["sis", "sir"])
def test_epidemics_agree_with_eon(name):
    graph, times = nx.karate_club_graph(), np.array([0.5, 1, 2, 4])
    peer, generator, samples = getattr(EoN, f"fast_{name.upper()}"), np.random.default_rng(1), []
    for _ in range(1500):
        when, _, infected, *_ = peer(
            graph,
            0.1,
            1,
            initial_infecteds=[0],
            tmax=5,
            transmission_weight="weight",
            rng=generator,
        )
        samples.append(infected[np.searchsorted(when, times, "right") - 1])

    def worst_score(infection):
        process = getattr(nc.processes, name)(infection, 1)
        model = nc.Model(process, graph, {0: "I"}, weight="weight")
        ours = nc.simulate(model, times, realisations=20_000, seed=1).sel(state="I")
        error = np.hypot(ours["population_error"], stats.sem(samples))
        return abs((ours["population"] - np.mean(samples, axis=0)) / error).max()

    assert worst_score(0.1) < stats.norm.isf(FALSE_ALARM / 8) < worst_score(0.13)


def test_a_large_network_in_discrete_time_has_the_closed_form():
    # Each of 600 links is drawn with chance 1/600 and then converts its target for good.
    tell = nc.Process(["S", "I"], {"tell": "I S -> I I"}, probabilities={"tell": 0.5})
    model = nc.Model(tell, nx.DiGraph((0, leaf) for leaf in range(1, 601)), {0: "I"})
    end = nc.simulate(model, [900], realisations=2000, seed=1, nodes=[]).sel(time=900, state="S")
    for chance, fits in ((0.5, True), (0.505, False)):
        gap = abs(end["population"] - 600 * (1 - chance / 600) ** 900)
        assert (gap < SIGMAS * end["population_error"]) == fits


def test_rates_of_zero_change_nothing():
    model = nc.Model(nc.processes.sis(0, 0), nx.path_graph(3), {0: "I"})
    result = nc.simulate(model, [1e9], realisations=5, seed=1)
    assert result["population"].values.tolist() == [[2, 1]]


def hub_and_stiff_rates(factor=1.0):
    """Most attempts fail, so the direct method takes over; the network and rates change too."""
    rules = {"spread": ("b a -> b b", 200.0), "slow": ("b c -> b a", 0.5 * factor)}
    rules |= {"age": ("b -> c", 0.6), "trio": ("b b c -> a b c", 0.4 * factor)}
    star = [(0, leaf, leaf / 2) for leaf in (1, 2, 3)] + [(1, 0, 1.0), (2, 3, 30.0), (3, 2, 0.1)]
    network = [(0, digraph(*star)), (2, digraph(*star[1:], (3, 1, 1.0))), (4, digraph(*star))]
    factors = {"slow": {"time": [(0, 1), (1, 1.2), (3, 4)], "target": [1, 2, 0.5, 1]}}
    options = {"weight": "w", "groups": [(0, 1, 2), (3, 2, 1)], "factors": factors}
    options["interventions"] = [(2.5, {1: "a", 0: "b"})]
    return Case(list("abc"), rules, "rates", network, list("baaa"), options)


def test_stiff_rates_are_drawn_without_bias():
    result = nc.simulate(
        hub_and_stiff_rates().model(), TIMES, realisations=40_000, seed=1, record=["pair"]
    )
    for factor in (1, 0.85):
        assert agrees(result, {"pair": hub_and_stiff_rates(factor).solve(TIMES)["pair"]}) == (
            factor == 1
        )


@pytest.mark.parametrize("heavy", [1, 1e12])
def test_a_run_ends_once_nothing_can_happen_however_heavy_an_idle_link(heavy):
    graph = nx.complete_graph(40)
    nx.set_edge_attributes(graph, {**dict.fromkeys(graph.edges, 1), (0, 1): heavy}, "w")
    model = nc.Model(nc.processes.sis(1, 0), graph, {0: "I"}, weight="w")
    result = nc.simulate(model, [1e15], realisations=20, seed=1)
    assert result["population"].values.tolist() == [[0, 40]]


@pytest.mark.parametrize("name", ["rates, a study with stages", "weights, a study"])
def test_links_follow_from_the_pairs_and_paths_give_the_census(name):
    case, count = STUDIES[name], 2000
    record = ["links", "pair", "paths", "census"]
    result = nc.simulate(case.model(), TIMES, realisations=count, seed=1, record=record)
    census = (result["path"] == result["count"]).mean("realisation")
    np.testing.assert_allclose(census.transpose(*result["census"].dims), result["census"])
    linked = [nx.to_numpy_array(case.graph_at(time), range(4)) * (1 - np.eye(4)) for time in TIMES]
    np.testing.assert_allclose(result["links"], np.einsum("tij,tisjr->tsr", linked, result["pair"]))


def karate(kind, **options):
    rules = {"infection": "I S -> I I", "recovery": "I -> S" if kind == "rates" else "I I -> I S"}
    process = nc.Process(["S", "I"], rules, **{kind: {"infection": 0.4, "recovery": 0.9}})
    return nc.Model(process, nx.karate_club_graph(), nc.RandomStart({"I": 12}), **options)


@pytest.mark.parametrize(
    ("kind", "options"), [("rates", {}), ("weights", {}), ("weights", {"activity": {"I": 1}})]
)
@pytest.mark.parametrize(
    "later",
    [
        {"factors": {"infection": nc.Factor(time=[(0, 1), (3, 1), (7, 50)])}},
        {"factors": {"recovery": nc.Factor(time=[(0, 1), (7, 0), (9, 1)])}},
        {"interventions": [(7, dict.fromkeys(range(20), "I"))]},
    ],
)
def test_what_comes_later_leaves_earlier_paths_alone(kind, options, later):
    plain, changed = (
        nc.events(karate(kind, **options, **each), [40], realisations=30, seed=1)
        for each in ({}, later)
    )
    early = [log[log["time"] < 7].reset_index(drop=True) for log in (plain, changed)]
    assert early[0]["time"].max() > 5
    assert early[0].equals(early[1])
    assert not plain.equals(changed)


@settings(max_examples=20)
@given(
    st.sampled_from(["rates", "weights"]),
    st.lists(st.floats(0, 30), min_size=1, max_size=5),
    st.integers(0, 400),
)
def test_any_recorded_times_show_the_paths_of_the_log(kind, times, crowd):
    times = np.append(times, np.linspace(8, 9, crowd))
    times = np.unique(times if kind == "rates" else np.rint(20 * times))
    model = karate(kind, interventions=[(5, {0: "I", 1: "S"})])
    runs = nc.simulate(model, times, realisations=4, seed=crowd, record=["paths"])
    log = nc.events(model, times[-1:] + 1, realisations=4, seed=crowd)
    infected = np.zeros((4, len(times) + 1), int)
    rows = log["realisation"], np.searchsorted(times, log["time"])
    np.add.at(infected, rows, np.where(log["after"] == "I", 1, -1))
    np.testing.assert_array_equal(runs["path"].sel(state="I"), infected.cumsum(axis=1)[:, :-1])


@pytest.mark.parametrize("name", ["rates, a study with stages", "weights, a study with activity"])
def test_where_the_driver_pauses_changes_nothing(name):
    model, arguments = STUDIES[name].model(), {"seed": 1, "record": ["paths", "links", "pair"]}
    whole = nc.simulate(model, TIMES, realisations=9000, **arguments)
    with ThreadPoolExecutor(7) as pool:
        shared = nc.simulate(model, TIMES, realisations=9000, executor=pool, **arguments)
    xr.testing.assert_identical(whole, shared)


def test_a_few_long_realisations_are_not_run_as_a_block_of_thousands():
    model = CASES["plain"].model()
    request = make_request(model, [10**7])
    assert not Job(model, request, realisations=1, seed=1).in_lockstep
    assert Job(model, request, realisations=10**4, seed=1).in_lockstep


def test_numbers_may_come_wrapped():
    model = CASES["rates"].model()
    wrapped = {"realisations": np.array(20), "seed": xr.DataArray(3)}
    plain = {"realisations": 20, "seed": 3}
    xr.testing.assert_identical(nc.simulate(model, 2, **wrapped), nc.simulate(model, 2, **plain))
    assert nc.events(model, xr.DataArray(2.5), **wrapped).equals(nc.events(model, 2.5, **plain))


def test_too_many_paths_are_refused_beforehand():
    with pytest.raises(MemoryError, match="Leave 'paths' out"):
        nc.simulate(CASES["rates"].model(), 100, realisations=10**9, seed=1, record=["paths"])


@pytest.mark.parametrize("back", [2.0, 0.5])
def test_links_are_tried_both_ways_only_where_each_has_a_like_one_back(back):
    rules = {"spread": ("b a -> b b", 0.6), "eat": ("c b -> a c", 0.5), "age": ("b -> c", 0.4)}
    rules["die"] = ("c -> a", 0.3)
    edges = [(0, 1, 1.0), (1, 2, 0.5), (0, 2, 1.5)]
    graph = digraph(*edges, *[(j, i, w) for i, j, w in edges], (2, 3, 2.0), (3, 2, back))
    case = Case(list("abc"), rules, "rates", graph, list("bacb"), {"weight": "w"})
    model = case.model()
    assert prepare(model.chain).arrays.table.cells["backwards"].any() == (back == 2)
    result = nc.simulate(model, TIMES, realisations=60_000, seed=1, record=["pair", "census"])
    assert agrees(result, case.solve(TIMES))
    assert not agrees(result, scaled(case, 0.85).solve(TIMES))
    spread = nc.events(model, 5, realisations=100, seed=1).query("interaction == 'spread'")
    assert set(spread["node"]) == {0, 1, 2, 3}
    assert (spread["node"] == spread["target"]).all()


def test_a_quick_outbreak_after_a_very_long_wait_runs_to_its_end():
    model = nc.Model(
        nc.processes.sis(1e9, 0), nx.complete_graph(9), {}, interventions=[(1e15, {0: "I"})]
    )
    assert nc.simulate(model, [2e15], realisations=3, seed=1)["population"][0, 1] == 9


def test_a_factor_that_makes_infection_instant_does_not_stall_the_clock():
    factors = {"infection": nc.Factor(time=[(0, 1), (1, 1e20)])}
    model = nc.Model(nc.processes.sir(), nx.karate_club_graph(), {0: "I"}, factors=factors)
    runs = nc.simulate(model, [1 - 1e-9, 1, 1.001, 3], realisations=100, seed=1)
    left = runs["population"].sel(state="S")
    assert left[0] == left[1] > left[2] == left[3]


def test_a_network_without_links_decays_as_it_should():
    process = nc.Process(["I", "R"], {"end": "I -> R"}, rates={"end": 1})
    model = nc.Model(process, nx.empty_graph(50), {})
    end = nc.simulate(model, [1], realisations=2000, seed=1, record=["links"]).isel(time=0, state=0)
    assert abs(end["population"] - 50 / np.e) < SIGMAS * end["population_error"] < 0.5
    assert not end["links"].any()
