"""A product with the matrix of the master equation, by way of a few much smaller matrices.

Cut the nodes into k + 1 groups, where k is the size of the largest site. Each change then misses
at least one group, and does the same whatever the states of that group are. So the matrix is a sum
of k + 1 Kronecker products, each of an identity on one group and a sparse matrix on the other
nodes. To multiply by one of them, read the vector as a table with a column for each configuration
of the group, and multiply that table by the sparse matrix.

Each entry of the product is summed by one thread in a fixed order, so the answer does not depend
on the number of threads.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...compiled import inner, kernel
from ...compiled.vectors import LANES, sum_rows
from ...model.chain import Chain
from ..epochs import Array
from ..threads import Threads
from .changes import Changes, list_changes, total_activity
from .configurations import count_configurations
from .matrix import columns

_SHARE = 2**17  # the fewest configurations that repay a thread
_TILE = 64  # rows that are copied together, so that whole lines of the cache are used
_NEGLIGIBLE = 1e-280  # less is stored as 0: subnormal numbers slow some processors 100-fold


def count_groups(chain: Chain) -> int:
    """Give one more than the size of the largest site that has rules, and at least three."""
    return 4 if len(chain.cells[3].value) else 3


class Product:
    """The matrix of one epoch less its diagonal, or the transpose of that.

    `leaving` is each configuration's rate or chance of changing, which no multiplier alters.
    """

    def __init__(
        self, chain: Chain, epoch: int, multipliers: tuple[float, ...], transposed: bool
    ) -> None:
        (node_count, state_count), size = chain.initial.shape, count_configurations(chain)
        changes, groups = list_changes(chain, epoch, multipliers), count_groups(chain)
        self._transposed = transposed
        self._threads = Threads()
        self._activity = total_activity(chain, epoch)
        self._terms = []
        self.leaving = np.zeros(size)
        waiting = np.ones(len(changes.value), bool)
        for last, first in pairwise(node_count - node_count * np.arange(groups + 1) // groups):
            served = waiting & ((changes.nodes < first) | (changes.nodes >= last)).all(axis=1)
            waiting &= ~served
            if not served.any():
                continue
            # The axes are for the nodes before the group, in it, and after it.
            shape = state_count**first, state_count ** (last - first), -1
            numbers = np.arange(size, dtype=np.uint64).reshape(shape)
            of_rows, of_columns = numbers[:, 0].flatten(), numbers[0, :, 0].copy()
            own = Changes(*(field[served] for field in changes))
            matrix = columns(chain, epoch, own, of_rows.view(int), 1)[of_rows]
            diagonal = matrix.diagonal()
            self.leaving.reshape(shape)[:] -= diagonal.reshape(len(numbers), 1, -1)
            matrix -= sparse.diags_array(diagonal)
            matrix = (matrix.T if transposed else matrix).tocsr()
            self._terms.append((of_rows, of_columns, matrix.indptr, matrix.indices, matrix.data))
        self.leaving /= self._activity

    def dot(self, vector: Array, diagonal: Array | float = 0.0, scale: float = 1.0) -> Array:
        """Multiply a vector by `scale` times the matrix, with a diagonal added."""
        out = diagonal * vector
        # Each column of the matrix is divided by the total activity of its configuration.
        if np.isscalar(self._activity):
            self._add(out, vector, scale)
        elif self._transposed:
            out *= self._activity
            self._add(out, vector, scale)
            out /= self._activity
        else:
            self._add(out, vector / self._activity, scale)
        return out

    def _add(self, out: Array, vector: Array, scale: float) -> None:
        for term in self._terms:
            blocks = math.ceil(len(term[1]) / LANES)
            self._threads.run(len(out) // _SHARE, blocks, _add_term, out, vector, scale, *term)


@kernel()
def _add_term(
    out: Array,
    vector: Array,
    scale: float,
    of_rows: NDArray[np.uint64],
    of_columns: NDArray[np.uint64],
    starts: NDArray,
    indices: NDArray,
    values: Array,
    first: int,
    last: int,
) -> None:
    """Add the product of a CSR matrix and some blocks of the table, each of `LANES` columns.

    The table's entry (r, c) is ``vector[of_rows[r] + of_columns[c]]``, and likewise for `out`.
    """
    block, sums = np.zeros((len(of_rows), LANES)), np.empty((_TILE, LANES))
    for number in range(first, last):
        lanes = of_columns[number * LANES : (number + 1) * LANES]
        for top in range(0, len(block), _TILE):
            tile, copy = of_rows[top : top + _TILE], block[top:]
            for lane, column in enumerate(lanes):
                for row in range(len(tile)):
                    copy[row, lane] = vector[tile[row] + column]
        for top in range(0, len(block), _TILE):
            tile = of_rows[top : top + _TILE]
            _multiply_rows(sums, block, starts[top : top + _TILE + 1], indices, values)
            for lane, column in enumerate(lanes):
                for row in range(len(tile)):
                    total = out[tile[row] + column] + scale * sums[row, lane]
                    out[tile[row] + column] = 0.0 if abs(total) < _NEGLIGIBLE else total


@inner
def _multiply_rows(
    sums: Array, block: Array, starts: NDArray, indices: NDArray, values: Array
) -> None:
    for row in range(len(starts) - 1):
        entries = slice(starts[row], starts[row + 1])
        sum_rows(sums[row], block, indices[entries], values[entries])  # type: ignore[call-arg]
