"""The runs at the points of a design. Those of one row share their random streams."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epispace._arrays import Array, Floats
from epispace.analysis.summaries.outcomes import MEASURES
from epispace.engines.common.problem import Arrays, Batch, check_stop
from epispace.errors import listing, located
from epispace.running.planning.jobs import Job, plan
from epispace.running.planning.replanning import replanned
from epispace.running.results.outcomes import outcomes
from epispace.scenario.spec import ScenarioSpec
from epispace.storage.pieces import Piece


@dataclass(frozen=True, eq=False)
class Points:
    scenario: ScenarioSpec
    keys: list[str]
    design: Floats  # [matrix, row, input]
    rows: int  # of each errand
    runs: int

    def __call__(self, number: int, earlier: Piece | None, stop: Array) -> Iterator[Arrays]:
        shape = len(MEASURES), len(self.design), self.rows, self.runs
        state = (
            earlier.arrays if earlier else {"outcomes": np.zeros(shape), "unfinished": np.zeros(())}
        )
        base = plan(self.scenario)
        for step in range(earlier.runs if earlier else 0, self.rows):
            row = number * self.rows + step
            batch = Batch(row * self.runs, self.runs, stop)
            for matrix, point in enumerate(self.design[:, row].tolist()):
                check_stop(batch)
                values = {
                    key: _as_taken(base, key, v) for key, v in zip(self.keys, point, strict=True)
                }
                with located(f"at {listing(f'{key} = {v:.4g}' for key, v in values.items())}"):
                    is_plain = values.keys() <= self.scenario.model.parameters.keys()
                    job = replanned(base, values) if is_plain else None
                    job = job or plan(self.scenario.replace(values))
                    problem = replace(job.task.problem, is_one_of_many=True)
                    made = job.task.method.engine(job.geometry, job.start, problem, batch)
                found = outcomes(made, problem)
                state["outcomes"][:, matrix, step] = [found[key] for key in MEASURES]
                left = found["final"] @ problem.tables.infected
                state["unfinished"] += (left >= min(0.5, 5e-4 * job.start.size)).sum()
            yield state


def _as_taken(job: Job, key: str, value: float) -> float:
    """People are whole."""
    last = key.rpartition(".")[2]
    is_first = key.startswith("initial.") and last not in ("fraction", "noise")
    is_count = (is_first and job.task.method.whole) or (
        key.count(".") and last in ("size", "count")
    )
    return math.floor(value + 0.5) if is_count and not key.startswith("parameters.") else value
