"""The rules of a process as arrays: the one form in which tables and solvers read them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import listing
from .fixed import read_only
from .rules import Rule


class Cells(NamedTuple):
    """The changes that can befall a site of one size, sorted by column. Two may be alike."""

    before: NDArray[np.int64]  # inner states, one for each node of the site
    after: NDArray[np.int64]
    interaction: NDArray[np.int64]
    term: NDArray[np.int64]  # which factor applies: an interaction as written, or mirrored
    value: NDArray[np.float64]  # the weight, probability or rate, before any factor
    action: NDArray[np.int64]  # KEEP, REWIRE, CUT or RESTORE
    onto: NDArray[np.uint64]  # a bit for each inner state to which the link may be rewired
    column: NDArray[np.int64]  # shared by the cells that compete for a site, counted from 0

    def column_totals(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Replace each value, along a last axis by cell, with the sum over its column."""
        firsts = np.flatnonzero(np.diff(self.column, prepend=-1))
        return np.add.reduceat(values, firsts, axis=-1)[..., self.column] if len(firsts) else values

    def entries(self, values: NDArray[np.float64], kind: str) -> NDArray[np.float64]:
        """Turn weights v into the probabilities v / (1 + Σv). Other kinds stay as they are."""
        return values / (1 + self.column_totals(values)) if kind == "weights" else values

    def rivals(self, cell: int | np.integer, names: Iterable[str]) -> str:
        """List the interactions in a cell's column, for an error message."""
        present = self.interaction[self.column == self.column[cell]]
        return listing(name for number, name in enumerate(names) if number in present)


def lay_out(rules: Sequence[Rule], values: Sequence[float], size: int) -> Cells:
    """Make a cell of each rule for so many nodes, given the value of each interaction."""
    columns: dict[tuple, int] = {}
    rows = [
        (
            rule.before,
            rule.after,
            rule.interaction,
            rule.term,
            values[rule.interaction] * rule.multiple,
            rule.action,
            sum(1 << state for state in rule.onto) or 2**64 - 1,
            columns.setdefault(rule.column, len(columns)),
        )
        for rule in sorted(rules, key=lambda rule: (rule.column, rule))
        if len(rule.before) == size
    ]
    table = np.array(rows, f"({size},)i8, ({size},)i8, i8, i8, f8, i8, u8, i8")
    return Cells(*(read_only(table[field].copy()) for field in table.dtype.fields or ()))
