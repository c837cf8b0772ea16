"""The knots at which particles pause, and how each count is made up from what they hold there."""

import heapq
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from epispace._arrays import Bools, Floats, Ints
from epispace._memory import require_memory
from epispace.engines.particles.filter import Course

_LATEST = 0.999  # the share of reports that a delay is followed for
_POINTS = (np.arange(8) + 0.5) / 8  # within a stretch, at which its cases are taken to happen


class Evidence(NamedTuple):
    """Counts of some series. A *stream* is series that are reported in the same way."""

    of_amounts: Any  # [series, compartment and cell]
    of_flows: Any  # [series, transition and cell]
    stream: Ints  # per series
    families: Sequence[int]  # per stream, as is the next
    delays: Sequence[Any]  # a length of time, or a frozen distribution of SciPy's
    series: Ints  # per count, as are the rest
    at: Floats
    since: Floats
    observed: Floats  # NaN for one that is to be predicted
    factor: Floats  # of the share that is reported

    @property
    def is_flow(self) -> Bools:
        """Per series."""
        return np.diff(self.of_flows.indptr) > 0

    def rows(self, chosen: Any) -> "Evidence":
        """With only some of the counts."""
        return Evidence(*self[:5], *(each[chosen] for each in self[5:]))


class Terms(NamedTuple):
    """A count is a sum of weights times the values that its series had at some times."""

    owner: Ints
    time: Floats
    weight: Floats


def delay_spacing(pulse: float, is_random: bool) -> float:
    """One solution can afford a finer look than many particles."""
    return pulse if is_random else pulse / 4


def terms_of(evidence: Evidence, spacing: float) -> Terms:
    """A delay that is drawn looks at the series about every ``spacing``."""
    everything = np.arange(len(evidence.at))
    is_flow = evidence.is_flow[evidence.series]
    found = [Terms(everything, evidence.at, np.zeros(len(everything)))]
    for stream, delay in enumerate(evidence.delays):
        own = everything[evidence.stream[evidence.series] == stream]
        at, since = evidence.at[own], evidence.since[own]
        if not hasattr(delay, "cdf"):
            found.append(Terms(own, (at - delay).clip(0), np.ones(len(own))))
            found.append(Terms(own, (since - delay).clip(0), -1.0 * is_flow[own]))
            continue
        longest = float(delay.ppf(_LATEST))
        reach = min(longest + (at - since)[is_flow[own]].max(initial=0), at.max(initial=0))
        stretches = int(np.ceil(reach / spacing)) + 1
        require_memory(300.0 * stretches * len(own), "so long a `delay`", "Give a shorter one.")
        times = (at[:, None] - spacing * np.arange(stretches, -1, -1)).clip(0)

        def reported(lag: Floats, delay: Any = delay) -> Floats:
            return np.minimum(delay.cdf(lag) / _LATEST, 1)

        within = times[:, :-1, None] + np.diff(times)[..., None] * _POINTS
        late = reported(at[:, None, None] - within).mean(axis=2)
        early = reported(since[:, None, None] - within).mean(axis=2)
        of_flows = -np.diff(late - early, prepend=0, append=0)
        weights = np.where(is_flow[own, None], of_flows, -np.diff(late, prepend=1, append=0))
        found.append(Terms(own.repeat(stretches + 1), times.ravel(), weights.ravel()))
    owner, time, weight = map(np.concatenate, zip(*found, strict=True))
    is_kept = (weight != 0) | (np.arange(len(weight)) < len(everything))
    return Terms(owner[is_kept], time[is_kept], weight[is_kept])


def knots_of(needed: Floats, spacing: float | None) -> Floats:
    """With the multiples of a spacing, but for those that all but fall on another knot."""
    knots = np.unique(np.append(needed, 0.0))
    knots = knots[np.append(True, np.diff(knots) > 1e-11 * knots[-1])]
    if spacing is None:
        return knots
    require_memory(100 * knots[-1] / spacing, "so many steps", "Increase `run.step`.")
    regular = np.arange(1, knots[-1] / spacing) * spacing
    is_apart = abs(knots[_nearest(knots, regular)] - regular) > 1e-3 * spacing
    return np.union1d(knots, regular[is_apart])


def _nearest(knots: Floats, times: Floats) -> Ints:
    return np.searchsorted((knots[1:] + knots[:-1]) / 2, times)


def course_of(evidence: Evidence, terms: Terms, knots: Floats) -> tuple[Course, int]:
    """And the number of rows that the counts take. They are numbered from 0, for `placed`."""
    at = _nearest(knots, evidence.at)
    knot = _nearest(knots, terms.time)
    order = np.argsort(knot, kind="stable")
    owner, knot = terms.owner[order], knot[order]
    opening = np.unique(owner, return_index=True)[1]
    row = _rows(knot[opening], at)
    adds = np.ones(len(owner), np.int64)
    adds[opening] = 0
    stops = np.unique(at)
    counts = np.argsort(at, kind="stable")
    stream = evidence.stream[evidence.series]
    described = np.arange(len(at)), row, stream, np.array(evidence.families)[stream]
    return Course(
        knots,
        stops,
        np.searchsorted(knot, np.arange(len(knots) + 1)),
        np.stack([evidence.series[owner], row[owner], adds], axis=1),
        terms.weight[order],
        0,
        np.append(np.searchsorted(at[counts], stops), len(at)),
        np.stack(described, axis=1)[counts],
        np.stack([evidence.observed, evidence.factor], axis=1)[counts],
    ), int(row.max()) + 1


def _rows(opens: Ints, closes: Ints) -> Ints:
    """Counts share a row, if one is over before the other begins."""
    rows = np.zeros(len(opens), np.int64)
    taken: list[tuple[int, int]] = []
    for k in np.argsort(opens, kind="stable").tolist():
        rows[k] = heapq.heappop(taken)[1] if taken and taken[0][0] < opens[k] else len(taken)
        heapq.heappush(taken, (closes[k], rows[k]))
    return rows


def placed(course: Course, first_row: int, series_values: int) -> Course:
    return course._replace(
        terms=course.terms + np.array([0, first_row, 0]),
        counts=course.counts + np.array([0, first_row, 0, 0]),
        series_values=series_values,
    )
