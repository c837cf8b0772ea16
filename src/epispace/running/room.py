"""Estimates the memory that jobs need, and refuses those that cannot fit."""

from collections.abc import Sequence

from epispace._limits import check_limit
from epispace._memory import require_memory
from epispace.engines.common.problem import Output
from epispace.engines.common.start import Start
from epispace.errors import counted, located
from epispace.running.planning.jobs import Job, Task
from epispace.running.planning.methods import State
from epispace.running.results.summaries import QUANTILES


def require_room(jobs: Sequence[Job]) -> None:
    """Refuse results that would not fit in memory, with room to analyse and save them."""
    job, runs = jobs[0], sum(job.runs for job in jobs)
    if Output.FIELDS in job.task.problem.record:
        cure = 'Increase `run.every`, make fewer runs, or take "fields" out of `run.record`.'
    elif job.task.summarise:
        cure = "Make fewer runs, or increase `run.every`."
    else:
        cure = (
            'Set `run.keep` to "summaries" (`--set run.keep=summaries`), increase `run.every`, or '
            "make fewer runs."
        )
    what = f"{counted(runs, 'run')} of {counted(len(job.task.problem.times), 'time')}"
    with located(job.scenario.place):
        size = sum(result_bytes(job) for job in jobs)
        require_memory(size, what, cure)
        check_limit("output_bytes", size, f"{what} would take {{}} bytes", cure.removesuffix("."))


def result_bytes(job: Job) -> float:
    tables = job.task.problem.tables
    times = len(job.task.problem.times)
    outcomes = 8 * job.runs * (tables.compartments + 3)
    if job.task.summarise:
        return outcomes + 8 * times * tables.compartments * (len(QUANTILES) + 2)
    return outcomes + job.runs * bytes_per_run(job.task, job.start)


def bytes_per_run(task: Task, start: Start) -> int:
    tables = task.problem.tables
    problem = task.problem
    places = start.size if start.capacity is None else len(start.capacity)
    each = 1 if task.method.state is State.PEOPLE else 8
    fields = each * places * tables.compartments * (Output.FIELDS in problem.record)
    per_time = 8 * (tables.compartments + len(tables.source))
    return int(len(problem.times) * (per_time + fields) + 8 * places * len(problem.frames))
