"""Factors, interventions, random starts and shapes, as they compile to a chain."""

import copy
import json
import math
import pickle
from collections import Counter, defaultdict
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.linalg import expm

import netcaliber as nc
from brute_force import CASES, STUDIES
from netcaliber.model.limits import loads
from netcaliber.results.dataset import describe

pytestmark = pytest.mark.filterwarnings("ignore:.*can never fire")

SIR, LINE = nc.processes.sir(0.5, 1), nx.path_graph(4)


def generator(chain, epoch):
    """Read the chain as its documentation says, over configurations of inner states."""
    nodes, states = chain.initial.shape
    index = {each: n for n, each in enumerate(product(range(states), repeat=nodes))}
    matrix, sites = np.zeros((len(index), len(index))), chain.sites
    for size, cells in chain.cells.items():
        values = chain.values(epoch, size)
        for row, (old, column) in product(sites.rows(epoch, size), index.items()):
            members, old = sites.nodes[row, :size], np.array(old)
            for cell in np.flatnonzero((cells.before == old[members]).all(axis=1)):
                new = old.copy()
                new[members] = cells.after[cell]
                value = sites.weight[row] * values[sites.table[row], cell]
                matrix[index[tuple(new)], column] += value
                matrix[column, column] -= value
    return matrix


EVERY = {k: case for k, case in (CASES | STUDIES).items() if "activity" not in case.options}


@pytest.mark.parametrize("name", EVERY)
def test_a_chain_has_the_generator_of_the_definitions(name):
    case = EVERY[name]
    chain = case.model().chain
    inner = sorted(case.inner_states, key=lambda state: "'" in state)
    place = {each: n for n, each in enumerate(case.configurations)}
    order = [place[each] for each in product(inner, repeat=4)]
    assert chain.sites.starts.tolist() == case.changes
    for epoch, time in enumerate(case.changes):
        expected = case.generator(case.graph_at(time), time)[np.ix_(order, order)]
        np.testing.assert_allclose(generator(chain, epoch), expected, atol=1e-12)


def waiting(shapes, rates):
    """The generator of one node that leaves 'I', and the inner states in which it has not."""
    rules = {name: f"I -> {name}" for name in rates}
    process = nc.Process(["I", *rates], rules, rates=rates, shapes=shapes)
    chain = nc.Model(process, nx.empty_graph(1), {}).chain
    return generator(chain, 0), chain.shown == 0


@settings(max_examples=30)
@given(st.floats(1, 12), st.floats(0.1, 10))
def test_a_shaped_wait_has_the_mean_and_variance_of_the_gamma(shape, rate):
    matrix, waits = waiting({"R": shape}, {"R": rate})
    inverse = np.linalg.inv(-matrix[np.ix_(waits, waits)])
    mean, square = inverse[:, 0].sum(), 2 * (inverse @ inverse)[:, 0].sum()
    assert (mean, square - mean**2) == pytest.approx((1 / rate, 1 / (shape * rate**2)))


def test_shaped_waits_that_compete_are_independent_gammas():
    matrix, waits = waiting({"R": 3, "D": 2}, {"R": 0.5, "D": 0.2, "Q": 0.1})
    survival = stats.gamma.sf(2, 3, scale=1 / 1.5) * stats.gamma.sf(2, 2, scale=1 / 0.4)
    assert expm(2 * matrix)[waits, 0].sum() == pytest.approx(survival * math.exp(-0.2))


def test_other_values_keep_the_factors_the_shapes_and_the_mirror():
    for name in ("rates, a study with stages", "weights, mirrored"):
        case = STUDIES[name]
        rules = {**case.rules, "spread": (case.rules["spread"][0], 0.9)}
        fresh = type(case)(**{**vars(case), "rules": rules}).model().chain
        changed = case.model().with_values({"spread": 0.9}).chain
        np.testing.assert_array_equal(generator(changed, 0), generator(fresh, 0))


def test_every_form_of_a_factor_by_node_gives_the_same_model():
    graph, numbers = nx.path_graph("cab"), {"a": 2.0, "b": 0.0, "c": 1.0}
    nx.set_node_attributes(graph, numbers, "x")
    series = pd.Series(numbers)
    forms = "x", numbers, series, xr.DataArray(series), [1, 2, 0], np.array([1, 2, 0])
    for form in forms:
        chain = nc.Model(SIR, graph, {}, factors={"recovery": nc.Factor(node=form)}).chain
        assert chain.values(0, 1)[chain.sites.table[chain.sites.rows(0, 1)], 0].tolist() == [
            1,
            2,
            0,
        ]


def test_parallel_edges_add_their_factors():
    graph = nx.MultiGraph([(0, 1, {"x": 1, "w": 2}), (0, 1, {"x": 4, "w": 3})])
    factors = {"infection": nc.Factor(link="x")}
    chain = nc.Model(SIR, graph, {}, weight="w", factors=factors).chain
    row = chain.sites.rows(0, 2)[0]
    rate = chain.sites.weight[row] * chain.values(0, 2)[chain.sites.table[row], 0]
    assert rate == pytest.approx(0.5 * (1 * 2 + 4 * 3))


def test_changes_in_time_share_the_sites():
    schedule = {"infection": nc.Factor(time=[(t, t % 2) for t in range(1000)])}
    plain = nc.Model(SIR, LINE, {}).sites
    assert len(nc.Model(SIR, LINE, {}, factors=schedule).sites.weight) == len(plain.weight)


def test_a_network_that_comes_back_shares_its_sites_and_knows_its_old_checksum():
    ring, process = nx.cycle_graph(4), nc.processes.competition()
    sites = nc.Model(process, [(0, ring), (2, LINE), (5, ring), (6, ring)], {}).sites
    assert len(sites.weight) == 8 + 6
    assert sites.matches("4380934d79e10336")  # as results of the first release have it
    assert not nc.Model(process, [(0, ring), (2, LINE), (5, ring), (6, LINE)], {}).sites.matches(
        "4380934d79e10336"
    )


def test_each_new_part_changes_the_description():
    options = [
        {},
        {"initial": nc.RandomStart({"I": 1})},
        {"initial": np.tile([0.75, 0.25, 0], (4, 1))},
        {
            "process": nc.Process(
                SIR.states, SIR.interactions, rates=SIR.values, shapes={"recovery": 2}
            )
        },
        *({"factors": {"recovery": nc.Factor(node=x)}} for x in ([1, 2, 1, 1], [1, 1, 2, 1])),
        *({"factors": {"recovery": nc.Factor(time=[(0, 1), (t, 2)])}} for t in (1, 2)),
        *({"interventions": [(t, {n: s})]} for t, n, s in product((1, 2), (0, 1), "IR")),
    ]
    plain = {"process": SIR, "network": LINE, "initial": {}}
    texts = {describe(nc.Model(**plain | each)) for each in options}
    assert len(texts) == len(options)
    assert all(json.loads(text)["nodes"] == 4 for text in texts)


def infection(**parts):
    return {"factors": {"infection": nc.Factor(**parts)}}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": {"infektion": nc.Factor()}}, "Unknown interaction.*Did you mean 'infection'"),
        (infection(node=[1] * 4), "node= is for rules of one node.*source="),
        ({"factors": {"recovery": nc.Factor(link=LINE)}}, "link= is for rules of two nodes"),
        (infection(target={0: 1, 1: 1, 3: 1}), "missing, text or NaN at 1 of the nodes: 2"),
        (infection(target=[1, 1, 1]), "length 3.*4 nodes"),
        (infection(target=pd.Series(1, range(1, 5))), "Unknown node 4"),
        (infection(target=pd.Series(1, [0, 1, 2, 2])), "node 2 twice"),
        (infection(target=[1, -1, 1, 1]), "at the node 1 is -1"),
        (infection(source=[1, 1, math.nan, 1]), "NaN at 1 of the nodes: 2"),
        (infection(source=[1, 1, "old", 1]), "text or NaN at 1 of the nodes: 2"),
        ({"factors": {"recovery": nc.Factor(node=2)}}, "node factor of 'recovery'.*single int"),
        (infection(source=2), "an entry for each node.*single int"),
        (infection(source=np.array(2.0)), "an entry for each node"),
        (infection(source={0, 1, 2, 3}), "an entry for each node"),
        (infection(source=np.ma.masked_equal([1, 1, 2, 1], 2)), "are masked"),
        (infection(source="age"), "no attributes"),
        (infection(link="kind"), "no number under the attribute 'kind'"),
        (infection(link=nx.Graph([(0, 2)])), "link 0 → 2, which the network lacks"),
        (infection(link=nx.Graph([(0, 7)])), "Unknown node 7"),
        (infection(link=-nx.to_numpy_array(LINE)), "link 0 → 1 is -1"),
        (infection(time=[(1, 1)]), "start at 0"),
        (infection(time=[(0, 1), (5, 1), (2, 1)]), "increase"),
        (infection(time=[(0, math.nan)]), "is nan"),
        (infection(source=[1e90] * 4, target=[1e90] * 4), "over 1e\\+100"),
        ({"interventions": [(2, {0: "I"}), (1, {0: "S"})]}, "must increase"),
        ({"interventions": [(2, {9: "I"})]}, "Unknown node 9 in the intervention at time 2"),
        ({"interventions": [(2, {0: "V"})]}, "Unknown state 'V'"),
        ({"initial": nc.RandomStart({"I": 5})}, "places 5 nodes, but the network has 4"),
        ({"initial": nc.RandomStart({"S": 1, "I": 1})}, "Leave out the first state"),
        ({"initial": nc.RandomStart({"E": 1})}, "Unknown state 'E'"),
    ],
)
def test_a_bad_study_is_refused_with_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        nc.Model(SIR, LINE, **{"initial": {}, **options})


def test_factors_may_not_take_probabilities_past_one():
    process = nc.Process(["S", "I"], {"infection": "I S -> I I"}, probabilities={"infection": 0.4})
    model = nc.Model(process, LINE, {}, **infection(target=[1, 1, 2, 1], time=[(0, 1), (3, 1.2)]))
    with pytest.raises(
        ValueError, match="'infection' come to 1.08 on the site of 1, 2 from time 3"
    ):
        model.with_values({"infection": 0.45})


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ({"recovery": 0.5}, "must be 1 or more"),
        ({"recovery": 63}, "need 65 stages.*limit of 64"),
        ({"recovery": math.nan}, "is nan"),
        ({"infection": 2}, "only a one-node rule with a rate"),
        ({"recover": 2}, "Did you mean 'recovery'"),
    ],
)
def test_a_bad_shape_is_refused_with_the_cause(shapes, message):
    with pytest.raises(ValueError, match=message):
        nc.Process(SIR.states, SIR.interactions, rates=SIR.values, shapes=shapes)


def test_rates_that_share_a_transition_add():
    process = nc.Process(["S", "I"], {"x": "I -> S", "y": "I -> S"}, rates={"x": 1, "y": 2})
    assert process.table(1).loc["S", "I"] == 3
    assert process.table(1, names=True).loc["S", "I"] == "x + y"


@pytest.mark.parametrize("ending", ["rewire", "rewire to S", "rewire to S I", "cut", "restore"])
def test_a_rule_says_what_becomes_of_its_link(ending):
    process = nc.Process(["S", "I"], {"x": f"S I->S I ;{ending}"}, rates={"x": 1})
    assert process.interactions == {"x": [f"S I -> S I; {ending}"]}
    assert nc.Model(process, LINE, {}).chain.adaptive


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("S I -> S I; rewrie", "Did you mean 'rewire'"),
        ("S I -> S I; rewire to R", "Unknown state 'R'"),
        ("S I -> S I; rewire to", "Malformed"),
        ("S I -> S I; cut to S", "Malformed"),
        ("I -> S; cut", "two nodes"),
    ],
)
def test_a_bad_ending_is_refused(rule, message):
    with pytest.raises(ValueError, match=message):
        nc.Process(["S", "I"], {"x": rule}, rates={"x": 1})


def test_a_state_may_still_hold_a_semicolon():
    process = nc.Process(["a;", "cut"], {"x": "cut a; -> a; cut"}, rates={"x": 1})
    assert not process.adaptive


@pytest.mark.parametrize("name", ["network", "weight", "groups", "factors", "interventions"])
def test_no_argument_of_a_model_can_be_assigned_in_vain(name):
    with pytest.raises(AttributeError, match=f"{name} cannot be changed.*new Model"):
        setattr(nc.Model(SIR, LINE, {}), name, None)


@pytest.mark.parametrize("name", ["states", "kind", "rates", "values", "mirror", "shapes"])
def test_no_argument_of_a_process_can_be_assigned_in_vain(name):
    with pytest.raises(AttributeError, match=f"{name} cannot be changed.*with_values"):
        setattr(nc.processes.sir(), name, None)


@pytest.mark.parametrize("name", ["initial", "activity"])
def test_a_copy_of_a_model_cannot_be_changed_either(name):
    model = nc.Model(nc.processes.competition(), LINE, {}, activity={"occupied": 1})
    for each in (model, copy.deepcopy(model), pickle.loads(pickle.dumps(model, 4))):
        with pytest.raises(ValueError, match="read-only"):
            getattr(each, name)[0] = 1


def test_an_adaptive_model_keeps_its_weights_when_the_matrix_changes():
    process = nc.Process(["S", "I"], {"shun": "S I -> S I; cut"}, rates={"shun": 1})
    matrix = sparse.csr_array([[0, 2.0], [0, 0]])
    model = nc.Model(process, matrix, {})
    matrix.data[:] = 7
    assert model.chain.moving.weight.tolist() == [2]


def test_a_labelled_array_of_links_is_matched_by_its_labels():
    graph = nx.complete_graph([2, 0, 1])
    array = xr.DataArray([[0, 1, 2], [3, 0, 4], [5, 6, 0]], {"i": range(3), "j": range(3)})
    process = nc.Process(["S", "I"], {"infection": "I S -> I I"}, rates={"infection": 1})
    layered = nc.Model(process, graph, {}, **infection(link=array)).chain
    changing = nc.Model(process, [(0, graph), (1, array)], {}).chain
    for chain, epoch in ((layered, 0), (changing, 1)):
        rows = chain.sites.rows(epoch, 2)
        ends, weight = chain.sites.nodes[rows, :2], chain.sites.weight[rows]
        rates = weight * chain.values(epoch, 2)[chain.sites.table[chain.sites.rows(epoch, 2)], 0]
        assert rates.tolist() == array.values[tuple(np.array(graph)[ends.T])].tolist()


def test_factors_may_be_degrees_and_a_series_in_time():
    given = infection(source=LINE.degree, time=pd.Series([1, 0.5], [0, 3]))
    plain = infection(source=[1, 2, 2, 1], time=[(0, 1), (3, 0.5)])
    assert describe(nc.Model(SIR, LINE, {}, **given)) == describe(nc.Model(SIR, LINE, {}, **plain))


def test_a_time_that_misses_an_intervention_by_round_off_shows_it():
    model = nc.Model(SIR, LINE, {}, interventions=[(0.9, {3: "R"})])
    times = 0.3 * np.arange(5)
    assert times[3] < 0.9
    fact = pd.DataFrame({"time": times[3:4], "node": 3, "state": "R"})
    for result in (
        nc.simulate(model, times, realisations=2, seed=1),
        nc.solve(model, times, method="independent"),
        nc.condition(model, times, observed=fact, method="exact"),
    ):
        assert result["time"].values.tolist() == times.tolist()
        assert result["population"].sel(state="R").values == pytest.approx([0, 0, 0, 1, 1])
    either_side = nc.solve(model, [times[3], 0.9, math.inf], method="exact")
    assert either_side["population"].sel(state="R").values == pytest.approx([0, 1, 1])


def test_the_default_of_a_mapping_holds():
    def described(process=SIR, initial=(), **options):
        return describe(nc.Model(process, LINE, initial or {}, **options))

    rest_recovered = defaultdict(lambda: "R", {0: "I"})
    spelt_out = {0: "I", 1: "R", 2: "R", 3: "R"}
    assert described(initial=rest_recovered) == described(initial=spelt_out)
    assert described(interventions=[(1, rest_recovered)]) == described(
        interventions=[(1, spelt_out)]
    )
    assert rest_recovered == {0: "I"}
    for short, full in (
        (defaultdict(lambda: 2, {1: 3}), [2, 3, 2, 2]),
        (Counter([1]), [0, 1, 0, 0]),
    ):
        assert described(**infection(target=short)) == described(**infection(target=full))
    growth = nc.processes.competition()
    assert described(growth, activity=defaultdict(lambda: np.float64(1), empty=2)) == described(
        growth, activity={"empty": 2, "occupied": 1}
    )
    assert described(initial=defaultdict(list, I=[0])) == described(initial={0: "I"})
    assert describe(nc.Model(SIR, LINE, defaultdict(list))) == described()


def test_a_weighted_layer_draws_a_warning_whose_mend_works():
    layer = nx.Graph([(2, 1, {"weight": 3})])
    with pytest.warns(UserWarning, match="weights are left out.*to_pandas_adjacency") as caught:
        nc.Model(SIR, LINE, {}, **infection(link=layer))
    assert caught[0].filename == __file__
    chain = nc.Model(SIR, LINE, {}, **infection(link=nx.to_pandas_adjacency(layer))).chain
    rates = chain.values(0, 2)[chain.sites.table[chain.sites.rows(0, 2)], 0]
    assert rates.tolist() == [0, 0, 1.5, 1.5, 0, 0]


@settings(max_examples=30)
@given(st.lists(st.floats(0, 1.5), min_size=3, max_size=3))
def test_loads_tell_just_which_probabilities_are_valid(values):
    process = nc.Process(
        list("SAB"),
        {"A": "S -> A", "B": "S -> B", "pass": "A S -> A A"},
        probabilities={"A": 0, "B": 0, "pass": 0},
        responses={s: nc.Response(s, lambda count, degree: (1 + count) / 3) for s in "AB"},
        synchronous=True,
    )
    factors = {"A": nc.Factor(node=[1, 1, 1.2, 1]), "pass": nc.Factor(time=[(0, 0.5)])}
    model = nc.Model(process, LINE, {}, factors=factors)
    try:
        model.with_values(dict(zip(process.values, values, strict=True)))
    except ValueError:
        assert (loads(model) @ values).max() > 1
    else:
        assert (loads(model) @ values).max() <= 1 + 1e-9
