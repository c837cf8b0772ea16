"""Fits that need only runs: equations by maximum likelihood, and any stochastic method by ABC."""

from collections.abc import Mapping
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
from epispace.analysis.inference.observations import Observations
from epispace.analysis.inference.priors import at_medians, with_prior
from epispace.analysis.inference.summary import Fitted, fit_answer
from epispace.analysis.inference.unknowns import Trials, Unknown, read_unknowns
from epispace.errors import EpispaceError, counted, is_number, listing, one_of, whole_number
from epispace.running.resuming import Impossible, open_store, stored_notices
from epispace.running.workers.ensemble import Runner
from epispace.scenario.spec import ScenarioSpec
from epispace.storage.folder import Folder
from epispace.storage.pieces import require_no_pieces

_SAMPLES, _BUDGET = 200, 20_000
_PER_TRIAL = 5000  # bytes; the first generation plans five trials for each sample


def plain_fit(
    scenario: ScenarioSpec,
    seen: Observations,
    free: Mapping[str, Any],
    given: Mapping[str, Any],
    runner: Runner,
    is_abc: bool,
    folder: Folder | None,
) -> Answer:
    reporting = 1.0 if given["reporting"] is None else given["reporting"]
    if not (is_number(reporting) and 0 < reporting <= 1):
        raise EpispaceError(f"`reporting` is {reporting!r}, but it must be above 0, and 1 at most.")
    priors, scenario = scenario.model.uncertain, at_medians(scenario)
    unknowns = [
        with_prior(name, priors[name], bounds)
        if name in priors
        else read_unknowns({name: bounds}, scenario, reporting, 10 if is_abc else 1000)[0]
        for name, bounds in free.items()
    ]
    require_counts(seen, len(unknowns))
    trials = Trials(scenario, unknowns, seen.observer, reporting)
    if is_abc:
        effort = given["samples"], given["budget"]
        free_ones = [each.described for each in unknowns]
        work = {"effort": effort, "free": free_ones, "reporting": reporting, "counts": seen.digest}
        trials.store = open_store(folder, scenario, [], command="fit", algorithm="abc", **work)
        found = _by_abc(trials, runner, unknowns, seen, *effort)
    else:
        if folder:
            require_no_pieces(folder, "fit of equations")
        found = _by_likelihood(trials, runner, unknowns, seen, given["likelihood"])
    if found is None:
        raise Impossible(f"the model cannot be run within these bounds: {trials.last_failure}")
    changes = trials.changes(found.estimates[0])
    if reporting < 1 and len(changes) == len(unknowns):
        found.assumed.append(f"A share {reporting:g} of what happens is counted.")
    found.noticed.extend(trials.job.scenario.structure.cautions(float(seen.time.max())))
    found.noticed.extend(stored_notices(trials.store))
    found = found._replace(numbers=found.numbers | {"changes": changes})
    return fit_answer(scenario.replace(changes), unknowns, seen, found)


def require_counts(seen: Observations, unknowns: int) -> None:
    if len(seen.count) <= unknowns:
        raise EpispaceError(
            f"{counted(len(seen.count), 'count')} cannot settle "
            f"{counted(unknowns, 'free value')}. Give more data, or free fewer."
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
    assumed = [
        f"Approximate Bayesian computation: {trials.made:,} runs in "
        f"{counted(found.generations, 'generation')}. Estimates are posterior medians.",
        f"Priors: {listing(each.described for each in unknowns)}.",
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
    scaled = [
        v if e.bounded or e.prior else np.log(v)
        for e, v in zip(unknowns, found.values.T, strict=True)
    ]
    covariance = np.atleast_2d(np.cov(scaled, aweights=found.weights))
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    numbers = {"estimator": "abc", "runs": trials.made, "tolerance": float(found.distances.max())}
    numbers["effective_samples"] = float(1 / (found.weights**2).sum())
    return Fitted(estimates, correlation, curves[0], curves[1:], numbers, assumed, noticed, found)
