"""From a job's arrays to the Dataset that users get."""

import json
import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from epispace._arrays import Array
from epispace._version import __version__
from epispace.engines.common.problem import Arrays
from epispace.errors import counted, listing, marked
from epispace.running.planning.jobs import Job
from epispace.running.planning.methods import Time
from epispace.running.results.sites import cases_by_site
from epispace.running.results.step_error import step_notices
from epispace.running.results.summaries import QUANTILES
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.places.continuum import Domain
from epispace.spaces.structure import Structure
from epispace.storage.results import FORMAT

_CURVE = ("time", "compartment")
_VARIABLES = {
    "counts": (("run", *_CURVE), "individuals"),
    "flows": (("run", "time", "transition"), "transitions so far"),
    "final": (("run", "compartment"), "individuals at the end"),
    "cases": (("run",), "cases"),
    "peak": (("run",), "most infected at once"),
    "peak_time": (("run",), "time of the peak"),
    "bands": (("quantile", *_CURVE), "quantiles of the counts"),
    "mean_counts": (_CURVE, "mean counts"),
    "major_counts": (_CURVE, "mean counts in major outbreaks"),
    "fields": (("run", *_CURVE), "state in space"),
    "snapshots": (("frame", "compartment"), "state in space of one run"),
    "arrival": ((), "time at which infection arrives, in the run of the snapshots"),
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
}

NAMES = {
    *_VARIABLES,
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
    if job.scenario.options.recorded:
        coords |= job.scenario.structure.map_coordinates
    result = labelled(variables(job, arrays), coords, attrs)
    return result.merge(cases_by_site(job, arrays)) if "sum_place_cases" in arrays else result


def labelled(found: Variables, coords: dict[str, Array], attrs: dict[str, Any]) -> xr.Dataset:
    dataset = xr.Dataset(found, coords, attrs)
    # Not "units", which would make xarray decode the times as dates when it opens the file.
    dataset.variables["time"].attrs["long_name"] = f"time ({attrs['time_unit']}s)"
    return dataset


def variables(job: Job, arrays: Arrays) -> Variables:
    found: Variables = {}
    for name, (dims, meaning) in _VARIABLES.items():
        if (array := arrays.get(name)) is not None:
            if name in ("fields", "snapshots", "arrival"):
                axes = job.scenario.structure.axes
                dims = (*dims, *axes)
                array = array.reshape(
                    *array.shape[: len(dims) - len(axes)], *map(len, axes.values())
                )
            found[name] = dims, array, {"long_name": meaning}
    return found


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
    if job.task.summarise:
        coords["quantile"] = np.array(QUANTILES)
    else:
        coords["transition"] = np.array(model.flows)
    return coords | job.scenario.structure.axes if job.scenario.options.recorded else coords


def attributes(
    kind: str, scenario: ScenarioSpec, assumed: Iterable[str], noticed: Iterable[str]
) -> dict[str, Any]:
    """Text and numbers only, which netCDF stores as they are."""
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
        "assumptions": "\n".join(dict.fromkeys(assumed)),
        "notices": "\n".join(dict.fromkeys(noticed)),
    }


def assumptions(job: Job) -> list[str]:
    model, space = job.scenario.model, job.scenario.space
    family = job.scenario.structure.family
    found = [*space.assumptions, f"The population is {space.size:,.15g}."]
    if (model.tables.catalyst >= 0).any():
        found.append(_incidence(job))
    if model.known_infected:
        how = "" if model.infected_given else " (inferred; `infected` in the model changes that)"
        found.append(f"Counted as infected: {listing(model.known_infected)}{how}.")
    if job.task.problem.step:
        found.append(_describe_step(job))
    if family == "well-mixed" and model.movement.given:
        found.append(
            f"In a well-mixed space, {listing(map(marked, model.movement.given))} can have no "
            "effect."
        )
    found += [
        f"Each person's {key} is their {column}, and multiplies the hazard of every contact."
        for key, column in model.traits.items()
    ]
    if model.tables.has_durations:
        found.append("Those who start in a compartment with a duration have just entered it.")
        if any(each.parameters and (each.at or each.begins) for each in job.start.actions):
            found.append("A duration is drawn on entry, so a `set` leaves those under way alone.")
    if added := job.model.compartments[len(model.compartments) :]:
        found.append(f"No transition names {listing(added)}, so those moved there stay there.")
    if job.interventions and job.task.method.time is Time.STEPS and not job.task.problem.pace:
        found.append("Interventions act at the next multiple of the time step.")
    return [*found, describe_start(job)]


def _describe_step(job: Job) -> str:
    problem = job.task.problem
    if not problem.pace:
        at_most = "" if job.task.method.time is Time.STEPS else "at most "
        return f"The time step is {at_most}{problem.step:g}."
    if problem.tables.varies_in_time:
        return "The time step follows the rates, with a correction of second order."
    return f"The time step is at most {problem.step:.4g}, with a correction of second order."


def describe_start(job: Job) -> str:
    start = job.start
    names = job.model.compartments
    totals = [f"{n:,.10g} {name}" for name, n in zip(names, start.totals, strict=True) if n]
    is_drawn = job.task.method.stochastic and job.scenario.structure.family != "well-mixed"
    if any(start.noise):
        return (
            f"At time 0: {listing(totals)}, with noise from the seed {job.scenario.options.seed}."
        )
    by_chance = any(
        g.pool is None or g.number < job.scenario.structure.held(g.pool) for g in start.groups
    )
    afresh = ", drawn afresh for each run" if is_drawn and by_chance else ""
    return f"At time 0: {listing(totals)}{afresh}."


def notices(job: Job, arrays: Arrays) -> list[str]:
    scenario = job.scenario
    problem = job.task.problem
    until = float(problem.times[-1])
    found = [*scenario.structure.cautions(until), *job.notices]
    if scenario.strategies:
        found.append(
            "The scenario's strategies are not applied here; `epispace strategies` runs them."
        )
    if scenario.model.known_infected is None:
        found.append(
            "Cases and peaks are left out, because the transitions do not show who counts as "
            "infected. Set `infected` in the model to get them."
        )
    if problem.tables.saturating and scenario.structure.family != "patches":
        found.append(
            "Saturating incidence needs neighbouring patches; here it is frequency incidence."
        )
    found += resolution_notices(job, arrays) + step_notices(job)
    for k, name in enumerate(job.interventions):
        if missed := int(np.isnan(arrays["intervention_start"][:, k]).sum()):
            found.append(f"{name} never began in {missed:,} of {counted(job.runs, 'run')}.")
    if not np.isnan(lost_at := arrays.get("lost_at", [np.nan])[0]):
        found.append(
            f"By time {lost_at:g} the infected were too few for the equations to follow (under "
            "1e-250), so any later wave is lost or comes at the wrong time. If infection should "
            "return, give the model imports."
        )
    found += _still_infected(job, arrays["final"] @ problem.tables.infected)
    if not job.task.method.stochastic and scenario.options.runs > 1:
        cure = " Vary `run.seed` for other noise." if any(job.start.noise) else ""
        found.append(
            f"The {job.task.method.name} method is not stochastic, so there is one run, "
            f"not {scenario.options.runs:,}.{cure}"
        )
    return found


def _still_infected(job: Job, left: Array) -> list[str]:
    """A notice if infection is ``left`` at the end of some runs."""
    is_active = left > 0 if job.task.method.stochastic else left >= 0.5
    active = int(is_active.sum())
    if not active:
        return []
    if not job.task.method.stochastic:
        what = f"The equations still had {left[0]:,.4g} infected"
    elif job.runs == 1:
        what = "The run still had infections"
    elif active == job.runs:
        what = f"All {active:,} runs still had infections"
    else:
        what = f"{active:,} of {job.runs:,} runs still had infections"
    until = float(job.task.problem.times[-1])
    unit = job.model.time_unit
    when = f"on day {until:g}" if unit == "day" else f"at {unit} {until:g}"
    regimes = job.scenario.regimes
    if not all(each.infection_ends(each.mean_rates(until) > 0) for each in regimes):
        return [f"{what} {when}. The final state is the state at that time."]
    sizes = "size is" if len(left) == 1 else "sizes are"
    return [f"{what} {when}, so the final {sizes} too low. Increase `run.until`."]


def resolution_notices(job: Job, arrays: Arrays) -> list[str]:
    """Warns, too, since the numbers may be wrong."""
    factor = float(arrays.get("refinement", np.ones(1))[0])
    if factor == 1 or not isinstance(job.geometry, Domain):
        return []
    shape = job.geometry.grid.shape
    needed = [n if n == 1 else n * 2 ** math.ceil(math.log2(factor)) for n in shape]
    notice = (
        f"The fields are too sharp for {' × '.join(map(str, shape))} cells, so this result is not "
        f"converged. Use `cells = {needed if len(needed) > 1 else needed[0]}` or more."
    )
    tables = job.task.problem.tables
    if any(tables.diffusion[force.on] == 0 for force in tables.forces):
        notice += " Without diffusion, forces may make spikes that no grid resolves."
    warnings.warn(notice, stacklevel=2)
    return [notice]


def _incidence(job: Job) -> str:
    space = job.scenario.space
    structure = Structure(space)
    is_textbook = structure.family == "well-mixed" and structure.given.get("mean_contacts") is None
    model = job.scenario.model
    is_contact = model.tables.catalyst >= 0
    if model.tables.makes_case[is_contact].all():
        hazard = "the force of infection"
        met = "infectious individuals"
    else:
        hazard = "the hazard of a contact"
        met = "individuals of the compartment that is met"
    share = f"the share of {met} among one's contacts"
    weight = f"the weight of contact with {met}"
    if model.incidence == "saturating" and structure.family == "patches":
        return f"Saturating incidence: {hazard} is 1 − (1 − rate / z)^(z × {share})."
    if model.incidence != "density":
        opening = f"Frequency incidence: {hazard} is the rate ×"
        if structure.capacity is not None:
            return f"{opening} {share}."
        if is_textbook:
            return f"{opening} the share of {met} in the population."
        return f"{opening} {weight}, over the mean contacts, {space.mean_contacts:.5g}."
    opening = f"Density incidence: {hazard} is the rate ×"
    if is_textbook:
        return f"{opening} the number of {met}."
    return f"{opening} {weight}. The mean contacts are {space.mean_contacts:.5g}."


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)
