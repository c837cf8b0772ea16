"""Short names for array types, and a fast sort."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def sorted_order(major: Ints, minor: Floats | Ints) -> Ints:
    """The order by a whole number from 0, then by a time, then as listed."""
    is_in_order = bool((minor[1:] >= minor[:-1]).all())
    first = None if is_in_order else _stable_order(minor)
    second = _stable_order(major if first is None else major[first])
    return second if first is None else first[second]


def _stable_order(values: Array) -> Ints:
    """By counting, for values in a small range. Else a value and its position sort as one word."""
    bits = len(values).bit_length()
    fits = len(values) and values.min() >= 0 and values.max() < 2 ** (63 - bits)
    if not fits or not ((packed := values.astype(np.int64)) == values).all():
        return np.argsort(values, kind="stable")
    if (top := int(packed.max()) + 1) <= len(values):
        from scipy.sparse import csr_array

        shape = (len(values), top)
        ones = np.ones(len(values), bool)
        return csr_array((ones, packed, np.arange(len(values) + 1)), shape).tocsc().indices
    packed <<= bits
    packed |= np.arange(len(values))
    packed.sort()
    packed &= 2**bits - 1
    return packed
