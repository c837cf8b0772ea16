"""Puts a job's pieces together, in whatever order they come."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from epispace._arrays import Array
from epispace._memory import require_memory
from epispace.engines.common.gathering import stacked
from epispace.engines.common.problem import Arrays
from epispace.errors import counted, located
from epispace.running.planning.jobs import Job
from epispace.running.results.summaries import QUANTILES, Histogram
from epispace.storage.pieces import Piece

_TYPICAL = 20  # runs, from which the size of the rest can be told


class Finished(NamedTuple):
    arrays: Arrays
    seconds: float  # of one core, in the engine


class Collector:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._shape = (len(job.task.problem.times), job.start.compartments)
        self._by_run: Arrays = {}
        self._events: dict[int, Arrays] = {}
        self._event_bytes = 0
        self._histogram = Histogram(self._shape[0] * self._shape[1])
        self._sums = np.zeros((2, *self._shape))
        self._runs_with: Counter[str] = Counter()
        self._seconds = 0.0
        self.missing = job.runs

    def add(self, piece: Piece) -> None:
        for name, array in piece.arrays.items():
            self._runs_with[name] += piece.runs
            # Stored pieces hold their whole numbers in as few bytes as they can.
            kind = (
                np.int64 if array.dtype.kind == "i" and not self._is_narrow(name) else array.dtype
            )
            if name == "histogram":
                self._histogram.merge(array.astype(kind))
            elif name == "sums":
                self._sums += array
            elif name.startswith("sum_"):
                self._by_run[name] = self._by_run.get(name, 0) + array.astype(kind)
            elif name.startswith("event_"):
                self._events.setdefault(piece.first, {})[name] = array.astype(kind)
            elif piece.runs == self._job.runs:
                self._by_run[name] = array.astype(kind, copy=False)
            else:
                self._place(name, array.astype(kind, copy=False), piece.first)
        self._seconds += piece.seconds
        self.missing -= piece.runs
        if piece.first in self._events:
            self._require_room_for_events(self._events[piece.first])

    def _require_room_for_events(self, events: Arrays) -> None:
        """Their number is known only from the runs so far. Joining them takes a second copy."""
        self._event_bytes += sum(array.nbytes for array in events.values())
        done = self._job.runs - self.missing
        to_come = self._event_bytes / done * self.missing if done >= _TYPICAL else 0
        with located(self._job.scenario.place):
            require_memory(
                self._event_bytes + 2 * to_come,
                f"the events of {counted(self._job.runs, 'run')}",
                'Make fewer runs, or take "events" out of `run.record`.',
            )

    def _place(self, name: str, array: Array, first: int) -> None:
        runs = self._job.runs
        if name not in self._by_run:
            require_memory(runs * array[:1].nbytes, counted(runs, "run"), "Make fewer runs.")
            self._by_run[name] = np.zeros((runs, *array.shape[1:]), array.dtype)
        whole = self._by_run[name]
        self._by_run[name] = whole.astype(np.promote_types(whole.dtype, array.dtype), copy=False)
        self._by_run[name][first : first + len(array)] = array

    def _is_narrow(self, name: str) -> bool:
        return name == "infected" or (name == "fields" and self._job.start.capacity is None)

    def finish(self) -> Finished:
        arrays = self._of_all_runs(self._by_run)
        arrays |= stacked([self._of_all_runs(self._events[k]) for k in sorted(self._events)])
        if self._job.task.summarise:
            arrays |= self._curves(arrays)
        return Finished(arrays, self._seconds)

    def _of_all_runs(self, arrays: Arrays) -> Arrays:
        """Pieces that another version stored may have other arrays than the new ones."""
        return {k: array for k, array in arrays.items() if self._runs_with[k] == self._job.runs}

    def _curves(self, arrays: Arrays) -> Arrays:
        majors = int((arrays.get("cases", np.zeros(0)) > self._job.task.major_cases).sum())
        if self._job.task.method.stochastic:
            bands = self._histogram.quantiles().reshape(-1, *self._shape)
            sums = self._sums
        else:
            only, flows = arrays.pop("counts"), arrays.pop("flows")
            if self._job.task.batches:
                arrays |= {"sum_batch_counts": only, "sum_batch_flows": flows}
            bands, sums = only.repeat(len(QUANTILES), axis=0), only.repeat(2, axis=0)
        return {
            "bands": bands,
            "mean_counts": sums[0] / self._job.runs,
            "major_counts": sums[1] / (majors or np.nan),
        }
