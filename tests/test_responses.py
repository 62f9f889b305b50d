"""Responses and synchronous steps, as a model checks and tabulates them."""

import json
import pickle
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netcaliber as nc
from netcaliber.results.dataset import describe

PAW = nx.Graph([(0, 1), (1, 2), (2, 3), (0, 2)])


def adoption(function, neighbours="A", kind="rates", value=1, **by_node):
    response = nc.Response(neighbours, function, **by_node)
    options = {kind: {"adopt": value}, "synchronous": kind != "rates"}
    return nc.Process(
        ["S", "A", "B"], {"adopt": "S -> A"}, responses={"adopt": response}, **options
    )


def multiplier(model, interaction, node, states, network=0):
    """Read the table as a solver does."""
    responses = model.chain.responses
    r = responses.of_interaction[list(model.process.values).index(interaction)]
    count = (responses.score[r, states] @ responses.links[network])[node]
    return responses.table[responses.zero[network, r, node] + count]


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_table_holds_the_function_of_each_neighbourhood(seed):
    random = np.random.default_rng(seed)
    weights = random.integers(0, 4, (2, 5, 5)) * (random.random((2, 5, 5)) < 0.6)
    score, level = random.integers(-3, 6, 3), random.integers(-1, 2, 5)

    def function(count, degree, level):
        return 2 + np.sin(count + 0.3 * degree + 0.7 * level)

    process = adoption(function, dict(zip("SAB", score, strict=True)), level=level)
    model = nc.Model(process, [(0, weights[0]), (1, weights[1])], {})
    for network, node in product(range(2), range(5)):
        states = random.integers(0, 3, 5)
        into = np.where(np.arange(5) == node, 0, weights[network, :, node])
        expected = function(into @ score[states], into.sum(), level[node])
        assert multiplier(model, "adopt", node, states, network) == pytest.approx(expected)


@pytest.mark.parametrize("score", [(0, 1, 0), (-1, 1, 1), (0, 3, 7), (-5, 2, -4), (2, 2, 2)])
def test_the_function_sees_just_the_counts_that_can_occur(score):
    seen = []

    def function(count, degree):
        seen.extend(zip(count.tolist(), degree.tolist(), strict=True))
        return 1

    nc.Model(adoption(function, dict(zip("SAB", score, strict=True))), PAW, {})
    possible = {
        (sum(each), degree) for degree in (1, 2, 3) for each in product(score, repeat=degree)
    }
    assert set(seen) == possible


def test_a_hub_takes_no_more_than_its_links():
    levels = np.random.default_rng(0).random(5001)
    model = nc.Model(nc.processes.threshold(levels), nx.star_graph(5000), {})
    assert len(model.chain.responses.table) == 5001 + 10_000


def test_counts_can_index_and_their_powers_do_not_overflow():
    indexed = nc.Model(adoption(lambda count, degree: np.arange(4.0)[count]), PAW, {})
    assert multiplier(indexed, "adopt", 2, [1, 1, 0, 0]) == 2
    power = nc.Model(adoption(lambda count, degree: count**70), PAW, {})
    assert multiplier(power, "adopt", 2, [1, 1, 0, 0]) == 2.0**70


@pytest.mark.parametrize(
    ("process", "interaction", "rates"),
    [
        (nc.processes.threshold(0.5), "activation", [0, 0, 1, 1, 1]),
        (nc.processes.threshold(0), "activation", [0, 1, 1, 1, 1]),
        (nc.processes.majority(0.1), "to_B", [0.1, 0.1, 0.5, 0.9, 0.9]),
        (nc.processes.majority(0.1), "to_A", [0.9, 0.9, 0.5, 0.1, 0.1]),
        (nc.processes.q_voter(2, 0.2), "to_B", [0.1, 0.15, 0.3, 0.55, 0.9]),
        (nc.processes.q_voter(1), "to_A", [1, 0.75, 0.5, 0.25, 0]),
        (nc.processes.ising(0.5, 1), "to_up", (1 + np.tanh([-1.5, -0.5, 0.5, 1.5, 2.5])) / 2),
        (nc.processes.ising(0.5, 1), "to_down", (1 - np.tanh([-1.5, -0.5, 0.5, 1.5, 2.5])) / 2),
        (nc.processes.ising(np.inf), "to_up", [0, 0, 0.5, 1, 1]),
    ],
)
def test_the_ready_made_rates_by_number_of_neighbours_in_the_second_state(
    process, interaction, rates
):
    star = nx.star_graph(4)
    star.add_node("alone")
    model = nc.Model(process, star, {})
    states = [[0] + [1] * k + [0] * (5 - k) for k in range(5)]
    assert [multiplier(model, interaction, 0, each) for each in states] == pytest.approx(rates)


def test_a_threshold_is_not_lost_to_round_off():
    model = nc.Model(nc.processes.threshold(0.28), nx.star_graph(25), {})
    assert 0.28 * 25 > 7
    assert multiplier(model, "activation", 0, [0] + [1] * 7 + [0] * 18) == 1


def copying(probability):
    """Take the state of a neighbour: the chances of the two changes never peak together."""
    share = {s: nc.Response(s, lambda count, degree: count / degree) for s in "AB"}
    values = {"A": 1, "B": probability}
    rules = {"A": "S -> A", "B": "S -> B"}
    return nc.Process(list("SAB"), rules, probabilities=values, responses=share, synchronous=True)


def test_a_column_is_held_to_one_in_each_neighbourhood():
    model = nc.Model(copying(1), PAW, {})
    with pytest.raises(ValueError, match="'A', 'B' come to 1.25 on the site of 0"):
        model.with_values({"B": 1.5})
    with pytest.raises(ValueError, match="come to 2 on the site of 3"):
        nc.Model(copying(1), PAW, {}, factors={"A": nc.Factor(node=[1, 1, 1, 2])})


def test_a_model_with_a_lambda_pickles_and_takes_other_values():
    model = nc.Model(adoption(lambda count, degree: count), PAW, {}).with_values({"adopt": 3})
    nc.Model(model.process, PAW, {})
    moved = pickle.loads(pickle.dumps(model))
    assert describe(moved) == describe(model)
    assert multiplier(moved.with_values({"adopt": 2}), "adopt", 2, [1, 1, 0, 0]) == 2
    with pytest.raises(LookupError, match="original process"):
        nc.Model(moved.process, PAW, {})
    ready_made = pickle.loads(pickle.dumps(nc.Model(nc.processes.ising(1), PAW, {})))
    nc.Model(ready_made.process, PAW, {})


def test_a_description_tells_one_response_from_another():
    def described(process, graph=PAW):
        return describe(nc.Model(process, graph, {}))

    ising = nc.processes.ising
    two_triangles = nx.disjoint_union(nx.cycle_graph(3), nx.cycle_graph(3))
    texts = [
        described(ising(0.5)),
        described(ising(0.6)),
        described(ising(0.5, [0, 0, 0, 1])),
        described(ising(0.5, [0, 0, 1, 0])),
        described(ising(0.5, synchronous=True)),
        described(ising(0.5), nx.cycle_graph(6)),
        described(ising(0.5), two_triangles),
    ]
    assert len(set(texts)) == len(texts)
    assert described(ising(0.5)) == texts[0]
    assert json.loads(texts[0])["responses"] == {"to_down": [-1, 1], "to_up": [-1, 1]}
    assert json.loads(texts[4])["synchronous"]
    assert not {"responses", "synchronous"} & json.loads(described(nc.processes.sis())).keys()


def test_synchronous_steps_have_the_sites_of_continuous_time():
    graph = nx.Graph([*PAW.edges, (0, 0)])
    steps = nc.Model(nc.processes.sir(0.4, 0.3, synchronous=True), graph, {})
    rates = nc.Model(nc.processes.sir(0.4, 0.3), graph, {})
    assert steps.sites.digest == rates.sites.digest
    assert steps.chain.synchronous
    assert not steps.chain.continuous


def test_a_file_can_ask_for_synchronous_steps(tmp_path):
    path = tmp_path / "steps.toml"
    tables = '[interactions]\nx = "I S -> I I"\n[probabilities]\nx = 0.5\n'
    path.write_text(f'states = ["S", "I"]\nsynchronous = true\n{tables}')
    assert nc.read_process(path).synchronous
    path.write_text(f'states = ["S", "I"]\n{tables}synchronous = true\n')
    with pytest.raises(ValueError, match="stand above the first table"):
        nc.read_process(path)


def one(count, degree):
    return 1


def process(rule, **options):
    return nc.Process(["S", "A"], {"x": rule}, **options)


RESPONSE = {"responses": {"x": nc.Response("A", one)}}
STEPS = {"probabilities": {"x": 1}, "synchronous": True}
LONELY = nx.Graph({0: [1], "alone": []})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: adoption(one, {"A": 0.5}), "whole number"),
        (lambda: adoption(one, {"A": 10**30}), "whole number"),
        (lambda: adoption(one, []), "must be a state"),
        (lambda: nc.Response("A", 3), "needs a function"),
        (lambda: adoption(one, "Z"), "Unknown state 'Z' in the response of 'adopt'"),
        (lambda: process("S -> A", rates={"x": 1}, responses={"x": one}), "to a Response"),
        (lambda: process("S -> A", weights={"x": 1}, **RESPONSE), "rates= or synchronous"),
        (lambda: process("A S -> A A", rates={"x": 1}, **RESPONSE), "one-node rules"),
        (lambda: process("S -> A", rates={"x": 1}, shapes={"x": 2}, **RESPONSE), "shapes"),
        (lambda: process("S -> A", rates={"x": 1}, synchronous=True), "is for steps"),
        (lambda: process("A S -> S A", **STEPS), "exactly one"),
        (lambda: process("A A S -> A A A", **STEPS), "cannot be synchronous"),
        (lambda: process("A S -> A A; cut", **STEPS), "cannot be synchronous"),
        (lambda: nc.Model(process("S -> A", **STEPS), PAW, {}, activity={"A": 1}), "activity"),
        (lambda: nc.Model(process("A S -> A A", **STEPS), [[0, 2], [1, 0]], {}), r"Factor\(link"),
        (lambda: nc.Model(adoption(one), [[0, 0.5], [1, 0]], {}), "0 → 1 weighs 0.5.*round"),
        (lambda: nc.Model(adoption(one, {"A": 1000}), [[0, 1e6], [1, 0]], {}), "past the limit"),
        (lambda: nc.Model(adoption(np.divide), LONELY, {}), "nan at count=0 and degree=0.*alone"),
        (
            lambda: nc.Model(adoption(lambda c, d: c - 1), PAW, {}),
            "-1.0 at count=0 and degree=2, as for the node 0",
        ),
        (lambda: nc.Model(adoption(lambda c, d: 1 if c else 0), PAW, {}), "numpy.where"),
        (lambda: nc.Model(adoption(one, level=1), PAW, {}), r"function\(count, degree, level\)"),
        (lambda: nc.Model(adoption(one, level={0: 1}), PAW, {}), "level=.*missing.*3 of the nodes"),
        (lambda: nc.Model(adoption(np.add, kind="probabilities"), PAW, {}), "over 1"),
        (lambda: nc.Model(nc.processes.threshold(18), PAW, {}), "from 0 to 1, not 18.$"),
        (lambda: nc.Model(nc.processes.q_voter(2, 1.5), PAW, {}), "from 0 to 1"),
        (lambda: nc.Model(nc.processes.q_voter(0), PAW, {}), "above 0"),
        (lambda: nc.processes.ising(1).table(1), "depend on a node's neighbours"),
        (lambda: nc.processes.ising(1).transitions(1), "depend on a node's neighbours"),
        (lambda: nc.processes.ising(1).multipliers, "depend on a node's neighbours"),
    ],
)
def test_bad_input_is_refused_with_the_cause(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize(
    ("process", "word"),
    [(nc.processes.ising(1), "responses"), (process("A S -> A A", **STEPS), "synchronous")],
)
def test_nothing_ignores_responses_or_synchronous_steps(process, word):
    model = nc.Model(process, PAW, {})
    log = pd.DataFrame({"time": [1], "node": [1], "after": [process.states[1]]})
    for method in ("census", "maxent", "pair", "independent", "mixed"):
        with pytest.raises(ValueError, match=f"{word}.*simulate"):
            nc.solve(model, 1, method=method)
    for task in (
        lambda: nc.fit_events(model, log, until=2),
        lambda: nc.predict_successive(model, None),
        lambda: nc.PopulationEquation(process),
    ):
        with pytest.raises(ValueError, match=f"{word}.*simulate"):
            task()
