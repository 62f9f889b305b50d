"""What a caller asks a solver to record, checked before any work starts."""

import math
import os
import re
from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import is_list_like
from tqdm import tqdm

from ..errors import check_type
from ..model import Model
from ..model.labels import index_of, positions, storable_labels
from ..model.numbers import as_number, check_instants, snap, unwrap

DIMENSIONS = {
    "probability": ("time", "node", "state"),
    "population": ("time", "state"),
    "pair": ("time", "node", "state", "other", "other_state"),
    "successive": ("step", "node", "state", "next_state"),
    "census": ("time", "state", "count"),
    "links": ("time", "state", "other_state"),
    "firings": ("time", "interaction"),
    "path": ("realisation", "time", "state"),
}
_ALWAYS = {"probability", "population"}
RECORDS = ("pair", "successive", "census", "links", "firings", "paths")
MOST_TIMES = 10**8
DEFAULT_MEMORY_LIMIT = 4e9


@dataclass(frozen=True, eq=False)
class Request:
    """The times, variables and nodes to record, and the memory that the work may take."""

    times: NDArray[np.float64]
    record: frozenset[str]
    nodes: NDArray[np.int64]
    memory_limit: float
    coordinates: dict[str, Any]  # the labels along each dimension
    shapes: dict[str, tuple[int, ...]]  # of each variable in the result

    @property
    def result_bytes(self) -> float:
        """The size of the variables, without their errors."""
        return 8.0 * sum(map(math.prod, self.shapes.values()))

    def check_memory(self, copies: float) -> None:
        """Refuse a result of which the solver could not hold this many copies."""
        needed = copies * self.result_bytes
        if needed <= self.memory_limit:
            return
        largest = max(self.shapes, key=lambda name: math.prod(self.shapes[name]))
        mend = f"Leave {largest.replace('path', 'paths')!r} out of record=, or record"
        if largest in _ALWAYS:
            mend = "Record populations alone (nodes=[]), or"
        raise TooLargeError(
            f"This result needs {format_bytes(needed)} of memory, most of it "
            f"for {largest!r} of shape {self.shapes[largest]}, and the limit is "
            f"{format_bytes(self.memory_limit)}. {mend} fewer nodes (nodes=[...]), times or "
            "paths, or raise memory_limit=."
        )


class TooLargeError(ValueError, MemoryError):
    """A request that would not fit in memory, refused before the work starts."""


def make_request(
    model: Model,
    times: Any,
    record: Iterable[str] | str = (),
    nodes: Iterable[Hashable] | None = None,
    memory_limit: float | None = None,
    *,
    long_run: bool = False,
    realisations: int = 0,
) -> Request:
    """Check the arguments that `simulate` and `solve` share."""
    check_type(model, Model, "model must be a Model(process, network, initial)")
    instants = check_times(times, model.process.continuous, long_run=long_run)
    wanted = frozenset([record] if isinstance(record, str) else () if record is None else record)
    wanted -= _ALWAYS
    positions("variable", sorted(wanted, key=str), index_of(RECORDS), "record")
    if "successive" in wanted and model.process.continuous:
        raise ValueError(
            "'successive' is the change in one step, and a process given by rates has no steps, "
            "so no method records it. Use events() for the changes in continuous time."
        )
    if nodes is None:
        chosen = np.arange(len(model.initial))
    elif not is_list_like(nodes):
        raise TypeError(f"nodes must be a list, such as [{nodes!r}].")
    else:
        chosen = pd.unique(positions("node", nodes, model.node_index, "nodes"))
    if not len(chosen) and wanted & {"pair", "successive"}:
        raise ValueError("'pair' and 'successive' are by node, so nodes= must not be empty.")
    if memory_limit is None:
        memory_limit = min(DEFAULT_MEMORY_LIMIT, 0.75 * _machine_memory())
    elif not as_number(memory_limit) > 0:
        raise ValueError(f"memory_limit must be a number of bytes, as 8e9, not {memory_limit!r}.")
    coordinates = _coordinates(model, instants, chosen, realisations)
    variables = {name.replace("paths", "path") for name in wanted | _ALWAYS}
    shapes = {
        name: tuple(len(coordinates[each]) for each in dimensions)
        for name, dimensions in DIMENSIONS.items()
        if name in variables
    }
    if model.process.continuous:
        instants = model.sites.rounded_up(instants)
    return Request(instants, wanted, chosen, float(memory_limit), coordinates, shapes)


def _coordinates(model: Model, times: NDArray, chosen: NDArray, realisations: int) -> dict:
    """Label each dimension. The times are as they were given, round-off and all."""
    if not model.process.continuous and np.isfinite(times[-1]):
        times = times.astype(np.int64)
    states = storable_labels(model.process.states)
    nodes = storable_labels(model.nodes)[chosen] if len(chosen) else chosen
    return {
        "time": times,
        "step": times[:-1],
        "node": nodes,
        "other": nodes,
        "state": states,
        "other_state": states,
        "next_state": states,
        "interaction": np.array(list(model.process.values), object),
        "count": range(len(model.initial) + 1),
        "realisation": range(realisations),
    }


def check_times(times: Any, continuous: bool, *, long_run: bool = False) -> NDArray[np.float64]:
    """Return the times as an increasing array. With `long_run`, the last may be infinite."""
    listed = is_list_like(times)
    numbers = pd.Series(map(unwrap, times if listed else [times]))
    if numbers.dtype.kind not in "iuf":
        raise ValueError(f"times must be a whole number or a list of numbers, not {times!r}.")
    given = np.array(numbers, float)
    if not (continuous and listed):
        given = snap(given)
    if not given.min() >= 0:
        raise ValueError(f"times must not be negative or NaN, but one is {given.min()}.")
    if np.inf in given:
        if not long_run:
            raise ValueError("Only solve(method='exact') takes an infinite time, for the long run.")
    elif not listed:
        (last,) = given
        if last % 1 or last > MOST_TIMES:
            raise ValueError(
                f"times={times!r} would mean every whole time from 0 on, which needs a whole "
                f"number up to {MOST_TIMES:,}. List the times to record, as in [0, {times!r}]."
            )
        return np.arange(last + 1)
    check_instants(given, "times", continuous)
    if not continuous and np.isfinite(given[given > 2**53]).any():
        raise ValueError("times must not pass 2**53, the most whole steps that can be counted.")
    return given


def format_bytes(count: float) -> str:
    """Write a size in decimal units, with the space that tqdm leaves out, as in "4.00 GB"."""
    return re.sub(r"(?<=\d)(?=\D?B)", " ", tqdm.format_sizeof(count, "B"))


def _machine_memory() -> float:
    """Give the memory of the machine, or of the container (as on Binder) if that is less."""
    sizes = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            sizes.append(int(Path("/sys/fs/cgroup", limit).read_text()))
    return min(sizes)
