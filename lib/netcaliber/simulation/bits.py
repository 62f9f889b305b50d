"""Close to the machine: instructions that numba does not spell, which LLVM emulates if it must."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numpy.typing import DTypeLike, NDArray

from ..compiled import kernel

inlined = kernel(allocates=False, forceinline=True)
intrinsic: Any = extending.intrinsic  # its type hints keep an argument that callers leave out


@intrinsic
def _high_product(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(each, wide) for each in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), emit


@intrinsic
def _count_ones(_: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, words: builder.ctpop(words[0])


@intrinsic
def _match_bytes(_: Any, address: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = ir.VectorType(ir.IntType(8), 64)
        loaded = builder.load(builder.inttoptr(arguments[0], row.as_pointer()), align=1)
        first = builder.insert_element(row(None), arguments[1], ir.IntType(32)(0))
        repeated = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 64)(None))
        return builder.bitcast(builder.icmp_unsigned("==", loaded, repeated), ir.IntType(64))

    return types.uint64(types.uintp, types.uint8), emit


@intrinsic
def _load_afresh(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], ir.IntType(64).as_pointer())
        return builder.load_atomic(pointer, "monotonic", 8)

    return types.int64(types.uintp), emit


@intrinsic
def _prefetch(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, option = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, option, option, option])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(hint, [builder.inttoptr(arguments[0], pointer), *map(option, (0, 3, 1))])

    return types.void(types.uintp), emit


def zeros_apart(shape: int | tuple[int, ...], dtype: DTypeLike = float) -> NDArray:
    """Make zeros in memory that shares no cache line with what another thread writes."""
    margin = 128 // np.dtype(dtype).itemsize
    return np.zeros(np.prod(shape) + 2 * margin, dtype)[margin:-margin].reshape(shape)


@inlined
def high_product(left: np.uint64, right: np.uint64) -> np.uint64:
    """Give the upper 64 bits of a 128-bit product."""
    return _high_product(left, right)


@inlined
def count_ones(word: np.uint64) -> int:
    """Count the bits that are set."""
    return _count_ones(word)


@inlined
def match_bytes(row: NDArray[np.uint8], start: int, value: int) -> np.uint64:
    """Set one bit for each of the 64 bytes from `start` on that equals the value."""
    return _match_bytes(row.ctypes.data + np.uintp(start), np.uint8(value))


@inlined
def prefetch(array: NDArray, row: np.uint64) -> None:
    """Start to fetch a row that will soon be read."""
    _prefetch(array.ctypes.data + row * np.uintp(array.strides[0]))


@inlined
def is_raised(flag: NDArray[np.int64]) -> bool:
    """Read a flag that another thread sets, in a way that the compiler cannot hoist."""
    return _load_afresh(flag.ctypes.data) != 0
