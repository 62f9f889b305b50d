"""A sum that stays in vector registers, written for LLVM since numba's loops cannot express that.

LLVM splits the vectors to fit whatever registers the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 32

_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


@intrinsic
def sum_rows(_: Any, out: Any, block: Any, rows: Any, factors: Any) -> Any:
    """Set ``out[:] = factors @ block[rows]``, for contiguous arrays and rows of `LANES` entries."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        out, block, rows, factors = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, values, strict=True)
        )
        total = cgutils.alloca_once_value(builder, _VECTOR(None))  # None gives zeros
        with cgutils.for_range(builder, rows.nitems) as term:
            row, factor = (builder.load(builder.gep(a.data, [term.index])) for a in (rows, factors))
            address = builder.gep(builder.bitcast(block.data, _VECTOR.as_pointer()), [row])
            in_one_lane = builder.insert_element(_VECTOR(None), factor, _INDEX(0))
            from_lane_0 = ir.VectorType(_INDEX, LANES)(None)
            in_all_lanes = builder.shuffle_vector(in_one_lane, in_one_lane, from_lane_0)
            product = builder.fmul(builder.load(address, align=8), in_all_lanes, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        builder.store(builder.load(total), builder.bitcast(out.data, _VECTOR.as_pointer()), align=8)

    return types.void(out, block, rows, factors), generate
