"""Runs that go on from an earlier result. An engine makes each from its own state, on a clock that
starts again at 0, with the formulas and the interventions shifted to suit."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from epispace._arrays import Array
from epispace.engines.common.gathering import joined
from epispace.engines.common.interventions.actions import Action
from epispace.engines.common.problem import Arrays, Batch, Engine, Problem
from epispace.engines.common.start import Earlier, Group, Start
from epispace.model.formulas.rewriting import with_time_shifted
from epispace.model.tables import Tables
from epispace.spaces.structure import Geometry

_TIMES = (
    "peak_time",
    "event_time",
    "intervention_start",
    "intervention_end",
    "lost_at",
    "local_arrival",
)
_made: WeakKeyDictionary[Problem, Problem] = WeakKeyDictionary()


def run_going_on(
    engine: Engine, geometry: Geometry, start: Start, problem: Problem, batch: Batch
) -> Arrays:
    if (earlier := start.earlier) is None:
        return engine(geometry, start, problem, batch)
    begins = float(problem.times[0])
    if problem not in _made:
        _made[problem] = shifted_problem(problem)
    shifted = replace(start, actions=shifted_actions(start, begins), earlier=None)
    if start.transfers:
        later = start.transfers._replace(time=start.transfers.time - begins)
        shifted = replace(shifted, transfers=later)
    if len(earlier.states) == 1 or not batch.runs:
        arrays = engine(geometry, in_state(shifted, earlier.states[0]), _made[problem], batch)
        rows = np.zeros(batch.runs, int)
    else:
        rows = np.arange(batch.first, batch.first + batch.runs)
        runs = [
            engine(
                geometry,
                in_state(shifted, earlier.states[row]),
                _made[problem],
                batch._replace(first=row, runs=1),
            )
            for row in rows.tolist()
        ]
        arrays = joined(runs)
    for name in arrays.keys() & _TIMES:
        arrays[name] = arrays[name] + begins
    if not batch.runs:
        return arrays
    return _with_local_history(_with_history(arrays, earlier, rows), earlier, rows, problem.tables)


def shifted_tables(tables: Tables, begins: float) -> Tables:
    return replace(tables.mapped(lambda each: with_time_shifted(each, begins)), begins=begins)


def shifted_problem(problem: Problem) -> Problem:
    """With new random streams, since those of the same seed made the earlier runs."""
    begins = float(problem.times[0])
    entropy = [*problem.key.tolist(), int(np.float64(begins).view(np.uint64))]
    return replace(
        problem,
        tables=shifted_tables(problem.tables, begins),
        times=problem.times - begins,
        key=np.random.SeedSequence(entropy).generate_state(2, np.uint64),
    )


def shifted_actions(start: Start, begins: float) -> tuple[Action, ...]:
    """One that is under way has only the rest of its time."""
    return tuple(
        each._replace(
            at=max(each.at - begins, 0.0),
            until=each.until - begins,
            lasts=each.lasts - (0 if each.begins else max(begins - each.at, 0)),
        )
        for each in start.actions
    )


def in_state(start: Start, state: Array) -> Start:
    """From each person's compartment; or from [compartment, place]."""
    if state.ndim == 1:
        sizes = np.bincount(state, minlength=start.compartments)
        background = int(sizes.argmax())
        groups = [
            Group(c, int(sizes[c]), np.flatnonzero(state == c).astype(np.int32))
            for c in np.flatnonzero(sizes).tolist()
            if c != background
        ]
        return replace(
            start, background=background, groups=tuple(groups), stocks=None, is_given=False
        )
    # Births and movement have changed what each place holds, so all is given as it stands.
    return replace(start, groups=(), stocks=state.astype(float), is_given=True)


def _with_history(arrays: Arrays, earlier: Earlier, rows: Array) -> Arrays:
    """The cases and the peak are those of the whole outbreak."""
    if earlier.cases is None or earlier.peak is None or earlier.peak_time is None:
        return arrays
    if "peak" not in arrays:
        return arrays
    was_higher = earlier.peak[rows] >= arrays["peak"]
    return arrays | {
        "earlier_cases": earlier.cases[rows].astype(arrays["peak"].dtype),
        "peak": np.maximum(earlier.peak[rows].astype(arrays["peak"].dtype), arrays["peak"]),
        "peak_time": np.where(was_higher, earlier.peak_time[rows], arrays["peak_time"]),
    }


def _with_local_history(arrays: Arrays, earlier: Earlier, rows: Array, tables: Tables) -> Arrays:
    """The same for each group and place; or nothing, if the earlier result does not tell."""
    cases, arrival = arrays.pop("local_cases", None), arrays.pop("local_arrival", None)
    if cases is not None and earlier.local_cases is not None:
        infected = earlier.states[rows][:, tables.infected].sum(axis=1)
        arrays["local_cases"] = (cases - infected + earlier.local_cases[rows]).astype(cases.dtype)
    if arrival is not None and earlier.local_arrival is not None:
        arrays["local_arrival"] = np.fmin(arrival, earlier.local_arrival[rows])
    return arrays
