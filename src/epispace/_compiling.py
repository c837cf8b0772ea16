"""How kernels are compiled: once, to a cache on disk, and without the interpreter's lock."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba compiles a helper again for each literal and each width of integer that it is called with.
as_index: Callable[[Any], int] = np.int64  # type: ignore[assignment]
# An unsigned index spares the test for a negative one.
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]

# Kernels allocate nothing, so they need no reference counts, which would cost more than the work.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}

# Numba's cache notices a change in a kernel's own file, but not in the files that it inlines.
_STAMP = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    + repr(numba.config.BOUNDSCHECK).encode()
).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """A compiled function that Python calls."""
    function.__qualname__ += f"_{_STAMP}"  # names the cache file
    try:
        return numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can be written, not even the user's cache
        return numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A helper that becomes part of each kernel that uses it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options, **_OPTIONS)(function)


def seldom(function: Function) -> Function:
    """A helper off the hot path, kept out of line."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def summing(function: Function) -> Function:
    """A loop over whole arrays, whose sums may be taken in any order so that they vectorise."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "fastmath": {"reassoc", "nsz"}}
    return numba.njit(**options, **_OPTIONS)(function)


def python_of(helper: Function) -> Function:
    """A helper's own source, for Python to call. It must call no other helper."""
    return getattr(helper, "py_func", helper)


@intrinsic
def is_raised(typing_context: Any, flag: Any) -> Any:
    """Read a one-byte array that another thread may set. A plain read could be hoisted."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(flag)(context, builder, arguments[0]).data
        value = builder.load_atomic(data, "monotonic", 1)
        return builder.icmp_unsigned("!=", value, ir.IntType(8)(0))

    return numba.boolean(flag), generate


@intrinsic
def bits_of(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return numba.uint64(numba.float64), generate


@intrinsic
def float_of(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return numba.float64(numba.uint64), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Ask for ``array[index]`` to be brought into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        builder.call(function, [address, word(0), word(3), word(1)])

    return numba.none(array, numba.int64), generate
