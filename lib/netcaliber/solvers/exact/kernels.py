"""The compiled loops that multiply a vector by the generator; `generator` explains the layouts."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types, uint64
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from ...compiled import kernel

Vector = NDArray[np.float64]
Indices = NDArray[np.int64]

_TILE = 16  # rows that change layout together, so that whole cache lines are used
_NEGLIGIBLE = 1e-280  # less is stored as 0: subnormal numbers slow some processors 100-fold


def _weighted_sum(lanes: int) -> Any:
    """Make ``out[at + x] = Σ_t factors[t] * source[start + shifts[t] + x]``, for x < lanes.

    The sums stay in vector registers over all terms, which numba's own loops cannot express.
    """

    @intrinsic
    def weighted_sum(typing, out, at, source, start, shifts, factors, count):  # type: ignore[no-untyped-def]
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            def address(argument: int, index: Any) -> Any:
                array = context.make_array(signature.args[argument])
                return builder.gep(array(context, builder, values[argument]).data, [index])

            vector = ir.VectorType(ir.DoubleType(), lanes)
            zeros = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
            total = cgutils.alloca_once_value(builder, ir.Constant(vector, None))
            with cgutils.for_range(builder, values[6]) as term:
                first = builder.add(values[3], builder.load(address(4, term.index)))
                row = builder.load(builder.bitcast(address(2, first), vector.as_pointer()), align=8)
                factor = builder.load(address(5, term.index))
                spread = builder.insert_element(vector(None), factor, ir.IntType(32)(0))
                spread = builder.shuffle_vector(spread, spread, zeros)
                product = builder.fmul(row, spread, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
            target = builder.bitcast(address(0, values[1]), vector.as_pointer())
            builder.store(builder.load(total), target, align=8)

        index = types.int64
        return types.void(out, index, source, index, shifts, factors, index), generate

    return weighted_sum


_sum_32, _sum_16, _sum_8, _sum_1 = map(_weighted_sum, (32, 16, 8, 1))


@kernel()
def rotate(source: Vector, out: Vector, width: int, below: int, first: int, last: int) -> None:
    """Write some rows of `out`: `source` with the axes (above, width, below) as (0, 2, 1)."""
    while first < last:
        rows = min(_TILE, last - first, below - first % below)
        corner = first // below * below * width + first % below
        for x in range(width):
            for row in range(rows):
                out[uint64((first + row) * width + x)] = source[uint64(corner + x * below + row)]
        first += rows


@kernel()
def gather(
    source: Vector,
    base: Vector,
    keep: float,
    out: Vector,
    state_count: int,
    width: int,
    below: int,
    places: Indices,
    starts: Indices,
    shift: Indices,
    value: Vector,
    leaving: Vector,
    first: int,
    last: int,
) -> None:
    """Set ``out = keep * base + G source`` for some rows of one layout.

    `source` is in that layout; `base` and `out` are in the natural one. Each row of `places` is a
    set of nodes: the places of its three digits in a row's number, and its first cell.
    """
    digits = np.zeros(64, np.int64)  # lowest first; the last is the phantom node's
    rest = first
    for place in range(63):
        rest, digits[place] = divmod(rest, state_count)
    shifts, factors = np.zeros(len(value) + 1, np.int64), np.empty(len(value) + 1)
    tile = np.empty(_TILE * width)
    while first < last:
        rows = min(_TILE, last - first, below - first % below if below > 1 else _TILE)
        for row in range(rows):
            count, loss = 1, 0.0
            for site in range(len(places)):
                cell = digits[uint64(places[site, 1])]
                cell += state_count * digits[uint64(places[site, 2])]
                cell = digits[uint64(places[site, 0])] + state_count * cell + places[site, 3]
                loss += leaving[uint64(cell)]
                for term in range(starts[uint64(cell)], starts[uint64(cell + 1)]):
                    shifts[uint64(count)] = shift[uint64(term)]
                    factors[uint64(count)] = value[uint64(term)]
                    count += 1
            factors[0] = -loss
            at, start = row * width, (first + row) * width
            lanes = 32 if width >= 32 else 16 if width >= 16 else 8 if width >= 8 else 1
            for chunk in range(0, width, lanes):
                x = min(chunk, width - lanes)  # the last chunk may overlap the one before
                if lanes == 32:
                    _sum_32(tile, at + x, source, start + x, shifts, factors, count)
                elif lanes == 16:
                    _sum_16(tile, at + x, source, start + x, shifts, factors, count)
                elif lanes == 8:
                    _sum_8(tile, at + x, source, start + x, shifts, factors, count)
                else:
                    _sum_1(tile, at + x, source, start + x, shifts, factors, count)
            place = 0
            while digits[place] == state_count - 1:
                digits[place] = 0
                place += 1
            digits[place] += 1
        if below == 1:
            for x in range(rows * width):
                index = uint64(first * width + x)
                total = keep * base[index] + tile[x]
                out[index] = 0.0 if abs(total) < _NEGLIGIBLE else total
        else:
            corner = first // below * below * width + first % below
            for x in range(width):
                for row in range(rows):
                    out[uint64(corner + x * below + row)] += tile[uint64(row * width + x)]
        first += rows


@kernel(allocates=False)
def add_multiple(source: Vector, factor: float, out: Vector, first: int, last: int) -> None:
    """Add a multiple of one vector to another, over a range of entries."""
    for index in range(uint64(first), uint64(last)):
        out[index] += factor * source[index]
