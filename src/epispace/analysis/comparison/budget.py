"""How many runs a comparison makes: more and more, until its verdicts are clear."""

import math

from epispace.errors import EpispaceError
from epispace.running.planning.jobs import Job
from epispace.scenario.spec import ScenarioSpec

FIRST_RUNS = 1000
_BUDGET, _BUDGET_IF_LARGE = 20_000, 4000
_LARGE = 10_000  # individuals or cells
_GROWTH = 4


def first_runs(scenario: ScenarioSpec) -> int:
    return min(FIRST_RUNS, scenario.compare.budget or FIRST_RUNS)


def looks(finest: Job, budget: int | None, *, has_runs: bool) -> list[int]:
    """The runs after which the verdicts are looked at. Few looks keep their errors rare."""
    if not finest.task.method.stochastic or (has_runs and budget is None):
        return [finest.runs]
    budget = budget or (_BUDGET_IF_LARGE if _size(finest) > _LARGE else _BUDGET)
    if budget < finest.runs:
        raise EpispaceError(
            f"the `budget` is {budget:,} runs, but `run.runs` asks for {finest.runs:,} to begin "
            "with. Increase the one, or lower the other."
        )
    found = [finest.runs]
    while found[-1] < budget:
        more = _GROWTH * found[-1]
        found.append(budget if 2 * more > budget else more)
    return found


def _size(job: Job) -> float:
    """What the cost of a run grows with."""
    if job.task.method.name == "exact":
        return job.start.size
    return math.prod(map(len, job.scenario.structure.axes.values()))
