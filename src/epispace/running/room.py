"""Estimates the memory that jobs need, and refuses those that cannot fit."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from epispace._limits import check_limit
from epispace._memory import SMALL, Memory, free_memory, require_memory, shortage
from epispace.engines.common.interventions.actions import ACTIVITIES
from epispace.engines.common.problem import Output
from epispace.engines.common.start import Start
from epispace.engines.common.strata.breakdown import curve_lengths
from epispace.errors import EpispaceError, counted, located
from epispace.running.planning.jobs import Job, Task, frame_count
from epispace.running.planning.methods import State, Time
from epispace.running.planning.outbreak_size import FEW, check_cases, likely_outbreak
from epispace.running.planning.working_memory import Working, working_memory
from epispace.running.results.summaries import QUANTILES, histogram_bytes

BATCH_BYTES = 8 * 2**20  # what an engine records at a time, unless one run is more
PIECE_BYTES = 48 * 2**20  # what a worker holds before it hands runs back
_PER_EVENT = 64  # in its piece, and again once the pieces are joined
_PER_TIME = 300  # where each time has small arrays of its own


class Admission(NamedTuple):
    threads: int
    refused: dict[int, EpispaceError]  # by number, the jobs that do not fit even on one thread


def require_room(jobs: Sequence[Job], *, copies: int = 1, reported: bool = False) -> None:
    """Refuse results that would not fit in memory, with room to summarise them.

    ``copies`` counts the jobs that each stands for. A result that is ``reported`` is also written
    out as tables.
    """
    job = _largest(jobs)
    points = len(jobs) * copies
    what = _describe(job, points)
    cure = _for_smaller_results(job, copies)
    with located(job.scenario.place):
        require_memory(_with_results(jobs, copies, reported), what, cure)
        size = copies * _all_bytes(jobs)
        check_limit("output_bytes", size, f"{what} would take {{}} bytes", cure.removesuffix("."))


def require_thread(job: Job) -> None:
    """Refuse a job that this machine cannot run."""
    if refused := admission([job], 1, may_be_fewer=False).refused:
        raise refused[0]


def admission(jobs: Sequence[Job | None], threads: int, *, may_be_fewer: bool) -> Admission:
    """How many of the threads there is memory for. Unless they may be fewer, it is all or none."""
    refused = {}
    needs = {}
    known: dict[Hashable, Working] = {}
    for number, job in enumerate(jobs):
        if job:
            try:
                check_cases(job)
                if (key := _likeness(job)) not in known:
                    known[key] = _on_a_thread(job)
                needs[number] = job, known[key]
            except EpispaceError as error:
                refused[number] = error
    kept = _all_bytes([job for job, _ in needs.values()])
    if max(_together(list(needs.values()), threads, kept)) <= SMALL:
        return Admission(threads, refused)
    free = free_memory()
    for number, (job, working) in list(needs.items()):
        need = _together([(job, working)], 1, kept)
        if short := shortage(need, free, _describe_run(job), _for_a_smaller_run(job)):
            refused[number] = short
            del needs[number]
    left = list(needs.values())
    fitting = threads
    while fitting > 1 and shortage(_together(left, fitting, kept), free, "", ""):
        fitting -= 1
    if fitting < threads and not may_be_fewer:
        job = max(left, key=lambda pair: pair[1].each)[0]
        what = f"{_describe_run(job)} on each of {threads:,} threads"
        cure = f"Lower `run.threads` to {fitting:,}, or leave it out."
        short = shortage(_together(left, threads, kept), free, what, cure)
        refused |= dict.fromkeys(needs, short) if short else {}
    return Admission(fitting, refused)


def peak_bytes(jobs: Sequence[Job], threads: int, *, reported: bool = False) -> float:
    """The estimate that the refusals rest on: the more of while jobs run, and afterwards."""
    needs = [(job, _on_a_thread(job)) for job in jobs]
    running = _together(needs, threads, _all_bytes(jobs))
    return max(running.resident, _with_results(jobs, 1, reported))


def result_bytes(job: Job) -> float:
    """Of what an analysis reduces, only the least is known; it must check for the rest itself."""
    if job.task.reduce and not job.task.summarise:
        return 8 * job.runs
    if job.task.summarise:
        return _outcome_bytes(job) + _band_bytes(job)
    return _outcome_bytes(job) + job.runs * (bytes_per_run(job.task, job.start) + _event_bytes(job))


def _by_size(jobs: Sequence[Job]) -> list[list[Job]]:
    """Those in one list have results of one size."""
    found: dict[Hashable, list[Job]] = {}
    for job in jobs:
        has_events = Output.EVENTS in job.task.problem.record
        found.setdefault(job if has_events else job.likeness, []).append(job)
    return list(found.values())


def _largest(jobs: Sequence[Job]) -> Job:
    return max((alike[0] for alike in _by_size(jobs)), key=result_bytes)


def _all_bytes(jobs: Sequence[Job]) -> float:
    return sum(len(alike) * result_bytes(alike[0]) for alike in _by_size(jobs))


def bytes_per_run(task: Task, start: Start) -> int:
    tables = task.problem.tables
    problem = task.problem
    places = _places(start)
    each = 1 if task.method.state is State.PEOPLE else 8
    fields = each * places * tables.compartments * (Output.FIELDS in problem.record)
    per_time = 8 * (tables.compartments + len(tables.source))
    per_time += 8 * len(ACTIVITIES) * start.has_services
    if task.method.state is State.PEOPLE:
        per_frame = 0  # frames are cut from the fields
    else:
        per_frame = 4 * places * (1 if Output.PREVALENCE in problem.record else tables.compartments)
    fields += 8 * places * len(tables.source) * (Output.LOCAL_FLOWS in problem.record)
    local = 16 * places * (Output.LOCAL_CASES in problem.record)
    return int(len(problem.times) * (per_time + fields) + per_frame * len(problem.frames) + local)


def _places(start: Start) -> int:
    return start.size if start.capacity is None else len(start.capacity)


def _outcome_bytes(job: Job) -> float:
    problem = job.task.problem
    curves = curve_lengths(problem, _places(job.start)).values()
    local = 8 * len(problem.times) * job.start.compartments * sum(curves)
    return local + 8 * job.runs * (job.start.compartments + 4 + 3 * len(job.interventions))


def _band_bytes(job: Job) -> float:
    return 8 * len(job.task.problem.times) * job.start.compartments * (len(QUANTILES) + 2)


def _event_bytes(job: Job) -> float:
    if Output.EVENTS not in job.task.problem.record:
        return 0
    return _PER_EVENT * math.prod(likely_outbreak(job))


def _with_results(jobs: Sequence[Job], copies: int, reported: bool) -> float:
    """The results, and the copies of them that a summary or a report makes."""
    largest = _largest(jobs)
    size = result_bytes(largest)
    points = len(jobs) * copies
    if largest.task.reduce and not largest.task.summarise:
        return copies * _all_bytes(jobs)
    if points > 1:  # stacked, each is padded to the largest and to all their times
        times = {job.task.problem.times.tobytes() for job in jobs}
        all_times = len(np.unique(np.frombuffer(b"".join(times))))
        longer = all_times / len(largest.task.problem.times)
        size = _outcome_bytes(largest) + longer * (size - _outcome_bytes(largest))
    outcomes = _outcome_bytes(largest)
    bands = _band_bytes(largest)
    summary = outcomes + bands + _PER_TIME * len(largest.task.problem.times)
    report = points * (outcomes + 2 * bands + size / 4) if reported else 0  # tables, and netCDF
    return (points + (points > 1)) * size + summary + report + _film_bytes(largest)


def _film_bytes(job: Job) -> float:
    """Snapshots, from the fields of a run that is made again, and the arrivals found in them."""
    if "snapshots" not in job.scenario.options.recorded or Output.FIELDS in job.task.problem.record:
        return 0
    each = 2 if job.task.method.state is State.PEOPLE else 8 if job.task.problem.frames else 16
    return frame_count(job.scenario) * _places(job.start) * (each * job.start.compartments + 10)


def _likeness(job: Job) -> Hashable:
    """The thousands of jobs of a fit differ only in rates, which matter only among very many."""
    has_events = job.task.method.time is Time.EVENTS
    return job.likeness, id(
        job.task.problem.tables
    ) if has_events and job.start.size > FEW else None


def _on_a_thread(job: Job) -> Working:
    """The engine's working memory, with the runs that a worker holds."""
    task = job.task
    times = len(task.problem.times)
    one = bytes_per_run(task, job.start) + _event_bytes(job)
    batch = min(max(one, BATCH_BYTES), one * job.runs)
    # Fields of people are recorded in place. Other engines gather what they record, and join it.
    held = batch * (1.4 if task.method.state is State.PEOPLE else 2)
    if task.reduce and Output.FIELDS in task.problem.record:
        held *= 2  # what analyses make of them
    if job.runs > 1:
        held += 2 * min(result_bytes(job), PIECE_BYTES)
    elif not (task.summarise or task.reduce):
        held -= one  # the only run is the result
    if not task.method.stochastic:
        held += _PER_TIME * times
    working = working_memory(job)
    shared = working.shared
    if task.summarise and task.method.stochastic:
        bands = histogram_bytes(times, job.start.compartments, job.start.size, job.runs)
        shared += bands / 2
        held += bands / 2 + _band_bytes(job)
    return Working(shared, Memory(working.each.resident + held, working.each.addresses + held))


def _together(needs: Sequence[tuple[Job, Working]], threads: int, kept: float) -> Memory:
    """With the largest runs all under way at once, beside the results that are ``kept``."""
    resident = addresses = kept + max((working.shared for _, working in needs), default=0)
    for job, working in sorted(needs, key=lambda pair: pair[1].each, reverse=True)[:threads]:
        busy = min(job.runs, threads)
        resident += busy * working.each.resident
        addresses += busy * working.each.addresses
        threads -= busy
    return Memory(resident, addresses)


def _describe(job: Job, points: int) -> str:
    each = f"{counted(job.runs, 'run')} of {counted(len(job.task.problem.times), 'time')}"
    if Output.FIELDS in job.task.problem.record or job.scenario.options.recorded:
        each += f" {_where(job)}"
    return each if points == 1 else f"{points:,} sets of {each}"


def _describe_run(job: Job) -> str:
    method = job.task.method.name
    return f"one {method} run of {counted(len(job.task.problem.times), 'time')} {_where(job)}"


def _where(job: Job) -> str:
    if job.start.capacity is None:
        return f"among {math.ceil(job.start.size):,} individuals"
    return f"in {len(job.start.capacity):,} cells"


def _for_smaller_results(job: Job, points: int) -> str:
    fewer = "make fewer runs" if points == 1 else "use fewer runs or points"
    recorded = job.scenario.options.recorded
    if "fields" in recorded:
        return f'Increase `run.every`, {fewer}, or take "fields" out of `run.record`.'
    if "events" in recorded:
        return f'{fewer.capitalize()}, or take "events" out of `run.record`.'
    if _film_bytes(job) > result_bytes(job):
        return 'Use a smaller space, or do without "snapshots" and the report that shows them.'
    if job.task.reduce and not job.task.summarise:
        return "Make fewer runs."
    if job.task.summarise and job.runs > 100 * len(job.task.problem.times):
        return f"{fewer.capitalize()}."
    if job.task.summarise:
        return f"{fewer.capitalize()}, or increase `run.every`."
    return (
        'Set `run.keep` to "summaries" (`--set run.keep=summaries`), increase `run.every`, or '
        f"{fewer}."
    )


def _for_a_smaller_run(job: Job) -> str:
    working = working_memory(job)
    if job.task.reduce or working.shared + working.each.addresses > result_bytes(job):
        if job.task.method.name == "pair":
            return 'Use the "deterministic" or "exact" method, or a smaller space.'
        return "Use a smaller space."
    return _for_smaller_results(job, 1)
