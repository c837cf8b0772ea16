"""Fits a scenario to counts, and says what the next ones will be."""

from collections.abc import Mapping, Sequence
from typing import Any

from epispace.analysis.answer import Answer
from epispace.analysis.decisions.ranking import BASELINE
from epispace.analysis.forecasting.backtest import backtest_of, origins_of
from epispace.analysis.forecasting.paths import (
    knowledge_of,
    paths_of,
    targets_after,
    under_strategies,
)
from epispace.analysis.forecasting.summary import Outlook, forecast_answer
from epispace.analysis.inference.counts import read_counts
from epispace.analysis.inference.filtering import process as processes
from epispace.analysis.inference.filtering.study import Study, study_of
from epispace.analysis.inference.plain_fits import require_counts
from epispace.analysis.inference.priors import free_with_priors
from epispace.analysis.inference.sampling.chains import Effort
from epispace.errors import EpispaceError, located, whole_number
from epispace.model.units import Duration, in_units
from epispace.readers.columns import Columns
from epispace.running.resuming import Path, holding, open_store, stored_notices
from epispace.running.simulate import Subject
from epispace.running.workers.ensemble import Runner
from epispace.scenario.interventions import Interventions
from epispace.spaces.space import Space


def forecast(
    model: Subject,
    space: Space | None = None,
    *,
    data: Any,
    free: Sequence[str] | Mapping[str, tuple[float, float] | None] | None = None,
    horizon: Duration = "28d",
    backtest: int | None = None,
    strategies: Mapping[str, Interventions] | None = None,
    observe: str | Mapping[str, str] | None = None,
    likelihood: str | Mapping[str, str] | None = None,
    reporting: float | Mapping[str, float] | None = None,
    dispersion: float | Mapping[str, float] | None = None,
    delay: float | str | Mapping[str, float | str] | None = None,
    weekdays: str | Sequence[float] | Mapping[str, Any] | None = None,
    noise: Mapping[str, float] | None = None,
    drift: Mapping[str, float] | None = None,
    particles: int | None = None,
    chains: int | None = None,
    samples: int | None = None,
    budget: int | None = None,
    start: Any = None,
    columns: Columns | None = None,
    period: Duration | None = None,
    cluster: Any = None,
    checkpoint: Path | None = None,
    progress: bool = False,
    **options: Any,
) -> Answer:
    """Forecast counts, with the uncertainty of the parameters, the state and the reporting.

    The other arguments are as for `fit` by MCMC, but counts are negative binomial unless given.

    Args:
        horizon: How far beyond the last count: a number of the model's units, or like ``"4w"``.
        backtest: From how many earlier dates to fit and forecast again, with the counts up to each.
        strategies: As for `strategies`. Each is forecast too, and begins after the last count.

    Returns:
        An answer with ``quantiles``, each with its ``series``, ``time``, ``quantile`` and
        ``value``; the ``estimates``; and ``strategies``, each with its own ``quantiles``, its
        ``cases`` and ``chance_best``. A ``backtest`` has the mean weighted interval ``score``, that
        of a flat ``baseline``, and the ``coverage`` of the 95% intervals.
    """
    given: dict[str, Any] = {"likelihood": likelihood, "reporting": reporting, "noise": noise}
    given |= {"dispersion": dispersion, "delay": delay, "weekdays": weekdays, "drift": drift}
    subject = model, space, {**options, "strategies": strategies}
    with holding(checkpoint) as folder:
        scenario, seen = read_counts(
            "forecast", subject, data, (observe, start, columns, period), folder
        )
        with located(scenario.place):
            if BASELINE in scenario.strategies:
                raise EpispaceError(
                    f'"{BASELINE}" names the forecast without a strategy. Rename it.'
                )
            wanted = free_with_priors(free, scenario)
            study = study_of(scenario, seen, given, wanted, usual="negative-binomial")
            require_counts(seen, len(study.unknowns))
            effort = _effort(study, Effort(chains, samples, budget, particles))
            length = _checked_horizon(study, horizon)
            targets = targets_after(study.evidence, length)
            processes.planned(processes.lean(study.scenario, float(targets.at.max())))
            studies, noticed = under_strategies(study, scenario, targets)
            origins = None
            if backtest is not None:
                origins = origins_of(study, length, whole_number("backtest", backtest, least=1))
            work = {"horizon": length, "backtest": backtest, **effort._asdict(), **study.work()}
            work["plans"] = scenario.described().get("strategies")
            store = open_store(folder, study.scenario, [], command="forecast", **work)
            with Runner(scenario.options.threads, cluster, progress) as runner:
                errands = runner.errands(store)
                known = knowledge_of(study, effort, errands)
                paths = {
                    name: paths_of(each, known, targets, errands, f"Forecasting {name}")
                    for name, each in {BASELINE: study, **studies}.items()
                }
                past = None
                if origins is not None:
                    past = backtest_of(study, origins, length, effort, errands)
            noticed += stored_notices(store)
            return forecast_answer(Outlook(study, known, targets, paths, past, length), noticed)


def _effort(study: Study, effort: Effort) -> Effort:
    unused = [key for key in ("chains", "samples", "budget") if getattr(effort, key) is not None]
    if unused and not study.unknowns:
        raise EpispaceError(f"nothing is free, so `{unused[0]}` has no use. Leave it out.")
    return effort.checked(study)


def _checked_horizon(study: Study, horizon: Duration) -> float:
    unit, times = study.calendar.unit, study.evidence.at
    length = in_units("horizon", horizon, unit)
    first = study.evidence.since[study.evidence.is_flow[study.evidence.series]].min(
        initial=times.min()
    )
    if length > 2 * (span := times.max() - first + study.process.pulse):
        raise EpispaceError(
            f"{study.seen.source}: the data are too short for a `horizon` of {length:g} {unit}s: "
            f"they span {span - study.process.pulse:g}. Give at most twice that, or more data."
        )
    return length
