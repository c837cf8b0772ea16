"""The levels of a comparison: a scenario, and the same on each cheaper picture."""

from dataclasses import replace

from epispace.errors import EpispaceError
from epispace.running.jobs import Job, plan
from epispace.running.support import methods_of
from epispace.scenario.scenario import Scenario

# The methods at which a comparison stops, by kind of space, and how a sentence names each.
LEVELS = {
    ("contacts", "exact"): "the contact log",
    ("network", "exact"): "a static network",
    ("network", "pair"): "the pair approximation",
    ("network", "deterministic"): "the node-by-node model",
    ("lattice", "exact"): "the lattice",
    ("lattice", "pair"): "the pair approximation",
    ("lattice", "deterministic"): "the site-by-site model",
    ("well-mixed", "exact"): "a well-mixed model",
    ("well-mixed", "deterministic"): "the deterministic model",
}


_MOST_PAIR_EQUATIONS = 1_000_000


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
        if kind == finest.space:
            order = list(methods_of(kind))
            methods = [name for name in methods if order.index(name) > order.index(finest.name)]
        for method in methods:
            try:
                job = plan(replace(coarse._with_options(method=method), _path=None))
                _check_cheap(job)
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


def _check_cheap(job: Job) -> None:
    if job.task.method.name == "pair":
        from epispace.engines.closures import graph_of

        links = len(graph_of(job.geometry, uniform=job.start.is_uniform).neighbour)
        if (equations := links * job.start.compartments**2) > _MOST_PAIR_EQUATIONS:
            raise EpispaceError(
                f'its {equations:,} equations would be slow. Run it alone, with method = "pair".'
            )
