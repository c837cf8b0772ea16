"""What turns a result's events into cases: the first cases, and what each transition does."""

import numpy as np
import xarray as xr

from epispace._memory import require_memory
from epispace.engines.common.first_infected import first_infected
from epispace.engines.common.problem import Arrays
from epispace.model.tables import NOBODY
from epispace.running.planning.jobs import Job
from epispace.running.planning.methods import State


def with_first_cases(result: xr.Dataset, job: Job, arrays: Arrays) -> xr.Dataset:
    """The result as it is, unless it has both events and cases."""
    if "event_time" not in result or "cases" not in result:
        return result
    problem = job.task.problem
    tables = problem.tables
    numbers = arrays["counts"][:, 0] @ tables.infected
    total = int(numbers.sum())
    require_memory(
        16 * total,
        f"{total:,} first cases",
        'Make fewer runs, or take "events" out of `run.record`.',
    )
    if job.task.method.state is State.PEOPLE:
        people = first_infected(job.start, problem, job.task.offset, numbers)
    else:
        people = np.full(total, NOBODY)
    runs = np.repeat(np.arange(job.runs), numbers)
    of_runs = {"long_name": "run", "time": float(problem.times[0])}
    of_people = {"long_name": "position of who is infected at the start, or -1 if well mixed"}
    roles = {
        "from": (tables.source, "that is left"),
        "to": (tables.target, "that is entered"),
        "by": (np.maximum(tables.catalyst, tables.parent), "of who is met or of the parent"),
    }
    found = {
        "first_case_run": ("first_case", runs, of_runs),
        "first_case_person": ("first_case", people, of_people),
    }
    names = np.array([*tables.names, ""])
    for role, (compartments, meaning) in roles.items():
        # Events name transitions by position, so their number tells whether some were dropped.
        attrs = {
            "long_name": f"the compartment {meaning}, if any",
            "transitions": len(compartments),
        }
        found[f"transition_{role}"] = "transition", names[compartments], attrs
    return result.assign(found)
