"""The user's names of nodes and states: how a result stores them, and how they are found again."""

import copy
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import unknown
from .foreign import is_data_array
from .numbers import as_numbers, unwrap


class Counted(Mapping[Hashable, int]):
    """The positions of the labels 0, 1, ..., for which a dictionary would be large and slow."""

    def __init__(self, count: int) -> None:
        self._count = count

    def __getitem__(self, label: Hashable) -> int:
        if 0 <= (position := hash(label)) < self._count and label == position:
            return position
        raise KeyError(label)

    def __iter__(self) -> Iterator[int]:
        return iter(range(self._count))

    def __len__(self) -> int:
        return self._count


def index_of(labels: Iterable[Hashable]) -> Mapping[Hashable, int]:
    """Give each label's position."""
    return {label: number for number, label in enumerate(labels)}


def with_defaults(given: Any, labels: Iterable[Hashable]) -> dict:
    """Copy a mapping, and add what it gives for labels that it lacks, as a defaultdict does."""
    found = dict(given.items())
    if hasattr(given, "__missing__"):
        given = copy.copy(given)  # since looking up a label adds it
        for label in labels:
            with suppress(KeyError):
                default = given[label]
                # An empty default, as in defaultdict(list), only helped to build the mapping.
                if not isinstance(default, str | list | set) or default:
                    found.setdefault(label, default)
    return found


def by_interaction(given: Any, names: Sequence[str], argument: str, kind: type = object) -> dict:
    """Check an argument that holds something of one kind for some of the interactions."""
    if given is None:
        return {}
    if hasattr(given, "items"):
        found = with_defaults(given, names)
        positions("interaction", found, index_of(names), argument)
        if all(isinstance(each, kind) for each in found.values()):
            return found
    what = "number" if kind is object else kind.__name__
    raise TypeError(f"{argument} must map each interaction's name to a {what}.")


def numbers_by_state(given: Any, states: Mapping[Hashable, int], where: str) -> NDArray[np.float64]:
    """Turn ``{state: number}`` into an array, with 0 for a state left out and NaN for text."""
    given = with_defaults(given, states)
    values = np.zeros(len(states))
    values[distinct_positions("state", given, states, where)] = as_numbers(given.values())
    return values


def storable_labels(labels: Sequence[Any]) -> NDArray:
    """Keep labels that NetCDF can hold, which are numbers or text throughout; else use text."""
    kinds = set(map(type, labels))
    if all(issubclass(kind, Integral) and kind is not bool for kind in kinds):
        with suppress(OverflowError):
            return np.fromiter(map(int, labels), np.int64)
    elif all(issubclass(kind, float) for kind in kinds):
        return np.array(labels, float)
    confused = len(set(map(str, labels))) < len(labels)  # such as 1 beside "1"
    return np.array(list(map(repr if confused else str, labels)), object)


def positions(
    kind: str, names: Iterable[Any], index: Mapping[Hashable, int], where: str
) -> NDArray[np.int64]:
    """Map names to their positions. A name may be spelt as a result stores it."""
    names = names.values.tolist() if is_data_array(names) else list(names)
    if not _holds_booleans(names):
        with suppress(KeyError, TypeError):
            return np.fromiter(map(index.__getitem__, names), np.int64)
    names = list(map(unwrap, names))
    if kind == "node" and _holds_booleans(names) and not _holds_booleans(index):
        raise ValueError(
            f"{where} holds True or False, where a node is wanted. In place of a mask, list the "
            "nodes: [node for node, chosen in zip(model.nodes, mask) if chosen]."
        )
    spellings = {**index_of(storable_labels(list(index))), **index}
    found = []
    for name in names:
        try:
            found.append(spellings[name])
        except (KeyError, TypeError):
            raise unknown(kind, name, index, where) from None
    return np.array(found)


def _holds_booleans(names: Iterable[Any]) -> bool:
    return not {bool, np.bool_}.isdisjoint(map(type, names))


def distinct_positions(
    kind: str, names: Iterable[Any], index: Mapping[Hashable, int], where: str
) -> NDArray[np.int64]:
    """Map names to their positions, and refuse one that comes twice."""
    found = positions(kind, names, index, where)
    for again in found[pd.Index(found).duplicated()]:
        raise ValueError(f"{where} names the {kind} {list(index)[again]!r} twice. Name it once.")
    return found


def axis_positions(
    kind: str, labels: pd.Index, index: Mapping[Hashable, int], where: str
) -> NDArray[np.int64]:
    """Place the rows or columns of a table by their labels, unless pandas only counted them."""
    counted = isinstance(labels, pd.RangeIndex) and labels.equals(pd.RangeIndex(len(index)))
    if counted and set(labels) != set(index):
        return np.arange(len(labels))
    return distinct_positions(kind, labels, index, where)
