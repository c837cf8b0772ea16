"""What tests and traces add to a result."""

from collections.abc import Iterator

import numpy as np

from epispace.engines.common.interventions.actions import ACTIVITIES, TRACE
from epispace.engines.common.problem import Arrays
from epispace.errors import counted, listing
from epispace.running.planning.jobs import Job
from epispace.running.results.outcomes import RESPONSE_COSTS
from epispace.scenario.intervention_keys import as_list


def response_arrays(job: Job, arrays: Arrays) -> Arrays:
    """Tests and traces that can do nothing are left out of the runs, and cost nothing."""
    if job.start.has_services:
        return {"mean_response": arrays["sum_response"] / job.runs}
    curve = len(job.task.problem.times), len(ACTIVITIES)
    found: Arrays = {
        name: np.zeros(job.runs, float if name.endswith("_days") else np.int64)
        for name in RESPONSE_COSTS
    }
    if not job.task.summarise:
        found["response"] = np.zeros((job.runs, *curve), np.int64)
    return found | {"mean_response": np.zeros(curve)}


def response_assumptions(job: Job) -> Iterator[str]:
    services = [each.service for each in job.start.actions if each.service]
    skips = [set(each.skip) for each in services if each.quarantine]
    if uncounted := sorted(set.intersection(*skips)) if skips else []:
        names = listing((job.model.compartments[k] for k in uncounted), "or")
        yield f"Days of quarantine that are spent in {names} are not counted, because of `skip`."
    for each in job.scenario.checked_interventions:
        if each.effect == TRACE and each.layers and each.name in job.interventions:
            layers = listing(as_list(each.layers))
            if each.quarantine is None:
                yield f"{each.name} looks for contacts only in {layers}."
            elif each.same is None and each.met_in is None:
                yield (
                    f"{each.name} looks for contacts in all layers (`met_in` changes that), and "
                    f"its quarantine cuts only {layers}."
                )


def response_notices(job: Job, arrays: Arrays) -> Iterator[str]:
    for k, (name, action) in enumerate(zip(job.interventions, job.start.actions, strict=True)):
        has_begun = (arrays["intervention_start"][:, k] >= 0).any()
        if action.service and has_begun and not arrays["intervention_reach"][:, k].any():
            yield f"{name} {'reached' if action.kind == TRACE else 'tested'} nobody in any run."
    if outlasting := outlasting_runs(job, arrays):
        yield (
            f"In {outlasting:,} of {counted(job.runs, 'run')} the infection was over at the end, "
            "but people were still waiting to be tested or traced, so those costs grow with "
            "`run.until`. Give a queue a `max_wait`, or end the intervention with `until`."
        )


def outlasting_runs(job: Job, arrays: Arrays) -> int:
    """Through a backlog, or false positives who lead to more. Screening is meant to go on."""
    services = [each.service for each in job.start.actions if each.service]
    if not services or any(each.every or each.screens_daily for each in services):
        return 0
    is_over = arrays["final"] @ job.task.problem.tables.infected == 0
    return int((is_over & (arrays["unfinished"] > 0)).sum())
