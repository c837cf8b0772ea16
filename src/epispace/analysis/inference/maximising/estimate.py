"""The maximum likelihood estimate: a search, a climb from each of its ends, and the profiles."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from epispace._arrays import Array, Floats
from epispace.analysis.charts import Chart, Series
from epispace.analysis.estimates import number
from epispace.analysis.inference.filtering.likelihood import pooled_likelihood
from epispace.analysis.inference.filtering.predictive import (
    check_of,
    latent_paths,
    misfit_notices,
    residual_chart,
    without_lost,
)
from epispace.analysis.inference.filtering.searching import (
    measure,
    root_of,
    search,
    with_enough_particles,
    within_edges,
)
from epispace.analysis.inference.filtering.study import Study
from epispace.analysis.inference.filtering.surface import Surface, surface_of
from epispace.analysis.inference.maximising.climbing import climb, is_iterated
from epispace.analysis.inference.maximising.profiles import (
    AT_BOUND,
    EDGE,
    MOST_POINTS,
    Profile,
    Profiling,
    profile_of,
)
from epispace.analysis.inference.priors import values_at
from epispace.analysis.inference.summary import Fitted
from epispace.analysis.inference.unknowns import Unknown
from epispace.engines.common.problem import Arrays
from epispace.running.workers.errands import Errands
from epispace.storage.pieces import Piece

_SEARCHES, _PASSES, _FILTERS = 4, 40, 8
_SEARCH_PARTICLES, _PARTICLES, _WANTED_SD = 256, (512, 8192), 0.4
_CURVING, _CLIMBING = 302, 303  # keys of random streams


@dataclass(frozen=True, eq=False)
class _Climbing:
    surface: Surface
    starts: Floats
    spread: Floats

    def __call__(self, number: int, earlier: Piece | None, stop: Array) -> Iterator[Arrays]:
        start, keys = self.starts[number], (_CLIMBING, number)
        yield {"scores": climb(self.surface, start, self.spread, _PASSES, keys, stop)}


def fitted_by_maximum(study: Study, particles: int | None, errands: Errands) -> Fitted:
    surface = surface_of(study, particles or _SEARCH_PARTICLES)
    summits = search(surface, within_edges, _SEARCHES, errands)
    if surface.is_noisy:
        ends = None if particles else _PARTICLES
        surface = with_enough_particles(surface, summits[0].scores, errands, _WANTED_SD, ends)[0]
    spread = _covariance(surface, summits[0].scores, summits[0].spread, errands)
    starts = np.array([e.scores for e in summits if e.height > -math.inf])
    label = "Iterated filtering" if is_iterated(surface) else "Climbing"
    made = errands.run(_Climbing(surface, starts, spread), len(starts), 1, label)
    ends_at = np.array([each["scores"] for each in made]).clip(-EDGE, EDGE)
    heights = [_height(surface, each, errands) for each in ends_at]
    best = ends_at[int(np.argmax([value for value, _ in heights]))]
    for round_ in range(3):
        spread = _covariance(surface, best, spread, errands, rounds=2)
        top, error = _height(surface, best, errands, salt=1 + round_)
        walker = Profiling(surface, best, top, spread, round_)
        sides = errands.run(walker, 2 * len(best), MOST_POINTS, "Profiling")
        scores, levels = (
            np.concatenate([each[key] for each in sides]) for key in ("scores", "levels")
        )
        if (gain := levels.max() - top) < (1.0 if surface.is_noisy else 0.01):
            break
        best = scores[levels.argmax()] if round_ < 2 else best
    profiles, candidates = [], [best]
    for k in range(len(best)):
        own, levels = (
            np.concatenate([each[key] for each in sides[2 * k : 2 * k + 2]])
            for key in ("scores", "levels")
        )
        profiles.append(profile_of(ndtr(own[:, k]), levels, surface.is_noisy))
        own = own[own[:, k].argsort()]
        candidates.append(
            np.array([np.interp(profiles[k].best, ndtr(own[:, k]), e) for e in own.T])
        )
    if surface.is_noisy:  # a profile's smoothing sees along a ridge better than one climb does
        candidates.append(np.mean(candidates, axis=0))
        best = candidates[int(np.argmax([_height(surface, e, errands, 5)[0] for e in candidates]))]
        top, error = _height(surface, best, errands, salt=6)
    found = _summary(surface, best, profiles, spread, errands)
    found.numbers.update(log_likelihood=top, error=error)
    if gain >= 1:
        found.noticed.append(
            f"A profile rose {number(gain, 2)} above the maximum, so that may not be the highest. "
            "Start nearer, narrow the bounds, or increase `particles`."
        )
    return found


def _height(
    surface: Surface, scores: Floats, errands: Errands, salt: int = 0
) -> tuple[float, float]:
    """The ``salt`` gives other random streams, so that the best of several is not flattered."""
    points = np.tile(scores + salt * 1e-13, (_FILTERS if surface.is_noisy else 1, 1))
    values = measure(surface, points, errands, "Measuring the maximum")
    return pooled_likelihood(values) if surface.is_noisy else (float(values[0]), 0.0)


def _covariance(
    surface: Surface, scores: Floats, spread: Floats, errands: Errands, rounds: int = 4
) -> Floats:
    """The inverse curvature, from quadratics fitted to points that are spread as the last one."""
    size = len(scores)
    pairs = list(itertools.combinations_with_replacement(range(size), 2))
    for round_ in range(rounds):
        random, root = surface.study.random(_CURVING, round_), root_of(spread)
        half = random.normal(size=(4 * math.ceil((len(pairs) + size + 1) / 2) + 4, size))
        white = np.concatenate([half, -half]) * (1.3 if surface.is_noisy else 0.5)
        levels = measure(surface, scores + white @ root.T, errands, "Measuring the curvature")
        white, levels = white[np.isfinite(levels)], levels[np.isfinite(levels)]
        if len(levels) < len(half):
            spread = spread / 4
            continue
        design = np.column_stack([white[:, a] * white[:, b] for a, b in pairs])
        design = np.column_stack([design, white, np.ones(len(white))])
        bends = np.zeros((size, size))
        bends[tuple(zip(*pairs, strict=True))] = np.linalg.lstsq(design, -levels)[0][: len(pairs)]
        sizes, axes = np.linalg.eigh(bends + bends.T)
        spread = root @ (axes / sizes.clip(1 / 6, 30)) @ axes.T @ root.T
        sizes, axes = np.linalg.eigh(spread)
        spread = axes * sizes.clip(1e-22, 1.0) @ axes.T
    return spread


def _summary(
    surface: Surface, best: Floats, profiles: list[Profile], spread: Floats, errands: Errands
) -> Fitted:
    study, is_noisy = surface.study, surface.is_noisy
    shares = ndtr(best)
    shown = np.where(np.minimum(shares, 1 - shares) < ndtr(1 - EDGE), shares.round(), shares)
    lows, highs = np.array([[each.low, each.high] for each in profiles]).T
    ends = np.vstack([shown, np.minimum(lows, shown), np.maximum(highs, shown)])
    estimates = np.array([_values(e, own) for e, own in zip(study.unknowns, ends.T, strict=True)]).T
    point = values_at(study.unknowns, best)[None].repeat(8 if is_noisy else 1, axis=0)
    points, latent = latent_paths(surface, point, 125 if is_noisy else 1000, errands, "Predicting")
    check = check_of(study, without_lost(study, points, latent))
    how = "Maximum likelihood, with profile-likelihood intervals."
    if is_noisy:
        way = "iterated filtering" if is_iterated(surface) else "an evolution strategy"
        how = (
            f"Maximum likelihood by {way}, with {surface.particles:,} particles. Intervals are "
            "from smoothed profiles, widened by their Monte Carlo error."
        )
    noticed = []
    for each, own, values in zip(study.unknowns, ends.T, estimates.T, strict=True):
        for end, value in ((e, v) for e, v in zip(own[1:], values[1:], strict=True) if e in (0, 1)):
            noticed.append(
                f"The likelihood is highest where {each.name} meets its limit, {value:.4g}. Widen "
                "the bounds, if it can lie beyond."
                if abs(own[0] - end) < AT_BOUND and not each.name.startswith("dispersion")
                else f"The data do not bound {each.name}: its interval reaches the limit "
                f"{value:.4g}."
            )
    sds = np.sqrt(spread.diagonal())
    numbers: dict[str, Any] = {"estimator": "likelihood"}
    numbers |= {"particles": surface.particles} if is_noisy else {}
    return Fitted(
        study.as_used(estimates),
        spread / np.outer(sds, sds),
        check.curve,
        check.band,
        numbers,
        [how],
        noticed + misfit_notices(study, check.residuals),
        holds="the counts that the fit would give" + ", each after those before" * is_noisy,
        charts=[residual_chart(study, check.residuals), *_profile_charts(study, profiles)],
        variables={"residual": ("observation", check.residuals)},
    )


def _values(unknown: Unknown, shares: Floats) -> Floats:
    """A range without an end stops where the searches do."""
    found = unknown.at(shares)
    return np.where(np.isfinite(found), found, unknown.at(shares.clip(ndtr(-EDGE), ndtr(EDGE))))


def _profile_charts(study: Study, profiles: list[Profile]) -> list[Chart]:
    charts = []
    for each, profile in zip(study.unknowns, profiles, strict=True):
        is_shown = profile.levels > profile.cutoff - 8
        at, along = each.at(profile.shares[is_shown]), each.at(profile.curve[0])
        within = (along >= at[0]) & (along <= at[-1])
        series = [
            Series("", along[within], profile.curve[1, within], colour=1),
            Series("", at, profile.levels[is_shown], "o", colour=0),
            Series("95% interval", at[[0, -1]], [profile.cutoff] * 2, "--", colour=7),
        ]
        caption = "The highest that the other values can make it. The interval lies above the line."
        titles = f"profile_{each.name}", f"The profile of {each.name}", each.name, "Log likelihood"
        charts.append(Chart(*titles, series, caption))
    return charts
