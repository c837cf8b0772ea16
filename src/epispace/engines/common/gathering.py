"""Gathers a run's states in space, as they come, into results."""

from collections.abc import Iterable

import numpy as np

from epispace._arrays import Array
from epispace.engines.common.problem import Arrays, Output, Problem


def gathered(path: Iterable[tuple[Array, Array]], problem: Problem, scale: float = 1) -> Arrays:
    """From (state[compartment, place], flows) at each time. ``scale`` turns sums into counts."""
    found: dict[str, list[Array]] = {
        name: [] for name in ("counts", "flows", "fields", "snapshots", "prevalence")
    }
    for slot, (state, flows) in enumerate(path):
        found["counts"].append(state.sum(axis=1) * scale)
        found["flows"].append(flows * scale)
        if Output.FIELDS in problem.record:
            found["fields"].append(state.copy())
        if slot in problem.frames and Output.PREVALENCE in problem.record:
            share = state[problem.tables.infected].sum(axis=0) / np.maximum(
                state.sum(axis=0), 1e-300
            )
            found["prevalence"].append(share.astype(np.float32))
        elif slot in problem.frames:
            found["snapshots"].append(state.astype(np.float32))
    return {name: np.stack(values)[None] for name, values in found.items() if values}


def stacked(runs: list[Arrays]) -> Arrays:
    if len(runs) < 2:
        return runs[0] if runs else {}
    return {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
