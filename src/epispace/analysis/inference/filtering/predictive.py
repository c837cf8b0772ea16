"""The counts that a model would give, beside those that were seen."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from epispace._arrays import Array, Floats
from epispace._memory import require_memory
from epispace.analysis.charts import Chart, Series
from epispace.analysis.inference.filtering.scatter import Scatter
from epispace.analysis.inference.filtering.study import Study
from epispace.analysis.inference.filtering.surface import Evaluator, Surface
from epispace.engines.common.problem import Arrays
from epispace.errors import counted
from epispace.running.resuming import Impossible
from epispace.running.workers.errands import Errands
from epispace.storage.pieces import Piece

_SHARES = 8  # errands among which the points are divided
_TRIES = 5  # a filter may lose all its particles by chance
_PREDICTING, _SCATTERING = 901, 902  # keys of random streams
_MOST_PANELS = 12


class Check(NamedTuple):
    """Per count."""

    curve: Floats
    band: Floats
    residuals: Floats  # normal scores of where it falls among the predictions


@dataclass(frozen=True, eq=False)
class _Predicting:
    surface: Surface
    points: Floats  # [share, point, unknown]
    paths: int  # from each point

    def __call__(self, number: int, earlier: Piece | None, stop: Array) -> Iterator[Arrays]:
        study, points = self.surface.study, self.points[number]
        shape = len(points), len(study.evidence.at), self.paths
        state = earlier.arrays if earlier else {"latent": np.full(shape, np.nan)}
        evaluate = Evaluator(self.surface, stop, watched=self.paths)
        for k in range(earlier.runs if earlier else 0, len(points)):
            key = study.key(_PREDICTING, number, k)
            for attempt in range(_TRIES if self.surface.is_noisy else 1):
                if evaluate(points[k], key, attempt) > -np.inf:
                    state["latent"][k] = evaluate.predicted
                    break
            else:
                state["why"] = np.array(str(evaluate.failure()))
            yield state


def latent_paths(
    surface: Surface, points: Floats, paths: int, errands: Errands, label: str
) -> tuple[Floats, Floats]:
    """[unknown, path] and [count, path], with NaN for the few paths that were lost."""
    counts = len(surface.study.evidence.at)
    require_memory(
        100.0 * len(points) * paths * counts,
        f"the predictions of {counted(counts, 'count')}",
        "Give fewer counts.",
    )
    shares = _SHARES if len(points) % _SHARES == 0 else 1
    divided = points.reshape(shares, len(points) // shares, points.shape[1])
    made = errands.run(_Predicting(surface, divided, paths), shares, divided.shape[1], label)
    latent = np.concatenate([each["latent"] for each in made]).transpose(1, 0, 2)
    if np.isnan(latent[0]).mean() > 0.2:
        raise Impossible(next(str(each["why"]) for each in made if "why" in each))
    return points.T.repeat(paths, axis=1), latent.reshape(counts, -1)


def without_lost(study: Study, points: Floats, latent: Floats) -> Scatter:
    is_kept = ~np.isnan(latent[0])
    return study.scatter(points[:, is_kept], latent[:, is_kept])


def check_of(study: Study, scatter: Scatter) -> Check:
    """Of the counts that were seen. Residuals are Dunn & Smyth's (1996)."""
    random = study.random(_SCATTERING)
    is_seen = ~np.isnan(study.evidence.observed)
    scatter, count = scatter.rows(is_seen), study.evidence.observed[is_seen]
    band = np.quantile(scatter.drawn(random), (0.025, 0.975), axis=1, method="inverted_cdf")
    some = slice(None, None, -(-scatter.latent.shape[1] // 200))
    fewer = Scatter(scatter.family, *(each[:, some] for each in scatter[1:]))
    below, within = fewer.shares_below(count - 1), fewer.shares_below(count)
    shares = below + random.random(len(count)) * (within - below)
    return Check(scatter.mean.mean(axis=1), band, special.ndtri(shares.clip(1e-15, 1 - 1e-15)))


def misfit_notices(study: Study, residuals: Floats) -> list[str]:
    series, size = study.seen.series, len(residuals)
    noticed = []
    astray = int((abs(residuals) > 1.96).sum())
    if astray > 0.1 * size and special.bdtrc(astray - 1, size, 0.05) < 0.001:
        is_plain = not any(each.has_dispersion for each in study.streams)
        cure = "Give the counts a `dispersion`" if is_plain else "Check the values and their bounds"
        noticed.append(
            f"{astray / size:.0%} of the counts lie outside their 95% predictions, so the model "
            f"does not suit them, and intervals are too narrow. {cure}, or give transmission a "
            "`drift`."
        )
    follows = series[1:] == series[:-1]
    if follows.sum() >= 20:
        alike = np.corrcoef(residuals[1:][follows], residuals[:-1][follows])[0, 1]
        if alike > max(0.3, 3.5 / np.sqrt(follows.sum())):
            noticed.append(
                f"Each residual follows the one before (correlation {alike:.2f}), so the model "
                "misses a trend, and intervals are too narrow. A `drift` or `noise` may take it up."
            )
    return noticed


def residual_chart(study: Study, residuals: Floats) -> Chart:
    seen = study.seen
    totals = np.bincount(seen.series, seen.count, len(seen.named))
    series = []
    for own in np.sort(np.argsort(-totals, kind="stable")[:_MOST_PANELS]):
        time, panel = seen.time[seen.series == own], seen.names[own] * (len(totals) > 1)
        if len(time):
            ends, band = [time.min(), time.max()], [[-1.96] * 2, [1.96] * 2]
            series.append(Series("", ends, [0, 0], colour=1, band=band, panel=panel))
            series.append(
                Series("", time, residuals[seen.series == own], "o", colour=0, panel=panel)
            )
    return Chart(
        "residuals",
        "Residuals",
        f"Time ({study.calendar.unit}s)",
        "Normal score",
        series,
        "Where each count falls among its predictions. If the model is right, 95% lie within the "
        "band, and in no pattern.",
    )
