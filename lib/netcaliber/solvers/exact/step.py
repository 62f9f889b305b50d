"""Carry a vector over configurations through a span of one epoch, forwards or backwards.

In discrete time that is a power of the stochastic matrix W. With rates, exp(tG) is the mean of
W^k over a Poisson number k of mean Λt, where W = 1 + G / Λ, and Λ is no less than any rate of
leaving a configuration (uniformisation).

A tilted vector's total can grow or shrink without bound, and its smallest entries may be the ones
that later facts select. So no sum here has a negative term, a vector comes with the logarithm of
its scale, and the Poisson series runs to any tail that is asked.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import count

import numpy as np
from scipy import sparse

from ...model.chain import Chain
from ...progress import report
from ..epochs import Array
from .changes import staying
from .configurations import count_configurations
from .matrix import transition_matrix
from .product import Product

MOST_DENSE = 256  # configurations, up to which a dense matrix is quickest
MOST_SPARSE = 2048  # and up to which a sparse one is

_SLACK = 1.02  # of Λ over the greatest rate of leaving, so that staying is no difference of equals
_STEPS_IN_A_PIECE = 20  # on average, where a long span is cut into equal pieces
_LEAST_RATE = 1e-300  # stands for Λ where nothing can change


def needs_matrix(chain: Chain) -> bool:
    """Tell whether the whole matrix is built. `Product` serves only changes of one site alone."""
    small = count_configurations(chain) <= MOST_SPARSE
    return small or chain.synchronous or chain.responses is not None


def _uniform_rate(leaving: Array) -> float:
    return _SLACK * float(leaving.max()) or _LEAST_RATE


class Step:
    """The matrix W of one epoch, tilted by a multiplier for each interaction, or its transpose.

    `multiply` gives its product with a vector, and `rate` is the number of steps in unit time.
    """

    def __init__(
        self, chain: Chain, epoch: int, multipliers: tuple[float, ...] = (), backward: bool = False
    ) -> None:
        self._continuous, self._tilted = chain.continuous, any(multipliers)
        self._small = count_configurations(chain) <= MOST_DENSE
        self.rate = 1.0
        self.multiply: Callable[[Array], Array]
        if needs_matrix(chain):
            matrix = transition_matrix(chain, epoch, multipliers)
            if chain.continuous:
                self.rate = _uniform_rate(-matrix.diagonal())
                matrix /= self.rate
                matrix += sparse.eye_array(*matrix.shape, format="csc")
            if self._small:
                matrix = matrix.toarray()
            self.multiply = (matrix.T if backward else matrix).dot
        else:
            product = Product(chain, epoch, multipliers, backward)
            if chain.continuous:
                self.rate = _uniform_rate(product.leaving)
            stays = product.leaving  # which is overwritten, to spare a vector
            stays[:] = staying(product.leaving / self.rate)
            self.multiply = partial(product.dot, diagonal=stays, scale=1 / self.rate)

    def carry(
        self, vector: Array, duration: float, tail: float, done: float
    ) -> tuple[Array, float]:
        """Give the vector after a time, and the logarithm of a factor that is taken out of it.

        The Poisson series ends when a term is a share `tail` of the sum. Progress is reported as
        the time covered, counted from `done`.
        """
        if self._continuous:
            pieces = int(self.rate * duration / _STEPS_IN_A_PIECE)
            if self._small and not self._tilted and pieces > 10 + len(vector):
                # A power by squaring is then quicker, and has no negative term either.
                piece, _ = self._flow(np.eye(len(vector)), duration / pieces, tail / pieces, done)
                return np.linalg.matrix_power(piece, pieces) @ vector, 0.0
            return self._flow(vector, duration, tail, done)
        log_scale = 0.0
        for number in range(int(duration)):
            vector, growth = self._next(vector)
            log_scale += math.log(growth)
            report(done + number)
        return vector, log_scale

    def _next(self, vector: Array) -> tuple[Array, float]:
        """Make one step. If it is tilted, divide by the new total, and give that too."""
        vector = self.multiply(vector)
        if not self._tilted:
            return vector, 1.0
        total = float(vector.sum())
        vector /= total
        return vector, total

    def _flow(self, term: Array, duration: float, tail: float, done: float) -> tuple[Array, float]:
        mean = self.rate * duration
        total = term.copy()
        weight = whole = 1.0  # of the latest term, and of all so far
        log_scale = -mean
        for number in count(1):
            finished = number > mean + 1 and weight <= tail * whole
            if finished or whole > 1e100:
                total /= whole
                weight /= whole
                log_scale += math.log(whole)
                whole = 1.0
            if finished or not mean:
                break
            term, growth = self._next(term)
            weight *= growth * mean / number
            total += weight * term
            whole += weight
            report(done + min(number / self.rate, duration))
        return total, log_scale
