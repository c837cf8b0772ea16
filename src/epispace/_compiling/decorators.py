"""Kernels, which Python calls, and the helpers that are compiled into them."""

import contextlib
import functools
from collections.abc import Callable
from types import CellType, FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np

from epispace._compiling.cache import CheckedCache
from epispace._compiling.fingerprint import fingerprint, names_in
from epispace._compiling.pipelines import HelperCompiler, KernelCompiler
from epispace._compiling.references import read_field, write_fields
from epispace._forking import ProcessLock, require_locks

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba compiles a helper again for each literal and each width of integer that it is called with.
as_index: Callable[[Any], int] = np.int64  # type: ignore[assignment]
# An unsigned index spares the test for a negative one.
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]

# Kernels allocate nothing, so they need no reference counts, which would cost more than the work.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_HELPER = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": HelperCompiler}
_KERNEL = {**_OPTIONS, "pipeline_class": KernelCompiler}
_NAMING = ProcessLock()


def kernel(function: Function) -> Function:
    """A compiled function that Python calls.

    Numba's cache sees a change in a kernel's own file, but not in helpers from other files. So the
    cache file is named by the `fingerprint`, taken at the first call, when all helpers exist.
    """
    compiled = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        require_locks()
        if compiled is None:
            with _NAMING:
                compiled = compiled or _cached(function)
        return compiled(*arguments)

    return cast(Function, call)


def _cached(function: Function) -> Function:
    stamp = fingerprint(
        function, _KERNEL, _HELPER, numba.config.BOUNDSCHECK, read_field, write_fields
    )
    function.__qualname__ += f"_{stamp}"
    compiled = numba.njit(**_KERNEL)(function)
    # Perhaps no folder can be written, not even the user's cache.
    with contextlib.suppress(RuntimeError, OSError):
        compiled._cache = CheckedCache(function)  # noqa: SLF001
    return compiled


def inlined(function: Function) -> Function:
    """A helper that becomes part of each kernel that uses it."""
    return numba.njit(forceinline=True, **_HELPER)(function)


def seldom(function: Function) -> Function:
    """A helper off the hot path, kept out of line. Unless told, it would follow its caller."""
    return numba.njit(forceinline=False, **_HELPER)(function)


def summing(function: Function) -> Function:
    """A loop over whole arrays, whose sums may be taken in any order so that they vectorise."""
    return numba.njit(forceinline=False, fastmath={"reassoc", "nsz"}, **_HELPER)(function)


def interpreted(helper: Function) -> Function:
    """A helper for Python to call, with the helpers that it calls by name. Nothing is compiled."""
    return cast(Function, _interpreted(helper))


@functools.cache
def _interpreted(helper: Any) -> Any:
    source = getattr(helper, "py_func", helper)

    def plain(value: Any) -> Any:
        return _interpreted(value) if hasattr(value, "py_func") else value

    names = dict(source.__globals__)
    names |= {name: plain(names[name]) for name in names_in(source.__code__) if name in names}
    closure = tuple(CellType(plain(cell.cell_contents)) for cell in source.__closure__ or ())
    return FunctionType(source.__code__, names, source.__name__, source.__defaults__, closure)
