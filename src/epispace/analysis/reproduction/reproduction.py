"""How fast does it take off? R₀, the early growth rate and the generation time."""

import math
from typing import Any

import numpy as np
import xarray as xr

from epispace.analysis import setting
from epispace.analysis.answer import Answer, Table
from epispace.analysis.estimates import NONE, with_error
from epispace.analysis.reproduction.by_equations import by_equations
from epispace.analysis.reproduction.by_runs import LEAST_RUNS, by_runs
from epispace.analysis.reproduction.findings import Z95, Findings, shown
from epispace.analysis.reproduction.measure import is_simulated, undisturbed
from epispace.analysis.reproduction.spread import UNDEFINED, Measured
from epispace.analysis.reproduction.verdict import verdict
from epispace.analysis.stored import make_answer
from epispace.engines.common.problem import Problem
from epispace.engines.common.random import key_of
from epispace.errors import listing, located, marked
from epispace.model.formulas.expression import TIME
from epispace.running.planning.formulas import check_each_unit, formula_notices
from epispace.running.planning.jobs import Job, Task
from epispace.running.planning.methods import Method
from epispace.running.results.assumptions import assumptions
from epispace.running.simulate import Subject
from epispace.running.workers.ensemble import Runner
from epispace.scenario.solving.susceptible import Outset, outset_of
from epispace.scenario.solving.two_generations import first_infection
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.space import Space


def reproduction(
    model: Subject,
    space: Space | None = None,
    *,
    cluster: Any = None,
    progress: bool = False,
    **options: Any,
) -> Answer:
    """Find R₀, the early growth rate and the generation time, at time 0 and with nobody immune.

    Args:
        options: ``initial``, ``method``, ``runs``, ``seed`` and ``threads``, as for `simulate`.
            Only individuals need runs, and get enough for about 1% unless ``runs`` is given.

    Returns:
        An answer with ``r0``, ``growth_rate``, ``generation_time``, and ``doubling_time`` or
        ``halving_time``; their standard ``errors`` and 95% ``intervals``; the same of a random
        ``first_case``; and the cases that one of each generation causes, in ``by_generation``.
    """
    given, noticed = setting.scenario_for(
        "reproduction",
        model,
        space,
        options,
        takes=("runs", "seed", "method", "threads"),
        defaults={"until": 1, "initial": {}},
    )
    # A file's own `runs` are meant for whole outbreaks.
    has_runs = options.get("runs") is not None or bool(given.changed & {"run", "run.runs"})
    has_runs &= "runs" in given.options.model_fields_set
    with located(given.place):
        scenario, method = undisturbed(given)
        outset = outset_of(scenario.model, scenario.space, scenario.initial)
        check_each_unit(scenario.model.tables, outset.start)
        if not is_simulated(method):
            found = by_equations(scenario, outset, method)
            unused = ["runs"] * has_runs
            if unused := unused + ["cluster"] * (cluster is not None):
                noticed.append(
                    f"This needs no runs, so it has no use for {listing(map(marked, unused))}."
                )
    if is_simulated(method):
        runs = setting.runs_of(scenario, 0, LEAST_RUNS, noticed if has_runs else [])
        with Runner(scenario.options.threads, cluster, progress) as runner:
            found = by_runs(scenario, outset, runner, runs, is_exact=has_runs)
    assumed = [*_assumed(scenario, outset, method, found), *found.assumed]
    noticed += [*_left_out(given), *formula_notices(scenario), *found.noticed]
    is_absent = outset.is_susceptible & ~outset.free.any(axis=1)
    absent = [scenario.model.compartments[c] for c in np.flatnonzero(is_absent)]
    return _answer(found, absent, setting.attributes("reproduction", given, assumed, noticed))


def _assumed(scenario: ScenarioSpec, outset: Outset, method: Method, found: Findings) -> list[str]:
    tables = scenario.model.tables
    task = Task(method, Problem(tables, np.arange(2.0), key_of(0)), False, 0)
    *of_runs, _start = assumptions(
        Job(scenario, scenario.structure.geometry, outset.start, task, 1)
    )
    own = [f"The numbers are at time 0, {outset.among}."]
    if math.isfinite(found.first_r0.value):
        own.append(
            f"A first case has just entered {tables.names[tables.target[first_infection(tables)]]}."
        )
    return [*of_runs, *own]


def _left_out(scenario: ScenarioSpec) -> list[str]:
    found = []
    plans = ["interventions"] * bool(scenario.interventions) + ["strategies"] * bool(
        scenario.strategies
    )
    if plans:
        found.append(f"The {listing(plans)} are not applied: these numbers are without them.")
    if any(TIME in formula.names for _, formula in scenario.model.formulas()):
        found.append("The model changes with time, and is held here as it is at time 0.")
    if scenario.begins:
        found.append("The earlier result is not used: these numbers are for the very start.")
    return found


def _answer(found: Findings, absent: list[str], attributes: dict[str, Any]) -> Answer:
    unit = attributes["time_unit"]
    growth = found.spread.growth_rate
    later = found.spread._asdict()
    steady = UNDEFINED if found.provisos.not_exponential else growth
    later |= {
        "doubling_time": _time_to_double(steady, 1),
        "halving_time": _time_to_double(steady, -1),
    }
    first = {"r0": found.first_r0, "generation_time": found.first_time}
    numbers = _numbers(later)
    numbers |= {"first_case": _numbers(first), "runs": found.runs}
    numbers["by_generation"] = [each.value for each in found.offspring]
    labels = {
        "r0": "Cases caused (R₀)",
        "generation_time": f"Generation time ({unit}s)",
        "growth_rate": f"Growth rate (per {unit})",
    }
    falls = growth.value < 0
    labels["halving_time" if falls else "doubling_time"] = (
        f"{'Halving' if falls else 'Doubling'} time ({unit}s)"
    )
    rows = [
        [
            label,
            shown(later[key]),
            _interval(later[key], numbers["intervals"][key]),
            shown(first[key]) if key in first else "",
        ]
        for key, label in labels.items()
    ]
    columns = ["", "A typical later case", "95% interval", "A random first case"]
    kept = [0, 1] + [2] * bool(found.runs) + [3] * math.isfinite(found.first_r0.value)
    table = Table(
        "Early spread",
        [columns[k] for k in kept],
        [[row[k] for k in kept] for row in rows],
        "± is one standard error." if found.runs else "",
    )
    variables: dict[str, Any] = {name: later[name].value for name in found.spread._fields}
    if found.offspring:
        caused, errors = np.transpose(found.offspring)
        variables["generation"] = 1 + np.arange(len(caused))
        variables |= {"cases_caused": ("generation", caused), "error": ("generation", errors)}
    return make_answer(
        xr.Dataset(variables | dict(found.variables), attrs=attributes),
        verdict(found, unit, absent),
        numbers | dict(found.numbers),
        tables=[table, *found.tables],
        charts=found.charts,
    )


def _time_to_double(growth: Measured, sign: int) -> Measured:
    """Or to halve. Undefined unless the growth rate's interval says which it does."""
    if not sign * growth.value > Z95 * growth.error:
        return UNDEFINED
    time = math.log(2) / abs(growth.value)
    return Measured(time, time * growth.error / abs(growth.value))


def _numbers(measured: dict[str, Measured]) -> dict[str, Any]:
    known = {name: each for name, each in measured.items() if math.isfinite(each.value)}
    errors: dict[str, Any] = dict.fromkeys(measured) | {k: each.error for k, each in known.items()}
    intervals: dict[str, Any] = dict.fromkeys(measured)
    for name, (value, error) in known.items():
        intervals[name] = [value - Z95 * error, value + Z95 * error]
        if name in ("doubling_time", "halving_time"):  # from the ends of the growth rate's
            intervals[name] = [value / (1 + sign * Z95 * error / value) for sign in (1, -1)]
    values = {name: each.value for name, each in measured.items()}
    return {**values, "errors": errors, "intervals": intervals}


def _interval(measured: Measured, ends: list[float] | None) -> str:
    if ends is None or not measured.error:
        return NONE
    return " to ".join(with_error(end, measured.error).partition(" ±")[0] for end in ends)
