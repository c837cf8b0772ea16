"""Workers on this machine. Kernels release the interpreter's lock, so threads use every core."""

import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol

from epispace._quotas import usable_cores
from epispace.engines.common.problem import Batch, new_stop
from epispace.errors import EpispaceError
from epispace.running.planning.jobs import Job
from epispace.running.room import admission, require_room
from epispace.running.workers.errands import Errand, errand_piece
from epispace.running.workers.pieces import make_piece
from epispace.spaces.places.cells import Cells
from epispace.storage.pieces import Piece

_QUICK = 1e-3  # seconds; waking a thread and being woken take a fifth of it


class Workers(Protocol):
    """Threads or a cluster."""

    def slots(self) -> int:
        """How many pieces should be under way."""

    def submit(self, job: Job, first: int, runs: int) -> Any:
        """A future for a piece."""

    def carry(self, errand: Errand, order: tuple[int, Piece | None, int]) -> Any:
        """A future for an errand's next piece."""

    def result(self, future: Any) -> Piece | None:
        """The piece of a future that is done; None if it was lost and should be made again."""

    def close(self) -> None:
        """Stop whatever is still under way."""


def admit(
    workers: Workers, jobs: Sequence[Job | None], *, reported: bool
) -> dict[int, EpispaceError]:
    """Check that the results fit, and give the jobs that are refused, by number.

    A cluster's workers have memory of their own, which is not known here.
    """
    if planned := [job for job in jobs if job]:
        require_room(planned, reported=reported)
    return workers.make_room(jobs) if isinstance(workers, Threads) else {}


class Threads:
    budget = 0.5  # seconds for a piece

    def __init__(self, count: int | None) -> None:
        self._asked = count
        self._most = self._count = count or usable_cores()
        self._pool = ThreadPoolExecutor(self._count, thread_name_prefix="epispace")
        self._stop = new_stop()
        self._quick: object = None  # the likeness of the last job, if it was quick

    def make_room(self, jobs: Sequence[Job | None]) -> dict[int, EpispaceError]:
        """Use no more threads than these jobs leave memory for."""
        self._count, refused = admission(jobs, self._most, may_be_fewer=self._asked is None)
        return refused

    def slots(self) -> int:
        return self._count

    def submit(self, job: Job, first: int, runs: int) -> Future[Piece]:
        batch = Batch(first, runs, self._stop)
        if job.likeness != self._quick:
            return self._pool.submit(self._make, job, batch)
        future: Future[Piece] = Future()
        try:
            future.set_result(self._make(job, batch))
        except Exception as error:
            future.set_exception(error)
        return future

    def carry(self, errand: Errand, order: tuple[int, Piece | None, int]) -> Future[Piece]:
        return self._pool.submit(errand_piece, errand, order, 2 * self.budget, self._stop)

    def _make(self, job: Job, batch: Batch) -> Piece:
        began = time.perf_counter()
        piece = make_piece(job.geometry, job.start, job.task, batch, self.budget)
        # A kernel on the caller's thread cannot be interrupted. Those of these equations are short.
        is_bounded = not job.task.method.stochastic and isinstance(job.geometry, Cells)
        is_quick = is_bounded and time.perf_counter() - began < _QUICK
        self._quick = job.likeness if is_quick else None
        return piece

    def result(self, future: Future[Piece]) -> Piece:
        return future.result()

    def close(self) -> None:
        self._stop[0] = 1
        self._pool.shutdown(wait=False, cancel_futures=True)
