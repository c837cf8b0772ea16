"""Sums that stay in vector registers."""

from epispace._arrays import Array, Floats
from epispace._compiling import as_index, inlined, sum_columns, summing, unsigned


@inlined
def weighted_sum(out: Floats, values: Floats, rows: Array | None, weights: Floats) -> None:
    """Of some rows of ``values``, or with None of the first ones."""
    column = as_index(0)
    while column + 16 <= len(out):
        sum_columns(out, values, rows, weights, column, 16)
        column += 16
    while column + 4 <= len(out):
        sum_columns(out, values, rows, weights, column, 4)
        column += 4
    for each in range(column, len(out)):
        sum_columns(out, values, rows, weights, each, 1)


@summing
def total_of(values: Floats) -> float:
    total = 0.0
    for k in range(unsigned(len(values))):
        total += values[k]
    return total
