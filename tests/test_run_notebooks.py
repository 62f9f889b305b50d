"""The runner behind `make figures`, on a checkout of toy notebooks, and the stored runs."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
import xarray as xr
from matplotlib.figure import Figure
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
    (checkout / "notebooks" / "03_check.ipynb").unlink()
    assert make_figures(checkout, "steps=1e1")[::2] == (0, "10.0")


def test_a_misspelt_parameter_fails_before_any_work(checkout, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["run_notebooks.py", "paper-figures", "stepz=5"])
    with pytest.raises(SystemExit, match="Unknown parameter 'stepz'. Did you mean 'steps'\\?"):
        runner(checkout)["main"]()
    assert not (checkout / "build").exists()
    assert (checkout / "figures" / "figure.txt").read_text() == "earlier"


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
    monkeypatch.setattr(runs, "SOURCE_CHECKSUM", "as if the package had changed")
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


def runner(checkout):
    return runpy.run_path(str(checkout / "scripts" / "run_notebooks.py"))


def test_a_new_notebook_that_saves_is_found_and_the_slowest_starts_first(checkout):
    for name in ("05_quick", "07_slow", "17_benchmarks", "42_new"):
        write_notebook(checkout / "notebooks" / f"{name}.ipynb", "compendium.save_figure(f, 'f')")
    script = runner(checkout)
    script["store_times"]({"05_quick": 9.2, "07_slow": 60.4}, checkout)
    (jobs,) = script["stages"]("figures")
    assert [job.name for job in script["slowest_first"](jobs)] == ["42_new", "07_slow", "05_quick"]


def fail_at(monkeypatch, name, error):
    """Refuse to replace a file, as Windows does while another program holds it open."""
    replace = os.replace

    def guarded(source, target):
        if Path(target).name == name:
            raise error
        replace(source, target)

    monkeypatch.setattr(os, "replace", guarded)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("error", "raised", "message"),
    [
        (PermissionError(13, "Access is denied"), SystemExit, "held.pdf cannot be .* Close it"),
        (KeyboardInterrupt(), KeyboardInterrupt, None),
    ],
)
def test_an_open_pdf_leaves_every_earlier_figure(checkout, monkeypatch, error, raised, message):
    figures, new = checkout / "figures", checkout / "scratch" / "figures"
    new.mkdir(parents=True)
    (figures / "held.pdf").write_text("earlier")
    for name in ("added.png", "figure.txt", "held.pdf", "later.png"):
        (new / name).write_text("new")
    before = contents(figures)
    fail_at(monkeypatch, "held.pdf", error)
    with pytest.raises(raised, match=message):
        runner(checkout)["publish"](new.parent)
    assert contents(figures) == before


def test_an_open_pdf_that_has_not_changed_stops_nothing(checkout, monkeypatch):
    figures, new = checkout / "figures", checkout / "scratch" / "figures"
    new.mkdir(parents=True)
    for path in (figures / "held.pdf", new / "held.pdf", new / "figure.txt"):
        path.write_text("new")
    fail_at(monkeypatch, "held.pdf", PermissionError())
    runner(checkout)["publish"](new.parent)
    assert contents(figures) == {"figure.txt": b"new", "held.pdf": b"new"}


def test_a_figure_is_saved_in_both_formats_or_in_neither(tmp_path, monkeypatch):
    monkeypatch.setenv("NETCALIBER_OUTPUT", str(tmp_path))
    compendium.save_figure(Figure((1, 1)), "square")
    before = contents(tmp_path / "figures")
    assert sorted(before) == ["square.pdf", "square.png"]
    fail_at(monkeypatch, "square.pdf", PermissionError())
    with pytest.raises(PermissionError, match="open in another program"):
        compendium.save_figure(Figure((2, 2)), "square")
    assert contents(tmp_path / "figures") == before


def test_the_library_never_imports_seaborn():
    sources = (ROOT / "lib").rglob("*.py")
    assert [path.name for path in sources if "seaborn" in path.read_text("utf-8")] == []
