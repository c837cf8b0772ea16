"""A digest of all that goes into a kernel, found by following the names in its code."""

import hashlib
import sys
import typing
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"numba", "llvmlite", "numpy", "scipy", *sys.stdlib_module_names}


def fingerprint(*roots: Any) -> str:
    """Covers the code, the helpers and their options, the constants, and the named tuples' fields.

    Comments, line numbers and functions that are never reached do not count.
    """
    digest = hashlib.sha256()
    for part in _parts(roots, {}):
        digest.update(part if isinstance(part, bytes) else part.encode())
        digest.update(b"\0")
    return digest.hexdigest()[:12]


def names_in(code: CodeType) -> list[str]:
    """The globals and attributes that it names, its inner functions included."""
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return [*code.co_names, *(name for each in inner for name in names_in(each))]


def _parts(value: Any, seen: dict[int, int]) -> Iterator[str | bytes]:
    if isinstance(value, FunctionType | type) and _is_ours(value.__module__):
        if id(value) in seen:
            yield f"again {seen[id(value)]}"
        else:
            seen[id(value)] = len(seen)
            yield from _parts(_content(value), seen)
    elif hasattr(value, "py_func"):
        yield from _parts((value.py_func, getattr(value, "targetoptions", None)), seen)
    elif isinstance(value, CodeType):
        yield value.co_code
        yield from _parts((value.co_consts, value.co_names, value.co_varnames), seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape}"
        yield value.tobytes()
    elif isinstance(value, dict):
        yield from _parts(sorted(value.items()), seen)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(value, key=repr))
    elif isinstance(value, tuple | list):
        yield f"{len(value)} items"
        for each in value:
            yield from _parts(each, seen)
    elif callable(value) or isinstance(value, ModuleType):  # its repr holds an address or a path
        yield getattr(value, "__name__", type(value).__name__)
    else:
        yield repr(value)


def _content(value: FunctionType | type) -> list[Any]:
    annotated = [kind for each in value.__annotations__.values() for kind in _tuples_in(each)]
    if isinstance(value, type):
        return [value.__module__, value.__name__, getattr(value, "_fields", ()), annotated]
    names = list(dict.fromkeys(names_in(value.__code__)))
    used = [value.__globals__[name] for name in names if name in value.__globals__]
    used += [cell.cell_contents for cell in value.__closure__ or ()]
    modules = [each for each in used if isinstance(each, ModuleType) and _is_ours(each.__name__)]
    used += [vars(module)[name] for module in modules for name in names if name in vars(module)]
    return [value.__code__, value.__defaults__, used, annotated]


def _tuples_in(annotation: Any) -> list[type]:
    """Compiled code finds a field by its position, which Numba's cache does not check."""
    if isinstance(annotation, type) and hasattr(annotation, "_fields"):
        return [annotation]
    return [kind for each in typing.get_args(annotation) for kind in _tuples_in(each)]


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] not in _LIBRARIES
