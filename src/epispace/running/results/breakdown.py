"""Results for each group and place: cases, when infection arrived, and mean curves."""

from dataclasses import replace
from typing import Any

import numpy as np

from epispace.engines.common.problem import Arrays, Output
from epispace.engines.common.strata.breakdown import BY_GROUP, BY_PLACE, curves_fit
from epispace.running.planning.jobs import Job

_OUTPUTS = Output.LOCAL_CASES, Output.LOCAL_ARRIVAL, Output.GROUP_CURVES, Output.PLACE_CURVES
_MOST_ON_A_GRID = 1000  # patches, which have no names
_MOST_VALUES = 20_000_000  # runs × cells


def with_breakdown(job: Job, *, is_point: bool = False, arrivals: bool = True) -> Job:
    """The job, also keeping those. A sweep's point keeps less, and only for groups or travel."""
    cells = job.scenario.structure.cells
    if cells is None or (is_point and cells.strata is None):
        return job
    places, groups = cells.shape
    problem = job.task.problem
    has_groups = "group" in job.scenario.structure.axes
    has_places = job.scenario.structure.family == "patches"
    is_named = cells.strata is not None or cells.layout.grid is None or places <= _MOST_ON_A_GRID
    fits = job.runs * len(cells.sizes) <= _MOST_VALUES
    wanted = {
        Output.LOCAL_CASES: is_named and fits,
        Output.LOCAL_ARRIVAL: is_named and fits and has_places and arrivals,
        Output.GROUP_CURVES: has_groups and curves_fit(problem, groups),
        Output.PLACE_CURVES: has_places
        and is_named
        and not is_point
        and curves_fit(problem, places),
    }
    notices = job.notices
    if is_named and not fits:
        notices += (
            f"Cases by group and place are left out, since they are kept for {_MOST_VALUES:,} "
            "runs × groups × places at most. Make fewer runs to get them.",
        )
    record = problem.record | {output for output, is_wanted in wanted.items() if is_wanted}
    task = job.task._replace(problem=replace(problem, record=record))
    return replace(job, task=task, notices=notices)


def has_breakdown(job: Job) -> bool:
    return not job.task.problem.record.isdisjoint(_OUTPUTS)


def breakdown_variables(job: Job, arrays: Arrays) -> dict[str, Any]:
    axes = job.scenario.structure.axes
    places = tuple(name for name in axes if name != "group")
    curve = "time", "compartment"
    parts = {
        "local_cases": (("run",), tuple(axes), "cases"),
        "local_arrival": (("run",), places, "time at which infection arrives"),
        BY_GROUP: (curve, ("group",), "mean counts"),
        BY_PLACE: (curve, places, "mean counts"),
    }
    found = {}
    for name in [name for name in parts if name in arrays]:
        first, last, meaning = parts[name]
        array = arrays[name].reshape(*arrays[name].shape[:-1], *(len(axes[dim]) for dim in last))
        if name.startswith("sum_") and job.runs > 1:
            array = array / job.runs
        found[name.removeprefix("sum_")] = (*first, *last), array, {"long_name": meaning}
    return found


def describing_coordinates(job: Job) -> dict[str, Any]:
    """How many each cell starts with, and the contact matrix."""
    structure = job.scenario.structure
    cells = structure.cells
    assert cells is not None
    sizes = cells.sizes.reshape([len(axis) for axis in structure.axes.values()])
    found: dict[str, Any] = {
        "local_size": (tuple(structure.axes), sizes, {"long_name": "individuals at the start"})
    }
    return found | matrix_coordinates(job)


def matrix_coordinates(job: Job) -> dict[str, Any]:
    """Empty for a space without groups."""
    structure = job.scenario.structure
    if structure.strata is None or (contact := structure.strata.contact) is None:
        return {}
    meaning = {"long_name": "contacts that one member of a group has with the group met"}
    return {
        "group": structure.axes["group"],
        "group_met": structure.axes["group"],
        "layer": np.array(contact.layers or ["all"]),
        "contact_matrix": (("layer", "group", "group_met"), contact.matrices, meaning),
    }
