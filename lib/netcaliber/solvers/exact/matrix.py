"""The master equation as a sparse matrix, built a block of columns at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ...model.chain import Chain
from ...progress import progress, report
from ..epochs import Array, Indices
from .changes import Changes, list_changes, staying, total_activity
from .configurations import count_configurations
from .synchronous import SynchronousStep

_BLOCK = 2**19  # the most numbers in each array that a block of columns needs
BLOCK_BYTES = 64 * _BLOCK


def transition_matrix(
    chain: Chain, epoch: int, multipliers: tuple[float, ...] = ()
) -> sparse.csc_array:
    """Give the generator, or the stochastic matrix of a step, with a column for each old state."""
    changes, every = list_changes(chain, epoch, multipliers), np.arange(count_configurations(chain))
    matrix = columns(chain, epoch, changes, every, total_activity(chain, epoch))
    if chain.continuous or chain.synchronous:
        return matrix
    leaving = -matrix.diagonal()
    return matrix + sparse.diags_array(leaving + staying(leaving))


def most_entries(chain: Chain, epoch: int) -> int:
    """Bound the entries of the matrix. Changes that move the same nodes alike share theirs."""
    size = count_configurations(chain)
    if chain.synchronous:
        return size**2
    changes = list_changes(chain, epoch)
    moves = changes.before != changes.after
    rows = np.dstack(changes[:3])  # by change and place: the node, and its states before and after
    distinct = {
        row[moving].tobytes(): moving.sum() for row, moving in zip(rows, moves, strict=True)
    }
    return size + sum(size // len(chain.shown) ** int(nodes) for nodes in distinct.values())


def states_of(chain: Chain, configurations: Indices) -> Indices:
    """Give the state of each node in some configurations, with a last row for the phantom node."""
    digits = [len(chain.shown)] * len(chain.initial)
    return np.array(np.unravel_index(configurations, [*digits, 1]))


def columns(*arguments: Any) -> sparse.csc_array:
    """Join the `blocks` into one matrix."""
    return sparse.hstack(list(blocks(*arguments)))


def blocks(
    chain: Chain,
    epoch: int,
    changes: Changes,
    configurations: Indices,
    activity: Array | float,
) -> Iterator[sparse.csc_array]:
    """Yield the columns of some configurations, a few at a time, for some of an epoch's changes.

    Where a step draws one site, each is divided by its total `activity`, and the diagonal lacks
    its 1.
    """
    builder: SynchronousStep | _OneChangeAtATime
    if chain.synchronous:
        builder = SynchronousStep(chain, changes)
        numbers = _BLOCK
    else:
        builder = _OneChangeAtATime(chain, changes, activity)
        numbers = min(_BLOCK, 2**15 + count_configurations(chain) // 2)  # a few vectors' worth
    block = 1 + numbers // builder.numbers_per_column
    with progress("master equation", len(configurations)):
        for first in range(0, len(configurations), block):
            old = configurations[first : first + block]
            states = states_of(chain, old)
            yield builder.columns(old, states, _responses(chain, epoch, states[:-1]))
            report(first)


def _responses(chain: Chain, epoch: int, states: Indices) -> Array:
    """Give the multipliers by response, node and configuration, and last of all ones."""
    multipliers, network = [], chain.sites.network[epoch]
    if responses := chain.responses:
        for score, zero in zip(responses.score, responses.zero[network], strict=True):
            counts = responses.links[network].T @ score[states]
            multipliers.append(responses.table[zero[:, None] + counts])
    return np.array([*multipliers, np.ones(states.shape)])


class _OneChangeAtATime:
    """The columns with rates, or where a step draws one site, as a product of two sparse matrices.

    A group holds the changes on the same nodes with the same response, and a case is a group with
    the states of its nodes. The first matrix finds the cases of each configuration. The second
    says what each case adds to the number of a configuration (a jump), and at what rate. A change
    gives its tilted value to its jump, and takes its plain value from the jump 0, the diagonal.
    """

    def __init__(self, chain: Chain, changes: Changes, activity: Array | float) -> None:
        node_count, state_count = chain.initial.shape
        self._activity = np.broadcast_to(activity, count_configurations(chain))
        keys = np.column_stack([changes.nodes, changes.response])
        self._groups, group = np.unique(keys, axis=0, return_inverse=True)
        used = (changes.nodes < node_count).any(axis=0)
        self._shape = len(self._groups), *np.where(used, state_count, 1)
        case = np.ravel_multi_index((group.ravel(), *changes.before.T), self._shape)
        strides = np.append(state_count ** np.arange(node_count)[::-1], 0)
        jump = ((changes.after - changes.before) * strides[changes.nodes]).sum(axis=1)
        self._jumps, place = np.unique([jump, 0 * jump], return_inverse=True)
        values = np.append(changes.value * changes.tilt, -changes.value)
        self._by_case = sparse.csc_array(
            (values, (place.ravel(), np.tile(case, 2))), (len(self._jumps), np.prod(self._shape))
        )
        self.numbers_per_column = node_count + len(self._groups) + len(self._jumps)

    def columns(self, old: Indices, states: Indices, responses: Array) -> sparse.csc_array:
        """Give the columns of some configurations, from their nodes' states and responses."""
        *nodes, response = self._groups.T
        group = np.arange(len(response))[:, None]
        cases = np.ravel_multi_index((group, *states[nodes]), self._shape)
        factors = responses[response, nodes[0]] / self._activity[old]
        ends = len(group) * np.arange(len(old) + 1)
        found = factors.T.ravel(), cases.T.ravel(), ends
        by_jump = self._by_case @ sparse.csc_array(found, (self._by_case.shape[1], len(old)))
        by_jump.sort_indices()  # which makes the search for closed classes four times quicker
        new = self._jumps[by_jump.indices] + np.repeat(old, np.diff(by_jump.indptr))
        index = sparse.get_index_dtype(maxval=len(self._activity))  # 32 bits where they will do
        entries = by_jump.data, new.astype(index), by_jump.indptr.astype(index)
        return sparse.csc_array(entries, (len(self._activity), len(old)))
