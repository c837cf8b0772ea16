"""What each run came to: its final state, its cases and its peak."""

from epispace.engines.common.problem import Arrays, Problem

RESPONSE_COSTS = {
    "tests": "tests made",
    "positives": "positive results",
    "false_positives": "false positives",
    "traced": "contacts reached",
    "quarantine_days": "person-days in quarantine",
    "needless_days": "person-days in quarantine while not infected",
    "backlog": "most waiting at once",
    "dropped": "dropped from a queue",
}
_ON_SERVICES = "moved", "unfinished"  # the last are waiting, or in a delay, at the end


def outcomes(arrays: Arrays, problem: Problem) -> Arrays:
    """Each run's final state and, if anybody counts as infected, its cases and its peak."""
    counts = arrays["counts"]
    tables = problem.tables
    found = {"final": counts[:, -1].copy()}
    kept = "intervention_", "transfers_", "local_cases", "local_arrival", "drawn"
    found |= {name: array for name, array in arrays.items() if name.startswith(kept)}
    found |= {name: arrays[name] for name in (*RESPONSE_COSTS, *_ON_SERVICES) if name in arrays}
    if tables.infected.any():
        first = arrays.get("earlier_cases", counts[:, 0] @ tables.infected)
        found["cases"] = first + arrays["flows"][:, -1] @ tables.makes_case
        found |= {name: arrays[name] for name in ("peak", "peak_time")}
    return found
