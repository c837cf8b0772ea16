"""Gathers a deterministic engine's path into results."""

from collections.abc import Iterable

import numpy as np

from epispace._arrays import Floats
from epispace.engines.problem import Arrays, Problem


def gathered(path: Iterable[tuple[Floats, Floats]], problem: Problem, scale: float = 1) -> Arrays:
    """From (state[compartment, place], flows) at each time. ``scale`` turns sums into counts."""
    counts, flows, fields, snapshots = [], [], [], []
    for slot, (state, flow) in enumerate(path):
        counts.append(state.sum(axis=1) * scale)
        flows.append(flow * scale)
        if "fields" in problem.record:
            fields.append(state.copy())
        if slot in problem.frames:
            snapshots.append(state.astype(np.float32))
    found = {"counts": counts, "flows": flows, "fields": fields, "snapshots": snapshots}
    return {name: np.array([values]) for name, values in found.items() if values}
