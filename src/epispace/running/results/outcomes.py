"""What each run came to: its final state, its cases and its peak."""

import numpy as np

from epispace.engines.common.problem import Arrays, Problem


def outcomes(arrays: Arrays, problem: Problem) -> Arrays:
    """Each run's final state and, if anybody counts as infected, its cases and its peak."""
    counts = arrays["counts"]
    tables = problem.tables
    found = {"final": counts[:, -1].copy()}
    found |= {name: array for name, array in arrays.items() if name.startswith("intervention_")}
    if tables.infected.any():
        prevalence = sum(counts[:, :, k] for k in np.flatnonzero(tables.infected))
        assert isinstance(prevalence, np.ndarray)
        found["cases"] = prevalence[:, 0] + arrays["flows"][:, -1] @ tables.makes_case
        found["peak"] = prevalence.max(axis=1)
        found["peak_time"] = problem.times[prevalence.argmax(axis=1)]
    return found
