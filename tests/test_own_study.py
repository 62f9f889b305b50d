"""The notebook for a user's own study, and the reading of its parameters."""

import json
import math
import os
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import netcaliber as nc
from netcaliber.compendium import parameters
from netcaliber.compendium.costs import rough_seconds

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (2, [0, 1, 2]),
        ("2.0", [0, 1, 2]),
        ("[1,2]", [1, 2]),
        ("0,1,2", [0, 1, 2]),
        ("0 0.5 1e3", [0, 0.5, 1000]),
        ("[7]", [7]),
        (1e5, range(0, 100_001, 1000)),
        ("1e5", range(0, 100_001, 1000)),
        (0.5, np.linspace(0, 0.5, 101)),
    ],
)
def test_times(given, expected):
    np.testing.assert_allclose(parameters.times(given, continuous=True), expected)


@pytest.mark.parametrize(
    ("given", "nodes", "infected"),
    [
        ('{"a": "I"}', "abc", [1, 0, 0]),
        ("{a: I, c: I}", "abc", [1, 0, 1]),
        ('{"2": "I"}', [1, 2, 3], [0, 1, 0]),
        ("{2: 'I'}", ["1", "2", "x"], [0, 1, 0]),
        ("007=I", ["7", "007", "x"], [0, 1, 0]),
        ("NA=I,no=I", ["NA", "no", "x"], [1, 1, 0]),
        (0, [0, 1, 2], [1, 0, 0]),
        ("0,2", [0, 1, 2], [1, 0, 1]),
        ("S,I,S", "abc", [0, 1, 0]),
        ('{"I": ["b", "c"]}', "abc", [0, 1, 1]),
        ("I=0.25", "abc", [0.25] * 3),
        ("[[1, 0], [0.5, 0.5], [0, 1]]", "abc", [0, 0.5, 1]),
    ],
)
def test_initial_states(given, nodes, infected):
    start = parameters.initial(given, list(nodes), ("S", "I"))
    assert (
        nc.Model(nc.processes.sis(), nx.path_graph(nodes), start).initial[:, 1].tolist() == infected
    )


def test_initial_chances_must_be_a_distribution():
    with pytest.raises(ValueError, match="must sum to 1"):
        nc.Model(nc.processes.sis(), nx.path_graph("ab"), parameters.initial("I=5", "ab", "SI"))


def test_processes_and_switches():
    assert parameters.process("SIS", "infection=1e-3").values == {"infection": 1e-3, "recovery": 1}
    assert parameters.process("predator-prey", None).states[-1] == "predator"
    assert parameters.process("data/examples/sirs.toml", '{"waning": 2}').values["waning"] == 2
    steps = parameters.process("ising", "beta=0.4,synchronous=true,to_up=0.5")
    assert (steps.synchronous, steps.values["to_up"]) == (True, 0.5)
    assert steps.responses["to_up"].by_node["beta"] == 0.4
    switches = [parameters.switch(text, "x") for text in ("false", "TRUE", "", 0)]
    assert switches == [False, True, None, False]


@pytest.mark.parametrize(
    "given",
    [
        "3:1=R, 3:2=R, 0.5:1=I",
        '[[0.5, {"1": "I"}], [3, {"R": [1, 2]}]]',
        '{"3": {"1": "R", "2": "R"}, "0.5": {"I": ["1"]}}',
    ],
)
def test_interventions(given):
    expected = [(0.5, {1: "I"}), (3, {1: "R", 2: "R"})]
    assert parameters.interventions(given, [1, 2], "SIR") == expected


def test_factors_and_a_random_start():
    short = parameters.factors("infection.target=age,infection.link=home", [1, 2])
    assert (short["infection"].target, short["infection"].link) == ("age", "home")
    nested = parameters.factors(
        '{"x": {"node": {"1": 2, "2": 3}, "time": {"0": 1, "4": 0}}}', [1, 2]
    )
    assert (nested["x"].node, nested["x"].time) == ({1: 2, 2: 3}, [(0, 1), (4, 0)])
    assert parameters.random_start("I=2,R=1", "SIR").counts == {"I": 2, "R": 1}
    assert parameters.random_start(3, "SIR").counts == {"I": 3}


@pytest.mark.parametrize(
    ("read", "arguments", "message"),
    [
        (parameters.process, ("sirr", None), "Did you mean 'sir'"),
        (parameters.process, ("sir", "beta=1"), "Unknown interaction 'beta'"),
        (parameters.process, ("majority", None), "'noise'. Set it in values"),
        (parameters.process, ("sir", 0.5), "values must be pairs"),
        (parameters.process, ("absent.toml", None), "no such file"),
        (parameters.switch, ("maybe", "directed"), "directed must be true or false"),
        (parameters.times, ("2,1", True), "sorted"),
        (parameters.times, ("[2*3]", True), "times takes numbers"),
        (parameters.times, (2.5, False), "whole steps"),
        (parameters.factors, ("infection=age", "ab"), "infection.target=age"),
        (parameters.factors, ("infection.targt=age", "ab"), "Did you mean 'target'"),
        (parameters.factors, ("infection.time=3", "ab"), "needs pairs"),
        (parameters.interventions, ("a=R", "ab", "SIR"), "as in 3:a=R"),
        (parameters.interventions, ("x:a=R", "ab", "SIR"), "interventions takes numbers"),
        (parameters.interventions, ('[[1, {"R": 0.5}]]', "ab", "SIR"), "name nodes and states"),
        (parameters.interventions, ("1:z=R", "ab", "SIR"), "'z' in the parameter interventions"),
        (parameters.random_start, ("I=0.1", "SIR"), "whole number"),
        (parameters.initial, ("z=I", "ab", "SI"), "Unknown node 'z'"),
        (parameters.initial, ("a=X", "ab", "SI"), "Unknown state 'X'"),
        (parameters.initial, ("I=many", "ab", "SI"), "initial takes numbers"),
    ],
)
def test_refusals(read, arguments, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        read(*arguments)


@pytest.mark.parametrize("place", [".", "notebooks"])
def test_relative_paths_mean_the_same_in_jupyterlab(monkeypatch, place):
    monkeypatch.chdir(ROOT / place)
    assert nc.read_network(parameters.file("data/examples/herds.csv", "network")).size() == 14
    assert parameters.folder("results/mine").resolve() == ROOT / "results" / "mine"


def test_the_example_contacts_are_read():
    timeline = nc.read_contacts(ROOT / "data/examples/meetings.txt", duration=60, unit=60)
    assert (len(timeline[0][1]), timeline[-1][0]) == (6, 20)


def test_estimates_rule_out_what_would_never_end():
    small, large = (
        rough_seconds(nc.Model(nc.processes.sis(), nx.cycle_graph(size), {}), np.arange(11))
        for size in (10, 5000)
    )
    assert max(small.values()) < 1
    assert large["pair"] < 20 < large["maxent"] < large["exact"]


def test_estimates_follow_factors_and_stages():
    def cost(process, **more):
        return rough_seconds(nc.Model(process, nx.cycle_graph(12), {}, **more), np.arange(101))

    sis = nc.processes.sis()
    brief = nc.Factor(target=[1000] * 12, time=[(0, 1), (50, 0)])
    halved = cost(nc.processes.sis(500))["simulation"]
    assert cost(sis, factors={"infection": brief})["simulation"] == pytest.approx(halved, rel=0.01)
    shaped = nc.Process(sis.states, sis.interactions, rates=sis.values, shapes={"recovery": 3})
    assert cost(shaped)["exact"] > 100 * cost(sis)["exact"]


def papermill(notebook, folder, given):
    command = [sys.executable, "-m", "papermill", ROOT / notebook, "o.ipynb"]
    command += [word for name, text in given.items() for word in ("-p", name, text)]
    environment = os.environ | {"TQDM_DISABLE": "1"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]


def run_cells(notebook, folder, given):
    """Run a notebook's code in this process, which spares starting a kernel."""
    cells = json.loads((ROOT / notebook).read_text("utf-8"))["cells"]
    declared, *rest = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    names = {}
    exec(declared, names)
    assert given.keys() <= names.keys()
    names |= given
    try:
        with chdir(folder), plt.rc_context():
            for source in rest:
                exec(source, names)
    finally:
        plt.close("all")


def test_a_copy_of_the_released_notebook_still_runs(tmp_path):
    given = {"network": "data/examples/meetings.txt", "unit": 60, "values": "recovery=0"}
    given |= {"initial": "a=I", "times": 1, "methods": "simulation,pair", "output": "out"}
    run_cells("tests/stored/own_study_released.json", tmp_path, given)
    pair = xr.load_dataset(tmp_path / "out" / "result.nc", group="pair")
    assert pair["population"].sel(time=1, state="I").item() == pytest.approx(2 - math.exp(-1))


def test_an_adaptive_study_with_attributes_factors_and_interventions(tmp_path):
    """Of two linked nodes, a random one is ill. Infection races the cut until both are cured."""
    (tmp_path / "links.csv").write_text("from,to,layer\na,b,home\na,b,work\n")
    (tmp_path / "people.csv").write_text("name,frailty\nb,3\na,1\n")
    (tmp_path / "shun.toml").write_text(
        'states = ["S", "I"]\nrates = {infection = 1, shun = 2}\n'
        'interactions = {infection = "I S -> I I", shun = "S I -> S I; cut"}'
    )
    given = {"network": "links.csv", "process": "shun.toml", "attributes": "people.csv"}
    given |= {"factors": "infection.target=frailty,infection.link=home", "random_start": "I=1"}
    given |= {"interventions": "9:a=S,9:b=S", "times": "0,8,9", "output": "out"}
    run_cells("notebooks/14_own_study.ipynb", tmp_path, given)
    runs = xr.load_dataset(tmp_path / "out" / "result.nc")
    infected, error = (runs[name].sel(state="I") for name in ("population", "population_error"))
    spread = (3 / (3 + 2) + 1 / (1 + 2)) / 2
    assert infected[[0, 2]].values.tolist() == [1, 0]
    assert abs(infected[1] - 1 - spread) < 4 * error[1] < abs(infected[1] - 1 - 1 / 3)
    assert runs["links"][1].sum() == pytest.approx(2 * (infected[1].item() - 1))
    assert (tmp_path / "out" / "links.pdf").exists()


def test_a_study_through_papermill(tmp_path):
    """Only the link 1 → 2 can infect, so the answer is known; 40 nodes are too many for exact."""
    rows = "".join(f"{node};{node + 1};0,5\n" for node in range(2, 40))
    (tmp_path / "my links.csv").write_text(
        "From;To;Hours\n1;2;0,25\n" + rows.replace("2;3", "3;2", 1)
    )
    given = {
        "network": "my links.csv",
        "process": str(ROOT / "data/examples/sirs.toml"),
        "values": '{"infection": 2, "recovery": 0}',
        "initial": '{"1": "I"}',
        "times": "0,1,2",
        "directed": "true",
        "weight": "Hours",
        "realisations": "1e4",
        "output": "out",
    }
    papermill("notebooks/14_own_study.ipynb", tmp_path, given)

    out, risk = tmp_path / "out", 1 - math.exp(-2 * 0.25 * 2)
    figures = {
        f"{name}.{kind}" for name in ("populations", "nodes", "network") for kind in ("png", "pdf")
    }
    assert set(os.listdir(out)) == {"result.nc", "populations.csv", "nodes.csv", *figures}
    runs = xr.load_dataset(out / "result.nc")
    assert (runs.attrs["realisations"], runs.attrs["format_version"]) == (10_000, 1)
    node = runs.sel(time=2, node=2, state="I")
    assert abs(node["probability"] - risk) < 4 * node["probability_error"]
    pair = xr.load_dataset(out / "result.nc", group="pair")
    assert pair["probability"].sel(time=2, node=2, state="I").item() == pytest.approx(risk)
    table = pd.read_csv(out / "populations.csv", index_col=["method", "time", "state"])
    assert table["population"]["pair", 2, "I"] == pytest.approx(1 + risk)
    closures = {"census", "maxent", "pair", "independent", "mixed"}
    assert set(table.index.levels[0]) == {"simulation", *closures}
    assert xr.load_dataset(out / "result.nc", group="census_closure").attrs["method"] == "census"
    assert "left out: it would take years" in (tmp_path / "o.ipynb").read_text("utf-8")
