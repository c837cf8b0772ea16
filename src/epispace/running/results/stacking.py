"""Stacks the results of several jobs along new dimensions."""

import math
from collections.abc import Sequence

import numpy as np

from epispace._arrays import Array
from epispace.engines.common.problem import Arrays
from epispace.running.planning.jobs import Job
from epispace.running.results.dataset import Variables, coordinates, variables


class Stack:
    """Jobs may differ in their runs, times or compartments; what one lacks is NaN."""

    def __init__(self, jobs: Sequence[Job | None], dims: dict[str, int]) -> None:
        self._jobs = jobs
        self._dims = dims
        self.coords: dict[str, Array] = {}
        unlike = {job.likeness: job for job in jobs if job}
        self._own = {likeness: coordinates(job) for likeness, job in unlike.items()}
        for own in self._own.values():
            for name, values in own.items():
                self.coords[name] = _union(self.coords.get(name, values), values)
        self._found: Variables = {}
        self._filled: dict[str, set[int]] = {}

    def add(self, number: int, arrays: Arrays) -> None:
        job = self._jobs[number]
        assert job is not None
        own = self._own[job.likeness]
        for name, (dims, array, attrs) in variables(job, arrays).items():
            array = self._aligned(array, [(own[dim], self.coords[dim]) for dim in dims])
            if name not in self._found:
                room = np.zeros((math.prod(self._dims.values()), *array.shape), array.dtype)
                self._found[name] = (dims, room, attrs)
                self._filled[name] = set()
            stacked = self._found[name][1]
            if stacked.dtype != array.dtype:
                stacked = stacked.astype(np.promote_types(stacked.dtype, array.dtype), copy=False)
            stacked[number] = array
            self._found[name] = dims, stacked, attrs
            self._filled[name].add(number)

    def variables(self) -> Variables:
        result: Variables = {}
        for name, (dims, stacked, attrs) in self._found.items():
            if missing := [k for k in range(len(stacked)) if k not in self._filled[name]]:
                stacked = stacked.astype(float, copy=False)
                stacked[missing] = np.nan
            shaped = stacked.reshape(*self._dims.values(), *stacked.shape[1:])
            result[name] = (*self._dims, *dims), shaped, attrs
        return result

    @staticmethod
    def _aligned(array: Array, axes: list[tuple[Array, Array]]) -> Array:
        if all(own is shared or np.array_equal(own, shared) for own, shared in axes):
            return array
        padded = np.full([len(shared) for _, shared in axes], np.nan)
        padded[np.ix_(*(_positions(own, shared) for own, shared in axes))] = array
        return padded


def _union(first: Array, second: Array) -> Array:
    if np.array_equal(first, second):
        return first
    joined = np.concatenate([first, second[~np.isin(second, first)]])
    return joined if joined.dtype.kind == "U" else np.sort(joined)


def _positions(values: Array, within: Array) -> Array:
    order = np.argsort(within)
    return order[np.searchsorted(within, values, sorter=order)]
