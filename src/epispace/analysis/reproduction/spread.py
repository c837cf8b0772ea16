"""How an infection spreads while it is rare, in three numbers."""

import math
from typing import NamedTuple


class Measured(NamedTuple):
    value: float  # NaN if it is undefined
    error: float = 0.0  # the standard error; 0 for equations


UNDEFINED = Measured(math.nan, math.nan)


class Spread(NamedTuple):
    r0: Measured
    growth_rate: Measured
    generation_time: Measured
