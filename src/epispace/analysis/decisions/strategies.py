"""Which of several strategies averts most cases, and at what cost."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epispace.analysis.answer import Answer
from epispace.analysis.decisions.costs import costs_of
from epispace.analysis.decisions.ranking import BASELINE, ranked_answer
from epispace.errors import EpispaceError, located
from epispace.running.planning.jobs import Job, plan
from epispace.running.results import dataset
from epispace.running.results.assumptions import assumptions
from epispace.running.results.breakdown import describing_coordinates, has_breakdown, with_breakdown
from epispace.running.results.notices import notices
from epispace.running.results.response import outlasting_runs
from epispace.running.results.stacking import Stack
from epispace.running.resuming import Path, holding, open_store, seeded_for, stored_notices
from epispace.running.room import require_room
from epispace.running.simulate import Subject, summaries_only
from epispace.running.workers.ensemble import Runner
from epispace.scenario.interventions import Interventions, read_strategies
from epispace.scenario.scenario import as_scenario
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.space import Space

_DEFAULT_RUNS = 200
_FEW_RUNS = 0.05  # as a share: so many may have just ended


def strategies(
    model: Subject,
    space: Space | None = None,
    *,
    strategies: Mapping[str, Interventions] | None = None,
    cluster: Any = None,
    checkpoint: Path | None = None,
    progress: bool = False,
    **options: Any,
) -> Answer:
    """Run named strategies beside a baseline, from the same first cases, and rank them.

    Args:
        strategies: A list of interventions for each name. The baseline has only the scenario's
            own ``interventions``, which every strategy has too.
        options: As for `simulate`, but ``runs`` is 200 unless given.

    Returns:
        An answer with the ``baseline``, and ``strategies`` from the best down: each with its
        ``name``, ``cases``, ``averted`` and ``chance_best`` (the share of runs in which it has
        fewest cases); its costs beyond the baseline's, which are ``doses``,
        ``place_days``, ``tests``, ``traced``, ``quarantine_days`` and ``needless_days``; and the
        cases averted for each, as ``per_dose``, ``per_place_day``, ``per_test``, ``per_traced``,
        ``per_quarantine_day`` and ``per_needless_day``. With tests or traces, ``response`` has
        their costs in all. Where there are groups, each has ``groups`` with their ``cases`` and
        ``averted``. Patches with travel or groups add ``places_reached`` and ``delay``.
    """
    with holding(checkpoint) as folder:
        scenario = as_scenario(model, space, {**options, "strategies": strategies})
        scenario = seeded_for(scenario, folder)
        with located(scenario.place):
            scenario, noticed = summaries_only(scenario, _DEFAULT_RUNS)
            named = _plan(scenario)
        jobs = list(named.values())
        require_room(jobs)
        store = open_store(folder, scenario, jobs, command="strategies", order=list(named))
        with Runner(scenario.options.threads, cluster, progress) as runner:
            finished = runner.all(jobs, f"Running {len(jobs) - 1} strategies", store)

    stack = Stack(jobs, {"strategy": len(jobs)})
    costs = []
    outlasting = []
    has_services = any(job.scenario.has_services for job in jobs)
    shared = notices(jobs[0], finished[0].arrays)
    for k, (name, job) in enumerate(named.items()):
        arrays = finished[k].arrays
        noticed += [
            f"{name}: {n}" if k else n for n in notices(job, arrays) if not k or n not in shared
        ]
        costs.append(costs_of(job, arrays, has_services))
        if outlasting_runs(job, arrays) > _FEW_RUNS * job.runs:
            outlasting.append(name)
        stack.add(k, {key: each for key, each in arrays.items() if "intervention" not in key})
    stack.coords.pop("intervention", None)
    found = stack.variables()
    for key in costs[0]:
        found[key] = ("strategy", "run"), np.stack([each[key] for each in costs]), {}
    assumed = [*assumptions(jobs[0]), "Run k of every strategy has the same first cases."]
    attrs = dataset.attributes("strategies", scenario, assumed, stored_notices(store) + noticed)
    coords = {"strategy": np.array(list(named)), **stack.coords}
    if has_breakdown(jobs[0]):
        coords |= describing_coordinates(jobs[0])
    return ranked_answer(dataset.labelled(found, coords, attrs), jobs[0], outlasting)


def _plan(scenario: ScenarioSpec) -> dict[str, Job]:
    if not scenario.strategies:
        raise EpispaceError(
            "there are no strategies. Add each of their interventions under [[strategies.NAME]]; "
            "`epispace example town` shows how."
        )
    if BASELINE in scenario.strategies:
        raise EpispaceError(f'"{BASELINE}" names the run without a strategy. Rename that strategy.')
    if not scenario.model.infected:
        raise EpispaceError("no compartment counts as infected. Set `infected` in the model.")
    plain = replace(scenario, strategies={}, path=None)
    jobs = {BASELINE: plan(plain)}
    for name, own in read_strategies(
        scenario.strategies, scenario.interventions, scenario.model
    ).items():
        with located(f'strategy "{name}"'):
            jobs[name] = plan(replace(plain, interventions=own))
    return {name: with_breakdown(job, is_point=True) for name, job in jobs.items()}
