"""Close to the machine: instructions that numba does not spell, which LLVM emulates if it must."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.cgutils import get_or_insert_function
from numpy.typing import DTypeLike, NDArray

from .kernels import inlined

WORDS = 32  # of 64 bits, in a mask

intrinsic: Any = extending.intrinsic  # its type hints keep an argument that callers leave out


@intrinsic
def _count_shared(_: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = ir.VectorType(ir.IntType(64), WORDS)
        first, second = (
            builder.load(builder.inttoptr(each, mask.as_pointer()), align=8) for each in arguments
        )
        value = builder.and_(first, second)
        for name, result in (("ctpop", mask), ("vector.reduce.add", mask.element)):
            kind, full_name = ir.FunctionType(result, [mask]), f"llvm.{name}.v{WORDS}i64"
            value = builder.call(get_or_insert_function(builder.module, kind, full_name), [value])
        return value

    return types.int64(types.uintp, types.uintp), emit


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
def multiply_wide(_: Any, left: Any, right: Any) -> Any:
    """Give the high and the low 64 bits of a product."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, wide = ir.IntType(64), ir.IntType(128)
        product = builder.mul(*(builder.zext(each, wide) for each in arguments))
        halves = [builder.trunc(half, word) for half in (builder.lshr(product, wide(64)), product)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Give the place of the lowest bit that is set, in a word that has one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.uint64(types.uint64), emit


@intrinsic
def select(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose between two numbers of one type without a branch, where it could not be foreseen."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return chosen(types.boolean, chosen, chosen), emit


@intrinsic
def never_inline(_: Any) -> Any:
    """Keep the calling function from being inlined, so that its loop has all the registers."""
    return types.void(), lambda _, builder, *__: builder.function.attributes.add("noinline")


@intrinsic
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Start to fetch a row from memory, since it will soon be read. Any row is safe to name."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = context.make_array(array)(context, builder, arguments[0])
        pointer, option = ir.IntType(8).as_pointer(), ir.IntType(32)
        offset = builder.mul(arguments[1], builder.extract_value(rows.strides, 0))
        address = builder.gep(builder.bitcast(rows.data, pointer), [offset])
        kind = ir.FunctionType(ir.VoidType(), [pointer, option, option, option])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(hint, [address, *map(option, (0, 3, 1))])

    return types.void(array, types.uint64), emit


def zeros_apart(shape: int | tuple[int, ...], dtype: DTypeLike = float) -> NDArray:
    """Make zeros that begin a cache line, and share none with what another thread writes."""
    size = math.prod(shape if isinstance(shape, tuple) else [shape]) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 256, np.uint8)
    return memory[128 - memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


@inlined
def copy_row(source: Any, target: Any) -> None:
    """Copy one row to another. A loop compiles many times sooner than an assignment to a slice."""
    for number in range(len(target)):
        target[number] = source[number]


@inlined
def count_shared(left: NDArray, first: int, right: NDArray, second: int) -> int:
    """Count the bits that are set in both of two rows of WORDS words."""
    return _count_shared(
        left.ctypes.data + np.uintp(first * 8 * WORDS),
        right.ctypes.data + np.uintp(second * 8 * WORDS),
    )


@inlined
def match_bytes(row: NDArray[np.uint8], start: int, value: int) -> np.uint64:
    """Set one bit for each of the 64 bytes from `start` on that equals the value."""
    return _match_bytes(row.ctypes.data + np.uintp(start), np.uint8(value))
