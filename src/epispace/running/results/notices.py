"""Where a job's result may not be what it seems, in sentences that go with it."""

import math
import warnings

import numpy as np

from epispace.engines.common.interventions.actions import MOVE
from epispace.engines.common.problem import Arrays
from epispace.errors import counted
from epispace.running.planning.jobs import Job
from epispace.running.results.response import response_notices
from epispace.running.results.step_error import step_notices
from epispace.scenario.earlier import GoingOn
from epispace.spaces.places.continuum import Domain


def notices(job: Job, arrays: Arrays) -> list[str]:
    scenario = job.scenario
    problem = job.task.problem
    until = float(problem.times[-1])
    found = [*scenario.structure.cautions(until), *job.notices]
    if scenario.strategies:
        found.append(
            "The scenario's strategies are not applied here; `epispace strategies` runs them."
        )
    if scenario.model.known_infected is None:
        found.append(
            "Cases and peaks are left out, because the transitions do not show who counts as "
            "infected. Set `infected` in the model to get them."
        )
    if problem.tables.saturating and scenario.structure.family != "patches":
        found.append(
            "Saturating incidence needs neighbouring patches; here it is frequency incidence."
        )
    if job.task.method.draws and job.runs == 1:
        found.append("One run is one draw of the uncertain parameters. Increase `run.runs`.")
    if job.task.method.draws and isinstance(scenario.initial, GoingOn):
        found += [
            "The uncertain parameters are drawn afresh. For run k to keep those of the earlier "
            "run k, give the same `run.seed`."
        ] * (scenario.initial.result.attrs.get("seed") != scenario.options.seed)
    found += resolution_notices(job, arrays) + step_notices(job)
    for k, name in enumerate(job.interventions):
        if missed := int(np.isnan(arrays["intervention_start"][:, k]).sum()):
            found.append(f"{name} never began in {missed:,} of {counted(job.runs, 'run')}.")
    found += response_notices(job, arrays)
    if not np.isnan(lost_at := np.fmin.reduce(arrays.get("lost_at", [np.nan]))):
        found.append(
            f"By time {lost_at:g} the infected were too few for the equations to follow (under "
            "1e-250), so any later wave is lost or comes at the wrong time. If infection should "
            "return, give the model imports."
        )
    found += _short_transfers(arrays) + unfinished_notices(job, arrays)
    if not job.task.method.stochastic and scenario.options.runs > 1:
        cure = " Vary `run.seed` for other noise." if any(job.start.noise) else ""
        found.append(
            f"The {job.task.method.name} method is not stochastic, so there is one run, "
            f"not {scenario.options.runs:,}.{cure}"
        )
    return found


def _short_transfers(arrays: Arrays) -> list[str]:
    if not (short := arrays.get("transfers_short", np.zeros(1))).any():
        return []
    missing = arrays["transfers_missing"].mean()
    mean = "In a mean run, " if np.ptp(short) else ""
    transfers = "transfer" if short.mean() == 1 else "transfers"
    return [
        f"{mean}{short.mean():,.6g} {transfers} asked for more than were there, and moved those "
        f"who were: {missing:,.6g} too few in all. Check the places' sizes at the start, and the "
        "order of the transfers."
    ]


def unfinished_notices(job: Job, arrays: Arrays) -> list[str]:
    """A notice if infection is left at the end of some runs."""
    left = arrays["final"] @ job.task.problem.tables.infected
    is_drawn_alone = job.task.method.stochastic and not job.task.method.has_chance
    active = int((left > min(0.5, 5e-4 * job.start.size) * is_drawn_alone).sum())
    remark = "" if job.task.method.stochastic else _why_remainder_counts(job, arrays, left[0])
    if not active or remark is None:
        return []
    if not job.task.method.stochastic:
        what = f"The equations still had {left[0]:,.4g} infected{remark}"
    elif job.runs == 1:
        what = "The run still had infections"
    elif active == job.runs:
        what = f"All {active:,} runs still had infections"
    else:
        what = f"{active:,} of {job.runs:,} runs still had infections"
    until = float(job.task.problem.times[-1])
    unit = job.model.time_unit
    when = f"on day {until:g}" if unit == "day" else f"at {unit} {until:g}"
    if job.model.calendar.start:
        when = f"on {job.model.calendar.spell(until)}"
    regimes = job.scenario.regimes
    if not all(each.infection_ends(each.mean_rates(until) > 0) for each in regimes):
        return [f"{what} {when}. The final state is the state at that time."]
    sizes = "size is" if len(left) == 1 else "sizes are"
    return [f"{what} {when}, so the final {sizes} too low. Increase `run.until`."]


def _why_remainder_counts(job: Job, arrays: Arrays, left: float) -> str | None:
    """Equations never reach zero. None if what is left of their infection is as good as none."""
    if left >= min(0.5, 5e-4 * job.start.size):  # a population may be in shares
        return ""
    until = job.task.problem.times[-1]
    is_ending = [
        arrays["intervention_end"][0, k] == until
        for k, each in enumerate(job.start.actions)
        if each.kind != MOVE and (min(each.until, each.lasts) < np.inf or each.ends)
    ]
    if any(is_ending):
        return ", under an intervention that is yet to end,"
    # Without a cause to rise, a rise in so small a number is the solver's error.
    tables = job.task.problem.tables
    may_rise = (
        job.start.actions
        or tables.varies_in_time
        or tables.counts
        or left >= arrays.get("peak", [0])[0] / 2
    )
    may_rise = may_rise or not tables.infection_ends(tables.rates() > 0)
    return ", and rising," if may_rise and arrays.get("trend", [0])[0] > 0 else None


def resolution_notices(job: Job, arrays: Arrays) -> list[str]:
    """Warns, too, since the numbers may be wrong."""
    factor = float(arrays.get("refinement", np.ones(1)).max())
    if factor == 1 or not isinstance(job.geometry, Domain):
        return []
    shape = job.geometry.grid.shape
    needed = [n if n == 1 else n * 2 ** math.ceil(math.log2(factor)) for n in shape]
    notice = (
        f"The fields are too sharp for {' × '.join(map(str, shape))} cells, so this result is not "
        f"converged. Use `cells = {needed if len(needed) > 1 else needed[0]}` or more."
    )
    tables = job.task.problem.tables
    if (
        any(tables.diffusion[force.on] == 0 for force in tables.forces)
        and not tables.movement.uneven
    ):
        notice += " Without diffusion, forces may make spikes that no grid resolves."
    warnings.warn(notice, stacklevel=2)
    return [notice]
