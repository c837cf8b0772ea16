"""Keeps BLAS on one thread while large equations are solved.

A step's products are bound by memory, so more threads gain little. On a busy machine they spin
while they wait for each other, and a solution takes many times as long.
"""

from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from epispace.running.planning.jobs import Job
from epispace.spaces.geometry import Links, Sites
from epispace.spaces.places.cells import Cells

_MANY_CELLS = 1000  # BLAS keeps smaller products on one thread by itself


def blas_for(jobs: Iterable[Job | None]) -> AbstractContextManager[Any]:
    """The setting is the whole process's, so it is made by the caller's thread, and no worker."""
    if not any(job and _has_large_equations(job) for job in jobs):
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")


def _has_large_equations(job: Job) -> bool:
    geometry = job.geometry
    is_large_map = isinstance(geometry, Cells) and len(geometry.sizes) > _MANY_CELLS
    return not job.task.method.has_chance and (is_large_map or isinstance(geometry, Links | Sites))
