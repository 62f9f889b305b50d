"""Check the numbers that users give, in whichever wrapping they come."""

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

LARGEST = 1e100  # of a weight or rate, so that sums and products of them stay finite


def unwrap(value: Any) -> Any:
    """Take the value out of a NumPy or xarray object with no dimensions."""
    return value.item() if getattr(value, "shape", None) == () else value


def as_number(value: Any) -> float:
    """Give a number as a float, and anything else as NaN, which lies in no range. Text is NaN."""
    value = unwrap(value)
    return float(value) if isinstance(value, Real) else np.nan


def non_negative(value: object, what: str) -> float:
    """Return the value as a float, if it is a finite number that is not negative."""
    if not 0 <= as_number(value) <= LARGEST:
        raise ValueError(
            f"{what} is {unwrap(value)!r}. It must be a finite number, not negative or NaN. Scale "
            f"it down if it is past the limit of {LARGEST:g}."
        )
    return as_number(value)


def out_of_range(values: NDArray[np.float64]) -> NDArray[np.intp]:
    """Find the values that `non_negative` would refuse."""
    return np.flatnonzero(~((values >= 0) & (values <= LARGEST)))


def as_numbers(cells: Iterable[Any]) -> NDArray[np.float64]:
    """Make an array of numbers, with NaN for anything else. Text is not a number."""
    cells = list(cells)
    if not set(map(type, cells)) <= {int, float, np.int64, np.float64}:  # else they all are
        cells = list(map(as_number, cells))
    return np.array(cells, float)


def ranks(lengths: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Lay ranges of these lengths end to end. Give each entry's range, and its place in that."""
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return owner, np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner]


def group_rows(*columns: NDArray) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Number the distinct rows of a table, in order of appearance.

    Give each row's number, in the shape of a column, and the first row that has each number.
    """
    numbers: Any = 0
    for column in columns:
        codes, distinct = pd.factorize(column.ravel(), use_na_sentinel=False)
        numbers, _ = pd.factorize(numbers * len(distinct) + codes)
    return numbers.reshape(column.shape), np.flatnonzero(~pd.Index(numbers).duplicated())


def check_whole(value: Any, name: str, least: int) -> int:
    """Return a whole number as an int; 1e5 is one too, and so is a stored seed's text."""
    value = unwrap(value)
    if isinstance(value, str) and value.isdecimal():
        value = int(value)
    if isinstance(value, float) and snap(value).item().is_integer():
        value = round(value)
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def snap(values: Any) -> NDArray[np.float64]:
    """Make whole the numbers that miss it by round-off alone, such as 9.000000000000002."""
    whole = np.rint(values)
    with np.errstate(invalid="ignore"):
        near = np.abs(values - whole) <= np.minimum(1e-13 * np.abs(whole), 1e-3)
    return np.where(near, whole, values)


def check_schedule(
    schedule: Any, what: str, example: str, continuous: bool, *, from_zero: bool = True
) -> tuple[NDArray[np.float64], list[Any]]:
    """Split ``[(time, item), ...]`` into increasing times and their items."""
    try:
        keyed = isinstance(schedule, Mapping | pd.Series)
        pairs = [(time, item) for time, item in (schedule.items() if keyed else schedule)]
    except (TypeError, ValueError):
        raise TypeError(f"Give {what} as a list of pairs, such as {example}.") from None
    times = np.array([non_negative(time, f"A time of {what}") for time, _ in pairs])
    times = times if continuous else snap(times)
    if from_zero and 0 not in times[:1]:
        raise ValueError(f"The times of {what} must start at 0, as in {example}.")
    check_instants(times, f"The times of {what}", continuous)
    return times, [item for _, item in pairs]


def check_instants(times: NDArray[np.float64], what: str, continuous: bool) -> None:
    """Refuse times that do not increase, or that are not whole steps in discrete time."""
    for earlier in np.flatnonzero(times[1:] <= times[:-1]):
        raise ValueError(
            f"{what} must increase, but they are not sorted or one repeats: "
            f"{times[earlier + 1]:g} follows {times[earlier]:g}. Sort them and drop repeats."
        )
    if not continuous:
        for time in times[times != np.floor(times)]:
            raise ValueError(
                f"{what} include {time}, but this process runs in whole steps. Round the times, "
                "or describe the process by rates=."
            )
