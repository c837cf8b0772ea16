"""Paths beyond the last count, each with its own parameters, filtered state and scatter."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from epispace._arrays import Floats, Ints
from epispace.analysis.inference.filtering import process as processes
from epispace.analysis.inference.filtering.predictive import latent_paths
from epispace.analysis.inference.filtering.scatter import Scatter
from epispace.analysis.inference.filtering.study import Study
from epispace.analysis.inference.filtering.surface import is_local, surface_of
from epispace.analysis.inference.sampling.chains import FOR_FORECASTS, Effort, Sample, sample
from epispace.engines.particles.course import Evidence
from epispace.engines.particles.densities import POISSON
from epispace.engines.particles.dynamics import DISPERSION, REPORTING
from epispace.errors import EpispaceError, located
from epispace.running.workers.errands import Errands
from epispace.scenario.interventions import Interventions, read_strategies
from epispace.scenario.spec import ScenarioSpec

_PATHS = 4000
_PARTICLES = 2000  # where nothing is free
_SCATTERING = 401  # key of a random stream


class Targets(NamedTuple):
    """The counts that are to be forecast."""

    series: Ints
    at: Floats
    since: Floats


class Knowledge(NamedTuple):
    """What the counts so far say."""

    sample: Sample | None  # None if nothing is free
    points: Floats  # [draw, unknown]
    particles: int


class Paths(NamedTuple):
    counts: Floats  # [target, path], with NaN for a path that was lost
    cases: Floats  # per path: all new cases up to the last target, reported or not
    past: Scatter  # of the counts that were seen


def targets_after(evidence: Evidence, horizon: float) -> Targets:
    """Each series goes on at its usual interval, from its last count."""
    origin, rows = evidence.at.max(), []
    for series in np.unique(evidence.series).tolist():
        own = evidence.series == series
        at = np.sort(evidence.at[own])
        periods = (evidence.at - evidence.since)[own] if evidence.is_flow[series] else np.diff(at)
        period = float(np.median(periods[-9:])) if len(periods) else at[-1] or horizon
        ends = at[-1] + period * np.arange(1, (origin + horizon - at[-1]) / period + 1e-6).round(12)
        rows += [(series, end, end - period) for end in ends if end > origin * (1 + 1e-12)]
    if not rows:
        raise EpispaceError(
            f"`horizon` is {horizon:g}, which is shorter than the {period:g} between counts. Give "
            "a longer one."
        )
    series, at, since = map(np.array, zip(*rows, strict=True))
    return Targets(series, at, since)


def knowledge_of(study: Study, effort: Effort, errands: Errands) -> Knowledge:
    if not study.unknowns:
        draws = 8 if study.process.is_random else 1
        return Knowledge(None, np.empty((draws, 0)), effort.particles or _PARTICLES)
    found = sample(study, effort, FOR_FORECASTS, errands)
    is_quick = not found.surface.is_noisy and found.surface.shortcuts
    particles = effort.particles or max(found.surface.particles, 256)
    return Knowledge(found, found.some(1000 if is_quick else 400), particles)


def paths_of(
    study: Study, known: Knowledge, targets: Targets, errands: Errands, label: str
) -> Paths:
    seen = len(study.evidence.at)
    study = _looking_ahead(study, targets)
    surface = surface_of(study, known.particles)
    points, latent = latent_paths(
        surface, known.points, _PATHS // len(known.points), errands, label
    )
    is_kept = ~np.isnan(latent[0])
    scatter = study.scatter(points[:, is_kept], latent[:, is_kept])
    counts = np.full((len(targets.at), len(is_kept)), np.nan)
    ahead = scatter.rows(slice(seen, -1))
    counts[:, is_kept] = ahead.drawn(study.random(_SCATTERING))
    return Paths(counts, latent[-1], scatter.rows(slice(seen)))


def _looking_ahead(study: Study, targets: Targets) -> Study:
    """With the targets as counts that are not known, and after them one of all new cases."""
    evidence, tables = study.evidence, study.scenario.model_with_moves.tables
    cells = study.scenario.structure.cells
    cases = tables.makes_case.repeat(len(cells.sizes) if cells and is_local(study) else 1)
    of_flows = evidence.of_flows.copy()
    of_flows.resize(of_flows.shape[0], len(cases))
    stream, unknown = len(evidence.families), np.full(len(targets.at) + 1, np.nan)
    evidence = Evidence(
        sparse.vstack([evidence.of_amounts, np.zeros((1, evidence.of_amounts.shape[1]))], "csr"),
        sparse.vstack([of_flows, sparse.csr_array(1.0 * cases[None])], "csr"),
        np.append(evidence.stream, stream),
        [*evidence.families, POISSON],
        [*evidence.delays, 0.0],
        np.concatenate([evidence.series, targets.series, [len(evidence.stream)]]),
        np.concatenate([evidence.at, targets.at, [targets.at.max()]]),
        np.concatenate([evidence.since, targets.since, [evidence.at.max()]]),
        np.append(evidence.observed, unknown),
        np.append(evidence.factor, np.ones(len(unknown))),
    )
    settings = study.settings | {(REPORTING, stream): 1.0, (DISPERSION, stream): 1.0}
    study = replace(study, settings=settings).with_counts(evidence)
    job = processes.planned(study.scenario)
    return replace(study, process=processes.process_of(job, *study.process[2:]))


def under_strategies(
    study: Study, scenario: ScenarioSpec, targets: Targets
) -> tuple[dict[str, Study], list[str]]:
    """And notices. A strategy cannot change the past, so none begins before the last count."""
    origin, shared = float(study.evidence.at.max()), len(scenario.checked_interventions)
    named = read_strategies(scenario.strategies, scenario.interventions, scenario.model)
    studies, noticed = {}, []
    for name, interventions in named.items():
        with located(f'strategy "{name}"'):
            own, remarks = _from(origin, list(interventions)[shared:], study)
            planned = processes.lean(study.scenario, float(targets.at.max()))
            planned = replace(planned, interventions=[*list(interventions)[:shared], *own])
            job = processes.planned(planned)
            processes.process_of(job, *study.process[2:])
        studies[name] = replace(study, scenario=planned)
        remarks += [each for each in job.notices if " does nothing" in each]
        noticed += [f"{name}: {each}" for each in dict.fromkeys(remarks)]
    return studies, noticed


def _from(
    origin: float, interventions: list[Mapping[str, Any]], study: Study
) -> tuple[Interventions, list[str]]:
    calendar, when = study.scenario.model.calendar, study.calendar.spell(origin)
    kept, remarks = [], []
    for each in interventions:
        at = calendar.time("at", each.get("at", 0), may_be_zero=True)
        has_end = not isinstance(each.get("until", {}), Mapping)
        if has_end and calendar.time("until", each["until"]) <= origin:
            remarks.append(f"An intervention is over by the last count, {when}, and is left out.")
            continue
        if "at" in each and at < origin:
            remarks.append(f"An intervention is put off until the last count, {when}.")
        kept.append({**each, "at": max(at, origin)})
    return kept, remarks
