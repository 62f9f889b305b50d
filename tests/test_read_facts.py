"""Tables of facts, for `condition` and `fit_observations`."""

import io
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netcaliber as nc
from netcaliber.readers.facts import read_facts, read_outbreaks

MODEL = nc.Model(nc.processes.sir(), nx.path_graph(["Ada", "Bo", "Cy"]), {"Ada": "I"})


def read(text, name="observed", noise=None):
    return read_facts(MODEL, pd.read_csv(io.StringIO(text.replace(" ", "\n"))), name, noise)


def test_each_kind_of_row_from_a_file(tmp_path):
    lines = [
        "Time;Node;State;Interaction;Value",
        "2;Bo;I;;1",
        "1,5;;R;;1",
        "3;;R;;",
        "4;;;infection;2",
    ]
    (tmp_path / "facts.csv").write_text("\n".join(lines))
    facts = read_facts(MODEL, tmp_path / "facts.csv", "observed")
    assert [facts.describe(row) for row in range(len(facts))] == [
        "node 'Bo' is 'I' at time 2",
        "1 nodes are 'R' at time 1.5",
        "'infection' fires 2 times between times 0 and 4",
    ]
    assert facts.by_row(facts.value)["row"].values.tolist() == [2, 3, 5]


def test_a_count_runs_from_the_row_before_it_in_time_even_if_that_is_a_gap():
    facts = read("time,interaction,value 5,infection,1 1,infection,0 3,infection, 2,recovery,1")
    assert facts.time.tolist() == [5, 1, 2]
    assert facts.since.tolist() == [3, 0, 0]


def test_cumulative_counts_by_date():
    rows = [f"2024-03-0{day},infection,{total}" for day, total in ((1, 1), (2, 2), (3, ""), (5, 3))]
    with pytest.warns(UserWarning, match="count in days from 2024-03-01"):
        facts = read(" ".join(["date,interaction,cumulative", *rows]))
    assert np.column_stack([facts.since, facts.time, facts.value]).tolist() == [
        [0, 1, 1],
        [1, 4, 1],
    ]


def test_noise_by_kind_of_row():
    noise = {"state": lambda true: stats.binom(true, 0.6)}
    facts = read("time,node,state,value 1,,I,1 1,Bo,I,0", noise=noise)
    np.testing.assert_allclose(np.exp(facts.log_chance(0, np.array([2, 0, 1]))), [0.48, 0, 0.6])
    assert np.exp(facts.log_chance(1, np.array([0, 1]))).tolist() == [1, 0]
    with pytest.raises(ValueError, match="no distribution for the true value 2"):
        read("time,state,value 1,I,1", noise=stats.bernoulli).log_chance(0, np.arange(3))
    with pytest.raises(TypeError, match="gave a ndarray"):
        read("time,state,value 1,I,1", noise=np.sqrt).log_chance(0, np.arange(3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,I 1,2", "no column 'state' or 'interaction'"),
        ("time,state 1,I", "no column 'value'"),
        ("time,state,value 1,I,", "nothing is known"),
        ("time,state,value 1,I,1 2,X,1", "row 1: Unknown state 'X'"),
        ("time,node,state 1,Di,I", "row 0: Unknown node 'Di'"),
        ("time,interaction,value 1,infecton,1", "Did you mean 'infection'"),
        ("time,state,value 1,I,1 -1,I,1", "row 1: The time is -1"),
        ("time,state,value 1,I,4", "the most is 3.*noise="),
        ("time,state,value 1,I,1.5", "no whole number"),
        ("time,node,state,value 1,Bo,I,2", "the most is 1"),
        ("time,state,interaction,value 1,I,infection,1", "either a state or an interaction"),
        ("time,node,interaction,value 1,Bo,infection,1", "over all nodes"),
        ("time,interaction,value 1,infection,1 1,infection,1", "row 1: Another row"),
        ("time,interaction,value 0,infection,1", "Nothing has fired by time 0"),
        ("time,interaction,cumulative 1,infection,2 2,infection,1", "row 1: .*cannot fall"),
        ("time,state,value,age 1,I,1,child 1,I,2,adult", "row 1: Only the column 'age'"),
        ("time,state,cumulative 1,I,2", "'cumulative' is for an interaction"),
    ],
)
def test_faults_are_refused_by_row(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,node,state,result 1,Bo,I,0", "not read: 'result'"),
        ("time,person,state,value 1,Bo,I,1", "not read: 'person'"),
        ("time,node,state,value 1,,I,1 1,Cy,I,", "No row about a node has a value"),
        ("time,node,state,value,household 1,Bo,I,1,a 2,Bo,I,0,b", "not read: 'household'"),
    ],
)
def test_a_reading_that_may_not_be_meant_is_announced(text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)


GRAPH = nx.Graph([(0, 1), (1, 2), (2, 3), (0, 2)])
SIR = nc.Model(nc.processes.sir(1, 0.5), GRAPH, {0: "I"})
METHODS = [{"method": "exact"}, {"method": "simulation", "realisations": 20_000, "seed": 1}]


def about_i(**columns):
    return pd.DataFrame({"time": 1, "state": "I", **columns})


def evidence(observed, noise=None, model=SIR):
    result = nc.condition(model, [1], observed=observed, noise=noise, method="exact")
    return result["log_evidence"].item()


def test_an_empty_cell_is_a_missing_test():
    result = nc.condition(SIR, [1], observed=about_i(node=[2, 3], value=[0, None]), method="exact")
    assert result["probability"].sel(node=3, state="I").item() == pytest.approx(0.0566, abs=5e-5)


@pytest.mark.parametrize("column", ["outbreak", "realisation", "Realization"])
def test_outbreaks_are_kept_apart(column):
    counts = about_i(time=[1, 2, 1, 2], value=[0, 0, 4, 3], **{column: list("aabb")})
    outbreaks = read_outbreaks(SIR, counts, "observed", stats.poisson)
    each = [evidence(counts.iloc[facts.rows], stats.poisson) for facts in outbreaks]
    assert sum(each) == pytest.approx(-5.77, abs=5e-3)
    with pytest.raises(ValueError, match="outbreaks apart, and condition takes one"):
        evidence(counts, stats.poisson)
    assert evidence(counts[:2], stats.poisson) == pytest.approx(each[0])


def test_an_outbreak_may_have_several_realisations():
    rows = about_i(value=1, outbreak=["a", "a", "b"], realisation=[1, 2, 1])
    assert len(read_outbreaks(SIR, rows, "observed")) == 3


@pytest.mark.filterwarnings("ignore:.*count in days")
def test_dated_outbreaks_must_begin_on_one_date():
    days = ["2024-03-01", "2024-03-03", "2024-03-01", "2024-03-02"]
    rows = pd.DataFrame({"date": days, "outbreak": [*"aabb"], "state": "I", "value": 1})
    outbreaks = read_outbreaks(SIR, rows, "observed")
    assert [facts.time.tolist() for facts in outbreaks] == [[0, 2], [0, 1]]
    with pytest.raises(ValueError, match="row 3: .*begin later"):
        read_outbreaks(SIR, rows.drop(index=2), "observed")


def test_outbreaks_with_nearly_one_name_draw_a_note():
    with pytest.warns(UserWarning, match="'south' and 'South.' are kept apart"):
        read_outbreaks(SIR, about_i(value=1, outbreak=["south", "South."]), "observed")


def test_each_outbreak_has_its_own_periods_and_totals():
    rows = {"outbreak": [1, 2, 1, 2], "time": [1, 1, 2, 3], "cumulative": [2, 1, 3, 1]}
    first, second = read_outbreaks(
        SIR, pd.DataFrame(rows).assign(interaction="infection"), "observed"
    )
    assert (first.value.tolist(), second.value.tolist()) == ([2, 1], [1, 0])
    assert (first.since.tolist(), second.time.tolist()) == ([0, 1], [1, 3])


@pytest.mark.parametrize("options", METHODS, ids=lambda options: options["method"])
def test_a_list_of_nodes_is_counted(options):
    pair = nc.solve(SIR, [1], method="exact", record=["pair"])["pair"]
    joint = pair.sel(time=1, node=1, other=3).values
    one_of_two = joint[1].sum() + joint[:, 1].sum() - 2 * joint[1, 1]
    result = nc.condition(SIR, [1], observed=about_i(node=[[1, 3]], value=1), **options)
    error = float(result.get("log_evidence_error", 1e-10))
    assert result["log_evidence"].item() == pytest.approx(np.log(one_of_two), abs=4 * error)
    assert result["probability"].sel(node=[1, 3], state="I").sum() == pytest.approx(1)


@pytest.mark.parametrize("group", [[1, 3], (1, 3), {1, 3}, np.array([3, 1]), "[1, 3]"], ids=repr)
def test_a_group_may_be_any_collection_of_nodes(group):
    (nodes,) = read_facts(SIR, about_i(node=[group], value=1), "observed").nodes
    assert sorted(nodes) == [1, 3]


def test_a_tuple_is_a_node_where_the_network_has_one():
    grid = nc.Model(SIR.process, nx.grid_2d_graph(2, 2), {(0, 0): "I"})
    facts = read_facts(grid, about_i(node=[(0, 1), [(0, 1), (1, 1)]], value=1), "observed")
    assert [nodes.tolist() for nodes in facts.nodes] == [[1], [1, 3]]


def test_every_way_to_give_noise_by_row_agrees_with_the_census():
    def seen(true, share):
        return stats.binom(true, share)

    census = nc.solve(SIR, [1], method="exact", record=["census"])["census"].sel(time=1, state="I")
    true = np.arange(5)
    expected = np.log(census.values @ (seen(true, 0.3).pmf(1) * seen(true, 0.9).pmf(2)))
    low, high = partial(seen, share=0.3), partial(seen, share=0.9)
    for columns, noise in [
        ({"noise": [low, high]}, None),
        ({"noise": ["low", "high"]}, {"low": low, "high": high}),
        ({"noise": [None, "high"]}, {"state": low, "high": high}),
        ({"share": [0.3, 0.9]}, seen),
    ]:
        assert evidence(about_i(value=[1, 2], **columns), noise) == pytest.approx(expected)


def test_outbreaks_share_the_distribution_of_each_noise_parameter():
    calls = []

    def noise(true, seen):
        calls.append(seen)
        return stats.binom(true, seen)

    counts = about_i(outbreak=range(50), value=[1, 2] * 25)
    outbreaks = read_outbreaks(SIR, counts, "observed", noise)
    assert outbreaks[0].noise_names == {"seen"}
    for seen in (0.4, 0.7):
        for facts in outbreaks:
            found = facts.with_noise_parameters({"seen": seen, "other": 1}).log_chance(
                0, np.arange(5)
            )
            np.testing.assert_allclose(found, stats.binom(range(5), seen).logpmf(facts.value[0]))
    assert len(calls) <= 3


def test_the_newer_classes_of_scipy_serve_as_noise():
    counts = about_i(value=[2])
    newer = evidence(counts, lambda true: stats.Normal(mu=true, sigma=0.5))
    assert newer == pytest.approx(evidence(counts, lambda true: stats.norm(true, 0.5)))
    if hasattr(stats, "Binomial"):
        newer = evidence(counts, lambda true: stats.Binomial(n=true, p=0.5))
        assert newer == pytest.approx(evidence(counts, lambda true: stats.binom(true, 0.5)))


@pytest.mark.parametrize(
    ("columns", "noise", "message"),
    [
        ({"value": [1] * 5}, lambda true: stats.norm(true, np.ones(5)), "column 'noise'"),
        ({"value": [1] * 2}, lambda true: stats.norm(true, np.ones(2)), "column 'noise'"),
        ({"value": [1]}, lambda true, seen: stats.binom(true, seen), "takes 'seen'"),
        ({"value": [1], "sd": [None]}, lambda true, sd: stats.norm(true, sd), "row 0: .*'sd'"),
        ({"value": [1], "noise": "pcr"}, {"lft": stats.poisson}, "row 0: Unknown noise 'pcr'"),
        ({"value": [1]}, {"states": stats.poisson}, "Did you mean 'state'"),
        ({"value": 3, "node": [[1, 2]]}, None, "the most is 2"),
        ({"value": 1, "node": [[1, 1]]}, None, "each node of a group once"),
        ({"value": 1, "node": [[1, 9]]}, None, "row 0: Unknown node 9"),
        ({"value": 1, "state": [["I", "R"]]}, None, "row 0: Name one state"),
        ({"node": [[1, 2]]}, None, "no column 'value'"),
        ({"value": 1, "outbreak": ["a", None]}, None, "row 1: The column 'outbreak' is empty"),
    ],
)
def test_faults_of_groups_outbreaks_and_noise_are_refused(columns, noise, message):
    with pytest.raises(ValueError, match=message):
        evidence(about_i(**columns), noise)


def test_only_outbreaks_with_the_same_facts_have_one_signature():
    same = [(1, [1, 2], 1, 0.5), (2, 3, 0, 0.5)]
    others = [(1, [1, 3], 1, 0.5), (1, [1, 2], 2, 0.5), (1, [1, 2], 1, 0.6), (3, [1, 2], 1, 0.5)]
    tables = [same, same[::-1], same * 2, *([other, same[1]] for other in others)]
    rows = [(number, *row) for number, table in enumerate(tables) for row in table]
    frame = pd.DataFrame(rows, columns=["outbreak", "time", "node", "value", "seen"])
    found = read_outbreaks(SIR, frame.assign(state="I"), "observed", lambda n, seen: None)
    assert found[0].signature == found[1].signature
    assert len({facts.signature for facts in found}) == len(tables) - 1
