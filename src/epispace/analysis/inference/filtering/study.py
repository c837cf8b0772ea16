"""A scenario, its counts and what is free: all that a likelihood needs."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from epispace._arrays import Array, Floats
from epispace.analysis.answer import plain
from epispace.analysis.inference.filtering import process as processes
from epispace.analysis.inference.filtering.process import Process
from epispace.analysis.inference.filtering.reporting import (
    Stream,
    describe,
    streams_of,
    weekday_factors,
)
from epispace.analysis.inference.filtering.scatter import Scatter
from epispace.analysis.inference.observations import Observations
from epispace.analysis.inference.priors import at_medians, read_priors
from epispace.analysis.inference.unknowns import Unknown
from epispace.engines.particles.course import Evidence
from epispace.engines.particles.densities import FAMILIES
from epispace.engines.particles.dynamics import DISPERSION, DRIFT, NOISE, REPORTING
from epispace.engines.particles.stepping import EQUATIONS
from epispace.errors import EpispaceError, listing, one_of
from epispace.model.dates import Calendar
from epispace.model.units import SECONDS
from epispace.scenario.spec import ScenarioSpec

_GUESSES = {REPORTING: 0.5, DISPERSION: 10.0, NOISE: 0.1, DRIFT: 0.05}
_MOST_PULSES = 20_000
OF_STREAMS = ("likelihood", "reporting", "dispersion", "delay", "weekdays")


@dataclass(frozen=True, eq=False)
class Study:
    scenario: ScenarioSpec  # without anything uncertain, and to the last count
    seen: Observations
    evidence: Evidence
    streams: list[Stream]
    process: Process
    unknowns: list[Unknown]
    settings: dict[Hashable, float]  # of all that is not the scenario's
    sets: dict[str, list[Hashable]]  # by unknown: which of those it is
    assumed: list[str]
    noticed: list[str]

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.scenario.model.time_unit, self.seen.zero)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.unknowns]

    def key(self, *numbers: int) -> Array:
        """For the random streams of one part of the work."""
        entropy = [self.scenario.options.seed or 0, *numbers]
        return np.random.SeedSequence(entropy).generate_state(2, np.uint64)

    def random(self, *numbers: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self.key(*numbers).tolist()))

    def changes(self, point: Floats) -> dict[str, float]:
        """As `Scenario.replace` takes them."""
        pairs = zip(self.names, map(float, point), strict=True)
        return {name: value for name, value in pairs if name not in self.sets}

    def as_used(self, values: Floats) -> Floats:
        """With whole first cases, if particles have them. The unknowns are the last axis."""
        is_count = list(map(_is_count, self.names))
        is_whole = np.array(is_count, bool) & (self.process.scheme not in (None, EQUATIONS))
        return np.where(is_whole, np.floor(values + 0.5), values)

    def settings_at(self, point: Any) -> dict[Hashable, Any]:
        pairs = zip(self.unknowns, point, strict=True)
        own = {key: value for each, value in pairs for key in self.sets.get(each.name, ())}
        return self.settings | own

    def scatter(self, points: Floats, latent: Floats) -> Scatter:
        """From [unknown, path] and [count, path]."""
        evidence, settings = self.evidence, self.settings_at(points)
        stream, ones = evidence.stream[evidence.series], np.ones(latent.shape[1])
        share, dispersion = (
            np.array([settings[kind, k] * ones for k in range(len(evidence.families))])[stream]
            for kind in (REPORTING, DISPERSION)
        )
        family = np.array(evidence.families)[stream]
        return Scatter(family, latent, share * evidence.factor[:, None], dispersion)

    def with_counts(self, evidence: Evidence) -> "Study":
        """For other times. Weekdays that come from the counts come from these alone."""
        scenario = processes.lean(self.scenario, float(evidence.at.max()))
        return replace(self, scenario=scenario, evidence=_with_weekdays(self, evidence)[0])

    def work(self) -> dict[str, Any]:
        """What tells its stored pieces from those of another."""
        reports = [each._replace(delay=None) for each in self.streams]
        described: dict[str, Any] = {
            "free": [[each.described, each.guess] for each in self.unknowns]
        }
        described |= {"streams": reports, NOISE: self.process.noise, DRIFT: self.process.drift}
        return {"counts": self.seen.digest, **plain(described)}


def study_of(
    scenario: ScenarioSpec,
    seen: Observations,
    given: Mapping[str, Any],
    free: Mapping[str, Any] | None,
    *,
    usual: str = "poisson",
    is_bayesian: bool = True,
) -> Study:
    """``given`` has the options of the streams, `noise` and `drift`. None frees nothing at all."""
    unit, parameters = scenario.model.time_unit, scenario.model.parameters
    named = {name: bounds for name, bounds in (free or {}).items() if name not in parameters}
    if key := next((each for each in ("delay", "weekdays") if each in named), None):
        raise EpispaceError(f"`{key}` cannot be fitted. Give it with `--{key}`.")
    streams = streams_of(seen, {key: given[key] for key in OF_STREAMS}, unit, named, usual)
    noise, drift = (processes.wandering(key, given[key], named, scenario) for key in (NOISE, DRIFT))
    settings: dict[Hashable, Any] = {(NOISE, name): size for name, size in noise.items()}
    settings |= {(DRIFT, name): size for name, size in drift.items()}
    for k, each in enumerate(streams):
        settings[REPORTING, k] = each.reporting
        settings[DISPERSION, k] = each.dispersion if each.has_dispersion else 1.0
    sets = {name: keys for name in named if (keys := _settings_named(str(name), streams))}
    lacking = _dispersions_lacking(streams, sets, free is not None, parameters)
    sets |= lacking
    others = {name: _guess(name, [settings[key] for key in keys]) for name, keys in sets.items()}
    free = {**(free or {}), **dict.fromkeys(lacking)}
    unknowns = read_priors(free, scenario, others, is_bayesian=is_bayesian)
    settings = {key: 1.0 if value is None else float(value) for key, value in settings.items()}

    until = float(seen.time.max())
    scenario, chosen = processes.with_method(processes.lean(at_medians(scenario), until))
    job = processes.planned(scenario)
    period = np.diff(np.unique(np.append(seen.time, 0))).min()
    pulse = max(min(SECONDS["day"] / SECONDS[unit], period), until / _MOST_PULSES)
    for name, size in drift.items():
        if (size or 0) * pulse**0.5 > 1:
            raise EpispaceError(
                f"`drift` of {name} is {size:g}, by which it would change severalfold at each "
                "draw. It is an sd of the logarithm, so 5% is 0.05."
            )
    process = processes.process_of(job, float(pulse), noise, drift)
    if job.task.method.whole:
        unknowns = list(map(_in_whole_people, unknowns))
    evidence = _evidence(seen, streams, scenario)
    study = Study(scenario, seen, evidence, streams, process, unknowns, settings, sets, [], [])
    evidence, weeks = _with_weekdays(study, evidence)
    assumed, noticed = processes.remarks_on(job, process, set(sets))
    reports = [describe(each, set(sets), weeks.get(k)) for k, each in enumerate(streams)]
    if len(reports) > 4 and len({text.partition(" is ")[2] for text in reports}) == 1:
        reports = [f"Each count is {reports[0].partition(' is ')[2]}"]
    unused = [f"{seen.source}: Did not use {listing(seen.unused)}."] if seen.unused else []
    noticed += _on_counts(seen, scenario)
    return replace(
        study,
        evidence=evidence,
        assumed=[*seen.remarks.assumptions, *unused, *reports, *chosen, *assumed],
        noticed=[*seen.remarks.notices, *noticed, *scenario.structure.cautions(until)],
    )


def _on_counts(seen: Observations, scenario: ScenarioSpec) -> list[str]:
    noticed = []
    if (seen.count % 1).any():
        noticed.append(
            "Some counts are not whole. If they are rates or averages, they scatter less than "
            "counts do, and intervals are wrong."
        )
    tables = scenario.model.tables
    if seen.count.max() > scenario.space.size and tables.closed:
        noticed.append(
            f"A count of {seen.count.max():,.10g} is more than the population, "
            f"{scenario.space.size:,}. Check the space."
        )
    return noticed


def _is_count(name: str) -> bool:
    return name.startswith("initial.") and "fraction" not in name


def _in_whole_people(unknown: Unknown) -> Unknown:
    """Or much of a prior of our choosing would round to nobody."""
    is_ours = _is_count(unknown.name) and not unknown.bounded and unknown.guess >= 1
    return unknown._replace(low=max(unknown.low, 0.5)) if is_ours else unknown


def _settings_named(name: str, streams: list[Stream]) -> list[Hashable]:
    kind, _, of = name.partition(".")
    if kind in (NOISE, DRIFT) and of:
        return [(kind, of)]
    if kind not in (REPORTING, DISPERSION):
        return []
    names = [each.name for each in streams]
    chosen = (
        [names.index(one_of(f"the column in `{name}`", of, names))] if of else range(len(names))
    )
    if not (kept := [k for k in chosen if kind == REPORTING or streams[k].has_dispersion]):
        raise EpispaceError(
            f"`{name}` is free, but {streams[chosen[0]].family} counts have none. Set `likelihood` "
            'to "negative-binomial" or "normal".'
        )
    return [(kind, k) for k in kept]


def _dispersions_lacking(
    streams: list[Stream], sets: Mapping[str, list[Hashable]], may_fit: bool, taken: Any
) -> dict[str, list[Hashable]]:
    """Those that are neither given nor free are fitted too."""
    keys = [key for each in sets.values() for key in each]
    if len(set(keys)) < len(keys):
        raise EpispaceError(
            "`free` names a reporting or a dispersion both for all columns and for one. Choose."
        )
    lacking = [
        k
        for k, each in enumerate(streams)
        if each.has_dispersion and not each.dispersion and (DISPERSION, k) not in keys
    ]
    if lacking and not may_fit:
        raise EpispaceError(
            f"{streams[lacking[0]].family} counts need a `dispersion`: k, which adds mean² / k to "
            "their variance. Give one, like 10."
        )
    is_one = len(lacking) == len(streams) and len(streams) not in (2, 3, 4)
    if is_one and DISPERSION not in taken:
        return {DISPERSION: [(DISPERSION, k) for k in lacking]}
    return {f"{DISPERSION}.{streams[k].name}": [(DISPERSION, k)] for k in lacking}


def _guess(name: str, values: list[float | None]) -> tuple[float, bool]:
    if len(set(values)) > 1:
        raise EpispaceError(
            f"`{name}` is one free value, but the columns were given {listing(set(values))}. Free "
            f"each apart, like `{name}.COLUMN`."
        )
    return (_GUESSES[name.partition(".")[0]], False) if values[0] is None else (values[0], True)


def _evidence(seen: Observations, streams: list[Stream], scenario: ScenarioSpec) -> Evidence:
    """Its weights are for each cell only if the counts are."""
    weights, tables = seen.observer.weights, scenario.model_with_moves.tables
    sizes = {"counts": tables.compartments, "flows": len(tables.source)}
    if weights.keys() - sizes.keys():
        assert scenario.structure.cells is not None
        cells = len(scenario.structure.cells.sizes)
        sizes = {"fields": sizes["counts"] * cells, "local_flows": sizes["flows"] * cells}
    of_amounts, of_flows = (
        weights.get(name, sparse.csr_array((len(seen.named), size))) for name, size in sizes.items()
    )
    names = [each.name for each in streams]
    return Evidence(
        of_amounts,
        of_flows,
        np.array([names.index(each) for each in seen.columns]),
        [FAMILIES.index(each.family) for each in streams],
        [each.delay for each in streams],
        seen.series,
        seen.time,
        seen.since,
        seen.count,
        np.ones(len(seen.time)),
    )


def _with_weekdays(study: Study, evidence: Evidence) -> tuple[Evidence, dict[int, Floats]]:
    factor, weeks = evidence.factor.copy(), {}
    lengths = (evidence.at - evidence.since) * evidence.is_flow[evidence.series]
    for k, stream in enumerate(study.streams):
        if stream.weekdays is not None:
            zero = study.seen.zero
            assert zero is not None
            own = evidence.stream[evidence.series] == k
            counts = evidence.at[own], lengths[own], evidence.observed[own]
            factor[own], weeks[k] = weekday_factors(stream, zero, study.calendar.unit, counts)
    return evidence._replace(factor=factor), weeks
