"""Find variables, states and times in results, by the names that the user knows them by.

A result may hold a label as its text (see `storable_labels`), so `checked` writes all of them as
text, and users' names are compared as text.
"""

import json
import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from pandas.api.types import is_list_like

from ..errors import check_type, listing, unknown
from ..model.numbers import as_number
from ..results.request import DIMENSIONS

Results = xr.Dataset | Sequence[xr.Dataset] | Mapping[Any, xr.Dataset]

_MISSING = {
    "probability": "node probabilities. Run it with nodes= left out, or listing some",
    "firings": "firings. Use simulate, or condition by simulation, with record=['firings']",
}


def checked(result: Any) -> xr.Dataset:
    """Refuse all but one whole result, and give it with text for labels."""
    check_type(
        result,
        xr.Dataset,
        "A result must be the whole Dataset that simulate() or solve() returns",
        " For a file, call xarray.load_dataset first.",
    )
    named = result.coords.keys() & {"state", "node"}
    return result.assign_coords({name: result[name].astype(str) for name in named})


def by_label(results: Any) -> dict[str, xr.Dataset]:
    """Give each result a label: the user's, or else its method, with a number if that repeats."""
    if isinstance(results, Mapping) and not isinstance(results, xr.Dataset):
        found = {str(label): checked(result) for label, result in results.items()}
    else:
        several = list(map(checked, results if isinstance(results, list | tuple) else [results]))
        methods = [result.attrs.get("method", "result") for result in several]
        found = {}
        for number, method in enumerate(methods):
            if methods.count(method) > 1:
                method += f" {methods[: number + 1].count(method)}"
            found[method] = several[number]
    if not found:
        raise ValueError("There is no result to draw. Give at least one.")
    return found


def variable(result: xr.Dataset, name: str) -> xr.DataArray:
    """Give a variable with its usual dimensions, even if the user has selected along one."""
    if name not in result:
        raise ValueError(f"This result holds no {_MISSING.get(name, name)}.")
    array = result[name]
    dimensions = DIMENSIONS[name.removesuffix("_error")]
    array = array.expand_dims([d for d in dimensions if d not in array.dims and d in array.coords])
    if set(array.dims) != set(dimensions) or not array.size:
        raise ValueError(
            f"{name!r} must have values along {listing(dimensions)} alone, but its sizes are "
            f"{dict(array.sizes)}. Give results as they came, and several as a list."
        )
    return array.transpose(*dimensions)


def of_state(result: xr.Dataset, name: str, state: Hashable) -> xr.DataArray:
    """Give a variable for one state."""
    (text,) = choose("state", [state], [result], name)
    return variable(result, name).sel(state=text)


def total(result: xr.Dataset, name: str = "population") -> float:
    """Give what the states add up to, or NaN if some may have been left out."""
    if result["state"].size != len(model_summary(result).get("states", ())):
        return np.nan
    return variable(result, name).sum("state").max().item()


def node_count(result: xr.Dataset) -> float:
    """Give the number of nodes, on the scale of the result if the user has rescaled it."""
    if total(result) > 1e-9:  # a difference of results adds up to 0
        return total(result)
    if not model_summary(result):
        raise ValueError("This result no longer says how many nodes it has. Divide it yourself.")
    return model_summary(result)["nodes"]


def as_recorded(labels: Collection[Hashable], recorded: Iterable[str]) -> list[str]:
    """Write the user's labels as the result does: by `repr` if `str` would confuse two of them."""
    spellings = list(map(repr, labels)), list(map(str, labels))
    return max(spellings, key=lambda names: len(set(names).intersection(recorded)))


def choose(kind: str, wanted: Any, results: Iterable[xr.Dataset], name: str) -> list[str]:
    """Check the states, nodes or interactions that the user lists. None means all of a variable."""
    known = dict.fromkeys(text for each in results for text in variable(each, name).indexes[kind])
    if wanted is None:
        return list(known)
    if isinstance(wanted, xr.DataArray | np.ndarray):
        wanted = np.atleast_1d(wanted).tolist()
    if not is_list_like(wanted):
        raise TypeError(f"{kind}s must be a list, such as [{wanted!r}].")
    wanted = dict.fromkeys(wanted)
    chosen = as_recorded(wanted, known)
    for label, text in zip(wanted, chosen, strict=True):
        if text not in known:
            raise unknown(kind, label, known)
    return chosen


def model_summary(result: xr.Dataset) -> dict[str, Any]:
    """Read what a result says of its model, which is nothing if arithmetic dropped it."""
    return json.loads(result.attrs.get("model", "{}"))


def all_states(results: Collection[xr.Dataset]) -> list[str]:
    """List the models' states, selected or not, so that each keeps its colour."""
    found = []
    for result in results:
        found += [*model_summary(result).get("states", []), *result["state"].values.flat]
    return list(dict.fromkeys(map(str, found)))


def recorded_time(array: xr.DataArray, given: Any) -> float:
    """Find a recorded time, forgiving round-off but nothing more."""
    if math.isnan(time := as_number(given)):
        raise ValueError(f"time must be one of the recorded times, not {given!r}.")
    times = array["time"].values
    nearest = times.max() if math.isinf(time) else times[abs(times - time).argmin()]
    if not math.isclose(nearest, time, rel_tol=1e-12):
        raise ValueError(
            f"Time {time:.15g} was not recorded; the nearest is {nearest}. Choose a recorded "
            "time, or add this one to the times of the run."
        )
    return nearest


def time_word(result: xr.Dataset) -> str:
    """Say whether a result counts steps or time."""
    summary = model_summary(result)
    return "step" if summary and "rates" not in summary else "time"


def when(result: xr.Dataset, time: float) -> str:
    """Put a time into words."""
    if np.isinf(time):
        return "in the long run"
    return f"at {time_word(result)} {time:{',.0f' if time % 1 == 0 else '.4g'}}"
