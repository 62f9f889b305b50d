"""Share realisations among this machine's threads, or among the workers of an executor.

Either way the work goes in short turns, so that progress shows and an interrupt soon stops it all.
"""

import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from functools import partial
from itertools import pairwise
from typing import Any

from ..progress import report
from .job import Job
from .tally import Tally

# Does a range of realisations in turns. After each it yields how far it has come, as
# `Runner.position` does.
Worker = Callable[[int, int], Iterator[float]]

_RANGES_PER_THREAD = 16  # so that all finish at about the same time
_RANGES_PER_DASK_THREAD = 4
_RANGES_IF_UNKNOWN = 8
_TURN = 1.0  # seconds on an executor, unless the data take long to send
_BYTES_PER_TURN = 2e7


def split(count: int, parts: int, unit: int = 1) -> list[tuple[int, int]]:
    """Cut a number of realisations into at most so many ranges, of whole units."""
    units = -(-count // unit)
    parts = min(parts, units)
    return list(pairwise(min(units * part // parts * unit, count) for part in range(parts + 1)))


def run_on_threads(workers: Sequence[Worker], count: int, unit: int = 1) -> None:
    """Do all realisations, each worker on a thread. The first is this one, which takes Ctrl-C."""
    ranges = iter(split(count, _RANGES_PER_THREAD * len(workers), unit))
    stop = threading.Event()
    done = [0.0] * len(workers)

    def work(number: int) -> None:
        try:
            for first, last in ranges:
                before = done[number]
                for position in workers[number](first, last):
                    if stop.is_set():
                        return
                    done[number] = before + position - first
                    report(sum(done))  # which only this thread's call shows
        except BaseException:
            stop.set()
            raise

    next(workers[0](0, 0))  # compiles the kernels here, where an interrupt reaches them
    with ThreadPoolExecutor(len(workers)) as pool:
        try:
            others = [pool.submit(work, number) for number in range(1, len(workers))]
            work(0)
            while wait(others, timeout=0.2).not_done:
                report(sum(done))
        finally:
            stop.set()
    for future in others:
        future.result()


def count_here(job: Job, threads: int) -> Tally:
    """Count all realisations on this machine."""
    total = job.recorder.new_tally(job.realisations)
    parts = [job.recorder.new_tally(0) for _ in split(job.realisations, threads, job.unit)[1:]]
    paths = {"path": total["path"]} if "path" in total else {}  # each thread writes its own rows
    workers = [partial(job.new_counter().count, job, tally | paths, 0) for tally in (total, *parts)]
    run_on_threads(workers, job.realisations, job.unit)
    for part in parts:
        _add(total, part, 0)
    return total


def count_on(executor: Any, job: Job) -> Tally:
    """Count all realisations on an executor."""
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor()
    if not hasattr(executor, "submit"):
        raise TypeError(
            "executor must be a concurrent.futures executor or a Dask client, not a "
            f"{type(executor).__name__}. For a Dask cluster, pass Client(cluster)."
        )
    shared: Any = job
    client: Any = getattr(executor, "_client", None)
    if hasattr(client, "nthreads"):
        # Dask keeps a task's result on the workers and, unlike scattered data, can make it again
        # when they are lost.
        shared = _submit(client, pickle.loads, pickle.dumps(job), pure=False)
        parts = _RANGES_PER_DASK_THREAD * max(sum(client.nthreads().values()), 2)
    else:  # other executors keep nothing between tasks, so each worker gets one large range
        parts = getattr(executor, "_max_workers", _RANGES_IF_UNKNOWN)
    total = job.recorder.new_tally(job.realisations)
    sent = sum(counts.nbytes for name, counts in total.items() if name != "path")
    sent += 200 * len(job.prepared.start.reference)  # about what a network and a counter take
    seconds = _TURN * max(1, sent / _BYTES_PER_TURN)

    pending = {}
    done: dict[int, float] = {}  # by the end of the range
    try:
        for first, last in split(job.realisations, parts, job.unit):
            pending[_submit(executor, count_a_turn, shared, first, last, seconds)] = first, last
            done[last] = first
        begun = sum(done.values())
        while pending:
            for future in wait(pending, 0.2, FIRST_COMPLETED).done:
                first, last = pending.pop(future)
                part, reached, done[last], counter = future.result()
                if reached < last:
                    turn = _submit(executor, count_a_turn, shared, reached, last, seconds, counter)
                    pending[turn] = reached, last
                _add(total, part, first)
            report(sum(done.values()) - begun)
    finally:
        for future in pending:
            future.cancel()
    return total


def count_a_turn(
    job: Job, first: int, last: int, seconds: float, paused: bytes | None = None
) -> tuple[Tally, int, float, bytes | None]:
    """Count for a while. Give the counts, where the counter is, and the counter if it must go on.

    It travels as bytes, since Dask would hand its arrays back read-only.
    """
    counter = job.new_counter() if paused is None else pickle.loads(paused)
    tally = job.recorder.new_tally(last - first)
    deadline = time.monotonic() + seconds
    for position in counter.count(job, tally, first, first, last):  # noqa: B007
        if time.monotonic() > deadline:
            break
    if "path" in tally:
        tally["path"] = tally["path"][: counter.next + 1 - first]
    paused = pickle.dumps(counter) if counter.next < last else None
    return tally, counter.next, position, paused


def _submit(executor: Any, *call: Any, **options: Any) -> Any:
    """Submit a task, without Dask's advice to scatter a large one."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return executor.submit(*call, **options)


def _add(total: Tally, part: Tally, first_path: int) -> None:
    for name, counts in part.items():
        first = first_path if name == "path" else 0
        total[name][first : first + len(counts)] += counts
