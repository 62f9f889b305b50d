"""Execute the notebooks of a target with papermill.

    python scripts/run_notebooks.py paper-figures realisations=1e4 seed=2

A parameter goes to every notebook of the target that declares it. The notebooks write to a
scratch folder, whose files replace the checkout's only when all have succeeded. Executed copies
are kept in build/notebooks.
"""

import argparse
import ast
import logging
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import nbformat
import papermill

from netcaliber.compendium import NETWORKS, PROCESSES
from netcaliber.compendium.notebook import assigned_names
from netcaliber.errors import unknown

ROOT = Path(__file__).resolve().parents[1]
EXECUTED = Path("build", "notebooks")
MOST_AT_ONCE = 4  # each may take 1 GB


class Job(NamedTuple):
    """One execution of a notebook."""

    notebook: Path
    fixed: dict[str, Any]

    @property
    def name(self) -> str:
        return "_".join([self.notebook.stem, *map(str, self.fixed.values())])

    def declared(self) -> list[str]:
        cells = nbformat.read(self.notebook, 4).cells
        tagged = [cell.source for cell in cells if "parameters" in cell.metadata.get("tags", [])]
        return [name for name in assigned_names("\n".join(tagged)) if name not in self.fixed]


def numbered(*numbers: int, **fixed: Any) -> list[Job]:
    """Give a job for each of these notebooks."""
    paths = sorted((ROOT / "notebooks").glob("[0-9][0-9]_*.ipynb"))
    return [Job(path, fixed) for path in paths if int(path.name[:2]) in numbers]


def stages(target: str) -> list[list[Job]]:
    """List a target's jobs. Those of one stage may run side by side."""
    runs = [
        job
        for process, network in product(PROCESSES, NETWORKS)
        for job in numbered(2, process=process, network=network)
    ]
    return {
        "paper-figures": [numbered(1) + runs, numbered(3, 4)],
        "figures": [numbered(1) + runs, numbered(*range(3, 14), 16)],
        "benchmark": [numbered(17, full=True), numbered(8, retime=True)],
        "notebooks": [numbered(*range(100))],
    }[target]


def execute(job: Job, parameters: dict[str, Any]) -> str:
    """Run one job, and give the reason if it fails."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    given = {name: value for name, value in parameters.items() if name in job.declared()}
    copy, begun = EXECUTED / f"{job.name}.ipynb", time.monotonic()
    try:
        papermill.execute_notebook(
            job.notebook,
            ROOT / copy,
            given | job.fixed,
            cwd=job.notebook.parent,
            progress_bar=False,
            request_save_on_cell_execute=False,
            # A kernel is interrupted before it is shut down, and may log that as an error.
            extra_arguments=["--IPKernelApp.log_level=CRITICAL"],
        )
    except papermill.PapermillExecutionError as error:
        return (
            f"{job.notebook.name} failed in cell [{error.exec_count}] with {error.ename}: "
            f"{error.evalue}\nIts traceback is in {copy}."
        )
    except Exception as error:  # such as a kernel that was killed for want of memory
        return f"{job.notebook.name} could not be run: {error!r}."
    print(f"{time.monotonic() - begun:5.0f} s  {job.name}", flush=True)
    return ""


def store(job: Job, scratch: Path) -> None:
    """Save the executed copy as the notebook, without what differs from run to run."""
    notebook = nbformat.read(ROOT / EXECUTED / f"{job.name}.ipynb", 4)
    notebook.metadata = nbformat.read(job.notebook, 4).metadata
    for cell in notebook.cells:
        cell.metadata = {"tags": tags} if (tags := cell.metadata.get("tags")) else {}
        outputs = cell.get("outputs", [])
        for later in range(len(outputs) - 1, 0, -1):  # printed text arrives in chance pieces
            if "name" in outputs[later] and outputs[later].name == outputs[later - 1].get("name"):
                outputs[later - 1].text += outputs.pop(later).text
    (scratch / "notebooks").mkdir(exist_ok=True)
    nbformat.write(nbformat.from_dict(notebook), scratch / "notebooks" / job.notebook.name)


def run(plan: list[list[Job]], parameters: dict[str, Any], *, keep: bool = False) -> None:
    """Run all stages, then move what they wrote into the checkout."""
    declared = sorted({name for stage in plan for job in stage for name in job.declared()})
    if strange := [name for name in parameters if name not in declared]:
        sys.exit(f"{unknown('parameter', strange[0], declared)}\nNothing was run.")
    (ROOT / EXECUTED).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="unfinished-", dir=ROOT / "build") as folder:
        scratch = Path(folder)
        os.environ.update(NETCALIBER_OUTPUT=folder, TQDM_DISABLE="1")
        pool = ProcessPoolExecutor(min(os.cpu_count() or 1, MOST_AT_ONCE))
        try:
            for stage in plan:
                jobs = {pool.submit(execute, job, parameters): job for job in stage}
                for future in as_completed(jobs):
                    if reason := future.result():
                        sys.exit(f"{reason}\nThe earlier figures and tables are unchanged.")
                    if keep:
                        store(jobs[future], scratch)
        finally:
            pool.shutdown(cancel_futures=True)
        for path in [path for path in scratch.rglob("*") if path.is_file()]:
            place = ROOT / path.relative_to(scratch)
            if place.is_relative_to(ROOT / "results"):  # the user's own studies live there
                continue
            place.parent.mkdir(parents=True, exist_ok=True)
            path.replace(place)


def literal(text: str) -> Any:
    """Read a number, a list or a truth value as such, and anything else as text."""
    try:
        return ast.literal_eval(text.title() if text.lower() in ("true", "false") else text)
    except (ValueError, SyntaxError):
        return text


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("target", choices=["paper-figures", "figures", "benchmark", "notebooks"])
    parser.add_argument("parameters", nargs="*", default=[], metavar="name=value")
    parser.add_argument(
        "--from-environment",
        action="append",
        default=[],
        metavar="name",
        help="take a parameter's value from the environment, which is how make passes it",
    )
    arguments = parser.parse_args()
    texts = {name: os.environ.get(name, "") for name in arguments.from_environment}
    for pair in arguments.parameters:
        if "=" not in pair:
            parser.error(f"write a parameter as name=value, not {pair!r}")
        texts.update([pair.split("=", 1)])
    if (keep := arguments.target == "notebooks") and texts:
        parser.error("notebooks are stored with their defaults, so this target takes no parameters")
    run(stages(arguments.target), {name: literal(text) for name, text in texts.items()}, keep=keep)


if __name__ == "__main__":
    main()
