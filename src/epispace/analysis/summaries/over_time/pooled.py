"""The curves of a result, summed over batches of its runs, and errors from their spread."""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epispace._arrays import Floats, Ints
from epispace.analysis.estimates import LEAST_RUNS
from epispace.analysis.summaries.outcomes import is_stochastic
from epispace.errors import EpispaceError
from epispace.model.hints import distinct_names
from epispace.model.spec import Binding, ModelSpec
from epispace.model.transitions import parse_transitions
from epispace.running.results.batches import add_to_batches, batch_count
from epispace.running.results.pathway_rates import described
from epispace.running.results.pathways import Pathways, Undefined
from epispace.storage.results import calendar_of

MOST_PERIODS = 2000  # in a summary
_OLD = "this result is from an earlier version. Run its scenario again"


class Pooled(NamedTuple):
    result: xr.Dataset
    pathways: Pathways
    time: Floats
    runs: Ints  # in each batch
    counts: Floats  # [batch, time, compartment]
    flows: Floats  # [batch, time, transition]
    stochastic: bool

    def columns(self, dim: str, names: list[str]) -> list[int]:
        held = {str(name): k for k, name in enumerate(self.result[dim].values)}
        if missing := [name for name in names if name not in held]:
            raise Undefined(f'the {dim} "{missing[0]}" was cut out of the result')
        return [held[name] for name in names]

    @property
    def edges(self) -> Ints:
        """The recorded times, by number, that divide the periods: all, unless they are many."""
        last = len(self.time) - 1
        return np.append(np.arange(0, last, -(-last // MOST_PERIODS)), last)


def pooled(result: xr.Dataset) -> Pooled:
    if "pathways" not in result.attrs:
        result = _with_pathways_worked_out(result)
    pathways = Pathways.from_text(result.attrs["pathways"])
    prefix = "" if "flows" in result else "batch_"
    if "cases" not in result or not {f"{prefix}counts", f"{prefix}flows"} <= result.keys():
        raise Undefined(pathways.why_not or "the counts or the flows were cut out of the result")
    dims = "batch" if prefix else "run", "time"
    counts, flows = result[f"{prefix}counts"], result[f"{prefix}flows"]
    time = result["time"].values
    is_whole = {*counts.dims, *flows.dims} == {*dims, "compartment", "transition"}
    if not is_whole or len(time) < 2 or (np.diff(time) <= 0).any():
        raise Undefined("too little of the result is left")
    curves = [each.transpose(*dims, ...).values for each in (counts, flows)]
    stochastic = is_stochastic(result.attrs["method"]) or "drawn" in result.data_vars
    runs = result["batch_runs"].values if prefix else np.ones(len(curves[0]), np.int64)
    if stochastic and not prefix:
        count = min(batch_count(len(time), sum(each.shape[2] for each in curves)), len(runs))
        runs, *curves = (_in_batches(each, count) for each in (runs, *curves))
    present, made = (each.astype(float, copy=False) for each in curves)
    return Pooled(result, pathways, time, runs, present, made, stochastic)


def _in_batches(values: np.ndarray, count: int) -> np.ndarray:
    sums = np.zeros((count, *values.shape[1:]), np.promote_types(values.dtype, np.int64))
    add_to_batches(sums, values, 0)
    return sums


def jackknife(without_each: Floats, takes_part: Floats) -> Floats:
    """The standard error, from estimates that each leave out one batch (the first axis).

    It is NaN where too few of the batches have any part in the estimate.
    """
    count = len(without_each)
    error = np.sqrt((count - 1) * without_each.var(axis=0))
    return np.where((takes_part > 0).sum(axis=0) >= LEAST_RUNS, error, np.nan)


def _with_pathways_worked_out(result: xr.Dataset) -> xr.Dataset:
    """For a result of an earlier version, from the scenario that it holds."""
    if not result.attrs["infected"]:
        raise Undefined("nobody counts as infected")
    if "flows" not in result or not {"run", "transition", "compartment"} <= {*result.dims}:
        raise Undefined("this result is from an earlier version, and holds no flows")
    scenario = json.loads(result.attrs["scenario"])
    infected = result.attrs["infected"].split()
    lines = [each for text in scenario["model"]["transitions"] for each in parse_transitions(text)]
    actions = scenario.get("interventions", ())
    names = result["transition"].values.tolist()
    is_in_order = names[: len(lines)] == list(distinct_names(lines))
    is_moved_in = any(each.get("to") in infected for each in actions)
    if is_moved_in or not is_in_order:
        raise Undefined(_OLD)
    is_course_kept = all(
        each["action"] in ("cut", "close", "restrict", "move") and each.get("from") not in infected
        for each in actions
    )
    if is_course_kept and (model := _plain_model(scenario, result)):
        is_stepped = "step" in scenario["run"] and is_stochastic(result.attrs["method"])
        return described(result, model, has_steps=is_stepped)
    makes_case = [
        name
        for name, each in zip(names, lines, strict=False)
        if each.target in infected and each.source not in infected
    ]
    return result.assign_attrs(
        pathways=Pathways(makes_case, [], [], [], [], why_not=_OLD).as_text()
    )


def _plain_model(scenario: dict[str, Any], result: xr.Dataset) -> ModelSpec | None:
    """None if its rates need what a result does not hold: inputs, attributes or a solution."""
    if "inputs" in scenario:
        return None
    try:
        binding = Binding(calendar_of(result).start)
        model = ModelSpec(
            **scenario["model"], parameters=scenario.get("parameters"), binding=binding
        )
    except (EpispaceError, TypeError):
        return None
    held = result["compartment"].values.tolist()
    is_plain = not (model.target or model.attributes)
    if not is_plain or (model.tables.counts and list(model.compartments) != held):
        return None
    return model if result.attrs["space"] == "well-mixed" or not model.tables.counts else None
