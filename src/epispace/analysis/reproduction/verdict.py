"""The answer in a few sentences, which claim nothing that the notices deny."""

import math

from epispace.analysis.estimates import number
from epispace.analysis.reproduction.findings import Z95, Findings, shown
from epispace.errors import listing
from epispace.model.units import SECONDS, spell_seconds

_SHORT = 0.1  # of the unit of time


def verdict(found: Findings, unit: str, absent: list[str]) -> str:
    """``absent`` are the compartments that can be infected, and in which nobody starts."""
    if found.spread.r0.value or found.provisos.of_r0:
        return " ".join([_on_r0(found, unit), *found.provisos.of_r0, _on_growth(found, unit)])
    said = "R₀ is 0: the infection does not spread."
    if found.runs:
        said = (
            f"R₀ is 0 or near it: in none of {found.runs:,} runs did a later case infect anybody."
        )
    if absent:
        said += (
            f" Nobody starts in {listing(absent, 'or')}: if infection must pass through there, as "
            "through vectors, give the number in `initial`."
        )
    return said


def _on_r0(found: Findings, unit: str) -> str:
    r0, _, time = found.spread
    said = f"R₀ is {shown(r0)}"
    if r0.value == math.inf:
        said += ", since somebody can infect for ever"
    elif math.isfinite(time.value):
        said += f", and a generation takes {shown(time)} {unit}s{_spelled(time.value, unit)}"
    return f"{said}."


def _on_growth(found: Findings, unit: str) -> str:
    growth, provisos = found.spread.growth_rate, found.provisos
    if math.isnan(growth.value):
        return "No growth rate can be given."
    said = f"The growth rate{provisos.whose_growth} is {shown(growth)} per {unit}"
    if provisos.not_exponential:
        return f"{said} {provisos.not_exponential}."
    if abs(growth.value) <= Z95 * growth.error:
        return f"{said}{', which cannot be told from 0' if growth.error else ''}."
    does = "double" if growth.value > 0 else "halve"
    every = math.log(2) / abs(growth.value)
    return f"{said}, at which cases {does} every {number(every)} {unit}s{_spelled(every, unit)}."


def _spelled(time: float, unit: str) -> str:
    """A short time in a unit that suits it."""
    seconds = time * SECONDS[unit]
    if time >= _SHORT or seconds < 1:
        return ""
    amount, smaller = spell_seconds(seconds).split()
    return f" ({number(float(amount))} {smaller})"
