"""Read the parameters of a user's own study, which papermill's ``-p`` passes as bare text."""

import ast
import csv
import inspect
import json
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pandas.api.types import is_list_like

from .. import processes
from ..errors import unknown
from ..model import Factor, Process, RandomStart
from ..readers import read_process
from ..results.request import check_times
from .outputs import project_root

MOST_WHOLE_TIMES = 1000
_WORDS = {"true": True, "yes": True, "false": False, "no": False, "none": None, "null": None}


def literal(value: Any) -> Any:
    """Read text as a number, a switch, a list or a mapping, if it is one. Nothing is run.

    JSON and Python are read as they are. Quotes and outer brackets may be left out, as a shell
    is apt to do; the items then stay text, so that a label such as 007 keeps its zeros.

    Examples
    --------
    >>> [literal(text) for text in ("1e5", "false", "[1,2]", "0,1", '{"a": "I"}', "a=I, 007=R")]
    [100000.0, False, [1, 2], ['0', '1'], {'a': 'I'}, {'a': 'I', '007': 'R'}]
    """
    if not isinstance(value, str):
        return value
    text = value.strip()
    if not text or text.lower() in _WORDS:
        return _WORDS.get(text.lower())
    with suppress(ValueError):
        return json.loads(text)
    if bracketed := text[0] + text[-1] in ("[]", "{}", "()"):
        with suppress(ValueError, SyntaxError, TypeError):
            return ast.literal_eval(text)
        text = text[1:-1]
    cells = next(csv.reader([text.replace("\n", " ")], skipinitialspace=True))
    items = [cell.strip() for cell in cells if cell.strip()]
    pairs = [re.fullmatch(r"(.+)[:=](.+)", item) for item in items]
    if items and all(pairs):
        return {pair[1].strip(" '\""): pair[2].strip(" '\"") for pair in pairs if pair}
    return items if bracketed or len(cells) > 1 else text


def number(value: Any, name: str) -> float | None:
    """Read a number, or None for a parameter that is left empty."""
    if (given := literal(value)) is None:
        return None
    with suppress(TypeError, ValueError):
        if not isinstance(given, bool):
            return float(given)
    raise ValueError(f"The parameter {name} takes numbers, such as 0.5 or 1e5, not {value!r}.")


def switch(value: Any, name: str) -> bool | None:
    """Read true, false, or None for a parameter that is left empty."""
    if (given := literal(value)) not in (None, True, False):
        raise ValueError(f"The parameter {name} must be true or false, not {value!r}.")
    return None if given is None else bool(given)


def mapping(value: Any, name: str) -> dict:
    """Read pairs of a name and a value."""
    if not isinstance(given := literal(value), Mapping | None):
        raise ValueError(f"The parameter {name} must be pairs, as in a=1,b=2, not {value!r}.")
    return dict(given or {})


def items(value: Any) -> list:
    """Read a list, of which one item may stand alone."""
    given = literal(value)
    if is_list_like(given):
        return list(given)
    return [] if given is None else [given]


def labels(names: Iterable[Any], known: Iterable[Hashable], kind: str, where: str) -> list:
    """Match names to nodes or states by their text, as JSON cannot tell "3" from 3 in a key."""
    spelt = {str(label): label for label in known}
    try:
        return [spelt[str(name)] for name in names]
    except KeyError as error:
        raise unknown(kind, error.args[0], spelt, f"the parameter {where}") from None


def _relabelled(given: Mapping, known: Iterable[Hashable], kind: str, where: str) -> dict:
    """Match the keys of a mapping as `labels` does."""
    return dict(zip(labels(given, known, kind, where), given.values(), strict=True))


def folder(value: Any) -> Path:
    """Place a folder to write to. In ``notebooks/``, where JupyterLab works, start at the root."""
    given = Path(str(value)).expanduser()
    in_lab = Path.cwd() == project_root() / "notebooks" and given.parts[:1] != ("..",)
    return project_root() / given if in_lab else given


def file(value: Any, name: str) -> Path:
    """Find a file to read, from the working folder or else from the root of the checkout."""
    given = Path(str(value)).expanduser()
    for place in (given, project_root() / given):
        if place.is_file():
            return place
    raise FileNotFoundError(
        f"The parameter {name} is {str(value)!r}, and there is no such file in the working "
        "folder or in the checkout. Give its full path."
    )


def process(value: Any, values: Any) -> Process:
    """Give a built-in process or read a TOML file, and set some of its arguments or values."""
    changes: dict[str, Any] = {
        key: (switch if key == "synchronous" else number)(each, "values")
        for key, each in mapping(values, "values").items()
    }
    name = re.sub("[- ]", "_", str(value).strip().lower())
    if name in processes.__all__:
        make = getattr(processes, name)
        wanted = changes.keys() & inspect.signature(make).parameters
        try:
            value = make(**{key: changes.pop(key) for key in wanted})
        except TypeError as missing:
            raise ValueError(f"{missing}. Set it in values, as in noise=0.2.") from None
    elif not isinstance(value, Process):
        if not (Path(name).suffix or Path(str(value)).is_file()):
            raise unknown("process", value, [*processes.__all__, "a TOML file"])
        value = read_process(file(value, "process"))
    return value.with_values(changes)


def initial(
    value: Any, nodes: Sequence[Hashable], states: Sequence[Hashable], where: str = "initial"
) -> Any:
    """Turn any documented form of the initial state into one that `Model` takes."""
    given = literal(value)
    if not isinstance(given, Mapping):
        listed = items(given)
        if np.ndim(listed[:1]) > 1:  # a row of chances for each node
            return listed
        if _among(listed, states) and (len(listed) == len(nodes) or not _among(listed, nodes)):
            return labels(listed, states, "state", where)
        return dict.fromkeys(labels(listed, nodes, "node", where), states[1])
    if not _among(given, states) or (_among(given, nodes) and _among(given.values(), states)):
        chosen = labels(given, nodes, "node", where)
        return dict(zip(chosen, labels(given.values(), states, "state", where), strict=True))
    by_state = _relabelled(given, states, "state", where)
    if all(map(is_list_like, given.values())):
        return {
            node: state
            for state, listed in by_state.items()
            for node in labels(listed, nodes, "node", where)
        }
    # The first state takes the rest. The model checks that the chances are a distribution.
    chances = {state: number(chance, where) or 0 for state, chance in by_state.items()}
    chances.setdefault(states[0], max(0, 1 - sum(chances.values())))
    return np.tile([chances.get(state, 0) for state in states], (len(nodes), 1))


def _among(names: Iterable[Any], known: Iterable[Hashable]) -> bool:
    return set(map(str, names)) <= set(map(str, known))


def random_start(value: Any, states: Sequence[Hashable]) -> RandomStart:
    """Read counts by state, or one count for the second state."""
    given = literal(value)
    counts = given if isinstance(given, Mapping) else {states[1]: given}
    counts = _relabelled(counts, states, "state", "random_start")
    return RandomStart({state: literal(count) for state, count in counts.items()})


def factors(value: Any, nodes: Sequence[Hashable]) -> dict[str, Factor]:
    """Read the parts of each interaction's factor, nested or as in ``infection.target=age``."""
    chosen: dict[str, dict] = defaultdict(dict)
    for name, parts in _nested(value, "factors", r"(.+)\.(.+)", "infection.target=age"):
        for part, entry in _relabelled(parts, vars(Factor()), "part", "factors").items():
            if part == "time":
                entry = [
                    (number(t, "factors"), number(x, "factors")) for t, x in _pairs(entry, part)
                ]
            elif part != "link" and isinstance(entry, Mapping):
                entry = _relabelled(entry, nodes, "node", "factors")
            chosen[name][part] = entry
    return {name: Factor(**parts) for name, parts in chosen.items()}


def interventions(value: Any, nodes: Sequence[Hashable], states: Sequence[Hashable]) -> list:
    """Read the states to set at each time, nested or as in ``3:a=R,3:b=R``."""
    settings: dict[Any, dict] = defaultdict(dict)
    for time, entry in _nested(value, "interventions", r"(.+?):\s*(.+)", "3:a=R"):
        setting = initial(entry, nodes, states, "interventions")
        if not isinstance(setting, Mapping):
            raise ValueError(
                f"interventions must name nodes and states, as in 3:a=R, not {entry!r}."
            )
        settings[number(time, "interventions")] |= setting
    return sorted(settings.items())


def _pairs(value: Any, name: str) -> Iterable[Any]:
    """Read ``{key: entry}`` or ``[[key, entry], ...]``."""
    given = literal(value)
    pairs = given.items() if isinstance(given, Mapping) else items(given)
    if not all(is_list_like(pair) and len(pair) == 2 for pair in pairs):
        raise ValueError(f"The parameter {name} needs pairs in a list, not {value!r}.")
    return pairs


def _nested(value: Any, name: str, joined: str, example: str) -> Iterator[tuple[Any, Mapping]]:
    """Yield pairs of a key and a mapping. A pattern splits a key in which two have been joined."""
    for key, entry in _pairs(value, name):
        if isinstance(entry, Mapping):
            yield key, entry
        elif keys := re.fullmatch(joined, str(key)):
            yield keys[1], {keys[2]: entry}
        else:
            raise ValueError(
                f"In the parameter {name}, {key}={entry} lacks a part. Write it as in {example}."
            )


def times(value: Any, continuous: bool) -> NDArray[np.float64]:
    """Give the listed times, or those from 0 to a last one: all whole times, if they are few."""
    given = literal(re.sub(r"(?<=\d)[ ;]+(?=\d)", ",", value) if isinstance(value, str) else value)
    listed = check_times([number(each, "times") for each in items(given)], continuous)
    if is_list_like(given):
        return listed
    (last,) = listed
    if last.is_integer() and last <= MOST_WHOLE_TIMES:
        return np.arange(last + 1)
    return evenly(last, continuous)


def evenly(last: float, continuous: bool) -> NDArray[np.float64]:
    """Cut the time up to `last` into 100 parts, on whole steps in discrete time."""
    cuts = last * np.arange(101) / 100
    return np.unique(cuts if continuous else cuts.round())
