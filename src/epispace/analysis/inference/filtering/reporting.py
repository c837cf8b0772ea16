"""How what happens becomes a count: the share that is reported, its delay, and its scatter."""

import datetime as dt
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from epispace._arrays import Floats
from epispace.analysis.estimates import number
from epispace.analysis.inference.observations import Observations
from epispace.engines.particles.densities import FAMILIES
from epispace.errors import EpispaceError, is_number, listing, located, one_of
from epispace.model.durations import FORMS, Drawn, is_distribution, parse_distribution
from epispace.model.units import SECONDS, in_units, spell_length
from epispace.readers.columns import spelt_as

AUTO = "auto"
_WEEKS_FOR_AUTO = 3


class Stream(NamedTuple):
    """A column of the data. What was not given is None."""

    name: str
    family: str
    reporting: float | None
    dispersion: float | None  # k, which adds mean² / k to the variance
    delay: Any  # a length of time, or a frozen distribution
    delay_words: str
    weekdays: Any  # seven factors from Monday on, or AUTO

    @property
    def has_dispersion(self) -> bool:
        return self.family in ("negative-binomial", "normal")


def streams_of(
    seen: Observations, given: Mapping[str, Any], unit: str, free: Mapping[str, Any], usual: str
) -> list[Stream]:
    """``given`` has each option, for all streams or by column. ``usual`` is a likelihood."""
    names = list(dict.fromkeys(seen.columns))
    own = {key: _by_stream(key, value, names) for key, value in given.items()}
    streams = []
    for name in names:
        with located(f"for {name}" if len(names) > 1 else None):
            values = {key: each.get(name) for key, each in own.items()}
            is_freed = bool({"dispersion", f"dispersion.{name}"} & free.keys())
            streams.append(_stream(name, values, unit, "negative-binomial" if is_freed else usual))
            _check_counts(streams[-1], seen, unit)
    if is_number(given["dispersion"]) and not any(each.has_dispersion for each in streams):
        raise EpispaceError(_no_dispersion(streams[0].family))
    if isinstance(given["dispersion"], Mapping) and (
        plain := [e for e in streams if e.dispersion and not e.has_dispersion]
    ):
        raise EpispaceError(f"for {plain[0].name}: {_no_dispersion(plain[0].family)}")
    return streams


def _no_dispersion(family: str) -> str:
    return (
        f"{family} counts have no `dispersion`. Leave it out, or set `likelihood` to "
        '"negative-binomial" or "normal".'
    )


def _by_stream(key: str, given: Any, names: list[str]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    return {
        one_of(f"a column in `{key}`", spelt_as(str(name), names), names): value
        for name, value in given.items()
    }


def _stream(name: str, given: Mapping[str, Any], unit: str, usual: str) -> Stream:
    share, dispersion = given["reporting"], given["dispersion"]
    if share is not None and not (is_number(share) and 0 < share <= 1):
        raise EpispaceError(f"`reporting` is {share!r}, but it must be above 0, and 1 at most.")
    if dispersion is not None and not (is_number(dispersion) and dispersion > 0):
        raise EpispaceError(
            f"`dispersion` is {dispersion!r}, but it must be above 0: it is k in the variance "
            "mean + mean² / k."
        )
    family = given["likelihood"] or ("negative-binomial" if dispersion else usual)
    if family == "least-squares":
        raise EpispaceError(
            '"least-squares" is only for the plain fit of equations. Set `likelihood` to '
            f"{listing(FAMILIES, 'or')}."
        )
    delay, words = _delay(given["delay"], unit)
    family = one_of("likelihood", family, FAMILIES)
    return Stream(name, family, share, dispersion, delay, words, _weekdays(given["weekdays"]))


def _delay(given: Any, unit: str) -> tuple[Any, str]:
    if given is None:
        return 0.0, ""
    if not (isinstance(given, str) and is_distribution(given)):
        length = in_units("delay", given, unit, may_be_zero=True)
        return length, spell_length(length, unit)
    with located("`delay`"):
        drawn = parse_distribution(given, "delay")
        if any(each.names or each.variables for each in drawn.arguments):
            raise EpispaceError('its distribution takes numbers, like "gamma(mean=5, sd=2)".')
        if fault := drawn.fault({}):
            raise EpispaceError(fault.replace("{}", ""))
    return _frozen(drawn), f"{given.strip()} {unit}s"


def _frozen(drawn: Drawn) -> Any:
    family, mean, spread = FORMS[drawn.form][0], drawn.mean({}), drawn.spread({})
    if family == "fixed":
        return mean
    if family == "gamma":
        return stats.gamma(1 / spread, scale=mean * spread)
    if family == "lognormal":
        return stats.lognorm(math.sqrt(math.log1p(spread)), scale=mean / math.sqrt(1 + spread))
    from scipy.optimize import brentq

    def excess(inverse: float) -> float:
        return math.lgamma(1 + 2 * inverse) - 2 * math.lgamma(1 + inverse) - math.log1p(spread)

    inverse = brentq(excess, 1e-9, 100)
    return stats.weibull_min(1 / inverse, scale=mean / math.gamma(1 + inverse))


def _weekdays(given: Any) -> Any:
    if given is None or (isinstance(given, str) and given == AUTO):
        return given
    factors = list(given) if isinstance(given, list | tuple | np.ndarray) else []
    if len(factors) != 7 or not all(is_number(f) and f >= 0 for f in factors) or not any(factors):
        raise EpispaceError(
            f'`weekdays` is {given!r}. Give seven factors from Monday on, or "{AUTO}" to take them '
            "from the counts."
        )
    return np.array(factors) / np.mean(factors)


def _check_counts(stream: Stream, seen: Observations, unit: str) -> None:
    if stream.weekdays is not None and seen.zero is None:
        raise EpispaceError("`weekdays` needs dates. Give counts by date, or set `run.start`.")
    if stream.family == "binomial" and (
        hasattr(stream.delay, "cdf") or stream.weekdays is not None
    ):
        raise EpispaceError(
            "a binomial count is of whole cases from one period, so it takes neither a drawn "
            '`delay` nor `weekdays`. Use a fixed delay, or "negative-binomial" counts.'
        )
    is_own = np.array(seen.columns)[seen.series] == stream.name
    weeks = (seen.time - seen.since)[is_own] * SECONDS[unit] / SECONDS["week"]
    is_weekly = seen.observer.is_flow[is_own].all() and np.allclose(weeks, weeks.round())
    if stream.weekdays is not None and is_weekly:
        raise EpispaceError("`weekdays` has no effect on counts of whole weeks. Leave it out.")
    own = seen.count[is_own]
    if stream.family == "binomial" and (own % 1).any():
        raise EpispaceError(
            f"{seen.source}: {stream.name} has {own[own % 1 > 0][0]:g}, but a binomial count is "
            "whole. Round them, or use another `likelihood`."
        )


def weekday_factors(
    stream: Stream, zero: dt.datetime, unit: str, counts: tuple[Floats, Floats, Floats]
) -> tuple[Floats, Floats]:
    """For each of the ``counts``, which are times, lengths of periods and values; and the seven."""
    at, length, count = counts
    in_days = SECONDS[unit] / SECONDS["day"]
    day = np.floor(zero.weekday() + zero.hour / 24 + at * in_days + 1e-6).astype(int)
    days = np.maximum(np.round(length * in_days), 1).astype(int)
    week = stream.weekdays
    if isinstance(week, str):
        is_daily = (days == 1) & ~np.isnan(count)
        week = _from_counts(stream.name, day[is_daily], count[is_daily])
    sums = np.append(0, np.cumsum(week))
    before: Callable[[Any], Floats] = lambda end: end // 7 * 7 + sums[end % 7]  # noqa: E731
    return (before(day + 1) - before(day + 1 - days)) / days, week


def _from_counts(name: str, day: Any, count: Floats) -> Floats:
    """Each weekday's counts, over the means of the seven days around them."""
    first = day.min(initial=0)
    totals, rows = (np.bincount(day - first, each, 7) for each in (count, None))
    daily = np.where(rows > 0, totals, np.nan)
    around = np.convolve(daily, np.ones(7) / 7, "valid")
    is_known = ~np.isnan(around)
    weekday = (first + 3 + np.flatnonzero(is_known)) % 7
    if np.bincount(weekday, minlength=7).min() < _WEEKS_FOR_AUTO - 1:
        raise EpispaceError(
            f'`weekdays` is "{AUTO}", which takes {_WEEKS_FOR_AUTO} weeks of daily counts, and '
            f"{name} has fewer. Give the seven factors, or leave it out."
        )
    own, usual = (np.bincount(weekday, each[is_known], 7) + 0.5 for each in (daily[3:-3], around))
    return own / usual / np.mean(own / usual)


def describe(stream: Stream, free: set[str], week: Floats | None) -> str:
    def value(key: str, given: float | None) -> str:
        return "fitted" if {key, f"{key}.{stream.name}"} & free else f"{given or 1:g}"

    family = {"poisson": "Poisson", "normal": "rounded normal"}.get(stream.family, stream.family)
    words = [f"{stream.name} is {family}", f"reporting {value('reporting', stream.reporting)}"]
    words += [f"dispersion {value('dispersion', stream.dispersion)}"] * stream.has_dispersion
    words += [f"a delay of {stream.delay_words}"] * bool(stream.delay_words)
    if week is not None:
        words.append(f"factors from Monday on of {', '.join(number(each) for each in week)}")
    return f"The count of {words[0]}, with {listing(words[1:])}."
