"""Runs whose uncertain parameters are drawn. An engine makes each with its own values."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epispace._arrays import Array, Floats
from epispace.engines.common.gathering import joined
from epispace.engines.common.interventions.actions import regimes
from epispace.engines.common.problem import Arrays, Batch, Engine, Problem, check_stop
from epispace.engines.common.start import Start
from epispace.errors import EpispaceError, listing, located
from epispace.model.tables import Tables
from epispace.model.uncertain import Uncertain
from epispace.model.unfolding import unfolded
from epispace.spaces.structure import Geometry

Draws = Sequence[tuple[str, Uncertain]]
_MOST_HALVINGS = 20


def drawn_values(draws: Draws, key: Array, first: int, runs: int) -> Floats:
    """[run, parameter]. A value depends on the seed, the run and the parameter's name alone."""
    columns = []
    for name, each in draws:
        label = int(hashlib.sha256((each.source or name).encode()).hexdigest()[:16], 16)
        bits = np.random.PCG64([*key.tolist(), label]).advance(first).random_raw(runs)
        columns.append(each.at(((bits >> np.uint64(12)) + 0.5) / 2.0**52))
    return np.stack(columns, axis=1)


def run_drawn(
    engine: Engine, draws: Draws, geometry: Geometry, start: Start, problem: Problem, batch: Batch
) -> Arrays:
    if not batch.runs:
        return engine(geometry, start, problem, batch)
    drawn = drawn_values(draws, problem.key, batch.first, batch.runs)
    problem, runs = replace(problem, is_one_of_many=True), []
    for run, row in enumerate(drawn.tolist(), batch.first):
        check_stop(batch)
        values = {name: value for (name, _), value in zip(draws, row, strict=True)}
        with located(f"run {run} drew {listing(f'{k} = {v:.4g}' for k, v in values.items())}"):
            own = _with_tables(problem, _checked(problem.tables.with_parameters(values)), start)
            runs.append(engine(geometry, start, own, batch._replace(first=run, runs=1)))
    return joined(runs) | {"drawn": drawn}


def _checked(tables: Tables) -> Tables:
    try:
        tables.check()
    except EpispaceError as error:
        raise EpispaceError(
            f"{error} A `lognormal` or a `gamma` stays above 0, and a `beta` within 0 and 1."
        ) from None
    return tables


def _with_tables(problem: Problem, tables: Tables, start: Start) -> Problem:
    """The longest step was chosen for the medians, and faster rates need a shorter one."""
    if (pace := problem.pace) is None or problem.step is None:
        return replace(problem, tables=tables)
    if usual := problem.tables.diffusion.max():
        pace = pace._replace(hopping=pace.hopping * max(tables.diffusion.max() / usual, 1))
    staged = unfolded(tables, stages=True, hops=False).tables if tables.has_durations else tables
    fastest = max(e.steady_hazards(pace.most_met).max() for e in regimes(staged, start.actions))
    excess = problem.step * (fastest + pace.hopping) / pace.share
    halvings = min(np.ceil(np.log2(max(excess - 1e-6, 1))), _MOST_HALVINGS)
    return replace(problem, tables=tables, pace=pace, step=float(problem.step / 2**halvings))
