"""The same forecast from earlier dates, with only the counts known then, set against what came."""

from typing import NamedTuple

import numpy as np

from epispace._arrays import Floats, Ints
from epispace.analysis.forecasting.paths import Targets, knowledge_of, paths_of
from epispace.analysis.forecasting.scores import LEVELS, flat_quantiles
from epispace.analysis.inference.filtering.study import Study
from epispace.analysis.inference.sampling.chains import Effort
from epispace.errors import EpispaceError, counted, located
from epispace.running.workers.errands import Errands

_FEWEST_TIMES = 4  # with counts, before any forecast


class Backtest(NamedTuple):
    """A row for each count that was forecast."""

    origin: Floats
    row: Ints  # among the counts
    quantiles: Floats  # [row, level], as is the next
    flat: Floats
    unconverged: list[float]  # origins


def origins_of(study: Study, horizon: float, count: int) -> Floats:
    """A horizon apart, or nearer if the data are short. The last is a horizon before their end."""
    times, unit = np.unique(study.evidence.at), study.calendar.unit
    fewest = max(_FEWEST_TIMES, len(study.unknowns) + 1)
    is_usable = (np.arange(len(times)) >= fewest - 1) & (times >= horizon / 2)
    usable = times[is_usable & (times <= (times[-1] - horizon) * (1 + 1e-9))]
    if len(usable) < count:
        raise EpispaceError(
            f"{study.seen.source}: the data are too short for a `backtest` of {count} with a "
            f"`horizon` of {horizon:g} {unit}s. Each needs a horizon of counts after it, and "
            f"before it {fewest} counts and half a horizon; {counted(len(usable), 'time')} can "
            "serve. Shorten the horizon, or lower `backtest`."
        )
    ahead = (
        np.searchsorted(
            usable, (usable[-1] - horizon * np.arange(count)[::-1]) * (1 + 1e-9), "right"
        )
        - 1
    )
    if ahead[0] >= 0 and len(set(ahead)) == count:
        return usable[ahead]
    return usable[np.linspace(0, len(usable) - 1, count).round().astype(int)]


def backtest_of(
    study: Study, origins: Floats, horizon: float, effort: Effort, errands: Errands
) -> Backtest:
    evidence, found, unconverged = study.evidence, [], []
    for number, origin in enumerate(origins.tolist()):
        is_known = evidence.at <= origin
        is_ahead = ~is_known & (evidence.at <= (origin + horizon) * (1 + 1e-9))
        rows = np.flatnonzero(is_ahead & np.isin(evidence.series, evidence.series[is_known]))
        if not len(rows):
            continue
        when = study.calendar.spell(origin)
        errands.prefix = f"Backtest {number + 1} of {len(origins)}, from {when}. "
        with located(f"the backtest from {when}"):
            then = study.with_counts(evidence.rows(is_known))
            known = knowledge_of(then, effort, errands)
            targets = Targets(evidence.series[rows], evidence.at[rows], evidence.since[rows])
            counts = paths_of(then, known, targets, errands, "Forecasting").counts
        unconverged += [origin] * bool(known.sample and not known.sample.has_converged)
        flat = [_flat(then, series, at) for series, at in zip(*targets[:2], strict=True)]
        found.append((np.full(len(rows), origin), rows, quantiles_of(counts), np.array(flat)))
    errands.prefix = ""
    if not found:
        raise EpispaceError(
            "no count lies within a `horizon` of the backtest's dates. Lengthen it."
        )
    return Backtest(*map(np.concatenate, zip(*found, strict=True)), unconverged)  # type: ignore[call-arg, arg-type]


def quantiles_of(counts: Floats) -> Floats:
    """[target, level]."""
    return np.nanquantile(counts, LEVELS, axis=1, method="inverted_cdf").T


def _flat(then: Study, series: int, at: float) -> Floats:
    own = np.flatnonzero(then.evidence.series == series)
    own = own[np.argsort(then.evidence.at[own])]
    time = then.evidence.at[own]
    return flat_quantiles(time, then.evidence.observed[own], at - time[-1])
