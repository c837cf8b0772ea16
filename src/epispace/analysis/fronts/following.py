"""Follows a scenario's front at times of its own, whatever is recorded and however late it ends."""

import math
from dataclasses import replace

from epispace._memory import require_memory
from epispace.analysis.fronts import tracking
from epispace.engines.common.problem import Arrays
from epispace.running.planning.jobs import Job, plan
from epispace.running.workers.ensemble import Runner
from epispace.scenario.spec import ScenarioSpec

_SCOUTS = 8  # runs that find how long a front lasts
_MOST_LOOKS = 12


def followed(scenario: ScenarioSpec, runner: Runner) -> tuple[Job, Arrays]:
    """Over the whole run; or, if the front ends sooner, to the first power of two after that."""
    plain = replace(scenario.with_options(record=[], keep=None), path=None)
    until = horizon = plain.until
    whole = _tracked(plain, until, plain.options.runs)
    size = whole.runs * tracking.bytes_kept(whole)
    require_memory(size, f"{whole.runs:,} fronts", "Make fewer runs.")
    for _ in range(_MOST_LOOKS):
        job, arrays = _filmed(plain, horizon, min(plain.options.runs, _SCOUTS), runner)
        lasted = _frames_lasted(job, arrays)
        if not 0 < lasted < tracking.FRAMES:
            break
        enough = 2.0 ** math.ceil(math.log2(horizon * lasted / (tracking.FRAMES - 1)))
        if plain.model.tables.varies_in_time:  # its rates may have no meaning past the end
            enough = min(enough, until)
        if enough == horizon:
            break
        horizon = enough
    if job.runs == whole.runs:
        return job, arrays
    return _filmed(plain, horizon, plain.options.runs, runner)


def _tracked(scenario: ScenarioSpec, until: float, runs: int) -> Job:
    every = until / (tracking.FRAMES - 1)
    return tracking.tracked(plan(scenario.with_options(until=until, every=every, runs=runs)))


def _filmed(scenario: ScenarioSpec, until: float, runs: int, runner: Runner) -> tuple[Job, Arrays]:
    job = _tracked(scenario, until, runs)
    return job, runner.all([job], "Following the front")[0].arrays


def _frames_lasted(job: Job, arrays: Arrays) -> int:
    """By the longest of the fronts that got anywhere."""
    first_cases = job.start.totals @ job.task.problem.tables.infected
    has_spread = arrays["cases"] > first_cases + job.task.major_cases
    has_spread |= arrays["fate"] == tracking.AT_EDGE
    return int(arrays["lasted"][has_spread].max(initial=0))
