"""Execute the notebooks of a target with papermill.

    python scripts/run_notebooks.py paper-figures realisations=1e4 seed=2

A parameter goes to every notebook of the target that declares it. The notebooks write to a
scratch folder, whose files replace the checkout's only when all have succeeded. Executed copies
are kept in build/notebooks.

A new notebook needs no entry here. It belongs to `figures` if it saves a figure, a table or
numbers through `compendium`. The slowest notebooks start first, by the times that the target
`notebooks` keeps in data/derived/notebook_times.csv; one that has no time yet starts before all.
"""

import argparse
import ast
import csv
import filecmp
import json
import logging
import math
import os
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import ExitStack
from functools import partial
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
TIMES = Path("data", "derived", "notebook_times.csv")
BENCHMARKS = 17  # saves only in a full run
MOST_AT_ONCE = 4  # each may take 1 GB


class Job(NamedTuple):
    """One execution of a notebook."""

    notebook: Path
    fixed: dict[str, Any]

    @property
    def name(self) -> str:
        return "_".join([self.notebook.stem, *map(str, self.fixed.values())])

    def code(self, tag: str = "") -> str:
        """Join the code cells, or those of them that have a tag."""
        cells = json.loads(self.notebook.read_text("utf-8"))["cells"]
        return "\n".join(
            "".join(cell["source"])
            for cell in cells
            if cell["cell_type"] == "code" and (not tag or tag in cell["metadata"].get("tags", []))
        )

    def declared(self) -> list[str]:
        return [name for name in assigned_names(self.code("parameters")) if name not in self.fixed]


def numbered(*numbers: int, **fixed: Any) -> list[Job]:
    """Give a job for each of these notebooks."""
    paths = sorted((ROOT / "notebooks").glob("[0-9][0-9]_*.ipynb"))
    return [Job(path, fixed) for path in paths if int(path.name[:2]) in numbers]


def slowest_first(jobs: list[Job]) -> list[Job]:
    """Order jobs so that no long one is left to run alone at the end."""
    lines = (ROOT / TIMES).read_text("utf-8").splitlines() if (ROOT / TIMES).exists() else []
    seconds = {row["notebook"]: float(row["seconds"]) for row in csv.DictReader(lines)}
    return sorted(jobs, key=lambda job: -seconds.get(job.notebook.stem, math.inf))


def stages(target: str) -> list[list[Job]]:
    """List a target's jobs. Those of one stage may run side by side."""
    runs = [
        job
        for process, network in product(PROCESSES, NETWORKS)
        for job in numbered(2, process=process, network=network)
    ]
    every = numbered(*range(100))
    saving = [job for job in every if "compendium.save_" in job.code()]
    return {
        # Notebooks 03 and 04 make the nine runs in less time than nine kernels take to start.
        "paper-figures": [numbered(1, 3, 4)],
        "figures": [[job for job in saving if job not in numbered(BENCHMARKS)] + runs],
        "benchmark": [numbered(BENCHMARKS, full=True), numbered(8, retime=True)],
        "notebooks": [every],
    }[target]


def execute(job: Job, parameters: dict[str, Any]) -> float:
    """Run one job and give its seconds, or raise a RuntimeError that says why it failed."""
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
        raise RuntimeError(
            f"{job.notebook.name} failed in cell [{error.exec_count}] with {error.ename}: "
            f"{error.evalue}\nIts traceback is in {copy}."
        ) from None
    except Exception as error:  # such as a kernel that was killed for want of memory
        raise RuntimeError(f"{job.notebook.name} could not be run: {error!r}.") from None
    return time.monotonic() - begun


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


def store_times(seconds: dict[str, float], scratch: Path) -> None:
    """Save how long each notebook took, for `slowest_first`."""
    rows = [f"{name},{seconds[name]:.0f}\n" for name in sorted(seconds)]
    (scratch / TIMES).parent.mkdir(parents=True, exist_ok=True)
    (scratch / TIMES).write_text("notebook,seconds\n" + "".join(rows), "utf-8", newline="\n")


def publish(scratch: Path) -> None:
    """Move all that the notebooks wrote into the checkout, or none of it.

    Windows refuses to replace a file that another program holds open. A file that already has the
    new bytes is left alone, so it may be open.
    """
    written = [path.relative_to(scratch) for path in sorted(scratch.rglob("*")) if path.is_file()]
    try:
        with ExitStack() as undo:
            for path in written:
                new = scratch / path
                target = ROOT / path
                same = target.exists() and filecmp.cmp(new, target, shallow=False)
                if same or path.parts[0] == "results":  # the user's own studies live there
                    continue
                target.parent.mkdir(parents=True, exist_ok=True)
                earlier = target.exists() and shutil.copy2(target, f"{new}.earlier")
                new.replace(target)
                undo.callback(partial(os.replace, earlier, target) if earlier else target.unlink)
            undo.pop_all()
    except PermissionError:
        sys.exit(
            f"{target} cannot be replaced: it is open in another program, or may not be written. "
            "Close it and run again. No file has been changed."
        )


def run(plan: list[list[Job]], parameters: dict[str, Any], *, keep: bool = False) -> None:
    """Run all stages, then move what they wrote into the checkout."""
    declared = sorted({name for stage in plan for job in stage for name in job.declared()})
    if strange := [name for name in parameters if name not in declared]:
        sys.exit(f"{unknown('parameter', strange[0], declared)}\nNothing was run.")
    (ROOT / EXECUTED).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="unfinished-", dir=ROOT / "build") as folder:
        scratch, seconds = Path(folder), {}
        os.environ.update(NETCALIBER_OUTPUT=folder, TQDM_DISABLE="1")
        pool = ProcessPoolExecutor(min(os.cpu_count() or 1, MOST_AT_ONCE))
        try:
            for stage in plan:
                jobs = {pool.submit(execute, job, parameters): job for job in slowest_first(stage)}
                for future in as_completed(jobs):
                    job = jobs[future]
                    seconds[job.name] = future.result()
                    print(f"{seconds[job.name]:5.0f} s  {job.name}", flush=True)
                    if keep:
                        store(job, scratch)
        except RuntimeError as reason:
            sys.exit(f"{reason}\nThe earlier figures and tables are unchanged.")
        finally:
            pool.shutdown(cancel_futures=True)
        if keep:
            store_times(seconds, scratch)
        publish(scratch)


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
