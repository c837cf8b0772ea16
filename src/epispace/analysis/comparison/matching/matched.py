"""Refits every cheaper level, and finds how the noise of each match moves all that is compared."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epispace.analysis.comparison.arms import Arm
from epispace.analysis.comparison.ensembles import Ensemble, Ensembles
from epispace.analysis.comparison.matching.free import QUANTITIES, Free
from epispace.analysis.comparison.matching.gauge import Gauge, Reading
from epispace.analysis.comparison.matching.refit import Match, Refit
from epispace.analysis.estimates import LEAST_RUNS
from epispace.running.results.dataset import Variables
from epispace.running.results.notices import unfinished_notices

_OUTCOMES = ("cases", "peak", "peak_time")
MEASURES = (*_OUTCOMES, *(f"major_{each}" for each in _OUTCOMES), "major_chance", "speed")
_BY_GENERATIONS = (
    " Every level with runs counts it in the first two generations; that command says if the "
    "third differs."
)


class Matched(NamedTuple):
    """A level's match, and the slopes in the logarithm of the value."""

    match: Match
    reading: Reading | None
    slopes: list[float]  # of each of `MEASURES`
    strategy_slopes: dict[str, float]  # of the mean cases


class Matcher:
    def __init__(self, ensembles: Ensembles, quantity: str, free: Free) -> None:
        self._ensembles = ensembles
        self._arms = ensembles.arms
        self._gauge = Gauge(ensembles, quantity, free)
        self._refits = {level: Refit(self._gauge, level) for level in list(self._arms.jobs)[1:]}
        if self._refits:
            self._gauge.require_effect()

    def is_ready(self, finest: Ensemble) -> bool:
        """Whether there is enough to match to."""
        majors = finest.sample("major_chance").values.sum()
        return self._gauge.quantity != "size" or majors >= LEAST_RUNS

    def to(self, finest: Ensemble) -> dict[str, Matched]:
        runs, free = finest.job.runs, self._gauge.free
        target = self._gauge.target(finest)
        own = Match(free.value, True, np.zeros(0), 0.0, None, 0, (free.value, free.value))
        found = {self._arms.finest: self._with_slopes(self._arms.finest, own, target)}
        for level, refit in self._refits.items():
            match = refit.to(target, runs)
            reading = None  # outbreaks are read from the level's own runs, which come later
            if not self._gauge.is_of_outbreaks:
                reading = self._gauge.read(level, match.value, runs)
            found[level] = self._with_slopes(level, match, reading)
        return found

    def _with_slopes(self, level: str, match: Match, reading: Reading | None) -> Matched:
        strategies = list(self._arms.jobs[level])
        if match.flanks is None:
            return Matched(match, reading, [0.0] * len(MEASURES), dict.fromkeys(strategies, 0.0))
        runs = match.flank_runs
        arms = [Arm(level, name, value) for name in strategies for value in match.flanks]
        self._ensembles.drop_failing([(arm, runs) for arm in arms], f"Refitting {level}")
        strategies = list(self._arms.jobs[level])
        arms = [arm for arm in arms if arm.strategy in strategies]
        made = self._ensembles.of([(arm, runs) for arm in arms], f"Refitting {level}")
        for arm, ensemble in zip(arms[:2], made, strict=False):
            self._ensembles.measure_front(arm, runs, ensemble)
        width = math.log(match.flanks[1] / match.flanks[0])

        def slope(k: int, measure: str) -> float:
            one, other = (each.sample(measure).mean for each in made[2 * k : 2 * k + 2])
            return (other - one) / width

        of_strategies = {name: slope(k, "cases") for k, name in enumerate(strategies)}
        return Matched(match, reading, [slope(0, each) for each in MEASURES], of_strategies)

    def recorded(
        self, result: xr.Dataset, found: dict[str, Matched], made: list[Ensemble]
    ) -> xr.Dataset:
        """``made`` are the levels' own ensembles, at their matched values."""
        gauge = self._gauge
        noticed = result.attrs["notices"].splitlines()
        if not unfinished_notices(made[0].job, made[0].arrays):  # a refitted level may be slower
            noticed += [
                f"At the level {level}: {notice}"
                for level, each in zip(found, made, strict=True)
                for notice in unfinished_notices(each.job, each.arrays)
            ]
        if made[0].job.task.method.space == "lattice" and not gauge.is_of_outbreaks:
            noticed.append(
                "On a lattice cases spread as a front, and do not grow exponentially. So what is "
                "matched holds only for the first two generations; `--match size` is fairer."
            )
        assumed = [*result.attrs["assumptions"].splitlines(), *self._assumptions()]
        result = result.assign(self._variables(found, made)).assign_coords(measure=list(MEASURES))
        words = {"notices": "\n".join(noticed), "assumptions": "\n".join(assumed)}
        return result.assign_attrs(words, match=gauge.quantity, free=gauge.free.name)

    def _assumptions(self) -> list[str]:
        gauge, name = self._gauge, self._gauge.free.name
        assumed = [f"At each cheaper level {name} is refitted, and no other parameter."]
        plans = [job.scenario for job in self._arms.jobs[self._arms.finest].values()]
        if any(name in (each.parameters or ()) for s in plans for each in s.checked_interventions):
            assumed.append(f"Where an intervention sets {name}, that is changed in proportion.")
        if not gauge.is_of_outbreaks:
            how = _BY_GENERATIONS * gauge.by_generations
            assumed.append(
                f"The match is to {QUANTITIES[gauge.quantity]} without interventions, as `analyze "
                f"reproduction` defines it.{how}"
            )
        return assumed

    def _variables(self, found: dict[str, Matched], made: list[Ensemble]) -> Variables:
        runs = made[0].job.runs
        matches = [each.match for each in found.values()]
        readings = [
            each.reading or self._gauge.of_outbreaks(ensemble)
            for each, ensemble in zip(found.values(), made, strict=True)
        ]
        quantity, name = QUANTITIES[self._gauge.quantity], self._gauge.free.name
        by_level: dict[str, tuple[tuple[str, ...], list[Any], str]] = {
            "matched": ((), [m.value for m in matches], f"{name}; or its nearest value"),
            "is_matched": ((), [m.is_found for m in matches], "whether a value matches"),
            "lowest_tried": ((), [m.tried[0] for m in matches], name),
            "highest_tried": ((), [m.tried[1] for m in matches], name),
            "quantity": ((), [each.amount for each in readings], quantity),
            "quantity_error": ((), [r.noise * r.unit for r in readings], "its standard error"),
            "match_share": (
                ("run",),
                [np.pad(m.shares, (0, runs - len(m.shares))) for m in matches],
                f"each run's share in the error of ln {name}",
            ),
            "match_error": ((), [m.error for m in matches], "the rest of that error"),
            "slope": (("measure",), [each.slopes for each in found.values()], f"in ln {name}"),
        }
        if len(strategies := self._arms.strategies) > 1:
            slopes = [
                [each.strategy_slopes.get(name, math.nan) for name in strategies]
                for each in found.values()
            ]
            by_level["strategy_slope"] = ("strategy",), slopes, f"of the mean cases, in ln {name}"
        return {
            key: (("level", *dims), np.array(values), {"long_name": meaning})
            for key, (dims, values, meaning) in by_level.items()
        }
