"""`condition(method="exact")`, against dense matrices, enumerated paths and closed forms."""

import math
import re
import tracemalloc
from functools import cache
from itertools import product
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import expm

import netcaliber as nc
from brute_force import CASES, STUDIES, neighbour_case, random_case
from netcaliber.caliber import exact, messages
from netcaliber.caliber.given import Given, ImpossibleError
from netcaliber.readers.facts import read_facts
from netcaliber.results.request import make_request
from netcaliber.solvers.exact import step

# With three states, and so with the states and nodes that the facts below name.
NEIGHBOURS = {f"neighbours {seed}": neighbour_case(seed) for seed in range(2, 14)}
ALL = CASES | STUDIES | {name: case for name, case in NEIGHBOURS.items() if "c" in case.states}
PATH = nx.path_graph(4)
SIR = nc.Model(nc.processes.sir(1, 0.5), PATH, {0: "I"})


def table(*rows):
    """Each row is (time, value, state), may add a node, or comes from `fired`."""
    columns = ["time", "value", "state", "node", "interaction"]
    return pd.DataFrame([dict(zip(columns, row, strict=False)) for row in rows], dtype=object)


def fired(time, value, name):
    return time, value, None, None, name


def condition(model, times, **arguments):
    return nc.condition(model, times, method="exact", **arguments)


def dense(case, times, weights, counted=None):
    """Smooth with full matrices. `weights` is {time: factors}; `counted` is (name, until, λ).

    Give log Z, the distributions, and the mean count, which is a derivative by a complex step.
    """
    name, until, multiplier = counted or (None, 0, 0)
    knots = sorted({0, until, *times, *weights, *case.changes})
    generator = cache(
        lambda begins, *tilt: case.generator(case.graph_at(begins), begins, dict(tilt))
    )
    matrices, size = [], len(case.configurations)
    for start, end in zip([0, *knots], knots, strict=False):
        begins = max(time for time in case.changes if time <= start)
        matrix = (
            generator(begins, (name, multiplier - 1e-30j)) if start < until else generator(begins)
        )
        if case.kind == "rates":
            matrix = expm(matrix * (end - start))
        else:
            matrix = np.linalg.matrix_power(np.eye(size) + matrix, end - start)
        matrices.append(weights.get(end, np.ones(size))[:, None] * case.intervention(end) @ matrix)
    forward, backward = [case.start()], [np.ones(size)]
    for ahead, behind in zip(matrices, matrices[::-1], strict=True):
        forward.append(ahead @ forward[-1])
        backward.insert(0, backward[0] @ behind)
    total = forward[-1].sum()
    both = {
        t: (a * b / total).real for t, a, b in zip(knots, forward[1:], backward[1:], strict=True)
    }
    return np.log(total.real), np.array([both[t] for t in times]), 1e30 * total.imag / total.real


def forward_evidence(model, facts):
    """Give the log evidence as a fit takes it, without the backward pass."""
    given = Given(facts, read_facts(model, None, "averages"), np.zeros(0))
    passes = exact.Passes(model, make_request(model, [0]), given)
    return passes.attempt(passes.log_total)


def test_the_first_case_has_its_known_chances():
    model = nc.Model(SIR.process, PATH, nc.RandomStart({"I": 1}))
    tests = pd.DataFrame({"time": [1, 2], "node": [3, 2], "state": ["S", "R"]})
    result = condition(model, [0], observed=tests)
    assert_allclose(result["probability"][0, :, 1], [0.163887, 0.320988, 0.515125, 0], atol=6e-7)
    assert result["log_evidence"] == pytest.approx(-1.782096, abs=6e-7)


def test_two_averages_have_their_known_multipliers(tmp_path):
    result = condition(SIR, [1, 2], averages=table(fired(2, 2.5, "infection"), (1, 0.2, "R")))
    assert_allclose(result["multiplier"], [-1.18873, 0.91682], atol=6e-6)
    assert result["relative_entropy"] == pytest.approx(0.851506, abs=6e-7)
    assert_allclose(result["probability"][1, :, 1], [0.54933, 0.60858, 0.61375, 0.47821], atol=6e-6)
    result.to_netcdf(tmp_path / "result.nc")
    assert xr.load_dataset(tmp_path / "result.nc").equals(result)


@pytest.mark.parametrize("name", [name for name in ALL if "stiff" not in name])
def test_reports_agree_with_dense_matrices(name):
    case = ALL[name]
    times = [0, 1, 3, 4] if case.kind != "rates" else [0, 0.5, 3, 4.5]
    observed = table((2, 1, "b"), (5, 0, "c", 1), (3, 2, "a"), (2, 0, "c", 2))
    onehot, chance = case.onehot, stats.poisson.pmf
    weights = {
        2: chance(1, onehot[:, :, 1].sum(axis=1) + 0.1) * (1 - onehot[:, 2, 2]),
        3: chance(2, onehot[:, :, 0].sum(axis=1) + 0.1),
        5: 1 - onehot[:, 1, 2],
    }
    log_total, expected, _ = dense(case, times, weights)
    noise = {"state": lambda true: stats.poisson(true + 0.1)}
    result = condition(case.model(), times, observed=observed, noise=noise, record=["pair"])
    assert result["log_evidence"] == pytest.approx(log_total, abs=1e-11)
    assert_allclose(
        result["pair"], np.einsum("tc,cis,cjr->tisjr", expected, onehot, onehot), atol=1e-12
    )
    facts = read_facts(case.model(), observed, "observed", noise)
    assert forward_evidence(case.model(), facts) == pytest.approx(log_total, abs=1e-11)


@pytest.mark.parametrize(
    ("name", "interaction"),
    [
        ("weights, a study with groups", "spread"),
        ("weights, a study with activity", "eat"),
        ("probabilities, a study", "age"),
        ("rates, shared", "again"),
        ("rates, a study with stages", "age"),
        *((name, "x1") for name in list(ALL)[-3:]),
    ],
)
def test_averages_agree_with_dense_matrices(name, interaction, monkeypatch):
    monkeypatch.setattr(step, "MOST_DENSE", 0)  # as for a large model
    monkeypatch.setattr(step, "MOST_SPARSE", 0)
    # Choose the multipliers, find the averages that they give, and ask for the multipliers back.
    case, onehot = ALL[name], ALL[name].onehot
    population, seen = onehot[:, :, 1].sum(axis=1), 1 - onehot[:, 1, 2]
    weights = {1: np.exp(0.4 * onehot[:, 0, 1]), 4: np.exp(-0.7 * population), 5: seen}
    log_total, expected, count = dense(case, [1, 4], weights, (interaction, 3, -0.9))
    stated = [count, expected[0] @ onehot[:, 0, 1], expected[1] @ population]
    averages = table(fired(3, count, interaction), (1, stated[1], "b", 0), (4, stated[2], "b"))
    result = condition(case.model(), [1, 4], averages=averages, observed=table((5, 0, "c", 1)))
    assert_allclose(result["probability"], np.tensordot(expected, onehot, 1), atol=1e-8)
    assert_allclose(result["multiplier"], [-0.9, -0.4, 0.7], atol=1e-7)
    entropy = -log_total - np.dot([-0.9, -0.4, 0.7], stated)
    assert result["relative_entropy"] == pytest.approx(entropy, abs=1e-8)
    assert result["log_evidence"] == pytest.approx(dense(case, [0], {5: seen})[0], abs=1e-11)


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.sampled_from(["weights", "probabilities"]))
def test_it_agrees_with_an_enumeration_of_paths(seed, kind):
    case = random_case(seed, kind, nodes=2, states=3)
    case.initial = np.random.default_rng(seed).dirichlet([3, 3, 3], 2)
    step, counts = np.eye(9) + case.generator(case.network), case.onehot.sum(axis=1)
    paths = np.array(list(product(range(9), repeat=4)))
    prior = case.start()[paths[:, 0]] * step[paths[:, 1:], paths[:, :-1]].prod(axis=1)
    weight = prior * (counts[paths[:, 3], 0] == 1) * np.exp(-0.8 * counts[paths[:, 1], 1])
    chance = weight / weight.sum()
    averages = table((1, chance @ counts[paths[:, 1], 1], "b"))
    result = condition(case.model(), 3, observed=table((3, 1, "a")), averages=averages)
    assert_allclose(result["probability"], np.tensordot(chance, case.onehot[paths], 1), atol=1e-8)
    entropy = stats.entropy(chance, prior)
    assert result["relative_entropy"] == pytest.approx(entropy, abs=1e-8)


def test_a_fact_that_says_nothing_leaves_the_solution_as_it_is():
    model, record = STUDIES["rates, a study with stages"].model(), ["census", "links", "pair"]
    result = condition(model, 4, observed=table((2, 1, "b", 0)), record=record, nodes=[3, 1])
    assert result["log_evidence"] == pytest.approx(0, abs=1e-12)  # that node is set then
    solved = nc.solve(model, 4, method="exact", record=record, nodes=[3, 1])
    xr.testing.assert_allclose(result.drop_vars("log_evidence"), solved, atol=1e-12)


def decay(kind, value, nodes=3):
    process = nc.Process(["a", "b"], {"end": "a -> b"}, **{kind: {"end": value}})
    return nc.Model(process, np.eye(nodes), {})


@pytest.mark.parametrize("time", [10, 100, 2000])
def test_one_very_rare_report_does_not_underflow(time):
    survives = table((time, 1, "a", 0))
    result = condition(decay("rates", 1), [1, time / 2], observed=survives)
    assert result["log_evidence"] == pytest.approx(-time, rel=1e-12)
    assert_allclose(result["probability"][0, :, 0], [1, np.exp(-1), np.exp(-1)], rtol=1e-10)
    result = condition(decay("probabilities", 0.9), [1], observed=survives)
    assert result["log_evidence"] == pytest.approx(time * math.log(0.7), rel=1e-12)
    assert_allclose(result["probability"][0, :, 0], [1, 4 / 7, 4 / 7], rtol=1e-10)


@pytest.mark.parametrize("time", [1e-2, 1e-8, 1e-22])
def test_many_changes_in_a_short_time_are_not_cut_off(time):
    result = condition(decay("rates", 1, 10), [time / 2], observed=table((time, 10, "b")))
    assert result["log_evidence"] == pytest.approx(10 * math.log(-math.expm1(-time)), rel=1e-12)
    assert_allclose(result["probability"][0, :, 1], 1 / (1 + math.exp(-time / 2)), rtol=1e-10)


def test_many_reports_do_not_underflow():
    rules = {"flip": ["a -> b", "b -> a"]}
    model = nc.Model(nc.Process(["a", "b"], rules, rates={"flip": 0.01}), np.eye(1), {})
    observed = table(*((time, time % 2, "b", 0) for time in range(1, 301)))
    expected = 300 * math.log(-math.expm1(-0.02) / 2)
    assert expected < math.log(1e-300) * 2
    assert condition(model, [0], observed=observed)["log_evidence"] == pytest.approx(expected)


def test_reports_that_first_speak_against_a_state_and_then_for_it():
    model = nc.Model(decay("rates", 0).process, np.eye(1), [[0.5, 0.5]])
    observed = table(*((time, 1 * (time > 20), "b", 0) for time in range(1, 46)))
    noise = lambda true: stats.norm(true, 0.1)  # noqa: E731
    expected = math.log(0.5) + noise(1).logpdf(observed["value"].astype(float)).sum()
    result = condition(model, [0], observed=observed, noise=noise)
    assert result["probability"][0, 0, 1] == 1
    assert result["log_evidence"] == pytest.approx(expected)
    facts = read_facts(model, observed, "observed", noise)
    assert forward_evidence(model, facts) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["weights, a study with activity", "rates, a study"])
def test_logarithms_and_checkpoints_change_nothing(name, monkeypatch):
    facts = {"observed": table((6, 1, "b")), "averages": table(fired(4, 0.3, "spread"))}
    expected = condition(ALL[name].model(), 9, **facts)
    monkeypatch.setattr(exact, "_COMFORTABLE", 0)
    assert condition(ALL[name].model(), 9, **facts).equals(expected)
    monkeypatch.setattr(exact, "Scaled", lambda _: messages.Logarithmic())
    monkeypatch.setattr(messages, "_BAND", 5)
    xr.testing.assert_allclose(condition(ALL[name].model(), 9, **facts), expected, atol=1e-8)


def test_memory_stays_within_a_tight_limit():
    model, observed = random_case(3, nodes=15, states=2).model(), table((100, 7, "a"))
    expected, limit = condition(model, 100, observed=observed), 1.2e7  # 100 vectors take 2.6e7
    tracemalloc.start()
    try:
        result = condition(model, 100, observed=observed, memory_limit=limit)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.equals(expected)
    assert peak < limit
    with pytest.raises(ValueError, match=r"2\^15 configurations.*method='simulation'"):
        condition(model, 100, observed=observed, memory_limit=limit / 2)


def test_an_average_of_a_rare_event_and_one_at_the_edge():
    result = condition(decay("rates", 1), [100], averages=table((100, 0.5, "a", 0)))
    assert result["multiplier"].item() == pytest.approx(-100, abs=1e-7)
    edge = condition(SIR, [1], averages=table(fired(2, 3, "infection")))
    certain = condition(SIR, [1], observed=table((2, 0, "S")))
    assert_allclose(edge["probability"], certain["probability"], atol=1e-7)
    assert edge["relative_entropy"] == pytest.approx(-certain["log_evidence"].item(), abs=1e-6)


def test_averages_that_repeat_each_other_are_served():
    result = condition(SIR, [1], averages=table((1, 2, "S"), (1, 1.5, "I"), (1, 0.5, "R")))
    assert_allclose(result["population"][0], [2, 1.5, 0.5], atol=1e-9)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(1, 0.5, "R"), fired(2, 3.5, "infection")], "row 1: .*reach.*'infection'.*gives 3\\."),
        ([(1, 3.5, "S")], "row 0: .*reach.*3.5 nodes are 'S'.*gives 3\\."),
        ([(1, 1, "S"), (2, 2, "S")], "reach.*'S' at time ., while . nodes are 'S'"),
        ([(0, 0.5, "I", 2)], "row 0: .*node 2 is 'I' at time 0 with chance 0.5"),
    ],
)
def test_an_average_out_of_reach_is_refused_by_row(rows, message):
    with pytest.raises(ValueError, match=message):
        condition(SIR, [1], averages=table(*rows))


def test_reports_that_cannot_hold_together_are_refused_by_row():
    observed = table((3, 1, "S", 1), (1, 1, "I", 2), (4, 1, "R", 0))
    with pytest.raises(ValueError, match="observed, row 0: No trajectory.*node 1 is 'S' at time 3"):
        condition(SIR, [1], observed=observed)
    with pytest.raises(ImpossibleError):
        forward_evidence(SIR, read_facts(SIR, observed, "observed"))


@pytest.mark.parametrize("activity", [None, {"a": 1}])
def test_round_off_does_not_let_a_certain_change_fail(activity):
    model = nc.Model(
        decay("probabilities", 1).process, np.diag(np.arange(1, 8) / 10), {}, activity=activity
    )
    with pytest.raises(ValueError, match="No trajectory"):
        condition(model, [1], observed=table((1, 7, "a")))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give facts"),
        ({"averages": table((1, 1, "I")), "noise": stats.poisson}, "noise= describes"),
        ({"observed": table(fired(1, 1, "infection"))}, "row 0: .*method='simulation'"),
        ({"observed": table((1, 1, "I")), "seed": 1}, "nothing at random"),
        ({"observed": table((1, 1, "I")), "record": ["paths"]}, "cannot record 'paths'"),
        ({"observed": table((1e12, 1, "I"))}, "steps to reach the last time"),
    ],
)
def test_what_cannot_be_served_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        condition(SIR, [1], **arguments)


def test_the_manual_prints_what_it_says(capsys):
    page = (Path(__file__).parents[1] / "docs" / "conditioning.md").read_text("utf-8")
    code = "".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    exec(code, {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert capsys.readouterr().out.splitlines() == promised != []
