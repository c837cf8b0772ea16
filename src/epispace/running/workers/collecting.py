"""Puts a job's pieces together, in whatever order they come."""

from typing import NamedTuple

import numpy as np

from epispace.engines.common.gathering import stacked
from epispace.engines.common.problem import Arrays
from epispace.running.planning.jobs import Job
from epispace.running.results.summaries import QUANTILES, Histogram
from epispace.storage.pieces import Piece


class Finished(NamedTuple):
    arrays: Arrays
    seconds: float  # of one core, in the engine


class Collector:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._shape = (len(job.task.problem.times), job.start.compartments)
        self._by_run: Arrays = {}
        self._events: dict[int, Arrays] = {}
        self._histogram = Histogram(self._shape[0] * self._shape[1])
        self._sums = np.zeros((2, *self._shape))
        self._seconds = 0.0
        self.missing = job.runs

    def add(self, piece: Piece) -> None:
        for name, array in piece.arrays.items():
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
                if name not in self._by_run:
                    self._by_run[name] = np.empty((self._job.runs, *array.shape[1:]), kind)
                self._by_run[name][piece.first : piece.first + piece.runs] = array
        self._seconds += piece.seconds
        self.missing -= piece.runs

    def _is_narrow(self, name: str) -> bool:
        return name == "infected" or (name == "fields" and self._job.start.capacity is None)

    def finish(self) -> Finished:
        arrays = self._by_run
        if self._events:
            arrays |= stacked([self._events[first] for first in sorted(self._events)])
        if self._job.task.summarise:
            arrays |= self._curves(arrays)
        return Finished(arrays, self._seconds)

    def _curves(self, arrays: Arrays) -> Arrays:
        majors = int((arrays.get("cases", np.zeros(0)) > self._job.task.major_cases).sum())
        if self._job.task.method.stochastic:
            bands = self._histogram.quantiles().reshape(-1, *self._shape)
            sums = self._sums
        else:
            del arrays["flows"]
            only = arrays.pop("counts")
            bands, sums = only.repeat(len(QUANTILES), axis=0), only.repeat(2, axis=0)
        return {
            "bands": bands,
            "mean_counts": sums[0] / self._job.runs,
            "major_counts": sums[1] / (majors or np.nan),
        }
