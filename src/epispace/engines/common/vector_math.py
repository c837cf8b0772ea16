"""Exponentials and logarithms without a branch or a call, so that a loop over them vectorises."""

import math

import numpy as np

from epispace._compiling import bits_of, float_of, inlined

U = np.uint64
_ROUNDER = 1.5 * 2.0**52


@inlined
def exp_of_negative(x: float) -> float:
    """For x up to 700."""
    rounded = _ROUNDER - x * (1 / math.log(2))
    power = rounded - _ROUNDER
    rest = (-x - power * 0.6931471803691238) - power * 1.9082149292705877e-10  # ln 2, in two parts
    return (1 + small_expm1(rest)) * float_of((bits_of(rounded) + U(1023)) << U(52))


@inlined
def small_expm1(x: float) -> float:
    """Within ±0.35."""
    square = x * x
    fourth = square * square
    low = 1 + x * (1 / 2) + square * (1 / 6 + x * (1 / 24))
    middle = 1 / 120 + x * (1 / 720) + square * (1 / 5040 + x * (1 / 40320))
    high = 1 / 362880 + x * (1 / 3628800) + square * (1 / 39916800 + x * (1 / 479001600))
    return x * (low + fourth * (middle + fourth * high))


@inlined
def log_of(x: float) -> float:
    """For a positive x that has not underflowed. Error below 1e-14.

    With x = m 2^e and m near 1, log m = 2 atanh((m - 1) / (m + 1)), whose series converges fast.
    """
    shifted = bits_of(x) + U(0x3FF0000000000000 - 0x3FE6A09E667F3BCD)
    power = float_of(shifted >> U(52) | U(0x4330000000000000)) - (2.0**52 + 1023)
    mantissa = float_of((shifted & U(2**52 - 1)) + U(0x3FE6A09E667F3BCD))
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    z2 = z * z
    low = 2 + z * (2 / 3) + z2 * (2 / 5 + z * (2 / 7))
    high = 2 / 9 + z * (2 / 11) + z2 * (2 / 13 + z * (2 / 15) + z2 * (2 / 17))
    return power * math.log(2) + s * (low + z2 * z2 * high)


@inlined
def log1p_of(x: float) -> float:
    """The second term gives back what the sum rounded away."""
    whole = 1 + x
    return log_of(whole) + (x - (whole - 1)) / whole
