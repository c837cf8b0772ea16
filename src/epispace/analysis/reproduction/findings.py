"""What either ruler finds, and what each has to say of it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from epispace.analysis.answer import Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.estimates import with_error
from epispace.analysis.reproduction.spread import Measured, Spread

Z95 = 1.959964


class Provisos(NamedTuple):
    """What the verdict would mislead without."""

    of_r0: Sequence[str] = ()  # sentences
    whose_growth: str = ""  # follows "The growth rate"
    not_exponential: str = ""  # follows its value, in place of a doubling time


class Findings(NamedTuple):
    spread: Spread
    first_r0: Measured  # of a random first case, as is the next
    first_time: Measured
    offspring: Sequence[Measured]  # the cases that one of each generation causes
    runs: int | None  # None for equations
    assumed: Sequence[str]
    noticed: Sequence[str]
    charts: Sequence[Chart]
    numbers: Mapping[str, Any] = {}
    variables: Mapping[str, Any] = {}
    tables: Sequence[Table] = ()
    provisos: Provisos = Provisos()


def shown(measured: Measured) -> str:
    """An exact number has four figures, even if it happens to be whole."""
    value, error = measured
    if value == math.inf:
        return "infinite"
    return f"{value:#.4g}" if not error and 1 <= abs(value) < 999 else with_error(value, error)


def disagree(spread: Spread) -> bool:
    """Whether R₀ and the growth rate are on different sides of the threshold."""
    return (spread.r0.value - 1) * spread.growth_rate.value < 0


def offspring_chart(offspring: Sequence[Measured], r0: float) -> Chart:
    names = [str(g + 1) for g in range(len(offspring))]
    values, errors = zip(*offspring, strict=True)
    has_errors = any(error > 0 for error in errors)
    error = [Z95 * each for each in errors] if has_errors else None
    return Chart(
        "generations",
        "Cases caused, by generation",
        "Generation",
        "Mean cases caused",
        [
            Series("one of that generation", range(len(names)), values, "o-", error),
            Series("R₀", [0, len(names) - 1], [r0, r0], ":"),
        ],
        "Generation 1 is a random first case." + " Bars are 95% intervals." * has_errors,
        x_names=names,
        y_range=(0, 1.15 * max(each for each in (*values, r0) if each >= 0)),
    )
