"""The noise of a report: how likely the reported value is, given the true one."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import unknown
from .table import EMPTY, Labels, Table

_KINDS = ("node", "state", "interaction")  # of row
_MOST_TABULATED = 2000  # true values

Arguments = tuple[tuple[str, Any], ...]


class Noise:
    """A user's function from true values to a SciPy distribution, shared by all rows that use it.

    SciPy takes a millisecond to make a distribution, so the recent ones are remembered.

    Attributes
    ----------
    names : list of str
        The function's arguments after the true values.
    needed : list of str
        Those that have no default.
    """

    def __init__(self, function: Callable) -> None:
        if not callable(function):
            raise TypeError(
                "noise must be a function of the true values, such as scipy.stats.poisson or "
                f"lambda n: scipy.stats.binom(n, 0.6), not {function!r}."
            )
        named = []
        with suppress(ValueError):  # a compiled function may have no signature
            _, *others = inspect.signature(function).parameters.values()
            named = [each for each in others if not str(each).startswith("*")]
        self.names = [each.name for each in named]
        self.needed = [each.name for each in named if each.default is each.empty]
        self._function = function
        self._checked = False
        self._distribution = lru_cache(256)(self._distribution)  # type: ignore[method-assign]
        self._table = lru_cache(1024)(self._table)  # type: ignore[method-assign]

    def log_chance(
        self, report: float, true: NDArray, most: int, given: Mapping[str, Any]
    ) -> NDArray[np.float64]:
        """Give the log chance or density of a report, for true values that seldom exceed `most`.

        The function takes the arguments that it names from `given`. Where it gives no
        distribution the answer is NaN.
        """
        arguments = {name: given[name] for name in self.names if name in given}
        if not self._checked:
            self._check(report, true[:1], arguments)
        if true.max() <= most <= _MOST_TABULATED:
            return self._table(report, most, tuple(arguments.items()))[true]
        distinct, places = np.unique(true, return_inverse=True)
        return _log_chances(self._function(distinct, **arguments), report, distinct)[places]

    def _check(self, report: float, one_value: NDArray, arguments: dict[str, Any]) -> None:
        if missing := [name for name in self.needed if name not in arguments]:
            raise ValueError(
                f"The noise takes {missing[0]!r}, which has no value. Add a column of that name to "
                "the facts, or fit it with noise_parameters= in fit_observations."
            )
        distribution = self._function(one_value, **arguments)
        if not hasattr(distribution, "logpmf") and not hasattr(distribution, "logpdf"):
            raise TypeError(
                "noise must turn an array of true values into a SciPy distribution, as "
                f"scipy.stats.poisson does, but it gave a {type(distribution).__name__}."
            )
        if _log_chances(distribution, report, one_value).size > 1:
            raise ValueError(
                "The noise has an array among its parameters, but it is called for one row at a "
                "time. Give each row's function in a column 'noise', or put the parameter in a "
                "column and name it, as in lambda true, tests: binom(tests, true / 100)."
            )
        self._checked = True

    def _distribution(self, most: int, arguments: Arguments) -> Any:
        return self._function(np.arange(most + 1), **dict(arguments))

    def _table(self, report: float, most: int, arguments: Arguments) -> NDArray[np.float64]:
        return _log_chances(self._distribution(most, arguments), report, np.arange(most + 1))


def read_noise(
    table: Table, noise: Any, kinds: NDArray[np.str_], reported: NDArray[np.bool_]
) -> tuple[NDArray[np.object_], NDArray[np.object_]]:
    """Give each row's `Noise` or None, and a dictionary of the cells that its function takes.

    The column "noise" holds a function or a key of `noise`. Where it is empty, the key is the kind
    of the row.
    """
    given = dict(noise) if isinstance(noise, Mapping) else dict.fromkeys(_KINDS, noise)
    cells = table.cells("noise").tolist()
    functions = dict.fromkeys(_KINDS) | given | {cell: cell for cell in cells if callable(cell)}
    keys = Labels("noise", functions)
    chosen = table.codes("noise", keys, reported, optional=True)
    for key in given:
        # A misspelt kind would leave the rows that have no noise of their own exact.
        if key not in [*_KINDS, *cells] and EMPTY in chosen[reported]:
            raise unknown("kind of row", key, _KINDS, "noise")
    shared = [None if each is None else Noise(each) for each in functions.values()]
    noises = np.array(shared)[np.where(chosen < 0, keys.codes(kinds), chosen)]

    arguments = np.array([{} for _ in cells])
    for each in filter(None, shared):
        rows = reported & (noises == each)
        for name in table.frame.columns.intersection(each.needed):
            numbers = table.numbers(name)
            table.refuse(
                rows & np.isnan(numbers),
                f"The noise needs {name!r}. Fill the gap, or empty the value too.",
            )
            for row in np.flatnonzero(rows):
                arguments[row][name] = numbers[row]
    return noises, arguments


def _log_chances(distribution: Any, report: float, true: NDArray) -> NDArray[np.float64]:
    logs: Any = np.nan
    if hasattr(distribution, "logpdf"):
        logs = distribution.logpdf(report)
    if hasattr(distribution, "logpmf"):
        # SciPy's newer classes have both methods. The density holds where there is no mass.
        mass = distribution.logpmf(report)
        logs = np.where((mass > -np.inf) | np.isnan(logs), mass, logs)
    # SciPy has no distribution of no trials or no width. Of nothing, nothing is reported.
    return np.where(np.isnan(logs) & (true == 0), 0 if report == 0 else -np.inf, logs)
