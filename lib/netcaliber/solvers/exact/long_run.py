"""The long run: the limit of the time average of the distribution, on the last network.

The chain ends in one of its closed classes of configurations. The limit is the stationary
distribution of each class, times the chance of ending there. A time average has this limit even
if the chain is periodic.

Both factors solve linear equations. Up to `MOST_ELIMINATED` unknowns can be eliminated without a
subtraction (Grassmann, Taksar and Heyman, Operations Research 33, 1107, 1985), which is accurate
however slow the chain. More are found by iteration. There a small residual alone proves nothing,
so each answer comes with a bound on its error, and is refused if that is over `TOLERANCE`.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...compiled import kernel
from ...model.chain import Chain
from ...progress import progress, report
from ..epochs import Array, Indices
from .changes import list_changes, total_activity
from .configurations import count_configurations
from .matrix import blocks, columns, most_entries
from .product import Product
from .step import needs_matrix

TOLERANCE = 1e-8  # on the sum of the errors over all configurations, in each of the two factors
MOST_ELIMINATED = 4096
_ALWAYS_ELIMINATED = 1024  # up to here, elimination is also quick
_ROUND_OFF = 4 * np.finfo(float).eps  # allowed for in each entry of a computed residual
_ROUNDS, _ITERATIONS = 6, 500  # of the iterative solver
_KRYLOV = 10  # the directions that its slower, surer rounds keep


def working_bytes(chain: Chain) -> float:
    """Bound the memory that the long run adds, in the greediest of its stages."""
    size = count_configurations(chain)
    entries = most_entries(chain, -1)
    graph = (4 if entries < 2**31 else 8) * entries + 32 * size
    iteration = 8 * (4 * _KRYLOV + 14) * size
    elimination = 24 * min(size, MOST_ELIMINATED) ** 2
    return max(graph, iteration, elimination)


class _Moves:
    """The last epoch's matrix less its diagonal. Rates and chances lead to the same limit.

    `forward` and `backward` multiply by it and by its transpose, and `exits` sums its columns.
    `columns` gives those of a few configurations, whose diagonal is to be ignored, and `blocks`
    yields all of them in turn.
    """

    def __init__(self, chain: Chain) -> None:
        every, fixed = np.arange(count_configurations(chain)), (chain, -1, list_changes(chain, -1))
        self.columns = lambda some: columns(*fixed, some, total_activity(chain, -1))
        self.blocks = blocks(*fixed, every, 1)
        if needs_matrix(chain):
            forward = self.columns(every)
            forward -= sparse.diags_array(forward.diagonal())
            backward = forward.T
        else:
            forward, backward = (Product(chain, -1, (), back) for back in (False, True))
        self.forward, self.backward = forward.dot, backward.dot
        self.exits = self.backward(np.ones(len(every)))


def limit(chain: Chain, start: Array) -> Array:
    """Give the limit from a distribution in the last epoch."""
    start = start / start.sum()
    with progress("long run"):
        moves = _Moves(chain)
        label, closed = _classify(moves, most_entries(chain, -1))
        reached = start > 0
        while (new := (moves.forward(1.0 * reached) > 0) & ~reached).any():
            reached |= new
            report(0)
        recurrent = closed & reached
        arrived = start * recurrent
        if len(np.unique(label[recurrent])) == 1:
            arrived = recurrent / recurrent.sum()
        elif len(transient := np.flatnonzero(reached & ~closed)):
            arrived += _absorbed(moves, start, transient).clip(0) * recurrent
        for number in np.flatnonzero(np.bincount(label[recurrent]) > 1):
            members = np.flatnonzero(label == number)
            arrived[members] = arrived[members].sum() * _stationary(moves, members)
    return arrived


def _classify(moves: _Moves, entries: int) -> tuple[Indices, NDArray[np.bool_]]:
    """Give each configuration's class, and whether that is closed."""
    from scipy.sparse.csgraph import connected_components

    # Only the places of the entries are kept, which takes a third of the memory of the matrix.
    size = len(moves.exits)
    targets = np.empty(entries, sparse.get_index_dtype(maxval=entries))
    cuts = [np.zeros(1, targets.dtype)]
    for block in moves.blocks:
        filled = cuts[-1][-1]
        targets[filled : filled + block.nnz] = block.indices
        cuts.append(filled + block.indptr[1:])
    ends = np.concatenate(cuts)
    ones = np.broadcast_to(1.0, ends[-1])
    graph = sparse.csr_array((ones, targets[: ends[-1]], ends), (size, size))
    _, label = connected_components(graph, connection="strong")
    return label, _closed_classes(ends, targets, label)[label]


@kernel()
def _closed_classes(ends: NDArray, targets: NDArray, label: NDArray) -> NDArray[np.bool_]:
    closed = np.ones(len(label), np.bool_)
    for old, own in enumerate(label):
        for new in targets[ends[old] : ends[old + 1]]:
            closed[own] &= label[new] == own
    return closed


def _restricted(multiply: Callable, exits: Array, members: Indices) -> Callable[[Array], Array]:
    """Give the product with minus the generator, within some configurations."""
    padded, own = np.zeros(len(exits)), exits[members]

    def product(vector: Array) -> Array:
        report(0)  # which keeps the clock going: the number of products is not known
        padded[members] = vector
        return own * vector - multiply(padded)[members]

    return product


def _absorbed(moves: _Moves, start: Array, transient: Indices) -> Array:
    """Give the probability that flows from the transient configurations into each other one."""
    supply, exits = start[transient], moves.exits[transient]
    if len(transient) > _ALWAYS_ELIMINATED:
        outflow = _restricted(moves.forward, moves.exits, transient)

        def error(visits: Array) -> float:
            # The residual is probability not yet placed: wherever it ends, it adds up to this.
            unplaced = np.abs(supply - outflow(visits / exits)).sum()
            return unplaced + _ROUND_OFF * np.abs(visits).sum()

        visits, bound = _iterate(lambda v: outflow(v / exits), supply, error, TOLERANCE / 1e4)
        if bound <= TOLERANCE:
            time = np.zeros(len(start))  # that is spent in each configuration
            time[transient] = visits / exits
            return moves.forward(time)
        if len(transient) > MOST_ELIMINATED:
            raise _unconverged(f"leaves its {len(transient):,} transient configurations", bound)
    # Restart from `start` after each absorption: time is then spent in the same proportions.
    outside = np.ones(len(start))
    outside[transient] = 0
    leads_to = moves.columns(transient)
    rates = np.pad(leads_to[transient].T.toarray(), (1, 0))
    rates[0, 1:] = supply / supply.sum()
    rates[1:, 0] = outside @ leads_to
    inflow = leads_to @ _eliminate(rates)[1:] * outside
    return supply.sum() * inflow / inflow.sum()


def _stationary(moves: _Moves, members: Indices) -> Array:
    """Give the stationary distribution of one closed class."""
    size = len(members)
    if size > _ALWAYS_ELIMINATED:
        outflow = _restricted(moves.forward, moves.exits, members)
        drop = _restricted(moves.backward, moves.exits, members)
        stay = 1 / moves.exits[members]

        def residual(visits: Array) -> Array:
            return np.abs(outflow(visits * stay)) + _ROUND_OFF * np.abs(visits)

        # Adding the mean makes the equations regular, with the solution that sums to 1.
        visits, _ = _iterate(
            lambda visits: outflow(visits * stay) + visits.mean(),
            np.full(size, 1 / size),
            lambda visits: residual(visits).sum() + abs(visits.sum() - 1),
            4 * _ROUND_OFF,
        )
        # A residual r moves the answer by at most 2 Σ |r| h / (total time), where h is the mean
        # time to reach one chosen configuration. This is where slow mixing shows.
        waits = _waits(lambda h: drop(h) * stay, stay, visits)
        bound = math.inf
        if waits is not None:
            bound = 2 * float(residual(visits) @ waits / abs(visits @ stay))
        if bound <= TOLERANCE:
            return visits.clip(0) * stay / (visits.clip(0) @ stay)
        if size > MOST_ELIMINATED:
            raise _unconverged(f"mixes within a class of {size:,} configurations", bound)
    return _eliminate(moves.columns(members)[members].T.toarray())


def _waits(drop: Callable[[Array], Array], stay: Array, visits: Array) -> Array | None:
    """Bound the mean time from each configuration to the most visited one, if possible.

    It solves ``drop(h) = stay`` away from that one, so any h with ``drop(h) ≥ stay`` bounds it.
    """
    target, right = visits.argmax(), stay.copy()
    right[target] -= visits @ stay / visits[target]

    def shortfall(waits: Array) -> float:
        return float(np.delete(1 - drop(waits) / stay, target).max())

    waits, short = _iterate(lambda h: drop(h) + h.mean(), right, shortfall, 0.1)
    return np.abs(waits - waits[target]) / (1 - short) if short < 1 else None


def _iterate(
    product: Callable[[Array], Array], right: Array, error: Callable[[Array], float], aim: float
) -> tuple[Array, float]:
    """Solve ``product(x) = right`` in rounds of refinement. Give the best x, and its error."""
    from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk

    operator = LinearOperator((len(right),) * 2, product, dtype=float)
    # BiCGSTAB breaks down if the first residual has few entries, as a definite start gives.
    guess = np.random.default_rng(0).uniform(0, np.abs(right).mean(), len(right))
    least, steady = error(guess), False
    for _ in range(_ROUNDS):
        residual = right - product(guess)
        if least <= aim or not (scale := np.linalg.norm(residual)):
            break
        residual /= scale
        goal = min(max(0.1 * aim / least, 1e-13), 1e-3)
        with np.errstate(all="ignore"):
            if steady:
                step, _ = gcrotmk(
                    operator, residual, rtol=goal, m=_KRYLOV, maxiter=_ITERATIONS // 5
                )
            else:
                step, _ = bicgstab(operator, residual, rtol=goal, maxiter=_ITERATIONS)
            trial = guess + scale * step
            found = error(trial)
        stalled = not found < least / 2
        if found < least:
            guess, least = trial, found
        if stalled and (steady or least < 1e3 * aim < 1):
            break
        steady |= stalled
    return guess, least


def _eliminate(rates: Array) -> Array:
    """Give the stationary distribution of an irreducible chain, overwriting its rates."""
    for last in range(len(rates) - 1, 0, -1):
        _censor(rates, last)
        report(0)
    weights = np.zeros(len(rates))
    weights[0] = 1
    with np.errstate(all="ignore"):
        for state in range(1, len(rates)):
            weights[state] = weights[:state] @ rates[:state, state]
            weights[: state + 1] /= 1 + weights[state]
    if not np.isfinite(weights).all():
        raise _unconverged("moves between some configurations", math.inf)
    return weights


@kernel(allocates=False)
def _censor(rates: Array, last: int) -> None:
    """Remove the last state of a chain, passing the flow through it on to the others."""
    onward = rates[last, :last]
    total = onward.sum()
    for state in range(last):
        if rates[state, last]:
            rates[state, last] /= total
            share, row = rates[state, last], rates[state]
            for other in range(last):
                row[other] += share * onward[other]


def _unconverged(slow: str, bound: float) -> RuntimeError:
    reached = f"only to within {bound:.1g}" if bound < 1 else "to no accuracy"
    return RuntimeError(
        f"The long run could be verified {reached}, and {TOLERANCE:g} is required: the process "
        f"{slow} too slowly (it is metastable). Solve to the finite times that matter instead, "
        f"or use a model with at most {MOST_ELIMINATED} configurations."
    )
