"""Takes from a run the counts that were observed: in all, or in some groups and places."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from epispace._arrays import Bools, Floats, Ints
from epispace.engines.common.problem import Arrays, Output, Problem
from epispace.model.spec import ModelSpec

_OUTPUTS = {"fields": Output.FIELDS, "local_flows": Output.LOCAL_FLOWS}


@dataclass(frozen=True, eq=False)
class Observer:
    """Each series is a sum of counts, or of flows less those at ``since``."""

    times: Floats
    weights: dict[str, sparse.csr_array]  # by an engine's array: [series, its entries at a time]
    series: Ints  # per observation, as are the rest
    at: Ints
    since: Ints
    is_flow: Bools

    @property
    def needs(self) -> frozenset[Output]:
        return frozenset(_OUTPUTS[name] for name in self.weights if name in _OUTPUTS)

    def __call__(self, arrays: Arrays, problem: Problem) -> Arrays:
        runs, times = arrays["counts"].shape[:2]
        sums = [
            weights @ arrays[name].reshape(runs * times, weights.shape[1]).T
            for name, weights in self.weights.items()
        ]
        curves = np.sum(sums, axis=0).T.reshape(runs, times, len(sums[0]))
        before = curves[:, self.since, self.series] * self.is_flow
        return {"observed": np.maximum(curves[:, self.at, self.series] - before, 0)}


def observer_of(
    model: ModelSpec,
    weights: Sequence[Floats],
    cells: Sequence[sparse.csr_array] | None,
    series: Ints,
    at: Floats,
    since: Floats,
) -> Observer:
    """Each series has ``weights`` of compartments and then transitions, and a row of ``cells``."""
    of_counts, of_flows = np.hsplit(np.array(weights), [model.tables.compartments])
    if cells is None:
        arrays = {"counts": sparse.csr_array(of_counts), "flows": sparse.csr_array(of_flows)}
    else:
        arrays = {"fields": _by_cell(of_counts, cells), "local_flows": _by_cell(of_flows, cells)}
    used = {name: each for name, each in arrays.items() if each.nnz} or arrays
    times = np.unique(np.concatenate([[0], at, since]))
    slots = np.searchsorted(times, at), np.searchsorted(times, since)
    return Observer(times, used, series, *slots, of_flows.any(axis=1)[series])


def _by_cell(weights: Floats, cells: Sequence[sparse.csr_array]) -> sparse.csr_array:
    chosen = sparse.vstack(cells, "csr")
    found = sparse.hstack([sparse.diags_array(each) @ chosen for each in weights.T], "csr")
    found.eliminate_zeros()
    return found
