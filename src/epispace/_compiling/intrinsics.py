"""Machine instructions that Numba has no word for."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic


def _instruction(definition: Callable[..., Any]) -> Any:
    made = intrinsic(definition)
    made.py_func = definition  # where `fingerprint` looks for the source, as on a helper
    return made


@_instruction
def is_raised(typing_context: Any, flag: Any) -> Any:
    """Read a one-byte array that another thread may set. A plain read could be hoisted."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(flag)(context, builder, arguments[0]).data
        value = builder.load_atomic(data, "monotonic", 1)
        return builder.icmp_unsigned("!=", value, ir.IntType(8)(0))

    return numba.boolean(flag), generate


@_instruction
def bits_of(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return numba.uint64(numba.float64), generate


@_instruction
def float_of(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return numba.float64(numba.uint64), generate


@_instruction
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Ask for ``array[index]`` to be brought into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        pointer = ir.IntType(8).as_pointer()
        word = ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [address, word(0), word(3), word(1)])

    return numba.none(array, numba.int64), generate


@_instruction
def sum_columns(
    typing_context: Any, out: Any, values: Any, rows: Any, weights: Any, first: Any, width: Any
) -> Any:
    """``out[c] = Σ_k weights[k] × values[rows[k], c]``, for so many columns from the first.

    The sums stay in vector registers, which a loop does not achieve. ``width`` is a literal, and
    all arrays are contiguous. With None for ``rows``, they are all taken in order.
    """
    is_contiguous = all(each.layout == "C" for each in (out, values, weights))
    if not (is_contiguous and isinstance(width, numba.types.IntegerLiteral)):
        return None
    vector = ir.VectorType(ir.DoubleType(), width.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def opened(position: int) -> Any:
            kind = signature.args[position]
            return context.make_array(kind)(context, builder, arguments[position])

        def columns_at(array: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

        matrix, factors = opened(1), opened(3)
        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, factors.nitems) as loop:
            row = loop.index
            if rows != numba.none:
                row = builder.load(builder.gep(opened(2).data, [loop.index]))
                row = context.cast(builder, row, rows.dtype, numba.int64)
            offset = builder.mul(row, builder.extract_value(matrix.shape, 1))
            terms = builder.load(columns_at(matrix, builder.add(offset, arguments[4])), align=8)
            weight = builder.load(builder.gep(factors.data, [loop.index]))
            lone = builder.insert_element(vector(None), weight, ir.IntType(32)(0))
            mask = ir.VectorType(ir.IntType(32), vector.count)(None)
            product = builder.fmul(builder.shuffle_vector(lone, lone, mask), terms)
            builder.store(builder.fadd(builder.load(total), product), total)
        builder.store(builder.load(total), columns_at(opened(0), arguments[4]), align=8)

    return numba.none(out, values, rows, weights, numba.int64, width), generate
