"""Fits chosen values of a scenario to a table of counts."""

import contextlib
import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from epispace._arrays import Floats
from epispace._memory import require_memory
from epispace.analysis import setting
from epispace.analysis.answer import Answer
from epispace.analysis.estimates import number
from epispace.analysis.inference import bayes
from epispace.analysis.inference.likelihoods import LIKELIHOODS, Likelihood
from epispace.analysis.inference.maximum import maximise
from epispace.analysis.inference.observations import Observations, read_observations
from epispace.analysis.inference.summary import Fitted, fit_answer
from epispace.analysis.inference.unknowns import Trials, Unknown, read_unknowns
from epispace.errors import (
    EpispaceError,
    counted,
    is_number,
    listing,
    located,
    one_of,
    whole_number,
)
from epispace.model.dates import as_moment
from epispace.model.model import Model
from epispace.readers.columns import Columns
from epispace.running.planning.jobs import with_seed
from epispace.running.planning.support import choose_method
from epispace.running.simulate import Subject
from epispace.running.workers.ensemble import Runner
from epispace.scenario.scenario import as_scenario
from epispace.scenario.spec import ScenarioSpec
from epispace.spaces.places.strata import Strata
from epispace.spaces.space import Space

_SAMPLES, _BUDGET = 200, 20_000
_PER_TRIAL = 5000  # bytes; the first generation plans five trials for each sample


def fit(
    model: Subject,
    space: Space | None = None,
    *,
    data: Any,
    free: Sequence[str] | Mapping[str, tuple[float, float] | None],
    observe: str | Mapping[str, str] | None = None,
    reporting: float = 1.0,
    start: Any = None,
    columns: Columns | None = None,
    likelihood: str | None = None,
    samples: int | None = None,
    budget: int | None = None,
    cluster: Any = None,
    progress: bool = False,
    **options: Any,
) -> Answer:
    """Estimate parameters from counts.

    Deterministic methods are fitted by maximum likelihood, and stochastic ones by approximate
    Bayesian computation (ABC).

    Args:
        data: A path or a table: times or dates with counts, long or wide; or a line list.
            On groups or patches, the counts may be by group, by place, or by both.
        free: What to fit, alone or with bounds: parameters, ``"reporting"``, or keys such as
            ``"initial.I"``. The scenario's values are the first guess.
        observe: What is counted, where the header does not name it: a compartment, a transition,
            ``"prevalence"``, ``"incidence"`` or ``"cumulative"``; or one of these for each column.
        reporting: The share of what happens that is counted.
        start: The date, or the number in the time column, that is time 0; ``run.start`` unless
            given. Rows before it are left out.
        columns: Which column is the ``time``, ``group`` or ``place``, where no header tells.
        likelihood: For deterministic methods: ``"poisson"`` (unless given),
            ``"negative-binomial"`` or ``"least-squares"``.
        samples: For ABC: how many to draw from the posterior; 200 unless given.
        budget: For ABC: the most runs to make; 20,000 unless given.
        options: As for `simulate`. Runs end with the data, so ``until`` may be left out.

    Returns:
        An answer with ``estimates``, each with a ``value`` and a 95% interval from ``low`` to
        ``high``; and the ``changes`` that `Scenario.replace` takes to give the fitted scenario.
    """
    needs_end = isinstance(model, Model) and options.get("until") is None
    options |= {"until": 1} if needs_end else {}
    if isinstance(model, Model) and isinstance(start, dt.date | str):
        options |= _as_calendar(start)
    scenario = with_seed(as_scenario(model, space, options))
    if scenario.begins:
        raise EpispaceError("`fit` does not support going on from an earlier result. Give counts.")
    _check_start(start, scenario)
    if not (is_number(reporting) and 0 < reporting <= 1):
        raise EpispaceError(f"`reporting` is {reporting!r}, but it must be above 0, and 1 at most.")
    seen = read_observations(
        data, scenario.model_with_moves, observe, start, columns, scenario.space
    )
    _check_transfers(scenario, seen)
    scenario = scenario.with_options(until=float(seen.time.max())) if needs_end else scenario
    with located(scenario.place):
        method = choose_method(scenario)
        unused = (
            {"likelihood": likelihood}
            if method.stochastic
            else {"samples": samples, "budget": budget}
        )
        if key := next((key for key, value in unused.items() if value is not None), None):
            how = "ABC" if method.stochastic else "maximum likelihood"
            other = '"deterministic"' if method.stochastic else "a stochastic method"
            raise EpispaceError(
                f"the {method.name} method is fitted by {how}, which has no use for `{key}`. "
                f"Leave that out, or set `run.method` to {other}."
            )
        unknowns = read_unknowns(free, scenario, reporting, 10 if method.stochastic else 1000)
        if len(seen.count) <= len(unknowns):
            raise EpispaceError(
                f"{counted(len(seen.count), 'count')} cannot settle "
                f"{counted(len(unknowns), 'free value')}. Give more data, or free fewer."
            )
        trials = Trials(scenario, unknowns, seen.observer, reporting)
        with Runner(scenario.options.threads, cluster, progress and method.stochastic) as runner:
            if method.stochastic:
                found = _by_abc(trials, runner, unknowns, seen, samples, budget)
            else:
                found = _by_likelihood(trials, runner, unknowns, seen, likelihood)
        if found is None:
            raise EpispaceError(
                f"the model cannot be run within these bounds: {trials.last_failure}"
            )
    changes = trials.changes(found.estimates[0])
    if reporting < 1 and len(changes) == len(unknowns):
        found.assumed.append(f"A share {reporting:g} of what happens is counted.")
    found.noticed.extend(trials.job.scenario.structure.cautions(float(seen.time.max())))
    return fit_answer(
        scenario.replace(changes),
        unknowns,
        seen,
        found._replace(numbers=found.numbers | {"changes": changes}),
    )


def _by_likelihood(
    trials: Trials, runner: Runner, unknowns: list[Unknown], seen: Observations, name: str | None
) -> Fitted | None:
    likelihood = Likelihood(one_of("likelihood", name or "poisson", LIKELIHOODS), seen.count)
    found = maximise(
        lambda points: trials(points, runner) * trials.shares(points), unknowns, likelihood
    )
    if found is None:
        return None
    numbers: dict[str, Any] = {"estimator": "likelihood", "likelihood": likelihood.name}
    assumed = [f"Maximum likelihood ({likelihood.name}), with profile-likelihood intervals."]
    noticed = []
    spread = likelihood.spread(found.mean)
    if likelihood.name == "poisson":
        scatter = (likelihood.residuals(found.mean, spread) ** 2).sum()
        left = len(seen.count) - len(unknowns)
        if stats.chi2.sf(scatter, left) < 0.001:
            noticed.append(
                f"The counts scatter {scatter / left:.3g} times as much as Poisson counts would, "
                'so the intervals are too narrow. Set `likelihood` to "negative-binomial".'
            )
    else:
        key = "sd" if likelihood.name == "least-squares" else "dispersion"
        numbers[key] = spread
        assumed.append(f"The counts' {key} is fitted too, as {number(spread)}.")
    for each, low, high in zip(unknowns, found.low, found.high, strict=True):
        for end, bound in ((low, each.low), (high, each.high)):
            if abs(end - bound) <= 1e-6 * abs(bound) + 1e-12 * (each.high - each.low):
                noticed.append(
                    f"The data do not bound {each.name}: its interval reaches the limit "
                    f"{bound:.4g}."
                )
    estimates = np.stack([found.value, found.low, found.high])
    return Fitted(
        estimates,
        found.correlation,
        found.mean,
        likelihood.band(found.mean),
        numbers,
        assumed,
        noticed,
    )


def _by_abc(
    trials: Trials,
    runner: Runner,
    unknowns: list[Unknown],
    seen: Observations,
    samples: int | None,
    budget: int | None,
) -> Fitted | None:
    samples = whole_number(
        "samples", _SAMPLES if samples is None else samples, least=50, most=10_000
    )
    budget = whole_number(
        "budget", max(_BUDGET, 25 * samples) if budget is None else budget, least=5 * samples
    )
    require_memory(
        5 * samples * (_PER_TRIAL + 40 * len(seen.count)),
        f"{samples:,} samples of {counted(len(seen.count), 'count')}",
        "Lower `samples`, or give fewer counts.",
    )
    random = setting.random_for(trials.job.scenario)

    def draw(points: Floats) -> Floats:
        counts = trials(points, runner, f"Fitting, {trials.made:,} runs so far")
        reported = random.binomial(
            np.nan_to_num(counts).round().astype(np.int64), trials.shares(points)
        )
        return np.where(np.isnan(counts), np.nan, reported)

    found = bayes.sample(draw, unknowns, seen.count, samples, budget, random)
    if found is None:
        return None
    estimates = found.quantiles(found.values, (0.5, 0.025, 0.975))
    curves = found.quantiles(found.counts, (0.5, 0.025, 0.975))
    priors = [
        f"{e.name} {'' if e.bounded else 'log-'}uniform from {e.low:.4g} to {e.high:.4g}"
        for e in unknowns
    ]
    assumed = [
        f"Approximate Bayesian computation: {trials.made:,} runs in "
        f"{counted(found.generations, 'generation')}. Estimates are posterior medians.",
        f"Priors: {listing(priors)}.",
    ]
    noticed = []
    if found.acceptance > 0.02 and found.distances.max() > 0:
        noticed.append(
            "The budget ran out while the intervals were still narrowing, so they are too wide. "
            "Increase `budget`."
        )
    prior = bayes.from_prior(unknowns, np.linspace(0, 1, 1001)[:, None].repeat(len(unknowns), 1))
    for k, each in enumerate(unknowns):
        low, high = np.interp(estimates[1:, k], prior[:, k], np.linspace(0, 1, 1001))
        if high - low > 0.7:
            noticed.append(
                f"The data say little about {each.name}: its interval is most of its prior."
            )
        elif min(low, 1 - high) < 0.03 * (high - low):
            noticed.append(
                f"The interval of {each.name} presses on its bounds. Widen them if you can."
            )
    if (astray := np.mean((seen.count < curves[1]) | (seen.count > curves[2]))) > 0.3:
        noticed.append(
            f"{astray:.0%} of the counts lie outside the runs that were kept. The model may not "
            "suit them, or needs a larger `budget`."
        )
    scaled = [v if e.bounded else np.log(v) for e, v in zip(unknowns, found.values.T, strict=True)]
    covariance = np.atleast_2d(np.cov(scaled, aweights=found.weights))
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    numbers = {"estimator": "abc", "runs": trials.made, "tolerance": float(found.distances.max())}
    numbers["effective_samples"] = float(1 / (found.weights**2).sum())
    return Fitted(estimates, correlation, curves[0], curves[1:], numbers, assumed, noticed, found)


def _as_calendar(start: Any) -> dict[str, Any]:
    """A model's own dates count from it too. Other spellings are for the data's reader."""
    with contextlib.suppress(EpispaceError):
        if as_moment(start):
            return {"start": start}
    return {}


def _check_start(start: Any, scenario: ScenarioSpec) -> None:
    own = scenario.model.calendar.start
    if own and _as_calendar(start) and as_moment(start) != own:
        raise EpispaceError(
            f"`start` is {start}, but `run.start` is {scenario.options.start}, and both are the "
            "date of time 0. Leave out one of them."
        )


def _check_transfers(scenario: ScenarioSpec, seen: Observations) -> None:
    """Without a calendar, each table of dates would count from its own first."""
    moves = (scenario.structure.strata or Strata()).transfers
    if moves is not None and moves.is_dated and seen.is_dated and not scenario.model.calendar.start:
        raise EpispaceError(
            "both the counts and the `transfers` have dates. Set `run.start` to the date of time "
            "0, so that they share a calendar."
        )
