"""Which of the ways out of a compartment wins, where drawn durations compete, and how soon."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats

from epispace._compiling import interpreted
from epispace.engines.common.durations import natural
from epispace.model.durations import FORMS, Drawn
from epispace.model.formulas.expression import Expression, Values
from epispace.model.tables import NOBODY, Tables
from epispace.model.unfolding import unfolded


class Race(NamedTuple):
    wins: dict[int, float]  # by the first transition of each line with a duration
    stay: float  # its mean


class _Clock(NamedTuple):
    quantile: Callable[[float], float]
    outlasts: Callable[[float], float]


def races(tables: Tables) -> dict[int, Race | None]:
    """By compartment, where a duration has a rival. None if the parameters do not settle it."""
    found: dict[int, Race | None] = {}
    for source in range(tables.compartments):
        exits = np.flatnonzero((tables.source == source) & (tables.catalyst == NOBODY)).tolist()
        lines = [tables.transitions[k] for k in exits]
        timed = {
            k: t.duration for k, t in zip(exits, lines, strict=True) if t.duration and not t.branch
        }
        rival = float(tables.rates()[exits].sum()) if timed else 0.0
        if len(timed) + (rival > 0) < 2:
            continue
        formulas = [f for each in timed.values() for f in each.arguments]
        formulas += [tables.hazards[k] for k, t in zip(exits, lines, strict=True) if not t.duration]
        is_settled = all(each.is_constant for each in formulas)
        found[source] = _race(timed, rival, tables.parameters) if is_settled else None
    return found


def _race(timed: dict[int, Drawn], rival: float, parameters: Values) -> Race:
    clocks = {k: _clock(each, parameters) for k, each in timed.items()}

    def mean_when_first(k: int, of: Callable[[float], float]) -> float:
        def at(share: float) -> float:
            time = clocks[k].quantile(share)
            # Of two that ring together, the first in the list wins.
            others = (c.outlasts(time * (1 - 1e-12 * (j > k))) for j, c in clocks.items() if j != k)
            return of(time) * math.prod(others) * math.exp(-rival * time)

        return float(integrate.quad(at, 0, 1, epsabs=1e-8, limit=200, full_output=True)[0])

    wins = {k: mean_when_first(k, lambda _: 1.0) for k in clocks}
    if rival > 1e-6:
        return Race(wins, (1 - sum(wins.values())) / rival)
    return Race(wins, sum(mean_when_first(k, lambda time: time) for k in clocks))


def _clock(drawn: Drawn, parameters: Values) -> _Clock:
    given = [float(each(parameters)) for each in drawn.arguments * 2]
    if FORMS[drawn.form][0] == "fixed":
        return _Clock(lambda _: given[0], lambda time: float(time < given[0]))
    known = distribution_of(drawn.form, *given[:2])
    return _Clock(known.ppf, known.sf)


def distribution_of(form: int, first: Any, second: Any) -> Any:
    """SciPy's, for a duration that is not fixed. Its arguments may be arrays."""
    family = FORMS[form][0]
    with np.errstate(all="ignore"):
        convert = np.vectorize(lambda *given: interpreted(natural)(form, *map(np.float64, given)))
        first, second = convert(first, second)
    if family == "lognormal":
        return stats.lognorm(second, scale=np.vectorize(math.exp)(first))
    return (stats.gamma if family == "gamma" else stats.weibull_min)(first, scale=second)


def with_rates_for_races(tables: Tables) -> Tables:
    """Rates that give the same winners and mean stays, which are all that R₀ depends on."""
    transitions = list(tables.transitions)
    for race in filter(None, races(tables).values()):
        for first, chance in race.wins.items():
            for k in range(first, first + len(transitions[first].shares) + 1):
                rate = Expression("", (chance / race.stay,))
                transitions[k] = replace(transitions[k], rate=rate, duration=None)
    return replace(tables, transitions=tuple(transitions))


def wins_by_stages(tables: Tables, first: int) -> float:
    """The chance that a line's clock wins, where durations are hidden stages."""
    found = unfolded(tables, stages=True, hops=False)
    staged = found.tables
    is_stage = staged.owner == tables.source[first]
    exits = is_stage[staged.source] & (staged.source != NOBODY) & (staged.catalyst == NOBODY)
    rates = staged.mean_rates() * exits
    leaves = staged.source[:, None] == np.flatnonzero(is_stage)
    generator = (staged.change[:, is_stage] * rates[:, None]).T @ leaves
    time_spent = np.linalg.solve(-generator, np.eye(is_stage.sum())[0])
    is_own = np.isin(found.origin, first + np.arange(len(tables.transitions[first].shares) + 1))
    return float((rates * is_own) @ leaves @ time_spent)
