"""How far the steps of a stepping method may put its result off, and a notice if that is over 1%.

A pilot runs the same scenario well mixed, in a population so large that chance plays no part, at
two lengths of step. What differs between the two is then the error of the steps alone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats
from epispace.engines.common.going_on import shifted_actions, shifted_problem
from epispace.engines.common.interventions.actions import MOVE, Action, Level
from epispace.engines.common.problem import Arrays, Batch, Problem, new_stop
from epispace.engines.common.random import key_of
from epispace.engines.common.start import Group, Start
from epispace.errors import EpispaceError
from epispace.model.formulas.expression import Count
from epispace.model.formulas.rewriting import with_counts_scaled
from epispace.model.tables import NOBODY, Tables
from epispace.running.planning.jobs import Job
from epispace.running.planning.methods import State, Time
from epispace.running.planning.steps import default_step
from epispace.running.results.outcomes import outcomes
from epispace.spaces.geometry import Mixing

_PROMISED = 0.01
_POPULATIONS = 2e14, 1e11  # of the pilot; the second leaves room for many births
_NOISELESS = 1e5  # infected, in the pilot
_FEW = 20  # infected. Langevin's means are off by 1% there, and in inverse proportion below
_TIMES = 400
_MOST_STEPS = 3e6  # of a pilot that needs more than the runs do
_UNKNOWN = "The error of the time step could not be estimated. Check it with another method."


class _Pilot(NamedTuple):
    mixing: Mixing
    start: Start
    problem: Problem
    factor: float  # by which its population is larger


def step_notices(job: Job) -> list[str]:
    if job.task.method.time is not Time.STEPS:
        return []
    for population in _POPULATIONS:
        try:
            return _notices(job, _pilot(job, max(population / job.start.size, 1)))
        except EpispaceError:  # too many births
            continue
    return [_UNKNOWN]


def _notices(job: Job, pilot: _Pilot) -> list[str]:
    problem = pilot.problem
    own = _run(job, pilot, problem)
    if problem.pace:
        # The error is of second order: twice the step adds 3 times as much, and half removes 3/4.
        what, error = _largest_gap(job, _run(job, pilot, _longer(problem, 2)), own, pilot)
        error /= 3
        if error > _PROMISED:
            what, error = _largest_gap(job, own, _run(job, pilot, _longer(problem, 0.5)), pilot)
            error *= 4 / 3
        step = "The default time step"
        cure = 'Where that matters, use the "exact" or "deterministic" method.'
    else:
        longest, pace = default_step(job.scenario, job.task.method)
        if problem.times[-1] > _MOST_STEPS * longest:
            return [_UNKNOWN]
        pace = pace._replace(individual=1 / pilot.factor)
        other = _run(job, pilot, replace(problem, step=longest, pace=pace))
        what, error = _largest_gap(job, own, other, pilot)
        step = f"The step {problem.step:g}"
        cure = "Leave out `run.step`, and the steps are chosen to be accurate."
    found = (
        _few_infected(own, pilot, job.task.problem.tables.groups)
        if job.task.method.state is State.AMOUNTS
        else []
    )
    if error > _PROMISED:
        found.append(
            f"{step} may put results off by about {float(f'{100 * error:.2g}'):,g}%, as it does "
            f"{what} in a large well-mixed population. {cure}"
        )
    return found


def _longer(problem: Problem, factor: float) -> Problem:
    assert problem.pace is not None
    assert problem.step is not None
    pace = problem.pace._replace(share=factor * problem.pace.share)
    return replace(problem, step=factor * problem.step, pace=pace)


def _run(job: Job, pilot: _Pilot, problem: Problem) -> Arrays:
    arrays = job.task.method.engine(pilot.mixing, pilot.start, problem, Batch(0, 1, new_stop()))
    return {name: array[0] for name, array in (arrays | outcomes(arrays, problem)).items()}


def _largest_gap(job: Job, rough: Arrays, fine: Arrays, pilot: _Pilot) -> tuple[str, float]:
    """What differs most, and by what share. A small remainder is set against its own peak."""
    infected = fine["counts"] @ pilot.problem.tables.infected.astype(float)
    if _lowest_before_rise(infected, _NOISELESS) < _NOISELESS:
        return "", 0.0  # chance decides here even in the pilot, and far more in the real runs
    gaps = {
        f"the final {name}": abs(a - b) / max(b, 0.1 * largest, 100 * pilot.factor)
        for name, a, b, largest in zip(
            job.model.compartments,
            rough["final"],
            fine["final"],
            fine["counts"].max(axis=0),
            strict=True,
        )
    }
    for name in ("peak", "cases"):
        if fine.get(name, 0) > 0:
            gaps[f"the {name}"] = abs(rough[name] / fine[name] - 1)
    what = max(gaps, key=gaps.__getitem__)
    return what, float(gaps[what])


def _lowest_before_rise(infected: Floats, wave: float) -> float:
    """The fewest infected, at the start or in a trough, from which a ``wave`` of so many grows."""
    earlier = np.maximum.accumulate(infected)
    later = np.maximum.accumulate(infected[::-1])[::-1]
    is_low = (earlier > 2 * infected) | (np.arange(len(infected)) == 0)
    grows = (infected > 0) & (later > np.maximum(2 * infected, wave))
    return float(infected[is_low & grows].min(initial=np.inf))


def _few_infected(own: Arrays, pilot: _Pilot, groups: int) -> list[str]:
    tables = pilot.problem.tables
    infected = own["counts"] @ tables.infected / pilot.factor
    imported = own["flows"][-1] @ (tables.makes_case & (tables.catalyst == NOBODY)) / pilot.factor
    fewest = min(infected[0] + imported or np.inf, _lowest_before_rise(infected, 1) + imported)
    fewest /= groups
    if fewest >= _FEW:
        return []
    error = f"about {_FEW / fewest:.0f}%" if fewest >= 1 else f"{_FEW}% or more"
    return [
        "The Langevin method needs large counts, and this outbreak passes through fewer than "
        f"{_FEW} infected{' for each group' * (groups > 1)}. Its chance of dying out, and so the "
        f"means, may be off by {error}. Use "
        'the "binomial" or "exact" method.'
    ]


def _pilot(job: Job, factor: float) -> _Pilot:
    problem, start = replace(job.task.problem, tables=_mixed_tables(job, factor)), job.start
    if start.earlier:
        start = replace(start, actions=shifted_actions(start, float(problem.times[0])))
        problem = shifted_problem(problem)
    tables = problem.tables
    size = round((float(start.totals @ tables.people) if start.earlier else start.size) * factor)
    groups = tuple(
        Group(k, round(total * factor), None)
        for k, total in enumerate(start.totals)
        if k != start.background and tables.people[k]
    )
    actions = tuple(_scaled(each, factor) for each in start.actions if not each.is_targeted_cut)
    weight = job.scenario.space.mean_contacts / start.size
    if isinstance(job.geometry, Mixing):
        weight = job.geometry.weight
    scaled = Problem(
        replace(tables, scale=np.where(tables.acting == NOBODY, factor, 1.0)),
        np.linspace(0, problem.times[-1], _TIMES),
        key_of(0),
        step=problem.step,
        pace=problem.pace and problem.pace._replace(individual=1 / factor),
    )
    first = Start(size, start.compartments, start.background, groups, actions=actions)
    if not tables.people.all():
        first = replace(first, stocks=(start.totals * factor * ~tables.people).round()[:, None])
    return _Pilot(Mixing(size, weight / factor, 0), first, scaled, factor)


def _mixed_tables(job: Job, factor: float) -> Tables:
    """With formulas that mean in the pilot what they do in the real space."""
    tables = job.task.problem.tables
    if not tables.variables:
        return replace(tables, groups=1)
    binding = job.model.binding
    assert binding.surroundings is not None
    around = binding.surroundings
    if job.start.capacity is not None:
        scale = around.local_scale / around.extent
        sizes = job.start.capacity * 1.0 if around.sizes is None else around.sizes
        around = replace(around, sizes=sizes, local_scale=scale, extent=1.0)
        around = replace(around, groups=1, membership=None)
    mixed = job.model.bound(binding._replace(surroundings=around)).tables
    larger = tuple(
        {name: value * (factor if isinstance(name, Count) else 1) for name, value in each.items()}
        for each in mixed.samples
    )
    scaled = mixed.mapped(lambda formula: with_counts_scaled(formula, 1 / factor, 1 / factor))
    return replace(scaled, samples=larger)


def _scaled(action: Action, factor: float) -> Action:
    begins, ends = (
        each and Level(each.weights, each.level * factor) for each in (action.begins, action.ends)
    )
    number = action.number * factor if action.kind == MOVE else action.number
    scaled = action._replace(begins=begins, ends=ends, per_round=action.per_round * factor)
    return scaled._replace(number=number, pool=None, ranked=False, tier_ends=None)
