"""Workers on this machine. Kernels release the interpreter's lock, so threads use every core."""

import os
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol

from epispace.engines.common.problem import Batch, new_stop
from epispace.running.planning.jobs import Job
from epispace.running.workers.pieces import make_piece
from epispace.storage.pieces import Piece


class Workers(Protocol):
    """Threads or a cluster."""

    def slots(self) -> int:
        """How many pieces should be under way."""

    def submit(self, job: Job, first: int, runs: int) -> Any:
        """A future for a piece."""

    def result(self, future: Any) -> Piece | None:
        """The piece of a future that is done; None if it was lost and should be made again."""

    def close(self) -> None:
        """Stop whatever is still under way."""


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    budget = 0.5  # seconds for a piece

    def __init__(self, count: int | None) -> None:
        self._count = count or all_cores()
        self._pool = ThreadPoolExecutor(self._count, thread_name_prefix="epispace")
        self._stop = new_stop()

    def slots(self) -> int:
        return self._count

    def submit(self, job: Job, first: int, runs: int) -> Future[Piece]:
        batch = Batch(first, runs, self._stop)
        return self._pool.submit(make_piece, job.geometry, job.start, job.task, batch, self.budget)

    def result(self, future: Future[Piece]) -> Piece:
        return future.result()

    def close(self) -> None:
        self._stop[0] = 1
        self._pool.shutdown(wait=False, cancel_futures=True)
