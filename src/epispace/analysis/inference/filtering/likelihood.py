"""How likely some counts are under a scenario, and what they say of its hidden state."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from epispace._arrays import Array, Floats
from epispace.analysis.answer import Answer, Table
from epispace.analysis.charts import Chart, Series
from epispace.analysis.estimates import number
from epispace.analysis.inference.counts import read_counts, study_attributes
from epispace.analysis.inference.filtering.predictive import (
    check_of,
    misfit_notices,
    residual_chart,
)
from epispace.analysis.inference.filtering.study import Study, study_of
from epispace.analysis.inference.filtering.surface import Evaluator, Surface, surface_of
from epispace.analysis.inference.summary import band_charts, observed_variables
from epispace.analysis.stored import make_answer
from epispace.engines.common.problem import Arrays
from epispace.errors import EpispaceError, counted, listing, located, whole_number
from epispace.model.units import Duration
from epispace.readers.columns import Columns
from epispace.running.resuming import Impossible, Path, holding, open_store, stored_notices
from epispace.running.simulate import Subject
from epispace.running.workers.ensemble import Runner
from epispace.spaces.space import Space
from epispace.storage.pieces import Piece
from epispace.storage.results import with_dates

_PARTICLES, _FILTERS, _WATCHED = 5000, 8, 1000
_MOST_SHOWN = 4e6  # numbers of the filtered states
_QUANTILES = 0.025, 0.5, 0.975
_FEWEST_EFFECTIVE = 10


def likelihood(
    model: Subject,
    space: Space | None = None,
    *,
    data: Any,
    observe: str | Mapping[str, str] | None = None,
    likelihood: str | Mapping[str, str] | None = None,
    reporting: float | Mapping[str, float] | None = None,
    dispersion: float | Mapping[str, float] | None = None,
    delay: float | str | Mapping[str, float | str] | None = None,
    weekdays: str | Sequence[float] | Mapping[str, Any] | None = None,
    noise: Mapping[str, float] | None = None,
    drift: Mapping[str, float] | None = None,
    particles: int | None = None,
    filters: int | None = None,
    start: Any = None,
    columns: Columns | None = None,
    period: Duration | None = None,
    cluster: Any = None,
    checkpoint: Path | None = None,
    progress: bool = False,
    **options: Any,
) -> Answer:
    """Find the log likelihood of counts by a particle filter, and the states that they imply.

    Each option of the counts is one value for all, or a table with one for each column.

    Args:
        data: As for `fit`, as are ``observe``, ``start``, ``columns`` and ``period``.
        likelihood: ``"poisson"``, ``"binomial"``, ``"negative-binomial"``, or a rounded
            ``"normal"``. Unless given it is Poisson, or with a ``dispersion`` negative binomial.
        reporting: The share of what happens that is counted; 1 unless given.
        dispersion: k, which adds mean² / k to a count's variance.
        delay: From an event to its count: a length of time, or like ``"gamma(mean=5, sd=2)"``.
        weekdays: Seven factors of the reporting, from Monday on; or ``"auto"``, from the counts.
        noise: Like ``{"beta": 0.1}``: over a time t, that parameter is multiplied by a gamma
            variable of mean 1 and variance 0.1² / t.
        drift: Like ``{"beta": 0.05}``: its logarithm is a random walk, whose variance grows by
            0.05² in each unit of time.
        particles: In each filter; 5,000 unless given.
        filters: How many independent ones to average, which gives the error; 8 unless given.
        options: As for `simulate`. Runs end with the data.

    Returns:
        An answer with the ``log_likelihood`` and its Monte Carlo ``error``. Its data has the
        ``effective_samples`` at each time, and quantiles of the ``filtered`` states.
    """
    given = {"likelihood": likelihood, "reporting": reporting, "dispersion": dispersion}
    given |= {"delay": delay, "weekdays": weekdays, "noise": noise, "drift": drift}  # type: ignore[dict-item]
    with holding(checkpoint) as folder:
        reading = observe, start, columns, period
        scenario, seen = read_counts("likelihood", (model, space, options), data, reading, folder)
        with located(scenario.place):
            if uncertain := list(scenario.model.uncertain):
                raise EpispaceError(
                    f"a likelihood is of one set of values, but {listing(uncertain)} is uncertain. "
                    f"Give it one, like `--set {uncertain[0]}=…`; or use `fit`."
                )
            study = study_of(scenario, seen, given, None)
            particles, filters = _effort(study, particles, filters)
            surface = surface_of(study, particles)
            work = {"particles": particles, "filters": filters, **study.work()}
            store = open_store(folder, study.scenario, [], command="likelihood", **work)
            with Runner(scenario.options.threads, cluster, progress) as runner:
                made = runner.errands(store).run(
                    _Filtering(surface, filters), filters, 1, "Filtering"
                )
            return _answer(surface, made, stored_notices(store))


def _effort(study: Study, particles: int | None, filters: int | None) -> tuple[int, int]:
    if study.process.is_random:
        particles = _PARTICLES if particles is None else particles
        filters = _FILTERS if filters is None else filters
        return (
            whole_number("particles", particles, least=2, most=10**8),
            whole_number("filters", filters, least=1, most=10_000),
        )
    if particles is not None or filters is not None:
        raise no_particles("particles" if filters is None else "filters")
    return 1, 1


def no_particles(key: str) -> EpispaceError:
    return EpispaceError(
        f"the likelihood of equations is exact, so it has no use for `{key}`. Leave that out, or "
        "set `run.method` to a stochastic method."
    )


@dataclass(frozen=True, eq=False)
class _Filtering:
    surface: Surface
    filters: int

    def __call__(self, number: int, earlier: Piece | None, stop: Array) -> Iterator[Arrays]:
        study, shortcuts, _ = self.surface
        watched = min(_WATCHED, 400 * self.filters)
        if shortcuts and self.surface.is_noisy:
            dynamics = shortcuts.dynamics
            rows = dynamics.tables.compartments * dynamics.cells * len(np.unique(study.evidence.at))
            watched = max(min(watched, int(_MOST_SHOWN / rows)), 40)
        watched = -(-watched // self.filters) if self.surface.is_noisy else 1
        evaluate = Evaluator(self.surface, stop, watched=watched, shows_states=True)
        found = np.array(evaluate(np.empty(0), study.key(), number))
        if found == -np.inf:
            yield {"log_likelihood": found, "why": np.array(str(evaluate.failure()))}
            return
        state = {"log_likelihood": found, "latent": evaluate.predicted}
        if evaluate.swarm and evaluate.swarm.fault is None:
            state |= {
                "gains": evaluate.swarm.cloud.gains,
                "filtered": evaluate.swarm.cloud.filtered,
            }
        yield state


def pooled_likelihood(values: Floats) -> tuple[float, float]:
    """The logarithm of their mean, and its standard error by the jackknife."""
    size = len(values)
    found = float(logsumexp(values) - math.log(size))
    if np.isfinite(values).sum() < 2:
        return found, math.nan
    without_each = logsumexp(np.where(np.eye(size, dtype=bool), -np.inf, values), axis=1)
    return found, float(math.sqrt(size - 1) * without_each.std())


def _answer(surface: Surface, made: list[Arrays], noticed: list[str]) -> Answer:
    study = surface.study
    values = np.array([float(each["log_likelihood"]) for each in made])
    lost = [str(each["why"]) for each in made if "why" in each]
    is_fault = [each for each in lost if "cannot produce" not in each]
    if is_fault or len(lost) == len(made):
        raise Impossible((is_fault or lost)[0])
    value, error = pooled_likelihood(values) if surface.is_noisy else (values[0], 0.0)
    if lost:
        noticed.append(f"{len(lost)} of the {len(made)} filters failed, and count as 0. {lost[0]}")
    made = [each for each in made if "why" not in each]
    latent = np.concatenate([each["latent"] for each in made], axis=1)
    latent = latent if surface.is_noisy else latent.repeat(_WATCHED, axis=1)
    check = check_of(study, study.scatter(np.empty((0, 1)), latent))
    holds = "the counts that the model would give" + ", after those before" * surface.is_noisy
    charts = band_charts(study.seen, check.curve, check.band, study.calendar.unit, holds)
    charts.append(residual_chart(study, check.residuals))
    variables = observed_variables(study.seen, check.curve, check.band)
    variables["residual"] = "observation", check.residuals
    data = xr.Dataset(variables, {"observation": np.arange(len(study.seen.count))})
    numbers: dict[str, Any] = {"log_likelihood": value, "error": error, "counts": len(latent)}
    rows = [["Log likelihood", f"{value:.2f}"]]
    how = "from the equations"
    if "gains" in made[0]:
        data = data.merge(_over_time(surface, made))
        charts += _state_charts(study, data, surface.is_noisy)
    if surface.is_noisy:
        effective = data["effective_samples"]
        worst = study.calendar.spell(float(effective.idxmin()))
        numbers |= {"particles": surface.particles, "filters": values}
        numbers["effective_samples"] = [
            {"time": time, "value": each}
            for time, each in zip(effective["time"].values, effective.values, strict=True)
        ]
        rows.append(["Monte Carlo error", number(error, 2)])
        rows.append([f"Fewest effective particles ({worst})", number(float(effective.min()))])
        noticed += _doubts(values, float(effective.min()), worst)
        how = f"by {counted(len(values), 'filter')} of {surface.particles:,} particles"
    noticed += misfit_notices(study, check.residuals)
    data = data.assign_attrs(study_attributes("likelihood", study, [], noticed))
    spread = f" ± {number(error, 2)}" if error > 0 else ""
    return make_answer(
        with_dates(data) if "time" in data.dims else data,
        f"The log likelihood is {value:.2f}{spread}.",
        numbers,
        tables=[Table("The likelihood", ["", "Value"], rows)],
        charts=charts,
        lead=f"Of {counted(len(latent), 'count')}, {how}.",
    )


def _doubts(values: Floats, fewest: float, when: str) -> list[str]:
    noticed = []
    finite = values[np.isfinite(values)]
    if len(values) == 1:
        noticed.append("One filter cannot show its error. Increase `filters`.")
    elif len(finite) > 1 and (sd := finite.std(ddof=1)) > 1.5:
        noticed.append(
            f"The filters differ with an sd of {sd:.2g}, so the estimate is likely too low, by "
            "more than its error. Increase `particles`."
        )
    if fewest < _FEWEST_EFFECTIVE:
        noticed.append(
            f"At {when} the weight fell on about {number(fewest, 2)} particles: the model hardly "
            "gives that count. Check it, or increase `particles`."
        )
    return noticed


def _over_time(surface: Surface, made: list[Arrays]) -> xr.Dataset:
    assert surface.shortcuts is not None
    study, dynamics = surface.study, surface.shortcuts.dynamics
    tables, cells = dynamics.tables, dynamics.cells
    gains = np.array([each["gains"] for each in made])
    shown = np.concatenate([each["filtered"] for each in made], axis=2)
    amounts = shown[:, : tables.compartments * cells].reshape(len(shown), -1, cells, shown.shape[2])
    amounts = np.add.reduceat(
        amounts, np.flatnonzero(tables.stages * (np.diff(tables.owner, prepend=-1) > 0)), axis=1
    )
    totals = amounts.sum(axis=2)
    so_far = logsumexp(gains[:, :, 0].cumsum(axis=1), axis=0) - math.log(len(made))
    curve = "time", "compartment"
    found: dict[str, Any] = {
        "conditional_log_likelihood": ("time", np.diff(so_far, prepend=0)),
        "effective_samples": ("time", gains[:, :, 1].mean(axis=0)),
        "filtered": (("quantile", *curve), np.quantile(totals, _QUANTILES, axis=2)),
        "filtered_mean": (curve, totals.mean(axis=2)),
    }
    times = np.unique(study.evidence.at)
    times = times[np.append(True, np.diff(times) > 1e-11 * times[-1])]
    coords: dict[str, Any] = {"time": times, "compartment": np.array(tables.names)}
    if cells > 1:
        axes = study.scenario.structure.axes
        means = amounts.mean(axis=3).reshape(*totals.shape[:2], *map(len, axes.values()))
        found["filtered_local"] = (*curve, *axes), means
        coords |= axes
    if drifting := list(dynamics.drifting):
        first = np.array([tables.parameters[name] for name in drifting])[:, None]
        values = first * np.exp(shown[:, tables.compartments * cells :])
        found["drifted"] = ("quantile", "time", "drifting"), np.quantile(values, _QUANTILES, axis=2)
        coords["drifting"] = np.array(drifting)
    return xr.Dataset(found, coords | {"quantile": list(_QUANTILES)})


def _state_charts(study: Study, data: xr.Dataset, is_noisy: bool) -> list[Chart]:
    time, across = data["time"].values, f"Time ({study.calendar.unit}s)"
    caption = "Medians and 95% bands, given the counts up to each time." * is_noisy

    def panels(values: xr.DataArray, dim: str) -> list[Series]:
        names = values[dim].values.tolist()[:12]
        own = (values.sel({dim: name}).values for name in names)
        return [
            Series("", time, each[1], colour=1, band=each[::2], panel=name * (len(names) > 1))
            for name, each in zip(names, own, strict=True)
        ]

    states = panels(data["filtered"], "compartment")
    charts = [Chart("states", "The hidden state", across, "Number", states, caption)]
    if "drifted" in data:
        names = listing(data["drifting"].values)
        values = panels(data["drifted"], "drifting")
        without = f"{caption} Interventions are left out."
        charts.append(Chart("drift", f"The drift of {names}", across, names, values, without))
    if is_noisy:
        line = [Series("", time, data["effective_samples"].values, "o-", colour=0)]
        words = "How many particles carry the weight. A dip is a count that the model hardly gives."
        titles = "effective_samples", "The effective sample size", across, "Particles"
        charts.append(Chart(*titles, line, words, y_range=(0, None)))
    return charts
