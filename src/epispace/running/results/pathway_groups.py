"""Rt of equations whose groups are infectious for different times.

The flows of the whole space cannot tell it. It is the spectral radius of F V⁻¹ over carriers and
groups, from the model's rates and the counts of each group.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from epispace._arrays import Bools, Floats
from epispace.engines.common.interventions.actions import CUT
from epispace.model.formulas.expression import TIME, Count, Expression
from epispace.model.tables import NOBODY
from epispace.model.transitions import Transition
from epispace.running.planning.jobs import Job
from epispace.running.results.pathways import Path, Undefined
from epispace.spaces.places.strata import mean_group_contacts

Values = dict[Any, Any]
_ACCURACY = 0.01
_MOST_VALUES = 10_000_000  # in the matrices of all periods


def mean_rate(each: Transition, values: Values, typical: Any) -> Any:
    """For a duration, the rate that gives the same mean stay."""
    with np.errstate(all="ignore"):
        if each.duration:
            return np.divide(each.share(values), each.duration.mean_formula(typical)(values))
        return each.hazard(values)


def obstacle(result: xr.Dataset, job: Job | None, paths: list[Path]) -> str:
    """Why `rt_by_group` cannot serve, to complete a sentence; or nothing."""
    if job is None or job.scenario.structure.family != "groups":
        return "That is supported only for a space of groups"
    if job.task.method.stochastic:
        return 'That is supported only with `run.method = "deterministic"`'
    model, tables, strata = job.model, job.model.tables, job.scenario.structure.strata
    size = len({each.driver for each in paths}) * tables.groups
    if "group_counts" not in result or result.sizes["time"] * size**2 > _MOST_VALUES:
        return "That needs fewer groups, or fewer recorded times. Increase `run.every`"
    for each in job.start.actions:
        reaches_all = not each._replace(layers=None).is_targeted_cut
        if each.kind == CUT and not (reaches_all and each.compartment == NOBODY):
            return "That is not supported with isolation, or with a cut of some groups"
    lines = {
        (tables.source[k], k - tables.transitions[k].branch)
        for k, _, infects in paths
        if not infects
    }
    timed = [source for source, k in lines if tables.transitions[k].duration]
    is_raced = sum(source in timed for source, _ in lines) > len({*timed})
    are_plain = all(
        tables.people[driver]
        and (tables.catalyst[k] == driver if infects else tables.catalyst[k] == NOBODY)
        and (infects or tables.source[k] == driver)
        for k, driver, infects in paths
    )
    around = model.binding.surroundings
    has_extras = model.traits or tables.saturating or tables.movement.uneven or is_raced
    is_rescaled = tables.counts and around and around.local_scale != 1
    if not are_plain or has_extras or is_rescaled or not (strata and strata.contact):
        return (
            "That is supported only for plain contacts between people, and durations that have no "
            "rival"
        )
    return ""


def rt_by_group(
    result: xr.Dataset,
    job: Job,
    paths: list[Path],
    values_of: Callable[[Sequence[Expression]], Values],
) -> Floats:
    """In each interval; NaN where the recorded times are too far apart to tell it.

    ``values_of`` gives the variables of formulas at some times, as [interval, sample].
    """
    from scipy.interpolate import PchipInterpolator  # slow to import

    tables = job.model.tables
    time = result["time"].values
    recorded = result["group_counts"].transpose("compartment", "time", "group").values.clip(0)
    formulas = [f for each in paths for f in tables.transitions[each.transition].formulas]
    values = {name: np.asarray(each)[..., None] for name, each in values_of(formulas).items()}
    with np.errstate(all="ignore"):
        counts = PchipInterpolator(time, recorded, axis=1)(values[TIME][..., 0]).clip(0)
    people = counts[tables.people].sum(axis=0)  # [interval, sample, group]
    for name in [name for name in values if isinstance(name, Count)]:
        own = counts[tables.names.index(name.compartment)] if name.compartment else people
        values[name] = own if name.is_own else own.sum(axis=2, keepdims=True)
    values |= job.start.attributes

    carriers = sorted({each.driver for each in paths})
    periods, samples, groups = people.shape
    new, leaving = np.zeros((2, periods, len(carriers), groups, len(carriers), groups))
    infections = np.zeros(periods)
    per_head = np.divide(1, people, out=np.zeros(people.shape), where=people > 0)
    layers = _layers(result, job, values[TIME])
    alike = np.eye(groups)
    for k, driver, infects in paths:
        rate = mean_rate(tables.transitions[k], values, tables.typical)
        rate = np.broadcast_to(np.nan_to_num(rate, posinf=0.0).clip(0), people.shape)
        start = carriers.index(driver)
        end = carriers.index(tables.target[k]) if tables.target[k] in carriers else None
        if not infects:
            moves = rate.mean(axis=1)[..., None] * alike
            leaving[:, start, :, start] += moves
            if end is not None:
                leaving[:, end, :, start] -= moves
            continue
        for matrix, kept in layers:
            at_risk = rate * counts[tables.source[k]] * kept
            infections += (at_risk * ((counts[driver] * per_head) @ matrix.T)).sum(axis=2).mean(1)
            if end is not None:
                new[:, end, :, start] += matrix * (at_risk.swapaxes(1, 2) @ per_head) / samples
    if (cells := job.scenario.structure.cells) and cells.migrates:
        hops = cells.hops.toarray()
        for k, carrier in enumerate(carriers):
            leaving[:, k, :, k] += tables.diffusion[carrier] * (np.diag(hops.sum(axis=0)) - hops)

    is_present = (recorded[carriers, 1:] + recorded[carriers, :-1] > 0).swapaxes(0, 1)
    radius = _radius(new, leaving, is_present.reshape(periods, -1))
    is_told = _is_resolved(result, job, paths, recorded, infections * np.diff(time))
    return np.where(is_told, radius, np.nan)


def _layers(result: xr.Dataset, job: Job, times: Floats) -> list[tuple[Floats, Floats]]:
    """Each layer's matrix, and the share of it that cuts leave at the ``times``."""
    cells = job.scenario.structure.cells
    assert cells and cells.strata and cells.strata.contact
    contact = cells.strata.contact
    mean = mean_group_contacts(contact, cells.sizes) if job.model.tables.per_contact else 1.0
    kept = np.ones((len(contact.matrices), *times.shape))
    for k, action in enumerate(job.start.actions):
        if action.kind == CUT:
            began, ended = (result[f"intervention_{e}"].values[0, k] for e in ("start", "end"))
            chosen = slice(None) if action.layers is None else list(action.layers)
            kept[chosen] *= np.where((times >= began) & ~(times >= ended), action.keep, 1.0)
    return list(zip(contact.matrices / (mean or 1.0), kept, strict=True))


def _radius(new: Floats, leaving: Floats, is_present: Bools) -> Floats:
    """A strain that is absent, or a group that infection cannot reach, has no part."""
    periods, size = is_present.shape
    new, leaving = (each.reshape(periods, size, size) for each in (new, leaving))
    entries = np.flatnonzero(new.any(axis=(0, 2)))
    leak = 1e-12 * np.maximum(leaving.max(axis=(1, 2), keepdims=True), 1e-100)
    stays = np.linalg.solve(leaving + leak * np.eye(size), np.eye(size)[None, :, entries])
    stays = stays * is_present[:, None, entries]
    if ((stays * leak).sum(axis=1) > 1e-3).any():
        raise Undefined("in some group, a case stays infectious for ever")
    return abs(np.linalg.eigvals(new[:, entries] @ stays)).max(axis=1, initial=0)


def _is_resolved(
    result: xr.Dataset, job: Job, paths: list[Path], recorded: Floats, infections: Floats
) -> Bools:
    """Either the susceptible hardly change, or the interpolated counts give the run's flows."""
    contacts = sorted({each.transition for each in paths if each.infects})
    flows = result["flows" if "flows" in result else "batch_flows"]
    made = np.diff(flows.transpose(..., "time", "transition").values[0][:, contacts].sum(axis=1))
    susceptible = recorded[job.model.tables.source[contacts]]
    is_still = abs(np.diff(susceptible, axis=1)) <= _ACCURACY * susceptible[:, 1:]
    return is_still.all(axis=(0, 2)) | ((made > 0) & (abs(infections - made) <= _ACCURACY * made))
