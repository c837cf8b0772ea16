"""The one path by which runs are made: for a simulation, a comparison, a sweep or an analysis."""

import contextlib
import heapq
import math
import queue
from collections.abc import Callable, Iterator, Sequence
from types import TracebackType
from typing import Any, Protocol, Self

from epispace._forking import require_locks
from epispace.errors import EpispaceError, counted, located
from epispace.running.planning.jobs import Job
from epispace.running.workers.blas import blas_for
from epispace.running.workers.cluster import Cluster, ClusterLost
from epispace.running.workers.collecting import Collector, Finished
from epispace.running.workers.common_arrays import CommonArrays
from epispace.running.workers.errands import Errands
from epispace.running.workers.progress import progress_bar, say
from epispace.running.workers.threads import Threads, Workers, admit
from epispace.storage.pieces import Piece

Outcome = Finished | Exception
_POLL_SECONDS = 0.2


class Store(Protocol):
    """Where finished pieces are kept, by the number of their job."""

    def pieces(self, job: int, runs: int) -> Iterator[Piece]: ...
    def add(self, job: int, piece: Piece) -> None: ...


class Runner:
    """Workers, for as long as a ``with`` block lasts."""

    def __init__(self, threads: int | None, cluster: Any, progress: bool) -> None:
        require_locks()
        if cluster is not None and threads is not None:
            raise EpispaceError(
                "`run.threads` and `cluster` are both set, but a cluster's workers have threads "
                "of their own (`dask worker --nthreads`). Leave out one of them."
            )
        self._workers: Workers = Threads(threads) if cluster is None else Cluster(cluster)
        self._progress = progress

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        self._workers.close()

    def errands(self, store: Any) -> Errands:
        return Errands(self._workers, store, self._progress)

    def each(
        self,
        jobs: Sequence[Job | None],
        label: str,
        store: Store | None = None,
        *,
        says_resumed: bool = True,
    ) -> Iterator[tuple[int, Outcome]]:
        """Each job's number and outcome, as they finish. One that fails does not stop the rest."""
        refused = admit(self._workers, jobs, reported=store is not None)
        yield from refused.items()
        jobs = [None if number in refused else job for number, job in enumerate(jobs)]
        total = sum(job.runs for job in jobs if job)
        with progress_bar(label, total, shown=self._progress) as advance, blas_for(jobs):
            work = _Work(jobs, store, advance)
            yield from work.resume()
            if work.resumed and self._progress and says_resumed:
                say(f"Found {work.resumed:,} of {counted(total, 'run')} already done.")
            yield from work.carry_out(self._workers)

    def all(self, jobs: Sequence[Job], label: str, store: Store | None = None) -> list[Finished]:
        """Every job's result, in order. The first failure is raised."""
        finished = {}
        with contextlib.closing(self.each(jobs, label, store)) as outcomes:  # type: ignore[type-var]
            for number, outcome in outcomes:
                if isinstance(outcome, Exception):
                    with located(jobs[number].scenario.place):
                        raise outcome
                finished[number] = outcome
        return [finished[number] for number in range(len(jobs))]


class _Work:
    """Which runs are still to be made, and the jobs that are partly done."""

    def __init__(
        self, jobs: Sequence[Job | None], store: Store | None, advance: Callable[[int], None]
    ) -> None:
        self._jobs = {number: job for number, job in enumerate(jobs) if job}
        self._store = store
        self._advance = advance
        self._collectors: dict[int, tuple[Collector, CommonArrays]] = {}
        self._waiting: list[tuple[int, int, int]] = []  # a heap of (job, first run, runs)
        self._unassigned = self.resumed = 0

    def resume(self) -> Iterator[tuple[int, Outcome]]:
        for number, job in list(self._jobs.items()):
            reached = 0
            for piece in self._store.pieces(number, job.runs) if self._store else ():
                self._wait(number, reached, piece.first - reached)
                reached = piece.first + piece.runs
                self.resumed += piece.runs
                yield from self._collect(number, piece)
            self._wait(number, reached, job.runs - reached)

    def carry_out(self, workers: Workers) -> Iterator[tuple[int, Outcome]]:
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        under_way: dict[Any, tuple[int, int, int]] = {}
        while self._jobs:
            for free in range(workers.slots() - len(under_way), 0, -1):
                if order := self._assign(free):
                    future = workers.submit(self._jobs[order[0]], *order[1:])
                    under_way[future] = order
                    future.add_done_callback(done.put)
            try:
                future = done.get(timeout=_POLL_SECONDS)  # never blocks for long, for Ctrl-C's sake
            except queue.Empty:
                continue
            number, first, runs = under_way.pop(future)
            if number not in self._jobs:
                continue
            try:
                piece = workers.result(future)
            except ClusterLost:
                raise
            except Exception as error:
                del self._jobs[number]
                self._collectors.pop(number, None)
                yield number, error
                continue
            made = piece.runs if piece else 0
            self._wait(number, first + made, runs - made)
            if piece:
                if self._store:
                    self._store.add(number, piece)
                yield from self._collect(number, piece)

    def _wait(self, number: int, first: int, runs: int) -> None:
        if runs:
            heapq.heappush(self._waiting, (number, first, runs))
            self._unassigned += runs

    def _assign(self, free_slots: int) -> tuple[int, int, int] | None:
        """An equal share of what is left, from the earliest job, so that few jobs are open."""
        while self._waiting:
            share = math.ceil(self._unassigned / free_slots)
            number, first, runs = heapq.heappop(self._waiting)
            self._unassigned -= runs
            if number in self._jobs:
                self._wait(number, first + share, max(runs - share, 0))
                return number, first, min(runs, share)
        return None

    def _collect(self, number: int, piece: Piece) -> Iterator[tuple[int, Outcome]]:
        if number not in self._collectors:
            self._collectors[number] = Collector(self._jobs[number]), CommonArrays(piece)
        collector, common = self._collectors[number]
        collector.add(common.of(piece))
        self._advance(piece.runs)
        if not collector.missing:
            del self._jobs[number], self._collectors[number]
            finished = collector.finish()
            del collector  # its tallies are large, and the caller works while this waits
            yield number, finished._replace(arrays=common.whole(finished.arrays))
