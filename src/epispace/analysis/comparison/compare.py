"""Would a cheaper picture of who meets whom have given the same answer?"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from epispace.analysis.answer import Answer
from epispace.analysis.comparison.arms import Arm, Arms
from epispace.analysis.comparison.budget import first_runs, looks
from epispace.analysis.comparison.ensembles import Ensemble, Ensembles
from epispace.analysis.comparison.levels import judge_levels
from epispace.analysis.comparison.matching.free import as_option, free_of, refit_hint
from epispace.analysis.comparison.matching.matched import Matcher
from epispace.analysis.comparison.result import comparison_result, lacks_individuals
from epispace.analysis.comparison.scenarios import with_scenarios
from epispace.analysis.comparison.summary import with_agreement_notices
from epispace.analysis.comparison.trust import is_settled
from epispace.analysis.decisions.ranking import BASELINE
from epispace.errors import EpispaceError, located
from epispace.running.resuming import Path, holding, open_store, seeded_for, stored_notices
from epispace.running.room import require_room
from epispace.running.simulate import Subject, summaries_only
from epispace.running.workers.ensemble import Runner
from epispace.scenario.interventions import Interventions
from epispace.scenario.scenario import as_scenario
from epispace.scenario.schema import checked
from epispace.scenario.spec import CompareOptions, ScenarioSpec
from epispace.spaces.space import Space


def compare(
    model: Subject,
    space: Space | None = None,
    *,
    match: str | None = None,
    free: str | Sequence[str] | Mapping[str, Sequence[float] | None] | None = None,
    strategies: Mapping[str, Interventions] | None = None,
    tolerance: float | None = None,
    budget: int | None = None,
    by: str | Sequence[str] | None = None,
    bands: Sequence[float] | None = None,
    cluster: Any = None,
    checkpoint: Path | None = None,
    progress: bool = False,
    **options: Any,
) -> Answer:
    """Run a model on a space and on each coarser one, and test which give the same answers.

    Without ``match``, every level has the same parameters, and agrees if its mean cases do, and the
    speed of any front. With it, each is refitted to the finest, and must agree on all else.

    Args:
        match: What each level is refitted to: the mean ``"cases"``, the ``"size"`` of a major
            outbreak, the early ``"growth"`` rate, or ``"r0"``.
        free: The parameter to refit, like ``"beta"`` or ``{"beta": (0.1, 5)}``. Unless given, it is
            the one that only the rates of infection name.
        strategies: As for `strategies`. Each level ranks them.
        tolerance: How far from the finest level still agrees; 0.1 unless given.
        budget: The most runs to make of each level and strategy. Unless this or ``runs`` is given,
            it is 20,000, or 4,000 in a large space.
        by: An attribute, or a list of them. Adds the level of the groups that share its values.
        bands: The lowest value of each band of a numeric ``by``, like ``[0, 18, 65]``.
        options: As for `simulate`. Unless ``runs`` is given, they begin at 1,000, and grow until
            the verdicts are clear or the budget is spent.

    Returns:
        An answer with a ``verdict``; the ``levels``, the finest first; and those that can be
        ``trusted``, each with its ``questions``. A level has its refitted value under ``matched``,
        and with strategies its own ``strategies``, ``same_choice`` and ``regret``.
    """
    choices = {"match": match, "free": free, "tolerance": tolerance, "budget": budget}
    with holding(checkpoint) as folder:
        scenario = as_scenario(model, space, {**options, "strategies": strategies})
        scenario = seeded_for(scenario, folder)
        with located(scenario.place):
            scenario = _with_choices(scenario, **choices, by=by, bands=bands)
            comparison = _Comparison(scenario)
        jobs = [comparison.arms.baseline(level) for level in comparison.arms.jobs]
        require_room(jobs)
        store = open_store(folder, comparison.scenario, jobs, command="compare")
        with Runner(scenario.options.threads, cluster, progress) as runner, located(scenario.place):
            result = comparison.run(Ensembles(comparison.arms, runner, store))
    noticed = [*stored_notices(store), *result.attrs["notices"].splitlines()]
    result.attrs["notices"] = "\n".join(noticed)
    levels = judge_levels(result)
    result = with_agreement_notices(result, levels, refit_hint(scenario))
    return with_scenarios(result, levels, comparison.arms)


def _with_choices(scenario: ScenarioSpec, **choices: Any) -> ScenarioSpec:
    choices["free"] = as_option(choices["free"])
    given = {
        key: np.asarray(value).tolist() if isinstance(value, tuple | range | np.ndarray) else value
        for key, value in choices.items()
        if value is not None
    }
    if not given:
        return scenario
    chosen = scenario.compare.model_dump(exclude_unset=True) | given
    return replace(scenario, compare=checked(CompareOptions, "[compare]", chosen))


class _Comparison:
    """All that can be refused is, before any run."""

    def __init__(self, scenario: ScenarioSpec) -> None:
        if not scenario.model.infected:
            raise EpispaceError(
                "`compare` measures cases, but the model has no infection: no compartment counts "
                'as infected. Add one, like "S + I -> I + I : beta", or set `infected`.'
            )
        self._free = free_of(scenario)
        has_runs = "runs" in scenario.options.model_fields_set
        scenario, self._noticed = summaries_only(scenario, first_runs(scenario))
        self.arms = arms = Arms(scenario, self._free.name if self._free else None)
        if len(arms.jobs) < 2 and not lacks_individuals(arms):
            raise EpispaceError(
                "there is no cheaper level to compare with. Start from a finer space or method. "
                + " ".join(arms.left_out)
            )
        budget = scenario.compare.budget
        self._looks = looks(arms.baseline(arms.finest), budget, has_runs=has_runs)
        self._budget = None
        if not arms.is_stochastic(arms.finest):
            self._noticed += ["Equations make one run, so `budget` is unused."] * bool(budget)
        elif budget or not has_runs:
            self._budget = self._looks[-1]
            scenario = _with_choices(scenario, free=None, budget=self._budget)
        self.scenario = scenario

    def run(self, ensembles: Ensembles) -> xr.Dataset:
        match = self.scenario.compare.match
        matcher = Matcher(ensembles, match, self._free) if match and self._free else None
        for runs in self._looks[:-1]:
            ensembles.may_grow = True
            if matcher is None or matcher.is_ready(self._finest(ensembles, runs)):
                result = self._look(ensembles, matcher, runs)
                if is_settled(judge_levels(result), result.attrs["tolerance"]):
                    return result
        ensembles.may_grow = False
        return self._look(ensembles, matcher, self._looks[-1])

    def _finest(self, ensembles: Ensembles, runs: int) -> Ensemble:
        finest = self.arms.finest
        return ensembles.of([(Arm(finest, has_curves=True), runs)], f"Running {finest}")[0]

    def _look(self, ensembles: Ensembles, matcher: Matcher | None, runs: int) -> xr.Dataset:
        found = matcher.to(self._finest(ensembles, runs)) if matcher else {}
        wanted = []
        for level, jobs in self.arms.jobs.items():
            match = found[level].match if found and level != self.arms.finest else None
            wanted += [
                Arm(level, name, match.value if match else None, has_curves=name == BASELINE)
                for name in ([BASELINE] if match and not match.is_found else jobs)
            ]
        label = f"Comparing {len(self.arms.jobs)} levels"
        ensembles.drop_failing([(arm, runs) for arm in wanted], label)
        wanted = [arm for arm in wanted if arm.strategy in self.arms.jobs[arm.level]]
        made: dict[str, dict[str, Ensemble]] = {level: {} for level in self.arms.jobs}
        for arm, each in zip(wanted, ensembles.of([(a, runs) for a in wanted], label), strict=True):
            made[arm.level][arm.strategy] = each
            if arm.strategy == BASELINE:
                ensembles.measure_front(arm, runs, each)
        result = comparison_result(
            self.scenario, self.arms, made, self._assumed(runs), self._noticed
        )
        if self._budget:
            result.attrs["budget"] = self._budget
        if matcher:
            result = matcher.recorded(result, found, [each[BASELINE] for each in made.values()])
        return result

    def _assumed(self, runs: int) -> list[str]:
        assumed = []
        if self._budget and runs == self._budget:
            assumed.append(
                f"Runs were added until the budget of {runs:,} for each level was spent."
            )
        elif self._budget:
            assumed.append(
                f"Runs were added until every verdict was clear: {runs:,} for each level, of a "
                f"budget of {self._budget:,}."
            )
        if self._free is None:
            assumed.append("Every level has the same parameters; `--match` refits one at each.")
        return assumed
