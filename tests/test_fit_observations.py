"""fit_observations against closed forms, and its noisy search against the exact one."""

import math
import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import netcaliber as nc
from brute_force import STUDIES
from netcaliber.caliber.particle_filter import run_filter
from netcaliber.fitting import observations, surface
from netcaliber.readers.facts import Facts

DROP = stats.chi2.ppf(0.95, 1) / 2
PARTICLES = {"method": "simulation", "realisations": 500, "seed": 1}
CHECK = runpy.run_path(str(Path(__file__).parents[1] / "scripts" / "check_intervals.py"))
FIVE = CHECK["sis"](CHECK["START"])


def weak(values):
    return counts(CHECK["TIMES"], values)


def counts(times, values, state="I"):
    return pd.DataFrame({"time": times, "state": state, "value": values})


def decay(nodes):
    return nc.Model(nc.processes.sir(), nx.path_graph(nodes), ["I"] * nodes)


def thinned(true, seen):
    return stats.binom(true, seen)


def binomial_interval(left, nodes):
    def loss(rate):
        chances = stats.binom.logpmf(left, nodes, [left / nodes, math.exp(-rate)])
        return chances[0] - chances[1] - DROP

    best = math.log(nodes / left)
    return best, optimize.brentq(loss, 1e-3, best), optimize.brentq(loss, best, 20)


def test_the_binomial_likelihood():
    fit = nc.fit_observations(decay(5), counts([1], [2]), method="exact", free="recovery")
    found = fit.summary.loc["recovery", ["estimate", "low", "high"]].tolist()
    assert found == pytest.approx(binomial_interval(2, 5), rel=5e-3)
    assert fit.aic == pytest.approx(2 - 2 * stats.binom.logpmf(2, 5, 0.4))


def test_the_noisy_search_finds_it_from_far_away():
    model, options = decay(60).with_values({"recovery": 30}), {"realisations": 500, "seed": 1}
    fit, again = (
        nc.fit_observations(
            model, counts([1], [20]), method="simulation", free="recovery", **options
        )
        for _ in range(2)
    )
    pd.testing.assert_frame_equal(fit.summary, again.summary)
    row, truth = fit.summary.loc["recovery"], binomial_interval(20, 60)
    # An error in ln L moves the end of an interval by that, over the slope there.
    tolerance = 3 * surface.ACCURACY * row["error"] / 1.96
    assert row[["estimate", "low", "high"]].tolist() == pytest.approx(truth, abs=tolerance)
    best = stats.binom.logpmf(20, 60, 1 / 3)
    assert fit.log_likelihood == pytest.approx(best, abs=3 * surface.ACCURACY)


def test_both_methods_end_their_intervals_on_the_profile_of_the_evidence():
    model = nc.Model(nc.processes.sis(), nx.cycle_graph(5), {0: "I", 1: "I"})
    seen = counts(np.arange(1, 13) / 2, [3, 4, 3, 5, 4, 2, 3, 4, 4, 2, 1, 2])
    exact = nc.fit_observations(model, seen, method="exact")
    noisy = nc.fit_observations(model, seen, method="simulation", realisations=1500, seed=1)

    def loss(name, value):
        def depth(log):
            values = {**dict.fromkeys(model.process.values, math.exp(log)), name: value}
            result = nc.condition(model.with_values(values), [0], observed=seen, method="exact")
            return exact.log_likelihood - result["log_evidence"].item()

        return optimize.minimize_scalar(depth, bounds=(-3, 3), options={"xatol": 0.01}).fun

    for fit, tolerance in [(exact, 0.02), (noisy, 3 * surface.ACCURACY)]:
        for name, end in [("infection", "low"), ("recovery", "high")]:
            assert loss(name, fit.summary.loc[name, end]) == pytest.approx(DROP, abs=tolerance)
        assert loss("recovery", fit.summary.loc["recovery", "estimate"]) < tolerance


@pytest.mark.parametrize(
    ("values", "realisations", "seed"), [([0] * 8, 1000, 1), ([0, 1, 3, 6, 2, 5, 3, 5], 2000, 125)]
)
def test_on_weak_data_the_filter_is_as_close_as_it_says(values, realisations, seed):
    options = {"method": "simulation", "realisations": realisations, "seed": seed}
    fit = nc.fit_observations(FIVE, weak(values), noise=stats.poisson, free="infection", **options)
    ends = fit.summary.loc["infection", ["low", "high"]]

    def worst(ends):
        return max(map(abs, CHECK["misses"](values, ["infection"], "infection", ends)))

    assert worst(ends) < 3 * fit.monte_carlo_error < 3 * surface.ACCURACY
    assert worst(ends / 4) > 3 * fit.monte_carlo_error


def test_an_edge_that_leaves_the_data_unlikely_keeps_the_usual_level():
    options = {"noise": stats.poisson, "method": "exact", "free": "infection"}
    fit = nc.fit_observations(FIVE, weak([0] * 8), **options)
    ends = fit.summary.loc["infection", ["low", "high"]].tolist()
    assert ends == pytest.approx([0, 1.635], abs=0.005)


def test_the_filter_has_run_at_the_ends_that_it_reports(monkeypatch):
    tried = []

    def spy(model, *arguments):
        tried.append(model.process.values["recovery"])
        return run_filter(model, *arguments)

    monkeypatch.setattr(observations, "run_filter", spy)
    options = {"method": "simulation", "realisations": 300, "seed": 1}
    fit = nc.fit_observations(decay(9), counts([1], [4]), free="recovery", **options)
    assert tried[-3:] == fit.summary.loc["recovery", ["estimate", "low", "high"]].tolist()


def test_an_exact_interval_owes_nothing_to_the_start_or_the_limits_of_the_search():
    model = FIVE.with_values({"infection": 40, "recovery": 0})
    fit = nc.fit_observations(model, weak([5, 4, 4, 4, 3, 4, 4, 5]), method="exact")
    assert fit.summary.loc["recovery", "high"] == pytest.approx(145.8, rel=5e-3)


def test_a_one_sided_bound_is_where_the_reports_have_a_chance_of_one_in_twenty():
    fit = nc.fit_observations(FIVE, weak([0] * 8), method="exact")
    low, high = fit.summary.loc["recovery", ["low", "high"]]
    assert (1 - math.exp(-0.4 * low)) ** 2 == pytest.approx(0.05, rel=0.01) and high == math.inf


def households(left):
    return counts(1, left).assign(outbreak=range(len(left)))


@pytest.mark.parametrize("options", [{"method": "exact"}, PARTICLES])
def test_outbreaks_add_their_evidence_and_identical_ones_are_computed_once(options, monkeypatch):
    left, seen = [0] * 10 + [1] * 18 + [2] * 12, set()
    log_chance = Facts.log_chance
    monkeypatch.setattr(Facts, "log_chance", lambda f, *a: seen.add(f.rows[0]) or log_chance(f, *a))
    fit = nc.fit_observations(decay(3), households(left), free="recovery", **options)
    assert len(seen) == 3
    row = fit.summary.loc["recovery"]
    slack = 3 * fit.monte_carlo_error + 0.01
    assert row[["low", "high"]].tolist() == pytest.approx(
        binomial_interval(42, 120)[1:], abs=slack * row["error"] / 1.96
    )
    assert fit.log_likelihood == pytest.approx(stats.binom.logpmf(left, 3, 0.35).sum(), abs=slack)


@pytest.mark.parametrize("options", [{"method": "exact"}, PARTICLES])
def test_the_reported_share_is_fitted_beside_the_rate(options):
    # A count at time 0 tells the share, and one at time 1 the share times the chance of lasting.
    reports = pd.concat([counts([0] * 10, 3), counts([1], 2)])
    fit = nc.fit_observations(
        decay(5),
        reports,
        noise=thinned,
        noise_parameters={"seen": (0.3, 0.1, 1)},
        free="recovery",
        **options,
    )

    def loss(seen):
        return stats.binom.logpmf(30, 50, 0.6) - stats.binom.logpmf(30, 50, seen) - DROP

    slack = 3 * fit.monte_carlo_error + 0.02
    assert list(fit.summary.index) == ["recovery", "seen"] and fit.parameters == 2
    assert [loss(end) for end in fit.summary.loc["seen", ["low", "high"]]] == pytest.approx(
        [0, 0], abs=slack
    )
    assert loss(fit.summary.loc["seen", "estimate"]) == pytest.approx(-DROP, abs=slack)


def test_the_noise_can_be_fitted_alone_and_without_an_upper_limit():
    fit = nc.fit_observations(
        decay(2),
        counts([0, 0, 0, 50], [1.0, 2.5, 4.0, 0.5]),
        noise=lambda true, spread: stats.norm(true, spread),
        noise_parameters={"spread": (9, 0, math.inf)},
        free=[],
        method="exact",
    )
    assert fit.summary.loc["spread", "estimate"] == pytest.approx(math.sqrt(5.5 / 4), rel=1e-3)


@pytest.mark.parametrize("options", [{"method": "exact"}, PARTICLES])
@pytest.mark.parametrize("synchronous", [False, True])
def test_responses_and_synchronous_steps(synchronous, options):
    # Each of six leaves follows a hub that never changes, at half the value that is fitted.
    given = {"probabilities": {"join": 0.5}, "synchronous": True} if synchronous else {}
    process = nc.Process(
        ["S", "A"],
        {"join": "S -> A"},
        responses={"join": nc.Response("A", lambda count, degree: (count > 0) / 2)},
        **(given or {"rates": {"join": 3}}),
    )
    model = nc.Model(process, nx.star_graph(6), {0: "A"})

    def joined(value):
        return 1 - (1 - value / 2) ** 2 if synchronous else 1 - math.exp(-value)

    fit = nc.fit_observations(model, counts([2], [4], "A"), **options)
    heights = [stats.binom.logpmf(3, 6, joined(v)) for v in fit.summary.iloc[0, [0, 2, 3]]]
    losses = stats.binom.logpmf(3, 6, 0.5) - np.array(heights)
    assert losses == pytest.approx([0, DROP, DROP], abs=3 * fit.monte_carlo_error + 0.01)

    curve = pd.DataFrame({"A": [1 + 6 * joined(1.5)] * 2}, [2, 2])
    assert nc.fit_curves(model, curve, method="exact").model.process.values == pytest.approx(
        {"join": 1.5}
    )
    with pytest.raises(ValueError, match="fit_events cannot serve responses.*fit_observations"):
        nc.fit_events(model, pd.DataFrame(columns=["time", "node", "after"]), until=2)


@pytest.mark.parametrize(
    ("left", "note", "ends"),
    [
        (4, "cannot be told from 0", (0, math.log(20) / 4)),
        (0, "much larger", (-math.log(1 - 0.05 ** (1 / 4)), math.inf)),
    ],
)
def test_reports_that_bound_one_side(left, note, ends):
    fit = nc.fit_observations(decay(4), counts([1], [left]), method="exact")
    infection, recovery = (row for _, row in fit.summary.iterrows())
    assert "no trace" in infection["note"] and np.isnan(infection["estimate"])
    assert note in recovery["note"] and np.isnan(recovery["error"])
    assert recovery[["low", "high"]].tolist() == pytest.approx(ends, rel=5e-3)


def test_a_ridge_has_no_estimate():
    process = nc.Process(["S", "I"], {"a": "I -> S", "b": "I -> S"}, rates={"a": 1, "b": 1})
    model = nc.Model(process, nx.path_graph(8), ["I"] * 8)
    summary = nc.fit_observations(model, counts([1], [3]), method="exact").summary
    assert summary["estimate"].isna().all() and summary["note"].str.contains("trades off").all()
    np.testing.assert_allclose(summary["high"], binomial_interval(3, 8)[2], rtol=5e-3)


def test_probabilities_that_share_a_column_stay_valid():
    rules = {"ill": "I S -> I I", "immune": "I S -> I R"}
    process = nc.Process(["S", "I", "R"], rules, probabilities=dict.fromkeys(rules, 0.1))
    fit = nc.fit_observations(
        nc.Model(process, nx.DiGraph([(0, 1)]), {0: "I"}), counts([3], [2]), method="exact"
    )
    assert fit.model.process.values == pytest.approx({"ill": 1, "immune": 0}, abs=0.03)
    assert fit.summary.loc["ill", "low"] == pytest.approx(1 - 0.95 ** (1 / 3), 0.01)
    assert fit.summary.loc["ill", "high"] == 1


@pytest.mark.parametrize("name", ["probabilities, a study", "rates, a study with stages"])
def test_a_study_reaches_the_greatest_evidence(name):
    model, seen = STUDIES[name].model(), counts([1, 4, 6], [2, 1, 1], "b")
    fit = nc.fit_observations(model, seen, noise=stats.poisson, method="exact", free="age")
    for value in (0.1, 0.3, 0.49, fit.model.process.values["age"]):
        other = model.with_values({"age": value})
        result = nc.condition(other, [0], observed=seen, noise=stats.poisson, method="exact")
        assert result["log_evidence"] < fit.log_likelihood + 1e-6
    assert result["log_evidence"] == pytest.approx(fit.log_likelihood)


def test_a_likelihood_that_is_all_noise_gives_no_number(monkeypatch):
    monkeypatch.setattr(surface, "MOST_ROUNDS", 8)
    seen, options = counts([1, 2, 3, 4], [55, 10, 9, 9]), {"realisations": 20, "seed": 1}
    with pytest.warns(UserWarning, match="converge"), pytest.warns(match="too noisy: raise real"):
        fit = nc.fit_observations(
            decay(60), seen, noise=stats.norm, method="simulation", free="recovery", **options
        )
    assert not fit.converged and fit.summary["estimate"].isna().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"free": ["recover"]}, "Did you mean 'recovery'"),
        ({"noise_parameters": {"seen": (0.5, 0, 1)}}, "Unknown argument of the noise 'seen'"),
        ({"noise": thinned}, "fit it with noise_parameters="),
        ({"noise": thinned, "noise_parameters": ["seen"]}, "maps each name"),
        ({"noise": thinned, "noise_parameters": {"seen": 0.5}}, "'seen' has 0.5"),
        ({"noise": thinned, "noise_parameters": {"seen": (2, 0, 1)}}, "between the limits"),
        ({"observed": counts([1, 2] * 2, [2, 1, 1, 2]).assign(outbreak=list("aabb"))}, "row 3"),
        ({"method": "pair"}, "Unknown method"),
        ({"method": "simulation"}, "realisations"),
        ({"observed": counts([0], [4])}, "nothing to fit"),
        ({"observed": counts([1, 2], [1, 2])}, "row 1"),
        (
            {
                "observed": counts([1, 2], [1, 2]),
                "method": "simulation",
                "realisations": 99,
                "seed": 1,
            },
            "row 1",
        ),
    ],
)
def test_bad_input(arguments, message):
    usual = {"model": decay(4), "observed": counts([1], [2]), "method": "exact"}
    with pytest.raises((ValueError, TypeError), match=message):
        nc.fit_observations(**{**usual, **arguments})
