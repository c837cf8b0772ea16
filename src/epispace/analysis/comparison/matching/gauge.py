"""Reads the matched quantity at a level and a value of the parameter."""

import math
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.analysis.comparison.arms import Arm
from epispace.analysis.comparison.carrying import INDIVIDUALS
from epispace.analysis.comparison.ensembles import Ensemble, Ensembles
from epispace.analysis.comparison.matching.free import QUANTITIES, Free
from epispace.analysis.estimates import number
from epispace.analysis.reproduction.measure import Spread, measure_spread
from epispace.errors import EpispaceError, counted

_SHORT_RUNS = 8  # for each whole run: two generations cost little
_PROBING_RUNS = 2000
_LEAST_EFFECT = 1e-3  # of a fourfold change, beyond the noise
_TINY = 1e-12


class Reading(NamedTuple):
    amount: float
    height: float  # its logarithm, or for growth the rate in one generation of the finest level
    shares: Floats = np.zeros(0)  # of each run, in the error of the height
    error: float = 0.0  # of the height, from runs other than those
    unit: float = math.nan  # of amount, for each of height
    runs: float = math.inf  # that it comes from

    @property
    def noise(self) -> float:
        return math.hypot(float(np.linalg.norm(self.shares)), self.error)


class Gauge:
    def __init__(self, ensembles: Ensembles, quantity: str, free: Free) -> None:
        self.ensembles = ensembles
        self.quantity = quantity
        self.free = free
        self._arms = arms = ensembles.arms
        finest = arms.baseline(arms.finest)
        # Generations in a small population use up the susceptible, and the matrix knows nothing of
        # that. So runs are all measured with one ruler.
        is_among_individuals = finest.scenario.structure.family in INDIVIDUALS
        self.by_generations = is_among_individuals and finest.task.method.stochastic
        self._generation = 1.0
        self._spreads: dict[tuple[Arm, int], Spread] = {}

    @property
    def is_of_outbreaks(self) -> bool:
        return self.quantity in ("cases", "size")

    def is_random(self, level: str) -> bool:
        return self._arms.is_stochastic(level) and (self.is_of_outbreaks or self.by_generations)

    def target(self, finest: Ensemble) -> Reading:
        """The finest level's."""
        if self.is_of_outbreaks:
            found = self.of_outbreaks(finest)
        else:
            spread = self._spread(Arm(self._arms.finest), finest.job.runs)
            time = spread.generation_time.value
            self._generation = time if 0 < time < math.inf else 1.0
            found = self._of_spread(spread)
        is_major = finest.sample("major_chance").values
        if self.quantity == "size" and is_major.sum() < min(2, finest.job.runs):
            raise EpispaceError(
                f'`match = "size"` needs major outbreaks, but the finest level had '
                f'{is_major.sum():.0f} in {counted(finest.job.runs, "run")}. Match "cases", or '
                "lower `run.major`."
            )
        if not math.isfinite(found.amount) or (self.quantity != "growth" and found.amount <= 0):
            raise EpispaceError(
                f"there is nothing to match: the finest level gives {found.amount:g} for "
                f"{QUANTITIES[self.quantity]}. Check the model and [initial], or match "
                "something else."
            )
        return found

    def read(self, level: str, value: float, runs: int) -> Reading | None:
        """None where the model has no meaning at that value."""
        arm = Arm(level, value=value)
        if self.is_of_outbreaks:
            ensemble = self.ensembles.tried(arm, runs, f"Refitting {level}")
            return ensemble and self.of_outbreaks(ensemble)
        try:
            return self._of_spread(self._spread(arm, runs))
        except EpispaceError as error:
            if type(error) is not EpispaceError or value == self.free.value:
                raise
            return None

    def require_effect(self) -> None:
        """Far enough out, almost any rate alters the cases by `until`, so this looks near by."""
        name, value = self.free.name, self.free.value
        levels = list(self._arms.jobs)[:0:-1]
        # Pair equations are slow, and know no parameter that those of the nodes do not.
        for level in (each for each in levels if each != "network pair"):
            runs = min(_PROBING_RUNS, self._arms.baseline(level).runs)
            readings = (self.read(level, value * each, runs) for each in (0.5, 2, 1))
            seen: list[Reading] = []
            for found in filter(None, readings):
                if any(_differ(found, other) for other in seen):
                    return
                seen.append(found)
            if self.is_of_outbreaks and self._changes_r0(level):
                return
        raise EpispaceError(
            f"`free` names {name}, which does not affect {QUANTITIES[self.quantity]}: from "
            f"{number(value / 2)} to {number(2 * value)}, it changed that at no cheaper level. "
            "Name a parameter that does, such as the rate of infection."
        )

    def _changes_r0(self, level: str) -> bool:
        """Where everybody is infected, the rate of infection matters only far from its value."""
        if level != list(self._arms.jobs)[-1]:
            return False
        other = Gauge(self.ensembles, "r0", self.free)
        try:
            own, lower = (other.read(level, self.free.value * k, _PROBING_RUNS) for k in (1, 0.5))
        except EpispaceError:
            return False
        return own is not None and lower is not None and _differ(own, lower)

    def of_outbreaks(self, ensemble: Ensemble) -> Reading:
        sample = ensemble.sample("major_cases" if self.quantity == "size" else "cases")
        if not sample.included.any():  # major outbreaks shrink to the line as they become rare
            line = ensemble.job.task.major_cases
            return Reading(math.nan, math.log(max(line, _TINY)), runs=0)
        mean = max(sample.mean, _TINY)
        runs = int(sample.included.sum()) if sample.stochastic else math.inf
        return Reading(sample.mean, math.log(mean), sample.shares / mean, 0.0, mean, runs)

    def _spread(self, arm: Arm, runs: int) -> Spread:
        runs = _SHORT_RUNS * runs if self.is_random(arm.level) else 1
        if (arm, runs) not in self._spreads:
            self._spreads[arm, runs] = measure_spread(
                self._arms.scenario(arm),
                self.ensembles.runner,
                runs=runs,
                by_generations=self.by_generations,
            )
        return self._spreads[arm, runs]

    def _of_spread(self, spread: Spread) -> Reading:
        r0 = float(np.clip(np.nan_to_num(spread.r0.value), _TINY, 1 / _TINY))
        if self.quantity == "r0":
            error = np.nan_to_num(spread.r0.error) / r0
            return Reading(spread.r0.value, math.log(r0), error=error, unit=r0)
        growth = spread.growth_rate
        if not math.isfinite(growth.value):  # far below the threshold; it is near ln R₀
            return Reading(math.nan, math.log(r0), runs=0)
        time = self._generation
        return Reading(growth.value, growth.value * time, error=growth.error * time, unit=1 / time)


def _differ(one: Reading, other: Reading) -> bool:
    noise = math.hypot(one.noise, other.noise)
    return abs(one.height - other.height) > 4 * noise + _LEAST_EFFECT
