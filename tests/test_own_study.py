"""The notebook for a user's own study, and the reading of its parameters."""

import math
import os
import subprocess
import sys
from pathlib import Path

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


def test_processes_and_switches():
    assert parameters.process("SIS", "infection=1e-3").values == {"infection": 1e-3, "recovery": 1}
    assert parameters.process("predator-prey", None).states[-1] == "predator"
    assert parameters.process("data/examples/sirs.toml", '{"waning": 2}').values["waning"] == 2
    switches = [parameters.switch(text, "x") for text in ("false", "TRUE", "", 0)]
    assert switches == [False, True, None, False]


@pytest.mark.parametrize(
    ("read", "arguments", "message"),
    [
        (parameters.process, ("sirr", None), "Did you mean 'sir'"),
        (parameters.process, ("sir", "beta=1"), "Unknown interaction 'beta'"),
        (parameters.process, ("sir", 0.5), "values must be pairs"),
        (parameters.process, ("absent.toml", None), "no such file"),
        (parameters.switch, ("maybe", "directed"), "directed must be true or false"),
        (parameters.times, ("2,1", True), "sorted"),
        (parameters.times, ("[2*3]", True), "times takes numbers"),
        (parameters.times, (2.5, False), "whole steps"),
        (parameters.initial, ("z=I", "ab", "SI"), "Unknown node 'z'"),
        (parameters.initial, ("a=X", "ab", "SI"), "Unknown state 'X'"),
        (parameters.initial, ("I=5", "ab", "SI"), "chances add up to 1"),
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
    command = [sys.executable, "-m", "papermill", ROOT / "notebooks/14_own_study.ipynb", "o.ipynb"]
    command += [word for name, text in given.items() for word in ("-p", name, text)]
    environment = os.environ | {"TQDM_DISABLE": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]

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
    assert set(table.index.levels[0]) == {"simulation", "maxent", "pair", "independent", "mixed"}
    assert "left out: it would take years" in (tmp_path / "o.ipynb").read_text("utf-8")
