"""Sums of the curves over batches of runs, for results that keep no single run's.

Run k is in batch k mod `BATCHES`, however the runs were split. The spread between the batches gives
the error of anything that is worked out from the mean counts and flows.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from epispace._arrays import Array
from epispace.engines.common.problem import Arrays
from epispace.running.planning.jobs import Job
from epispace.running.results.summaries import on_grain

BATCHES = 20
_MOST_VALUES = 2_000_000  # beyond which all runs are one batch


def batch_count(times: int, columns: int) -> int:
    """``columns`` are the compartments and the transitions."""
    return BATCHES if BATCHES * times * columns <= _MOST_VALUES else 1


def with_batches(job: Job) -> Job:
    if not (job.task.summarise and job.model.known_infected):
        return job
    problem = job.task.problem
    columns = problem.tables.compartments + len(problem.tables.source)
    return replace(job, task=job.task._replace(batches=batch_count(len(problem.times), columns)))


def add_to_batches(sums: Array, curves: Array, first: int) -> None:
    """Add the curves of the stochastic runs that are numbered from ``first`` on."""
    curves = on_grain(curves)
    count = len(sums)
    rounds, rest = divmod(len(curves), count)
    batches = (first + np.arange(count)) % count
    if rounds:
        sums[batches] += curves[: rounds * count].reshape(rounds, *sums.shape).sum(axis=0)
    sums[batches[:rest]] += curves[rounds * count :]


def with_batch_sums(result: xr.Dataset, job: Job, arrays: Arrays) -> xr.Dataset:
    """The result as it is if it has every curve, or if some pieces were stored without sums."""
    if "sum_batch_flows" not in arrays:
        return result
    count = job.task.batches
    runs = np.array([len(range(k, job.runs, count)) for k in range(min(count, job.runs))])
    found = {
        f"batch_{name}": (
            ("batch", "time", dim),
            arrays[f"sum_batch_{name}"][: len(runs)],
            {"long_name": f"{name}, summed over a batch of the runs"},
        )
        for name, dim in (("counts", "compartment"), ("flows", "transition"))
    }
    sizes = {"batch_runs": ("batch", runs, {"long_name": "runs in the batch"})}
    return result.assign({**found, **sizes, "transition": np.array(job.model.flows)})
