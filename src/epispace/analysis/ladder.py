"""The levels of a comparison: a scenario, and the same on each cheaper picture."""

from dataclasses import replace

from epispace.errors import EpispaceError
from epispace.running.jobs import Job, plan
from epispace.scenario.scenario import Scenario

# The methods at which a comparison stops, by kind of space, and how a sentence names each.
LEVELS = {
    ("contacts", "exact"): "the contact log",
    ("network", "exact"): "a static network",
    ("well-mixed", "exact"): "a well-mixed model",
    ("well-mixed", "deterministic"): "the deterministic model",
}


def level_name(space: str, method: str) -> str:
    if method == "exact":
        return space
    return method if space == "well-mixed" else f"{space} {method}"


def level_phrase(space: str, method: str) -> str:
    return LEVELS.get((space, method), f"the {method} method")


def plan_levels(scenario: Scenario) -> tuple[list[Job], list[str]]:
    """A job for each level, the finest first; and a sentence for each level that is left out."""
    jobs, left_out = [plan(scenario)], []
    finest = jobs[0].task.method
    coarse = scenario._with_options(step=None)
    while True:
        kind = coarse.space.kind
        methods = [method for space, method in LEVELS if space == kind]
        if kind == finest.space and finest.name in methods:
            methods = methods[methods.index(finest.name) + 1 :]
        for method in methods:
            try:
                job = plan(replace(coarse._with_options(method=method), _path=None))
            except EpispaceError as error:
                left_out.append(f"The level {level_name(kind, method)} is left out: {error}")
            else:
                # Runs are measured against runs, or equations against anything.
                if finest.stochastic or not job.task.method.stochastic:
                    jobs.append(job)
        if kind == "well-mixed":
            return jobs, left_out
        coarse = replace(coarse, space=coarse.space.coarsen())
        if coarse.space.people is None:  # nobody to choose among, so only the totals carry over
            totals = zip(scenario.model.compartments, jobs[0].start.totals.tolist(), strict=True)
            coarse = replace(coarse, initial=dict(totals))
