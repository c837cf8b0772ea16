"""From a job's arrays to the Dataset that users get."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from epispace._arrays import Array
from epispace._version import __version__
from epispace.engines.common.interventions.actions import ACTIVITIES
from epispace.engines.common.problem import Arrays
from epispace.running.planning.jobs import Job
from epispace.running.results.assumptions import assumptions
from epispace.running.results.batches import with_batch_sums
from epispace.running.results.breakdown import (
    breakdown_variables,
    describing_coordinates,
    has_breakdown,
)
from epispace.running.results.first_cases import with_first_cases
from epispace.running.results.notices import notices
from epispace.running.results.outcomes import RESPONSE_COSTS
from epispace.running.results.pathway_rates import with_pathways
from epispace.running.results.response import response_arrays
from epispace.running.results.sites import cases_by_site
from epispace.running.results.summaries import QUANTILES
from epispace.scenario.spec import ScenarioSpec
from epispace.storage.results import FORMAT, with_dates

_CURVE = ("time", "compartment")
_VARIABLES = {
    "counts": (("run", *_CURVE), "individuals"),
    "flows": (("run", "time", "transition"), "transitions so far"),
    "final": (("run", "compartment"), "individuals at the end"),
    "cases": (("run",), "cases"),
    "peak": (("run",), "most infected at once"),
    "peak_time": (("run",), "time of the peak"),
    "drawn": (("run", "uncertain"), "the values of the uncertain parameters"),
    "bands": (("quantile", *_CURVE), "quantiles of the counts"),
    "mean_counts": (_CURVE, "mean counts"),
    "major_counts": (_CURVE, "mean counts in major outbreaks"),
    "fields": (("run", *_CURVE), "state in space"),
    "snapshots": (("frame", "compartment"), "state in space of one run"),
    "arrival": ((), "time at which infection arrives, in the run of the snapshots"),
    "transfers_short": (("run",), "transfers that found fewer than they were to move"),
    "transfers_missing": (("run",), "individuals that transfers did not find"),
    "speed": (("run",), "speed of the front"),
    "snapshot_run": ((), "the run of the snapshots"),
    "intervention_start": (("run", "intervention"), "when it began, if it did"),
    "intervention_end": (("run", "intervention"), "when it ended"),
    "intervention_reach": (("run", "intervention"), "people moved or chosen, or places closed"),
    "event_run": (("event",), "run"),
    "event_time": (("event",), "time"),
    "event_transition": (("event",), "position in transition"),
    "event_person": (("event",), "position of who changed"),
    "event_by": (("event",), "position of who was met or of the parent, or -1"),
    "event_place": (("event",), "position of the place of the contact, or -1"),
    "event_layer": (("event",), "position in layer of the link of the contact, or -1"),
}
_OF_RESPONSE = {
    **{name: (("run",), meaning) for name, meaning in RESPONSE_COSTS.items()},
    "response": (("run", "time", "activity"), "tests and traces so far, and people at the time"),
    "mean_response": (("time", "activity"), "the mean of response"),
}
RESPONSE_NAMES = {*_OF_RESPONSE, "activity"}  # taken only where there are tests or traces

NAMES = {
    *(name for name in _VARIABLES if name != "drawn"),
    *_CURVE,
    "run",
    "transition",
    "quantile",
    "intervention",
    "person",
    "place",
    "x",
    "y",
    "z",
}

Variables = dict[str, tuple[tuple[str, ...], Array, dict[str, str]]]


def to_dataset(job: Job, arrays: Arrays) -> xr.Dataset:
    attrs = {
        **attributes("run", job.scenario, assumptions(job), notices(job, arrays)),
        "method": job.task.method.name,
        "major_above": job.task.major_cases,
    }
    coords = coordinates(job) | ({"frame": arrays["frame"]} if "frame" in arrays else {})
    if job.scenario.options.recorded or has_breakdown(job):
        coords |= job.scenario.structure.map_coordinates
    if has_breakdown(job):
        coords |= describing_coordinates(job)
    if "event_layer" in arrays:
        coords["layer"] = np.array(job.scenario.structure.layers)
    by_site, of_sites = cases_by_site(job, arrays) if "sum_place_cases" in arrays else ({}, {})
    result = labelled(variables(job, arrays) | by_site, coords | of_sites, attrs)
    result = with_pathways(with_batch_sums(result, job, arrays), job)
    return with_first_cases(result, job, arrays)


def labelled(found: Variables, coords: dict[str, Array], attrs: dict[str, Any]) -> xr.Dataset:
    dataset = xr.Dataset(found, coords, attrs)
    # Not "units", which would make xarray decode the times as dates when it opens the file.
    dataset.variables["time"].attrs["long_name"] = f"time ({attrs['time_unit']}s)"
    return with_dates(dataset)


def variables(job: Job, arrays: Arrays) -> Variables:
    found: Variables = {}
    if job.scenario.has_services:
        arrays = arrays | response_arrays(job, arrays)
    for name, (dims, meaning) in (_VARIABLES | _OF_RESPONSE).items():
        if (array := arrays.get(name)) is not None:
            if name in ("fields", "snapshots", "arrival"):
                axes = job.scenario.structure.axes
                if name != "fields":
                    axes = {dim: labels for dim, labels in axes.items() if dim != "group"}
                dims = (*dims, *axes)
                array = array.reshape(
                    *array.shape[: len(dims) - len(axes)], *map(len, axes.values())
                )
            found[name] = dims, array, {"long_name": meaning}
    return found | (breakdown_variables(job, arrays) if has_breakdown(job) else {})


def coordinates(job: Job) -> dict[str, Array]:
    model = job.model
    problem = job.task.problem
    coords = {
        "run": np.arange(job.runs),
        "time": problem.times,
        "compartment": np.array(model.compartments),
    }
    if job.interventions:
        coords["intervention"] = np.array(job.interventions)
    if draws := job.task.method.draws:
        coords["uncertain"] = np.array([name for name, _ in draws])
    if job.scenario.has_services:
        coords["activity"] = np.array(ACTIVITIES)
    if job.task.summarise:
        coords["quantile"] = np.array(QUANTILES)
    else:
        coords["transition"] = np.array(model.flows)
    has_axes = job.scenario.options.recorded or has_breakdown(job)
    return coords | job.scenario.structure.axes if has_axes else coords


def attributes(
    kind: str, scenario: ScenarioSpec, assumed: Iterable[str], noticed: Iterable[str]
) -> dict[str, Any]:
    """Text and numbers only, which netCDF stores as they are."""
    model = scenario.model
    read = scenario.read.joined(*(each.remarks(model.calendar) for each in model.inputs.values()))
    doubts = [*read.notices, *scenario.structure.notices]
    solved = [model.binding.solved] if model.binding.solved else []
    return {
        "kind": kind,
        "scenario": json.dumps(scenario.described(), default=_plain),
        **({} if scenario.options.seed is None else {"seed": scenario.options.seed}),
        "version": __version__,
        "format": FORMAT,
        "space": scenario.space.kind,
        "population": scenario.space.size,
        "mean_contacts": scenario.space.mean_contacts,
        "infected": " ".join(scenario.model.known_infected or ()),
        "major": float(scenario.options.major),
        "time_unit": scenario.model.time_unit,
        **({} if scenario.options.start is None else {"start": scenario.model.calendar.spell(0)}),
        "assumptions": "\n".join(dict.fromkeys([*read.assumptions, *solved, *assumed])),
        "notices": "\n".join(dict.fromkeys([*doubts, *noticed])),
    }


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
