import copy
import math
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import netcaliber as nc
from brute_force import CASES

SIS, RING = nc.processes.sis(0.5, 1), nx.cycle_graph(4)
FLEE = nc.Process(["S", "I"], {"flee": "I S S -> I S I"}, rates={"flee": 1})


def runs(model):
    return nc.simulate(model, 4, realisations=300, seed=1)["probability"].to_numpy()


def test_every_form_of_a_network_gives_the_same_model():
    case = CASES["self-loops"]
    process, matrix = case.model().process, nx.to_numpy_array(case.network, weight="w")
    shuffled = pd.DataFrame(matrix).iloc[:, ::-1]
    for network in (matrix, matrix.tolist(), sparse.csr_array(matrix), shuffled, [(0, matrix)]):
        np.testing.assert_array_equal(
            runs(nc.Model(process, network, case.initial)), runs(case.model())
        )


def test_every_form_of_an_initial_state_gives_the_same_model():
    for initial in (["S", "I", "S", "S"], np.eye(2)[[0, 1, 0, 0]], pd.Series({1: "I"})):
        np.testing.assert_array_equal(
            nc.Model(SIS, RING, initial).initial, nc.Model(SIS, RING, {1: "I"}).initial
        )


@pytest.mark.parametrize("labels", [[0, 1, 2], [(0, 0), (0, 1), (1, 1)], [1, "a", "b"]])
def test_a_results_own_labels_can_be_passed_back(labels):
    first = nc.Model(SIS, nx.path_graph(labels), {labels[0]: "I"})
    result = nc.simulate(first, 1, realisations=5, seed=2**70)
    start = result["probability"].sel(time=0)
    for initial in (start, start.sortby("state").T, start.to_pandas().iloc[::-1, ::-1]):
        turned = nc.Model(SIS, nx.path_graph(labels[::-1]), initial)
        np.testing.assert_array_equal(turned.initial, first.initial[::-1])
    again = {"seed": result.attrs["seed"], "nodes": result["node"][:2], "record": None}
    part = nc.simulate(first, 1, realisations=5, **again)
    xr.testing.assert_identical(part, result.isel(node=[0, 1]))


def test_the_rows_of_a_matrix_are_named_as_a_graphs_nodes_would_be():
    matrix = nx.to_scipy_sparse_array(RING)
    model = nc.Model(SIS, matrix, {np.int32(1): "I", 3.0: "I"})
    assert (model.nodes, model.initial[:, 1].tolist()) == ((0, 1, 2, 3), [0, 1, 0, 1])
    assert sorted(map(tuple, model.chain.links(0).tolist())) == sorted(RING.to_directed().edges)
    for stranger in (-1, 4, 0.5, "1", 2**61, None):
        with pytest.raises(ValueError, match="Unknown node"):
            nc.Model(SIS, matrix, {stranger: "I"})


def test_a_later_matrix_is_in_the_first_graphs_order():
    graph = nx.Graph([(2, 0), (0, 1)])
    forms = graph.copy(), nx.to_numpy_array(graph)  # the very same graph would be no change
    same, as_matrix = ([(0, graph), (1, later)] for later in forms)
    np.testing.assert_array_equal(
        *(runs(nc.Model(SIS, each, {2: "I"})) for each in (same, as_matrix))
    )


def test_weights_count_only_when_named_and_unit_weights_equal_none():
    graph = nx.karate_club_graph()
    plain = runs(nc.Model(SIS, graph, {0: "I"}))
    assert (plain != runs(nc.Model(SIS, graph, {0: "I"}, weight="weight"))).any()
    nx.set_edge_attributes(graph, 1, "weight")
    np.testing.assert_array_equal(plain, runs(nc.Model(SIS, graph, {0: "I"}, weight="weight")))


def test_a_link_of_weight_zero_never_fires():
    graph = nx.Graph([(0, 1, {"w": 2}), (1, 2, {"w": 0})])
    infected = runs(nc.Model(SIS, graph, {0: "I"}, weight="w"))[..., 1].max(axis=0)
    assert infected[1] > 0
    assert infected[2] == 0


def test_parallel_edges_add_up():
    double = nc.Model(SIS, nx.MultiGraph([(0, 1), (0, 1)]), {0: "I"})
    np.testing.assert_array_equal(runs(double), runs(nc.Model(SIS, [[0, 2], [2, 0]], {0: "I"})))


def test_one_node_rules_without_self_loops_get_a_message():
    process = nc.Process(SIS.states, SIS.interactions, weights=SIS.values)
    with pytest.warns(UserWarning, match="'recovery'.*never fire.*self-loops"):
        nc.Model(process, RING, {0: "I"})


@pytest.mark.parametrize(
    ("process", "network", "initial", "options", "message"),
    [
        (SIS, RING, {9: "I"}, {}, "Unknown node 9"),
        (SIS, RING, {0: "i"}, {}, "Unknown state 'i'.*Did you mean 'I'"),
        (SIS, RING, ["I", "S"], {}, "length 2.*4 nodes"),
        (SIS, RING, [[0.5, 0.6]] * 4, {}, "sum to 1"),
        (SIS, RING, [[1.5, -0.5]] * 4, {}, "negative"),
        (SIS, RING, [[1, 0, 0]] * 4, {}, r"shape \(4, 2\)"),
        (SIS, RING, {0: ["I"]}, {}, r"Unknown state \['I'\]"),
        (SIS, RING, pd.DataFrame(0.5, [0, 1], ["S", "I"]), {}, r"shape \(4, 2\)"),
        (SIS, RING, pd.DataFrame(columns=["S", "I"]), {}, r"shape \(4, 2\)"),
        (nc.processes.voter(), nx.empty_graph(3), {}, {}, "no links"),
        (SIS, nx.Graph(), {}, {}, "no links"),
        (SIS, [[0, -1], [1, 0]], {}, {}, "link 0 → 1 is -1"),
        (SIS, [[0, math.nan], [1, 0]], {}, {}, "is nan"),
        (SIS, [[0, 1, 1], [1, 0, 1]], {}, {}, "square"),
        (SIS, [[0, 1e308], [1e308, 0]], {}, {}, "Scale it down"),
        (SIS, [[0, 1], [1, 0]], {}, {"weight": "w"}, "its entries are the weights"),
        (SIS, [RING] * 4, {}, {}, "time at which each graph begins"),
        (SIS, [(0, 1, 0.5), (1, 2, 0.5), (2, 0, 1)], {}, {}, "edges or the rows of a matrix"),
        (SIS, [(0, RING), (1, np.ones((3, 3)))], {}, {}, "3 rows.*4 nodes"),
        (SIS, RING, pd.DataFrame(0.5, list("abcd"), ["S", "I"]), {}, "Unknown node 'a'"),
        (SIS, RING, {}, {"weight": "w"}, "no number under the attribute 'w'"),
        (SIS, [(1, RING)], {}, {}, "start at 0"),
        (SIS, [(0, RING), (2, RING), (1, RING)], {}, {}, "increase"),
        (SIS, [(0, RING), (1, nx.cycle_graph(5))], {}, {}, "Unknown node 4 in a later network"),
        (nc.processes.competition(), [(0, RING), (1.5, RING)], {}, {}, "whole steps"),
        (SIS, RING, {}, {"activity": {"I": 1}}, "activity.*rates"),
        (nc.processes.competition(), RING, {}, {"activity": {"full": 1}}, "Unknown state 'full'"),
        (SIS, RING, {}, {"groups": [(0, 1, 2)]}, "three-node rules"),
        (FLEE, RING, {}, {}, "groups="),
        (FLEE, RING, {}, {"groups": [(0, 1, 1)]}, "three different nodes"),
        (FLEE, RING, {}, {"groups": [(0, 1, 7)]}, "Unknown node 7 in groups"),
    ],
)
def test_a_bad_model_is_refused_with_the_cause(process, network, initial, options, message):
    with pytest.raises(ValueError, match=message):
        nc.Model(process, network, initial, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [-1, 2]}, "negative"),
        ({"times": -3}, "negative"),
        ({"times": [0, math.nan]}, "NaN"),
        ({"times": [0, 5, 2]}, "sorted.*2 follows 5"),
        ({"times": []}, "list of numbers"),
        ({"times": [0, 0.5]}, "whole steps"),
        ({"times": [0, 1e17]}, "whole steps"),
        ({"times": [0, math.inf]}, "exact"),
        ({"realisations": 0}, "realisations must be a whole number, 1 or more"),
        ({"realisations": 2.5}, "realisations"),
        ({"seed": -1}, "seed"),
        ({"seed": None}, "seed"),
        ({"record": ["pairs"]}, "Did you mean 'pair'"),
        ({"nodes": [4]}, "Unknown node 4"),
        ({"nodes": [], "record": ["pair"]}, "nodes= must not be empty"),
    ],
)
def test_a_bad_request_is_refused_with_the_cause(arguments, message):
    model = nc.Model(nc.processes.competition(), RING, {})
    with pytest.raises(ValueError, match=message):
        nc.simulate(model, **{"times": 3, "realisations": 1, "seed": 1, **arguments})


def test_a_result_too_large_is_refused_with_what_to_record():
    model = nc.Model(SIS, nx.cycle_graph(20_000), {0: "I"})
    with pytest.raises(MemoryError, match=r"TB.*Leave 'pair' out"):
        nc.simulate(model, 100, realisations=10**9, seed=1, record=["pair"])
    with pytest.raises(MemoryError, match=r"populations alone \(nodes=\[\]\)"):
        nc.simulate(model, 10**5, realisations=10**9, seed=1)


@pytest.mark.parametrize(
    ("labels", "stored"),
    [
        ([3, 1, 2], [3, 1, 2]),
        (["007", "NA", "Zoë"], ["007", "NA", "Zoë"]),
        ([(0, 0), (0, 1), (1, 1)], ["(0, 0)", "(0, 1)", "(1, 1)"]),
        ([1, "1", "b"], ["1", "'1'", "'b'"]),
    ],
)
def test_a_result_keeps_its_labels_through_netcdf(labels, stored, tmp_path):
    model = nc.Model(nc.processes.competition(), nx.path_graph(labels), {labels[0]: "occupied"})
    everything = ["pair", "successive", "census"]
    result = nc.simulate(model, 3, realisations=50, seed=2**100, record=everything)
    result.to_netcdf(tmp_path / "result.nc")
    loaded = xr.load_dataset(tmp_path / "result.nc")
    xr.testing.assert_identical(loaded, result)
    assert loaded["node"].values.tolist() == stored
    assert int(loaded.attrs["seed"]) == 2**100
    assert {"model", "method", "version", "format_version"} <= set(loaded.attrs)


def test_a_stored_result_of_version_1_still_opens_and_serves():
    stored = xr.load_dataset(Path(__file__).parent / "stored" / "result_v1.nc")
    model = nc.Model(nc.processes.competition(b=0.5), nx.path_graph("abc"), {"a": "occupied"})
    fresh = nc.solve(model, 3, method="exact", record=["pair", "successive", "census"])
    xr.testing.assert_allclose(stored, fresh)
    xr.testing.assert_allclose(nc.predict_successive(model, stored), fresh["successive"])


@pytest.mark.parametrize("name", ["process", "initial", "activity"])
def test_a_model_refuses_an_assignment(name):
    model = nc.Model(SIS, RING, {0: "I"})
    for each in (model, model.with_values({"infection": 2}), copy.deepcopy(model)):
        with pytest.raises(AttributeError, match="with_values"):
            setattr(each, name, getattr(each, name))


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        (pd.DataFrame(0.5, pd.RangeIndex(1, 5), ["S", "I"]), "Unknown node 4"),
        (pd.DataFrame(0.5, range(4), pd.RangeIndex(1, 3)), "Unknown state 1"),
        (pd.Series(["I", "S"], [2, 2]), "node 2 twice"),
        ({"I": [0, 1], "S": [1]}, "node 1 twice"),
        ({"I": [True, False, True, False]}, "In place of a mask"),
        ({"I": 3}, "is a state and not a node.*RandomStart"),
    ],
)
def test_labels_are_never_taken_for_positions(initial, message):
    with pytest.raises(ValueError, match=message):
        nc.Model(SIS, RING, initial)


@pytest.mark.parametrize(
    "kind", [list, np.array, pd.Series, xr.DataArray, lambda mask: [*xr.DataArray(mask)]]
)
def test_a_mask_is_not_taken_for_the_nodes_0_and_1(kind):
    with pytest.raises(ValueError, match="In place of a mask"):
        nc.solve(nc.Model(SIS, RING, {}), 1, method="mixed", nodes=kind([False, False, True, True]))


@pytest.mark.parametrize("members", [[0, 3], {0, 3}, (0, 3), range(0, 4, 3), np.array([0, 3])])
def test_an_initial_state_may_list_the_nodes_of_each_state(members):
    assert nc.Model(SIS, RING, {"I": members}).initial[:, 1].tolist() == [1, 0, 0, 1]


def test_nodes_named_like_states_keep_their_meaning():
    assert nc.Model(SIS, nx.path_graph("SI"), {"S": "I"}).initial[:, 1].tolist() == [1, 0]


def test_one_stray_self_loop_does_not_silence_the_warning():
    process = nc.Process(SIS.states, SIS.interactions, weights=SIS.values)
    with pytest.warns(UserWarning, match="'recovery'.*never fire at 3 of 4 nodes"):
        nc.Model(process, nx.Graph([*RING.edges, (0, 0)]), {0: "I"})


@pytest.mark.parametrize("wrap", [np.array, xr.DataArray])
def test_a_number_without_dimensions_is_a_number(wrap):
    process = nc.processes.sis(wrap(0.5), wrap(1))
    model = nc.Model(process, [(wrap(0), RING)], {0: wrap("I")})
    options = {"realisations": wrap(300), "seed": wrap(1), "memory_limit": wrap(1e8)}
    found = nc.simulate(model, [wrap(0), wrap(1)], nodes=[wrap(2)], **options)["probability"]
    np.testing.assert_array_equal(found[:, 0], runs(nc.Model(SIS, RING, {0: "I"}))[:2, 2])


def test_a_step_may_miss_a_whole_number_by_round_off():
    late = 9.000000000000002
    model = nc.Model(nc.processes.competition(), [(0, RING), (late, RING)], {})
    assert nc.solve(model, [late], method="mixed")["time"].values.tolist() == [9]
    assert nc.solve(model, late, method="mixed").sizes["time"] == 10


@pytest.mark.parametrize(
    "method", ["simulation", "exact", "pair", "maxent", "independent", "mixed"]
)
def test_nodes_without_links_still_obey_one_node_rates(method):
    with pytest.warns(UserWarning, match="'infection'.*never fire"):
        model = nc.Model(SIS, nx.empty_graph(3), ["I"] * 3)
    if method == "simulation":
        result = nc.simulate(model, [1], realisations=10_000, seed=1)
        tolerance = 4 * result["population_error"][0, 1].item()
    else:
        result, tolerance = nc.solve(model, [1], method=method), 1e-7
    assert result["population"][0, 1].item() == pytest.approx(3 / math.e, abs=tolerance)


@pytest.mark.parametrize(
    ("data", "columns", "firsts"),
    [
        ([1.0, 2, 3], [1, 2, 2], [0, 2, 3, 3]),
        ([2.0, 1, 3], [2, 1, 2], [0, 2, 3, 3]),  # out of order
        ([1.0, 1, 1, 3], [1, 2, 2, 2], [0, 3, 4, 4]),  # with a link in two parts
        ([1.0, 2, 3, 0], [1, 2, 2, 0], [0, 2, 3, 4]),  # with a stored zero
    ],
)
def test_a_model_neither_changes_a_sparse_matrix_nor_follows_its_changes(data, columns, firsts):
    matrix = sparse.csr_array((data, np.int32(columns), np.int32(firsts)), (3, 3))
    shun = nc.Process(["S", "I"], {"shun": "S I -> S I; cut"}, rates={"shun": 1})
    chain = nc.Model(shun, matrix, {}).chain
    arrays = matrix.data, matrix.indices, matrix.indptr
    assert [array.tolist() for array in arrays] == [data, columns, firsts]
    for array in arrays:
        array[:] = 0
    assert chain.links(0).tolist() == chain.sites.nodes[:, :2].tolist() == [[0, 1], [0, 2], [1, 2]]
    assert chain.moving.weight.tolist() == chain.sites.weight.tolist() == [1, 2, 3]
