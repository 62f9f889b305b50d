"""fit_events against a likelihood written in plain loops, closed forms and repeated trials."""

import dataclasses
import math
from collections import Counter
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import netcaliber as nc
from brute_force import CASES, STUDIES, Case, random_case
from netcaliber.fitting import likelihood, replay

SITE = ["source", "target", "third"]
CAUSE = ["interaction", *SITE]
SHORT = ["time", "node", "after", "source"]


def with_values(case, values):
    rules = {name: (case.rules[name][0], v) for name, v in zip(case.rules, values, strict=True)}
    return dataclasses.replace(case, rules=rules)


def brute_likelihood(case, log, until, realisations):
    """Give ln L as a function of the values, from every site at every step."""
    activity, discrete = case.options.get("activity"), case.kind != "rates"
    settings, starts = dict(case.options.get("interventions", [])), case.changes

    @cache
    def drawn(state, epoch):
        sites = case.sites(case.graph_at(epoch))
        sites = [(s, w * (activity.get(state[s[0]], 0) if activity else 1)) for s, w in sites]
        total = (sum(w for _, w in sites) or 1) if discrete else 1
        return [(site, tuple(state[node] for node in site), w / total) for site, w in sites]

    waits, jumps = Counter(), Counter()
    for run in range(realisations):
        rows = log[log["realisation"] == run].to_dict("records")
        state = [case.states[0]] * len(case.timeline[0][1])
        if not isinstance(case.initial, dict):
            state = [x if isinstance(x, str) else case.states[np.argmax(x)] for x in case.initial]
        times = sorted({0, until, *(t for t in starts if t < until), *(r["time"] for r in rows)})
        times = range(until + 1) if discrete else times
        for earlier, time in zip([0, *times], times, strict=False):
            old, epoch = tuple(state), max(start for start in starts if start <= earlier)
            setting = settings.get(time, {})
            now = [row for row in rows if row["time"] == time and row["node"] not in setting]
            for node, after in [*((row["node"], row["after"]) for row in now), *setting.items()]:
                state[node] = after
            if time and not discrete:
                waits[old, epoch] += time - earlier
            if time and (now or discrete):
                first = now[0] if now else {}
                site = tuple(int(first[c]) for c in SITE if pd.notna(first.get(c)))
                seen = tuple((node, new) for node, new in enumerate(state) if node not in setting)
                jumps[old, epoch, seen, first.get("interaction"), site] += 1

    def evaluate(values):
        firings = cache(with_values(case, values).firings)

        @cache
        def moves(old, epoch):
            return [
                (name, site, dict(zip(site, after, strict=True)), weight * value)
                for site, before, weight in drawn(old, epoch)
                for name, after, value in firings(before, site, case.graph_at(epoch), epoch)
            ]

        total = -sum(span * sum(move[3] for move in moves(*key)) for key, span in waits.items())
        for (old, epoch, seen, named, at), count in jumps.items():
            rest = (None, (), {}, 1 - sum(move[3] for move in moves(old, epoch)))
            total += count * math.log(
                sum(
                    chance
                    for name, site, changed, chance in [*moves(old, epoch), rest]
                    if named in (None, name)
                    and at in ((), site)
                    and all(changed.get(node, old[node]) == new for node, new in seen)
                )
            )
        return total

    return evaluate


def values_of(fit):
    return np.array(list(fit.model.process.values.values()))


def check_maximum(case, log, until, realisations):
    fit = nc.fit_events(case.model(), log, until=until)
    brute, best = brute_likelihood(case, log, until, realisations), values_of(fit)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(brute(best), abs=1e-4)
    for nudge in [*np.eye(len(best)), *-np.eye(len(best))]:
        moved = np.maximum(best + 1e-3 * nudge * np.maximum(best, 0.1), 0)
        try:
            fit.model.with_values(dict(zip(case.rules, moved, strict=True)))
        except ValueError:  # probabilities over 1
            continue
        assert brute(moved) <= brute(best) + 1e-6
    return fit


@pytest.mark.parametrize("dropped", [[], SITE, ["interaction"], CAUSE], ids=str)
@pytest.mark.parametrize("name", CASES)
def test_the_estimate_is_the_maximum_of_the_likelihood(name, dropped):
    case = CASES[name]
    log = nc.events(case.model(), 8, realisations=25, seed=1).drop(columns=dropped)
    check_maximum(case, log, 8, 25)


@pytest.mark.parametrize("dropped", [[], CAUSE], ids=str)
@pytest.mark.parametrize("name", [name for name in STUDIES if not STUDIES[name].shapes])
def test_so_it_is_with_factors_interventions_and_random_starts(name, dropped):
    case = STUDIES[name]
    log = nc.events(case.model(), 6, realisations=15, seed=1).drop(columns=dropped)
    check_maximum(case, log, 6, 15)


@pytest.mark.parametrize("name", ["rates, a study", "weights, a study"])
def test_a_log_may_leave_out_interventions_and_nodes_that_start_in_the_first_state(name):
    model = STUDIES[name].model()
    log = nc.events(model, 6, realisations=30, seed=2)
    needed = log["interaction"].notna() | (log["before"].isna() & (log["after"] != "a"))
    assert (log.loc[~needed, "time"] > 0).any()
    whole, short = (nc.fit_events(model, each, until=6) for each in (log, log[needed]))
    pd.testing.assert_frame_equal(whole.summary, short.summary)
    with pytest.raises(ValueError, match="starts at random with the counts"):
        nc.fit_events(model, log[log["time"] > 0], until=6, realisations=30)


def test_layers_that_share_a_transition_are_told_apart_by_their_exposure():
    rules = {"home": "I S -> I I", "work": "I S -> I I"}
    process = nc.Process(["S", "I"], rules, rates=dict.fromkeys(rules, 1))
    factors = {
        "home": nc.Factor(link=nx.Graph([(0, 1)])),
        "work": nc.Factor(link=nx.Graph([(0, 2)]), time=[(0, 1), (1, 0), (3, 2)]),
    }
    model = nc.Model(process, nx.star_graph(2), {0: "I"}, factors=factors)
    fit = nc.fit_events(model, frame((2, 1, "S", "I"), (5, 2, "S", "I")), until=9)
    assert fit.model.process.values == pytest.approx({"home": 1 / 2, "work": 1 / (1 + 2 * 2)})
    with pytest.raises(ValueError, match="row 0: Impossible.*factor of 0"):
        nc.fit_events(model, frame((2, 2, "S", "I")), until=9)


def test_a_factor_bounds_a_probability():
    process = nc.Process(["S", "I"], {"tell": "I S -> I I"}, probabilities={"tell": 0.1})
    log = frame(*[(1, 1, "S", "I")] * 30).assign(realisation=range(30))
    for factor, most in [(4, 0.25), (0.5, 1)]:
        factors = {"tell": nc.Factor(target=[1, factor])}
        model = nc.Model(process, nx.DiGraph([(0, 1)]), {0: "I"}, factors=factors)
        row = nc.fit_events(model, log, until=4).summary.loc["tell"]
        assert row[["estimate", "high"]].tolist() == pytest.approx([most, most], rel=1e-4)
        assert np.isnan(row["error"])


def test_hidden_stages_are_refused():
    with pytest.raises(ValueError, match="shapes=.*fit_observations"):
        nc.fit_events(STUDIES["rates, stages"].model(), frame(), until=1)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(["weights", "probabilities", "rates"]))
def test_scant_logs_of_random_tables_reach_the_maximum_and_bracket_it(seed, kind):
    case = random_case(seed, kind, states=2)
    log = nc.events(case.model(), 6, realisations=3, seed=seed).drop(columns=CAUSE)
    summary = check_maximum(case, log, 6, 3).summary
    assert (summary["low"] <= summary["high"]).all()
    known = summary.dropna(subset="estimate")
    assert known["estimate"].between(known["low"], known["high"] + 1e-9).all()
    assert (summary["error"].notna() | (summary["note"] != "")).all()


@pytest.mark.parametrize("name", ["self-loops", "probabilities", "rates", "weights, a study"])
def test_errors_are_the_curvature_of_the_likelihood(name):
    case = (CASES | STUDIES)[name]
    log = nc.events(case.model(), 12, realisations=150, seed=2).drop(columns=CAUSE)
    fit, brute = nc.fit_events(case.model(), log, until=12), brute_likelihood(case, log, 12, 150)
    best, steps = values_of(fit), np.diag(0.01 * fit.summary["error"])
    curvature = [
        [sum(s * t * brute(best + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(-np.array(curvature) / 4))) * np.diag(steps)
    np.testing.assert_allclose(fit.summary["error"], errors, rtol=1e-3)
    assert fit.aic == pytest.approx(2 * len(best) - 2 * brute(best))


@pytest.mark.parametrize("kind", ["weights", "probabilities", "rates"])
def test_few_events_get_the_interval_of_the_profile_likelihood(kind):
    rules = {"copy": ("b a -> b b", 0.3), "clear": ("b a -> a a", 0.2), "new": ("a a -> a b", 0.1)}
    case = Case(["a", "b"], rules, kind, nx.cycle_graph(4), list("baba"))
    until = 4 if kind == "rates" else 30
    log = nc.events(case.model(), until, realisations=3, seed=3)
    fit = nc.fit_events(case.model(), log, until=until)
    brute = brute_likelihood(case, log, until, 3)
    assert 0 < fit.summary.loc["clear", "observed"] < 25
    for end in fit.summary.loc["clear", ["low", "high"]]:
        most = [1 - end - 1e-9, 0.999] if kind == "probabilities" else [50, 50]
        profile = optimize.minimize(
            lambda x, end=end: -brute([x[0], end, x[1]]),
            [0.1, 0.1],
            bounds=[(1e-9, m) for m in most],
        )
        assert fit.log_likelihood + profile.fun == pytest.approx(1.9207, abs=0.02)


@pytest.mark.parametrize("name", ["all, with groups", "all, by two links", "rates, all"])
def test_expected_counts_equal_observed_counts(name):
    model = CASES[name].model()
    log = nc.events(model, 8, realisations=300, seed=4)
    counted = log[log["time"] > 0].drop_duplicates(["realisation", "time"])["interaction"]
    summary = nc.fit_events(model, log, until=8).summary
    for column in ("observed", "expected"):
        np.testing.assert_allclose(
            summary[column], counted.value_counts()[summary.index], atol=1e-3
        )
    shared = nc.fit_events(model, log.drop(columns=CAUSE), until=8).summary
    np.testing.assert_allclose(shared["expected"], shared["observed"], atol=1e-3)
    assert shared["observed"].sum() == pytest.approx(len(counted))


@pytest.mark.parametrize(
    ("process", "until"),
    [(nc.processes.competition(b=0.4, d=0.7, m=0.3, r=0.6, c=0.5), 1500), (nc.processes.sis(), 8)],
)
def test_intervals_cover_the_truth_in_95_of_100_data_sets(process, until):
    model = nc.Model(process, nx.wheel_graph(7), [process.states[n % 2] for n in range(7)])
    truth = pd.Series(process.values)
    logs = nc.events(model, until, realisations=200, seed=5).drop(columns=CAUSE)
    fits = [
        nc.fit_events(model, log, until=until, realisations=1).summary
        for _, log in logs.groupby("realisation")
    ]
    assert len(fits) == 200
    least, most = stats.binom.interval(0.999, 200, 0.95)

    def covered(values):
        return sum((fit["low"] <= values) & (values <= fit["high"]) for fit in fits)

    assert covered(truth).between(least, most).all()
    assert (covered(1.5 * truth) < least).all()


def test_a_link_of_any_weight_counts_as_long_as_it_is_open():
    graph = nx.Graph([(0, 1, {"w": 0.1}), (0, 2, {"w": 0.7}), (0, 3, {"w": 1e-30})])
    model = nc.Model(nc.processes.sir(), graph, {0: "I"}, weight="w")
    log = frame((1, 1, "S", "I"), (2, 2, "S", "I"), (3, 3, "S", "I"))
    fit = nc.fit_events(model, log, until=1e30)  # round-off left in a column would swamp the rest
    rate = 3 / (0.1 * 1 + 0.7 * 2)
    assert fit.summary.loc["infection", "estimate"] == pytest.approx(rate)
    assert fit.log_likelihood == pytest.approx(math.log(rate**3 * 0.07e-30) - 3, abs=1e-4)


def test_the_models_own_values_play_no_part():
    model = CASES["self-loops"].model()
    log = nc.events(model, 10, realisations=200, seed=1)
    blank = model.with_values(dict.fromkeys(model.process.values, 0))
    fits = [nc.fit_events(each, log, until=10).summary for each in (model, blank)]
    pd.testing.assert_frame_equal(*fits)


# What the data cannot tell


def frame(*rows, columns=("time", "node", "before", "after")):
    return pd.DataFrame(list(rows), columns=list(columns))


def chain(process=None):
    return nc.Model(process or nc.processes.sir(), nx.path_graph(3), {0: "I"})


def test_never_seen_gives_the_rule_of_three_and_never_possible_nothing():
    model = chain(nc.processes.seir(onset=7))
    fit = nc.fit_events(model, frame((2, 0, "I", "R")), until=10)
    infection, onset, recovery = (row for _, row in fit.summary.iterrows())
    assert infection["estimate"] == 0 and np.isnan(infection["error"])
    assert infection["high"] == pytest.approx(math.log(20) / 2, rel=0.01)
    assert "never seen" in infection["note"] and "never possible" in onset["note"]
    assert np.isnan(onset["estimate"]) and onset["high"] == math.inf
    assert recovery["estimate"] == pytest.approx(0.5) and not recovery["note"]
    assert fit.model.process.values == pytest.approx({"infection": 0, "onset": 7, "recovery": 0.5})
    assert "onset: never possible" in repr(fit) and "never possible" in fit._repr_html_()


def test_an_empty_log_gives_bounds():
    fit = nc.fit_events(chain(), frame(), until=2, realisations=5)
    np.testing.assert_allclose(fit.summary["high"], math.log(20) / 10, rtol=0.01)


@pytest.mark.parametrize("kind", ["weights", "probabilities", "rates"])
def test_push_and_pull_trade_off_unless_the_log_names_the_site(kind):
    rules = {"push": "I S -> I I", "pull": "S I -> I I", "cure": "I I -> I S"}
    process = nc.Process(["S", "I"], rules, **{kind: {"push": 0.1, "pull": 0.3, "cure": 0.3}})
    model = chain(process)
    log = nc.events(model, 300, realisations=10, seed=1)
    assert not nc.fit_events(model, log, until=300).summary["note"].any()
    fit = nc.fit_events(model, log.drop(columns=CAUSE), until=300)
    push, cure = fit.summary.loc["push"], fit.summary.loc["cure"]
    assert "trades off with 'pull'" in push["note"] and push[["estimate", "error"]].isna().all()
    assert push["low"] == 0 and 0.3 < push["high"] < 1
    assert abs(cure["estimate"] - 0.3) < 4 * cure["error"] and fit.parameters == 2


@pytest.mark.parametrize(("kind", "estimate"), [("weights", math.inf), ("probabilities", 1)])
def test_a_rule_that_always_fires_has_a_lower_bound(kind, estimate):
    process = nc.Process(["S", "I"], {"tell": "I S -> I I"}, **{kind: {"tell": 0.5}})
    model = nc.Model(process, nx.DiGraph([(0, 1)]), {0: "I"})
    log = frame(*[(1, 1, "S", "I")] * 30).assign(realisation=range(30))
    row = nc.fit_events(model, log, until=4).summary.loc["tell"]
    least = 0.05 ** (1 / 30)
    assert row["estimate"] == pytest.approx(estimate) and np.isnan(row["error"])
    assert row["low"] == pytest.approx(least / (1 - least * (kind == "weights")), rel=0.01)
    assert "whenever drawn" in row["note"]


def test_no_convergence_gives_no_number(monkeypatch):
    monkeypatch.setattr(likelihood, "MOST_STEPS", 0)
    with pytest.warns(UserWarning, match="did not converge"):
        fit = nc.fit_events(chain(), frame((2, 0, "I", "R")), until=3)
    assert not fit.converged and fit.summary["estimate"].isna().all()


def test_aic_prefers_the_true_table():
    model = nc.Model(nc.processes.sis(0.6, 1), nx.karate_club_graph(), {0: "I", 33: "I"})
    rival = nc.Process(["S", "I"], {"in": "S -> I", "out": "I -> S"}, rates={"in": 1, "out": 1})
    log = nc.events(model, 10, realisations=5, seed=1).drop(columns=CAUSE)
    other = nc.Model(rival, nx.karate_club_graph(), {0: "I", 33: "I"})
    assert nc.fit_events(model, log, until=10).aic < nc.fit_events(other, log, until=10).aic - 10


# Realisations without a change


def test_quiet_realisations_count(tmp_path):
    model = chain(nc.processes.sir(0, 0.1))
    log = nc.events(model, 2, realisations=200, seed=1)
    rate = len(log) / (log["time"].sum() + 2 * (200 - len(log)))
    log.to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(ValueError, match="realisations="):
        nc.fit_events(model, tmp_path / "log.csv", until=2)
    for fit in (
        nc.fit_events(model, log, until=2),
        nc.fit_events(model, tmp_path / "log.csv", until=2, realisations=200),
    ):
        assert fit.summary.loc["recovery", "estimate"] == pytest.approx(rate)


def test_a_part_of_a_log_is_not_taken_for_the_whole():
    log = nc.events(chain(), 50, realisations=20, seed=1)
    with pytest.warns(UserWarning, match="Only the 5 that it shows"):
        fit = nc.fit_events(chain(), log[log["realisation"] < 5], until=50)
    assert "Realisations: 5," in fit.assumptions


# Users' tables


@pytest.mark.parametrize(
    "labels",
    [
        [0, 1, 2],
        ["007", "08", "9"],
        ["Zoë", "a b", "c,d"],
        [(0, 0), (0, 1), (1, 1)],
        [0.5, 1.0, "x"],
    ],
    ids=str,
)
def test_labels_survive_a_file(labels, tmp_path):
    model = nc.Model(nc.processes.sis(2, 1), nx.path_graph(labels), {labels[0]: "I"})
    log = nc.events(model, 20, realisations=20, seed=1)
    expected = nc.fit_events(model, log, until=20).summary
    log.to_csv(plain := tmp_path / "plain.csv")
    log.rename(columns=str.title).to_csv(
        excel := tmp_path / "excel.csv", sep=";", decimal=",", encoding="utf-16", na_rep="NA"
    )
    shuffled = pd.read_csv(plain).sample(frac=1, random_state=1).set_index("time")
    for each in (plain, str(excel), pd.read_csv(plain), pd.read_csv(plain, dtype=str), shuffled):
        pd.testing.assert_frame_equal(nc.fit_events(model, each, until=20).summary, expected)


def test_a_source_column_alone_names_who_infected_whom():
    log = frame((1, 1, "I", 0), (2, 2, "I", 1), (3, 0, "R", None), columns=SHORT)
    assert nc.fit_events(chain(), log, until=4).summary.loc["infection", "observed"] == 2
    with pytest.raises(ValueError, match="row 1: Impossible"):
        nc.fit_events(chain(), log.assign(source=[0, 0, None]), until=4)


def test_a_row_with_only_a_date_sets_the_start():
    log = frame(("2024-03-01", None, None, None), ("2024-03-05", 0, "I", "R"))
    with pytest.warns(UserWarning, match="count in days from 2024-03-01"):
        assert nc.fit_events(chain(), log, until=9).model.process.values[
            "recovery"
        ] == pytest.approx(0.25)


def test_rounded_times_are_taken_in_the_order_listed():
    log = frame((1, 1, "S", "I"), (2, 2, "S", "I"), (2, 0, "I", "R"))
    with pytest.warns(UserWarning, match="seem rounded"):
        fit = nc.fit_events(chain(), log, until=2)
    np.testing.assert_allclose(fit.summary["estimate"], [1, 1 / 3], rtol=1e-5)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(1, 2, "S", "I"), (2, 1, "R", "S")], "row 0: Impossible.*node 2 from 'S' to 'I'"),
        ([(1, 1, "S", "I"), (2, 1, "S", "I")], "row 1: Impossible.*state 'I', not 'S'"),
        ([(2, 0, "R", "S"), (1, 0, "I", "R")], "row 0: Impossible.*no rule"),
        ([(1, 0, None, "I")], "row 0: Impossible.*'I' already"),
        ([(1, 1, "S", "I"), (2, 9, "S", "I"), (3, 1, "X", "I")], "row 1: Unknown node 9"),
        ([(1, 1, "S", "i")], "Did you mean 'I'"),
        ([(1, None, "S", "I")], "'node' is empty"),
        ([(-1, 1, "S", "I")], "row 0: The time is -1"),
        ([(None, 1, "S", "I")], "row 0: The time is nan"),
        ([("soon", 1, "S", "I")], "row 0: 'soon'.*not a number"),
        ([(pd.Timestamp(0), 1, "S", "I")], "dates"),
        ([(6, 1, "S", "I")], "after until=5"),
        ([(0, 1, "S", "I")], "Nothing can change at time 0"),
        ([(0, 1, None, "I")], "cannot start in 'I'"),
        ([(0, 0, None, "I")] * 2, "row 1.*second initial state"),
    ],
)
def test_a_wrong_row_is_named(rows, message):
    with pytest.raises(ValueError, match=message):
        nc.fit_events(chain(), frame(*rows), until=5)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(1, 1, "S", "I"), (1, 2, "S", "I")], "row 0: Impossible.*one event"),
        ([(1, 1, "S", "I")] * 2, "row 1: Impossible.*same node"),
        ([(1.5, 1, "S", "I")], "whole steps"),
        ([(3, 1, "S", "I")], "row 0: Impossible"),  # the link has gone
    ],
)
def test_a_wrong_step_is_named(rows, message):
    process = nc.Process(["S", "I"], {"tell": "I S -> I I"}, weights={"tell": 1})
    model = nc.Model(process, [(0, nx.complete_graph(3)), (2, nx.empty_graph(3))], {0: "I"})
    with pytest.raises(ValueError, match=message):
        nc.fit_events(model, frame(*rows), until=5)


def test_a_file_is_refused_by_line(tmp_path):
    (tmp_path / "log.csv").write_text("time,node,after,interaction\n\n1,1,I,recovery\n")
    with pytest.raises(ValueError, match="log.csv, line 3: Impossible.*no rule of 'recovery'"):
        nc.fit_events(chain(), tmp_path / "log.csv", until=5)


def test_an_uncertain_start_must_be_in_the_log():
    model = CASES["uncertain start"].model()
    log = nc.events(model, 5, realisations=3, seed=1)
    with pytest.raises(ValueError, match="initial state of node 0"):
        nc.fit_events(model, log[(log["time"] > 0) | (log["node"] > 0)], until=5)
    with pytest.raises(ValueError, match="initial state of node 0"):
        nc.fit_events(model, log, until=5, realisations=4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"until": 0}, "until must"),
        ({"until": math.inf}, "until must"),
        ({"until": "5"}, "until must"),
        ({"realisations": 0}, "realisations must"),
        ({"realisations": 1.5}, "realisations must"),
        ({"log": [1]}, "DataFrame or the path"),
        ({"log": pd.DataFrame({"t": [1]})}, "no column 'time'"),
        ({"model": nc.processes.sir()}, "must be a Model"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nc.fit_events(**{"model": chain(), "log": frame(), "until": 5, **arguments})


def test_a_likelihood_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(replay, "MOST_TERMS", 30)
    model = CASES["plain"].model()
    with pytest.raises(MemoryError, match="more than 30 terms"):
        nc.fit_events(model, nc.events(model, 20, realisations=50, seed=1), until=20)


def test_named_realisations_that_hide_silent_ones_draw_a_warning(tmp_path):
    model = nc.Model(nc.processes.sir(0.05, 0.2), nx.path_graph(4), {0: "I"})
    log = nc.events(model, 1, realisations=1000, seed=1)
    log.assign(realisation="farm" + log["realisation"].astype(str)).to_csv(tmp_path / "log.csv")
    with pytest.warns(UserWarning, match="others probably never did.*realisations="):
        nc.fit_events(model, tmp_path / "log.csv", until=1)
    told = nc.fit_events(model, tmp_path / "log.csv", until=1, realisations=1000).summary
    assert (abs(told["estimate"] - [0.05, 0.2]) < 4 * told["error"]).all()
