"""The vectors that the two passes hand on, in two forms with the same operations.

`Scaled` has one scale for all entries. It is quick, and reports when it has lost what the facts
ask for. `Logarithmic` holds each entry's logarithm, and is for facts too rare for that.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..solvers.epochs import Array

_BAND = 150.0  # the range of logarithms that is carried as one vector


class Message(NamedTuple):
    """A vector, and the logarithm of a factor that has been taken out of it."""

    vector: Array
    log_scale: float = 0.0


Linear = Callable[[Array], tuple[Array, float]]  # gives a vector and the logarithm of its scale


class PrecisionLostError(ArithmeticError):
    """The facts select entries that this form has not kept."""


class Scaled:
    """Entries as they are, but for a share `tail` of their sum that a step may leave out."""

    make = Message  # from a plain vector
    most_steps = math.inf  # in one linear map

    def __init__(self, tail: float) -> None:
        self.tail = tail
        self._least = 1e11 * tail  # the least share that still has its digits

    def apply(self, message: Message, linear: Linear) -> Message:
        """Apply a linear map."""
        vector, log_scale = linear(message.vector)
        return Message(vector, message.log_scale + log_scale)

    def weigh(self, message: Message, logs: Array, counts: NDArray, backward: bool) -> Message:
        """Multiply by ``exp(logs[counts])``: to a total of 1, or backwards to a maximum of 1."""
        top = _checked(logs.max(), -math.inf)
        vector = np.exp(logs - top)[counts]
        vector *= message.vector
        size = _checked(vector.max(), 1e-250) if backward else _checked(vector.sum(), self._least)
        vector /= size
        return Message(vector, message.log_scale + top + math.log(size))

    def product(self, forward: Message, backward: Message) -> tuple[Array, float]:
        """Give the product of two messages, to some scale, and the logarithm of its true sum."""
        both = forward.vector * backward.vector
        log_sum = math.log(_checked(both.sum(), self._least))
        return both, forward.log_scale + backward.log_scale + log_sum


def _checked(share: float, least: float) -> float:
    if not share > least:
        raise PrecisionLostError
    return share


class Logarithmic:
    """Logarithms of entries, with no scale. A linear map acts on each band of like sizes alone."""

    tail = 1e-250
    most_steps = 20  # or their mean number, before the bands are sorted afresh

    @np.errstate(divide="ignore")
    def make(self, vector: Array) -> Message:
        """Take a plain vector."""
        return Message(np.log(vector))

    def apply(self, message: Message, linear: Linear) -> Message:
        """Apply a linear map."""
        rest = message.vector
        total = np.full(len(rest), -np.inf)
        while (top := rest.max()) > -math.inf:
            inside = rest >= top - _BAND
            vector, log_scale = linear(np.exp(rest - top) * inside)
            total = np.logaddexp(total, self.make(vector).vector + (top + log_scale))
            rest = np.where(inside, -np.inf, rest)
        return Message(total)

    def weigh(self, message: Message, logs: Array, counts: NDArray, backward: bool) -> Message:
        """Multiply by ``exp(logs[counts])``."""
        return Message(message.vector + logs[counts])

    def product(self, forward: Message, backward: Message) -> tuple[Array, float]:
        """Give the product of two messages, to some scale, and the logarithm of its true sum."""
        logs = forward.vector + backward.vector
        both = np.exp(logs - logs.max())
        return both, logs.max() + math.log(both.sum())
