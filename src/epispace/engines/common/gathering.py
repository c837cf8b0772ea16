"""Gathers a run's states in space, as they come, into results."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from epispace._arrays import Array
from epispace.engines.common.problem import Arrays, Output, Problem


def gathered(path: Iterable[tuple[Array, Array]], problem: Problem, scale: float = 1) -> Arrays:
    """From (state[compartment, place], flows) at each time. ``scale`` turns sums into counts."""
    found: dict[str, list[Array]] = defaultdict(list)
    wants_fields = Output.FIELDS in problem.record
    for slot, (state, flows) in enumerate(path):
        found["counts"].append(state.sum(axis=1) if state.shape[1] > 1 else state[:, 0].copy())
        found["flows"].append(flows.copy())
        if wants_fields:
            found["fields"].append(state.copy())
        if slot not in problem.frames:
            continue
        if Output.PREVALENCE in problem.record:
            infected = state[problem.tables.infected].sum(axis=0)
            share = infected / np.maximum(state[problem.tables.people].sum(axis=0), 1e-300)
            found["prevalence"].append(share.astype(np.float32))
        else:
            found["snapshots"].append(state.astype(np.float32))
    arrays = {name: np.array(values)[None] for name, values in found.items()}
    return arrays | {name: arrays[name] * scale for name in ("counts", "flows")}


def stacked(runs: list[Arrays]) -> Arrays:
    if len(runs) < 2:
        return runs[0] if runs else {}
    return {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}


def joined(runs: list[Arrays]) -> Arrays:
    """Runs that an engine made one by one, as it would have given them together."""
    sums = {n: sum(run.pop(n) for run in runs) for n in list(runs[0]) if n.startswith("sum_")}
    return stacked(runs) | sums  # type: ignore[return-value]
