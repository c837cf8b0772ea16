"""How kernels are compiled: once, to a cache on disk, and without the interpreter's lock.

All that we use of Numba's private parts is in this package, and `tests/test_compiling.py` tests it.
"""

from epispace._compiling.decorators import (
    as_index,
    inlined,
    interpreted,
    kernel,
    seldom,
    summing,
    unsigned,
)
from epispace._compiling.intrinsics import bits_of, float_of, is_raised, prefetch, sum_columns
from epispace._compiling.references import by_reference

__all__ = [
    "as_index",
    "bits_of",
    "by_reference",
    "float_of",
    "inlined",
    "interpreted",
    "is_raised",
    "kernel",
    "prefetch",
    "seldom",
    "sum_columns",
    "summing",
    "unsigned",
]
