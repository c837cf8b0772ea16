"""Refuses a search whose last stage would not fit in memory, before its first begins."""

from collections.abc import Sequence

import numpy as np

from epispace._memory import require_memory
from epispace.analysis.critical.seeding import Seeding
from epispace.errors import located
from epispace.running.results.outcomes import outcomes
from epispace.running.room import require_thread
from epispace.running.workers.ensemble import Runner
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.individuals.lattice import Lattice

_PER_RUN = {"threshold": 1200, "exponents": 2300}  # bytes, at the measured peak
_ENDLESS = np.array([0, 1e300])


def require_runs(analysis: str, runs: int) -> None:
    require_memory(_PER_RUN[analysis] * runs, f"{runs:,} runs", "Lower `run.runs`.")


def require_sides(scenario: ScenarioSpec, runner: Runner, sides: Sequence[int]) -> None:
    """Finite-size scaling runs until outbreaks have crossed the largest lattice."""
    if sides:
        lattice = Lattice([max(sides)] * len(scenario.structure.axes))
        job = Seeding(scenario, runner, "").job(scenario.model, lattice, _ENDLESS, 1, outcomes)
        with located("`sizes`"):
            require_thread(job)
