"""What chains say: their estimates, whether they can be trusted, and their charts."""

from typing import Any

import numpy as np

from epispace.analysis.charts import Chart, Series
from epispace.analysis.estimates import number, percent
from epispace.analysis.inference.filtering.predictive import (
    check_of,
    latent_paths,
    misfit_notices,
    residual_chart,
    without_lost,
)
from epispace.analysis.inference.sampling.chains import NOISIEST, Sample
from epispace.analysis.inference.summary import Fitted
from epispace.errors import listing
from epispace.running.workers.errands import Errands

_MOST_TRACED = 400  # points of each chain
_MOST_PANELS = 12


def fitted_by_chains(found: Sample, errands: Errands) -> Fitted:
    study, is_noisy = found.surface.study, found.surface.is_noisy
    points, paths = (200, 5) if is_noisy else (1000 if found.surface.shortcuts else 200, 1)
    made = latent_paths(found.surface, found.some(points), paths, errands, "Predicting")
    check = check_of(study, without_lost(study, *made))
    values = study.as_used(found.values)
    flat = values.reshape(-1, values.shape[2])
    assumed, noticed = remarks_on(found)
    holds = "the counts that the posterior predicts" + ", each after those before" * is_noisy
    doubt = f"The chains have not converged: {found.doubt()}. Do not rely on these estimates. "
    return Fitted(
        np.quantile(flat, (0.5, 0.025, 0.975), axis=0),
        correlation_of(found),
        check.curve,
        check.band,
        {"estimator": "mcmc", **numbers_of(found)},
        assumed,
        noticed + misfit_notices(study, check.residuals),
        holds=holds,
        charts=[residual_chart(study, check.residuals), *chain_charts(found)],
        variables={"residual": ("observation", check.residuals), **chain_variables(found)},
        columns={"r_hat": found.r_hat, "effective_samples": found.effective},
        doubt=doubt * (not found.has_converged),
    )


def correlation_of(found: Sample) -> Any:
    with np.errstate(all="ignore"):
        return np.atleast_2d(np.corrcoef(found.scores.reshape(-1, found.scores.shape[2]).T))


def numbers_of(found: Sample) -> dict[str, Any]:
    chains, draws = found.log_likelihoods.shape
    return {
        "converged": found.has_converged,
        "r_hat": found.r_hat.max(),
        "effective_samples": found.effective.min(),
        "chains": chains,
        "samples": draws,
        "acceptance": found.acceptance,
        **({"particles": found.surface.particles} if found.surface.is_noisy else {}),
    }


def remarks_on(found: Sample) -> tuple[list[str], list[str]]:
    """What is assumed, and what is noticed."""
    study, is_noisy = found.surface.study, found.surface.is_noisy
    chains, draws = found.log_likelihoods.shape
    how = f"Particle MCMC, with {found.surface.particles:,} particles" if is_noisy else "MCMC"
    assumed = [
        f"{how}: {chains} chains of {draws:,} draws, after {found.tuned:,} that tuned them; "
        f"{percent(found.acceptance)} were accepted. Estimates are posterior medians.",
        f"Priors: {listing(each.described for each in study.unknowns)}.",
    ]
    noticed = []
    if not found.has_converged:
        noticed.append(
            f"The chains have not converged: {found.doubt()}. Increase `budget` or `samples`, "
            "free fewer values, or narrow the priors."
        )
    if found.noise > NOISIEST:
        noticed.append(
            f"The filter's log likelihood has an sd of {number(found.noise, 2)}, at which chains "
            "stick. Increase `particles`, add the counts up by `period`, or check the model."
        )
    ends = np.quantile(found.scores, (0.025, 0.5, 0.975), axis=(0, 1))
    for each, (low, middle, high) in zip(study.unknowns, ends.T, strict=True):
        is_bounded = each.prior is None
        if each.name.startswith("dispersion") and not each.bounded and middle > 0:
            continue  # the counts are as good as Poisson
        if high - low > 3.3:
            noticed.append(f"The data say little about {each.name}: its posterior is its prior.")
        elif abs(middle) > (1.9 if is_bounded else 2.6):
            where = "presses on a bound" if is_bounded else "lies far in the tail"
            noticed.append(
                f"The posterior of {each.name} {where} of its prior. Widen that if you can."
            )
    return assumed, noticed


def chain_variables(found: Sample) -> dict[str, Any]:
    values = found.surface.study.as_used(found.values)
    chains, draws, size = values.shape
    return {
        "posterior": (("sample", "parameter"), values.reshape(-1, size)),
        "chain": ("sample", np.arange(chains).repeat(draws)),
        "sample_log_likelihood": ("sample", found.log_likelihoods.ravel()),
    }


def chain_charts(found: Sample) -> list[Chart]:
    names, values = found.surface.study.names[:_MOST_PANELS], found.values
    draws = np.arange(0, values.shape[1], -(-values.shape[1] // _MOST_TRACED))
    traces = [
        Series(f"chain {c + 1}", draws, chain[draws, k], colour=c, panel=name, is_fine=True)
        for k, name in enumerate(names)
        for c, chain in enumerate(values[:8])
    ]
    looks = "Chains that have converged cover the same range, and show no trend."
    pairs = "Each value's posterior, and below it each pair's. A narrow slant is a trade-off."
    return [
        Chart("traces", "The chains", "Draw", "", traces, looks),
        Chart("pairs", "The posterior", "", "", caption=pairs, pairs="posterior"),
    ]
