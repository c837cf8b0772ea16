"""The ensembles from which the spread among individuals is measured, and how large they must be."""

import math

from epispace.analysis.reproduction import estimators
from epispace.analysis.reproduction.chains import widened
from epispace.analysis.reproduction.generations import Generations
from epispace.analysis.reproduction.paths import reinfects, takes_turns
from epispace.analysis.reproduction.spread import Spread
from epispace.running.workers.ensemble import Runner
from epispace.scenario.solving.susceptible import Outset
from epispace.scenario.spec import ScenarioSpec

WANTED_ERROR = 0.005  # of each number, so that its 95% interval is about ± 1%
MOST_EFFORT = 10**7  # cases
_FIRST_RUNS, _MOST_RUNS = 256, 2**20


class Following:
    """R₀ counts two generations in which nobody is infected twice, as solving for it does.

    The times come from runs of their own where that would mislead: with the returns of the
    recovered, or over a whole round from hosts to vectors and back. Where `infected` leaves out
    part of the way from one case to another, the growth rate is that of the ``whole``.
    """

    def __init__(self, scenario: ScenarioSpec, outset: Outset, runner: Runner) -> None:
        tables = scenario.model.tables
        self.returns, self.takes_turns = reinfects(tables), takes_turns(tables)
        self.counted = self.timed = Generations(scenario, outset, runner)
        self.scenario, self.outset = scenario, outset
        self._ensembles = [self.counted]
        if self.returns or self.takes_turns:
            depth = 2 + self.takes_turns
            self.timed = Generations(scenario, outset, runner, depth, returns=self.returns)
            self._ensembles.append(self.timed)
        wide = widened(scenario, outset)
        self.unlisted = wide.unlisted if wide else []
        self.whole: Following = Following(wide.scenario, wide.outset, runner) if wide else self

    @property
    def effort(self) -> float:
        own = sum(each.effort for each in self._ensembles)
        return own + (self.whole.effort if self.unlisted else 0)

    def make(self, runs: int) -> Spread:
        """With that many more runs."""
        for each in self._ensembles:
            each.add(runs)
        timed = self.timed.cases()
        growth = (
            self.whole.make(runs).growth_rate
            if self.unlisted
            else estimators.growth_rate(timed[0], timed[-1])
        )
        return Spread(
            estimators.reproduction_number(*self.counted.cases()),
            growth,
            estimators.generation_time(timed),
        )

    def make_enough(self, least: int = 0) -> Spread:
        """For `WANTED_ERROR`, if that can be afforded. It goes by counts, never by the clock."""
        spread = self.make(max(least, _FIRST_RUNS))
        while True:
            runs = self.counted.runs
            shares = [
                each.error / abs(each.value) for each in spread if each.value and each.error > 0
            ]
            excess = (max(shares) / WANTED_ERROR) ** 2 if len(shares) == len(spread) else math.inf
            most = min(_MOST_RUNS, runs * MOST_EFFORT / self.effort)
            if excess <= 1 or most < 1.1 * runs:
                return spread
            spread = self.make(math.ceil(min(runs * min(1.15 * excess, 16), most)) - runs)
