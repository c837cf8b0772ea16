"""The jobs of a comparison: each level, under each strategy, at any value of one parameter."""

from dataclasses import replace
from typing import NamedTuple

from epispace.analysis.comparison.ladder import Made, plan_again, plan_levels, the_levels
from epispace.analysis.decisions.ranking import BASELINE
from epispace.errors import EpispaceError
from epispace.running.planning.jobs import Job, plan
from epispace.scenario.interventions import Interventions, read_strategies
from epispace.scenario.spec import ScenarioSpec


class Arm(NamedTuple):
    level: str
    strategy: str = BASELINE
    value: float | None = None  # of the free parameter, where it is not the scenario's
    has_curves: bool = False


class Arms:
    """``jobs[level][strategy]``, the finest first. A level lacks the strategies that it refuses."""

    def __init__(self, scenario: ScenarioSpec, free: str | None) -> None:
        made: Made = {}
        plain = replace(scenario, strategies={})
        levels, self.left_out = plan_levels(plain, made)
        self.jobs = {name: {BASELINE: job} for name, job in levels.items()}
        self.finest = next(iter(levels))
        self.free = free
        self.refusals: list[str] = []
        named = read_strategies(scenario.strategies, scenario.interventions, scenario.model)
        for name, own in named.items():
            self._add(name, replace(plain, interventions=own, path=None), made)

    @property
    def strategies(self) -> list[str]:
        return list(self.jobs[self.finest])

    def drop(self, arm: Arm, why: Exception) -> None:
        """From its level; or from all, if the finest has none to set them against."""
        if arm.strategy not in self.jobs[arm.level]:
            return
        for level in self.jobs if arm.level == self.finest else [arm.level]:
            self.jobs[level].pop(arm.strategy, None)
        where = f" at the level {arm.level}" * (arm.level != self.finest)
        self.refusals.append(f'"{arm.strategy}" is left out{where}: {why}')

    def _add(self, strategy: str, scenario: ScenarioSpec, made: Made) -> None:
        try:
            if strategy == BASELINE:
                raise EpispaceError("that names the run without a strategy. Rename it.")
            levels, noticed = plan_levels(scenario, made)
        except EpispaceError as error:
            self.refusals.append(f'The strategy "{strategy}" is left out: {error}')
            return
        refusing: dict[str, list[str]] = {}
        for level, jobs in self.jobs.items():
            if level in levels:
                jobs[strategy] = levels[level]
                continue
            opening = f"The level {level} is left out: "
            reasons = (each.removeprefix(opening) for each in noticed if each.startswith(opening))
            refusing.setdefault(next(reasons, "it is not supported."), []).append(level)
        self.refusals += [
            f'"{strategy}" is left out at {the_levels(names)}: {reason}'
            for reason, names in refusing.items()
        ]
        changes = (n for n in noticed if n not in self.left_out and " is left out: " not in n)
        self.refusals += [f"{strategy}: {each}" for each in changes]

    def baseline(self, level: str) -> Job:
        return self.jobs[level][BASELINE]

    def is_stochastic(self, level: str) -> bool:
        return self.baseline(level).task.method.stochastic

    def scenario(self, arm: Arm) -> ScenarioSpec:
        scenario = self.jobs[arm.level][arm.strategy].scenario
        if arm.value is None or self.free is None or self.free not in scenario.model.parameters:
            return scenario
        factor = arm.value / scenario.model.parameters[self.free]
        return replace(
            scenario,
            model=scenario.model.settled().with_parameters(**{self.free: arm.value}),
            interventions=_in_proportion(scenario.interventions, self.free, factor),
        )

    def job(self, arm: Arm, runs: int) -> Job:
        job = self.jobs[arm.level][arm.strategy]
        scenario = self.scenario(arm)
        if not job.task.method.stochastic:
            runs = 1
        elif not arm.has_curves:
            scenario = scenario.with_options(every=scenario.until - scenario.begins)
        if runs > job.runs:
            scenario = scenario.with_options(runs=runs)
        if scenario is not job.scenario:
            job = plan(scenario) if arm.level == self.finest else plan_again(scenario)
        return replace(job, runs=runs)

    def with_strategies(self, level: str, value: float | None) -> ScenarioSpec:
        """A level as one scenario, with the strategies that add to its own interventions."""
        own = {name: self.scenario(Arm(level, name, value)) for name in self.jobs[level]}
        space = max(own.values(), key=lambda each: len(each.structure.layers)).space
        base = own.pop(BASELINE)
        shared = len(base.interventions)
        strategies = {
            name: each.interventions[shared:]
            for name, each in own.items()
            if list(each.interventions[:shared]) == list(base.interventions)
        }
        return replace(base, space=space, strategies=strategies)


def _in_proportion(interventions: Interventions, free: str, factor: float) -> Interventions:
    """One that halves the parameter at the finest level must halve it at a refitted one."""
    return [
        {**each, "parameters": {**each["parameters"], free: factor * each["parameters"][free]}}
        if free in (each.get("parameters") or ())
        else each
        for each in interventions
    ]
