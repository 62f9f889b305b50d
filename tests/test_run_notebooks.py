"""The runner behind `make figures`, on a checkout of toy notebooks, and the stored runs."""

import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
import xarray as xr
from nbformat.v4 import new_code_cell, new_notebook

from netcaliber import compendium
from netcaliber.compendium import runs
from netcaliber.files import replacing

ROOT = Path(__file__).parents[1]
KERNEL = {"kernelspec": {"name": "python3", "language": "python", "display_name": "Python 3"}}
DRAW = """
import os, pathlib
folder = pathlib.Path(os.environ["NETCALIBER_OUTPUT"], "figures")
folder.mkdir(exist_ok=True)
(folder / "figure.txt").write_text(repr(steps))
"""


def write_notebook(path, *sources):
    cells = [new_code_cell("steps = 3", metadata={"tags": ["parameters"]})]
    nbformat.write(
        new_notebook(cells=cells + list(map(new_code_cell, sources)), metadata=KERNEL), path
    )


@pytest.fixture
def checkout(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "figure.txt").write_text("earlier")
    write_notebook(tmp_path / "notebooks" / "01_draw.ipynb", DRAW)
    write_notebook(tmp_path / "notebooks" / "03_check.ipynb", "assert steps < 100, 'too many'")
    return tmp_path


def make_figures(checkout, *parameters):
    command = [sys.executable, "scripts/run_notebooks.py", "paper-figures", *parameters]
    done = subprocess.run(command, cwd=checkout, capture_output=True, text=True)
    return done.returncode, done.stderr, (checkout / "figures" / "figure.txt").read_text()


def test_a_parameter_reaches_the_notebooks(checkout):
    assert make_figures(checkout, "steps=1e1")[::2] == (0, "10.0")


def test_a_misspelt_parameter_fails_before_any_work(checkout):
    code, message, figure = make_figures(checkout, "stepz=5")
    assert (code, figure) == (1, "earlier")
    assert "Unknown parameter 'stepz'. Did you mean 'steps'?" in message


def test_a_failed_cell_leaves_the_earlier_figures(checkout):
    code, message, figure = make_figures(checkout, "steps=100")
    assert (code, figure) == (1, "earlier")
    assert "03_check.ipynb failed in cell [3] with AssertionError: too many" in message


def test_plain_papermill_stops_at_a_misspelt_parameter(tmp_path):
    notebook = ROOT / "notebooks" / "02_run.ipynb"
    command = [
        sys.executable,
        "-m",
        "papermill",
        notebook,
        tmp_path / "out.ipynb",
        "-p",
        "sead",
        "2",
    ]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode
    assert "Did you mean 'seed'?" in done.stderr


def test_a_stored_run_is_used_only_while_it_is_current(tmp_path, monkeypatch):
    monkeypatch.setenv("NETCALIBER_OUTPUT", str(tmp_path))
    calls, simulate, paper_model = [], runs.simulate, runs.paper_model
    monkeypatch.setattr(runs, "simulate", lambda *a, **k: calls.append(1) or simulate(*a, **k))

    def is_simulated(realisations="1e2", seed=1):
        calls.clear()
        compendium.paper_run("competition", "regular", realisations, 5, seed)
        return bool(calls)

    assert is_simulated()
    assert not is_simulated(realisations=100)
    assert is_simulated(seed=2)
    assert is_simulated()
    stored = tmp_path / "build" / "runs" / "competition_regular.nc"
    assert xr.load_dataset(stored).attrs["realisations"] == 100
    stored.write_bytes(stored.read_bytes()[:500])
    assert is_simulated()
    monkeypatch.setattr(runs, "paper_model", lambda *key: paper_model(*key).with_values({"b": 2}))
    assert is_simulated()
    (tmp_path / "kernel.py").write_text("# as if the package had changed")
    monkeypatch.setattr(runs, "__file__", str(tmp_path / "compendium" / "runs.py"))
    assert is_simulated()


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path):
    target = tmp_path / "table.csv"
    target.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), replacing(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("table.csv", "earlier")
    ]
